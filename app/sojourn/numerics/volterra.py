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
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn.numerics.arrays import Floats
from sojourn.numerics.cells import LegendreGrid
from sojourn.numerics.piecewise import POINTS, Piecewise, basis, convolution, gauss_rule

# Of the series on each cell.
TERMS = 10
# The work is quadratic in the cells.
MOST_CELLS = 4096
# Up to this many cells, setting a grid up costs more than solving on it, so all equations are solved at once.
_SHARED_CELLS = 128
# Each scale of a `ScaledSolution` reaches this many times as far as the last.
_SCALE_RATIO = 8.0
# A solution that is singular at 0 never settles there. This far below the anchor it is left as it is, with
# its error.
_SMALLEST_SCALE = 1e-30
# With more of its mass in the first cell, the kernel cancels a digit or more of the identity.
_NARROW_KERNEL = 0.9
# The cells that an error at a kink spreads over.
_ERROR_CELLS = 16
_IDENTITY = np.eye(TERMS)
_NORMS = 2.0 * np.arange(2 * TERMS) + 1


class Equations:
    """Equations that share a kernel, and so can share the work of a grid.

    The kernel, each forcing and each rough part is a weighted sum of the stacked `functions`, and is given
    by its weights. A rough part is a known part of the solution that holds its jumps. What the cells miss of
    it is added back.
    """

    def __init__(
        self, functions: Piecewise, kernel: ArrayLike, forcings: ArrayLike, roughs: ArrayLike
    ) -> None:
        self._functions, self._kernel = functions, np.asarray(kernel)
        self._forcings, self._roughs = np.asarray(forcings), np.asarray(roughs)
        self.kernel = functions.having(_weighted(self._kernel, functions.values))
        self._solved: dict[tuple[float, ...], Piecewise] = {}

    @classmethod
    def of_renewal_density(cls, kernel: Piecewise) -> "Equations":
        """y = kernel + kernel * y."""
        return cls(kernel.having(kernel.values[None]), [1.0], [[1.0]], [[1.0]])

    def forcing(self, which: int) -> Piecewise:
        return self.kernel.having(_weighted(self._forcings[which], self._functions.values))

    def solution(self, which: int, step: float, end: float, *points: float) -> Piecewise:
        """One of them up to `end`, from cells of width `step`, with further edges at `points`.

        The others may be solved with it, and are then kept until they are asked for.
        """
        if (which, step, end, *points) not in self._solved:
            chosen = list(range(len(self._forcings))) if end <= _SHARED_CELLS * step else [which]
            solved = self._solve(chosen, step, end, points)
            for each, values in zip(chosen, solved.values, strict=True):
                self._solved[each, step, end, *points] = solved.having(values)
        return self._solved.pop((which, step, end, *points))

    def _solve(self, chosen: list[int], step: float, end: float, points: tuple[float, ...]) -> Piecewise:
        # The last cell may reach past the end, but a whole number of cells must not gain one by rounding.
        count = math.ceil(end / step * (1 - 1e-14))
        last = min(end, step * count)
        cells = LegendreGrid(step, count, 2 * TERMS, self._functions.edges, np.array([last, *points]))
        cut = self._functions.on(cells.edges)
        moments = cells.moments(cut.masses)
        inverse, history = _recursion(self.kernel, _weighted(self._kernel, moments), step)
        series, roughs = moments[..., :TERMS] * (_NORMS[:TERMS] / step), self._roughs[chosen]
        terms = _forwards(history, _weighted(self._forcings[chosen], series) @ inverse.T)
        values = _weighted(roughs, cut.values) + cells.values(terms - _weighted(roughs, series))
        panels = int(cells.edges.searchsorted(last))
        return Piecewise(np.append(cells.edges[:panels], end), values[:, :panels])


def _forwards(history: Floats, sources: Floats) -> Floats:
    """For each equation, c[n] = sources[n] + `history` times the earlier c, one cell after another."""
    terms, longest = sources.reshape(len(sources), -1).T.copy(), history.shape[1]
    for start in range(TERMS, len(terms), TERMS):
        if start < longest:
            terms[start : start + TERMS] += history[:, -start:] @ terms[:start]
        else:
            terms[start : start + TERMS] += history @ terms[start - longest : start]
    return terms.T.reshape(sources.shape)


def _weighted(weights: Floats, stack: Floats) -> Floats:
    """Weighted sums over the first axis of a stack."""
    return (weights @ stack.reshape(len(stack), -1)).reshape(*weights.shape[:-1], *stack.shape[1:])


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
    near, far = near * _NORMS[:TERMS, None], far * _NORMS[:TERMS, None]
    return near.reshape(2 * TERMS, -1), far.reshape(2 * TERMS, -1)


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


def _recursion(kernel: Piecewise, moments: Floats, step: float) -> tuple[Floats, Floats]:
    """(I - A[0])^-1, and its products with ..., A[2], A[1] side by side, from the kernel's cell moments."""
    near, far = _couplings()
    lagged, instant = moments[: math.ceil(min(kernel.end / step, len(moments))) + 1], 0.0
    # A kernel much narrower than a cell nearly cancels the identity, so its mass there is set apart.
    if moments[0, 0] > _NARROW_KERNEL:
        lagged, instant = np.vstack([_moments_less_mass(kernel, step), lagged[1:]]), moments[0, 0]
    blocks = lagged @ near
    blocks[1:] += lagged[:-1] @ far
    blocks = blocks.reshape(-1, TERMS, TERMS)
    inverse = np.linalg.inv((1 - instant) * _IDENTITY - blocks[0])
    return inverse, inverse @ blocks[:0:-1].transpose(1, 0, 2).reshape(TERMS, -1)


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
    """One equation's solution over many orders of magnitude, each solved on its own grid when first needed.

    A scale is refined until it changes by less than what `allowed` gives for its values.
    `unit` gives a length that divides the kernel's jumps up to a point, if there is one.
    """

    def __init__(
        self,
        equations: Equations,
        which: int,
        anchor: float,
        unit: Callable[[float], float | None],
        allowed: Callable[[Floats], Floats],
    ) -> None:
        self.kernel, self.forcing = equations.kernel, equations.forcing(which)
        self._on_grid = partial(equations.solution, which)
        self.anchor, self.unit, self.allowed = anchor, unit, allowed
        self._scales: dict[int, Bounded] = {}
        self._joined: Bounded | None = None

    def covering(self, points: Floats, before: float = 0.0) -> Bounded:
        """The solution on all scales so far, which then include each point and this much before it."""
        for x in points.tolist():
            top = self._scale_of(x)
            for index in range(self._scale_of(max(x - before, 0.0)) if before else top, top + 1):
                self._scale(index)
        if self._joined is None:
            parts = [self._scales[index] for index in sorted(self._scales)]
            self._joined = Bounded(*(Piecewise.joined(list(each)) for each in zip(*parts, strict=True)))
        return self._joined

    def at(self, points: Floats, iterated: bool, rough: bool = False) -> Floats:
        """One more pass through the equation (Sloan's iteration) restores kinks that fall within a cell."""
        kernel, forcing = self.kernel, self.forcing
        if not iterated:
            return self.covering(np.nextafter(points, math.inf)).value.at_each(points)
        solution = self.covering(points, kernel.end).value
        return forcing.at_each(points) + convolution(kernel, solution, points, rough)

    def error_at(self, points: Floats, iterated: bool) -> Floats:
        kernel = self.kernel
        if not iterated:
            # The error is kept as a mean over part of a cell, which a point value may exceed by the degree.
            return TERMS * self.covering(np.nextafter(points, math.inf)).error.at_each(points)
        return np.abs(convolution(kernel, self.covering(points, kernel.end).error, points, rough=True))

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
            self._scales[index], self._joined = self._refine(index), None
        return self._scales[index]

    def _refine(self, index: int) -> Bounded:
        start, end = self._top(index - 1), self._top(index)
        kernel = self.kernel
        sharpness = float(kernel.values.max()) / min(1.0, kernel.moment())
        # A kernel that is smooth and wide on this scale has a solution that few cells follow.
        detail = max(end * sharpness, int(kernel.edges.searchsorted(end)), 2)
        fewest = max(2 * min(detail, _SCALE_RATIO), fewest_cells(kernel, end))
        steps = halving_steps(end, self.unit(end), fewest, MOST_CELLS)
        coarse = self._on_grid(next(steps), end, start)
        for step in steps:
            fine = self._on_grid(step, end, start)
            changes = _mean_changes(fine, coarse, 2 * step)
            sizes = np.abs(fine.values).max(axis=1)
            if fewest * step > end:
                # This grid cannot see the ripple, so its agreement with the last proves nothing.
                changes = np.maximum(changes, sizes)
            # An error in a few narrow cells is felt only in proportion to their width.
            felt = min(1.0, _ERROR_CELLS * step * max(sharpness, 1 / end))
            unsettled = felt * changes > self.allowed(sizes)
            coarse = fine
            first = int(fine.edges.searchsorted(start))
            if not unsettled[first:].any():
                break
        # The first cells are left to the next scale down, unless they have settled too.
        if index <= 0 and (not unsettled[:first].any() or end < self.anchor * _SMALLEST_SCALE):
            first = 0
        value = Piecewise(fine.edges[first:], fine.values[first:])
        return Bounded(value, value.having(changes[first:, None].repeat(POINTS, axis=1)))


def _mean_changes(fine: Piecewise, coarse: Piecewise, step: float) -> Floats:
    """By panel of `fine`, the largest integral of the difference within its cell, over the cell's width."""
    masses = fine.having(fine.values - coarse.on(fine.edges).values).masses
    cells = ((fine.edges[:-1] + fine.widths / 2) / step).astype(np.intp)
    starts = cells.searchsorted(cells)
    # Sums run from the far end, or the first cells' errors would drown a far tail's.
    beyond = masses.ravel()[::-1].cumsum()[::-1].reshape(masses.shape)
    running = np.abs(beyond[starts, :1] - beyond + masses).max(axis=1)
    largest = np.zeros(cells[-1] + 1)
    np.maximum.at(largest, cells, running)
    return np.asarray(largest[cells] / step)
