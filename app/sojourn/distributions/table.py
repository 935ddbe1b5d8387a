"""Counts that are known term by term: a table, and then perhaps a geometric or matrix-geometric tail.

Every tail probability is a sum of positive terms, so it keeps its relative accuracy however small it is.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from functools import cached_property

import numpy as np

from sojourn.distributions.base import (
    LEVEL_ROUNDING,
    NEGLIGIBLE_TAIL,
    CountDistribution,
    Head,
    cut,
    table_quantiles,
)
from sojourn.numerics.arrays import TINY, Complexes, Estimate, Floats
from sojourn.numerics.exponentials import in_chunks
from sojourn.numerics.transforms.taylor import polynomial

# exp(700) is near the largest double, and a faster decay leaves nothing either.
_FASTEST_DECAY = 700.0
_LARGEST_COUNT = 2**62
# Below this level the distribution function has more digits than the tail, which is near 1.
_LOW_LEVEL = 0.25
# The head is sized by `mass_from` and cut by running sums, which may differ from it by this share.
_SUM_ROUNDING = 1e-9


class Tail(ABC):
    """The terms p(0), p(1), ... past a table."""

    error = 0.0
    """Their relative error, beyond that of the table."""

    decay: float
    """The terms fall like exp(-decay k)."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The sums of k p(k) and of k^2 p(k)."""

    @abstractmethod
    def mass_from(self, count: int) -> float:
        """The sum of the terms from this one on."""

    @abstractmethod
    def terms(self, size: int) -> Floats: ...

    @abstractmethod
    def tail_function(self, gap: Complexes) -> Complexes:
        """The sum of `mass_from(k + 1)` z^k, at z = 1 - gap."""

    def terms_until(self, mass: float, most: int = _LARGEST_COUNT) -> int:
        """The fewest terms that leave at most `mass` beyond them; or `most` or more, if there are more."""
        bound = 1
        while bound < most and self.mass_from(bound) > mass:
            bound *= 2
        return bisect_left(range(bound), True, key=lambda count: self.mass_from(count) <= mass)


class GeometricTail(Tail):
    """Terms that add up to `mass`, each exp(-decay) times the one before."""

    def __init__(self, mass: float, decay: float, error: float = 0.0) -> None:
        self.mass, self.decay, self.error = mass, min(decay, _FASTEST_DECAY), error

    def moments(self) -> tuple[float, float]:
        mean = 1 / math.expm1(self.decay)
        return self.mass * mean, self.mass * mean * (1 + 2 * mean)

    def mass_from(self, count: int) -> float:
        return self.mass * math.exp(-self.decay * count)

    def terms(self, size: int) -> Floats:
        return np.asarray(-self.mass * math.expm1(-self.decay) * np.exp(-self.decay * np.arange(size)))

    def tail_function(self, gap: Complexes) -> Complexes:
        return self.mass / (math.expm1(self.decay) + gap) if self.mass else np.zeros_like(gap)


NO_TAIL = GeometricTail(0.0, 1.0)


def power_terms(start: Floats, ratio: Floats, end: Floats, size: int) -> Floats:
    """start ratio^k end for k below `size`, as the product of two short tables."""
    rows, columns = start[None, :], end[:, None]
    while columns.shape[1] ** 2 < size:
        columns, ratio = np.hstack([columns, ratio @ columns]), ratio @ ratio
    while rows.shape[0] * columns.shape[1] < size:
        rows, ratio = np.vstack([rows, rows @ ratio]), ratio @ ratio
    return (rows @ columns).ravel()[:size]


class MatrixTail(Tail):
    """The terms start ratio^k end, as in a QBD with the rate matrix `ratio`. `sums` is (I - ratio)^-1."""

    def __init__(self, start: Floats, ratio: Floats, sums: Floats, end: Floats) -> None:
        self.start, self.sums, self.end = start, sums, end
        self.beyond = sums @ end
        self._powers = [ratio]

    @cached_property
    def decay(self) -> float:  # type: ignore[override]
        return -math.log(max(float(np.abs(np.linalg.eigvals(self._power(0))).max()), TINY))

    def moments(self) -> tuple[float, float]:
        later = self.start @ self._power(0) @ self.sums
        linear = float(later @ self.beyond)
        return linear, linear + 2 * float(later @ self._power(0) @ self.sums @ self.beyond)

    def mass_from(self, count: int) -> float:
        shares = self.start
        for bit in range(count.bit_length()):
            if bit == len(self._powers) and not self._powers[-1].any():
                return 0.0
            power = self._power(bit)
            if count >> bit & 1:
                shares = shares @ power
        return float(shares @ self.beyond)

    def terms(self, size: int) -> Floats:
        return power_terms(self.start, self._power(0), self.end, size)

    def tail_function(self, gap: Complexes) -> Complexes:
        # (I - z R)^-1 = (I + gap M)^-1 (I - R)^-1, where M = R (I - R)^-1. That subtracts nothing near z = 1.
        odds, identity = self._power(0) @ self.sums, np.eye(self.start.size)

        def chunk(gaps: Complexes) -> Complexes:
            solved = np.linalg.solve(identity + gaps[:, None, None] * odds, self.beyond[None, :, None])
            return np.asarray(solved[:, :, 0] @ (self.start @ odds))

        return in_chunks(chunk, gap, identity.size)

    def _power(self, bit: int) -> Floats:
        """ratio^(2^bit)."""
        while len(self._powers) <= bit:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        return self._powers[bit]


def _beyond_each(terms: Floats, rest: float) -> Floats:
    return np.cumsum(np.append(rest, terms[:0:-1]))[::-1]


class TabulatedCount(CountDistribution):
    """`pmf` starts at the count `first`, and `tail` follows it. `error` is the relative error of each term.

    What lies below `first` is negligible. A `mean` or `variance` that is known by another route may be given.
    """

    def __init__(
        self,
        pmf: Floats,
        error: float,
        *,
        first: int = 0,
        tail: Tail = NO_TAIL,
        mean: float | None = None,
        variance: float | None = None,
    ) -> None:
        self.pmf, self.first, self.end, self.tail = pmf, first, first + pmf.size, tail
        self.error = self.moment_error = error
        self._mean, self._variance = mean, variance
        self._rest = tail.mass_from(0)

    @cached_property
    def tails(self) -> Floats:
        """P(N > k) along the table."""
        return np.minimum(_beyond_each(self.pmf, self._rest), 1.0)

    @cached_property
    def mean(self) -> float:
        if self._mean is not None:
            return self._mean
        table = float(self.pmf @ np.arange(self.first, self.end))
        return table + self.end * self._rest + self.tail.moments()[0]

    @property
    def variance(self) -> float:
        if self._variance is not None:
            return self._variance
        linear, square = self.tail.moments()
        gap = self.end - self.mean
        table = float(self.pmf @ (np.arange(self.first, self.end) - self.mean) ** 2)
        return table + gap * gap * self._rest + 2 * gap * linear + square

    def decay(self) -> float:
        """`tail_function` holds for |z| < exp(decay)."""
        return self.tail.decay if self._rest else math.inf

    def tail_function(self, gap: Complexes) -> Complexes:
        """The sum of P(N > k) z^k, at z = 1 - gap."""
        tails = np.append(np.ones(self.first), self.tails)
        return polynomial(tails, 1 - gap) + (1 - gap) ** self.end * self.tail.tail_function(gap)

    def head(self, max_points: int) -> Head:
        needed = self.tail.terms_until(NEGLIGIBLE_TAIL * (1 - _SUM_ROUNDING), max_points)
        more, skipped = min(max_points - self.end, needed), min(self.first, max_points)
        pmf, tails = [np.zeros(skipped), self.pmf], [np.ones(skipped), self.tails]
        if more > 0:
            pmf.append(self.tail.terms(more))
            tails.append(_beyond_each(pmf[-1], self.tail.mass_from(more)))
        terms = np.concatenate(pmf)
        error = self.error * float(terms.max()) + self.tail.error * float(self.pmf[-1:].sum())
        return cut(terms, np.concatenate(tails), max_points, error)

    def survival(self, values: Floats) -> Estimate:
        tails = np.array([self._above(int(min(value, _LARGEST_COUNT))) for value in values.tolist()])
        # Past the table, an error in the rate of decay grows with the exponent.
        exponents = np.log(np.maximum(self._rest / np.maximum(tails, TINY), 1.0))
        errors = self.error * tails * (1 + exponents) + self.tail.error * np.minimum(tails, self._rest)
        return Estimate(tails, errors)

    def quantiles(self, levels: Floats) -> Estimate:
        places, errors = table_quantiles(self.tails, levels), np.zeros(levels.size)
        if (low := levels < _LOW_LEVEL).any():
            places[low] = np.searchsorted(self.pmf.cumsum(), levels[low] * (1 - LEVEL_ROUNDING))
        for index in np.flatnonzero(places >= self.pmf.size):
            level = float(levels[index])
            steps = self.tail.terms_until(1 - level + LEVEL_ROUNDING * min(level, 1 - level))
            places[index] += steps - 1
            exponent = math.log(max(self._rest, TINY) / max(self.tail.mass_from(steps), TINY))
            if exponent > 0:
                # The tail's relative error there, over its mean decay in a step.
                errors[index] = (self.error * (1 + exponent) + self.tail.error) * steps // exponent
        return Estimate(self.first + places, errors)

    def _above(self, count: int) -> float:
        if count >= self.end:
            return self.tail.mass_from(count - self.end + 1)
        return float(self.tails[count - self.first]) if count >= self.first else 1.0
