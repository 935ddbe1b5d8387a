"""Times that are known by their tail, P(X > t), at any one point."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.quantile import QuantileSearch
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, TINY, Estimate, Floats

# The incomplete gamma and error functions behind a law's tail lose up to two digits.
_LAW_ERROR = 256 * EPSILON
# The rounding of E[X^2] - E[X]^2, relative to the first term.
_VARIANCE_ROUNDING = 4 * EPSILON
# A tail that is known to rounding shows its slope over this relative step.
_SLOPE_STEP = 1e-6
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
        search = QuantileSearch(lambda times: map(self.tail, times), typical, self.breaks())
        targets = (1 - levels).tolist()
        crossings, errors = search.crossings(targets), np.zeros(levels.size)
        roots = [index for index, crossing in enumerate(crossings) if crossing.is_root]
        times, targets = [crossings[index].time for index in roots], [targets[index] for index in roots]
        errors[roots], _ = search.errors(
            times, targets, list(map(self.tail_error, times, targets)), _SLOPE_STEP
        )
        return Estimate(np.array([time for time, _ in crossings]), errors)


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

    points_per_round = 1
    """For each level of a search. About 8 is best if a call of `tails` costs much the same at any size."""

    def __init__(self, positive: float, typical: float, aims: tuple[float, float]) -> None:
        """`positive` is P(X > 0), and `typical` starts the first search.

        `aims` are the absolute error to aim for in a tail, and the relative one in a quantile.
        """
        self.positive, self.typical = positive, typical
        self.tail_aim, self.quantile_aim = aims

    @abstractmethod
    def tails(self, times: Floats) -> Floats:
        """P(X > t), at times above 0 in any order."""

    @abstractmethod
    def tail_errors(self, times: Floats) -> Floats:
        """The absolute errors of those."""

    def refine(self, times: Floats, aims: Floats) -> bool:
        """Make later tails more accurate, if an error is above its aim and more effort would help."""
        return False

    @cached_property
    def _search(self) -> QuantileSearch:
        def tails(times: list[float]) -> Iterator[float]:
            later = [time for time in times if time > 0]
            found = iter(self.tails(np.array(later)).tolist() if later else ())
            return (next(found) if time > 0 else self.positive for time in times)

        tolerance = self.quantile_aim * _ROOT_SHARE_OF_AIM
        return QuantileSearch(tails, self.typical, self.breaks(), tolerance, self.points_per_round)

    def _refine_fully(self, times: Floats, aims: Floats) -> bool:
        refined = False
        while self.refine(times, aims):
            self._search.forget()
            refined = True
        return refined

    def survival(self, values: Floats) -> Estimate:
        errors, times = np.full(values.size, EPSILON), values[values > 0]
        if times.size:
            self._refine_fully(times, np.full(times.size, self.tail_aim))
            errors[values > 0] = self.tail_errors(times)
        return Estimate(np.array(self._search.tails(values.tolist())), errors)

    def quantiles(self, levels: Floats) -> Estimate:
        search, errors = self._search, np.zeros(levels.size)
        while True:
            values = np.array([time for time, _ in search.crossings((1 - levels).tolist())])
            inside = (values > 0) & (values < math.inf)
            if not inside.any():
                return Estimate(values, errors)
            times, targets = values[inside], 1 - levels[inside]
            doubts = self.tail_errors(times).tolist()
            errors[inside], slopes = search.errors(
                times.tolist(), targets.tolist(), doubts, self.quantile_aim
            )
            if not self._refine_fully(times, self.quantile_aim * np.array(slopes)):
                return Estimate(values, errors)
            search.tails(np.outer(times, [1 - _REFINED_MOVE, 1 + _REFINED_MOVE]).ravel().tolist())

    def curve(self, times: Floats) -> Floats:
        """Computes the tail at ever more of these ascending times, until interpolation predicts it."""
        known = np.unique(np.linspace(0, times.size - 1, _FIRST_CURVE_POINTS).astype(np.intp))
        logs = np.empty(times.size)
        logs[known] = self._log_tails(times[known])
        left, right = known[:-1], known[1:]
        while (wide := right - left > 1).any():
            left, right = left[wide], right[wide]
            middle = (left + right) // 2
            guesses = scipy.interpolate.PchipInterpolator(times[known], logs[known])(times[middle])
            logs[middle] = self._log_tails(times[middle])
            known = np.union1d(known, middle)
            sizes = np.maximum(np.exp(logs[middle]), _SMALL_CURVE_TAIL)
            missed = np.abs(guesses - logs[middle]) * sizes > _CURVE_ERROR
            left, right = np.append(left[missed], middle[missed]), np.append(middle[missed], right[missed])
        return np.asarray(np.exp(scipy.interpolate.PchipInterpolator(times[known], logs[known])(times)))

    def _log_tails(self, times: Floats) -> Floats:
        return np.log(np.maximum(self._search.tails(times.tolist()), TINY))
