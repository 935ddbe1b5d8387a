"""Between a piecewise polynomial and its Legendre series on the cells of an even grid.

The function's panels are cut at the cells' edges, and the series' polynomials are tabulated once at the nodes
of the pieces. Each direction is then one matrix product. The table holds Chebyshev polynomials, because
T[m + n] = 2 T[m] T[n] - T[m - n] doubles its length in three array operations. Each Legendre polynomial is
an average of those, so the change of basis magnifies no error.
"""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Legendre

from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import NODES, POINTS, merge


@cache
def _legendre_from_chebyshev(size: int) -> Floats:
    """Each Legendre polynomial's Chebyshev coefficients, as a row."""
    matrix = np.zeros((size, size))
    for degree in range(size):
        terms = np.abs(Legendre.basis(degree).convert(kind=Chebyshev).coef)
        matrix[degree, : degree + 1] = terms / terms.sum()
    return matrix


class LegendreGrid:
    """`count` cells of width `step` from 0, cut into panels at `points`, for series of up to `size` terms."""

    def __init__(self, step: float, count: int, size: int, *points: Floats) -> None:
        grid = step * np.arange(count + 1.0)
        self.edges = merge(0.0, float(grid[-1]), grid, *points)
        left = self.edges[:-1]
        self._firsts, self._owners = left.searchsorted(grid[:-1]), grid[1:].searchsorted(left, "right")
        offsets, widths = (left - grid[self._owners]) / step, (self.edges[1:] - left) / step
        table = np.empty((size, left.size, POINTS))
        table[0], table[1] = 1.0, (2 * offsets - 1)[:, None] + 2 * widths[:, None] * NODES
        last = 1
        while last < size - 1:
            more = min(last, size - 1 - last)
            new = table[last + 1 : last + more + 1]
            np.multiply(table[1 : more + 1], 2 * table[last], out=new)
            new -= table[last - more : last][::-1]
            last += more
        self._table = table.transpose(1, 0, 2)

    def moments(self, masses: Floats) -> Floats:
        """By cell, the integrals of functions against each polynomial, from their stacked `masses` here."""
        by_panel = self._table @ masses.transpose(1, 2, 0)
        by_cell = np.add.reduceat(by_panel, self._firsts).transpose(2, 0, 1)
        return np.asarray(by_cell @ _legendre_from_chebyshev(by_cell.shape[-1]).T)

    def values(self, series: Floats) -> Floats:
        """At each panel's nodes, the sum of its cell's series, for stacked functions."""
        size = series.shape[-1]
        terms = (series @ _legendre_from_chebyshev(size)).transpose(1, 0, 2)[self._owners]
        return np.asarray((terms @ self._table[:, :size]).transpose(1, 0, 2))
