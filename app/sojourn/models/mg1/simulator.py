"""Plays the `mg1` cycle event by event: serve, rest, set up, serve."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable

import numpy as np

from sojourn.errors import LimitExceededError, at
from sojourn.laws import Law
from sojourn.models.mg1.spec import MG1
from sojourn.models.simulation.log import Log, Observed, Run, draws, exponential_draws

SERVING, VACATION, STANDBY, SETUP = range(4)

_TAPE_LENGTH = 16_384
_USES_PER_TAPE = 4_096
_SKIPPED = (
    "approximation",
    f"More than {_TAPE_LENGTH:,} vacations passed between some arrivals. They were not played one by one: "
    "the arrival fell at a random point of that many.",
)


class VacationTape:
    """Vacations laid end to end in a ring, so that any number of them is skipped in one step."""

    def __init__(self, law: Law, generator: np.random.Generator) -> None:
        self._law, self._generator = law, generator
        self._next_share = draws(lambda source, size: source.random(size), generator)
        self._ends: list[float] = []
        self._position = 0.0
        self._uses = _USES_PER_TAPE
        self.outrun = False

    def left_after(self, time: float) -> float:
        """What is left of the vacation under way, `time` after one begins."""
        if self._uses == _USES_PER_TAPE:
            self._draw()
        self._uses += 1
        ends = self._ends
        if time < ends[-1]:
            point = (self._position + time) % ends[-1]
        else:
            self.outrun = True
            point = self._next_share() * ends[-1]
        self._position = ends[bisect_right(ends, point)]
        return self._position - point

    def _draw(self) -> None:
        self._ends = np.cumsum(self._law.sample(self._generator, _TAPE_LENGTH)).tolist()
        self._position, self._uses = 0.0, 0
        if not self._ends[-1]:
            cure = "nearly all of these vacations take no time, so give fewer of length 0"
            raise LimitExceededError(
                f"The vacations cannot be simulated: {cure}.", errors=at("/system/vacation/duration", cure)
            )


def simulate(system: MG1, generator: np.random.Generator, quotas: Iterable[int]) -> Run:
    next_gap = exponential_draws(system.arrival_rate, generator)
    next_service = draws(system.service.sample, generator)
    next_first = draws(system.first_service.sample, generator) if system.first_service else next_service
    next_setup = draws(system.setup.sample, generator) if system.setup else None
    vacation = system.vacation
    next_vacation = draws(vacation.duration.sample, generator) if vacation else None
    tape = VacationTape(vacation.duration, generator) if vacation and vacation.policy == "multiple" else None
    capacity, threshold, limit = system.capacity, system.start_threshold, system.service_limit

    arrived: deque[float] = deque()
    mode, left = (VACATION, 0.0) if vacation else (STANDBY, math.inf)
    gap = next_gap()
    now = sojourn = 0.0
    present = served = 0
    for quota in quotas:
        log = Log()
        add_span, add_count, add_mode = log.spans.append, log.counts.append, log.modes.append
        left_behind: list[int] = []
        at_start: list[int] = []
        per_period: list[int] = []
        due, lost = quota, 0
        while due:
            add_count(present)
            add_mode(mode)
            if gap < left:
                add_span(gap)
                # The clock restarts whenever it can, so that a long run loses no digits.
                now = now + gap if present else 0.0
                left -= gap
                gap = next_gap()
                due -= 1
                if present == capacity:
                    lost += 1
                    continue
                present += 1
                arrived.append(now)
                if mode != STANDBY or present < threshold:
                    continue
            else:
                add_span(left)
                now += left
                gap -= left

            if mode == SERVING:
                present -= 1
                served += 1
                log.sojourns.append(sojourn)
                left_behind.append(present)
                if present and served != limit:
                    left, wait = next_service(), now - arrived.popleft()
                    log.waits.append(wait)
                    sojourn = wait + left
                    continue
                per_period.append(served)
                if next_vacation:
                    mode, left = VACATION, next_vacation()
                    continue
            if present < threshold:
                if tape:
                    add_count(present)
                    add_mode(VACATION)
                    add_span(gap)
                    now += gap
                    left, gap = tape.left_after(gap), 0.0
                else:
                    mode, left = STANDBY, math.inf
            elif next_setup and mode != SETUP:
                mode, left = SETUP, next_setup()
            else:
                at_start.append(present)
                mode, served = SERVING, 0
                left, wait = next_first(), now - arrived.popleft()
                log.waits.append(wait)
                sojourn = wait + left

        stretch = log.summary(len(left_behind), serving_modes=1)
        times = log.time_by_mode(4)
        stretch.ratios |= {
            "prob_blocking": (lost, quota),
            "prob_vacation": (times[VACATION], stretch.time),
            "switch_rate": (len(per_period), stretch.time),
            "mean_busy_period": (times[SERVING], len(per_period)),
            "mean_served_per_busy_period": (sum(per_period), len(per_period)),
        }
        stretch.observed |= {
            "at_departure": Observed.equally(left_behind),
            "at_busy_start": Observed.equally(at_start),
            "served_per_busy_period": Observed.equally(per_period),
        }
        if tape and tape.outrun:
            stretch.warnings.append(_SKIPPED)
        yield stretch
