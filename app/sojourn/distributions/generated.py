"""Counts that are known by their generating functions."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sojourn.distributions.base import (
    LEVEL_ROUNDING,
    NEGLIGIBLE_TAIL,
    CountDistribution,
    Head,
    cut,
    table_quantiles,
)
from sojourn.distributions.far_tail import FarTails, Inversion, Tilt, lacks_digits
from sojourn.distributions.inverter import Inverter
from sojourn.distributions.transformed import FAR_LEVEL, GivenMoments, Lazy, value_of
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.inversion import Transform

LONGEST_TABLE = 16_384
"""A count's FFT then takes about as long as an inversion."""

# A count's far quantile should be the right whole number.
_COUNT_AIMS = (1e-10, 1e-9)
# A first table is sized for an exponential tail, with a margin, but no longer than 4,096. It grows fourfold.
_TABLE_MARGIN, _SPARE_TERMS, _LONGEST_FIRST_TABLE, _TABLE_GROWTH = 1.05, 12, 4096, 4
# A table that has fallen to this needs no inversion beyond it to meet an absolute target.
_ENDED_TAIL = NEGLIGIBLE_TAIL / 10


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
    (tails, pmf), (tail_errors, errors) = circle.estimate(np.array([values, 1 - circle.gaps * values]))
    pmf[pmf < errors] = 0.0
    return Table(pmf, np.minimum.accumulate(tails.clip(0, 1)), float(errors[-1]), float(tail_errors[-1]))


class TransformedCount(GivenMoments, CountDistribution):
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
        far = 1 - levels < FAR_LEVEL
        if levels.size and not (far.any() and self._far.tilts):
            return self._plain_quantiles(levels)
        values, errors = np.empty(levels.size), np.empty(levels.size)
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
        least = float(1 - levels.max())
        table = self._tabulate(LONGEST_TABLE, least)
        # A level within the error of a step may be met exactly there, as a median often is.
        values = table_quantiles(table.tails - table.tail_error, levels)
        errors = np.maximum(table_quantiles(table.tails + table.tail_error, levels) - values - 1, 0)
        if not least > table.tail_error:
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
        return FarTails(plain, self._tilted, moments, value_of(self.decay), scale, positive)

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
