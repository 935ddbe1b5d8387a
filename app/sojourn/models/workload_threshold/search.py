"""Tails and quantiles of a time whose tail can be computed at any one point."""

import math
from abc import abstractmethod

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from sojourn.distributions.base import TimeDistribution
from sojourn.numerics.arrays import EPSILON, Estimate, Floats

FARTHEST = 1e270
_NEAREST = 1e-300
_LEAST_TAIL = 1e-300
_FIRST_CURVE_POINTS = 17


class SearchedTime(TimeDistribution):
    """A subclass gives the tail and its error, and may sharpen both on request."""

    def __init__(self, positive: float, typical: float, aims: tuple[float, float]) -> None:
        """`positive` is P(X > 0), `typical` starts each search, and `aims` are for tails and quantiles."""
        self.positive, self.typical = positive, typical
        self.tail_aim, self.quantile_aim = aims
        self._tails: dict[float, float] = {}

    @abstractmethod
    def tail(self, x: float) -> float:
        """P(X > x), for x > 0."""

    @abstractmethod
    def tail_error(self, x: float) -> float:
        """The absolute error of that."""

    def jumps(self) -> Floats:
        """The values above 0, ascending, that have a probability of their own."""
        return np.empty(0)

    def sharpen(self, x: float, aim: float) -> bool:
        """Make later tails more accurate, if that at x misses `aim` and more effort would help."""
        return False

    def _known_tail(self, x: float) -> float:
        if x not in self._tails:
            self._tails[x] = self.tail(x) if x > 0 else self.positive
        return self._tails[x]

    def survival(self, values: Floats) -> Estimate:
        found = []
        for x in values.tolist():
            while x > 0 and self.sharpen(x, self.tail_aim):
                self._tails.clear()
            found.append((self._known_tail(x), self.tail_error(x) if x > 0 else EPSILON))
        return Estimate(*np.array(found).reshape(-1, 2).T)

    def curve(self, times: Floats) -> Floats:
        """Computes the tail at ever more of these ascending times, until interpolation predicts it."""
        known = np.unique(np.linspace(0, times.size - 1, _FIRST_CURVE_POINTS).astype(np.intp))
        logs = np.empty(times.size)
        logs[known] = self._log_tails(times[known])
        left, right = known[:-1], known[1:]
        while (wide := right - left > 1).any():
            left, right = left[wide], right[wide]
            middle = (left + right) // 2
            guesses = PchipInterpolator(times[known], logs[known])(times[middle])
            logs[middle] = self._log_tails(times[middle])
            known = np.union1d(known, middle)
            missed = np.abs(guesses - logs[middle]) * np.maximum(np.exp(logs[middle]), 1e-3) > 5e-6
            left, right = np.append(left[missed], middle[missed]), np.append(middle[missed], right[missed])
        return np.asarray(np.exp(PchipInterpolator(times[known], logs[known])(times)))

    def _log_tails(self, times: Floats) -> Floats:
        return np.log(np.maximum([self._known_tail(time) for time in times.tolist()], _LEAST_TAIL))

    def quantiles(self, levels: Floats) -> Estimate:
        return Estimate(*np.array([self._quantile(1 - level) for level in levels.tolist()]).reshape(-1, 2).T)

    def _quantile(self, target: float) -> tuple[float, float]:
        # A level that the atom at 0 meets exactly must not be lost to rounding.
        if self.positive <= target + 1e-13 * min(target, 1 - target):
            return 0.0, 0.0
        while True:
            x = self._crossing(target)
            if not 0 < x < math.inf:
                return x, 0.0
            slope = self._slope(x, target)
            aim, sharpened = self.quantile_aim * slope, False
            while self.sharpen(x, aim):
                sharpened = True
            if not sharpened:
                return x, x * (self.quantile_aim / 1e3 + (self.tail_error(x) + EPSILON * target) / slope)
            self._tails.clear()
            for side in (-1, 1):
                self._known_tail(x * (1 + side * 1e-3))

    def _slope(self, x: float, target: float) -> float:
        """How fast the tail leaves `target` with log x, on its slower side, once clear of its own error."""
        error = self.tail_error(x)
        for span in 10.0 ** np.arange(math.floor(math.log10(self.quantile_aim)), 0):
            gap = min(self.tail(x * (1 - span)) - target, target - self.tail(x * (1 + span)))
            if gap > 2 * error:
                break
        return float(max(gap, _LEAST_TAIL) / span)

    def _crossing(self, target: float) -> float:
        low, high = self._bracket(target)
        if low == 0 or high == math.inf:
            return high if low else 0.0
        jumps = self.jumps()
        while (between := jumps[np.searchsorted(jumps, low, "right") : np.searchsorted(jumps, high)]).size:
            middle = float(between[between.size // 2])
            low, high = (middle, high) if self._known_tail(middle) > target else (low, middle)
        if high in jumps[np.searchsorted(jumps, high) :][:1]:
            below = max(low, high * (1 - 1e-12))
            if self._known_tail(below) > target:
                return high
            high = below

        def miss(log_ratio: float) -> float:
            x = high if log_ratio == span else low * math.exp(log_ratio)
            return math.log(max(self._known_tail(x), _LEAST_TAIL) / target)

        span = math.log(high / low)
        return low * math.exp(brentq(miss, 0.0, span, xtol=self.quantile_aim / 1e3, maxiter=300))

    def _bracket(self, target: float) -> tuple[float, float]:
        """Two points, with the tail above `target` at the first and not at the second."""
        high = min((x for x, tail in self._tails.items() if tail <= target), default=math.inf)
        low = max((x for x, tail in self._tails.items() if tail > target and x < high), default=0.0)
        factor = 2.0
        while (low == 0 and high > _NEAREST) or (high == math.inf and low < FARTHEST):
            if low:
                x = min(low * factor, FARTHEST)
            else:
                x = self.typical if high == math.inf else max(high / factor, _NEAREST)
            low, high = (x, high) if self._known_tail(x) > target else (low, x)
            factor = min(factor**1.5, 1e20)
        return low, high
