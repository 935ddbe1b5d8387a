"""The time until a tagged customer's chain ends, with or without an exponential service after it.

Uniformisation suits a large chain, and costs more the more events happen within the time. The matrix
exponential of a small chain costs much the same however stiff that is. Both add positive terms only, and the
cheaper is used.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.signal import lfilter

from sojourn.distributions.phase_type import PhaseTypeTime, UniformizedTime
from sojourn.distributions.tail import TailTime
from sojourn.errors import LimitExceededError
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.chains.tagged import SERVED, Tagged
from sojourn.models.multi_server.solution import RESIDUAL_MARGIN
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.absorption import UNFOLLOWED
from sojourn.numerics.markov.phase_type import PH
from sojourn.numerics.markov.uniformization import Ticks, after_each_tick, tick_rate

_LIFETIMES = -math.log(UNFOLLOWED)
"""After this many of its means, an exponential time has a negligible tail."""
_TICK_COST = 5_000
"""Costs are counted in entries of a sparse product. This is Python's overhead for one."""
_DENSE_COST = 2.0
"""For each cube of the states: some 30 dense products, whose terms are each 15 times cheaper."""


class Passage(ABC):
    """Times are in mean services within, and in the system's unit outside. `mean` is the chain's own."""

    def __init__(self, unit: float, error: float) -> None:
        self.unit, self.error = unit, error

    @abstractmethod
    def time(self, mean: float) -> TailTime:
        """Its `mean` is known from Little's law, and tests the chain."""

    @abstractmethod
    def with_service(self, mean: float) -> TailTime:
        """That time, and a service for all but those who gave up."""

    @abstractmethod
    def served_after(self, time: float) -> float:
        """The share who are served, but later than this."""

    def _checked(self, found: float, mean: float) -> float:
        return self.error + RESIDUAL_MARGIN * abs(found / mean - 1)


class DensePassage(Passage):
    """`ph` may also end by giving up. Its rates of exit to service are `served`."""

    def __init__(self, ph: PH, served: Floats, at_once: float, unit: float, error: float) -> None:
        super().__init__(unit, error)
        self.ph, self.served, self.at_once = ph.in_units_of(1 / unit), served / unit, at_once

    def time(self, mean: float) -> TailTime:
        return PhaseTypeTime(self.ph, self._checked(self.ph.moment(1), mean), mean)

    def with_service(self, mean: float) -> TailTime:
        ph = self.ph
        moves = np.pad(ph.moves, (0, 1))
        moves[:-1, -1] = self.served
        exits = np.append(np.maximum(ph.exits - self.served, 0.0), 1 / self.unit)
        whole = PH(np.append(ph.initial, self.at_once), moves, exits)
        return PhaseTypeTime(whole, self._checked(whole.moment(1), mean), mean)

    def served_after(self, time: float) -> float:
        return self.ph.tail_by(time, self.served)


class UniformizedPassage(Passage):
    def __init__(self, tagged: Tagged, at_once: float, unit: float, error: float) -> None:
        super().__init__(unit, error)
        chain, start, dropped = tagged
        self.at_once, self.rate = at_once, max(tick_rate(chain), 1.0)
        ends = np.column_stack([np.ones(chain.size), chain.outcomes[SERVED] / self.rate])
        floor, parts, lost = UNFOLLOWED * float(start.sum()) / chain.size, [], 0.0
        for block in after_each_tick(chain, start, floor, self.rate, limits.TAGGED_WORK):
            parts.append(block.laws @ ends[block.states])
            lost = block.dropped
        left, self.starts = np.concatenate(parts).T
        self.ticks = Ticks(self.rate / unit, left, dropped + lost)
        self.served = self.ticks._replace(left=np.cumsum(self.starts[::-1])[::-1])

    def time(self, mean: float) -> TailTime:
        return UniformizedTime(self.ticks, self._checked(self.ticks.mean, mean), mean)

    def with_service(self, mean: float) -> TailTime:
        if (more := math.ceil(_LIFETIMES * self.rate)) > limits.SERVICE_TICKS:
            raise LimitExceededError(
                f"Under scaling, a sojourn is computed for up to {limits.SERVICE_TICKS:,} events "
                "in a service."
            )
        entering = np.concatenate([[self.at_once], self.starts, np.zeros(more)])
        left = lfilter([1.0], [1.0, 1 / self.rate - 1], entering)
        left[: self.starts.size] += self.ticks.left
        ticks = Ticks(self.ticks.rate, left, self.ticks.dropped + UNFOLLOWED)
        return UniformizedTime(ticks, self._checked(ticks.mean, mean), mean)

    def served_after(self, time: float) -> float:
        return self.served.tail(time)


def passage(tagged: Tagged, typical: float, at_once: float, unit: float, error: float) -> Passage:
    """`typical` is the mean of the slowest stage that is known to lie on the way, in mean services."""
    chain = tagged.chain
    ticks = _LIFETIMES * tick_rate(chain) * typical
    ticking = ticks * (chain.rates.size + chain.size + _TICK_COST)
    if chain.size <= limits.DENSE_TAGGED_STATES and _DENSE_COST * chain.size**3 < ticking:
        ph = PH(tagged.start, chain.dense(), chain.exits)
        return DensePassage(ph, chain.outcomes[SERVED], at_once, unit, error)
    if ticks * _TICK_COST > limits.TAGGED_WORK:
        raise LimitExceededError(
            f"Under contention or scaling, times are computed for up to {limits.TAGGED_WORK // _TICK_COST:,} "
            f"events in the longest stay, or {limits.DENSE_TAGGED_STATES:,} states of one customer; "
            f"here they are {ticks:,.0f} and {chain.size:,}."
        )
    return UniformizedPassage(tagged, at_once, unit, error)
