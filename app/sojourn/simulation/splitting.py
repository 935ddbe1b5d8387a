"""Reaches the rare long queues of a plain pool by multilevel splitting with fixed effort.

Levels are set on the number present. The first stage is an ordinary run, which saves the states in which it
reaches the first level. Each later stage plays excursions from the states that the last one saved, until the
number present has fallen well below their level, and saves those that reach the next. The excursions from a
state share its weight. A stage records nothing while it is inside the next one, so every moment is counted
once, and the weighted sums are unbiased. States whose services have long to go are picked more often.

Several replicas do all this independently, and are the batches from which the intervals come.
"""

import copy
import itertools
import math
from collections.abc import Iterable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.simulation.draws import CONTROLS
from sojourn.simulation.excursions import AGES, COUNT, SCRATCH_ROWS, WEIGHT, Laws, new_stage, play_stage
from sojourn.simulation.hazards import exponential_hazards, hazards_of
from sojourn.simulation.queues import Queue
from sojourn.simulation.recorder import Recorder
from sojourn.simulation.slices import Histogram, Slice

REPLICAS = 8
LEAST_SECONDS = 0.03
"""With less work than this, splitting gets no farther than the run itself."""

# A step is an arrival, or a customer who is restored.
_SECONDS_A_STEP, _SECONDS_A_CALL, _SECONDS_TO_BEGIN = 1.3e-7, 1.5e-4, 5e-3
# The first level is passed this share of the time. Each further one is meant to be e^1.5 times rarer, and the
# last is as rare as a reply's far tails go.
_FIRST_TAIL, _DROP, _DEPTH = 0.03, 1.5, 1e-15
_FIRST_STAGE_SHARE, _WARM_UP_SHARE = 0.15, 0.02
# With fewer excursions in a stage, a replica would often die out. Depth is given up instead.
_LEAST_EXCURSIONS = 128
# A replica keeps this many states of a stage, unless they would take more doubles than this.
_MOST_STATES, _MOST_DOUBLES = 2_048, 2**18
# The share of a state's promise that is trusted, and the most that is, as a logarithm.
_TRUST, _HORIZON = 0.6, 4.0
_HIGHEST_LEVEL = 4_096
# Arrivals beyond this many present are dropped. That is far above any level, and bounds an excursion.
_ROOM = 2**15
# A stage that takes this many times the whole allowance is stuck, and splitting is given up.
_OVERRUN = 3
_NEVER = 2**62


class Splitting:
    """`gaps` is their law, or the mean of exponential ones. `recorder` is that of the run itself."""

    def __init__(
        self,
        queue: Queue,
        service: Law,
        gaps: Law | float,
        recorder: Recorder,
        generator: np.random.Generator,
    ) -> None:
        self._queue, self._service, self._generator = queue, service, generator
        serving = hazards_of(service)
        self._laws = Laws(
            hazards_of(gaps) if isinstance(gaps, Law) else exponential_hazards(gaps),
            serving,
            hazards_of(queue.patience) if queue.patience else serving,
        )
        self._stage = stage = new_stage()
        stage["servers"], stage["patient"] = queue.servers, queue.patience is None
        stage["capacity"] = queue.capacity if queue.capacity < math.inf else -1
        stage["population"] = queue.population if queue.population < math.inf else 0
        stage["tie"], stage["random"] = 1e-11 * service.moment(1), generator.integers(_NEVER)
        self._room = int(min(queue.most("in_system") + 2, _ROOM))
        self._scratch = np.zeros((SCRATCH_ROWS, 2 * self._room + 128))
        self._recorders = [_blank(recorder, self._room) for _ in range(REPLICAS)]
        self._calls = 0

    @property
    def seconds(self) -> float:
        return (
            _SECONDS_TO_BEGIN + _SECONDS_A_STEP * int(self._stage["steps"][0]) + _SECONDS_A_CALL * self._calls
        )

    def play(self, present: Histogram, seconds: float) -> list[Slice] | None:
        """A slice for each replica, from about this much work. `present` is what the run itself saw."""
        tails = np.cumsum(present.weights[::-1])[::-1] / present.weights.sum()
        middle, level, further = (
            present.first + int(np.searchsorted(-tails, -tail))
            for tail in (0.5, _FIRST_TAIL, _FIRST_TAIL * math.exp(-_DROP))
        )
        top = min(self._queue.most("in_system"), _HIGHEST_LEVEL)
        if further > _HIGHEST_LEVEL:
            return None
        steps = int(seconds / _SECONDS_A_STEP)
        self._stage["most_steps"] = _OVERRUN * steps
        gap = float(max(further - level, 1))
        self._aim(0, level if level <= top else _NEVER, gap)
        if (states := self._first_stage(middle - 1, steps)) is None:
            return None
        # A guess at the steps of an excursion, until a stage has shown them.
        each, depth, decay = level + 4 * gap * gap, _FIRST_TAIL, _DROP / gap
        while total := _weight_of(states):
            left = (seconds - self.seconds) / _SECONDS_A_STEP / REPLICAS
            to_come = max(min((top - level) / gap + 1, math.log(depth / _DEPTH) / _DROP), 1)
            count = max(int(left / to_come / each), _LEAST_EXCURSIONS)
            target = int(min(level + round(gap), top))
            last = level == top or depth < _DEPTH or left < 2 * _LEAST_EXCURSIONS * each
            self._aim(int(self._stage["next_floor"][0]), _NEVER if last else target, target - level)
            before, played = int(self._stage["steps"][0]), count * sum(map(bool, map(len, states)))
            if (states := self._later_stage(states, count, decay)) is None:
                return None
            each = (int(self._stage["steps"][0]) - before) / played
            drop = max(-math.log(max(_weight_of(states) / total, _DEPTH)), _DROP / 2)
            decay = drop / max(target - level, 1)
            gap, level, depth = max(_DROP / decay, 1.0), target, depth * math.exp(-drop)
        return [recorder.take(0, np.zeros(len(CONTROLS))) for recorder in self._recorders]

    def _aim(self, floor: int, target: int, gap: float) -> None:
        """An excursion goes on a little below its level, so that a brief dip does not cost a new state."""
        stage = self._stage
        stage["floor"], stage["target"] = floor, target
        stage["next_floor"] = max(target - int(gap / 2), floor, 1)

    def _first_stage(self, present: int, steps: int) -> list[Floats] | None:
        """One path, of which each replica takes a stretch. It begins with the ages of an infinite pool."""
        start, only = np.zeros((1, AGES + self._room)), np.zeros(1, np.int64)
        start[0, COUNT], busy = present, int(min(present, self._queue.servers))
        times = self._service.sample(self._generator, 8 * busy + 1)
        if total := times.sum():
            ages = self._generator.choice(times, busy, p=times / total) * self._generator.random(busy)
            start[0, AGES : AGES + busy] = -np.sort(-ages)
        self._stage["arrivals"] = max(steps * _WARM_UP_SHARE, 1)
        if self._play(0, start, only) is None:
            return None
        self._stage["arrivals"], start[0, WEIGHT] = max(steps * _FIRST_STAGE_SHARE / REPLICAS, 1), 1.0
        return _all_of(self._play(replica, start, only) for replica in range(REPLICAS))

    def _later_stage(self, states: list[Floats], count: int, decay: float) -> list[Floats] | None:
        self._stage["arrivals"] = 0
        promise = self._promise(decay)
        return _all_of(
            self._play(replica, starts, self._pick(starts, promise, count)) if len(starts) else starts
            for replica, starts in enumerate(states)
        )

    def _promise(self, decay: float) -> Floats:
        """At each age in the service's table, the logarithm of how much it favours a still longer queue.

        Each customer makes one exp(`decay`) times likelier, so a service counts by the work that it has left,
        in mean services. Only part of that is trusted, and only up to a limit, which a heavy tail would pass.
        """
        times, hazards = self._laws.service.times[:-1], self._laws.service.hazards[:-1]
        scale, chances = self._service.moment(1) / decay, np.exp(-hazards)
        beyond = np.append(np.cumsum((np.diff(times) * (chances[1:] + chances[:-1]) / 2)[::-1])[::-1], 0.0)
        left = (beyond - np.interp(times + _HORIZON * scale, times, beyond)) / chances
        promise: Floats = _TRUST * (left / scale).clip(0, _HORIZON)
        return promise

    def _pick(self, starts: Floats, promise: Floats, count: int) -> NDArray[np.int64]:
        """Systematic sampling, by weight times promise. Each state is left with the weight of one pick."""
        ages = starts[:, AGES : AGES + int(min(self._queue.servers, starts[:, COUNT].min()))]
        logs = np.interp(ages, self._laws.service.times[:-1], promise).sum(axis=1)
        shares = starts[:, WEIGHT] * np.exp((logs - np.median(logs)).clip(-_HORIZON, _HORIZON))
        shares *= count / shares.sum()
        starts[:, WEIGHT] /= shares
        picks = np.searchsorted(np.cumsum(shares), self._generator.random() + np.arange(count))
        return picks.clip(max=len(starts) - 1).astype(np.int64)

    def _play(self, replica: int, starts: Floats, picks: NDArray[np.int64]) -> Floats | None:
        """The states that are kept, which share the weight of all that entered the next stage."""
        stage, tables = self._stage, self._recorders[replica].tables
        width = AGES + (0 if stage["target"][0] == _NEVER else int(stage["target"][0]))
        entries = np.empty((min(_MOST_STATES, _MOST_DOUBLES // width), width))
        stage["entries"] = 0
        self._calls += 1
        if not play_stage(stage, self._laws, starts, picks, entries, self._scratch, tables):
            return None
        kept = entries[: stage["entries"][0]]
        kept[:, WEIGHT] *= stage["entries"][0] / max(len(kept), 1)
        return kept


def _all_of(parts: Iterable[Floats | None]) -> list[Floats] | None:
    found = list(itertools.takewhile(lambda part: part is not None, parts))
    return cast(list[Floats], found) if len(found) == REPLICAS else None


def _weight_of(states: list[Floats]) -> float:
    return sum(float(part[:, WEIGHT].sum()) for part in states)


def _blank(recorder: Recorder, room: int) -> Recorder:
    """With the same columns and cells, and tables of its own."""
    blank, tables = copy.copy(recorder), recorder.tables
    blank.tables = tables._replace(
        totals=np.zeros(tables.totals.shape, tables.totals.dtype),
        moments=np.zeros_like(tables.moments),
        times=np.zeros_like(tables.times),
        counts=np.zeros((len(tables.counts), room)),
    )
    return blank
