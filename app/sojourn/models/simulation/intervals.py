"""Confidence intervals by batch means, and the signs that they cannot be trusted."""

import math
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats

LEVEL = 0.95
BATCHES = 32
SLICES_PER_BATCH = 4
SLICES = BATCHES * SLICES_PER_BATCH

# Student's t for that level, with BATCHES - 1 degrees of freedom.
STUDENT = 2.0395134464
# Four standard errors of an independent series. Below it, whole batches correlate by less than 0.1.
_MOST_CORRELATION = 0.35
_LEAST_BATCHES_WITH_EVENTS = 16
_ROUNDING = 1e-9


class Interval(NamedTuple):
    """An estimate, NaN if nothing was observed, and the half-width of its interval."""

    value: float
    margin: float
    rare: bool
    """Too few batches saw the event for their mean to be nearly normal."""
    correlated: bool
    skewness: float = 0.0
    """Of the batch means."""
    logarithmic: bool = False
    """The error grows with the estimate, as a variance's does, so the interval is laid on a log scale."""

    def bounds(self) -> tuple[float, float]:
        """Student's interval, lengthened on the side to which the batches are skewed.

        A run that misses the rare long queue gives both a low mean and a low spread. A cubic transformation
        of Student's statistic removes that skew to first order. It is not allowed to shorten the other side,
        because the skewness of so few batches is itself noisy.
        """
        lean = self.skewness / (6 * math.sqrt(BATCHES))

        def reach(quantile: float) -> float:
            root = math.cbrt(1 + 6 * lean * (quantile - lean))
            return self.margin * max(3 * (1 - lean / quantile) / (root**2 + root + 1), 1.0)

        below, above = reach(STUDENT), reach(-STUDENT)
        if self.logarithmic:
            return self.value * math.exp(-below / self.value), self.value * math.exp(above / self.value)
        return self.value - below, self.value + above


def ratio(numerators: Floats, denominators: Floats) -> Interval:
    """The ratio of two sums, from their parts in each slice or in each batch, by the delta method."""
    total = float(denominators.sum())
    if not total:
        return Interval(math.nan, math.inf, rare=True, correlated=False)
    value = float(numerators.sum()) / total
    if not value:
        return Interval(0.0, math.inf, rare=True, correlated=False)
    residuals = (numerators - value * denominators) / (value * total)
    by_batch = residuals.reshape(BATCHES, -1).sum(axis=1)
    error = math.sqrt(float(by_batch @ by_batch) * BATCHES / (BATCHES - 1))
    margin = STUDENT * error
    skewness = math.sqrt(BATCHES) * float(((by_batch / error) ** 3).sum()) if margin > _ROUNDING else 0.0
    with_events = min(_batches_with(numerators), _batches_with(denominators))
    rare = with_events < _LEAST_BATCHES_WITH_EVENTS
    correlated = (
        residuals.size == SLICES
        and margin > _ROUNDING
        and float(residuals[1:] @ residuals[:-1]) > _MOST_CORRELATION * float(residuals @ residuals)
    )
    width = value * max(margin, _ROUNDING) if with_events > 1 else math.inf
    return Interval(value, width, rare, correlated, skewness)


def _batches_with(parts: Floats) -> int:
    return int(np.count_nonzero(parts.reshape(BATCHES, -1).any(axis=1)))
