"""What the slices of one run show by themselves: ratios, shares and distributions, with their intervals."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn.numerics.arrays import TINY, Floats
from sojourn.results.measures import SLOW_LEVEL, Measure
from sojourn.results.source import TOP, Scope
from sojourn.simulation.batch_means import ROUNDING, SLICES_PER_BATCH, UNSEEN_EVENTS, Batches, Interval
from sojourn.simulation.cells import TIE
from sojourn.simulation.conditioned import Conditioned
from sojourn.simulation.draws import CONTROLS
from sojourn.simulation.recorder import Key
from sojourn.simulation.sample import Sample
from sojourn.simulation.simulator import TIME_SPENT, Simulator
from sojourn.simulation.slices import CUSTOMERS, Slice, added

VARIANCE_NOISE = 1e-10
"""A variance is a difference of sums, whose rounding leaves this share of the squared mean."""


class Observed:
    """With `split`, each slice is an independent replica of a run with splitting."""

    def __init__(self, simulator: Simulator, slices: Sequence[Slice], split: bool = False) -> None:
        self.simulator, self.slices, self._split = simulator, slices, split
        self._sums = np.array([part.sums for part in slices])
        self.customers = int(self._sums[:, CUSTOMERS].sum())
        controls = np.column_stack([self.sums((TOP, name)) for name in CONTROLS])
        self.batches = Batches(controls, self.customers, 1 if split else SLICES_PER_BATCH)
        self._samples: dict[Key, Sample] = {}
        self._means: dict[Key, Interval] = {}
        self._conditioned: dict[Scope, Conditioned] = {}

    def sums(self, key: Key) -> Floats:
        """One recorded sum, slice by slice."""
        return self._sums[:, self.simulator.recorder.columns[key]]

    def totals(self) -> dict[Key, float]:
        return dict(zip(self.simulator.recorder.columns, self._sums.sum(axis=0).tolist(), strict=True))

    def moment(self, key: Key, moment: str) -> Floats:
        return self.sums((key[0], f"{key[1]}.{moment}"))

    def measure(self, measure: Measure, scope: Scope) -> Interval:
        if measure.name == "tail_share":
            return self._tail_share(scope)
        parts, wholes = map(self.sums, self.simulator.ratio(scope, measure.name))
        if measure.dimension == "share":
            return self.share(parts, wholes)
        found = self.batches.ratio(parts, wholes)
        if found.value == 0:
            return found._replace(high=self.never_seen * self.typical(measure.dimension))
        return found

    def _tail_share(self, scope: Scope) -> Interval:
        keys = ((TOP, "sojourn"), (scope, TIME_SPENT), (TOP, TIME_SPENT))
        sojourn, part, whole = (self.simulator.series(*key) for key in keys)
        if not self.sample(sojourn).total:
            return Interval(math.nan, 0.0, math.inf, rare=True)
        # Just below the quantile, so that the slowest requests are not none where they all take one time.
        slow = float(self.sample(sojourn).quantiles(np.array([SLOW_LEVEL]))[0]) / TIE**2
        parts, wholes = (self.sample(key).weights_above(slow) for key in (part, whole))
        return self.share(parts, wholes, self.mean(sojourn).correlation)

    def mean(self, key: Key) -> Interval:
        if key not in self._means:
            self._means[key] = self.batches.ratio(self.moment(key, "sum"), self.moment(key, "weight"))
        return self._means[key]

    def moments(self, key: Key, dimension: str) -> tuple[Interval, Interval]:
        """The mean and the variance."""
        mean = self.mean(key)
        if math.isnan(mean.value):
            return mean, mean
        weights, firsts, seconds = (self.moment(key, name) for name in ("weight", "sum", "squares"))
        squares = seconds - 2 * mean.value * firsts + mean.value**2 * weights
        noise = VARIANCE_NOISE * mean.value**2 * weights
        variance = self.batches.ratio(np.where(squares > noise, squares, 0.0), weights, by_logs=True)
        if not variance.value:
            # Twice the square is the second moment of an exponential time of the typical size.
            typical = self.typical(dimension)
            variance = variance._replace(high=self.never_seen * 2 * typical**2, rare=not mean.value)
            mean = mean if mean.value else mean._replace(high=self.never_seen * typical)
        return mean, variance

    def sample(self, key: Key) -> Sample:
        """Of a watched series."""
        if key not in self._samples:
            recorder, size = self.simulator.recorder, self.batches.size
            histograms = [part.histograms[recorder.watched[key]] for part in self.slices]
            correlation = self.mean(key).correlation
            self._samples[key] = Sample(
                [added(histograms[start : start + size]) for start in range(0, len(histograms), size)],
                self.batches,
                None if key in recorder.count_series else recorder.cells,
                lambda parts, wholes: self.share(parts, wholes, correlation),
            )
        return self._samples[key]

    def conditioned(self, scope: Scope, name: str) -> Conditioned | None:
        """Of a series that is a wait and then an independent service."""
        if name != "sojourn" or not (service := self.simulator.added_services.get(scope)):
            return None
        if scope not in self._conditioned:
            self._conditioned[scope] = Conditioned(self.sample((scope, "wait")), service)
        return self._conditioned[scope]

    def share(self, parts: Floats, wholes: Floats, correlation: float | None = None) -> Interval:
        """A share near 1 is estimated through the rest, which is then the event that may be rare."""
        if 2 * parts.sum() <= wholes.sum():
            return self._small_share(parts, wholes, correlation)
        found = self._small_share(_rest(parts, wholes), wholes, correlation)
        return Interval(1 - found.value, 1 - found.high, 1 - found.low, False, found.correlation)

    @cached_property
    def backlog(self) -> Interval:
        """The mean number present."""
        return self.mean(self.simulator.backlog())

    @cached_property
    def never_seen(self) -> float:
        """The most that the chance of an event can be, if no customer met it.

        Customers are not independent trials. They count as many as would give the number present the same
        error if they were, and the events come in clusters no longer than that.
        """
        key, mean = self.simulator.backlog(), self.backlog.value
        if not mean > 0 or self._split:
            return 1.0
        time, trials = self.moment(key, "weight"), float(self.customers)
        variance = float(self.moment(key, "squares").sum() / time.sum()) - mean**2
        if variance > VARIANCE_NOISE * mean**2:
            plain = self.batches.by_batch(self.moment(key, "sum") - mean * time) / time.sum()
            error = max(float(np.linalg.norm(plain)), (self.backlog.high - mean) / 2)
            trials = min(variance / max(error**2, TINY), trials)
        return UNSEEN_EVENTS / max(trials, UNSEEN_EVENTS)

    def typical(self, dimension: str) -> float:
        """The size that an event which was never seen is taken to have."""
        time = max(float(self.moment(self.simulator.backlog(), "weight").sum()), TINY)
        rate, present = max(self.customers, 1) / time, self.backlog.value if self.backlog.value > 0 else 1.0
        return {"time": present / rate, "rate": rate}.get(dimension, max(present, 1.0))

    def _small_share(self, parts: Floats, wholes: Floats, correlation: float | None) -> Interval:
        found = self.batches.ratio(parts, wholes, correlation)
        if found.value == 0:
            # A share of busy periods, or of a small class, has fewer trials than the run has customers.
            whole = float(wholes.sum())
            trials = whole if whole.is_integer() and whole > 0 else math.inf
            found = found._replace(high=max(self.never_seen, UNSEEN_EVENTS / trials))
        return found._replace(high=min(found.high, 1.0))


def _rest(parts: Floats, wholes: Floats) -> Floats:
    """Wholes minus parts, in each slice.

    An event may join the whole in one slice and the part in a later one, as a busy period that begins and
    then turns fast does. It is not of the rest, so only what no later slice takes back is counted. As many
    may still be open at the end of the run as ever were within it.
    """
    rest = np.where(np.abs(wholes - parts) > ROUNDING * wholes, wholes - parts, 0.0)
    if rest.min() >= 0:
        return rest
    running = np.append(0.0, np.cumsum(rest))
    settled = np.minimum.accumulate(running[::-1])[::-1]
    return np.diff(settled.clip(max=running[-1] - (running - settled).max()))
