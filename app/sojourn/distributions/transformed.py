"""Distributions that are known by their transforms."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sojourn.distributions.base import (
    NEGLIGIBLE_TAIL,
    CountDistribution,
    Distribution,
    Head,
    TimeDistribution,
    cut,
    table_quantiles,
)
from sojourn.distributions.inverter import Inverter
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.inversion import Transform

Lazy = float | Callable[[], float]

LONGEST_TABLE = 16_384


class _GivenMoments(Distribution):
    """A variance that costs something may be given as a function."""

    def __init__(self, mean: float, variance: Lazy) -> None:
        self._mean, self._variance = mean, variance

    @property
    def mean(self) -> float:
        return self._mean

    @cached_property
    def variance(self) -> float:
        return self._variance() if callable(self._variance) else self._variance


class TransformedTime(_GivenMoments, TimeDistribution):
    """A time, from the Laplace transform of P(X > t), which is (1 - E[exp(-sX)]) / s.

    `zero` is P(X = 0). Atoms above 0 belong in `known`. `scale` stands in for a mean that is infinite or
    misleading. `most_terms` bounds the transform's evaluations for one window of times. See `Inverter`.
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
    ) -> None:
        super().__init__(mean, variance)
        self.zero = zero
        self.smooth = smooth
        if scale is None:
            scale = mean / max(1 - zero, EPSILON) if 0 < mean < math.inf else 1.0
        # Aim well inside the promised accuracy.
        targets = (1e-9, 1e-7) if smooth else (2e-6, 2e-5)
        least_terms = 0 if smooth else min(512, most_terms // 4)
        self._inverter = Inverter(
            survival_transform, scale, *targets, noise, known, spacings, least_terms, most_terms
        )

    def breaks(self) -> Floats:
        return np.unique(np.concatenate([[], *(law.atoms().values for _, law in self._inverter.known)]))

    def survival(self, values: Floats) -> Estimate:
        tails, errors = np.full(values.size, 1 - self.zero), np.full(values.size, EPSILON)
        positive = values > 0
        if positive.any() and self.zero < 1:
            tails[positive], errors[positive] = self._inverter.tails(values[positive])
        return Estimate(np.minimum(tails, 1 - self.zero), errors)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.zeros(levels.size), np.zeros(levels.size)
        # A level that the atom at 0 misses only by rounding in the input is met there.
        positive = levels > self.zero * (1 + 4 * EPSILON + 2e-12 * (1 - self.zero))
        if positive.any():
            values[positive], errors[positive] = self._inverter.quantiles(1 - levels[positive], 1 - self.zero)
        return Estimate(values, errors)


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
    ) -> None:
        super().__init__(mean, variance)
        self.tail_function = tail_function
        self._make_table = table or (lambda size: table_from(tail_function, size))
        self._least_size = least_size
        self.error = noise
        self._table: Table | None = None

    def _tabulate(self, most: int, tail: float) -> Table:
        """A table that reaches `most` terms, or a tail below `tail`."""
        if self._table is None:
            guess = self.mean + 1.05 * math.log(1 / tail) * math.sqrt(max(self.variance, 0)) + 12
            self._table = self._make_table(max(self._least_size, int(min(most, guess, 4096))))
        while self._table.pmf.size < most and self._table.tails[-1] >= tail:
            self._table = self._make_table(min(most, 4 * self._table.pmf.size))
        return self._table

    @cached_property
    def _inverter(self) -> Inverter:
        # A count's tails are a comb of impulses, and a filtered series is the smooth curve through them.
        def transform(s: Complexes) -> Complexes:
            return self.tail_function(-special.expm1(-s))

        scale = max(self.mean, LONGEST_TABLE) if math.isfinite(self.mean) else LONGEST_TABLE
        return Inverter(transform, scale, 1e-10, 1e-9, self.error, most_terms=1 << 19, finest=2.0)

    def head(self, max_points: int) -> Head:
        table = self._tabulate(max_points, NEGLIGIBLE_TAIL)
        return cut(table.pmf, table.tails, max_points, max(table.pmf_error, table.tail_error))

    def survival(self, values: Floats) -> Estimate:
        counts = np.floor(values)
        needed = int(counts[counts < LONGEST_TABLE].max(initial=0)) + 1
        table = self._tabulate(needed, NEGLIGIBLE_TAIL / 10)
        far = counts >= table.tails.size
        tails = table.tails[np.where(far, -1, counts).astype(np.intp)]
        errors = np.full(values.size, table.tail_error)
        if table.tails[-1] < NEGLIGIBLE_TAIL / 10:
            errors[far] += tails[far]
            tails[far] = 0.0
        elif far.any():
            tails[far], errors[far] = self._inverter.tails(counts[far])
        return Estimate(tails, errors)

    def quantiles(self, levels: Floats) -> Estimate:
        table = self._tabulate(LONGEST_TABLE, float(1 - levels.max()))
        # A level within the error of a step may be met exactly there, as a median often is.
        values = table_quantiles(table.tails - table.tail_error, levels)
        errors = np.maximum(table_quantiles(table.tails + table.tail_error, levels) - values - 1, 0)
        far = values >= table.tails.size
        if far.any():
            crossings, doubts = self._inverter.quantiles(1 - levels[far], 1.0)
            values[far] = np.maximum(np.ceil(crossings), table.tails.size)
            errors[far] = np.nan_to_num(np.ceil(crossings + doubts) - np.ceil(crossings - doubts))
        return Estimate(values, errors)
