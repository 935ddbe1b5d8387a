"""The compiled loop of splitting: plays a first-come pool from saved states, until it has drained again.

A state is saved just after an arrival, and holds only the past: how long each customer has been in service or
has waited. What is left of every service and of all patience is drawn anew, so that copies of one state part
at once. As in the plain pool, a customer's fate is settled on arrival.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import compiled, inlined
from sojourn.simulation.hazards import Hazards, hazard_at, time_at
from sojourn.simulation.heaps import push, replace_least
from sojourn.simulation.recorder import Record, Records, Tables, observe, records
from sojourn.simulation.simulator import pass_time

WAIT, SOJOURN = range(2)
_FREE, _ENDS, _CAME, _BEGAN, _LEFT = range(5)
SCRATCH_ROWS = 5
"""Heaps of the times at which servers are free and customers leave, and three lists in order of arrival."""
COUNT, WEIGHT, AGES = range(3)
"""A state holds the number present, its weight, and then their ages in the order of arrival."""
_TIE = 1 + 1e-13


class Laws(NamedTuple):
    gaps: Hazards
    service: Hazards
    patience: Hazards


def new_stage() -> Records:
    """`floor`: an excursion ends below this many present. `target`: it enters the next stage at this many,
    and is back below `next_floor`. With `arrivals`, one path is played that long, and its end is saved."""
    pool = ("servers", "capacity", "population", "patient")
    task = ("floor", "target", "next_floor", "arrivals", "most_steps")
    counters = ("entries", "steps", "inside", "present", "listed", "used")
    whole = dict.fromkeys((*pool, *task, *counters), np.int64)
    return records(1, **whole, weight=np.float64, tie=np.float64, random=np.uint64)


@inlined
def _uniform(stage: Record) -> float:
    """SplitMix64. A restored state needs thousands of draws at once, which a block could not promise."""
    stage.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (stage.random ^ (stage.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _draw(stage: Record, law: Hazards, age: float) -> float:
    """A whole time, given that it exceeds `age`. A negative age says nothing of it."""
    return max(time_at(law, (hazard_at(law, age) if age >= 0 else 0.0) - math.log(_uniform(stage))), age)


@inlined
def _next_start(stage: Record, scratch: Floats, now: float) -> float:
    return now if stage.used < stage.servers else max(float(scratch[_FREE, 0]), now)


@inlined
def _admit(stage: Record, scratch: Floats, now: float, came: float, began: float, left: float) -> None:
    """One who gives up never begins."""
    if began < math.inf:
        if stage.used == stage.servers or (stage.used and scratch[_FREE, 0] <= now):
            replace_least(scratch[_FREE], stage.used, left)
        else:
            push(scratch[_FREE], stage.used, left)
            stage.used += 1
    push(scratch[_ENDS], stage.present, left)
    place = stage.listed
    scratch[_CAME, place], scratch[_BEGAN, place], scratch[_LEFT, place] = came, began, left
    stage.present += 1
    stage.listed += 1


@inlined
def _restore(stage: Record, laws: Laws, scratch: Floats, state: Floats) -> None:
    stage.present = stage.listed = stage.used = 0
    stage.steps += int(state[COUNT])
    for rank in range(int(state[COUNT])):
        age = state[AGES + rank]
        began, known, end = -age, age, math.inf
        if rank >= stage.servers:
            began, known = _next_start(stage, scratch, 0.0), -1.0
            end = math.inf if stage.patient else _draw(stage, laws.patience, age) - age
        left = began + _draw(stage, laws.service, known)
        quits = began > end + stage.tie
        _admit(stage, scratch, 0.0, -age, math.inf if quits else began, end if quits else left)


@inlined
def _tidy(stage: Record, scratch: Floats, now: float) -> None:
    """Takes those who have left off the lists, and sets the clock back by `now`."""
    kept = 0
    for place in range(stage.listed):
        if scratch[_LEFT, place] > now * _TIE + stage.tie:
            for row in range(_CAME, _LEFT + 1):
                scratch[row, kept] = scratch[row, place] - now
            kept += 1
    stage.listed = kept
    for place in range(stage.used):
        scratch[_FREE, place] -= now
    for place in range(stage.present):
        scratch[_ENDS, place] -= now


@inlined
def _save(stage: Record, scratch: Floats, state: Floats) -> None:
    """The lists must be tidy."""
    count = min(stage.listed, state.size - AGES)
    state[COUNT], state[WEIGHT] = count, stage.weight
    for rank in range(count):
        state[AGES + rank] = max(-scratch[_BEGAN if rank < stage.servers else _CAME, rank], 0.0)


@inlined
def _arrive(stage: Record, laws: Laws, scratch: Floats, tables: Tables, now: float, weight: float) -> None:
    totals = tables.totals[0]
    totals.arrivals += weight
    if stage.present == stage.capacity:
        totals.lost += weight
        return
    offered = _next_start(stage, scratch, now) - now
    offered = offered if offered > stage.tie else 0.0
    wait, stay, began = offered, offered + _draw(stage, laws.service, -1.0), now + offered
    if offered and not stage.patient:
        # The chance of giving up is recorded in place of the event, which may be far too rare to happen.
        totals.abandoned -= weight * math.expm1(-hazard_at(laws.patience, offered - stage.tie))
        patience = _draw(stage, laws.patience, -1.0)
        if offered > patience + stage.tie:
            wait, stay, began = patience, patience, math.inf
    _admit(stage, scratch, now, now, began, now + stay)
    if weight:
        observe(tables, WAIT, wait, weight)
        observe(tables, SOJOURN, stay, weight)


@compiled
def play_stage(
    stages: Records,
    laws: Laws,
    starts: Floats,
    picks: NDArray[np.int64],
    entries: Floats,
    scratch: Floats,
    tables: Tables,
) -> bool:
    """Plays an excursion from each of the `picks` among `starts`. It is false if it ran out of steps.

    `entries` gets an even sample of the states that enter the next stage.
    """
    stage, ends = stages[0], scratch[_ENDS]
    population, room = stage.population, tables.counts.shape[1] - 1
    for pick in picks:
        _restore(stage, laws, scratch, starts[pick])
        stage.weight = starts[pick, WEIGHT]
        stage.inside = stage.inside if stage.arrivals else 0
        now, due = 0.0, stage.arrivals or -1
        while due and stage.present >= stage.floor:
            # The time to the next arrival, multiplied by the number outside if there is a population.
            exposure = _draw(stage, laws.gaps, -1.0)
            while True:
                outside = population - stage.present if population else 1
                arrival = now + exposure / outside if outside else math.inf
                departs = stage.present > 0 and ends[0] <= arrival * _TIE + stage.tie
                span = max((min(ends[0], arrival) if departs else arrival) - now, 0.0)
                if not stage.inside:
                    busy = min(stage.present, stage.servers)
                    pass_time(tables, span * stage.weight, stage.present, busy, stage.servers)
                now, exposure = now + span, max(exposure - span * outside, 0.0)
                if not departs:
                    break
                stage.present -= 1
                replace_least(ends, stage.present, ends[stage.present])
                stage.inside = stage.inside if stage.present >= stage.next_floor else 0
                if stage.present < stage.floor:
                    break
            stage.steps += 1
            if stage.steps > stage.most_steps:
                return False
            if stage.present < stage.floor:
                break
            if not stage.present:
                # The clock restarts whenever it can, so that a light load loses no digits.
                now, stage.listed, stage.used = 0.0, 0, 0
            elif stage.listed > 2 * stage.present + 64:
                _tidy(stage, scratch, now)
                now = 0.0
            due -= 1
            if stage.present < room:
                _arrive(stage, laws, scratch, tables, now, 0.0 if stage.inside else stage.weight)
            if stage.present >= stage.target and not stage.inside:
                stage.inside = 1
                stage.entries += 1
                # Reservoir sampling: each entry so far is equally likely to be among those kept.
                full = stage.entries > len(entries)
                place = int(_uniform(stage) * stage.entries) if full else stage.entries - 1
                if place < len(entries):
                    _tidy(stage, scratch, now)
                    now = 0.0
                    _save(stage, scratch, entries[place])
        if stage.arrivals:
            _tidy(stage, scratch, now)
            _save(stage, scratch, starts[0])
    return True
