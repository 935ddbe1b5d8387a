"""Times that are known by their tail, P(X > t), at any one point."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.quantile import QuantileSearch
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, TINY, Estimate, Floats

# The incomplete gamma and error functions behind a law's tail lose up to two digits.
_LAW_ERROR = 256 * EPSILON
# The rounding of E[X^2] - E[X]^2, relative to the first term.
_VARIANCE_ROUNDING = 4 * EPSILON
# A root is found this much more closely than its aim, so that the search adds nothing to the error.
_ROOT_SHARE_OF_AIM = 1e-3
# Refining seldom moves a quantile by more than this share, so the next search starts from there.
_REFINED_MOVE = 1e-3
_FIRST_CURVE_POINTS = 17
# A curve is interpolated to half the target for kinked tails, but to no more than 0.5% of a small tail.
_CURVE_ERROR, _SMALL_CURVE_TAIL = 5e-6, 1e-3


class TailTime(TimeDistribution):
    """A subclass gives `tail` and the moments. `error` is the relative error of its weights and rates."""

    def __init__(self, error: float) -> None:
        self.error = self.moment_error = error

    @abstractmethod
    def tail(self, time: float) -> float:
        """P(X > time), for time >= 0."""

    def tail_error(self, time: float, tail: float) -> float:
        """The absolute error of that. An error in the rate of decay grows with the exponent."""
        return self.error * tail * (1 - math.log(tail)) if tail > 0 else 0.0

    def survival(self, values: Floats) -> Estimate:
        times = values.tolist()
        tails = [self.tail(time) for time in times]
        return Estimate(np.array(tails), np.array(list(map(self.tail_error, times, tails))))

    def quantiles(self, levels: Floats) -> Estimate:
        typical = self.mean / max(self.tail(0.0), TINY) if self.mean < math.inf else 1.0
        search = QuantileSearch(self.tail, typical, self.breaks())
        values, errors = np.empty(levels.size), np.zeros(levels.size)
        for index, target in enumerate((1 - levels).tolist()):
            time, is_root = search.crossing(target)
            values[index] = time
            if is_root:
                error = self.tail_error(time, target)
                slope = search.slope(time, target, error + EPSILON * target)
                errors[index] = search.error(time, target, error, slope)
        return Estimate(values, errors)


class LawTime(TailTime):
    """A law as the caller gave it, such as the sojourn of those who never wait."""

    def __init__(self, law: Law) -> None:
        super().__init__(_LAW_ERROR)
        self.law = law
        self.smooth = law.smooth
        square = law.moment(2)
        self._variance = square - law.moment(1) ** 2
        if self._variance < 2 * _VARIANCE_ROUNDING * square:
            self._variance = 0.0
        elif square < math.inf:
            self.moment_error = _VARIANCE_ROUNDING * square / self._variance

    @property
    def mean(self) -> float:
        return self.law.moment(1)

    @property
    def variance(self) -> float:
        return self._variance

    def tail(self, time: float) -> float:
        return float(self.law.survival(np.array([time]))[0])

    def breaks(self) -> Floats:
        return np.union1d(self.law.atoms().values, self.law.kinks())


class RefinableTime(TimeDistribution):
    """A time whose tail is costly. A subclass gives it and its error, and may improve both on request."""

    def __init__(self, positive: float, typical: float, aims: tuple[float, float]) -> None:
        """`positive` is P(X > 0), and `typical` starts the first search.

        `aims` are the absolute error to aim for in a tail, and the relative one in a quantile.
        """
        self.positive, self.typical = positive, typical
        self.tail_aim, self.quantile_aim = aims

    @abstractmethod
    def tail(self, time: float) -> float:
        """P(X > time), for time > 0."""

    @abstractmethod
    def tail_error(self, time: float) -> float:
        """The absolute error of that."""

    def refine(self, time: float, aim: float) -> bool:
        """Make later tails more accurate, if that at `time` misses `aim` and more effort would help."""
        return False

    @cached_property
    def _search(self) -> QuantileSearch:
        def tail(time: float) -> float:
            return self.tail(time) if time > 0 else self.positive

        return QuantileSearch(tail, self.typical, self.breaks(), self.quantile_aim * _ROOT_SHARE_OF_AIM)

    def _refine_fully(self, time: float, aim: float) -> bool:
        refined = False
        while self.refine(time, aim):
            self._search.forget()
            refined = True
        return refined

    def survival(self, values: Floats) -> Estimate:
        tails, errors = np.full(values.size, self.positive), np.full(values.size, EPSILON)
        for index, time in enumerate(values.tolist()):
            if time > 0:
                self._refine_fully(time, self.tail_aim)
                tails[index], errors[index] = self._search.tail(time), self.tail_error(time)
        return Estimate(tails, errors)

    def quantiles(self, levels: Floats) -> Estimate:
        return Estimate(*np.array([self._quantile(1 - level) for level in levels.tolist()]).reshape(-1, 2).T)

    def _quantile(self, target: float) -> tuple[float, float]:
        search = self._search
        while True:
            time = search.crossing(target).time
            if not 0 < time < math.inf:
                return time, 0.0
            error = self.tail_error(time)
            slope = search.slope(time, target, error, self.quantile_aim)
            if not self._refine_fully(time, self.quantile_aim * slope):
                return time, search.error(time, target, error, slope)
            for side in (-1, 1):
                search.tail(time * (1 + side * _REFINED_MOVE))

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
            sizes = np.maximum(np.exp(logs[middle]), _SMALL_CURVE_TAIL)
            missed = np.abs(guesses - logs[middle]) * sizes > _CURVE_ERROR
            left, right = np.append(left[missed], middle[missed]), np.append(middle[missed], right[missed])
        return np.asarray(np.exp(PchipInterpolator(times[known], logs[known])(times)))

    def _log_tails(self, times: Floats) -> Floats:
        return np.log(np.maximum([self._search.tail(time) for time in times.tolist()], TINY))
