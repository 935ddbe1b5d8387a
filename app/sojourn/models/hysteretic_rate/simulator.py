"""Plays batch arrivals and two-speed services event by event."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from sojourn.models.hysteretic_rate.spec import HystereticRate
from sojourn.models.simulation.log import (
    FAST,
    IDLE,
    SLOW,
    Log,
    Run,
    draws,
    exponential_draws,
    two_speed_summary,
)


def simulate(system: HystereticRate, generator: np.random.Generator, quotas: Iterable[int]) -> Run:
    next_gap = exponential_draws(system.arrival_rate, generator)
    next_batch = draws(system.batch_size.sample, generator)
    next_service = {
        SLOW: exponential_draws(system.service_rate, generator),
        FAST: exponential_draws(system.fast_service_rate, generator),
    }
    lower, upper = system.lower_threshold, system.upper_threshold

    arrived: deque[float] = deque()
    mode, left, gap = IDLE, math.inf, next_gap()
    now = wait = 0.0
    present = due = 0
    for quota in quotas:
        log = Log()
        add_span, add_count, add_mode = log.spans.append, log.counts.append, log.modes.append
        busy_periods = switches = 0
        # A batch may overrun its quota, and the next quota makes up for it.
        due += quota
        while due > 0:
            add_count(present)
            add_mode(mode)
            if gap < left:
                add_span(gap)
                now += gap
                left -= gap
                gap = next_gap()
                if mode == IDLE:
                    busy_periods += 1
                    # The clock restarts whenever it can, so that a long run loses no digits.
                    now = wait = 0.0
                    mode, left = SLOW, next_service[SLOW]()
                size = next_batch()
                arrived.extend([now] * size)
                present += size
                due -= size
                if mode == SLOW and present > upper:
                    switches += 1
                    mode, left = FAST, next_service[FAST]()
            else:
                add_span(left)
                now += left
                gap -= left
                present -= 1
                log.waits.append(wait)
                log.sojourns.append(now - arrived.popleft())
                if present:
                    if present == lower:
                        mode = SLOW
                    wait, left = now - arrived[0], next_service[mode]()
                else:
                    mode, left = IDLE, math.inf
        yield two_speed_summary(log, busy_periods, switches)
