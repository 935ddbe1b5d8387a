"""The distributions of wait and sojourn, from their transform."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.distributions.base import variance_error
from sojourn.distributions.inverter import FIRST_REACH
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError, at
from sojourn.models.mg1 import spec
from sojourn.models.mg1.atoms import known_parts, spacings
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.generating import Functions, Transforms, exact_transforms, moment_transforms
from sojourn.models.mg1.tagged import Clock, circle_behind
from sojourn.models.mg1.waits_finite import FiniteWaits
from sojourn.models.mg1.waits_unlimited import UnlimitedWaits
from sojourn.numerics.arrays import EPSILON, Complexes
from sojourn.numerics.transforms.circle import moments_of
from sojourn.numerics.transforms.taylor import Jet

# In array elements: the work for one window of times, and the memory for one batch of points.
_WORK = 2.5e9
_MEMORY = 1_000_000
_COSTLY = 2_000
_LEAST_TERMS = 600


def require_within_limits(cycle: Cycle) -> None:
    def check(field: str, value: int, most: int, when: str) -> None:
        if value > most:
            cure = f"give at most {most:,} {when}, or estimate wait and sojourn with /v1/simulate"
            detail = f"Wait and sojourn distributions have a lower limit on {field}: {cure}."
            raise LimitExceededError(detail, errors=at(f"/system/{field}", cure))

    if cycle.limit and cycle.capacity:
        when = "with both a capacity and a service limit"
        check("service_limit", cycle.limit, spec.MAX_TIMES_LIMIT_WITH_CAPACITY, when)
        check("start_threshold", cycle.threshold, spec.MAX_TIMES_THRESHOLD_WITH_CAPACITY, when)
    if cycle.limit or cycle.vacation:
        check(
            "start_threshold", cycle.threshold, spec.MAX_TIMES_THRESHOLD, "with vacations or a service limit"
        )


class _Spread(NamedTuple):
    """The wait's variance, the part of its mean that falls to those served first, and the absolute error."""

    variance: float
    first_wait: float
    error: float


class Times:
    """Wait and sojourn share their windows of time, so that each transform value serves both."""

    def __init__(
        self,
        waits: FiniteWaits | UnlimitedWaits,
        measures: Mapping[str, float],
        served: float,
        triggers: float,
    ) -> None:
        self.waits, self.cycle, self.measures = waits, waits.cycle, measures
        self.served, self.triggers = served, triggers / served
        self.left_out = waits.left_out / served if isinstance(waits, FiniteWaits) else 0.0
        self._computed: dict[tuple[complex, int], dict[str, Complexes]] = {}

    def _clocks(self, s: Complexes, transforms: Transforms) -> Iterator[Clock]:
        step = max(1, int(_MEMORY // self.waits.memory))
        return (Clock(self.cycle, s[start : start + step], transforms) for start in range(0, s.size, step))

    def _survival_transforms(self, clock: Clock) -> tuple[Complexes, Complexes]:
        first, others = self.waits(clock)
        first, others = first / self.served + self.left_out, others / self.served
        wait = (1 - first - others) / clock.s
        return wait, wait + first * clock.transform(self.cycle.first) + others * clock.transform(
            self.cycle.service
        )

    def _survival_transform(self, name: str, s: Complexes) -> Complexes:
        key = (complex(s[0]), s.size)
        if key not in self._computed:
            parts = [self._survival_transforms(clock) for clock in self._clocks(s, exact_transforms)]
            self._computed[key] = dict(zip(("wait", "sojourn"), np.concatenate(parts, axis=1), strict=True))
        return self._computed[key][name]

    def _moments_on_a_circle(self) -> _Spread:
        cycle, mean = self.cycle, self.measures["mean_wait"]
        largest = math.inf
        if cycle.threshold > 1 and (cycle.vacation or cycle.limit):
            largest = cycle.rate * (1 - circle_behind(cycle)[1]) / 2
        if isinstance(self.waits, UnlimitedWaits):
            largest = min(largest, 0.5 * cycle.rate / self.waits.degree)

        def around(centre: float, radius: float) -> _Spread:
            firsts = {}

            def transform(s: Complexes) -> Complexes:
                parts = [self.waits(clock) for clock in self._clocks(s, moment_transforms)]
                first, others = np.concatenate(parts, axis=1) / self.served
                firsts[float(s[0].real)] = first
                total: Complexes = first + others
                return (total + self.left_out) * np.exp(s * centre) if centre else total

            moments = moments_of(transform, min(radius, largest))
            variance = max(moments.second - moments.first**2, 0.0)
            # Those served first have the shortest waits, so the smallest circle suits them, uncentred.
            first_wait = -np.fft.irfft(firsts[min(firsts)])[1] / min(firsts)
            # The mean is known by another route, and checks the transform.
            error = moments.error + variance * abs((moments.first + centre) / mean - 1)
            return _Spread(variance, float(first_wait), error)

        spread = around(0.0, 0.3 * self.measures["prob_wait"] / mean)
        if spread.error > 1e-8 * spread.variance and spread.variance < 0.1 * mean**2:
            # The variance of a nearly fixed wait is lost in its second moment, unless the mean is taken out.
            centred = around(mean, 1 / max(mean / 300, math.sqrt(spread.variance + spread.error)))
            if centred.error < spread.error:
                return centred._replace(first_wait=spread.first_wait)
        return spread

    def _moments_by_series(self, waits: UnlimitedWaits) -> _Spread:
        cycle = self.cycle
        functions = Functions(cycle, waits.boundary, Jet(0.0, 1 / cycle.rate), moment_transforms)
        wait = Jet(0.0) + functions.late_waits
        first = (
            0.0
            if cycle.first is cycle.service
            else (functions.release * functions.during(cycle.setup)).linear
        )
        second = 2 * wait.square / self.served
        # With a limit, terms of the size of the limit's powers cancel in what a rest carries over.
        lost = (cycle.limit or 0) ** 2 * (cycle.load(cycle.vacation) + cycle.load(cycle.setup))
        lost += abs(cycle.load(cycle.first) - cycle.load(cycle.service)) * (cycle.limit or 1) ** 2
        variance = second - (wait.linear / self.served) ** 2
        return _Spread(
            max(variance, 0.0), -first / self.served, 8 * EPSILON * (abs(second) + lost / cycle.rate**2)
        )

    @cached_property
    def _spread(self) -> _Spread:
        cycle = self.cycle
        if self.measures["mean_wait"] == 0:
            return _Spread(0.0, 0.0, 0.0)
        # A capacity admits only an activity's first arrivals, which spares their wait the third moment.
        if not cycle.has_moment(2 if cycle.capacity else 3, rests_only=cycle.capacity == 1):
            return _Spread(math.inf, 0.0, 0.0)
        if isinstance(self.waits, FiniteWaits) or cycle.threshold > 1:
            return self._moments_on_a_circle()
        spread = self._moments_by_series(self.waits)
        if spread.error > 1e-8 * spread.variance:
            # That happens at a very low load, where a modest buffer is as good as none.
            capacity = (cycle.limit or 0) + 32
            queue = FiniteQueue(replace(cycle, capacity=capacity), capacity)
            bounded = Times(FiniteWaits(queue), self.measures, float(queue.totals.served), 0.0)._spread
            error = (
                bounded.error + float(queue.totals.lost / queue.totals.served) * (capacity / cycle.rate) ** 2
            )
            if error < spread.error:
                return bounded._replace(error=error)
        return spread

    def variance(self, name: str) -> tuple[float, float]:
        """The variance and its absolute error."""
        variance, first_wait, error = self._spread
        if name == "wait" or variance == math.inf:
            return variance, error
        share, total = 1 / self.measures["mean_served_per_busy_period"], variance
        for part, law in ((share, self.cycle.first), (1 - share, self.cycle.service)):
            total += part * (law.moment(2) - law.moment(1) ** 2) if part > 0 else 0.0
        # A first service differs from the others, and goes with a different wait.
        longer = self.cycle.first.moment(1) - self.cycle.service.moment(1)
        total += longer * (
            share * (1 - share) * longer + 2 * (first_wait - share * self.measures["mean_wait"])
        )
        return total, error

    @cached_property
    def _scale(self) -> float:
        cycle, sojourn = self.cycle, self.measures["mean_sojourn"]
        if not 0 < sojourn < math.inf:
            return sum(law.moment(1) for law in cycle.laws) + (cycle.threshold - 1) / cycle.rate or 1.0
        if self.waits.cost > _COSTLY:
            # A narrow distribution fits a shorter period, and then needs fewer of these costly terms.
            spread = math.sqrt(self.variance("sojourn")[0])
            return min(0.85 * sojourn, 1.05 * sojourn / FIRST_REACH + spread)
        # The wait's and the sojourn's medians and far tails should fall into one window.
        return 0.85 * sojourn

    @cached_property
    def _spacings(self) -> list[float]:
        return spacings(self.cycle)

    def distribution(self, name: str) -> TransformedTime:
        cycle = self.cycle
        most_terms = int(min(1 << 20, _WORK / self.waits.cost))
        if most_terms < _LEAST_TERMS:
            raise LimitExceededError(
                "Wait and sojourn distributions cost too much for a queue this long with these options. "
                "Lower the capacity, or estimate them with /v1/simulate.",
                errors=at("/system/capacity", "lower the capacity"),
            )
        zero, known = known_parts(cycle, self.triggers, name)
        size = (
            cycle.threshold
            + (cycle.limit or 0)
            + (self.waits.positions if isinstance(self.waits, FiniteWaits) else 0)
        )

        def variance() -> float:
            value, error = self.variance(name)
            distribution.moment_error = variance_error(error, value, distribution.mean)
            return value

        distribution = TransformedTime(
            lambda s: self._survival_transform(name, s),
            self.measures[f"mean_{name}"],
            variance,
            zero=1.0 if self.measures[f"mean_{name}"] == 0 else zero,
            smooth=all(law.smooth for law in cycle.laws),
            known=known,
            spacings=self._spacings,
            scale=self._scale,
            noise=EPSILON * (16 + 4 * size + (400 if cycle.threshold > 2 else 0)),
            most_terms=most_terms,
        )
        return distribution
