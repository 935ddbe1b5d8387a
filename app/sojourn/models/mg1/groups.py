"""Customers who arrive in groups, M^X/G/1, with vacations, a setup and a first service.

There is no capacity and no service limit, and the start threshold is 1. Write X for the generating function
of a group's size, g for its mean, and b1 for a law's transform of order 1. The arrivals during a time have
its transform at theta = rate (1 - X(z)). So the count when a busy period starts is a function Y(theta), of
the rest and the setup. Summing over the services of a cycle, with F and B for the first and the others, the
departures leave behind

    (Y F - B) / (z - B).

Those are also what arriving customers find, counting the members of their group who are ahead of them.
Dividing those out gives the count over time.

A whole group is served in one stretch, so its leader waits as a single customer would whose service is the
group's. The distributional form of Little's law gives that wait from the same sum, and each other member then
waits for those before it. Every factor that vanishes at z = 1 is divided out by hand. The formulas run on
arrays, and on power series for the moments.

See "Groups" in docs/methods/mg1.md.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.distributions.base import Distribution
from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.transformed import TransformedTime
from sojourn.laws import Law
from sojourn.laws.base import Atoms
from sojourn.laws.batch import Batch
from sojourn.laws.sums import (
    SMALLEST_MASS,
    as_known,
    chance_of_zero,
    merged,
    repeated_sums,
    steps_of,
    sum_of_atoms,
)
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import Value, moment_transforms
from sojourn.models.mg1.totals import Totals
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.roots import fixed_points, last_holding
from sojourn.numerics.transforms.taylor import Jet, polynomial
from sojourn.results.solution import Solution

# The laws give their moments and transforms to about this, and a closed form keeps it.
_ROUNDING = 256 * EPSILON
# Within this share of s = rate, a divided difference is the mean of two that lie this far to each side.
_CLOSEST = 1e-4
# Atoms are listed for this many members of a group. Those of later ones are lighter than 1e-6.
_MOST_MEMBERS = 50_000
# The terms of a table of sizes that one window of times may sum, which take about a second.
_WORK, _MOST_TERMS = 1 << 30, 1 << 19


def _tail(law: Law | None, s: Value, order: int = 1) -> Value:
    if law is None:
        return s * 0.0
    return moment_transforms(law, s, order) if isinstance(s, Jet) else law.transform(s, order)


def _sums_from(terms: Floats) -> Floats:
    return terms[::-1].cumsum()[::-1]


class _Sizes:
    """Generating functions of a group's size, at z = 1 - gap."""

    def __init__(self, batch: Batch) -> None:
        self.mean, (head, self._ratio, self._fall) = batch.mean_size(), batch.sizes()
        self._later, self.terms = _sums_from(head)[1:], head.size
        self.radius = self._fall / self._ratio if self._ratio else math.inf
        """The functions hold until z is 1 plus this."""

    def _series(self, terms: Floats, gap: Value) -> Value:
        return (1 - gap).polynomial(terms) if isinstance(gap, Jet) else polynomial(terms, 1 - gap)

    def later(self, gap: Value) -> Value:
        """The sum of z^(k - 2) over the places k of a group from the second on."""
        return (
            self._ratio / (gap * self._ratio + self._fall) if self._ratio else self._series(self._later, gap)
        )

    def members(self, gap: Value) -> Value:
        """The sum of z^(k - 1) over all its places, which is (1 - X) / gap."""
        return 1 + (1 - gap) * self.later(gap)

    def shortfall(self, gap: Value) -> Value:
        """The mean less `members`, over the gap."""
        return self.mean * self.later(gap) if self._ratio else self._series(_sums_from(self._later), gap)

    def reached(self) -> Floats:
        """The chance that a group has a second member, a third, and so on."""
        if not self._ratio:
            return self._later
        count = min(math.ceil(math.log(SMALLEST_MASS) / math.log(self._ratio)), _MOST_MEMBERS)
        return self._ratio ** np.arange(1.0, count + 1)


class Grouped(Solution):
    """`cycle.rate` is that of the groups."""

    def __init__(self, cycle: Cycle, batch: Batch) -> None:
        super().__init__("closed forms for groups; generating functions; Fourier inversion")
        self.cycle, self.sizes = cycle, _Sizes(batch)
        size, self.away = self.sizes.mean, cycle.counts(cycle.vacation, 2)
        self.load = size * cycle.load(cycle.service)
        self.slack = 1 - self.load
        self.noise = EPSILON * (32 + 4 * self.sizes.terms)
        self.error = _ROUNDING + self.noise + 16 * EPSILON / self.slack
        self.vacations = 1 / float(self.away.tail[0]) if cycle.multiple else 1.0
        self.triggers = 0.0 if cycle.multiple else float(self.away.pmf[0])
        # The groups that a busy period starts with beyond the first, kept apart for their digits.
        more = self.vacations * float(self.away.excess[1]) + cycle.load(cycle.setup)
        self.served = 1 + (size - 1 + size * (more + cycle.load(cycle.first))) / self.slack

    def _start_tail(self, s: Value) -> Value:
        """(1 - Y) / s."""
        cycle = self.cycle
        rest, setup = (
            _tail(cycle.vacation, s) * self.vacations + self.triggers / cycle.rate,
            _tail(cycle.setup, s),
        )
        return rest * (1 - s * setup) + setup

    def _slack_at(self, s: Value, gap: Value, tail: Value) -> Value:
        """1 - rate `members`(gap) b1(s), with nothing that cancels in heavy traffic."""
        own = s * _tail(self.cycle.service, s, 2) * self.sizes.mean
        return (own + tail * gap * self.sizes.shortfall(gap)) * self.cycle.rate + self.slack

    def _first_wait(self, s: Value) -> Value:
        """The transform of the wait of a busy period's first customer, which is Y / (1 - s / rate)."""
        cycle, rate = self.cycle, self.cycle.rate

        def rested(at: Complexes) -> Complexes:
            return np.asarray((self.away.tail[0] - at * _tail(cycle.vacation, at)) / (1 - at / rate))

        rest: Value
        if isinstance(s, Jet):
            excess, pairs = float(self.away.excess[1]), float(self.away.pair_excess[1])
            rest = (
                s * s * (pairs / rate**2 if pairs < math.inf else 0.0)
                - s * (excess / rate)
                + float(self.away.tail[0])
            )
        else:
            close = np.abs(s - rate) < _CLOSEST * rate / 2
            rest = rested(np.where(close, s - _CLOSEST * rate, s))
            rest[close] = (rest[close] + rested(s[close] + _CLOSEST * rate)) / 2
        return (rest * self.vacations + self.triggers) * (1 - s * _tail(cycle.setup, s))

    def _times(self, s: Value) -> tuple[Value, Value]:
        """The transform of the wait, and that of the sojourn's tail less the wait's."""
        cycle, tail = self.cycle, _tail(self.cycle.service, s)
        gap, start, first, extra = s * tail, self._start_tail(s), 0.0, 0.0
        later = self.sizes.later(gap)
        if cycle.first is not cycle.service:
            first, extra = self._first_wait(s), _tail(cycle.first, s) - tail
            start = start + first * extra * (1 - gap * later)
        leaders = start * cycle.rate / self._slack_at(s, gap, tail)
        wait = (leaders * (1 + (1 - gap) * later) - later * first * extra * s) / self.served
        return wait, wait * tail + first * extra / self.served

    def _present(self, gap: Value) -> tuple[Value, Value]:
        """The generating functions of the count over time, and of `members` over their mean."""
        cycle, members = self.cycle, self.sizes.members(gap)
        s = gap * members * cycle.rate
        start, tail, first = self._start_tail(s), _tail(cycle.service, s), _tail(cycle.first, s)
        flow = (start * (1 - s * first) + (first - tail)) * (cycle.rate * self.sizes.mean / self.served)
        return flow / self._slack_at(s, gap, tail), members / self.sizes.mean

    def _at_busy_start(self, gap: Value) -> Value:
        s = gap * self.sizes.members(gap) * self.cycle.rate
        return 1 - s * self._start_tail(s)

    def _served(self, gap: Value) -> Value:
        """Each customer present after the first service opens an ordinary busy period: Takács's equation."""
        cycle, sizes = self.cycle, self.sizes

        def miss(u: Value, gaps: Value) -> Value:
            s = u * sizes.members(u) * cycle.rate
            return u * self._slack_at(s, u, _tail(cycle.service, s)) * (1 - gaps) - gaps * (1 - u)

        u: Value
        if isinstance(gap, Jet):
            u = gap / self.slack
            u = u - miss(u, gap) / self.slack
        else:
            start = 2 * gap / (self.slack + np.sqrt(self.slack**2 + 4 * self.load * gap))
            u = fixed_points(lambda at, places: miss(at, gap[places]), start, np.ones_like(gap), np.abs(gap))
        s = u * sizes.members(u) * cycle.rate
        return (1 - gap) * self._at_busy_start(u) * (1 - s * _tail(cycle.first, s)) / (1 - u)

    def _moments(self, series: Jet, finite: int, rests_only: bool = False) -> tuple[float, float]:
        """The first two coefficients as moments. The mean needs the laws' moments of order `finite`."""
        exist = (self.cycle.has_moment(finite + more, rests_only) for more in (0, 1))
        mean, square = (
            m if e else math.inf for m, e in zip((-series.linear, 2 * series.square), exist, strict=True)
        )
        return float(mean), float(square - mean**2) if square < math.inf else math.inf

    @cached_property
    def _at_once(self) -> float:
        """The share of customers who do not wait. Others join the leader if services take no time."""
        cycle = self.cycle
        others = chance_of_zero(cycle.first) * self.sizes.later(
            np.array([1 - chance_of_zero(cycle.service)]) + 0j
        )
        return self.triggers * chance_of_zero(cycle.setup) * (1 + float(others[0].real)) / self.served

    @cached_property
    def measures(self) -> dict[str, float]:
        cycle, size = self.cycle, self.sizes.mean
        rate, wait = cycle.rate * size, self._moments(self._times(Jet(0.0, 1.0))[0], 2)[0]
        serving = size * cycle.load(cycle.first) + (self.served - 1) * self.load
        away, delayed = size * self.vacations * cycle.load(cycle.vacation), self.served * (1 - self._at_once)
        return Totals(
            1.0, self.served, 0.0, delayed, serving, away, size, wait * rate * self.served
        ).measures(rate)

    def measure(self, name: str) -> float:
        return self.measures[name]

    def measure_error(self, name: str) -> float:
        return self.error + (4 * EPSILON / max(self.measures[name], EPSILON) if name == "prob_wait" else 0.0)

    def distribution(self, name: str) -> Distribution:
        if name in ("wait", "sojourn"):
            return self._time(name == "sojourn")
        if name == "at_busy_start":
            return self._count(self._at_busy_start, 1, self._count_decay, rests_only=True)
        if name == "served_per_busy_period":
            return self._count(self._served, 1, lambda: 0.0)
        if name == "at_departure":
            return self._count(lambda gap: math.prod(self._present(gap)), 2, self._count_decay)
        return self._count(lambda gap: self._present(gap)[0], 2, self._count_decay)

    def _count(
        self,
        generating: Callable[[Any], Any],
        finite: int,
        decay: Callable[[], float],
        rests_only: bool = False,
    ) -> TransformedCount:
        mean, variance = self._moments(generating(Jet(0.0, 1.0)), finite, rests_only)
        count = TransformedCount(
            lambda gap: (1 - generating(gap)) / gap,
            mean,
            variance + mean,
            noise=self.noise,
            decay=decay,
        )
        count.moment_error = self.error
        return count

    def _count_decay(self) -> float:
        cycle, most = self.cycle, min(law.decay for law in self.cycle.laws)

        def holds(excess: Floats) -> np.ndarray:
            s = -excess * self.sizes.members(-excess + 0j) * cycle.rate
            inside = -s.real < most
            s = np.where(inside, s, 1.0)
            return np.asarray(inside & (self._slack_at(s, -excess + 0j, _tail(cycle.service, s)).real > 0))

        return math.log1p(last_holding(holds, 1.0, self.sizes.radius)) if most else 0.0

    def _time_decay(self) -> float:
        service = self.cycle.service

        def holds(rates: Floats) -> np.ndarray:
            s = -rates + 0j
            tail = _tail(service, s)
            return np.asarray(
                ((-s * tail).real < self.sizes.radius) & (self._slack_at(s, s * tail, tail).real > 0)
            )

        return last_holding(holds, 1 / service.moment(1), min(law.decay for law in self.cycle.laws))

    def _known(self, served: bool) -> list[tuple[float, Law]]:
        """The atoms, which only a group that starts an idle server has."""
        cycle, share = self.cycle, self.triggers / self.served
        if not share or all(law.smooth for law in cycle.laws):
            return []
        leader = cycle.setup.atoms() if cycle.setup else Atoms(np.zeros(1), np.ones(1))
        reached, first = self.sizes.reached(), sum_of_atoms(leader, cycle.first.atoms())
        # By the number of ordinary services that it takes.
        chances = np.append(1.0, reached) if served else reached
        draws, (values, masses) = repeated_sums(cycle.service.atoms(), chances.size - 1)
        found = sum_of_atoms(merged(values, masses * chances[draws]), first)
        if not served:
            found = merged(*map(np.concatenate, zip(found, leader, strict=True)))
        return as_known(Atoms(found.values, found.masses * share))

    def _time(self, served: bool) -> TransformedTime:
        cycle = self.cycle

        def transform(s: Complexes) -> Complexes:
            wait, service = self._times(s)
            return np.asarray((1 - wait) / s + served * service)

        s = Jet(0.0, 1.0)
        wait, service = self._times(s)
        mean, variance = self._moments(wait - s * service if served else wait, 2)
        zero = self._at_once
        if served:
            leaders = self.triggers * chance_of_zero(cycle.setup) / self.served
            zero = leaders * chance_of_zero(cycle.first) + (zero - leaders) * chance_of_zero(cycle.service)
        time = TransformedTime(
            transform,
            mean,
            variance,
            zero=zero,
            smooth=all(law.smooth for law in cycle.laws),
            known=self._known(served),
            spacings=steps_of(filter(None, (cycle.service, cycle.vacation))),
            scale=None if mean < math.inf else self.sizes.mean * sum(law.moment(1) for law in cycle.laws),
            noise=self.noise,
            most_terms=min(_WORK // self.sizes.terms, _MOST_TERMS),
            decay=self._time_decay,
        )
        time.moment_error = self.error * (1 + mean**2 / variance if 0 < variance < math.inf else 1)
        return time
