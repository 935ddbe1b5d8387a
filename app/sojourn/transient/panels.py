"""Functions of time with vector values, as polynomials through Chebyshev points on adaptive panels.

The points include a panel's ends, so a monotone function cannot hide a step between them. The last Chebyshev
coefficients estimate the error.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sojourn.numerics.arrays import Floats

POINTS = 25
NODES: Floats = (1 - np.cos(np.pi * np.arange(POINTS) / (POINTS - 1))) / 2
_BARYCENTRIC = (-1.0) ** np.arange(POINTS) * np.r_[0.5, np.ones(POINTS - 2), 0.5]
_LAST_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, POINTS - 1))[-2:]

_roots, _weights = legendre.leggauss(POINTS)
GAUSS_NODES: Floats = (_roots + 1) / 2
GAUSS_WEIGHTS: Floats = _weights / 2
"""On [0, 1]. They are exact for the product of two panels' polynomials."""

# An error that halving no longer shrinks is noise. It is accepted, and reported, up to this many tolerances.
_NOISE = 1e3
# A panel this narrow, relative to where it lies, has no distinct points left.
_NARROWEST = 1e-11


def basis(places: Floats) -> Floats:
    """The weight of each node at each place in [0, 1], on a new last axis."""
    gaps = places[..., None] - NODES
    gaps[gaps == 0] = 1e-200
    terms = np.divide(_BARYCENTRIC, gaps, out=gaps)
    terms /= terms.sum(axis=-1, keepdims=True)
    return terms


# The mean from 0 to x of a polynomial is one of the same degree. This gives its values at the nodes.
_RUNNING_MEAN = GAUSS_WEIGHTS @ basis(np.outer(NODES, GAUSS_NODES))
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

    def integrals(self, times: Floats) -> Floats:
        """The weight of each node in the integral from `low` to each time, or to `high` if that is less."""
        places = ((times - self.low) / self.width).clip(0, 1)
        weights: Floats = (self.width * places)[:, None] * (basis(places) @ _RUNNING_MEAN)
        return weights


def fit(function: Callable[[Floats], Rows], low: float, high: float, tolerance: float) -> Iterator[Panel]:
    """Panels from `low` to `high`, in order, on each of which a row's errors add up to about `tolerance`."""
    pending = [(low, high, np.inf)] if high > low else []
    while pending:
        low, high, before = pending.pop()
        first, values = function(low + (high - low) * NODES)
        error = float(np.abs(_LAST_COEFFICIENTS @ values).sum()) / 2
        if not np.isfinite(error):
            raise FloatingPointError
        if error <= tolerance or before / 2 < error <= _NOISE * tolerance or high - low <= _NARROWEST * high:
            yield Panel(low, high, first, values, error)
        else:
            middle = (low + high) / 2
            pending += [(middle, high, error), (low, middle, error)]
