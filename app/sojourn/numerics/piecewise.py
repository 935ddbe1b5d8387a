"""Functions held as a polynomial on each of many panels, so that jumps, kinks and layers cost little.

A panel keeps the values at its 16 Gauss-Legendre nodes. Interpolation there is well conditioned, and the rule
integrates the product of two such polynomials exactly. So a convolution is exact once the panels are cut at
the edges of both functions. Errors are relative to the size of each panel's own values, so a far tail keeps
its digits.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from sojourn.numerics.arrays import Floats
from sojourn.numerics.exponentials import chunks

POINTS = 16
_FEW_POINTS = 12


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
_ROUGH_RULE = gauss_rule(4)
_DEGREES = np.arange(POINTS)
TO_VALUES = basis(NODES, POINTS).T
TO_COEFFICIENTS = np.linalg.inv(TO_VALUES)
AT_LEFT = (-1.0) ** _DEGREES
_HALF_ENDS = np.array([-1.0, 0.0, 1.0])
_TO_POWERS = np.array(
    [np.pad(legendre.leg2poly(row), (0, POINTS - 1 - degree)) for degree, row in enumerate(np.eye(POINTS))]
).T
_TO_RUNNING_INTEGRALS = (
    TO_COEFFICIENTS @ (basis(NODES, POINTS + 1) @ legendre.legint(np.eye(POINTS), lbnd=-1, scl=0.5)).T
)
_TO_SLOPES = legendre.legder(np.eye(POINTS), scl=2).T @ TO_VALUES[:-1]
# Minus the derivative, in the weak form that takes its inflow from the panel to the right.
_BACKWARD = (2 * _DEGREES[:, None] + 1) * np.where(
    _DEGREES[:, None] > _DEGREES, 1.0, np.outer(AT_LEFT, AT_LEFT)
)
_BACKWARD_INVERSE = np.linalg.inv(_BACKWARD)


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


def _polynomial(powers: Floats, x: Floats) -> Floats:
    """On [-1, 1]. A cubic whose coefficients are cubics in x^4 needs half the array operations of Horner."""
    x = np.minimum(np.maximum(x, -1.0), 1.0)
    square = x * x
    return _cubic(_cubic(powers.reshape(4, 4, *powers.shape[1:]), square * square), x)


class Piecewise:
    """A function given by its values at each panel's nodes. It is right-continuous, and 0 off its panels.

    Several functions on the same panels may be stacked along a first axis of `values`. They can then be cut
    together, by `on`, `between` and `values_on`, for little more than the cost of one.
    """

    def __init__(self, edges: Floats, values: Floats) -> None:
        self.edges = edges
        self.values = values
        self.widths: Floats = edges[1:] - edges[:-1]

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], edges: Floats) -> "Piecewise":
        return cls(edges, function(nodes_between(edges[:-1], edges[1:])))

    @classmethod
    def joined(cls, parts: "list[Piecewise]") -> "Piecewise":
        """The function made of parts that lie in ascending order. It is 0 in any gap between them."""
        edges, values = [parts[0].edges], [parts[0].values]
        for part in parts[1:]:
            gaps = int(part.edges[0] > edges[-1][-1])
            edges.append(part.edges[1 - gaps :])
            values += [np.zeros((gaps, POINTS)), part.values]
        return cls(np.concatenate(edges), np.concatenate(values))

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
        """Each panel's ordinary coefficients on [-1, 1], which are far quicker to sum than its series.

        The powers run along the first axis and the panels along the last, with an empty panel at each end.
        """
        powers = np.zeros((POINTS, *self.values.shape[:-2], self.widths.size + 2))
        powers[..., 1:-1] = (self.values @ TO_COEFFICIENTS @ _TO_POWERS.T).T.swapaxes(1, -1)
        return powers

    @cached_property
    def _frames(self) -> Floats:
        """The left edge and half the width of each panel of `_powers`."""
        frames = np.ones((2, self.widths.size + 2))
        frames[0, 1:], frames[1, 1:-1] = self.edges, self.widths / 2
        return frames

    def having(self, values: Floats) -> "Piecewise":
        """Another function on the same panels."""
        return Piecewise(self.edges, values)

    def __call__(self, x: Floats) -> Floats:
        panels = self.edges.searchsorted(x, "right")
        starts, halves = self._frames.take(panels, axis=1)
        return _polynomial(self._powers.take(panels, axis=-1), (x - starts) / halves - 1)

    def at(self, x: float) -> float:
        panel = bisect_right(self.edges, x)
        if not 0 < panel <= self.widths.size:
            return 0.0
        start, half = self._frames[:, panel].tolist()
        local, value = (x - start) / half - 1, 0.0
        for power in self._powers[::-1, panel].tolist():
            value = value * local + power
        return value

    def at_each(self, points: Floats) -> Floats:
        """For a dozen points or fewer, plain floats are quicker than the array operations of a call."""
        return np.array([self.at(x) for x in points.tolist()]) if points.size <= _FEW_POINTS else self(points)

    def values_on(self, left: Floats, right: Floats) -> Floats:
        """The values at the nodes of other panels, none of which may straddle one of its own edges."""
        parents = self.edges[1:-1].searchsorted(left, "right")
        values = self.values.take(parents, axis=-2)
        [cut] = ((left != self.edges[parents]) | (right != self.edges[1:][parents])).nonzero()
        if cut.size:
            left = left[cut]
            panels = self.edges.searchsorted(left, "right")
            starts, halves = self._frames.take(panels, axis=1)
            local = (left - starts) / halves - 1 + (right[cut] - left) / halves * NODES[:, None]
            powers = self._powers.take(panels, axis=-1)[..., None, :]
            values[..., cut, :] = _polynomial(powers, local).swapaxes(-1, -2)
        return values

    def on(self, edges: Floats) -> "Piecewise":
        """The same function on the panels between other edges, as in `values_on`."""
        return Piecewise(edges, self.values_on(edges[:-1], edges[1:]))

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
        return float(np.vdot(self.masses, self.nodes**order) if order else self.masses.sum())

    def ends(self) -> tuple[Floats, Floats]:
        """Each panel's value at its left end and at its right."""
        return AT_LEFT @ self._coefficients, self._coefficients.sum(axis=0)

    def derivative(self) -> "Piecewise":
        """The slope within each panel, without the jumps between them."""
        return self.having(self._coefficients.T @ _TO_SLOPES / self.widths[:, None])

    def running_integral(self) -> "Piecewise":
        """The integral up to x."""
        before = np.append(0.0, np.cumsum(self.masses.sum(axis=1))[:-1])
        return self.having(before[:, None] + self.values @ _TO_RUNNING_INTEGRALS * self.widths[:, None])

    def remaining_integral(self, discount: float = 0.0, at_end: float = 0.0) -> "Piecewise":
        """The integral over y > x of exp(-discount (y - x)) f(y), given its value at the end.

        Each panel is a Radau step of the equation that it solves, so no discount is too steep to be stable.
        """
        sources = self._coefficients.T * self.widths[:, None]
        sides = np.empty((*sources.shape, 2))
        sides[..., 0], sides[..., 1] = sources, 2.0 * _DEGREES + 1
        if discount:
            steepness = (discount * self.widths)[:, None, None]
            solved = np.linalg.solve(_BACKWARD + steepness * np.eye(POINTS), sides)
        else:
            solved = _BACKWARD_INVERSE @ sides
        own, carried = solved[..., 0], solved[..., 1]
        inflows = [at_end]
        for gain, kept in zip(
            (own @ AT_LEFT)[:0:-1].tolist(), (carried @ AT_LEFT)[:0:-1].tolist(), strict=True
        ):
            inflows.append(gain + kept * inflows[-1])
        return self.having((own + carried * np.array(inflows)[::-1, None]) @ TO_VALUES)


def convolution(first: Piecewise, second: Piecewise, points: Floats, rough: bool = False) -> Floats:
    """At each point x, the integral of first(y) second(x - y).

    A `rough` one has 4 nodes to a panel. It usually keeps six digits, and is for error estimates and guesses.
    """
    rule, found = _ROUGH_RULE if rough else (NODES, WEIGHTS), np.empty(points.size)
    for part in chunks(points.size, first.edges.size + second.edges.size):
        owners, middles, halves = _common_panels(first.edges, second.edges, points[part])
        means = np.empty(halves.size)
        for some in chunks(halves.size, 4 * rule[0].size):
            means[some] = _mean_products(first, second, middles[:, some], halves[some], *rule)
        found[part] = np.bincount(owners, 2 * halves * means, found[part].size)
    return found


def _mean_products(
    first: Piecewise, second: Piecewise, middles: Floats, halves: Floats, nodes: Floats, weights: Floats
) -> Floats:
    """Over the pieces of `_common_panels`. Both functions are summed in one pass, the second backwards."""
    firsts, seconds = first.edges.searchsorted(middles[0]), second.edges.searchsorted(middles[1])
    starts, scales = np.concatenate([first._frames.take(firsts, 1), second._frames.take(seconds, 1)], axis=1)
    powers = np.concatenate([first._powers.take(firsts, 1), second._powers.take(seconds, 1)], axis=1)
    spans = np.concatenate([halves, -halves]) / scales
    local = (middles.ravel() - starts) / scales - 1 + spans * (2 * nodes - 1)[:, None]
    values = _polynomial(powers[:, None], local)
    return weights @ (values[:, : halves.size] * values[:, halves.size :])


def convolution_at(first: Piecewise, second: Piecewise, x: float) -> float:
    return float(convolution(first, second, np.array([x]))[0])


def _common_panels(first: Floats, second: Floats, points: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Cuts each range from 0 to x wherever y meets an edge of `first`, or z = x - y one of `second`.

    For each piece within both, gives the index of its point, the y and z of its middle, and half its width.
    """
    x = points[:, None]
    # Panels near y = 0 or z = 0 may be too narrow to subtract from x. So an edge is kept as its y in the
    # lower half of the range, and as minus its z in the upper half.
    middle, first_back, second_back = x / 2, first - x, x - second
    edges = np.concatenate(
        [
            np.where(first <= middle, first, np.minimum(first_back, 0.0)),
            np.where(second < middle, -second, np.maximum(second_back, 0.0)),
            middle * _HALF_ENDS,
        ],
        axis=1,
    )
    edges.sort()
    halves = (edges[:, 1:] - edges[:, :-1]) / 2
    centres = edges[:, :-1] + halves
    upper = x * (centres < 0)
    y, z = upper + centres, x - upper - centres
    used = (halves > 0) & (y <= first[-1]) & (z <= second[-1])
    return used.nonzero()[0], np.array([y[used], z[used]]), halves[used]
