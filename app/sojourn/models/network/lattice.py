"""Convolutions over all the ways to have up to so many users of each class."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import Floats
from sojourn.numerics.convolution import geometric_sums

FLOOR = 1e-150
"""Smaller probabilities are dropped, so that no product is a subnormal number, which is slow."""

# The seconds for a call to numpy; and for one term of a dot product, of a gather, and of a sum in logarithms.
_CALL, _PRODUCT, _GATHER, _LOGARITHM = 5e-6, 2e-10, 3e-9, 2e-8


class Kernel(NamedTuple):
    """A pmf: `terms` from the count `first`, and then `next` times 1, `ratio`, `ratio`^2 and so on."""

    first: int
    terms: Floats
    next: float
    ratio: float


class Lattice:
    """Its points are in the order of an array with one axis for each class, so the last is everyone."""

    def __init__(self, populations: Sequence[int]) -> None:
        self.populations, self.total = populations, sum(populations)
        self.shape = tuple(users + 1 for users in populations)
        self.counts = np.indices(self.shape).reshape(len(populations), -1)
        """A row for each class."""
        self.totals = self.counts.sum(axis=0)
        self.size: int = self.totals.size
        strides = self.size // np.cumprod(self.shape)
        self.before: NDArray[Any] = np.where(
            self.counts > 0, np.arange(self.size) - strides[:, None], self.size
        )
        """For each class, the point with one user less, or else one past the last point."""

    def by_total(self, weights: Floats) -> Floats:
        return np.asarray(np.bincount(self.totals, weights), np.float64)

    def kernel(self, pmf: Floats, flat: int, ratio: float) -> Kernel:
        """For a pmf in which each term after the count `flat` is `ratio` times the one before."""
        used = np.flatnonzero(pmf > FLOOR)
        first, end = int(used[0]), int(used[-1]) + 1
        if first <= flat < end - 1:
            return Kernel(first, pmf[first : flat + 1], float(pmf[flat + 1]), ratio)
        return Kernel(first, pmf[first:end], 0.0, 0.0)

    def convolve(self, weights: Floats, kernel: Kernel, shares: Floats) -> Floats:
        """With a count of that pmf, each of whose members is of a class with these chances."""
        weights = np.where(weights > FLOOR, weights, 0.0)
        if len(self.shape) == 1:
            return self._convolve_counts(weights, kernel)
        # Horner's rule, in the operator that adds one user. The last item stays 0.
        found = np.append(kernel.next * weights, 0.0)
        for points, before in self._levels if kernel.next else ():
            found[points] += kernel.ratio * (shares @ found[before])
        for term in (*kernel.terms[::-1].tolist(), *[0.0] * kernel.first):
            found[:-1] = term * weights + shares @ found[self.before]
        return found[:-1]

    def seconds(self, kernel: Kernel) -> float:
        """A guess at the work of `convolve`."""
        if len(self.shape) == 1:
            return 10 * _CALL + self.size * (_PRODUCT * kernel.terms.size + _LOGARITHM)
        passes = kernel.first + kernel.terms.size + 2
        return (passes + 2 * self.total) * _CALL + passes * self.before.size * _GATHER

    def log_convolve(self, first: Floats, second: Floats) -> Floats:
        """The plain convolution of two tables of logarithms."""
        found, table = np.full(self.shape, -np.inf), first.reshape(self.shape)
        for point, term in zip(self.counts.T.tolist(), second.tolist(), strict=True):
            part = found[tuple(slice(count, None) for count in point)]
            np.logaddexp(part, term + table[tuple(map(slice, part.shape))], out=part)
        return found.ravel()

    def log_seconds(self) -> float:
        return float(self.size * (_CALL + _LOGARITHM * self.size / 2 ** len(self.shape)))

    def _convolve_counts(self, weights: Floats, kernel: Kernel) -> Floats:
        found, room = np.zeros(self.size), self.size - kernel.first
        found[kernel.first :] = np.convolve(weights[:room], kernel.terms)[:room]
        if kernel.next:
            room -= kernel.terms.size
            found[-room:] += geometric_sums(kernel.next * weights[:room], kernel.ratio)
        return found

    @cached_property
    def _levels(self) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """The points with 1, 2, ... users in all, each with those before them."""
        levels = np.split(np.argsort(self.totals, kind="stable"), np.bincount(self.totals).cumsum()[:-1])
        return [(points, self.before[:, points]) for points in levels[1:]]
