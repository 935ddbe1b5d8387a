"""Reaches the rare long queues of a plain pool by multilevel splitting with fixed effort.

Levels are set on the number present. The first stage is an ordinary run, which saves the states in which it
reaches the first level. Each later stage plays excursions from the states that the last one saved, until the
number present has fallen well below their level, and saves those that reach the next. If a stage of weight w
counted m entries, and the next plays n excursions from them, those have the weight w m / n. A stage records
nothing while it is inside the next one, so every moment is counted once, and the weighted sums are unbiased.

Several replicas do all this independently, and are the batches from which the intervals come.
"""

import copy
import math

import numpy as np

from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.simulation.draws import CONTROLS
from sojourn.simulation.excursions import SCRATCH_ROWS, Laws, new_stage, play_stage
from sojourn.simulation.hazards import exponential_hazards, hazards_of
from sojourn.simulation.queues import Queue
from sojourn.simulation.recorder import Recorder
from sojourn.simulation.slices import Histogram, Slice

REPLICAS = 16
LEAST_SECONDS = 0.03
"""With less work than this, splitting gets no farther than the run itself."""

# A step is an arrival, or a customer who is restored.
_SECONDS_A_STEP, _SECONDS_A_CALL, _SECONDS_TO_BEGIN = 1.3e-7, 3e-5, 5e-3
# The first level is passed this share of the time. Each further one is meant to be e^1.5 times rarer, and the
# last is as rare as a reply's far tails go.
_FIRST_TAIL, _DROP, _DEPTH = 0.03, 1.5, 1e-15
_FIRST_STAGE_SHARE, _WARM_UP_SHARE = 0.15, 0.02
# With fewer excursions in a stage, a replica would often die out. Depth is given up instead.
_LEAST_EXCURSIONS = 64
# A replica keeps this many states of a stage, unless they would take more doubles than this.
_MOST_STATES, _MOST_DOUBLES = 1_024, 2**17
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
        if (found := self._first_stage(middle - 1, steps)) is None:
            return None
        states, masses = found
        # A guess at the steps of an excursion, until a stage has shown them.
        each, depth = level + 4 * gap * gap, _FIRST_TAIL
        while masses.any():
            left = (seconds - self.seconds) / _SECONDS_A_STEP / REPLICAS
            to_come = max(min((top - level) / gap + 1, math.log(depth / _DEPTH) / _DROP), 1)
            count = max(int(left / to_come / each), _LEAST_EXCURSIONS)
            target = int(min(level + round(gap), top))
            last = level == top or depth < _DEPTH or left < 2 * _LEAST_EXCURSIONS * each
            self._aim(int(self._stage["next_floor"][0]), _NEVER if last else target, target - level)
            before, total = int(self._stage["steps"][0]), masses.sum()
            each = np.count_nonzero(masses) * count
            if (found := self._later_stage(states, masses / count, count)) is None:
                return None
            states, masses = found
            each = (int(self._stage["steps"][0]) - before) / each
            kept = max(float(masses.sum() / total), _DEPTH)
            growth = min(_DROP / max(-math.log(kept), _DROP / 2), 2.0)
            gap, level, depth = max((target - level) * growth, 1.0), target, depth * min(kept, 0.5)
        return [recorder.take(0, np.zeros(len(CONTROLS))) for recorder in self._recorders]

    def _aim(self, floor: int, target: int, gap: float) -> None:
        """An excursion goes on a little below its level, so that a brief dip does not cost a new state."""
        stage = self._stage
        stage["floor"], stage["target"] = floor, target
        stage["next_floor"] = max(target - int(gap / 2), floor, 1)

    def _first_stage(self, present: int, steps: int) -> tuple[list[Floats], Floats] | None:
        """One path, of which each replica takes a stretch. It begins with the ages of an infinite pool."""
        start = np.zeros((1, self._room + 1))
        start[0, 0], busy = present, int(min(present, self._queue.servers))
        times = self._service.sample(self._generator, 8 * busy + 1)
        if total := times.sum():
            ages = self._generator.choice(times, busy, p=times / total) * self._generator.random(busy)
            start[0, 1 : busy + 1] = -np.sort(-ages)
        self._stage["excursions"] = 1
        self._stage["arrivals"] = max(steps * _WARM_UP_SHARE, 1)
        if self._play(0, start, 0.0) is None:
            return None
        self._stage["arrivals"] = max(steps * _FIRST_STAGE_SHARE / REPLICAS, 1)
        return self._play_all([start] * REPLICAS, np.ones(REPLICAS))

    def _later_stage(
        self, states: list[Floats], weights: Floats, count: int
    ) -> tuple[list[Floats], Floats] | None:
        self._stage["excursions"], self._stage["arrivals"] = count, 0
        return self._play_all(states, weights)

    def _play_all(self, states: list[Floats], weights: Floats) -> tuple[list[Floats], Floats] | None:
        """For each replica, the states that it kept, and the weight of all its entries."""
        kept, masses = list(states), np.zeros(REPLICAS)
        for replica in np.flatnonzero(weights).tolist():
            if (entries := self._play(replica, states[replica], weights[replica])) is None:
                return None
            kept[replica], masses[replica] = entries, weights[replica] * self._stage["entries"][0]
        return kept, masses

    def _play(self, replica: int, starts: Floats, weight: float) -> Floats | None:
        stage = self._stage
        width = 1 if stage["target"][0] == _NEVER else int(stage["target"][0]) + 1
        entries = np.empty((min(_MOST_STATES, _MOST_DOUBLES // width), width))
        stage["starts"], stage["weight"], stage["entries"] = len(starts), weight, 0
        self._calls += 1
        if not play_stage(stage, self._laws, starts, entries, self._scratch, self._recorders[replica].tables):
            return None
        return entries[: stage["entries"][0]]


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
