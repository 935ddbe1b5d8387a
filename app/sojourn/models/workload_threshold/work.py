"""The law of one customer's work as a piecewise polynomial, which is all that the solver reads of it."""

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

_MOST_ROUNDS = 60
_MOST_PENDING = 4096


class Profile(NamedTuple):
    survival: Piecewise
    """P(work > x). Between edges, light atoms are replaced by the polynomial with the same moments."""
    blur: Piecewise | None
    """The root mean square of what that replacement leaves out, if there are light atoms."""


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
        strays = ratios[np.abs(ratios - np.rint(ratios)) > 1e-13 * ratios]
        if not strays.size:
            return unit
        parts = Fraction(strays[0]).limit_denominator(most).denominator
        if parts == 1:
            break
        unit /= parts
    return None


def profile(law: Law, marks: Floats, reach: float, floor: float, most_atoms: int) -> Profile:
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
    survival = _resolved(law, light, edges, finest, floor)
    return _with_light_atoms(survival, light) if light.values.size else Profile(survival, None)


def _doubling_edges(law: Law, finest: float, reach: float, floor: float) -> Floats:
    edges = np.array([finest])
    while edges[-1] < reach:
        more = np.minimum(edges[-1] * 2.0 ** np.arange(1, 13), reach)
        ended = np.flatnonzero(law.survival(more) <= floor)
        if ended.size:
            return np.append(edges, more[: ended[0] + 1])
        edges = np.append(edges, more)
    return edges


def _resolved(law: Law, light: Atoms, edges: Floats, finest: float, floor: float) -> Piecewise:
    """The survival function as if each light atom were at its panel's end, on panels halved until it fits."""
    beyond = np.append(np.cumsum(light.masses[::-1])[::-1], 0.0)
    left, right = edges[:-1], edges[1:]
    done: list[tuple[Floats, Floats, Floats]] = []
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
        allowed = 3e-12 + 1e-15 * np.maximum(right, finest) / (right - left)
        fits = misses.max(axis=0) <= allowed * np.maximum(values[:, POINTS // 2], floor)
        if attempt == _MOST_ROUNDS or np.count_nonzero(~fits) > _MOST_PENDING:
            fits[:] = True
        kept = fits & (values[:, 0] > floor)
        done.append((left[kept], right[kept], values[kept, 1:-1]))
        if fits.all():
            break
        left, right = _halved(left[~fits], right[~fits])
    left, right, values = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(left)
    return Piecewise(np.append(left[order], right.max()), values[order])


def _halved(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Both halves of each panel. One that starts at 0, where densities are singular, is halved many times."""
    at_zero = left == 0
    graded = np.append(0.0, np.outer(right[at_zero], 2.0 ** np.arange(-12, 1)))
    left, right = left[~at_zero], right[~at_zero]
    middle = (left + right) / 2
    return np.concatenate([graded[:-1], left, middle]), np.concatenate([graded[1:], middle, right])


def _with_light_atoms(survival: Piecewise, light: Atoms) -> Profile:
    size = survival.widths.size
    panels = np.minimum(np.searchsorted(survival.edges, light.values, side="left") - 1, size - 1)
    local = np.minimum((light.values - survival.edges[panels]) / survival.widths[panels], 1.0)
    sums = np.array(
        [np.bincount(panels, light.masses * each, size) for each in each_polynomial(local, POINTS + 1)]
    )
    # The series of a unit step at t has the terms 1 - t, then (P[k - 1](t) - P[k + 1](t)) / 2.
    steps = (np.vstack([sums[:1], sums[:-2]]) - sums[1:]).T / 2
    blur = np.sqrt(np.bincount(panels, light.masses**2, size) / (2 * math.pi * POINTS))
    return Profile(
        survival.having(survival.values - steps @ TO_VALUES),
        survival.having(np.repeat(blur[:, None], POINTS, axis=1)),
    )
