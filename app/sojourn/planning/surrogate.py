"""Proposes moves of several fields at once, from a separable model of a point's neighbourhood.

On a constraint's boundary no single field can improve: one must give what another takes. The model takes the
change from moving each field alone, interpolated between the point and its two neighbours, and adds these up:
in the objective as they are, and in the constrained numbers as logarithms. All the runs behind it have the
same random numbers, so those changes are accurate even where the runs are short.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.planning.goal import Bound, Goal, Places, Status, Trial
from sojourn.planning.mesh import Mesh

# The model is evaluated on a grid of about this many points, which takes under a millisecond.
_GRID = 8_000
_MOST_A_SIDE = 16
# A number counts as no less than this share of its bound, and no more than its inverse: 0 has no logarithm.
_FAR = 1e-3
# As a share of the distance to the bound: about the error of a model that is linear between its points.
_OVERSHOOT = 0.25


def proposals(
    goal: Goal,
    mesh: Mesh,
    best: Trial,
    ends: Sequence[float],
    lines: Sequence[Sequence[Trial]],
    least_gain: float,
) -> tuple[list[Places], bool]:
    """Points that should beat `best`, from the boldest to the safest, and whether they should be feasible.

    `ends` are the numbers of `best` that each bound is held against. `lines` has for each axis the solved
    points along it, in order, with `best` among them.
    """
    a_side = int(min(max((_GRID ** (1 / len(lines)) - 1) // 2, 1), _MOST_A_SIDE))
    grids, changes = [], []
    for index, line in enumerate(lines):
        known, here = [trial.places[index] for trial in line], best.places[index]
        near = {mesh.moved(index, here, part / a_side) for part in range(-a_side, a_side + 1)}
        grid = sorted(place for place in {here, *near} if known[0] <= place <= known[-1])
        table = np.array([_terms(goal, trial.numbers) for trial in line])
        table = np.nan_to_num(table - table[known.index(here)], nan=0.0)
        values = [[mesh.axes[index].value(place) for place in places] for places in (grid, known)]
        grids.append(grid)
        changes.append(np.array([np.interp(values[0], values[1], column) for column in table.T]))
    gains, *moves = (_sums([part[row] for part in changes]) for row in range(1 + len(goal.bounds)))
    excesses = [
        bound.sign * (_log(goal, bound, end) - _log(goal, bound, bound.limit))
        for bound, end in zip(goal.bounds, ends, strict=True)
    ]
    slack = np.full(gains.size, math.inf)
    for bound, excess, move in zip(goal.bounds, excesses, moves, strict=True):
        slack = np.minimum(slack, -excess - bound.sign * move)

    feasible = best.status == Status.FEASIBLE
    # A cure aims a little past the bound, as one that falls short costs another long run.
    least_slack = _OVERSHOOT * max([0.0, *excesses])
    hopeful = np.flatnonzero((slack >= least_slack) & (gains > least_gain if feasible else True))
    if not hopeful.size:
        chosen = [] if feasible else [int(slack.argmax())]
    else:
        most, least = gains[hopeful].max(), gains[hopeful].min()
        sets = (hopeful[gains[hopeful] >= floor] for floor in (most, most / 2 + least / 2, least))
        chosen = [int(among[slack[among].argmax()]) for among in sets if among.size]
    shape = [len(grid) for grid in grids]
    return [
        tuple(grid[at] for grid, at in zip(grids, np.unravel_index(flat, shape), strict=True))
        for flat in dict.fromkeys(chosen)
    ], bool(hopeful.size)


def _terms(goal: Goal, numbers: Sequence[float]) -> list[float]:
    """The objective, as a gain, and the logarithm of each constrained number."""
    gain = -sum(weight * numbers[slot] for slot, weight in goal.weights.items())
    return [gain, *(_log(goal, bound, numbers[bound.slot]) for bound in goal.bounds)]


def _log(goal: Goal, bound: Bound, number: float) -> float:
    """It rises with the number. A share that must be near 1 is taken through the rest, which is rare."""
    index = bound.slot - len(goal.study.axes)
    if index >= 0 and goal.quantities[index].ceiling == 1 and 1 / 2 < bound.limit < 1:
        return -math.log(min(max((1 - number) / (1 - bound.limit), _FAR), 1 / _FAR))
    return math.log(min(max(number / (abs(bound.limit) or 1), _FAR), 1 / _FAR))


def _sums(parts: Sequence[Floats]) -> Floats:
    """Every sum of one item from each part."""
    with np.errstate(all="ignore"):
        return functools.reduce(np.add.outer, parts).ravel()
