"""The wait and the sojourn: what a server that is always fast would give, plus the delay of being slow."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.errors import LimitExceededError, at
from sojourn.models.hysteretic_rate.spec import MAX_THRESHOLD_FOR_TIMES
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.tagged import SOJOURN, WAIT, Delays
from sojourn.models.transformed import TransformedTime
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats

_UNAFFECTED = 1e-20
_NOTHING_LEFT = 1e-10
_WINDOW = 8
_FIRST_REACH = 5.3
# Terms of one Fourier series, times the states of the tagged customer.
_MOST_WORK = 1_300_000_000
_STEPS = np.arange(1.0, 5.0)
_STEP_SHARE = 0.01


def _single_speed(stationary: Stationary) -> float | None:
    """The one service rate that customers see, if they see only one to within rounding."""
    system, measures = stationary.system, stationary.measures
    if system.service_rate >= system.fast_service_rate or not system.upper_threshold:
        return system.fast_service_rate
    # A fast spell touches those that it serves, and the K that it leaves behind.
    touched = (
        system.fast_service_rate * measures["prob_fast"] + system.lower_threshold * measures["switch_rate"]
    )
    return (
        system.service_rate if touched < _UNAFFECTED * stationary.throughput * measures["prob_wait"] else None
    )


class Times:
    """Both distributions. They share their transforms' arguments, so the second costs next to nothing."""

    def __init__(self, stationary: Stationary) -> None:
        system = stationary.system
        self._measures = stationary.measures
        self._delays: Delays | None = None
        if (rate := _single_speed(stationary)) is not None:
            plain = {
                "service_rate": rate,
                "fast_service_rate": rate,
                "lower_threshold": 0,
                "upper_threshold": 0,
            }
            stationary = Stationary(system.model_copy(update=plain))
        elif system.upper_threshold > MAX_THRESHOLD_FOR_TIMES:
            cure = f"for wait and sojourn distributions give at most {MAX_THRESHOLD_FOR_TIMES:,}"
            raise LimitExceededError(
                f"The upper threshold is past a limit: {cure}, or estimate them with /v1/simulate.",
                errors=at("/system/upper_threshold", cure),
            )
        else:
            self._delays = Delays(stationary)
        self._stationary = stationary
        self._fast_rate = stationary.system.fast_service_rate
        # The law of the number ahead in one's own batch.
        self._mates = stationary.size_tails.times(1 / stationary.mean_size)
        rows, sizes = stationary.system.upper_threshold, stationary.sizes.head.size
        self._noise = EPSILON * (16 + rows / 2 + 4 * math.sqrt(sizes))

    def distribution(self, name: str) -> TransformedTime:
        column = WAIT if name == "wait" else SOJOURN
        positive = min(self._measures["prob_wait"], 1.0) if column == WAIT else 1.0
        mean = self._measures[f"mean_{name}"]
        variance, error = self._variance(column, mean, positive)
        states = (self._stationary.system.upper_threshold + 1) ** 2
        distribution = _Time(
            lambda s: self._transform(s, column),
            mean,
            variance,
            zero=1 - positive,
            scale=self._scale,
            noise=self._noise * positive,
            most_terms=min(_MOST_WORK // states, 1 << 16),
        )
        distribution.reach = _FIRST_REACH * self._scale
        distribution.moment_error = error
        return distribution

    @cached_property
    def _scale(self) -> float:
        """Ends the first window of times just past the bulk, which then needs the fewest terms."""
        mean = self._measures["mean_sojourn"]
        return (mean + 6 * math.sqrt(max(self._variance(SOJOURN, mean, 1.0)[0], 0.0))) / _FIRST_REACH

    def _transform(self, s: Complexes, column: int) -> Complexes:
        logs = -special.log1p(s / self._fast_rate)
        service = 1 / (s + self._fast_rate)
        found = self._stationary.tail_function(logs)
        transform = service * (found + (1 - s * service * found) * self._mates.beyond().at(logs))
        if column == SOJOURN:
            transform = service * (1 + self._fast_rate * transform)
        if self._delays:
            transform += self._delays.at(s.ravel())[:, column].reshape(s.shape)
        return transform

    def _variance(self, column: int, mean: float, positive: float) -> tuple[float, float]:
        """The variance and its relative error."""
        stationary = self._stationary
        _, mates, mate_pairs = self._mates.binomial_sums(3)
        services = stationary.measures["mean_in_system"] + mates + (column == SOJOURN)
        spread = stationary.variance + 2 * mate_pairs + mates - mates**2
        fast_mean, fast_variance = services / self._fast_rate, (services + spread) / self._fast_rate**2
        if not self._delays:
            return fast_variance, 4 * stationary.error
        # The delay's first two moments are the limits of its real and imaginary parts as s = ih goes to 0.
        step = _STEP_SHARE / self._longest
        delays = self._delays.at(1j * step * _STEPS)[:, column]
        delay, _ = _limit_at_zero(delays.real)
        moment, truncation = _limit_at_zero(-delays.imag / (step * _STEPS))
        variance = fast_variance + 2 * moment - delay * (2 * fast_mean + delay)
        # Little's law gives the mean by another route, and so shows the rounding.
        rounding = abs(fast_mean + delay - mean) + self._noise * abs(delay)
        error = 2 * truncation + 4 * rounding / step + 4 * stationary.error * (variance + abs(delay) * mean)
        return variance, error / abs(variance)

    @cached_property
    def _longest(self) -> float:
        """A time over which every customer's chance of still being there falls by a fixed factor."""
        assert self._delays
        stationary = self._stationary
        services = stationary.system.upper_threshold + stationary.sizes.head.size
        return self._delays.longest() + (services + 1 / stationary.fast_steps.tilted()[1]) / self._fast_rate


def _limit_at_zero(values: Floats) -> tuple[float, float]:
    """Richardson's extrapolation of an even function from `_STEPS`, and the change that its last point made."""
    finer = float(values @ np.array([56, -28, 8, -1])) / 35
    return finer, abs(finer - float(values[:3] @ np.array([15, -6, 1])) / 10)


class _Time(TransformedTime):
    reach: float

    def survival(self, values: Floats) -> Estimate:
        """Every window of times is costly, so none is opened once the tail has vanished."""
        end = self.reach * (1 - 1e-9)
        while end < values.max():
            left = sum(float(part[0]) for part in super().survival(np.array([end])))
            if left < _NOTHING_LEFT * (1 - self.zero) + 2 * EPSILON:
                tails, errors = super().survival(np.minimum(values, end))
                return Estimate(np.where(values > end, 0.0, tails), np.where(values > end, left, errors))
            end *= _WINDOW
        return super().survival(values)
