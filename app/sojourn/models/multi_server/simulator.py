"""Plays a pool of servers event by event. In first-come order, a customer's fate is settled on arrival."""

import math
from collections.abc import Iterable
from heapq import heappop, heappush, heapreplace

import numpy as np

from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.simulation.log import Log, Run, draws, exponential_draws

# Events that differ only by rounding are simultaneous. A departure then goes before an arrival, and the
# start of a service before the end of patience.
_TIE = 1 + 1e-13


def simulate(system: MultiServer, generator: np.random.Generator, quotas: Iterable[int]) -> Run:
    if system.interarrival:
        next_gap = draws(system.interarrival.sample, generator)
    else:
        next_gap = exponential_draws(system.offered_rate(), generator)
    next_service = draws(system.service.sample, generator)
    next_patience = draws(system.patience.sample, generator) if system.patience else None
    servers, capacity, population = system.servers, system.capacity, system.population

    # Two heaps: when each server that has been used is next free, and when each customer leaves.
    free: list[float] = []
    leaving: list[float] = []
    now = arrival = 0.0
    present = 0
    for quota in quotas:
        log = Log()
        add_span, add_count = log.spans.append, log.counts.append
        served_waits: list[float] = []
        due, lost = quota, 0
        while due:
            add_count(present)
            if population:
                # Those outside have no memory, so their race starts afresh at every event.
                arrival = now + next_gap() / (population - present) if present < population else math.inf
            if present and leaving[0] <= arrival * _TIE:
                departure = heappop(leaving)
                add_span(departure - now)
                now = departure
                present -= 1
                continue

            add_span(arrival - now)
            if present:
                now = arrival
            else:
                # The clock restarts whenever it can, so that a long run loses no digits.
                now = 0.0
                free.clear()
            if not population:
                arrival = now + next_gap()
            due -= 1
            if present == capacity:
                lost += 1
                continue

            start = now if present < servers else free[0]
            present += 1
            wait = start - now
            if next_patience and wait and start > (now + (patience := next_patience())) * _TIE:
                wait = sojourn = patience
            else:
                sojourn = wait + next_service()
                served_waits.append(wait)
                if len(free) < servers and (not free or free[0] > now):
                    heappush(free, now + sojourn)
                else:
                    heapreplace(free, now + sojourn)
            heappush(leaving, now + sojourn)
            log.waits.append(wait)
            log.sojourns.append(sojourn)

        stretch = log.summary(len(served_waits), servers)
        stretch.ratios |= {
            "prob_blocking": (lost, quota),
            "prob_abandon": (quota - lost - len(served_waits), quota - lost),
        }
        stretch.service_level = (np.array(served_waits), quota)
        yield stretch
