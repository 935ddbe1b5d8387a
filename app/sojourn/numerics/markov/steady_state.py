"""The stationary law of a sparse chain, with an error for each state's probability.

Between two visits to any one state, the mean time in each state is proportional to its stationary
probability. So make that state an exit, and solve for those times with `occupation`. They neither overflow
nor cancel if the state is a likely one, since the chain then drifts towards it from everywhere. A first,
rough solve finds such a state. The rare chain that defeats this has likely regions between which it almost
never moves. It goes to GTH if it is small or has a narrow band, and is refused if not.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.markov.chain import CUT, Chain
from sojourn.numerics.markov.occupation import UNDERFLOW, Occupation
from sojourn.numerics.markov.stationary import banded_stationary, stationary

_ROUGH_EXIT = 1e-11
"""The rough solve ends at this share of the fastest rate: late enough to settle, and with 4 digits left."""
_GOOD_ENOUGH = 1e-10
"""A hundredth of the accuracy promised for measures. Above this error, GTH is worth its cost."""
_USELESS = 1e-3
"""An error estimate above this rests on factors too poor to trust it."""
_HELD_SHARE = 1e-3
"""Of the rough solve's time. States that the chain only passes through get far less."""
_MOST_DENSE_STATES = 3_000
"""GTH then needs 72 MB and about a second."""
_MOST_BANDED_WORK, _STATE_WORK = 1e9, 5_000
"""About three seconds of GTH within a band, and Python's overhead for one state, in updated entries."""
_NEGLIGIBLE_MASS = 1e-19
"""Beyond a cut. It leaves a tail of 1e-15 its first four digits."""
_GROWTH = (1.25, 4.0)
"""The least and the most by which a cut moves out, so that the solves before the last cost little."""


class SteadyState(NamedTuple):
    chain: Chain
    law: Floats
    errors: Floats
    """The absolute error of each probability, in the chain as it was cut."""
    cut_mass: float = 0.0
    """The probability that truncation may have misplaced."""

    def mean(self, values: ArrayLike) -> float:
        """The long-run mean of a function of the state."""
        return float((self.law * np.asarray(values)).sum())

    def error(self, values: ArrayLike) -> float:
        """The absolute error of `mean`, for a function that is no larger far past the cut than near it."""
        sizes = np.abs(np.asarray(values, dtype=np.float64))
        return float((self.errors * sizes).sum() + self.cut_mass * sizes.max())

    def marginal(self, counts: ArrayLike) -> Floats:
        """The pmf of a function of the state whose values are 0, 1, 2, ..."""
        return np.asarray(np.bincount(np.asarray(counts), self.law), dtype=np.float64)


def _suits_banded_gth(chain: Chain, likely: int) -> bool:
    down, up = chain.reach
    if not down * up or chain.size * (down * up + _STATE_WORK) > _MOST_BANDED_WORK:
        return False
    _, classes = connected_components(chain.inflows(chain.moving), connection="strong")
    return bool(classes[0] == classes[likely])


def steady_state(chain: Chain) -> SteadyState:
    """For a chain with one closed class. Transitions to `CUT` do not happen."""
    if chain.outcomes.keys() - {CUT}:
        raise ValueError("A chain with an absorbing outcome has no stationary law.")
    fastest = float(chain.moving.max()) or 1.0
    rough = Occupation(chain, np.full(chain.size, _ROUGH_EXIT * fastest)).solve(np.ones(chain.size))
    likely = int(rough.argmax())

    # A cycle starts in the likely state, and each move into it is an exit.
    cycle, returning = copy.copy(chain), chain.targets == likely
    cycle.rates = np.where(returning, 0.0, chain.rates)
    del cycle.moving
    exits = np.bincount(chain.sources[returning], chain.rates[returning], chain.size).astype(np.float64)
    start = np.zeros(chain.size)
    start[likely] = chain.moving[likely]
    if not start[likely]:
        start[likely] = exits[likely] = fastest
    times, errors = Occupation(cycle, exits).times(start)

    worst = float((errors / np.maximum(times, UNDERFLOW / EPSILON)).max()) if times.any() else math.inf
    # A second likely region may lie beyond states so rare that they underflow. The rough solve still sees it.
    hidden = rough[times < UNDERFLOW / EPSILON].sum() > _HELD_SHARE * rough.sum()
    small = chain.size <= _MOST_DENSE_STATES
    if (hidden or (worst > _GOOD_ENOUGH and not small)) and _suits_banded_gth(chain, likely):
        times, errors = banded_stationary(chain), np.zeros(chain.size)
    elif worst > _GOOD_ENOUGH and small:
        # GTH keeps its first state to the end, and so needs it in the closed class.
        order = np.roll(np.arange(chain.size), -likely)
        times[order] = stationary(chain.dense()[np.ix_(order, order)])
        errors = np.zeros(chain.size)
    elif worst > _USELESS:
        raise LimitExceededError(
            "The system moves between its likely states too rarely for double precision: "
            "bring its rates closer together."
        )
    total = times.sum()
    law = times / total
    # Each probability is a ratio of sums of products of fewer rates than there are states (the Markov chain
    # tree theorem), and every rate was rounded.
    shared = errors.sum() / total + 2 * chain.size * EPSILON
    return SteadyState(chain, law, errors / total + shared * law + UNDERFLOW)


def truncated_steady_state(
    build: Callable[[int], Chain], top: int, most_states: int, mass: float = _NEGLIGIBLE_MASS, above: int = -1
) -> SteadyState:
    """For a stable chain whose first coordinate has no end. `build(top)` cuts it there; `top` is a guess.

    The cut moves out until at most `mass` is misplaced. That is judged from the top two eighths of the
    levels: the upper one's mass, and its ratio to the lower's carried on for ever. It is a bound where the
    level's law falls at least geometrically. Mass that would lie further out piles up under the cut, and is
    seen there. `mass` is a share of the probability of the levels `above` this one, however rare they are.
    """
    while True:
        solved = steady_state(chain := build(top))
        if CUT not in chain.outcomes:
            return solved
        levels = solved.marginal(chain.states[0] - chain.states[0].min())
        width = max(levels.size // 8, 1)
        upper, lower = float(levels[-width:].sum()), float(levels[-2 * width : -width].sum())
        misplaced = upper / (1 - upper / lower) if upper < lower else math.inf if upper else 0.0
        allowed = max(mass * solved.mean(chain.states[0] > above), UNDERFLOW)
        if misplaced <= allowed:
            return solved._replace(cut_mass=misplaced)
        # One eighth more than the decay asks for, since the next test is made that far under the cut.
        needed = width * math.log(misplaced / allowed, lower / upper) if upper < lower else math.inf
        growth = min(
            max((1 + needed / levels.size) * 8 / 7, _GROWTH[0]), _GROWTH[1], most_states / chain.size
        )
        if (more := int(levels.size * (growth - 1))) < 1 and chain.size * _GROWTH[0] > most_states:
            raise LimitExceededError(
                f"The queue ranges over more than {most_states:,} states, which is the limit: "
                "give a capacity, more servers or a lighter load."
            )
        top += max(more, 1)
