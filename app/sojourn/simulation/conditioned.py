"""A sojourn's tails and quantiles from the run's waits and the service's own law.

Where a customer's service is independent of its wait, P(sojourn > t) is the mean of P(service > t - wait).
Averaging that over the waits, in place of counting long sojourns, leaves out all the luck in each customer's
own service (conditional Monte Carlo). In a pool of many servers that is most of a percentile's error.

What the run estimates is the excess over P(service > t), which only those who wait add to.
See "Conditioning" in docs/methods/simulation.md.
"""

import math

import numpy as np

from sojourn.laws import Law
from sojourn.numerics.arrays import TINY, Floats
from sojourn.simulation.batch_means import ROUNDING, UNSEEN_EVENTS, Interval
from sojourn.simulation.sample import Sample

# A wait is taken at the middle of its cell, so the service must be spread over many cells. This is the least
# squared coefficient of variation.
_LEAST_SPREAD = 0.05
# Taking the narrower of two like intervals would spoil the coverage, so this one must be clearly narrower.
_GAIN = 0.8
# A rough excess rests on a few long queues, and the run has then most often met too few of them. So its
# relative reach upward is lengthened again, by this many times its square.
_SKEW = 1.0
# A quantile is read from the tail at these multiples of the run's own half-width from the run's own value.
_STEPS = np.linspace(-2, 2, 9)


def can_be_added(service: Law) -> bool:
    """An atom makes steps in the tail, which the run's own sample places better."""
    spread = (1 + _LEAST_SPREAD) * service.moment(1) ** 2 <= service.moment(2) < math.inf
    return spread and not service.atoms().values.size


class Conditioned:
    """Each method takes the run's own interval. Where that rests on few events, so would this one."""

    def __init__(self, waits: Sample, service: Law) -> None:
        self._waits, self._service = waits, service
        self._values, self._by_batch = waits.middles()
        self._masses = waits.weighted(self._by_batch)
        self._quantiles: dict[float, Interval] = {}

    def tail(self, time: float, seen: Interval) -> Interval:
        return seen if seen.rare or not 0 < seen.value < 1 else _narrower(self._at(time), seen)

    def quantile(self, level: float, seen: Interval) -> Interval:
        """Kept, since a run asks for it to decide whether to stop, and again to report it."""
        if level not in self._quantiles:
            self._quantiles[level] = self._quantile(level, seen)
        return self._quantiles[level]

    def _quantile(self, level: float, seen: Interval) -> Interval:
        """The interval of the tail at the quantile, read back through the tail's curve."""
        if seen.rare or not 0 < seen.low < seen.high < math.inf:
            return seen
        times = seen.value * (seen.high / seen.low) ** (_STEPS / 2)
        logs = -np.log((self._excess(times) @ self._masses + self._service.survival(times)).clip(TINY))

        def at_tail(tail: float) -> float:
            return float(np.interp(-math.log(max(tail, TINY)), logs, times, math.nan, math.nan))

        if not (np.diff(logs) > 0).all() or math.isnan(value := at_tail(1 - level)):
            return seen
        tail = self._at(value)
        low, high = (at_tail((1 - level) * tail.value / end) for end in (max(tail.low, TINY), tail.high))
        # A straight line between two of the times misses the curve by an eighth of its second difference.
        bend = float(np.abs(np.diff(np.diff(times) / np.diff(logs))).max() * np.diff(logs).max()) / 8
        found = tail._replace(value=value, low=low - bend, high=high + bend)
        return seen if math.isnan(low + high) else _narrower(found, seen)

    def _excess(self, times: Floats) -> Floats:
        """By time and by wait."""
        survival = self._service.survival
        left = times[:, None] - self._values
        excess: Floats = np.where(left > 0, survival(left.clip(0)), 1.0) - survival(times)[:, None]
        return excess.clip(0)

    def _at(self, time: float) -> Interval:
        times, totals = np.array([time]), self._waits.totals
        alone = float(self._service.survival(times)[0])
        excess = self._waits.share(self._by_batch @ self._excess(times)[0], totals)
        # Waits that the run never met may carry any service past the time. They come in clusters, which last
        # as long as what is left of the services that cause them.
        cluster = max(self._service.moment(2) / self._service.moment(1) ** 2 / 2, 1.0)
        unseen = UNSEEN_EVENTS * cluster / float(totals.sum())
        reach = excess.high / excess.value - 1 if excess.value else 0.0
        high = excess.value + max(excess.value * reach * (1 + _SKEW * reach), unseen)
        low = (alone + excess.low) * (1 - ROUNDING)
        return Interval(alone + excess.value, low, min(alone + high, 1.0), correlation=excess.correlation)


def _narrower(found: Interval, seen: Interval) -> Interval:
    """Where the wait is most of the sojourn there is nothing to gain, and the run's own cells are finer."""
    return found if found.high - found.low < _GAIN * (seen.high - seen.low) else seen
