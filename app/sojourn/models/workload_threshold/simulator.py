"""Plays a server whose speed follows its unfinished work, event by event."""

import math

from sojourn.laws.deterministic import Deterministic
from sojourn.models.workload_threshold.spec import WorkloadThreshold
from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import compiled
from sojourn.simulation.draws import Blocks, Seed, draw, poisson_gaps, services, uniforms
from sojourn.simulation.recorder import Layout, Records, Tables, Watch, observe
from sojourn.simulation.simulator import DONE, NEEDS_DRAWS, NEEDS_ROOM, TIME
from sojourn.simulation.single_server import (
    FAST,
    IDLE,
    SLOW,
    TWO_SPEED_RATIOS,
    TWO_SPEED_TOTALS,
    SingleServer,
    depart,
    pass_time_at_speed,
)
from sojourn.simulation.unseen import LongService

GAP, WORK, INSTANT = range(3)
WORKLOAD = 2
_LAYOUT = Layout(TWO_SPEED_TOTALS, ("wait", "sojourn", "workload"))


class WorkloadSimulator(SingleServer):
    ratios = {  # noqa: RUF012
        **TWO_SPEED_RATIOS,
        "mean_workload": ("workload.sum", TIME),
        "prob_goes_fast": ("switches", "busy_periods"),
    }
    seconds_each = 1.3e-7

    def __init__(self, system: WorkloadThreshold, seed: Seed, watch: Watch) -> None:
        streams = [
            poisson_gaps("arrivals", system.arrival_rate),
            services("service", system.service),
            uniforms("instants"),
        ]
        at_speed = Deterministic.model_construct(
            type="deterministic", value=system.service.moment(1) / system.fast_speed
        )
        super().__init__(_LAYOUT, streams, [system.service, at_speed], seed, watch)
        self.long_services = [LongService(system.service, 1)]
        state = self.begin(2, (), ("threshold", "fast_speed", "workload"))
        state["threshold"], state["fast_speed"] = system.threshold, system.fast_speed

    def advance(self) -> int:
        return _play(self.state, self.rings, self.draws.blocks, self.recorder.tables)


simulator = WorkloadSimulator


@compiled
def _play(states: Records, rings: Floats, blocks: Blocks, tables: Tables) -> int:
    state, totals, arrived, works, mask = states[0], tables.totals[0], rings[0], rings[1], rings.shape[1] - 1
    while state.due > 0:
        if blocks.spent[0] or state.present >= mask:
            return NEEDS_DRAWS if blocks.spent[0] else NEEDS_ROOM
        arrives, span = state.gap < state.left, min(state.gap, state.left)
        speed = state.fast_speed if state.mode == FAST else 1.0 if state.mode == SLOW else 0.0
        # The workload falls evenly during a span, so one random instant stands for it.
        observe(tables, WORKLOAD, state.workload - speed * span * draw(blocks, INSTANT), span)
        state.workload -= speed * span
        pass_time_at_speed(tables, state, span)
        if arrives:
            state.gap, work = draw(blocks, GAP), draw(blocks, WORK)
            if state.mode == IDLE:
                totals.busy_periods += 1
                # The clock restarts whenever it can, so that a light load loses no digits.
                state.now = state.wait = 0.0
                state.mode, state.left = SLOW, work
            place = (state.head + state.present) & mask
            arrived[place], works[place] = state.now, work
            state.workload += work
            state.present += 1
            state.due -= 1
            if state.mode == SLOW and state.workload > state.threshold:
                totals.switches += 1
                state.mode, state.left = FAST, state.left / state.fast_speed
        else:
            depart(tables, state, arrived)
            if state.present:
                state.wait, state.left = state.now - arrived[state.head], works[state.head] / speed
            else:
                state.mode, state.left, state.workload = IDLE, math.inf, 0.0
    return DONE
