"""Distributions that are made of others: shifted, scaled, mixed and summed."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from sojourn.distributions.base import CountDistribution, TimeDistribution
from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime, TailTime
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.convolution import convolve

# The error of a sum with a law falls with the square of this, and is then about 1e-6.
_CELLS = 2048
# The narrowest cell is this share of the mean positive time.
_FINEST_CELL = 1 / 50
# The cells end where this share of the positive times is left, which is below any level's rounding.
_LAST_CELL_TAIL = 1e-17
# Terms below this are dropped from a sum of counts: a million of them are still nothing beside 1e-15.
_DROPPED_TERM = 1e-30
# Convolving tables of this length takes about 20 ms. Longer ones go through the generating function.
_LONGEST_CONVOLVED = 20_000


class ShiftedTime(TimeDistribution):
    """X + `shift`, such as a wait and then a service of fixed length."""

    smooth = False

    def __init__(self, time: TimeDistribution, shift: float) -> None:
        self.time, self.shift = time, shift
        self.moment_error = time.moment_error

    @property
    def mean(self) -> float:
        return self.time.mean + self.shift

    @property
    def variance(self) -> float:
        variance = self.time.variance
        self.moment_error = self.time.moment_error
        return variance

    def breaks(self) -> Floats:
        return np.append(self.shift, self.time.breaks() + self.shift)

    def survival(self, values: Floats) -> Estimate:
        tails, errors = self.time.survival(np.maximum(values - self.shift, 0.0))
        return Estimate(np.where(values < self.shift, 1.0, tails), errors)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = self.time.quantiles(levels)
        return Estimate(values + self.shift, errors)


class ScaledTime(TimeDistribution):
    """X times `factor`. A `variance` that is known by another route may be given."""

    def __init__(self, time: TimeDistribution, factor: float, *, variance: float | None = None) -> None:
        self.time, self.factor, self._variance = time, factor, variance
        self.smooth, self.moment_error = time.smooth, time.moment_error

    @property
    def mean(self) -> float:
        return self.time.mean * self.factor

    @property
    def variance(self) -> float:
        variance = self.time.variance * self.factor**2 if self._variance is None else self._variance
        self.moment_error = self.time.moment_error
        return variance

    def breaks(self) -> Floats:
        return self.time.breaks() * self.factor

    def survival(self, values: Floats) -> Estimate:
        return self.time.survival(values / self.factor)

    def curve(self, times: Floats) -> Floats:
        return self.time.curve(times / self.factor)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = self.time.quantiles(levels)
        return Estimate(values * self.factor, errors * self.factor)


class MixedTime(TailTime):
    """One of several times, each with its chance: the wait over all classes, for example."""

    def __init__(self, parts: Sequence[tuple[float, TimeDistribution]]) -> None:
        super().__init__(EPSILON * len(parts))
        self.parts = [(chance, time) for chance, time in parts if chance > 0]
        self.smooth = all(time.smooth for _, time in self.parts)

    @property
    def mean(self) -> float:
        return sum(chance * time.mean for chance, time in self.parts)

    @property
    def variance(self) -> float:
        mean = self.mean
        if mean == math.inf:
            return math.inf
        variance = sum(chance * (time.variance + (time.mean - mean) ** 2) for chance, time in self.parts)
        self.moment_error = self.error + max(time.moment_error for _, time in self.parts)
        return variance

    def breaks(self) -> Floats:
        return reduce(np.union1d, (time.breaks() for _, time in self.parts))

    def survival(self, values: Floats) -> Estimate:
        tails, errors = np.sum([chance * np.array(time.survival(values)) for chance, time in self.parts], 0)
        return Estimate(tails, errors + self.error * tails)

    def curve(self, times: Floats) -> Floats:
        return np.asarray(sum(chance * time.curve(times) for chance, time in self.parts))

    def tail(self, time: float) -> float:
        return float(self.survival(np.array([time])).values[0])

    def tail_error(self, time: float, tail: float) -> float:
        return float(self.survival(np.array([time])).errors[0])


class SummedTime(LawTime):
    """X plus an independent draw of `law`. X has a finite mean, and its only atom is 1 - `positive`, at 0.

    X's density is taken as flat within each of many cells, and the rest of the convolution is exact. So the
    law keeps its own tail, which often decides a high quantile. Where X has a transform, inverting the
    product is more accurate.
    """

    def __init__(self, time: TimeDistribution, positive: float, law: Law) -> None:
        super().__init__(law)
        self.smooth = False
        self.time, self.positive, self.moment_error = time, positive, time.moment_error
        typical = end = time.mean / positive
        while time.curve(np.array([end]))[0] > _LAST_CELL_TAIL * positive:
            end *= 4
        finest = min(typical * _FINEST_CELL, law.moment(1))
        self.edges = finest * np.expm1(np.linspace(0, math.log1p(end / finest), _CELLS + 1))
        self.tails = time.curve(self.edges)

    @property
    def mean(self) -> float:
        return self.time.mean + super().mean

    @property
    def variance(self) -> float:
        return self.time.variance + super().variance

    def _delayed(self, time: float, stride: int) -> float:
        """P(X > 0 and the sum > time), with `stride` cells taken as one."""
        edges, tails = self.edges[::stride], self.tails[::stride]
        used = min(int(np.searchsorted(edges, time)) + 1, edges.size)
        edges, tails = edges[:used], tails[:used]
        integrals = self.law.survival(np.maximum(time - edges, 0.0), 1) + np.maximum(edges - time, 0.0)
        return float(tails[-1] - np.diff(tails) @ (np.diff(integrals) / np.diff(edges)).clip(0, 1))

    def tail(self, time: float) -> float:
        return (1 - self.positive) * super().tail(time) + self._delayed(time, 1)

    def tail_error(self, time: float, tail: float) -> float:
        # A method of second order errs by a third of this difference. Half leaves a margin.
        return abs(self._delayed(time, 2) - self._delayed(time, 1)) / 2 + super().tail_error(time, tail)


class _Terms(NamedTuple):
    """The part of a pmf that is not negligible."""

    first: int
    pmf: Floats

    def plus(self, other: "_Terms") -> "_Terms":
        pmf = convolve(self.pmf, other.pmf, self.pmf.size + other.pmf.size - 1)
        kept = np.flatnonzero(pmf > _DROPPED_TERM)
        return _Terms(self.first + other.first + int(kept[0]), pmf[kept[0] : kept[-1] + 1])


def sum_of_copies(count: TabulatedCount | TransformedCount, copies: int) -> CountDistribution:
    """The sum of independent copies of a count, such as the number present over all replicas.

    Short tables are convolved by repeated squaring. Otherwise the generating function is raised to the power.
    """
    if copies == 1:
        return count
    mean, variance = copies * count.mean, copies * count.variance
    if isinstance(count, TabulatedCount):
        more = count.tail.terms_until(_DROPPED_TERM, _LONGEST_CONVOLVED)
        # A normal law falls to the dropped terms within 12 standard deviations on each side.
        if count.pmf.size + more + 24 * math.sqrt(variance) < _LONGEST_CONVOLVED:
            total = one = _Terms(count.first, np.append(count.pmf, count.tail.terms(more)))
            for bit in bin(copies)[3:]:
                total = total.plus(total).plus(one) if bit == "1" else total.plus(total)
            error = copies * (count.error + count.tail.error + EPSILON)
            return TabulatedCount(total.pmf, error, first=total.first, mean=mean, variance=variance)

    def tail_function(gap: Complexes) -> Complexes:
        return np.asarray(-special.expm1(copies * special.log1p(-gap * count.tail_function(gap))) / gap)

    summed = TransformedCount(tail_function, mean, variance, noise=copies * count.error, decay=count.decay)
    summed.moment_error = count.moment_error
    return summed
