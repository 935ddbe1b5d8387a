"""A law as a table of its cumulative hazard, H(t) = -log P(X > t), for a compiled loop.

Given that X exceeds an age a, H(X) - H(a) is a standard exponential. So one table draws both a fresh time and
the rest of one under way. Between its knots the hazard is constant, and an atom is a vertical step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.laws import Law
from sojourn.numerics.arrays import TINY, Floats
from sojourn.simulation.cells import heaviest_atoms
from sojourn.simulation.compiler import inlined

_MULTIPLES = np.geomspace(1e-12, 1e12, 321)
# A cell is divided while moving its mass across it could change the mean by more than this share, or while
# the hazard across it exceeds the step. Nothing is drawn as far out as the last hazard.
_MEAN_ERROR, _STEP, _LAST_HAZARD = 2e-5, 0.25, 100.0
_PARTS, _MOST_ROUNDS = 4, 6
_GUIDES_A_UNIT = 64


class Hazards(NamedTuple):
    times: Floats
    hazards: Floats
    guides: NDArray[np.int64]
    """For evenly spaced hazards, the last knot at or below each. They shorten the search."""


def hazards_of(law: Law) -> Hazards:
    mean, atoms = law.moment(1) or 1.0, heaviest_atoms([law])
    before = np.nextafter(atoms, 0)
    times = np.unique(np.concatenate([[0.0], mean * _MULTIPLES, law.kinks()[-2_000:], atoms, before]))
    hazards = _hazard(law, times)
    for _ in range(_MOST_ROUNDS):
        widths = np.diff(times)
        coarse = (-np.diff(np.exp(-hazards)) * widths > _MEAN_ERROR * mean) | (np.diff(hazards) > _STEP)
        coarse &= (hazards[:-1] < _LAST_HAZARD) & (widths > 1e-9 * times[1:])
        if not coarse.any():
            break
        more = (times[:-1][coarse] + np.outer(np.arange(1, _PARTS) / _PARTS, widths[coarse])).ravel()
        order = np.argsort(np.append(times, more))
        times, hazards = np.append(times, more)[order], np.append(hazards, _hazard(law, more))[order]
    return _table(times, np.maximum.accumulate(hazards))


def exponential_hazards(mean: float) -> Hazards:
    hazards = np.array([0.0, -math.log(TINY)])
    return _table(mean * hazards, hazards)


def _hazard(law: Law, times: Floats) -> Floats:
    hazards: Floats = -np.log(law.survival(times).clip(TINY, 1))
    # A tiny hazard keeps its digits, since it may be the chance of giving up.
    small = hazards < 1e-4
    hazards[small] = -np.log1p(-law.cdf(times[small]).clip(0, 1))
    return hazards


def _table(times: Floats, hazards: Floats) -> Hazards:
    times, hazards = np.concatenate([[0.0], times, times[-1:]]), np.concatenate([[0.0], hazards, [1 / TINY]])
    steps = np.arange(_LAST_HAZARD * _GUIDES_A_UNIT) / _GUIDES_A_UNIT
    guides = np.append(np.searchsorted(hazards, steps, side="right") - 1, times.size - 2)
    return Hazards(times, hazards, guides)


@inlined
def _read(xs: Floats, ys: Floats, x: float, low: int, high: int) -> float:
    """Interpolates after the last knot from `low` to `high` that is at or below x."""
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if xs[middle] <= x else (low, middle - 1)
    if not xs[low] < x < xs[low + 1]:
        return float(ys[low])
    return float(ys[low] + (ys[low + 1] - ys[low]) * ((x - xs[low]) / (xs[low + 1] - xs[low])))


@inlined
def hazard_at(law: Hazards, time: float) -> float:
    return _read(law.times, law.hazards, time, 0, law.times.size - 2)


@inlined
def time_at(law: Hazards, hazard: float) -> float:
    guide = int(min(hazard * _GUIDES_A_UNIT, law.guides.size - 2))
    return _read(law.hazards, law.times, hazard, law.guides[guide], law.guides[guide + 1])
