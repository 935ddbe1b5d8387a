"""Chooses, for a number that a run saw seldom or never, between the run, splitting and extrapolation."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sojourn.numerics.arrays import TINY, Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.source import Scope
from sojourn.simulation.batch_means import Interval
from sojourn.simulation.extrapolation import OF_LONG_QUEUES, Extrapolation
from sojourn.simulation.observed import Observed

SPLITTING, EXTRAPOLATION = "splitting", "extrapolation"

_OF_WAITING = ("prob_wait", "mean_wait", "mean_in_queue", "prob_abandon")
# Splitting is tried for an event of at most this chance, once its interval reaches this many times its value.
_SCARCE, _WIDE = 0.01, 1.15
# An estimate by splitting whose ends are further apart than this rests on one or two replicas.
_WIDEST_SPLIT = 20.0
# The interval of one or two clusters of events has ends that are further apart than this.
_ONE_OR_TWO_EVENTS = 25.0
# The search for a quantile ends just above a step of a count's tail.
_ABOVE_STEP = 1e-3


class RareEvents:
    """Each method takes the run's own interval, and gives a better one if there is any."""

    def __init__(self, run: Observed) -> None:
        self._run, self._simulator = run, run.simulator
        self._beyond = Extrapolation(run, lambda: self._split or run)
        self._for_measures = (
            self._beyond if self._simulator.splits_for_measures else Extrapolation(run, lambda: run)
        )

    def measure(self, measure: Measure, scope: Scope, seen: Interval) -> Interval:
        queue = self._beyond.queue(scope)
        if measure.name == "prob_abandon" and queue and (queue.class_patience or {}).get(scope, True) is None:
            return Interval(0.0, 0.0, 0.0)
        if measure.name in _OF_WAITING and queue and not queue.has_room_to_wait:
            return Interval(0.0, 0.0, 0.0) if queue.prompt else seen
        if measure.name in OF_LONG_QUEUES and self._simulator.splits_for_measures:
            chance = seen.value if measure.dimension == "share" else self._share_who_wait(scope)
            found = self._by_splitting(seen, chance, lambda split: split.measure(measure, scope))
            # Most of those who give up may wait longer than splitting is sure of.
            unsure = (
                found.method and measure.name == "prob_abandon" and found.low < self._reach(scope, "wait")[1]
            )
            seen = seen if unsure else found
        elif measure.name in ("throughput", "utilization") and not seen.rare:
            return self._with_unseen_losses(scope, seen)
        return _joined(seen, self._for_measures.measure(measure.name, scope)) if _is_rare(seen) else seen

    def moment(self, variable: Variable, scope: Scope, order: int, seen: Interval) -> Interval:
        """The mean, or for `order` 2 the variance."""
        if variable.name != "wait":
            return seen
        if (queue := self._beyond.queue(scope)) and not queue.has_room_to_wait:
            return Interval(0.0, 0.0, 0.0) if queue.prompt else seen
        chance = self._share_who_wait(scope)
        seen = self._by_splitting(seen, chance, lambda run: run.moments((scope, "wait"), "time")[order - 1])
        return _joined(seen, self._beyond.wait_moment(scope, order)) if _is_rare(seen) else seen

    def tail(self, variable: Variable, scope: Scope, point: float, seen: Interval) -> Interval:
        name, point = variable.name, point if variable.is_time else math.floor(point)
        if point >= self._beyond.most(scope, name):
            return Interval(0.0, 0.0, 0.0)
        if _is_scarce(seen, seen.value) and self._reach(scope, name)[0] >= point:
            seen = self._by_splitting(seen, seen.value, lambda run: run.sample((scope, name)).tail(point))
        return _joined(seen, self._beyond.tail(scope, name, point)) if _is_rare(seen) else seen

    def quantile(self, variable: Variable, scope: Scope, level: float, seen: Interval) -> Interval:
        most = max(self._beyond.most(scope, variable.name), seen.value)
        if (seen.rare or seen.high == math.inf) and seen.low < most:
            found = self._split_quantile(variable, scope, level)
            found = found or self._extrapolated_quantile(variable, scope, level, seen)
            if found and found.high >= seen.low:
                # That hardly anyone waits is surer than any figure, so a quantile of 0 needs no warning.
                return found if found.high else Interval(0.0, 0.0, 0.0)
        return seen._replace(high=min(seen.high, most), rare=seen.rare and seen.low < most)

    def _split_quantile(self, variable: Variable, scope: Scope, level: float) -> Interval | None:
        if not self._split or 2 * self._reach(scope, variable.name)[1] > 1 - level:
            return None
        found = self._split.sample((scope, variable.name)).quantile(level)
        return None if found.rare or found.high == math.inf else found._replace(method=SPLITTING)

    def _extrapolated_quantile(
        self, variable: Variable, scope: Scope, level: float, seen: Interval
    ) -> Interval | None:
        scale = seen.value or self._run.typical(variable.dimension)
        ends = self._beyond.quantile(scope, variable.name, level, scale)
        if ends is None or not ends[0] < math.inf:
            return None
        ends = ends if variable.is_time else np.ceil(ends - _ABOVE_STEP)
        # A run that went further than the decay allows has met something that the decay does not show.
        high = max(float(ends.max()), seen.value if seen.high < math.inf else 0.0)
        return Interval(float(ends[0]), float(ends.min()), high, method=EXTRAPOLATION)

    def _with_unseen_losses(self, scope: Scope, seen: Interval) -> Interval:
        """The controls make these nearly exact, but for the customers whom the run happened not to lose."""
        queue, low, high = self._beyond.queue(scope), seen.low, seen.high
        possible = {
            "prob_blocking": queue and queue.capacity < math.inf,
            "prob_abandon": queue and queue.patience,
        }
        for name in filter(possible.get, possible.keys() - self._simulator.impossible):
            parts, wholes = map(self._run.sums, self._simulator.ratio(scope, name))
            if _is_rare(loss := self._run.share(parts, wholes)):
                low = min(low, seen.value * (1 - loss.high + loss.value))
                high = max(high, seen.value * (1 + loss.value - loss.low))
        return seen._replace(low=low, high=high)

    @cached_property
    def _split(self) -> Observed | None:
        sample = self._run.sample(self._simulator.backlog())
        slices = self._simulator.split(sample.histogram, self._run.customers) if sample.total else None
        return Observed(self._simulator, slices, split=True) if slices else None

    def _by_splitting(self, seen: Interval, chance: float, read: Callable[[Observed], Interval]) -> Interval:
        if not _is_scarce(seen, chance) or not self._split:
            return seen
        found = read(self._split)
        if found.rare or not found.high < _WIDEST_SPLIT * found.low:
            return seen
        narrower = seen.rare or found.high * seen.low < seen.high * found.low
        return found._replace(method=SPLITTING) if narrower else seen

    def _reach(self, scope: Scope, name: str) -> tuple[float, float]:
        """The farthest point at which splitting is sure of a tail, and the tail there."""
        profile = self._split.sample((scope, name)).profile if self._split else None
        return (float(profile.points[-1]), float(profile.tails[-1])) if profile else (-math.inf, 1.0)

    def _share_who_wait(self, scope: Scope) -> float:
        waiting, everyone = (self._run.moment((scope, "wait"), of).sum() for of in ("positive", "weight"))
        return float(waiting / everyone) if everyone else 1.0


def _is_rare(seen: Interval) -> bool:
    return seen.rare and not math.isnan(seen.value)


def _is_scarce(seen: Interval, chance: float) -> bool:
    return chance < _SCARCE and (seen.rare or seen.high > _WIDE * seen.value)


def _joined(seen: Interval, ends: Floats | None) -> Interval:
    """An extrapolation, unless the few events that the run saw say more, or rule it out."""
    if ends is None or np.isnan(ends).any() or not math.isfinite(ends[0]):
        return seen
    value, low, high = float(ends[0]), float(ends.min()), max(float(ends.max()), TINY)
    if seen.value and high == math.inf:
        # An extrapolation that cannot bound the number knows less than any event that was seen.
        return seen
    if not seen.value and low < seen.high:
        # At a third of the run's own bound, it would have expected about one event.
        value, high = min(value, max(seen.high / 3, low)), min(high, seen.high)
    elif seen.high > _ONE_OR_TWO_EVENTS * seen.low:
        # So few events may be luck, and only stretch an interval that misses theirs.
        high = high if high >= seen.low else seen.high
    elif seen.low > high or seen.high * low < high * seen.low:
        return seen
    return Interval(value, low, high, rare=True, method=EXTRAPOLATION)
