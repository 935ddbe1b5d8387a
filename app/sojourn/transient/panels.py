"""Functions of time with vector values, as polynomials through Chebyshev points on adaptive panels.

The points include a panel's ends, so a monotone function cannot hide a step between them. The last Chebyshev
coefficients estimate the error.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sojourn.numerics.arrays import Floats

POINTS = 33
NODES: Floats = (1 - np.cos(np.pi * np.arange(POINTS) / (POINTS - 1))) / 2
_BARYCENTRIC = (-1.0) ** np.arange(POINTS) * np.r_[0.5, np.ones(POINTS - 2), 0.5]
# Where coefficients fall slowly, those left out far exceed the last one, but seldom the sum of so many.
_LAST = 4
_LAST_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, POINTS - 1))[-_LAST:]
_OF_HALF = np.linalg.inv(chebyshev.chebvander(2 * NODES[::2] - 1, POINTS // 2))
_LAST_OF_HALF, _FROM_HALF = _OF_HALF[-_LAST:], chebyshev.chebvander(2 * NODES - 1, POINTS // 2) @ _OF_HALF

_roots, _weights = legendre.leggauss(POINTS)
_GAUSS_NODES: Floats = (_roots + 1) / 2
_GAUSS_WEIGHTS: Floats = _weights / 2
"""On [0, 1]. They are exact for the product of two panels' polynomials."""

# It changes no gap but one of 0, whose node then gets all the weight.
_OFF_NODE = 1e-200
_ONES = np.ones(POINTS)
# An error that stays in both parts is noise. It is accepted, and reported, up to this many tolerances.
_NOISE = 1e3
# A panel this narrow, relative to where it lies, has no distinct points left.
_NARROWEST = 1e-11


def basis(places: Floats) -> Floats:
    """The weight of each node at each place in [0, 1], on a new last axis."""
    gaps = places[..., None] - NODES
    gaps += _OFF_NODE
    terms: Floats = np.divide(_BARYCENTRIC, gaps, out=gaps)
    terms /= (terms @ _ONES)[..., None]
    return terms


# The mean from 0 to x of a polynomial is one of the same degree. This gives its values at the nodes.
_RUNNING_MEAN = _GAUSS_WEIGHTS @ basis(np.outer(NODES, _GAUSS_NODES))
WEIGHTS: Floats = _RUNNING_MEAN[-1]


class Rows(NamedTuple):
    """A row for each time. Where the columns are states, they start at the state `first`."""

    first: int
    values: Floats


class Panel(NamedTuple):
    low: float
    high: float
    first: int
    values: Floats
    error: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def times(self) -> Floats:
        return self.low + self.width * NODES

    def basis(self, times: Floats) -> Floats:
        return basis((times - self.low) / self.width)

    def at(self, time: float) -> float:
        """The first column, at one time."""
        gaps = (time - self.low) / self.width - NODES
        terms = _BARYCENTRIC / (gaps + _OFF_NODE)
        return float(terms @ self.values[:, 0]) / float(terms @ _ONES)

    def integrals(self, times: Floats) -> Floats:
        """The weight of each node in the integral from `low` to each time, or to `high` if that is less."""
        places = ((times - self.low) / self.width).clip(0, 1)
        weights: Floats = (self.width * places)[:, None] * (basis(places) @ _RUNNING_MEAN)
        return weights


def along_diagonals(first: Panel, second: Panel, low: float, high: float) -> Floats:
    """The integral of H(u, w - u) over u, for each node w of the panel from `low` to `high`.

    H is 0 outside the two panels. `second` holds its values, with a column for each node of `first`.
    """
    width = high - low
    start = (low - first.low - second.low) / width
    integrals: Floats = (
        _diagonal_weights(first.width / width, second.width / width, start) @ second.values.ravel()
    )
    return width * integrals


# They depend only on the panels' proportions, and most intervals of a timeline have the same.
@lru_cache(maxsize=32)
def _diagonal_weights(first_width: float, second_width: float, start: float) -> Floats:
    times = start + NODES
    lows = np.maximum(times - second_width, 0.0)
    spans = np.minimum(times, first_width) - lows
    met = np.flatnonzero(spans > 0)
    places = lows[met, None] + spans[met, None] * _GAUSS_NODES
    firsts = basis(places / first_width)
    firsts *= (spans[met, None] * _GAUSS_WEIGHTS)[..., None]
    weights = np.zeros((POINTS, POINTS, POINTS))
    weights[met] = basis((times[met, None] - places) / second_width).swapaxes(1, 2) @ firsts
    return weights.reshape(POINTS, -1)


def fit(function: Callable[[Floats], Rows], low: float, high: float, tolerance: float) -> Iterator[Panel]:
    """Panels from `low` to `high`, in order, on each of which a row's errors add up to about `tolerance`."""

    def panel(low: float, high: float) -> Panel:
        first, values = function(low + (high - low) * NODES)
        error = float(np.abs(_LAST_COEFFICIENTS @ values).sum())
        if not np.isfinite(error):
            raise FloatingPointError
        return Panel(low, high, first, values, error)

    pending = [panel(low, high)] if high > low else []
    while pending:
        whole = pending.pop()
        if whole.error <= tolerance or whole.width <= _NARROWEST * whole.high:
            yield whole
            continue
        # A wait's tail changes fastest near 0.
        middle = (whole.low + whole.high) / 2 if whole.low else whole.high / 4
        parts = [panel(whole.low, middle), panel(middle, whole.high)]
        if all(whole.error / 4 < part.error <= _NOISE * tolerance for part in parts):
            yield from parts
        else:
            pending += reversed(parts)


def from_half_the_nodes(function: Callable[[Floats], Rows], times: Floats, tolerance: float) -> Rows:
    """A costly function at a panel's nodes. Every other one is interpolated, if that is accurate enough."""
    first, even = function(times[::2])
    if np.abs(_LAST_OF_HALF @ even).sum() <= tolerance:
        return Rows(first, _FROM_HALF @ even)
    values = np.empty((POINTS, even.shape[1]))
    values[::2], values[1::2] = even, function(times[1::2]).values
    return Rows(first, values)
