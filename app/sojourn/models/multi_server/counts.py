"""The number present: a table of the terms that matter, then a tail that falls geometrically."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from functools import cached_property

import numpy as np

from sojourn.distributions.base import NEGLIGIBLE_TAIL, CountDistribution, Head, cut, table_quantiles
from sojourn.numerics.arrays import Estimate, Floats


class Tail(ABC):
    """The terms past a table, counted from 0."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The sums of k p(k) and of k^2 p(k)."""

    @abstractmethod
    def mass_from(self, count: int) -> float:
        """The sum of the terms from this one on."""

    @abstractmethod
    def terms(self, size: int) -> Floats: ...


class GeometricTail(Tail):
    """Each term is exp(-decay) times the one before."""

    def __init__(self, mass: float, decay: float) -> None:
        self.mass = mass
        self.decay = min(decay, 700.0)

    def moments(self) -> tuple[float, float]:
        mean = 1 / math.expm1(self.decay)
        return self.mass * mean, self.mass * mean * (1 + 2 * mean)

    def mass_from(self, count: int) -> float:
        return self.mass * math.exp(-self.decay * count)

    def terms(self, size: int) -> Floats:
        return np.asarray(-self.mass * math.expm1(-self.decay) * np.exp(-self.decay * np.arange(size)))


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
    """The terms start ratio^k end. `sums` is the sum of all powers of `ratio`."""

    def __init__(self, start: Floats, ratio: Floats, sums: Floats, end: Floats) -> None:
        self.start, self.sums, self.end = start, sums, end
        self.beyond = sums @ end
        self._powers = [ratio]

    def moments(self) -> tuple[float, float]:
        later = self.start @ self._power(0) @ self.sums
        linear = float(later @ self.beyond)
        return linear, linear + 2 * float(later @ self._power(0) @ self.sums @ self.beyond)

    def mass_from(self, count: int) -> float:
        shares = self.start
        for bit in range(count.bit_length()):
            if not shares.any() or not self._power(bit).any():
                return 0.0
            if count >> bit & 1:
                shares = shares @ self._power(bit)
        return float(shares @ self.beyond)

    def terms(self, size: int) -> Floats:
        return power_terms(self.start, self._power(0), self.end, size)

    def _power(self, bit: int) -> Floats:
        while len(self._powers) <= bit:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        return self._powers[bit]


def _beyond_each(terms: Floats, rest: float) -> Floats:
    return np.cumsum(np.append(rest, terms[:0:-1]))[::-1]


class TailedCount(CountDistribution):
    """`pmf` starts at the count `first`; what lies below it is negligible. `error` is relative."""

    def __init__(self, first: int, pmf: Floats, error: float, tail: Tail = NO_TAIL) -> None:
        self.first = first
        self.pmf = pmf
        self.error = self.moment_error = error
        self.tail = tail
        self.end = first + pmf.size

    @cached_property
    def tails(self) -> Floats:
        """P(N > k) along the table."""
        return np.minimum(_beyond_each(self.pmf, self.tail.mass_from(0)), 1.0)

    @cached_property
    def mean(self) -> float:
        table = float(self.pmf @ np.arange(self.first, self.end))
        return table + self.end * self.tail.mass_from(0) + self.tail.moments()[0]

    @property
    def variance(self) -> float:
        linear, square = self.tail.moments()
        gap = self.end - self.mean
        table = float(self.pmf @ (np.arange(self.first, self.end) - self.mean) ** 2)
        return table + gap * gap * self.tail.mass_from(0) + 2 * gap * linear + square

    def head(self, max_points: int) -> Head:
        more = min(max_points - self.end, self._terms_until(NEGLIGIBLE_TAIL * (1 - 1e-9), max_points))
        skipped = min(self.first, max_points)
        pmf, tails = [np.zeros(skipped), self.pmf], [np.ones(skipped), self.tails]
        if more > 0:
            pmf.append(self.tail.terms(more))
            tails.append(_beyond_each(pmf[-1], self.tail.mass_from(more)))
        terms = np.concatenate(pmf)
        return cut(terms, np.concatenate(tails), max_points, self.error * float(terms.max()))

    def survival(self, values: Floats) -> Estimate:
        tails = np.array([self._above(int(value)) for value in values])
        return Estimate(tails, self.error * tails)

    def quantiles(self, levels: Floats) -> Estimate:
        values = self.first + table_quantiles(self.tails, levels)
        for index in np.flatnonzero(values >= self.end):
            level = levels[index]
            values[index] += self._terms_until(1 - level + 1e-13 * min(level, 1 - level), 2**62) - 1
        return Estimate(values, np.floor(self.error * values))

    def _above(self, count: int) -> float:
        if count >= self.end:
            return self.tail.mass_from(count - self.end + 1)
        return float(self.tails[count - self.first]) if count >= self.first else 1.0

    def _terms_until(self, mass: float, most: int) -> int:
        """The fewest terms of the tail that leave at most `mass` beyond them."""
        bound = 1
        while bound < most and self.tail.mass_from(bound) > mass:
            bound *= 2
        return bisect_left(range(bound), True, key=lambda count: self.tail.mass_from(count) <= mass)
