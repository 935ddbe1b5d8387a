"""The times of M/M/c and G/M/c, where the wait of those who wait is exponential."""

import math

import numpy as np

from sojourn.distributions.base import LEVEL_ROUNDING
from sojourn.distributions.tail import TailTime
from sojourn.numerics.arrays import TINY, Estimate, Floats

NOBODY = 1e-250
"""With a smaller chance of waiting, the least terms of the wait's tail would underflow."""


class ExponentialWait(TailTime):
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
        logs = math.log(max(self.share, TINY)) - np.log1p(-levels)
        # Where just a tenth wait, the p90 is 0 and not a rounding error.
        values = np.where(logs > LEVEL_ROUNDING, logs, 0.0) / self.rate
        return Estimate(values, self.error * (values + 1 / self.rate))


NO_WAIT = ExponentialWait(0.0, 1.0, 0.0)


class ExponentialSojourn(TailTime):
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
