"""The search for the quantiles of a time: the least t at which P(X > t) has fallen to each target.

Every value of the tail goes into one sorted table. In each round, each level reads its bracket from the table
and names the times that would narrow it, and all those are evaluated in one call. A level first steps outward
until it has a bracket, then bisects any breaks inside, and then interpolates t against log P(X > t). That is
a straight line for an exponential tail. With one point to a round, Brent's method does that last part.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from sojourn.distributions.base import LEVEL_ROUNDING
from sojourn.numerics.arrays import EPSILON, TINY, Floats

FARTHEST = 1e270
"""A quantile beyond this is infinite. The margin lets a tail function scale its argument."""
ROOT_TOLERANCE = 1e-14
"""The relative accuracy of a root of a tail that is known to rounding."""

# Interpolation in t suits a tail of any shape over no more than this ratio.
_WIDEST_BRACKET = 8.0
# Steps outward grow by this power, so that 20 of them cross the range of a double.
_STEP_GROWTH, _LONGEST_STEP = 1.5, 1e100
# Bisection would need 50 steps. Brent's method never needs more than their square, and raises past this.
_MOST_STEPS = 2500
# Extra points stand on both sides of a guess, each pair this much nearer than the last.
_NEARER = 1 / 16
# A change in the tail gives its slope only when it is this many times the tail's error.
_CLEAR_OF_ERROR = 2.0
_LONGEST_SLOPE_STEP = 0.5
_NO_BREAKS = np.empty(0)

Result = TypeVar("Result")
Steps = Generator[list[float], None, Result]
"""One level's search. It yields times, and is resumed when their tails are in the table."""


class Crossing(NamedTuple):
    time: float
    is_root: bool
    """False at 0, at infinity and at a break, where the tail need not equal the target."""


class QuantileSearch:
    def __init__(
        self,
        tails: Callable[[list[float]], Iterable[float]],
        typical: float,
        breaks: Floats = _NO_BREAKS,
        tolerance: float = ROOT_TOLERANCE,
        points: int = 1,
    ) -> None:
        """The search starts at `typical`. `breaks` is as in `TimeDistribution`. `tolerance` is relative.

        A level asks for about `points` times in a round. More points mean fewer rounds.
        """
        self._function, self._breaks, self._tolerance, self._points = tails, breaks, tolerance, points
        self._typical = min(max(typical, TINY), FARTHEST)
        self._times: list[float] = []
        self._tails: dict[float, float] = {}

    def tails(self, times: Sequence[float]) -> list[float]:
        """The tail at these times, from the table or else into it."""
        known = self._tails
        if new := [time for time in dict.fromkeys(times) if time not in known]:
            for time, tail in zip(new, self._function(new), strict=True):
                known[time] = tail
                insort(self._times, time)
        return [known[time] for time in times]

    def forget(self) -> None:
        """For when the tail function has changed."""
        self._times.clear()
        self._tails.clear()

    def crossings(self, targets: Iterable[float]) -> list[Crossing]:
        self.tails([0.0])
        searches = dict(enumerate(map(self._crossing, targets)))
        found = [Crossing(math.nan, False)] * len(searches)
        while searches:
            wanted: list[float] = []
            for index, search in list(searches.items()):
                try:
                    wanted += next(search)
                except StopIteration as stop:
                    found[index] = stop.value
                    del searches[index]
            self.tails(wanted)
        return found

    def errors(
        self, times: list[float], targets: list[float], errors: list[float], step: float
    ) -> tuple[list[float], list[float]]:
        """For crossings whose tails have these `errors`: the absolute error of each, and the tail's slope.

        The slope is against log t, and on the slower side. The relative `step` over which it is taken grows
        tenfold until the change in the tail stands clear of its error.
        """
        errors = [error + EPSILON * target for error, target in zip(errors, targets, strict=True)]
        slopes, unclear = [0.0] * len(times), list(range(len(times)))
        while unclear and step < _LONGEST_SLOPE_STEP:
            tails = iter(self._function([times[k] * side for k in unclear for side in (1 - step, 1 + step)]))
            for k in unclear:
                slopes[k] = max(min(next(tails) - targets[k], targets[k] - next(tails)), TINY) / step
            unclear = [k for k in unclear if slopes[k] * step <= _CLEAR_OF_ERROR * errors[k]]
            step *= 10
        shares = (2 * self._tolerance + error / slope for error, slope in zip(errors, slopes, strict=True))
        return [time * min(share, 1.0) for time, share in zip(times, shares, strict=True)], slopes

    def _crossing(self, target: float) -> Steps[Crossing]:
        # The target is 1 less a level, so it also carries half a unit in the last place of 1.
        met = target + LEVEL_ROUNDING * min(target, 1 - target) + EPSILON / 2
        if not self._tails[0.0] > met:
            return Crossing(0.0, False)
        if self._breaks.size and (jump := (yield from self._break_at(target, met))):
            return Crossing(jump, False)
        low, high = yield from self._step_outward(target)
        if low == 0 or high == math.inf:
            return Crossing(high if low else 0.0, False)
        return Crossing((yield from self._root(target, low, high)), True)

    def _bracket(self, target: float) -> tuple[float, float, int]:
        """Neighbours in the table, with the tail above `target` at the first only; and the second's index."""
        times, tails = self._times, self._tails
        index = bisect_left(times, True, 1, key=lambda time: not tails[time] > target)
        return times[index - 1], times[index] if index < len(times) else math.inf, index

    def _step_outward(self, target: float) -> Steps[tuple[float, float]]:
        """Until the bracket's ends are above 0 and finite, or as nearly so as doubles allow."""
        factor = 2.0
        while True:
            low, high, _ = self._bracket(target)
            if not ((low == 0 and high > TINY) or (high == math.inf and low < FARTHEST)):
                return low, high
            steps = [factor ** (4 * step / (self._points + 3)) for step in range(1, self._points + 1)]
            if high < math.inf:
                yield [max(high / step, TINY) for step in steps]
            elif low:
                yield [min(max(low * step, self._typical), FARTHEST) for step in steps]
            else:
                yield [self._typical * scale for step in steps[1:] for scale in (step, 1 / step)] + [
                    self._typical
                ]
                continue
            factor = min(factor**_STEP_GROWTH, _LONGEST_STEP ** (1 / 4))

    def _break_at(self, target: float, met: float) -> Steps[float | None]:
        """The break at which the tail jumps past `target`, or turns flat at it, if there is one."""
        low, high = yield from self._step_outward(met)
        while True:
            first, last = np.searchsorted(self._breaks, [low, math.nextafter(high, 0)], "right").tolist()
            if first == last:
                break
            shares = np.arange(1, self._points + 1) / (self._points + 1)
            yield self._breaks[first + ((last - first) * shares).astype(np.intp)].tolist()
            low, high, _ = self._bracket(met)
        if high not in self._breaks[last : last + 1]:
            return None
        before = high * (1 - self._tolerance)
        yield [before]
        return high if self._tails[before] > target else None

    def _root(self, target: float, low: float, high: float) -> Steps[float]:
        while high > _WIDEST_BRACKET * low:
            yield [low * (high / low) ** (k / (self._points + 1)) for k in range(1, self._points + 1)]
            low, high, _ = self._bracket(target)
        if self._points > 1:
            return (yield from self._root_in_rounds(target))

        def miss(time: float) -> float:
            [tail] = [self._tails[time]] if time in self._tails else self._function([time])
            return math.log(max(tail, TINY) / target)

        half = self._tolerance / 2
        return float(scipy.optimize.brentq(miss, low, high, xtol=half * low, rtol=half, maxiter=_MOST_STEPS))

    def _root_in_rounds(self, target: float) -> Steps[float]:
        """Each round surrounds a guess with points. The bracket is at least halved in every three rounds."""
        older = old = math.inf
        while True:
            low, high, index = self._bracket(target)
            width, least = high - low, self._tolerance * low / 2
            line, guess = self._interpolate(target, index)
            if width <= 2 * least:
                return line
            # The straight line's miss is far larger than the curve's, and so sets the scale of the doubt.
            doubt = max(abs(guess - line), least)
            if width > older / 2:
                guess, doubt = low + width / 2, width / 4
            older, old = old, width
            offsets = [max(doubt * _NEARER**pair, 0.9 * least) for pair in range(self._points // 2)]
            times = [guess, *(guess + side * offset for offset in offsets for side in (-1, 1))]
            yield [min(max(time, low + least), high - least) for time in times]

    def _interpolate(self, target: float, index: int) -> tuple[float, float]:
        """Where the tail meets `target`: by a line across the bracket, and by a cubic with its neighbours."""
        near = self._times[max(index - 2, 0) : index + 2]
        misses = [math.log(max(self._tails[time], TINY) / target) for time in near]
        at = min(index, 2)
        low, high, fall = near[at - 1], near[at], misses[at - 1] - misses[at]
        line = low + (high - low) * (misses[at - 1] / fall if fall > 0 else 0.5)
        # Neville's scheme, on the times' distances from the line's guess.
        curve = [time - line for time in near]
        for span in range(1, len(near)):
            for k in range(len(near) - span):
                if not (fall := misses[k] - misses[k + span]) > 0:
                    return line, line
                curve[k] += (curve[k + 1] - curve[k]) * misses[k] / fall
        return line, line + curve[0] if low < line + curve[0] < high else line
