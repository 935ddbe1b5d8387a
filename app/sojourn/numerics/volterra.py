"""Renewal equations, y(x) = forcing(x) + the integral from 0 to x of kernel(x - z) y(z).

The method is the discontinuous Galerkin one. On each cell of an even grid, y is a Legendre series with the
coefficients c[n], and the residual is orthogonal to those polynomials. A convolution ties cells by their
distance alone, so

    c[n] = forcing[n] + the sum over l >= 0 of A[l] c[n - l],

a block Toeplitz system that is solved forwards. A[l] is linear in the kernel's moments on the cells l - 1 and
l. Nothing else of the kernel enters, so the cells must follow the solution but not the kernel, which may be
singular or far narrower.

The kernel must be of 0 or more, with a mass of at most 1. Convolving with it and projecting on the cells then
both shrink the mean square, so errors are not magnified beyond the number of renewals. The error is estimated
by halving the cells. Where the finest grid has not settled, that estimate stays large.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import POINTS, TO_VALUES, Piecewise, basis, convolution_at, gauss_rule, merge

# Of the series on each cell.
TERMS = 10
# The work is quadratic in the cells.
MOST_CELLS = 4096
# Each scale of a `ScaledSolution` reaches this many times as far as the last.
_SCALE_RATIO = 8.0
# A solution that is singular at 0 never settles there. This far below the anchor it is left as it is, with
# its error.
_SMALLEST_SCALE = 1e-30
# With more of its mass in the first cell, the kernel cancels a digit or more of the identity.
_NARROW_KERNEL = 0.9
# The cells that an error at a kink spreads over.
_ERROR_CELLS = 16
_NORMS = 2.0 * np.arange(2 * TERMS) + 1


class Equation(NamedTuple):
    kernel: Piecewise
    forcing: Piecewise
    rough: Piecewise
    """A known part of the solution that holds its jumps. What the cells miss of it is added back."""


class Bounded(NamedTuple):
    """A computed function, and its absolute error as an integral over it would feel that."""

    value: Piecewise
    error: Piecewise


@cache
def _couplings() -> tuple[Floats, Floats]:
    """How each moment of the kernel on cell l ties a cell's terms to those l, and l + 1, cells back."""
    lags, lag_weights = gauss_rule(2 * TERMS)
    nodes, weights = gauss_rule(TERMS)
    shifts = lags[:, None]
    sources = (1 - shifts) * nodes
    overlaps = np.einsum(
        "zx,zxa,zxb->zab", (1 - shifts) * weights, basis(sources + shifts, TERMS), basis(sources, TERMS)
    )
    series = (basis(lags, 2 * TERMS) * lag_weights[:, None] * _NORMS).T
    near = np.tensordot(series, overlaps, 1)
    far = np.tensordot(series, overlaps[::-1].transpose(0, 2, 1), 1)
    # Mass and constants must pass from cell to cell exactly, or rounding would build up over many cells.
    far[:, 0], far[:, :, 0] = -near[:, 0], -near[:, :, 0]
    far[0, 0, 0] += 1
    return near * _NORMS[:TERMS, None], far * _NORMS[:TERMS, None]


def _moments_less_mass(kernel: Piecewise, step: float) -> Floats:
    """The kernel's integrals over the first cell against each polynomial less its value at 0."""
    cut = kernel.between(0.0, min(step, kernel.end))
    rise, masses = 2 * cut.nodes.ravel() / step, cut.masses.ravel()
    before = current = np.zeros_like(rise)
    found = np.empty(2 * TERMS)
    for degree in range(2 * TERMS):
        found[degree] = current @ masses
        following = (2 * degree + 1) * (rise * (current + (-1) ** degree) - current) - degree * before
        before, current = current, following / (degree + 1)
    return found


def solve_on_grid(equation: Equation, step: float, end: float) -> Piecewise:
    """The solution up to `end`, from cells of width `step`. The last cell may reach past it."""
    # An end that is a whole number of cells must not gain one by rounding.
    cells = math.ceil(end / step * (1 - 1e-14))
    band = min(cells, math.ceil(equation.kernel.end / step) + 1)
    moments = equation.kernel.cell_moments(step, band, 2 * TERMS) * step
    near, far = _couplings()
    # A kernel much narrower than a cell nearly cancels the identity, so its mass there is set apart.
    lagged, instant = moments.copy(), 0.0
    if moments[0, 0] > _NARROW_KERNEL:
        lagged[0], instant = _moments_less_mass(equation.kernel, step), moments[0, 0]
    blocks = np.tensordot(lagged, near, 1)
    blocks[1:] += np.tensordot(lagged[:-1], far, 1)
    inverse = np.linalg.inv((1 - instant) * np.eye(TERMS) - blocks[0])
    history = (inverse @ blocks[:0:-1]).transpose(1, 0, 2).reshape(TERMS, -1)

    def projection(function: Piecewise) -> Floats:
        if function is equation.kernel:
            return np.pad(moments[:, :TERMS] / step, ((0, cells - band), (0, 0))) * _NORMS[:TERMS]
        return function.cell_moments(step, cells, TERMS) * _NORMS[:TERMS]

    terms = (projection(equation.forcing) @ inverse.T).ravel()
    for start in range(TERMS, terms.size, TERMS):
        depth = min(start, history.shape[1])
        terms[start : start + TERMS] += history[:, history.shape[1] - depth :] @ terms[start - depth : start]
    rest = terms.reshape(cells, TERMS) - projection(equation.rough)
    grid = step * np.arange(cells + 1, dtype=np.float64)
    grid[-1] = max(grid[-1], end)
    rough = equation.rough.between(0.0, end, grid)
    smooth = Piecewise(grid, rest @ TO_VALUES[:TERMS]).on(rough.edges)
    return rough.having(rough.values + smooth.values)


def fewest_cells(kernel: Piecewise, end: float) -> float:
    """The cells that [0, end] needs to show a ripple that coarser grids would all agree in missing.

    A kernel with sharp peaks leaves one, whose peaks widen as the square root of the number of renewals.
    """
    kernel = kernel.between(0.0, min(end, kernel.end))
    rise = float(np.maximum(np.diff(kernel.values.ravel()), 0).sum())
    mass, moment = kernel.moment(), kernel.moment(1)
    renewals = end * mass / moment if moment > 0 else 1.0
    return end * rise / (4 * math.sqrt(max(renewals, 1.0)))


def halving_steps(end: float, unit: float | None, fewest: float, most: int) -> Iterator[float]:
    """Ever finer cell widths for [0, end]. Each is `unit` times a power of 2, and so comes to divide it."""
    if unit is None or unit * most < end:
        unit = end
    step = unit * 2.0 ** math.floor(math.log2(end / unit / min(fewest, most / 8)))
    while step * most >= end:
        yield step
        step /= 2


class ScaledSolution:
    """An equation's solution over many orders of magnitude, each solved on its own grid when first needed.

    A scale is refined until it changes by less than what `allowed` gives for its values.
    `unit` gives a length that divides the kernel's jumps up to a point, if there is one.
    """

    def __init__(
        self,
        equation: Equation,
        anchor: float,
        unit: Callable[[float], float | None],
        allowed: Callable[[Floats], Floats],
    ) -> None:
        self.equation = equation
        self.anchor, self.unit, self.allowed = anchor, unit, allowed
        self._scales: dict[int, Bounded] = {}
        self._joined: dict[tuple[int, int], Bounded] = {}

    def covering(self, start: float, end: float) -> Bounded:
        """The solution on a range that includes this one."""
        low, high = self._scale_of(start), self._scale_of(end)
        if (low, high) not in self._joined:
            parts = [self._scale(index) for index in range(low, high + 1)]
            self._joined[low, high] = Bounded(
                *(Piecewise.joined(list(each)) for each in zip(*parts, strict=True))
            )
        return self._joined[low, high]

    def at(self, x: float, iterated: bool) -> float:
        """One more pass through the equation (Sloan's iteration) restores kinks that fall within a cell."""
        kernel, forcing, _ = self.equation
        if not iterated:
            return self.covering(x, math.nextafter(x, math.inf)).value.at(x)
        return forcing.at(x) + convolution_at(kernel, self.covering(max(0.0, x - kernel.end), x).value, x)

    def error_at(self, x: float, iterated: bool) -> float:
        kernel = self.equation.kernel
        if not iterated:
            # The error is kept as a mean over part of a cell, which a point value may exceed by the degree.
            return TERMS * self.covering(x, math.nextafter(x, math.inf)).error.at(x)
        return abs(convolution_at(kernel, self.covering(max(0.0, x - kernel.end), x).error, x))

    def _top(self, index: int) -> float:
        return float(self.anchor * _SCALE_RATIO**index)

    def _scale_of(self, x: float) -> int:
        if x > self.anchor:
            index = math.floor((math.log(x) - math.log(self.anchor)) / math.log(_SCALE_RATIO))
            return index if x < self._top(index) else index + 1
        index = 0
        while x < self._scale(index).value.edges[0]:
            index -= 1
        return index

    def _scale(self, index: int) -> Bounded:
        if index not in self._scales:
            self._scales[index] = self._refine(index)
        return self._scales[index]

    def _refine(self, index: int) -> Bounded:
        start, end = self._top(index - 1), self._top(index)
        kernel = self.equation.kernel
        fewest = max(2 * _SCALE_RATIO, fewest_cells(kernel, end))
        steps = halving_steps(end, self.unit(end), fewest, MOST_CELLS)
        coarse = solve_on_grid(self.equation, next(steps), end)
        sharpness = float(kernel.values.max()) / min(1.0, kernel.moment())
        for step in steps:
            fine = solve_on_grid(self.equation, step, end).between(0.0, end, np.array([start]))
            changes = _mean_changes(fine, coarse, 2 * step)
            sizes = np.abs(fine.values).max(axis=1)
            if fewest * step > end:
                # This grid cannot see the ripple, so its agreement with the last proves nothing.
                changes = np.maximum(changes, sizes)
            # An error in a few narrow cells is felt only in proportion to their width.
            felt = min(1.0, _ERROR_CELLS * step * max(sharpness, 1 / end))
            unsettled = felt * changes > self.allowed(sizes)
            coarse = fine
            if not unsettled[fine.edges[:-1] >= start].any():
                break
        # The first cells are left to the next scale down, unless they have settled too.
        if index <= 0 and (
            not unsettled[fine.edges[:-1] < start].any() or end < self.anchor * _SMALLEST_SCALE
        ):
            start = 0.0
        edges = merge(start, end, fine.edges)
        return Bounded(fine.on(edges), fine.having(np.repeat(changes[:, None], POINTS, axis=1)).on(edges))


def _mean_changes(fine: Piecewise, coarse: Piecewise, step: float) -> Floats:
    """By panel of `fine`, the largest integral of the difference within its cell, over the cell's width."""
    masses = fine.masses - coarse.on(fine.edges).masses
    cells = (fine.nodes[:, POINTS // 2] / step).astype(np.intp)
    # Sums start afresh in each cell, or the first cells' errors would drown a far tail's.
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    largest = [np.abs(np.cumsum(part)).max() for part in np.split(masses, starts[1:])]
    return np.asarray(np.repeat(largest, np.diff(starts, append=cells.size)) / step)
