"""The time until a tagged customer's chain ends, with or without an exponential service after it.

Uniformisation suits a large chain, and costs more the more events happen within the time. The matrix
exponential of a small chain costs much the same however stiff that is. Both add positive terms only, and the
cheaper is used. A chain that is both large and stiff gets a Laguerre series for its transform.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.phase_type import PhaseTypeTime, UniformizedTime
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.chains.tagged import SERVED, Tagged
from sojourn.models.multi_server.solution import RESIDUAL_MARGIN
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.convolution import geometric_sums
from sojourn.numerics.markov.absorption import UNFOLLOWED
from sojourn.numerics.markov.chain import Chain
from sojourn.numerics.markov.laguerre import laguerre_series
from sojourn.numerics.markov.phase_type import PH
from sojourn.numerics.markov.uniformization import Ticks, after_each_tick, tick_rate
from sojourn.numerics.transforms.inversion import Transform
from sojourn.numerics.transforms.taylor import polynomial

_LIFETIMES = -math.log(UNFOLLOWED)
"""After this many of its means, an exponential time has a negligible tail."""
_TICK_COST = 5_000
"""Costs are counted in entries of a sparse product. This is Python's overhead for one."""
_DENSE_COST = 2.0
"""For each cube of the states: some 30 dense products, whose terms are each 15 times cheaper."""
_SOLVE_COST = 4
"""Of a solve with the factors, beside a product."""
_FACTOR_COST = 10
"""Of factorising a plane of states, for each entry and each state along its side."""
_TERMS_PER_ROOT = 25
"""Terms of a Laguerre series, for each root of the ratio of the rates."""
_UNFELT_COST = 5e8
"""About half a second."""
_OVERRUN = 1.5
"""The work is only guessed beforehand, and what has been started is worth finishing."""


class Passage(ABC):
    """Times are in mean services within, and in the system's unit outside."""

    def __init__(self, unit: float, error: float) -> None:
        self.unit, self.error = unit, error

    @abstractmethod
    def time(self, mean: float) -> TimeDistribution:
        """Its `mean` is known from Little's law, and tests the chain."""

    @abstractmethod
    def with_service(self, mean: float) -> TimeDistribution:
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

    def time(self, mean: float) -> TimeDistribution:
        return PhaseTypeTime(self.ph, self._checked(self.ph.moment(1), mean), mean)

    def with_service(self, mean: float) -> TimeDistribution:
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
        chain, start = tagged.chain, tagged.start
        self.at_once, self.rate = at_once, max(tick_rate(chain), 1.0)
        ends = np.column_stack([np.ones(chain.size), chain.outcomes[SERVED] / self.rate])
        floor, parts, lost = UNFOLLOWED * float(start.sum()) / chain.size, [], 0.0
        for block in after_each_tick(chain, start, floor, self.rate, _OVERRUN * limits.TAGGED_WORK):
            parts.append(block.laws @ ends[block.states])
            lost = block.dropped
        left, self.starts = np.concatenate(parts).T
        self.ticks = Ticks(self.rate / unit, left, tagged.dropped + lost)
        self.served = self.ticks._replace(left=np.cumsum(self.starts[::-1])[::-1])

    def time(self, mean: float) -> TimeDistribution:
        return UniformizedTime(self.ticks, self._checked(self.ticks.mean, mean), mean)

    def with_service(self, mean: float) -> TimeDistribution:
        if (more := math.ceil(_LIFETIMES * self.rate)) > limits.SERVICE_TICKS:
            raise LimitExceededError(
                f"Under scaling, a sojourn is computed for up to {limits.SERVICE_TICKS:,} events "
                "in a service."
            )
        entering = np.concatenate([[self.at_once], self.starts, np.zeros(more)])
        left = geometric_sums(entering, 1 - 1 / self.rate)
        left[: self.starts.size] += self.ticks.left
        ticks = Ticks(self.ticks.rate, left, self.ticks.dropped + UNFOLLOWED)
        return UniformizedTime(ticks, self._checked(ticks.mean, mean), mean)

    def served_after(self, time: float) -> float:
        return self.served.tail(time)


class _InvertedTime(TransformedTime):
    """Its `moment_error` is that of the chain's start and rates, and so adds to every result."""

    def survival(self, values: Floats) -> Estimate:
        tails, errors = super().survival(values)
        return Estimate(tails, errors + self.moment_error * tails)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = super().quantiles(levels)
        return Estimate(values, errors + self.moment_error * (values + self.mean) * (values > 0))


class LaguerrePassage(Passage):
    """It keeps two series: the transforms of the tail, and of the density of those who are served."""

    def __init__(self, tagged: Tagged, pace: float, at_once: float, unit: float, error: float) -> None:
        super().__init__(unit, error + tagged.dropped)
        chain, self.at_once, self.pace = tagged.chain, at_once, pace / unit
        ends = np.array([np.full(chain.size, unit), chain.outcomes[SERVED]])
        most_terms = limits.TAGGED_WORK // _solve_cost(chain)
        self.tail, self.served = laguerre_series(chain, tagged.start, ends, pace, most_terms)
        self.noise = EPSILON * (8 + math.sqrt(self.tail.size))

    def _at(self, series: Floats, s: Complexes) -> Complexes:
        return polynomial(series, (self.pace - s) / (self.pace + s))

    def _slope(self, series: Floats) -> float:
        """Minus the derivative in s at 0."""
        return 2 / self.pace * float(series @ np.arange(series.size))

    def _inverted(
        self, transform: Transform, found: float, square: float, mean: float, zero: float
    ) -> _InvertedTime:
        time = _InvertedTime(transform, mean, square - mean**2, zero=zero, noise=self.noise)
        time.moment_error = self._checked(found, mean) * square / time.variance
        return time

    def time(self, mean: float) -> TimeDistribution:
        found, square = float(self.tail.sum()), 2 * self._slope(self.tail)
        return self._inverted(lambda s: self._at(self.tail, s), found, square, mean, self.at_once)

    def with_service(self, mean: float) -> TimeDistribution:
        def transform(s: Complexes) -> Complexes:
            return self._at(self.tail, s) + (self.at_once + self._at(self.served, s)) / (s + 1 / self.unit)

        serving = (self.at_once + float(self.served.sum())) * self.unit
        square = 2 * (self._slope(self.tail) + (self._slope(self.served) + serving) * self.unit)
        return self._inverted(transform, float(self.tail.sum()) + serving, square, mean, 0.0)

    @cached_property
    def _served_later(self) -> TransformedTime:
        """Its transform is that of the density, taken from its value at 0 and divided by s."""
        beyond = np.cumsum(self.served[::-1])[::-1]

        def transform(s: Complexes) -> Complexes:
            return 2 / (self.pace + s) * self._at(beyond[1:], s)

        zero = 1 - float(beyond[0])
        return TransformedTime(transform, self._slope(self.served), math.inf, zero=zero, noise=self.noise)

    def served_after(self, time: float) -> float:
        return float(self._served_later.survival(np.array([time])).values[0])


def _solve_cost(chain: Chain) -> int:
    return _SOLVE_COST * (chain.entries + _TICK_COST)


def passage(tagged: Tagged, slowest: float, at_once: float, unit: float, error: float) -> Passage:
    """`slowest` is about the mean of the slowest stage on the way, in mean services."""
    chain, rate = tagged.chain, tick_rate(tagged.chain)
    entries = chain.entries
    lasting = entries * tagged.lasting_states / chain.size + _TICK_COST
    ticking = rate * (tagged.crowded_time * entries + _LIFETIMES * slowest * lasting)
    squaring = _DENSE_COST * chain.size**3 if chain.size <= limits.DENSE_TAGGED_STATES else math.inf
    solving = _TERMS_PER_ROOT * math.sqrt(rate * slowest) * _solve_cost(chain)
    if tagged.crowded_time and not chain.ordered:
        solving += _FACTOR_COST * entries * math.sqrt(chain.size)
    # The series has the larger error in far tails, so it is used only where the others would be felt.
    if min(ticking, squaring) > max(solving, _UNFELT_COST) and solving < limits.TAGGED_WORK:
        return LaguerrePassage(tagged, math.sqrt(rate / slowest), at_once, unit, error)
    if squaring < ticking:
        ph = PH(tagged.start, chain.dense(), chain.exits)
        return DensePassage(ph, chain.outcomes[SERVED], at_once, unit, error)
    if ticking > limits.TAGGED_WORK:
        raise LimitExceededError(
            f"Under contention or scaling, times are computed for up to {limits.TAGGED_WORK:,} operations on "
            f"one customer's chain; this one needs about {min(ticking, solving):,.0f}."
        )
    return UniformizedPassage(tagged, at_once, unit, error)
