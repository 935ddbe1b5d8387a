"""Plays a server whose speed follows its unfinished work, event by event."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from sojourn.models.simulation.log import (
    FAST,
    IDLE,
    SLOW,
    Log,
    Observed,
    Run,
    draws,
    exponential_draws,
    two_speed_summary,
)
from sojourn.models.workload_threshold.spec import WorkloadThreshold


def simulate(system: WorkloadThreshold, generator: np.random.Generator, quotas: Iterable[int]) -> Run:
    next_gap = exponential_draws(system.arrival_rate, generator)
    next_work = draws(system.service.sample, generator)
    threshold, fast_speed = system.threshold, system.fast_speed

    jobs: deque[tuple[float, float]] = deque()
    mode, speed, left, gap = IDLE, 1.0, math.inf, next_gap()
    now = wait = workload = 0.0
    present = 0
    for quota in quotas:
        log = Log()
        add_span, add_count, add_mode = log.spans.append, log.counts.append, log.modes.append
        levels: list[float] = []
        due, busy_periods, switches = quota, 0, 0
        while due:
            add_count(present)
            add_mode(mode)
            levels.append(workload)
            if gap < left:
                add_span(gap)
                work = next_work()
                if present:
                    now += gap
                    left -= gap
                    workload += work - gap * speed
                else:
                    busy_periods += 1
                    # The clock restarts whenever it can, so that a long run loses no digits.
                    now = wait = 0.0
                    mode, speed, left, workload = SLOW, 1.0, work, work
                jobs.append((now, work))
                present += 1
                gap = next_gap()
                due -= 1
                if mode == SLOW and workload > threshold:
                    switches += 1
                    mode, speed, left = FAST, fast_speed, left / fast_speed
            else:
                add_span(left)
                now += left
                gap -= left
                workload -= left * speed
                present -= 1
                log.waits.append(wait)
                log.sojourns.append(now - jobs.popleft()[0])
                if present:
                    arrival, work = jobs[0]
                    wait, left = now - arrival, work / speed
                else:
                    mode, left, workload = IDLE, math.inf, 0.0

        stretch = two_speed_summary(log, busy_periods, switches)
        # The workload falls evenly during a span, so one random instant stands for it.
        spans = log.durations
        speeds = np.array([1.0, fast_speed, 0.0])[np.array(log.modes)]
        sampled = np.maximum(np.array(levels) - speeds * spans * generator.random(spans.size), 0.0)
        stretch.observed["workload"] = Observed(sampled, spans)
        stretch.ratios |= {
            "mean_workload": (float(sampled @ spans), stretch.time),
            "prob_goes_fast": (switches, busy_periods),
        }
        yield stretch
