"""Plays batch arrivals and two-speed services event by event."""

import math

from sojourn.laws.exponential import Exponential
from sojourn.models.hysteretic_rate.spec import HystereticRate
from sojourn.numerics.arrays import Floats
from sojourn.simulation.arrivals import arrival_gaps
from sojourn.simulation.compiler import compiled
from sojourn.simulation.draws import Blocks, Seed, draw, services
from sojourn.simulation.recorder import Layout, Records, Tables, Watch
from sojourn.simulation.simulator import DONE, NEEDS_DRAWS, NEEDS_ROOM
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

GAP, WORK = range(2)
WHILE_SLOW, WHILE_FAST = 1, 2
_LAYOUT = Layout(TWO_SPEED_TOTALS, ("wait", "sojourn"), ("in_system", "while_slow", "while_fast"))


class HystereticSimulator(SingleServer):
    ratios = TWO_SPEED_RATIOS
    splits = {"pmf_by_speed": {"slow": "while_slow", "fast": "while_fast"}}  # noqa: RUF012

    def __init__(self, system: HystereticRate, seed: Seed, watch: Watch) -> None:
        slow, fast, work = (
            Exponential.model_construct(type="exponential", rate=rate)
            for rate in (system.service_rate, system.fast_service_rate, 1.0)
        )
        streams = [
            arrival_gaps("arrivals", system.arrival_rate, batch=system.batch_size),
            services("work", work),
        ]
        super().__init__(_LAYOUT, streams, [slow, fast], seed, watch)
        state = self.begin(1, ("lower", "upper"), ("slow_rate", "fast_rate"))
        state["lower"], state["upper"] = system.lower_threshold, system.upper_threshold
        state["slow_rate"], state["fast_rate"] = system.service_rate, system.fast_service_rate
        state["gap"] = -1

    def advance(self) -> int:
        return _play(self.state, self.rings, self.draws.blocks, self.recorder.tables)


simulator = HystereticSimulator


@compiled
def _play(states: Records, rings: Floats, blocks: Blocks, tables: Tables) -> int:
    state, totals, arrived, mask = states[0], tables.totals[0], rings[0], rings.shape[1] - 1
    if state.gap < 0:
        state.gap = draw(blocks, GAP)
    while state.due > 0:
        if blocks.spent[0] or state.present >= mask:
            return NEEDS_DRAWS if blocks.spent[0] else NEEDS_ROOM
        # The members of a batch are 0 apart, and come before anything else.
        arrives, span = state.gap <= state.left, min(state.gap, state.left)
        tables.counts[WHILE_FAST if state.mode == FAST else WHILE_SLOW, state.present] += span
        pass_time_at_speed(tables, state, span)
        if arrives:
            state.gap = draw(blocks, GAP)
            if state.mode == IDLE:
                totals.busy_periods += 1
                # The clock restarts whenever it can, so that a light load loses no digits.
                state.now = state.wait = 0.0
                state.mode, state.left = SLOW, draw(blocks, WORK) / state.slow_rate
            arrived[(state.head + state.present) & mask] = state.now
            state.present += 1
            state.due -= 1
            if state.mode == SLOW and state.present > state.upper:
                totals.switches += 1
                state.mode, state.left = FAST, state.left * state.slow_rate / state.fast_rate
        else:
            depart(tables, state, arrived)
            if state.present:
                if state.present == state.lower:
                    state.mode = SLOW
                state.wait = state.now - arrived[state.head]
                state.left = draw(blocks, WORK) / (state.fast_rate if state.mode == FAST else state.slow_rate)
            else:
                state.mode, state.left = IDLE, math.inf
    return DONE
