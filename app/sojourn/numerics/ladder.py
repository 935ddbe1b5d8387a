"""Where a random walk with negative drift first falls below a level, without finding any roots."""

from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.convolution import renewal

_MOST_ROUNDS = 2000
"""The change shrinks by a steady factor, as a rule in tens of rounds. What is left goes into `error`."""
_STALLED = 1e-13
"""A change this small that has stopped shrinking is rounding."""
_LEAST_GAIN = 0.05
"""The share by which a change is taken to shrink in a round, where rounding hides the true one."""


class Ladder(NamedTuple):
    """Descending ladder heights: each new low lies j + 1 under the last, with chance `drops[j]`."""

    drops: Floats
    error: float

    def visits(self, pmf: Floats, beyond: float) -> Floats:
        """The chance that each level is a start or a new low, for a start drawn from `pmf`.

        `beyond` is the mass past the end of `pmf`, far enough out to have forgotten where it began.
        """
        mean_drop = self.drops @ np.arange(1, self.drops.size + 1)
        return renewal(pmf[::-1], self.drops)[::-1] + float(beyond / mean_drop)


def descending_ladder(rises: Floats, beyond: float, fall: int) -> Ladder:
    """For steps A - `fall`, where A has the pmf `rises` (over 2 `fall` terms) and mass `beyond` after it.

    The two Wiener-Hopf factors are found from each other in turn, in positive terms throughout.
    """
    down = rises[:fall][::-1]
    ladder = Ladder(down / down.sum(), 0.0)
    last_change = np.inf
    for _ in range(_MOST_ROUNDS if fall > 1 else 0):
        ascents = ladder.visits(rises[fall:], beyond)[:fall]
        drops = renewal(down[::-1], ascents[1:] / (1 - ascents[0]))[::-1]
        drops /= drops.sum()
        change = float(np.abs(drops - ladder.drops).sum())
        # The changes to come form a geometric series. Only rounding excuses one that hardly shrinks.
        gain = max(1 - change / last_change, _LEAST_GAIN if change < _STALLED else EPSILON)
        ladder = Ladder(drops, min(change / gain, 1.0))
        if change <= 2 * EPSILON or last_change <= change < _STALLED:
            break
        last_change = change
    return ladder
