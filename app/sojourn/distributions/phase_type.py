"""Times until a Markov chain is absorbed: by its matrix exponential, or by uniformisation."""

from sojourn.distributions.tail import TailTime
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.markov.phase_type import PH
from sojourn.numerics.markov.uniformization import Ticks

_EXPONENTIAL_ERROR = 64 * EPSILON
"""About a rounding for each Taylor term and each squaring."""


class PhaseTypeTime(TailTime):
    """`error` is the relative error of the law's rates. Moments known by another route may be given."""

    def __init__(
        self, ph: PH, error: float, mean: float | None = None, variance: float | None = None
    ) -> None:
        super().__init__(error + _EXPONENTIAL_ERROR)
        self.ph, self._mean, self._variance = ph, mean, variance

    @property
    def mean(self) -> float:
        return self.ph.moment(1) if self._mean is None else self._mean

    @property
    def variance(self) -> float:
        return self.ph.moment(2) - self.mean**2 if self._variance is None else self._variance

    def tail(self, time: float) -> float:
        return self.ph.tail(time)

    def curve(self, times: Floats) -> Floats:
        return self.ph.tails(times)


class UniformizedTime(TailTime):
    """`error` is the relative error of the chain's start and rates."""

    def __init__(self, ticks: Ticks, error: float, mean: float | None = None) -> None:
        super().__init__(error + ticks.error)
        self.ticks, self._mean = ticks, ticks.mean if mean is None else mean

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def variance(self) -> float:
        return self.ticks.variance

    def tail(self, time: float) -> float:
        return self.ticks.tail(time)

    def tail_error(self, time: float, tail: float) -> float:
        return super().tail_error(time, tail) + self.ticks.floor
