"""Confidence intervals by batch means, with control variates.

Every estimate is a ratio of two sums. Its error is that of the residuals, numerator minus ratio times
denominator, which are nearly independent from one batch of slices to the next.

A control is a sum over the draws whose expectation is known to be 0. The batches are weighted so that every
control is 0 in the run too, which removes the part of the error that comes from the luck of the draws. The
weights are exponential in the controls. To first order that is the usual regression, but no weight is
negative, so a weighted histogram stays a distribution. The error is what a regression on the controls leaves.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sojourn.numerics.arrays import Floats
from sojourn.results.source import LEVEL

SLICES_PER_BATCH = 4

# Weights that leave less than this share of the batches effective reach far outside what the run saw. The
# last control is then dropped. A stricter rule would drop controls just when they have most to correct.
_LEAST_EFFECTIVE = 1 / 3
# Newton's method finds the weights in about four steps, if there are any.
_MOST_STEPS = 20
# With fewer customers than this in a batch, the controls are too skewed for a regression.
_LEAST_FOR_CONTROLS = 500
# Four standard errors of the correlation in an independent series of 128 slices.
MOST_CORRELATION = 0.35
# Beyond this the series is a trend, and its correlation says no more.
_TREND = 0.98
# Sums of up to 1e9 terms in doubles are no more accurate than this.
ROUNDING = 1e-9
# Where a few batches hold most of a sum, it rests on a few long queues, and its spread grows with it. A true
# value above the estimate then has a larger spread than the run shows. The reach upward is at most doubled.
_GROWING_SPREAD = 4.0
# So few replicas, each with a long tail, understate their own spread.
_REPLICA_ALLOWANCE = 1.1
_TAIL = (1 - LEVEL) / 2
UNSEEN_EVENTS = -math.log(_TAIL)
"""An event that n independent trials never show has a chance below this over n, at that confidence."""


class Interval(NamedTuple):
    """An estimate and its ends. With nothing to estimate it from, the value is NaN."""

    value: float
    low: float
    high: float
    rare: bool = False
    """Under half the batches saw the event. If none did, `high` is infinite."""
    correlation: float = 0.0
    """Between neighbouring slices."""
    method: str = ""
    """How it was reached, if not from the run alone."""


class Batches:
    """`controls` has a row for each slice, and their number is a multiple of the `size` of a batch.

    Batches of one slice are the independent replicas of splitting.
    """

    def __init__(self, controls: Floats, customers: float, size: int) -> None:
        self.size, self.count = size, len(controls) // size
        sums = controls.reshape(self.count, size, -1).sum(axis=1)
        usable = (
            sums.any(axis=0) & np.isfinite(sums).all(axis=0) & (customers >= _LEAST_FOR_CONTROLS * self.count)
        )
        sums = sums[:, usable] / np.abs(sums[:, usable]).max(axis=0)
        while (weights := _balancing_weights(sums)) is None:
            sums = sums[:, :-1]
        self.weights: Floats = weights
        design, roots = np.column_stack([np.ones(self.count), sums]), np.sqrt(weights)
        self._fit = design @ (np.linalg.pinv(design * roots[:, None]) * roots)
        self._freedom = (
            self.count * self.count / float(weights @ weights) * (1 - design.shape[1] / self.count)
        )

    def by_batch(self, parts: Floats) -> Floats:
        sums: Floats = parts.reshape(self.count, -1).sum(axis=1)
        return sums

    def ratio(
        self,
        numerators: Floats,
        denominators: Floats,
        correlation: float | None = None,
        by_logs: bool = False,
    ) -> Interval:
        """From the parts in each slice, or in each batch with the slices' `correlation`.

        With `by_logs` the error is taken to grow with the estimate, as a variance's does.
        """
        tops, bottoms = self.by_batch(numerators), self.by_batch(denominators)
        if not bottoms.any():
            return Interval(math.nan, 0.0, math.inf, rare=True)
        if not tops.any():
            return Interval(0.0, 0.0, math.inf, rare=True)
        if 2 * np.count_nonzero(tops) < self.count:
            return _of_few_events(tops, bottoms)
        total = float(self.weights @ tops)
        value = total / float(self.weights @ bottoms)
        if self.size == 1:
            correlation = 0.0
        elif correlation is None:
            correlation = _neighbour_correlation((numerators - value * denominators) / total)
        residuals = (tops - value * bottoms) / total
        # Each residual as if its batch had been left out of the fit: the jackknife, which holds under skew.
        misses = (
            self.weights * (residuals - self._fit @ residuals) / (1 - self._fit.diagonal()).clip(ROUNDING)
        )
        spread = math.sqrt(float(misses @ misses) * (self.count - 1) / self.count)
        if not spread > ROUNDING:
            return Interval(value, value * (1 - ROUNDING), value * (1 + ROUNDING))
        inflation = _inflation(correlation)
        # Correlated batches count as fewer. Two are the fewest that give an interval of any use.
        student = float(special.stdtrit(max(self._freedom / inflation, 2), 1 - _TAIL))
        lean = float(((misses / spread) ** 3).sum()) / 6
        reach = spread * math.sqrt(inflation) * student
        below, above = (reach * _lengthening(lean, side * student) for side in (1, -1))
        if self.size == 1:
            # A replica of splitting is a product, so its error is a factor.
            factor = math.exp(_REPLICA_ALLOWANCE * spread * student)
            return Interval(value, value / factor, value * max(factor, 1 + _REPLICA_ALLOWANCE * above))
        if by_logs:
            return Interval(
                value, value * math.exp(-below), value * math.exp(min(above, 700)), False, correlation
            )
        parts = tops / tops.sum()
        uneven = 1 - 1 / (self.count * float(parts @ parts))
        above += reach * min(_GROWING_SPREAD * uneven * reach, 1.0)
        return Interval(value, value * max(1 - below, 0), value * (1 + above), False, correlation)


def _balancing_weights(controls: Floats) -> Floats | None:
    """Weights exp(controls @ tilt), with a mean of 1, under which each control has a mean of 0."""
    count, tilt = len(controls), np.zeros(controls.shape[1])
    for _ in range(_MOST_STEPS):
        exponents = controls @ tilt
        weights: Floats = np.exp(exponents - exponents.max())
        weights /= weights.mean()
        if not count / (weights @ weights) >= _LEAST_EFFECTIVE:
            break
        if np.abs(means := weights @ controls / count).max(initial=0) < ROUNDING:
            return weights
        tilt -= np.linalg.lstsq((controls - means).T * weights @ (controls - means) / count, means)[0]
    return None


def _neighbour_correlation(residuals: Floats) -> float:
    centred = residuals - residuals.mean()
    squares = float(centred @ centred)
    return float(centred[1:] @ centred[:-1]) / squares if squares > ROUNDING**2 else 0.0


def _inflation(correlation: float) -> float:
    """The true variance over the one that batch means find, if slices form an autoregression of order 1."""
    r = min(max(correlation, 0.0), _TREND)
    within = 1 + 2 * sum((1 - lag / SLICES_PER_BATCH) * r**lag for lag in range(1, SLICES_PER_BATCH))
    return (1 + r) / (1 - r) / within


def _lengthening(lean: float, quantile: float) -> float:
    """The factor on one side of Student's interval, for batches that are skewed.

    A run that misses the rare long queue gives both a low mean and a low spread. A cubic transformation of
    Student's statistic removes that skew to first order. It is not allowed to shorten the other side, because
    the skewness of so few batches is itself noisy.
    """
    root = math.cbrt(1 + 6 * lean * (quantile - lean))
    return max(3 * (1 - lean / quantile) / (root**2 + root + 1), 1.0)


def _of_few_events(tops: Floats, bottoms: Floats) -> Interval:
    """The gamma interval of a Poisson count, where a batch's cluster of events counts as one.

    The upper end allows for one more cluster, as large as the largest that was seen.
    """
    value = float(tops.sum() / bottoms.sum())
    shares = tops / tops.sum()
    variance, largest = float(shares @ shares), float(shares.max())
    low = special.gammaincinv(1 / variance, _TAIL) * variance
    mean, variance = 1 + largest, variance + largest**2
    high = special.gammaincinv(mean**2 / variance, 1 - _TAIL) * variance / mean
    return Interval(value, value * float(low), value * float(high), rare=True)
