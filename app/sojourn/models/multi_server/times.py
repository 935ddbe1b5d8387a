"""Times whose tail can be computed at any point, and the simplest of them."""

import math
from abc import abstractmethod
from bisect import bisect_left
from functools import cache

import numpy as np
from scipy.optimize import brentq

from sojourn.distributions.base import TimeDistribution
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, Estimate, Floats

_ROOT_TOLERANCE = 1e-14


class PointwiseTime(TimeDistribution):
    """Finds quantiles as roots of `tail`. `error` is the relative error of its weights and rates."""

    def __init__(self, error: float) -> None:
        self.error = self.moment_error = error

    @abstractmethod
    def tail(self, time: float) -> float:
        """P(X > time)."""

    def tail_error(self, time: float, tail: float) -> float:
        # An error in the rate of decay grows with the exponent.
        return self.error * tail * (1 - math.log(tail)) if tail > 0 else 0.0

    def corners(self) -> Floats:
        """The times, ascending, at which the tail may jump or turn flat."""
        return np.zeros(1)

    def survival(self, values: Floats) -> Estimate:
        times = values.tolist()
        tails = [self.tail(time) for time in times]
        return Estimate(np.array(tails), np.array(list(map(self.tail_error, times, tails))))

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.array([self._quantile(1 - level) for level in levels.tolist()]).T
        return Estimate(values, errors)

    def _quantile(self, target: float) -> tuple[float, float]:
        tail = cache(self.tail)
        corners = self.corners()
        # A level that is met exactly must not be lost to rounding.
        slack = 1e-13 * min(target, 1 - target) + EPSILON / 2
        index = bisect_left(corners, True, key=lambda time: tail(float(time)) <= target + slack)
        if index == 0:
            return float(corners[0]), 0.0
        low = float(corners[index - 1])
        if index < corners.size:
            high = float(corners[index]) * (1 - _ROOT_TOLERANCE)
            if tail(high) > target:
                return float(corners[index]), 0.0
        else:
            high = max(self.mean / tail(low), low * 1.01, 1e-300)
            while tail(high) > target:
                low, high = high, 2 * high
                if not high < 1e300:
                    return math.inf, 0.0
        while low == 0 and high > 1e-300:
            low, high = (high / 8, high) if tail(high / 8) > target else (0.0, high / 8)
        if low == 0:
            return 0.0, 0.0
        root = brentq(
            lambda time: math.log(max(tail(time), 1e-300) / target),
            low,
            high,
            xtol=_ROOT_TOLERANCE * low,
            rtol=_ROOT_TOLERANCE,
            maxiter=300,
        )
        return root, self._root_error(root, target)

    def _root_error(self, root: float, target: float) -> float:
        """The tail's error over its slope, which is taken where the rise stands clear of that error."""
        noise = self.tail_error(root, target) + EPSILON * target
        for step in (1e-6, 1e-3, 0.3):
            rise = self.tail(root * (1 - step)) - target
            if rise > 10 * noise:
                return root * (step * noise / rise + 2 * _ROOT_TOLERANCE)
        return root


class ExponentialWait(PointwiseTime):
    """Zero, or with probability `share` an exponential time."""

    def __init__(self, share: float, rate: float, error: float) -> None:
        super().__init__(error)
        self.share = share
        self.rate = rate

    @property
    def mean(self) -> float:
        return self.share / self.rate

    @property
    def variance(self) -> float:
        return self.share * (2 - self.share) / self.rate**2

    def tail(self, time: float) -> float:
        return self.share * math.exp(-self.rate * time)

    def quantiles(self, levels: Floats) -> Estimate:
        values = np.maximum(math.log(max(self.share, 1e-300)) - np.log1p(-levels), 0.0) / self.rate
        return Estimate(values, self.error * (values + 1 / self.rate))


NO_WAIT = ExponentialWait(0.0, 1.0, 0.0)


class ExponentialSojourn(PointwiseTime):
    """An `ExponentialWait`, then an exponential service."""

    def __init__(self, wait: ExponentialWait, service_time: float) -> None:
        super().__init__(wait.error)
        self.wait = wait
        self.service_time = service_time

    @property
    def mean(self) -> float:
        return self.wait.mean + self.service_time

    @property
    def variance(self) -> float:
        return self.wait.variance + self.service_time**2

    def tail(self, time: float) -> float:
        slow, fast = sorted((self.wait.rate * time, time / self.service_time))
        # Written so that equal rates are no special case.
        spread = -math.expm1(slow - fast) / (fast - slow) if fast > slow else 1.0
        delayed = math.exp(-slow) * (1 + slow * spread)
        return self.wait.share * delayed + (1 - self.wait.share) * math.exp(-time / self.service_time)


class ServiceTime(PointwiseTime):
    """The sojourn of those who never wait: the service law itself."""

    def __init__(self, law: Law) -> None:
        super().__init__(256 * EPSILON)
        self.law = law
        self.smooth = law.smooth
        square = law.moment(2)
        self._variance = square - law.moment(1) ** 2
        if self._variance < 8 * EPSILON * square:
            self._variance = 0.0
        elif square < math.inf:
            self.moment_error = 4 * EPSILON * square / self._variance

    @property
    def mean(self) -> float:
        return self.law.moment(1)

    @property
    def variance(self) -> float:
        return self._variance

    def tail(self, time: float) -> float:
        return float(self.law.survival(np.array([time]))[0])

    def corners(self) -> Floats:
        return np.unique(np.concatenate([[0.0], self.law.atoms().values, self.law.kinks()]))


class DelayedTime(TimeDistribution):
    """A wait, then a service of fixed length."""

    smooth = False

    def __init__(self, wait: TimeDistribution, delay: float) -> None:
        self.wait = wait
        self.delay = delay
        self.moment_error = wait.moment_error

    @property
    def mean(self) -> float:
        return self.wait.mean + self.delay

    @property
    def variance(self) -> float:
        return self.wait.variance

    def survival(self, values: Floats) -> Estimate:
        tails, errors = self.wait.survival(np.maximum(values - self.delay, 0.0))
        return Estimate(np.where(values < self.delay, 1.0, tails), errors)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = self.wait.quantiles(levels)
        return Estimate(values + self.delay, errors)
