"""What a solver's distributions offer."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Estimate, Floats

NEGLIGIBLE_TAIL = 1e-12
"""A reply's pmf ends where less than this remains."""
SMALLEST_TAIL, SMALL_TAIL_TARGET = 1e-15, 1e-3
"""Tails should keep three digits down to 1e-15, which is about as far as a level can reach."""
LEVEL_ROUNDING = 1e-13
"""A level that is missed by this share counts as met, so that rounding cannot lose an exact step."""


class Distribution(ABC):
    """Computes only what is asked of it."""

    moment_error = 0.0
    """The relative error of the mean and variance, where it exceeds that of the measures."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """May be infinite."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """May be infinite."""

    @abstractmethod
    def survival(self, values: Floats) -> Estimate:
        """P(X > x) at each x >= 0, in any order."""

    @abstractmethod
    def quantiles(self, levels: Floats) -> Estimate:
        """The least x with P(X <= x) >= p, for each 0 < p < 1, in any order."""


def variance_error(error: float, variance: float, mean: float) -> float:
    """An absolute error made relative. A spread below 1e-4 of the mean counts as that much."""
    return error / max(variance, 1e-8 * mean**2) if error else 0.0


class TimeDistribution(Distribution):
    smooth = True
    """Selects the accuracy targets: those for smooth laws, or those for atoms and kinks."""

    def breaks(self) -> Floats:
        """The times, ascending, at which the tail may jump or turn flat. 0 need not be listed."""
        return np.empty(0)

    def curve(self, times: Floats) -> Floats:
        """P(X > t) for a plot, where a cheaper and coarser method will do."""
        return self.survival(times).values


class Head(NamedTuple):
    """The start of a pmf."""

    pmf: Floats
    tail_mass: float
    error: float
    """The largest absolute error of a term."""


class CountDistribution(Distribution):
    @abstractmethod
    def head(self, max_points: int) -> Head:
        """The pmf until less than `NEGLIGIBLE_TAIL` remains, or its first `max_points` terms."""

    def splits(self, size: int) -> dict[str, dict[str, Floats]]:
        """Further reply fields that divide the first `size` terms, such as `pmf_by_speed`."""
        return {}


def cut(pmf: Floats, tails: Floats, max_points: int, error: float) -> Head:
    """The head of a table, where `tails[k]` is P(X > k)."""
    ended = np.flatnonzero(tails[:max_points] < NEGLIGIBLE_TAIL)
    size = int(ended[0]) + 1 if ended.size else min(max_points, pmf.size)
    return Head(pmf[:size], float(tails[size - 1]), error)


def table_quantiles(tails: Floats, levels: Floats) -> Floats:
    """Quantiles from descending tails; the table's size where it is too short."""
    slack = LEVEL_ROUNDING * np.minimum(levels, 1 - levels)
    return (-tails).searchsorted(levels - 1 - slack).astype(np.float64)
