"""No capacity: the generating functions of the counts, at y = 1 - gap.

Write V, U, F and B for those of the arrivals in a vacation, a setup, a first and an ordinary service. Let E
and R be those of the count when a busy period ends and when the rest ends. One cycle ties them together:

    R = E V - gap stalled,
    E = R U (F / y) (B / y)^(K - 1) - (B / y - 1) unused,      or E = 1 with no limit.

The first holds because a stall at the count n turns y^n into y^n V, or into y^(n + 1) if the server idles.
The second lets every busy period run for K services, and takes back the steps after the queue had emptied.
`stalled` and `unused` are polynomials, whose coefficients are the `Boundary`. Solving for R and summing over
the services gives the count at departures. That is Theorem 2 (equation 8) of Babitsky with a setup and a
first service added. With N = 1 and no limit it is equations 4.10 and 4.19 of Bose. See "Measures and counts"
in docs/methods/mg1.md.

At gap = s / rate the same functions are transforms of waits (see `little`). Every factor that vanishes at y =
1 has been divided out by hand, and powers of y are kept apart, so that the formulas hold their digits in
heavy traffic and far outside the unit circle.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sojourn.laws import Law
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.unlimited import Boundary
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.exponentials import log_remainder
from sojourn.numerics.transforms.taylor import Jet, polynomial, power

# An array of complex values, or a `Jet` at gap 0. The formulas need only arithmetic.
Value = Any
Transforms = Callable[[Law, Any, int], Any]

# Above this load, 1 less a number near the load would lose more than a digit.
_HEAVY_TRAFFIC = 0.9
# Likewise for a function that is 1 at y = 1, within this distance of there.
_NEAR_ONE = 0.1


def exact_transforms(law: Law, s: Complexes, order: int) -> Complexes:
    return law.transform(s, order)


def moment_transforms(law: Law, s: Value, order: int) -> Value:
    """Polynomials that agree with the transforms as far as a variance can tell, even for heavy tails.

    An infinite moment counts as 0, so callers must rule out the results that depend on one.
    """
    second, third = (moment if moment < np.inf else 0.0 for moment in (law.moment(2), law.moment(3)))
    second_order = second / 2 - s * (third / 6)
    return second_order if order == 2 else law.moment(1) - s * second_order


def _evaluate(coefficients: Floats, at: Value) -> Value:
    return at.polynomial(coefficients) if isinstance(at, Jet) else polynomial(coefficients, at)


def _log1p_less_linear(x: Complexes) -> Complexes:
    return -x * x * log_remainder(x)


class GeneratingFunctions:
    """Sums over one cycle of y^count, each computed when first needed."""

    def __init__(
        self, cycle: Cycle, boundary: Boundary, gap: Value, transforms: Transforms = exact_transforms
    ) -> None:
        self.cycle, self.boundary, self.gap, self.transforms = cycle, boundary, gap, transforms
        self.y = 1 - gap
        self._tails: dict[tuple[int, int], Value] = {}

    def tail(self, law: Law | None, order: int = 1) -> Value:
        """(1 - `during`) / gap; at order 2, the same difference quotient of that."""
        if law is None:
            return 0.0
        if (id(law), order) not in self._tails:
            rate = self.cycle.rate
            self._tails[id(law), order] = rate**order * self.transforms(law, rate * self.gap, order)
        return self._tails[id(law), order]

    def during(self, law: Law | None) -> Value:
        """The arrivals during a time."""
        return 1 - self.gap * self.tail(law) if law else 1.0

    @cached_property
    def slack(self) -> Value:
        """(service - y) / gap, which is 1 - load at y = 1."""
        service = self.cycle.service
        load = self.cycle.load(service)
        if load > _HEAVY_TRAFFIC:
            return 1 - load + self.gap * self.tail(service, 2)
        return 1 - self.tail(service)

    @cached_property
    def step(self) -> Value:
        """The change of the count over one service."""
        return self.during(self.cycle.service) / self.y

    def steps(self, count: int) -> Value:
        """The sum of the first `count` powers of `step`."""
        return _evaluate(np.ones(count), self.step)

    @cached_property
    def stalled(self) -> Value:
        """The time in rests after their first vacation, over y^(threshold - 1)."""
        stalls = self.boundary.rest.stalls
        visits = _evaluate(stalls[::-1], 1 / self.y) if stalls.size > 1 else float(stalls[0])
        return visits * self.tail(self.cycle.vacation) if self.cycle.multiple else visits

    @cached_property
    def unused(self) -> Value:
        """The steps that busy periods would have taken up to the limit, had the queue not emptied."""
        return _evaluate(np.cumsum(self.boundary.served[1:-1])[::-1], self.step)

    def _full_busy_period(self, limit: int) -> Value:
        """The change of the count over a setup and `limit` services."""
        cycle = self.cycle
        return self.during(cycle.setup) * self.during(cycle.first) / self.y * power(self.step, limit - 1)

    def _walk(self, limit: int) -> Value:
        """(change over a full cycle - 1) / gap, which is the drift at y = 1."""
        cycle, gap = self.cycle, self.gap
        if isinstance(gap, Jet):
            opening = self.during(cycle.vacation) * self.during(cycle.setup)
            first = opening * self.during(cycle.first) / self.y
            spare = 1 - self._opening_tail - opening * self.tail(cycle.first)
            return (spare + first * self.slack * self.steps(limit - 1)) / self.y
        direct = (self.during(cycle.vacation) * self._full_busy_period(limit) - 1) / gap
        near = np.abs(gap) < _NEAR_ONE
        if not near.any():
            return direct
        # The logarithms' linear terms cancel down to the drift, so they are summed by hand.
        exponent = gap * cycle.drift - limit * _log1p_less_linear(-gap)
        for times, law in [(limit - 1, cycle.service), *((1, law) for law in cycle.once)]:
            exponent += times * (gap**2 * self.tail(law, 2) + _log1p_less_linear(-gap * self.tail(law)))
        return np.where(near & np.isfinite(exponent), special.expm1(exponent) / gap, direct)

    @cached_property
    def _opening_tail(self) -> Value:
        """`tail` for a vacation and a setup together."""
        cycle = self.cycle
        return self.tail(cycle.vacation) + self.during(cycle.vacation) * self.tail(cycle.setup)

    @cached_property
    def release(self) -> Value:
        """The count when the rest ends, over y^threshold."""
        cycle = self.cycle
        vacation = self.during(cycle.vacation) * power(1 / self.y, cycle.threshold - 1)
        if cycle.limit is None:
            return (vacation - self.gap * self.stalled) / self.y
        emptied = vacation * self.slack / self.y * self.unused
        return (emptied + self.stalled) / self.y / self._walk(cycle.limit)

    @cached_property
    def end(self) -> Value:
        """The count when the busy period ends, over y^floor."""
        cycle = self.cycle
        if cycle.limit is None:
            return 1.0
        if cycle.threshold >= cycle.limit:
            first = self.during(cycle.setup) * self.during(cycle.first)
            return self.release * first * power(self.during(cycle.service), cycle.limit - 1)
        # The first `threshold` services cannot empty the queue, and take up that power of y.
        lasting = self._served_before(cycle.threshold + 1) * power(self.step, cycle.limit - cycle.threshold)
        return self.release * lasting - self.gap * self.slack / self.y * self.unused

    def _served_before(self, place: int) -> Value:
        """The setup and the services that come before a place in the busy period."""
        cycle = self.cycle
        if place == 1:
            return self.during(cycle.setup)
        return (
            self.during(cycle.setup) * self.during(cycle.first) * power(self.during(cycle.service), place - 2)
        )

    @property
    def busy_start(self) -> Value:
        """The count when the first service starts."""
        return self.release * self.y**self.cycle.threshold * self.during(self.cycle.setup)

    @property
    def _slack_may_vanish(self) -> bool:
        """With a limit, a short first service lets the others' load reach 1."""
        return self.cycle.limit is not None and self.cycle.load(self.cycle.service) > _HEAVY_TRAFFIC

    @property
    def _first_excess(self) -> Value:
        """(B - F) / gap."""
        cycle = self.cycle
        return 0.0 if cycle.first is cycle.service else self.tail(cycle.first) - self.tail(cycle.service)

    @property
    def departures(self) -> Value:
        """The count that each departure of a cycle leaves. The steps of a busy period telescope to this."""
        cycle = self.cycle
        first = self.during(cycle.first)
        if cycle.limit and self._slack_may_vanish:
            return self.busy_start * first / self.y * self.steps(cycle.limit) - self.step * self.unused
        end, stalled = self.end, self.stalled
        if cycle.threshold > 1:
            end, stalled = end * self.y**cycle.floor, stalled * self.y ** (cycle.threshold - 1)
        carried = end * (self._opening_tail * first + self._first_excess)
        return (carried + stalled * self.during(cycle.setup) * first) / self.slack

    @property
    def late_waits(self) -> Value:
        """The weight of those served in place N or later, whom no rest can have stalled.

        It is the sum, over those services, of y^(count - 1) at their start: all but the one served are behind
        it.
        """
        cycle = self.cycle
        place, setup = cycle.threshold, self.during(cycle.setup)
        if cycle.limit and (place > 1 or self._slack_may_vanish):
            own = self.during(cycle.first if place == 1 else cycle.service)
            following = 1 + own / self.y * self.steps(cycle.limit - place)
            return self.release * self._served_before(place) * following - self.unused / self.y
        if place == 1:
            first = 0.0 if cycle.first is cycle.service else self.release * setup * self._first_excess
            return (self.end * self._opening_tail + self.stalled * setup + first) / self.slack
        ahead = (
            1
            - self.tail(cycle.first)
            + self.during(cycle.first) * self.slack / self.y * self.steps(place - 2)
        )
        opening = self._opening_tail - self.during(cycle.vacation) * setup * ahead / self.y
        return (opening + self.stalled * self._served_before(place)) / self.slack
