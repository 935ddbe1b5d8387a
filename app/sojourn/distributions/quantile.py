"""The search for a quantile of a time: the least t at which P(X > t) has fallen to a target.

The tail is bracketed, any jumps inside the bracket are bisected, and Brent's method finds the root of
log(tail / target). That function is a straight line for an exponential tail, so few steps are needed.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from sojourn.distributions.base import LEVEL_ROUNDING
from sojourn.numerics.arrays import EPSILON, TINY, Floats

FARTHEST = 1e270
"""A quantile beyond this is infinite. The margin lets a tail function scale its argument."""
ROOT_TOLERANCE = 1e-14
"""The relative accuracy of a root of a tail that is known to rounding."""

# Brent's method interpolates in t, which suits a tail of any shape over no more than this ratio.
_WIDEST_BRACKET = 8.0
# Steps outward grow by this power, so that 15 of them cross the range of a double.
_STEP_GROWTH = 1.5
# Bisection would need 50 steps. Brent's method never needs more than their square, and raises past this.
_MOST_STEPS = 2500
# A change in the tail gives its slope only when it is this many times the tail's error.
_CLEAR_OF_ERROR = 2.0

_NO_BREAKS = np.empty(0)


class Crossing(NamedTuple):
    time: float
    is_root: bool
    """False at 0, at infinity and at a break, where the tail need not equal the target."""


class QuantileSearch:
    """Remembers each value of the tail, so that one level's search narrows the next."""

    def __init__(
        self,
        tail: Callable[[float], float],
        typical: float,
        breaks: Floats = _NO_BREAKS,
        tolerance: float = ROOT_TOLERANCE,
    ) -> None:
        """The search starts at `typical`. `breaks` is as in `TimeDistribution`. `tolerance` is relative."""
        self._function, self._breaks, self.tolerance = tail, breaks, tolerance
        self._typical = min(max(typical, TINY), FARTHEST)
        self._times: list[float] = []
        self._tails: dict[float, float] = {}

    def tail(self, time: float) -> float:
        if time not in self._tails:
            self._tails[time] = self._function(time)
            insort(self._times, time)
        return self._tails[time]

    def forget(self) -> None:
        """For when the tail function has changed."""
        self._times.clear()
        self._tails.clear()

    def crossing(self, target: float) -> Crossing:
        # The target is 1 less a level, so it also carries half a unit in the last place of 1.
        met = target + LEVEL_ROUNDING * min(target, 1 - target) + EPSILON / 2
        if self.tail(0.0) <= met:
            return Crossing(0.0, False)
        if self._breaks.size and (jump := self._break_at(target, met)) is not None:
            return Crossing(jump, False)
        low, high = self._bracket(target)
        if low == 0 or high == math.inf:
            return Crossing(high if low else 0.0, False)
        while high > _WIDEST_BRACKET * low:
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if self.tail(middle) > target else (low, middle)

        def miss(time: float) -> float:
            return math.log(max(self.tail(time), TINY) / target)

        half = self.tolerance / 2
        return Crossing(brentq(miss, low, high, xtol=half * low, rtol=half, maxiter=_MOST_STEPS), True)

    def slope(self, time: float, target: float, error: float, least_step: float = 1e-6) -> float:
        """How fast the tail leaves `target` with log t, on its slower side.

        The relative step grows tenfold from `least_step` until the change stands clear of the tail's `error`.
        """
        for exponent in range(math.floor(math.log10(least_step)), 0):
            step = 10.0**exponent
            before, after = self._function(time * (1 - step)), self._function(time * (1 + step))
            change = min(before - target, target - after)
            if change > _CLEAR_OF_ERROR * error:
                break
        return max(change, TINY) / step

    def error(self, time: float, target: float, error: float, slope: float) -> float:
        """The absolute error of a crossing: the search's own, and the tail's `error` over its slope."""
        return time * min(2 * self.tolerance + (error + EPSILON * target) / slope, 1.0)

    def _break_at(self, target: float, met: float) -> float | None:
        """The break at which the tail jumps past `target`, or turns flat at it, if there is one."""
        low, high = self._bracket(met)
        first, last = np.searchsorted(self._breaks, [low, high], "right")
        inside = self._breaks[first:last]
        index = bisect_left(inside, True, key=lambda time: self.tail(float(time)) <= met)
        if index < inside.size and self.tail(float(inside[index]) * (1 - self.tolerance)) > target:
            return float(inside[index])
        return None

    def _bracket(self, target: float) -> tuple[float, float]:
        """Two times, with the tail above `target` at the first only. 0 or infinity means that none exists."""
        times = self._times
        index = bisect_left(times, True, key=lambda time: self._tails[time] <= target)
        low, high = times[index - 1], times[index] if index < len(times) else math.inf
        factor = 2.0
        while (low == 0 and high > TINY) or (high == math.inf and low < FARTHEST):
            if high < math.inf:
                time = max(high / factor, TINY)
            else:
                time = min(max(low * factor, self._typical), FARTHEST)
            low, high = (time, high) if self.tail(time) > target else (low, time)
            factor = min(factor**_STEP_GROWTH, 1e100)
        return low, high
