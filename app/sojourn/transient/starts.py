"""The law of the number present in the long run of one period, or of a cycle of them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_banded

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.transient.forward import LEAST_KEPT, Present, end_of
from sojourn.transient.limits import Work, require_states
from sojourn.transient.period import Period

Rates = Callable[[Floats], Floats]

_MOST_PRESENT = 2**40
_CYCLE_TOLERANCE = 1e-11
_MOST_CYCLES, _REMEMBERED = 200, 12


def mode_of(births: Rates, deaths: Rates) -> int:
    """The likeliest number in the long run. Births never rise with the number, and deaths never fall."""
    low, high = 0, _MOST_PRESENT
    while low < high:
        middle = np.array([(low + high) // 2], np.float64)
        low, high = (
            (int(middle[0]) + 1, high) if births(middle) > deaths(middle + 1) else (low, int(middle[0]))
        )
    return low


def stationary(births: Rates, deaths: Rates) -> Present:
    """By detailed balance, outward from the mode."""
    mode, reach = mode_of(births, deaths), 64
    while True:
        require_states(reach)
        above, below = np.arange(mode, mode + reach, 1.0), np.arange(mode, max(mode - reach, 0), -1.0)
        rising = births(above)
        ups = np.cumprod(np.divide(rising, deaths(above + 1), out=np.zeros(reach), where=rising > 0))
        downs = np.cumprod(deaths(below) / births(below - 1))
        if ups[-1] < LEAST_KEPT and (below.size == mode or downs[-1] < LEAST_KEPT):
            law = np.concatenate([downs[::-1], [1.0], ups])
            law /= law.sum()
            return Present(mode - below.size, np.array([law, law * EPSILON * math.sqrt(reach)])).trimmed()
        reach *= 2


def periodic(periods: Sequence[Period], work: Work) -> Present:
    """The fixed point of a whole cycle, by Anderson's acceleration.

    A cycle that is short beside the time to settle barely moves the law. So each change is also amplified by
    the inverse of the cycle's summed generator G, as in 1 / (1 - exp(G)), which is about 1 - 1 / G.
    """

    def births(counts: Floats) -> Floats:
        return sum((period.duration * period.births(counts) for period in periods), np.zeros(counts.size))

    def deaths(counts: Floats) -> Floats:
        return sum((period.duration * period.deaths(counts) for period in periods), np.zeros(counts.size))

    law = stationary(births, deaths)
    tried: list[Present] = []
    for _ in range(_MOST_CYCLES):
        after = Present(law.first, law.rows * [[1.0], [0.0]])
        for period in periods:
            after = end_of(after, period, work)
        first, end = (
            min(one.first for one in (law, after, *tried)),
            max(one.end for one in (law, after, *tried)),
        )
        before, (reached, errors) = law.on(first, end)[0], after.on(first, end)
        counts = np.arange(first, end, dtype=np.float64)
        up, down = births(counts[:-1]), deaths(counts[1:])
        change = _amplified(reached - before, up, down)
        if np.abs(change).sum() <= _CYCLE_TOLERANCE + np.abs(errors := _amplified(errors, up, down)).sum():
            return Present(first, np.array([before + change, errors + change])).trimmed()
        tried = [*tried[-_REMEMBERED:], Present(first, np.array([before + change, change]))]
        guesses, changes = np.array([one.on(first, end) for one in tried]).transpose(1, 2, 0)
        mix = np.linalg.lstsq(np.diff(changes), change, rcond=1e-10)[0] if len(tried) > 1 else np.zeros(0)
        guess = guesses[:, -1] - np.diff(guesses) @ mix
        law = Present(first, np.array([guess / guess.sum(), change])).trimmed()
    raise LimitExceededError(
        f'The cycle has not settled after {_MOST_CYCLES} rounds of the exact method. Start "steady" instead.'
    )


def _amplified(change: Floats, up: Floats, down: Floats) -> Floats:
    """change (1 - 1 / G), solved for the flows between neighbours as a step of `pade` is."""
    if not up.size:
        return change
    lower, upper = np.cumsum(change)[:-1], np.cumsum(change[::-1])[::-1][1:]
    # Each sum is taken from its nearer end, so that a tail keeps its digits.
    crossed = np.where(np.arange(up.size) < np.abs(change).argmax(), -lower, upper)
    bands = np.array([np.append(0.0, -down[:-1]), (up + down) * (1 + 4 * EPSILON), np.append(-up[1:], 0.0)])
    amplified: Floats = change - np.diff(solve_banded((1, 1), bands, crossed), prepend=0.0, append=0.0)
    return amplified
