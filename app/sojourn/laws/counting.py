"""Poisson arrivals during a time, from weighted points or from a density. Every sum has positive terms.

P(A = k) is the mean of exp(-x) x^k / k! over the load x, which is the rate times the time. A density becomes
weighted points by Gauss quadrature. In the square root of x, every Poisson term is a bump of about the same
width, so panels that are even in that root resolve them all. Each term keeps its relative accuracy, which the
level-crossing recursions of the solvers need.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.laws.base import Counts
from sojourn.numerics.arrays import Floats
from sojourn.numerics.poisson import ROUNDING_DISTANCE, UNDERFLOW_DISTANCE, mixed_poisson, reach

# exp(-750) is 0 in a double.
LOG_UNDERFLOW = 750.0
# A load this small sees no arrival, to the last digit of any term.
_NO_LOAD = 1e-305
# Times shorter than exp(-42) over the rate count as 0: their chance of an arrival is below rounding.
_LOG_UNSEEN = 42
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


def _sums_from(terms: Floats) -> Floats:
    return terms[::-1].cumsum()[::-1]


def counts_from_pmf(pmf: Floats, size: int) -> Counts:
    """The counts of a pmf that runs on until the rest is negligible beside term `size`."""
    padded = np.zeros(max(pmf.size, size) + 2)
    padded[: pmf.size] = pmf
    tail = _sums_from(padded[1:])
    excess = _sums_from(tail)
    return Counts(padded[:size], tail[:size], excess[:size], _sums_from(excess[1:])[:size])


def _add_distant(counts: Counts, mass: float, first: float, second: float) -> None:
    """Add loads x so far above the size that they always exceed it.

    `first` and `second` are their partial moments of x - size.
    """
    size = counts.pmf.size
    below = np.arange(size, 0, -1.0)
    counts.tail[:] += mass
    counts.excess[:] += first + mass * below
    counts.pair_excess[:] += second / 2 + first * below + mass * (below * below + size - below) / 2


def counts_from_points(loads: Floats, log_weights: Floats, size: int) -> Counts:
    """The counts of a mixture of Poisson laws, whose means `loads` ascend."""
    idle, near = loads.searchsorted((_NO_LOAD, reach(size, ROUNDING_DISTANCE)), side="right")
    length = reach(max(size, loads[near - 1]), ROUNDING_DISTANCE) if near > idle else 0
    pmf = mixed_poisson(loads[idle:near], log_weights[idle:near], math.ceil(length))
    counts = counts_from_pmf(pmf, size)
    if idle:
        counts.pmf[:1] += np.exp(log_weights[:idle]).sum()
    if near < loads.size:
        counts.pmf[:] += mixed_poisson(loads[near:], log_weights[near:], size)
        log_gaps = np.log(loads[near:] - size)
        _add_distant(counts, *(np.exp(log_weights[near:] + power * log_gaps).sum() for power in range(3)))
    return counts


def gauss_panels(lows: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights, a row a panel. A panel may span four standard deviations."""
    halves = widths[:, None] / 2
    return lows[:, None] + halves * (1 + _NODES), halves * _WEIGHTS


def poisson_breaks(size: int) -> Floats:
    """Loads from 1 up that cut the first `size` Poisson terms into panels. Past the last, all are 0."""
    return np.arange(1, math.sqrt(size) + UNDERFLOW_DISTANCE + 2, 2) ** 2


def edge_offsets(loads: Floats) -> Floats:
    """Offsets for more breaks, a row a load. Where a density ends, a term may rest on a steep flank."""
    # The steepest log-slope of a Poisson term that has not underflowed. The offsets span a fall of exp(-24),
    # and then double.
    slopes = (2 * UNDERFLOW_DISTANCE * np.sqrt(loads) + 200) / np.maximum(loads, 1e-300)
    return 24 * 2.0 ** np.arange(5) / slopes[:, None]


class LogScale(NamedTuple):
    """A time scale * exp(spread * Y), where Y has a smooth density."""

    scale: float
    spread: float
    log_density: Callable[[Floats], Floats]
    breaks: Floats
    """Values of Y, ascending, that cut its density into panels and span all of it that matters."""
    below: Callable[[float], float] | None = None
    """P(Y <= y), for a law with mass at times too short to see an arrival."""
    beyond: tuple[float, float, float] | None = None
    """The survival function's orders 0 to 2 at the last break, for a tail too heavy to end there."""

    def arrivals(self, rate: float, size: int) -> Counts:
        load = rate * self.scale
        low, high = self.breaks[0], self.breaks[-1]
        if self.below:
            low = max(low, (-_LOG_UNSEEN - max(math.log(load), 0)) / self.spread)
        # No panel spans more than a factor e^2 in time, nor more of a Poisson term than it can resolve.
        least = load * math.exp(self.spread * low)
        loads = np.concatenate([poisson_breaks(size), least + edge_offsets(np.array([least]))[0]])
        breaks = np.concatenate(
            [self.breaks, np.arange(low, high, 2 / self.spread), np.log(loads / load) / self.spread]
        )
        breaks = np.unique(breaks.clip(low, high))
        nodes, weights = (part.ravel() for part in gauss_panels(breaks[:-1], np.diff(breaks)))
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights) + self.log_density(nodes)
        counts = counts_from_points(load * np.exp(self.spread * nodes), log_weights, size)
        if self.below:
            counts.pmf[:1] += self.below(low)
        if self.beyond:
            mass, first, second = self.beyond
            gap = max(load * math.exp(self.spread * high) - size, 0)
            first, second = rate * first, 2 * rate * rate * second
            _add_distant(counts, mass, first + gap * mass, second + gap * (2 * first + gap * mass))
        return counts
