"""Distributions that are known by their transforms."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sojourn.distributions.base import (
    LEVEL_ROUNDING,
    NEGLIGIBLE_TAIL,
    CountDistribution,
    Distribution,
    Head,
    TimeDistribution,
    cut,
    table_quantiles,
)
from sojourn.distributions.far_tail import FarTails, Inversion, Tilt, lacks_digits
from sojourn.distributions.inverter import Inverter
from sojourn.distributions.tail import RefinableTime
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.inversion import Transform

Lazy = float | Callable[[], float]
"""A number that costs something may be given as a function, which is called only if it is needed."""

LONGEST_TABLE = 16_384
"""A count's FFT then takes about as long as an inversion."""

# What the inversion aims for, in a tail (absolute) and in a quantile (relative): about a tenth of the
# promise.
_SMOOTH_AIMS, _KINKED_AIMS = (1e-9, 1e-7), (2e-6, 2e-5)
# A count's far quantile should be the right whole number.
_COUNT_AIMS = (1e-10, 1e-9)
# With fewer terms than this, both filters may miss a kink alike, and agree.
_LEAST_KINKED_TERMS = 512
# Below this tail, the plain inversion's rounding alone would miss a quantile's aim.
_FAR_LEVEL = 1e-6
# The share, of the smaller of a level and its tail, that rounding in the inputs may move an atom's mass.
_ATOM_ROUNDING = 2e-12
# The end is a sum of a few products, and a time that is meant to equal it may fall short by this share.
_END_ROUNDING = 4 * EPSILON
# A first table is sized for an exponential tail, with a margin, but no longer than 4,096. It grows fourfold.
_TABLE_MARGIN, _SPARE_TERMS, _LONGEST_FIRST_TABLE, _TABLE_GROWTH = 1.05, 12, 4096, 4
# A table that has fallen to this needs no inversion beyond it to meet an absolute target.
_ENDED_TAIL = NEGLIGIBLE_TAIL / 10


def _value(number: Lazy) -> float:
    return number() if callable(number) else number


class _GivenMoments(Distribution):
    def __init__(self, mean: float, variance: Lazy) -> None:
        self._mean, self._variance = mean, variance

    @property
    def mean(self) -> float:
        return self._mean

    @cached_property
    def variance(self) -> float:
        return _value(self._variance)


class TransformedTime(_GivenMoments, TimeDistribution):
    """A time, from the Laplace transform of P(X > t), which is (1 - E[exp(-sX)]) / s.

    `zero` is P(X = 0). Atoms above 0 belong in `known`. `scale` stands in for a mean that is infinite or
    misleading. `most_terms` bounds the transform's evaluations for one window of times. See `Inverter`.

    If the transform holds for Re s > -`decay`, small tails keep their digits. A `decay` below the true one is
    safe, and only gains less. See `far_tail`. X never exceeds `end`, and the tail from there on is just 0.
    """

    def __init__(
        self,
        survival_transform: Transform,
        mean: float,
        variance: Lazy,
        *,
        zero: float = 0.0,
        smooth: bool = True,
        known: Sequence[tuple[float, Law]] = (),
        spacings: Sequence[float] = (),
        scale: float | None = None,
        noise: float = 8 * EPSILON,
        most_terms: int = 1 << 19,
        decay: Lazy = 0.0,
        end: float = math.inf,
    ) -> None:
        super().__init__(mean, variance)
        self.zero, self._decay, self._end = zero, decay, end
        self.smooth = smooth
        if scale is None:
            scale = mean / max(1 - zero, EPSILON) if 0 < mean < math.inf else 1.0
        targets = _SMOOTH_AIMS if smooth else _KINKED_AIMS
        least_terms = 0 if smooth else min(_LEAST_KINKED_TERMS, most_terms // 4)
        self._inverter = Inverter(
            survival_transform, scale, *targets, noise, known, spacings, least_terms, most_terms
        )

    def breaks(self) -> Floats:
        return np.unique(np.concatenate([[], *(law.atoms().values for _, law in self._inverter.known)]))

    def survival(self, values: Floats) -> Estimate:
        tails, errors, inside = self._without_inversion(values)
        if inside.any():
            found = self._inverter.tails(values[inside])
            if lacks_digits(found).any():
                found = self._far.improved(values[inside], found)
            tails[inside], errors[inside] = found
        return Estimate(np.minimum(tails, 1 - self.zero), errors)

    def curve(self, times: Floats) -> Floats:
        tails, _, inside = self._without_inversion(times)
        if inside.any():
            tails[inside] = self._inverter.tails(times[inside]).values
        return np.minimum(tails, 1 - self.zero)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.zeros(levels.size), np.zeros(levels.size)
        # A level that the atom at 0 misses only by rounding in the input is met there.
        positive = levels > self.zero * (1 + 4 * EPSILON + _ATOM_ROUNDING * (1 - self.zero))
        far = positive & (1 - levels < _FAR_LEVEL)
        if far.any() and not self._far.tilts:
            far[:] = False
        if (near := positive & ~far).any():
            values[near], errors[near] = self._inverter.quantiles(1 - levels[near], 1 - self.zero)
        if far.any():
            values[far], errors[far] = self._far_quantiles(levels[far])
        return Estimate(np.minimum(values, self._end), errors)

    def _without_inversion(self, times: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The tails and errors at 0 and from the end on, and which times lie between."""
        tails = np.where(times < self._end * (1 - _END_ROUNDING), 1 - self.zero, 0.0)
        return tails, np.where(tails > 0, EPSILON, 0.0), (times > 0) & (tails > 0)

    def _far_quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.full(levels.size, self._end), np.empty(levels.size)
        searched = np.ones(levels.size, dtype=bool)
        if self._end < math.inf:
            # A tail that runs into the end at an angle is noise just before it. Being that near is enough.
            errors[:] = self._end * self._inverter.quantile_target
            tail, error = self.survival(values[:1] - errors[:1])
            searched = 1 - levels >= tail - error
        if searched.any():
            start = min(self._far.latest(float(1 - levels[searched].min())), self._end)
            time = _FarTime(self, self._far, self._inverter, start)
            values[searched], errors[searched] = time.quantiles(levels[searched])
        return Estimate(values, errors)

    @cached_property
    def _far(self) -> FarTails:
        inverter, positive = self._inverter, 1 - self.zero

        def moments(rates: Floats) -> Floats:
            return np.asarray(
                positive + inverter.noise + rates * inverter.transform(-rates.astype(complex)).real
            )

        decay = _value(self._decay)
        return FarTails(
            inverter, inverter.tilted, moments, decay, inverter.scale, positive, inverter.known_tails
        )


class _FarTime(RefinableTime):
    """The same time as seen through its tilted tails, for the search for far quantiles."""

    def __init__(self, time: TransformedTime, far: FarTails, plain: Inverter, start: float) -> None:
        super().__init__(1 - time.zero, start, (plain.tail_target, plain.quantile_target))
        self._time, self._far = time, far

    @property
    def mean(self) -> float:
        return self._time.mean

    @property
    def variance(self) -> float:
        return self._time.variance

    def breaks(self) -> Floats:
        return self._time.breaks()

    def tails(self, times: Floats) -> Floats:
        return self._far.estimate(times).values

    def tail_errors(self, times: Floats) -> Floats:
        return self._far.estimate(times).errors

    def refine(self, times: Floats, aims: Floats) -> bool:
        return self._far.refine(times, aims)


class Table(NamedTuple):
    """The first terms of a count's law, and their largest absolute errors."""

    pmf: Floats
    tails: Floats
    pmf_error: float
    tail_error: float


def table_from(tail_function: Transform, size: int) -> Table:
    """The first terms, from the generating function of P(X > k) as a function of 1 - z."""
    circle = Circle.of_at_least(size)
    values = circle.sample(tail_function)
    tails, tail_errors = circle.estimate(values)
    values *= -circle.gaps
    values += 1
    pmf, errors = circle.estimate(values)
    pmf[pmf < errors] = 0.0
    return Table(pmf, np.minimum.accumulate(tails.clip(0, 1)), float(errors[-1]), float(tail_errors[-1]))


class TransformedCount(_GivenMoments, CountDistribution):
    """A count with no upper bound, from `tail_function(w)`, which is (1 - E[z^X]) / w at z = 1 - w.

    Small values are read from a table of the first terms: `table(size)`, or else an FFT of the function with
    at least `least_size` terms. Far ones come from inversion, whose cost does not grow with the value.

    If the function holds for |z| < exp(`decay`), small tails keep their digits. See `far_tail`.
    """

    def __init__(
        self,
        tail_function: Transform,
        mean: float,
        variance: Lazy,
        *,
        table: Callable[[int], Table] | None = None,
        least_size: int = 32,
        noise: float = 8 * EPSILON,
        decay: Lazy = 0.0,
    ) -> None:
        super().__init__(mean, variance)
        self.tail_function, self.decay = tail_function, decay
        self._make_table = table or (lambda size: table_from(tail_function, size))
        self._least_size = least_size
        self.error = noise
        self._table: Table | None = None

    def _tabulate(self, most: int, tail: float) -> Table:
        """A table that reaches `most` terms, or a tail below `tail`."""
        if self._table is None:
            spread = _TABLE_MARGIN * math.log(1 / tail) * math.sqrt(max(self.variance, 0))
            guess = min(most, self.mean + spread + _SPARE_TERMS, _LONGEST_FIRST_TABLE)
            self._table = self._make_table(max(self._least_size, int(guess)))
        while self._table.pmf.size < most and self._table.tails[-1] >= tail:
            self._table = self._make_table(min(most, _TABLE_GROWTH * self._table.pmf.size))
        return self._table

    @cached_property
    def _inverter(self) -> Inverter:
        # A count's tails are a comb of impulses, and a filtered series is the smooth curve through them.
        def transform(s: Complexes) -> Complexes:
            return self.tail_function(-special.expm1(-s))

        scale = max(self.mean, LONGEST_TABLE) if math.isfinite(self.mean) else LONGEST_TABLE
        return Inverter(transform, scale, *_COUNT_AIMS, self.error, finest=2.0)

    def head(self, max_points: int) -> Head:
        table = self._tabulate(max_points, NEGLIGIBLE_TAIL)
        return cut(table.pmf, table.tails, max_points, max(table.pmf_error, table.tail_error))

    def survival(self, values: Floats) -> Estimate:
        counts = np.floor(values)
        found = self._plain_tails(counts)
        return self._far.improved(counts, found) if lacks_digits(found).any() else found

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.empty(levels.size), np.empty(levels.size)
        far = 1 - levels < _FAR_LEVEL
        if far.any() and not self._far.tilts:
            far[:] = False
        if not far.all():
            values[~far], errors[~far] = self._plain_quantiles(levels[~far])
        for index in np.flatnonzero(far):
            values[index], errors[index] = self._far_quantile(float(1 - levels[index]))
        return Estimate(values, errors)

    def _plain_tails(self, counts: Floats) -> Estimate:
        table = self._tabulate(int(counts[counts < LONGEST_TABLE].max(initial=0)) + 1, _ENDED_TAIL)
        beyond = counts >= table.tails.size
        tails = table.tails[np.where(beyond, -1, counts).astype(np.intp)]
        errors = np.full(counts.size, table.tail_error)
        if table.tails[-1] < _ENDED_TAIL:
            errors[beyond] += tails[beyond]
            tails[beyond] = 0.0
        elif beyond.any():
            tails[beyond], errors[beyond] = self._inverter.tails(counts[beyond])
        return Estimate(tails, errors)

    def _plain_quantiles(self, levels: Floats) -> Estimate:
        table = self._tabulate(LONGEST_TABLE, float(1 - levels.max()))
        # A level within the error of a step may be met exactly there, as a median often is.
        values = table_quantiles(table.tails - table.tail_error, levels)
        errors = np.maximum(table_quantiles(table.tails + table.tail_error, levels) - values - 1, 0)
        # A table cannot show where the tail falls below its own error.
        errors = np.where(1 - levels > table.tail_error, errors, np.maximum(errors, values))
        beyond = values >= table.tails.size
        if beyond.any():
            crossings, doubts = self._inverter.quantiles(1 - levels[beyond], 1.0)
            values[beyond] = np.maximum(np.ceil(crossings), table.tails.size)
            errors[beyond] = np.nan_to_num(np.ceil(crossings + doubts) - np.ceil(crossings - doubts))
        return Estimate(values, errors)

    def _far_quantile(self, target: float) -> tuple[int, int]:
        """The first count whose tail may be down to `target`, and the counts until it surely is."""
        end, met = math.ceil(self._far.latest(target)), target * (1 + LEVEL_ROUNDING)

        @cache
        def tail(count: int) -> tuple[float, float]:
            values, errors = self._far.estimate(np.array([float(count)]))
            return float(values[0]), float(errors[0])

        # An exponential tail turns this error into the aim for a quantile.
        aim = np.array([_COUNT_AIMS[1] * target * -math.log(target)])
        while True:
            maybe = bisect_left(range(end), True, key=lambda count: tail(count)[0] - tail(count)[1] <= met)
            if not self._far.refine(np.array([float(maybe)]), aim):
                break
            tail.cache_clear()
        surely = bisect_left(range(end), True, key=lambda count: sum(tail(count)) <= met)
        return maybe, max(surely - maybe - 1, 0)

    @cached_property
    def _far(self) -> FarTails:
        positive = float(np.sum(self._plain_tails(np.zeros(1))))

        def moments(rates: Floats) -> Floats:
            # A count above k is at least k + 1, so the bound may use E[exp(rate (X - 1)); X > 0].
            return (
                positive * np.exp(-rates) - np.expm1(-rates) * self.tail_function(-np.expm1(rates) + 0j).real
            )

        scale = self.mean + 1 if math.isfinite(self.mean) else LONGEST_TABLE
        plain = _Unrefinable(self._plain_tails)
        return FarTails(plain, self._tilted, moments, _value(self.decay), scale, positive)

    def _tilted(self, tilt: Tilt) -> Inversion:
        if tilt.reach >= LONGEST_TABLE:
            return self._inverter.tilted(tilt)
        circle, growth = Circle.of_at_least(max(int(tilt.reach) + 1, self._least_size)), math.exp(tilt.rate)
        values = circle.sample(lambda gap: self.tail_function(growth * gap - math.expm1(tilt.rate)))
        terms, errors = circle.estimate(values * math.exp(-tilt.log_bound))
        errors += tilt.noise(self.error)
        return _Unrefinable(
            lambda counts: Estimate(terms[counts.astype(np.intp)], errors[counts.astype(np.intp)])
        )


class _Unrefinable:
    """An `Inversion` that is as accurate at once as it will ever be."""

    def __init__(self, tails: Callable[[Floats], Estimate]) -> None:
        self._tails = tails

    def estimate(self, times: Floats) -> Estimate:
        return self._tails(times)

    def refine(self, times: Floats, aims: Floats) -> bool:
        return False
