"""The wait and the sojourn: what a server that is always fast would give, plus a correction for slow service.

A customer waits for the Q that its batch finds, which has the stationary law (PASTA), and for the J ahead of
it in its own batch, where P(J = j) = P(X > j) / m. If every service were fast, the wait would be Erlang with
Q + J stages. With g = nu / (nu + s), its tail would have the Laplace transform

    (1 - E[g^Q] E[g^J]) / s = (q(g) + E[g^Q] j(g)) / (s + nu),

where q and j are the generating functions of the tails of Q and J. The right side does not cancel at s = 0.
The sojourn has one stage more. `tagged` defines the correction that is added to either.

Means come from Little's law, variances from the transform near 0, and tails and quantiles from its inversion.
See "Wait and sojourn" in docs/methods/hysteretic_rate.md.
"""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.distributions.inverter import FIRST_REACH
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError, at
from sojourn.models.hysteretic_rate.correction import Correction
from sojourn.models.hysteretic_rate.slow import FIXED_ROUNDINGS
from sojourn.models.hysteretic_rate.spec import MAX_PRODUCT_FOR_TIMES, MAX_THRESHOLD_FOR_TIMES
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.tagged import SOJOURN, WAIT
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.transforms.inversion import PRECISE

# A share of the customers who wait that cannot move a tail of 1e-15 in its first three digits.
_UNAFFECTED = 1e-20
# Terms of one Fourier series, times the states of the tagged customer.
_MOST_TERMS_BY_STATES = 4_000_000_000
# However few the states: the transform is smooth, so more terms than this would add only noise.
_MOST_TERMS = 1 << 16
# Moments are extrapolated from s = ih, ..., 4ih, with h this share of one over the longest time. The
# truncation is then about its eighth power, and rounding is magnified by its inverse.
_STEPS = np.arange(1.0, 5.0)
_STEP_SHARE = 0.01
# The bulk of a distribution ends this many standard deviations above its mean.
_BULK_DEVIATIONS = 4
# A variance is quadratic in the stationary terms and in their normalisation, so it has up to four times
# their relative error.
_VARIANCE_SENSITIVITY = 4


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
                f"{field} is past a limit: {cure}.",
                errors=at(f"/system/{field}", cure),
            )


def _limit_at_zero(values: Floats) -> tuple[float, float]:
    """Richardson's extrapolation of an even function from `_STEPS`, and what its last point changed."""
    finer = float(values @ np.array([56, -28, 8, -1])) / 35
    return finer, abs(finer - float(values[:3] @ np.array([15, -6, 1])) / 10)


class WaitAndSojourn:
    """Both distributions. They share their transforms' arguments, so the second costs next to nothing."""

    def __init__(self, stationary: Stationary) -> None:
        system = stationary.system
        self._correction: Correction | None = None
        if (rate := _single_speed(stationary)) is not None:
            rates = {"service_rate": rate, "fast_service_rate": rate}
            stationary = Stationary(
                system.model_copy(update=rates | {"lower_threshold": 0, "upper_threshold": 0})
            )
        else:
            _require_within_limits(stationary)
            self._correction = Correction(stationary)
        self._stationary, self._measures = stationary, stationary.measures
        self._fast_rate, self._rows = (
            stationary.system.fast_service_rate,
            stationary.system.upper_threshold + 1,
        )
        # The law of the number ahead in one's own batch.
        self._ahead_in_batch = stationary.size_tails.scaled(1 / stationary.mean_size)
        # Half a rounding for each row, and the random walk of those in four sums over the batch law.
        self._noise = EPSILON * (FIXED_ROUNDINGS + self._rows / 2 + 4 * math.sqrt(stationary.sizes.head.size))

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
            decay=self._decay,
        )
        distribution.moment_error = error
        return distribution

    def _decay(self) -> float:
        """The transform holds for Re s above minus this, which lets far tails keep their digits.

        The always-fast part has its first pole where g is the radius of convergence of the number present.
        The correction has poles at the rate of leaving a slow state, lam + mu, and further left.
        """
        system = self._stationary.system
        always_fast = -self._fast_rate * math.expm1(-self._stationary.fast_kernel.tilted()[1])
        if not self._correction:
            return always_fast
        if not self._correction.affords_far_tails:
            return 0.0
        return min(always_fast, system.arrival_rate + system.service_rate)

    @cached_property
    def _scale(self) -> float:
        """The first window of times then ends just past the bulk, so it needs the fewest terms."""
        mean = self._measures["mean_sojourn"]
        return (mean + _BULK_DEVIATIONS * math.sqrt(max(self._variance(SOJOURN, mean)[0], 0.0))) / 5

    @cached_property
    def _most_terms(self) -> int:
        """Refinement stops here, so that a costly system gets a larger error estimate and not a refusal."""
        most = min(_MOST_TERMS_BY_STATES // self._rows**2, _MOST_TERMS)
        if not (correction := self._correction):
            return most
        period = PRECISE.periods * FIRST_REACH * self._scale
        line = PRECISE.damping / period, 2 * math.pi / period
        return bisect_left(range(most), True, key=lambda terms: not correction.affordable(*line, terms))

    def transform(self, s: Complexes, column: int) -> Complexes:
        """Of P(T > t), for `WAIT` or `SOJOURN`."""
        logs = -special.log1p(s / self._fast_rate)
        service = 1 / (s + self._fast_rate)
        found = self._stationary.tail_function(logs)
        transform = service * (
            found + (1 - s * service * found) * self._ahead_in_batch.strict_tail_sums().at(logs)
        )
        if column == SOJOURN:
            transform = service * (1 + self._fast_rate * transform)
        if self._correction:
            transform += self._correction.at(s.ravel())[:, column].reshape(s.shape)
        return transform

    @cached_property
    def _near_zero(self) -> tuple[float, Complexes]:
        """A step h that is small beside every time, and the corrections at s = ih, 2ih, ..."""
        assert self._correction
        stationary, system = self._stationary, self._stationary.system
        # Those beyond the threshold meet slow service only if fewer than K arrive before they reach the
        # front.
        approach = (stationary.sizes.head.size + 1 / stationary.fast_kernel.tilted()[1]) / self._fast_rate
        approach = min(approach, system.lower_threshold / system.arrival_rate)
        step = _STEP_SHARE / (self._correction.longest_mean + approach)
        return step, self._correction.at(1j * step * _STEPS)

    def _variance(self, column: int, mean: float) -> tuple[float, float]:
        """The variance and its relative error."""
        stationary = self._stationary
        _, ahead, ahead_pairs = self._ahead_in_batch.binomial_sums(3)
        services = stationary.measures["mean_in_system"] + ahead + (column == SOJOURN)
        spread = stationary.variance + 2 * ahead_pairs + ahead - ahead**2
        fast_mean, fast_variance = services / self._fast_rate, (services + spread) / self._fast_rate**2
        if not self._correction:
            return fast_variance, _VARIANCE_SENSITIVITY * stationary.error
        # At s = ih the correction is about shift - ih moment: what it adds to E[T] and to E[T^2] / 2.
        step, corrections = self._near_zero
        shift, _ = _limit_at_zero(corrections[:, column].real)
        moment, truncation = _limit_at_zero(-corrections[:, column].imag / (step * _STEPS))
        variance = fast_variance + 2 * moment - shift * (2 * fast_mean + shift)
        # Little's law gives the mean by another route, and so shows the rounding.
        rounding = abs(fast_mean + shift - mean) + self._noise * abs(shift)
        # The variance holds the moment twice, and the extrapolation's weights add up to about 2 over the
        # step.
        error = (
            2 * truncation
            + 4 * rounding / step
            + _VARIANCE_SENSITIVITY * stationary.error * (variance + abs(shift) * mean)
        )
        return variance, error / abs(variance)
