"""The law of one customer's work as a piecewise polynomial, which is all that the solver reads of it.

Panels end at the law's atoms and kinks, double in width along its tail, and are halved until a polynomial
fits G to nearly full relative accuracy. Thousands of measured samples would make as many panels. So only some
of them keep an edge, and each other, "light" atom is replaced by the polynomial with the same moments on its
panel. The solvers integrate G against smooth functions, which hardly tell the two apart.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.laws.base import Atoms
from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import (
    AT_LEFT,
    POINTS,
    TO_COEFFICIENTS,
    TO_VALUES,
    Piecewise,
    each_polynomial,
    merge,
    nodes_between,
)

# A tail below this counts as 0, which leaves room to multiply it by any rate.
UNDERFLOW = 1e-280
# Halving stops when panels are as narrow as rounding, or when so many miss that the law's own noise must be
# the cause. What is then left over is reported as `misfit`.
_MOST_ROUNDS = 60
_MOST_PENDING = 4096
# The relative miss that a panel may have: a little above the noise of special functions in a far tail.
_FIT_TOLERANCE = 3e-12
# What the rounding of a node moves it by, relative to its size.
_NODE_ROUNDING = 1e-15
# A share of the shortest length that matters: a little more than is left after a first twelve halvings.
_NEAR_ZERO = 2.0**-11
# Atoms that are whole multiples of a unit may miss by this much, from being written in decimals.
_UNIT_TOLERANCE = 1e-13


class Survival(NamedTuple):
    function: Piecewise
    """G, with light atoms replaced."""
    residual: Piecewise | None
    """The root mean square of what that replacement leaves out, if there are light atoms."""
    misfit: float = 0.0
    """The error of the panels that halving failed to resolve, as a share of the integral of G."""


def survival_at(law: Law, x: float, order: int = 0) -> float:
    return float(law.survival(np.array([x]), order)[0])


def heavy_atoms(atoms: Atoms, most: int) -> Atoms:
    """The heaviest atoms, in ascending order."""
    if atoms.values.size <= most:
        return atoms
    kept = np.sort(np.argpartition(atoms.masses, -most)[-most:])
    return Atoms(atoms.values[kept], atoms.masses[kept])


def common_unit(law: Law, end: float, most: int) -> float | None:
    """The longest length, of at least end / most, that divides every atom and kink up to just past `end`."""
    points = np.concatenate([law.atoms().values, law.kinks()])
    points = points[(points > 0) & (points <= 1.25 * end)]
    if not points.size:
        return None
    unit = float(points.min())
    while unit * most >= end:
        ratios = points / unit
        strays = ratios[np.abs(ratios - np.rint(ratios)) > _UNIT_TOLERANCE * ratios]
        if not strays.size:
            return unit
        parts = Fraction(strays[0]).limit_denominator(most).denominator
        if parts == 1:
            break
        unit /= parts
    return None


def approximate_survival(law: Law, marks: Floats, reach: float, floor: float, most_atoms: int) -> Survival:
    """The survival function to full relative accuracy, up to `reach` or until it is below `floor`.

    Panels double in width from the least of `marks`. Each mark is an edge, as are about `most_atoms` atoms.
    """
    atoms, finest = law.atoms(), float(marks.min())
    edges = _doubling_edges(law, finest, reach, floor)
    ranks = np.arange(atoms.values.size)
    if ranks.size > most_atoms:
        # The largest atoms decide rare events, and the smallest the low quantiles.
        spread = np.geomspace(1, ranks.size, most_atoms // 2).astype(np.intp)
        ranks = np.concatenate(
            [ranks[-spread], ranks[spread[::4] - 1], ranks[:: 4 * ranks.size // most_atoms]]
        )
    breaks = atoms.values[ranks], heavy_atoms(atoms, most_atoms // 4).values, law.kinks()
    edges = merge(0.0, float(edges[-1]), edges, marks, *breaks)
    is_light = (atoms.values < edges[-1]) & ~np.isin(atoms.values, edges)
    light = Atoms(atoms.values[is_light], atoms.masses[is_light])
    survival, misfit = _resolved(law, light, edges, finest, floor)
    if not light.values.size:
        return Survival(survival, None, misfit)
    return Survival(*_with_light_atoms(survival, light), misfit)


def _doubling_edges(law: Law, finest: float, reach: float, floor: float) -> Floats:
    edges = np.array([finest])
    while edges[-1] < reach:
        more = np.minimum(edges[-1] * 2.0 ** np.arange(1, 13), reach)
        ended = np.flatnonzero(law.survival(more) <= floor)
        if ended.size:
            return np.append(edges, more[: ended[0] + 1])
        edges = np.append(edges, more)
    return edges


def _resolved(law: Law, light: Atoms, edges: Floats, finest: float, floor: float) -> tuple[Piecewise, float]:
    """G as if each light atom were at its panel's end, on panels halved until it fits; and the misfit."""
    beyond = np.append(np.cumsum(light.masses[::-1])[::-1], 0.0)
    left, right = edges[:-1], edges[1:]
    done: list[tuple[Floats, Floats, Floats]] = []
    unresolved = 0.0
    for attempt in range(_MOST_ROUNDS + 1):
        points = np.column_stack([left, nodes_between(left, right), np.nextafter(right, 0)])
        points = np.minimum(points, points[:, -1:])
        values = law.survival(points.ravel()).reshape(points.shape)
        if light.values.size:
            ahead = beyond[np.searchsorted(light.values, points, side="right")]
            values += ahead[:, :1] - ahead
        series = values[:, 1:-1] @ TO_COEFFICIENTS
        misses = np.abs([series[:, -1], series @ AT_LEFT - values[:, 0], series.sum(axis=1) - values[:, -1]])
        # A narrow panel may be rougher: it counts for little, and rounding has moved its nodes.
        allowed = _FIT_TOLERANCE + _NODE_ROUNDING * np.maximum(right, finest) / (right - left)
        fits = misses.max(axis=0) <= allowed * np.maximum(values[:, POINTS // 2], floor)
        if attempt == _MOST_ROUNDS or np.count_nonzero(~fits) > _MOST_PENDING:
            unresolved = float(misses.max(axis=0)[~fits] @ (right - left)[~fits])
            fits[:] = True
        kept = fits & (values[:, 0] > floor)
        done.append((left[kept], right[kept], values[kept, 1:-1]))
        if fits.all():
            break
        left, right = _halved(left[~fits], right[~fits], finest)
    left, right, values = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(left)
    survival = Piecewise(np.append(left[order], right.max()), values[order])
    return survival, unresolved and unresolved / survival.moment()


def _halved(left: Floats, right: Floats, finest: float) -> tuple[Floats, Floats]:
    """Both halves of each panel. One that starts at 0, where densities are singular, is halved many times."""
    at_zero = left == 0
    # So near 0 a panel counts for little, and may be rougher. It can then span a factor of 4.
    stride = 2 if (right[at_zero] < _NEAR_ZERO * finest).any() else 1
    graded = np.append(0.0, np.outer(right[at_zero], 2.0 ** np.arange(-12, 1, stride)))
    left, right = left[~at_zero], right[~at_zero]
    middle = (left + right) / 2
    return np.concatenate([graded[:-1], left, middle]), np.concatenate([graded[1:], middle, right])


def _with_light_atoms(survival: Piecewise, light: Atoms) -> tuple[Piecewise, Piecewise]:
    """G with each light atom moved back from its panel's end as a Legendre series, and the residual."""
    size = survival.widths.size
    panels = np.minimum(np.searchsorted(survival.edges, light.values, side="left") - 1, size - 1)
    local = np.minimum((light.values - survival.edges[panels]) / survival.widths[panels], 1.0)
    sums = np.array(
        [np.bincount(panels, light.masses * each, size) for each in each_polynomial(local, POINTS + 1)]
    )
    # The series of a unit step at t has the terms 1 - t, then (P[k - 1](t) - P[k + 1](t)) / 2.
    steps = (np.vstack([sums[:1], sums[:-2]]) - sums[1:]).T / 2
    # The terms that are cut off have a mean square near 1 / (2 pi POINTS), and add as independent errors.
    residual = np.sqrt(np.bincount(panels, light.masses**2, size) / (2 * math.pi * POINTS))
    return (
        survival.having(survival.values - steps @ TO_VALUES),
        survival.having(np.repeat(residual[:, None], POINTS, axis=1)),
    )
