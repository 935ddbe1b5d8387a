"""The law of a sparse chain at a time, by uniformisation.

Let the chain move at the ticks of a Poisson process whose rate q is that of its fastest state, by the
matrix P = I + Q / q. Then

    p(t) = sum over k of P(k ticks by t) p(0) P^k.

Every term is positive, so small probabilities keep their digits. The cost is q t products with P, each over
only the stretch of states that holds probability.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.birth_counts import NEGLIGIBLE, Births, poisson_window
from sojourn.numerics.markov.chain import Chain

ROUNDINGS_PER_TICK = 4
"""In an entry of P, in its product, and in the sum of a row's few terms."""
_BLOCK_TICKS = 32
_BLOCK_ENTRIES = 1 << 20
"""Laws are handed on in blocks, so that Python's overhead is shared. These keep a block small."""
_FEW_STATES = 1_000
"""A product over so few costs less than cutting a stretch out of P."""
_MOST_WORK = 2e10
"""Entries of P times ticks: about half a minute."""
_CALL_WORK = 5_000
"""The overhead of one product, in entries."""


class Block(NamedTuple):
    """The laws after some ticks in a row, on a stretch of the states."""

    states: slice
    laws: Floats
    dropped: float
    """The probability left out so far."""


def tick_rate(chain: Chain) -> float:
    return float((chain.moving + chain.exits).max()) or 1.0


def after_each_tick(
    chain: Chain, start: Floats, floor: float, rate: float = 0.0, most_work: float = _MOST_WORK
) -> Iterator[Block]:
    """p(0) P^k for k = 0, 1, ..., until no state holds more than `floor`. A faster `rate` may be given."""
    rate = max(rate, tick_rate(chain))
    whole = step = chain.inflows(1 - (chain.moving + chain.exits) / rate, 1 / rate)
    down, up = chain.reach
    low, high, law, dropped, work = 0, chain.size, start, 0.0, 0.0
    while (held := np.flatnonzero(law > floor)).size:
        ticks = min(_BLOCK_TICKS, max(_BLOCK_ENTRIES // law.size, 1))
        first, end = low + int(held[0]), low + int(held[-1]) + 1
        needed = max(first - ticks * down, 0), min(end + ticks * up, chain.size)
        # With room for a second block, and only for a gain of a quarter, so that cuts are rare.
        roomy = max(first - 2 * ticks * down, 0), min(end + 2 * ticks * up, chain.size)
        wasteful = law.size > _FEW_STATES and 4 * (roomy[1] - roomy[0]) < 3 * law.size
        if needed[0] < low or needed[1] > high or wasteful:
            kept = law[first - low : end - low]
            dropped += float(law[: first - low].sum() + law[end - low :].sum())
            low, high = roomy
            law, step = np.pad(kept, (first - low, high - end)), whole[low:high, low:high]
        elif law.size < chain.size:
            # What lies under the floor may reach the stretch's ends and be lost there, so count it now.
            for outside in (law[: first - low], law[end - low :]):
                dropped += float(outside.sum())
                outside[:] = 0
        work += ticks * (step.nnz + _CALL_WORK)
        if work > most_work:
            raise LimitExceededError(
                "Too many events happen in this time to follow them all: use a smaller or slower system."
            )
        laws = np.empty((ticks, law.size))
        for row in laws:
            row[:] = law
            law = step @ law
        yield Block(slice(low, high), laws, dropped)
    yield Block(slice(low, high), np.zeros((1, law.size)), dropped + float(law.sum()))


class Transient(NamedTuple):
    law: Floats
    """At the end. What it lacks has been absorbed, or has passed a cut."""
    mean_law: Floats
    """Its average over the time."""
    error: float
    """A bound on the sum of either's absolute errors."""


def transient(
    chain: Chain, start: Floats, time: float, settled: Floats | None = None, tolerance: float = 1e-12
) -> Transient:
    """The law after a time. With the stationary law as `settled`, work stops within `tolerance` of that.

    P never moves two laws apart, so the distance at that tick bounds the distance at all later ones.
    """
    mean = tick_rate(chain) * time
    if mean == 0:
        return Transient(start, start, 0.0)
    first, chances = poisson_window(mean)
    # The time between ticks k and k + 1 that falls before the end has the mean P(more than k ticks) / q.
    beyond = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
    chances, end = np.append(0.0, chances), first + chances.size
    law, mean_law = np.zeros(chain.size), np.zeros(chain.size)
    done, error = 0, 0.0
    for block in after_each_tick(chain, start, tolerance * EPSILON):
        places = (np.arange(done, done + len(block.laws)) - first + 1).clip(0, chances.size)
        inside = places < chances.size
        law[block.states] += chances[places[inside]] @ block.laws[inside]
        mean_law[block.states] += beyond[places[inside]] @ block.laws[inside] / mean
        done, error = done + len(block.laws), block.dropped
        if done >= end:
            break
        if settled is not None:
            near = settled[block.states]
            distance = float(np.abs(block.laws[-1] - near).sum() + abs(settled.sum() - near.sum()))
            if distance <= tolerance:
                law += beyond[max(done - first, 0)] * settled
                mean_law += (max(first - done, 0) + beyond[max(done - first, 0) + 1 :].sum()) / mean * settled
                error += distance
                break
    return Transient(law, mean_law, error + ROUNDINGS_PER_TICK * EPSILON * (done + math.sqrt(mean)))


class Ticks(NamedTuple):
    """A time that is a number of ticks at this rate. `left[k]` is the chance that it takes more than k."""

    rate: float
    left: Floats
    dropped: float
    """The most that a term of `left` lacks."""

    def tail(self, time: float) -> float:
        """P(X > time)."""
        first, terms = Births(self.rate, 0.0, time).window(self.left.size - 1)
        return float(terms @ self.left[first : first + terms.size])

    @property
    def error(self) -> float:
        """The relative error of a tail from rounding."""
        return ROUNDINGS_PER_TICK * EPSILON * self.left.size

    @property
    def floor(self) -> float:
        """The absolute error of a tail from what was left out, here and of the Poisson law."""
        return self.dropped + NEGLIGIBLE * float(self.left[0])

    @property
    def mean(self) -> float:
        return float(self.left.sum()) / self.rate

    @property
    def variance(self) -> float:
        # Taken about the mean, so that a long and nearly certain time loses nothing.
        pmf = -np.diff(self.left, prepend=1.0, append=0.0)
        ticks = float(self.left.sum())
        return (ticks + float(pmf @ (np.arange(pmf.size) - ticks) ** 2)) / self.rate**2
