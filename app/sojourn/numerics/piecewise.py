"""Functions held as a polynomial on each of many panels, so that jumps, kinks and layers cost little.

A panel keeps the values at its 16 Gauss-Legendre nodes. Interpolation there is well conditioned, and the rule
integrates the product of two such polynomials exactly. So a convolution is exact once the panels are cut at
the edges of both functions. Errors are relative to the size of each panel's own values, so a far tail keeps
its digits.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from sojourn.numerics.arrays import Floats

POINTS = 16


def gauss_rule(points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def basis(x: Floats, size: int) -> Floats:
    """The first Legendre polynomials on [0, 1], along a new last axis. Each is 1 at 1."""
    return np.asarray(legendre.legvander(2 * x - 1, size - 1))


def each_polynomial(x: Floats, size: int) -> Iterator[Floats]:
    """The columns of `basis` one by one, for an `x` too long to hold them all."""
    z = 2 * x - 1
    before, current = np.zeros_like(z), np.ones_like(z)
    for degree in range(size):
        yield current
        before, current = (
            current,
            (2 * degree + 1) / (degree + 1) * z * current - degree / (degree + 1) * before,
        )


NODES, WEIGHTS = gauss_rule(POINTS)
_DEGREES = np.arange(POINTS)
TO_VALUES = basis(NODES, POINTS).T
TO_COEFFICIENTS = np.linalg.inv(TO_VALUES)
AT_LEFT = (-1.0) ** _DEGREES
_TO_POWERS = np.array(
    [np.pad(legendre.leg2poly(row), (0, POINTS - 1 - degree)) for degree, row in enumerate(np.eye(POINTS))]
).T
_TO_RUNNING_INTEGRALS = (
    TO_COEFFICIENTS @ (basis(NODES, POINTS + 1) @ legendre.legint(np.eye(POINTS), lbnd=-1, scl=0.5)).T
)
# Minus the derivative, in the weak form that takes its inflow from the panel to the right.
_BACKWARD = (2 * _DEGREES[:, None] + 1) * np.where(
    _DEGREES[:, None] > _DEGREES, 1.0, np.outer(AT_LEFT, AT_LEFT)
)


def nodes_between(left: Floats, right: Floats) -> Floats:
    """Each panel's nodes, as a row."""
    return left[:, None] + (right - left)[:, None] * NODES


def merge(start: float, end: float, *points: Floats) -> Floats:
    """Edges from `start` to `end` through every point that lies between."""
    joined = np.concatenate(points)
    edges = np.concatenate([[start, end], joined[(joined > start) & (joined < end)]])
    edges.sort()
    return np.concatenate([edges[:1], edges[1:][edges[1:] > edges[:-1]]])


def _cubic(coefficients: Floats, x: Floats) -> Floats:
    values: Floats = coefficients[3] * x
    for power in (2, 1):
        values += coefficients[power]
        values *= x
    values += coefficients[0]
    return values


class Piecewise:
    """A function given by its values at each panel's nodes. It is right-continuous, and 0 off its panels."""

    def __init__(self, edges: Floats, values: Floats) -> None:
        self.edges = edges
        self.values = values
        self.widths: Floats = edges[1:] - edges[:-1]

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], edges: Floats) -> "Piecewise":
        return cls(edges, function(nodes_between(edges[:-1], edges[1:])))

    @classmethod
    def joined(cls, parts: "list[Piecewise]") -> "Piecewise":
        """The function made of parts that each start where the last one ends."""
        edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
        return cls(edges, np.concatenate([part.values for part in parts]))

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def nodes(self) -> Floats:
        return nodes_between(self.edges[:-1], self.edges[1:])

    @cached_property
    def masses(self) -> Floats:
        """Weights at the nodes that integrate this function times any smooth one."""
        return np.asarray(self.values * WEIGHTS * self.widths[:, None])

    @cached_property
    def _coefficients(self) -> Floats:
        return np.ascontiguousarray((self.values @ TO_COEFFICIENTS).T)

    @cached_property
    def _powers(self) -> Floats:
        """Each panel's ordinary coefficients, as a column. They are far quicker to sum than its series."""
        return np.asarray(_TO_POWERS @ self._coefficients)

    def having(self, values: Floats) -> "Piecewise":
        """Another function on the same panels."""
        return Piecewise(self.edges, values)

    def __call__(self, x: Floats) -> Floats:
        return self._evaluate(x, x)

    def at(self, x: float) -> float:
        panel = bisect_right(self.edges, x) - 1
        if not 0 <= panel < self.widths.size:
            return 0.0
        local, value = float(2 * ((x - self.edges[panel]) / self.widths[panel]) - 1), 0.0
        for power in self._powers[::-1, panel].tolist():
            value = value * local + power
        return value

    def _evaluate(self, x: Floats, inside: Floats) -> Floats:
        """Values at `x` of the polynomials whose panels hold the points `inside`."""
        panels = self.edges[1:-1].searchsorted(inside, side="right")
        local = 2 * np.minimum(np.maximum((x - self.edges[panels]) / self.widths[panels], 0), 1) - 1
        # A cubic whose coefficients are cubics in the fourth power halves the array operations.
        powers, square = self._powers.take(panels, axis=1), local * local
        values = _cubic(_cubic(powers.reshape(4, 4, *panels.shape), square * square), local)
        return np.where((inside >= self.edges[0]) & (inside < self.edges[-1]), values, 0.0)

    def on(self, edges: Floats) -> "Piecewise":
        """The same function on other panels, none of which may straddle one of its own edges."""
        left, right = edges[:-1], edges[1:]
        parents = self.edges[1:-1].searchsorted(left, side="right")
        values = self.values[parents]
        cut = (left != self.edges[parents]) | (right != self.edges[parents + 1])
        if cut.any():
            values[cut] = self._evaluate(nodes_between(left[cut], right[cut]), left[cut, None])
        return Piecewise(edges, values)

    def between(self, start: float, end: float, *points: Floats) -> "Piecewise":
        """This function from `start` to `end`, with further edges at `points`."""
        return self.on(merge(start, end, self.edges, *points))

    def split(self, counts: Floats) -> "Piecewise":
        """This function with each panel cut into at least that many equal parts."""
        parts = np.maximum(np.ceil(counts), 1).astype(np.intp)
        parents = np.repeat(np.arange(parts.size), parts)
        places = np.arange(parents.size) - (np.cumsum(parts) - parts)[parents]
        points = self.edges[parents] + self.widths[parents] * places / parts[parents]
        return self.between(float(self.edges[0]), self.end, points)

    def moment(self, order: int = 0) -> float:
        """The integral of x^order times this function."""
        return float((self.masses * self.nodes**order).sum())

    def ends(self) -> tuple[Floats, Floats]:
        """Each panel's value at its left end and at its right."""
        return AT_LEFT @ self._coefficients, self._coefficients.sum(axis=0)

    def derivative(self) -> "Piecewise":
        """The slope within each panel, without the jumps between them."""
        return self.having(
            legendre.legder(self._coefficients, scl=2).T @ TO_VALUES[:-1] / self.widths[:, None]
        )

    def running_integral(self) -> "Piecewise":
        """The integral up to x."""
        before = np.append(0.0, np.cumsum(self.masses.sum(axis=1))[:-1])
        return self.having(before[:, None] + self.values @ _TO_RUNNING_INTEGRALS * self.widths[:, None])

    def remaining_integral(self, discount: float = 0.0, at_end: float = 0.0) -> "Piecewise":
        """The integral over y > x of exp(-discount (y - x)) f(y), given its value at the end.

        Each panel is a Radau step of the equation that it solves, so no discount is too steep to be stable.
        """
        sources = self._coefficients.T * self.widths[:, None]
        sides = np.stack(np.broadcast_arrays(sources, 2.0 * _DEGREES + 1), axis=-1)
        steepness = (discount * self.widths)[:, None, None] if discount else 0.0
        solved = np.linalg.solve(_BACKWARD + steepness * np.eye(POINTS), sides)
        own, carried = solved[..., 0], solved[..., 1]
        inflows = [at_end]
        for gain, kept in zip(
            (own @ AT_LEFT)[:0:-1].tolist(), (carried @ AT_LEFT)[:0:-1].tolist(), strict=True
        ):
            inflows.append(gain + kept * inflows[-1])
        return self.having((own + carried * np.array(inflows)[::-1, None]) @ TO_VALUES)

    def cell_moments(self, step: float, cells: int, size: int) -> Floats:
        """On each cell of an even grid from 0, the mean of this function times each of `basis`."""
        grid = step * np.arange(cells + 1, dtype=np.float64)
        cut = self.between(0.0, min(self.end, float(grid[-1])), grid)
        owners = np.searchsorted(grid, cut.edges[:-1], side="right") - 1
        local = nodes_between(cut.edges[:-1] - grid[owners], cut.edges[1:] - grid[owners]) / step
        sums = [
            np.bincount(owners, np.einsum("ij,ij->i", polynomial, cut.masses), cells)
            for polynomial in each_polynomial(local, size)
        ]
        return np.stack(sums, axis=1) / step


def convolution_at(first: Piecewise, second: Piecewise, x: float) -> float:
    """The integral of first(y) second(x - y)."""
    # Each half is measured from the end where its function may have panels too narrow to subtract from x.
    halves = []
    for near, far in ((first, second), (second, first)):
        start = max(float(near.edges[0]), 0.0)
        halves.append(merge(start, max(start, min(x / 2, near.end)), near.edges, x - far.edges))
    left = np.concatenate([edges[:-1] for edges in halves])
    widths = np.concatenate([edges[1:] for edges in halves]) - left
    nears = left + widths * NODES[:, None]
    fars = np.minimum(x - nears, math.nextafter(x, 0))
    is_first = np.arange(left.size) < halves[0].size - 1
    y, z = np.where(is_first, nears, fars), np.where(is_first, fars, nears)
    middle = slice(POINTS // 2, POINTS // 2 + 1)
    return float(WEIGHTS @ (first._evaluate(y, y[middle]) * second._evaluate(z, z[middle])) @ widths)
