"""The wait and the sojourn: what a server that is always fast would give, plus the delay of being slow."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.distributions.inverter import FIRST_REACH
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError, at
from sojourn.models.hysteretic_rate.delays import Delays
from sojourn.models.hysteretic_rate.spec import MAX_PRODUCT_FOR_TIMES, MAX_THRESHOLD_FOR_TIMES
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.tagged import SOJOURN, WAIT
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.transforms.inversion import PRECISE

_UNAFFECTED = 1e-20
# Terms of one Fourier series, times the states of the tagged customer.
_MOST_TERMS_BY_STATES = 4_000_000_000
_STEPS = np.arange(1.0, 5.0)
_STEP_SHARE = 0.01


def _single_speed(stationary: Stationary) -> float | None:
    """The one service rate that customers see, if they see only one to within rounding."""
    system, measures = stationary.system, stationary.measures
    if system.service_rate >= system.fast_service_rate or not system.upper_threshold:
        return system.fast_service_rate
    # A fast spell touches those that it serves, and the K that it leaves behind.
    served = system.fast_service_rate * measures["prob_fast"]
    touched = (served + system.lower_threshold * measures["switch_rate"]) / stationary.throughput
    return system.service_rate if touched < _UNAFFECTED * measures["prob_wait"] else None


def _require_within_limits(stationary: Stationary) -> None:
    largest_batch = stationary.sizes.head.size
    limits = {
        "upper_threshold": (MAX_THRESHOLD_FOR_TIMES, ""),
        "lower_threshold": (MAX_PRODUCT_FOR_TIMES // largest_batch, f" with batches of {largest_batch:,}"),
    }
    for field, (most, reason) in limits.items():
        if getattr(stationary.system, field) > most:
            cure = f"for wait and sojourn distributions{reason} give at most {most:,}"
            raise LimitExceededError(
                f"{field} is past a limit: {cure}, or estimate them with /v1/simulate.",
                errors=at(f"/system/{field}", cure),
            )


def _limit_at_zero(values: Floats) -> tuple[float, float]:
    """Richardson's extrapolation of an even function from `_STEPS`, and what its last point changed."""
    finer = float(values @ np.array([56, -28, 8, -1])) / 35
    return finer, abs(finer - float(values[:3] @ np.array([15, -6, 1])) / 10)


class Times:
    """Both distributions. They share their transforms' arguments, so the second costs next to nothing."""

    def __init__(self, stationary: Stationary) -> None:
        system = stationary.system
        self._delays: Delays | None = None
        if (rate := _single_speed(stationary)) is not None:
            rates = {"service_rate": rate, "fast_service_rate": rate}
            stationary = Stationary(
                system.model_copy(update=rates | {"lower_threshold": 0, "upper_threshold": 0})
            )
        else:
            _require_within_limits(stationary)
            self._delays = Delays(stationary)
        self._stationary, self._measures = stationary, stationary.measures
        self._fast_rate, self._rows = (
            stationary.system.fast_service_rate,
            stationary.system.upper_threshold + 1,
        )
        # The law of the number ahead in one's own batch.
        self._mates = stationary.size_tails.times(1 / stationary.mean_size)
        self._noise = EPSILON * (16 + self._rows / 2 + 4 * math.sqrt(stationary.sizes.head.size))

    def distribution(self, name: str) -> TransformedTime:
        column = WAIT if name == "wait" else SOJOURN
        positive = min(self._measures["prob_wait"], 1.0) if column == WAIT else 1.0
        mean = self._measures[f"mean_{name}"]
        variance, error = self._variance(column, mean)
        distribution = TransformedTime(
            lambda s: self.transform(s, column),
            mean,
            variance,
            zero=1 - positive,
            scale=self._scale,
            noise=self._noise * positive,
            most_terms=self._most_terms,
        )
        distribution.moment_error = error
        return distribution

    @cached_property
    def _scale(self) -> float:
        """The first window of times then ends just past the bulk, so it needs the fewest terms."""
        mean = self._measures["mean_sojourn"]
        return (mean + 4 * math.sqrt(max(self._variance(SOJOURN, mean)[0], 0.0))) / 5

    @cached_property
    def _most_terms(self) -> int:
        """Refinement stops here, so that a costly system gets a larger error estimate and not a refusal."""
        most = min(_MOST_TERMS_BY_STATES // self._rows**2, 1 << 16)
        if not (delays := self._delays):
            return most
        period = PRECISE.periods * FIRST_REACH * self._scale
        line = PRECISE.damping / period, 2 * math.pi / period
        return bisect_left(range(most), True, key=lambda terms: not delays.affordable(*line, terms))

    def transform(self, s: Complexes, column: int) -> Complexes:
        """Of P(T > t), for `WAIT` or `SOJOURN`."""
        logs = -special.log1p(s / self._fast_rate)
        service = 1 / (s + self._fast_rate)
        found = self._stationary.tail_function(logs)
        transform = service * (found + (1 - s * service * found) * self._mates.beyond().at(logs))
        if column == SOJOURN:
            transform = service * (1 + self._fast_rate * transform)
        if self._delays:
            transform += self._delays.at(s.ravel())[:, column].reshape(s.shape)
        return transform

    @cached_property
    def _near_zero(self) -> tuple[float, Complexes]:
        """A step h that is small beside every delay, and the delays at s = ih, 2ih, ..."""
        assert self._delays
        stationary, system = self._stationary, self._stationary.system
        # Those far back are delayed only if fewer than K arrive before they reach the front.
        far_back = (stationary.sizes.head.size + 1 / stationary.fast_steps.tilted()[1]) / self._fast_rate
        far_back = min(far_back, system.lower_threshold / system.arrival_rate)
        step = _STEP_SHARE / (self._delays.longest + far_back)
        return step, self._delays.at(1j * step * _STEPS)

    def _variance(self, column: int, mean: float) -> tuple[float, float]:
        """The variance and its relative error."""
        stationary = self._stationary
        _, mates, mate_pairs = self._mates.binomial_sums(3)
        services = stationary.measures["mean_in_system"] + mates + (column == SOJOURN)
        spread = stationary.variance + 2 * mate_pairs + mates - mates**2
        fast_mean, fast_variance = services / self._fast_rate, (services + spread) / self._fast_rate**2
        if not self._delays:
            return fast_variance, 4 * stationary.error
        # The delay's first two moments are the limits of its real and imaginary parts.
        step, delays = self._near_zero
        delay, _ = _limit_at_zero(delays[:, column].real)
        moment, truncation = _limit_at_zero(-delays[:, column].imag / (step * _STEPS))
        variance = fast_variance + 2 * moment - delay * (2 * fast_mean + delay)
        # Little's law gives the mean by another route, and so shows the rounding.
        rounding = abs(fast_mean + delay - mean) + self._noise * abs(delay)
        error = 2 * truncation + 4 * rounding / step + 4 * stationary.error * (variance + abs(delay) * mean)
        return variance, error / abs(variance)
