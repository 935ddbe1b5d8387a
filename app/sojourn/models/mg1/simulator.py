"""Plays the `mg1` cycle event by event: serve, rest, set up, serve.

Multiple vacations may be far shorter than the gaps between arrivals. So they are laid end to end on a ring,
and any number of them is skipped in one step.
"""

import math
from collections.abc import Mapping

import numpy as np

from sojourn.errors import LimitExceededError, at
from sojourn.laws.exponential import Exponential
from sojourn.models.mg1.spec import MG1
from sojourn.numerics.arrays import Floats
from sojourn.results.reply import Caveat
from sojourn.results.source import TOP
from sojourn.simulation.arrivals import arrival_gaps
from sojourn.simulation.compiler import compiled, inlined
from sojourn.simulation.draws import Blocks, Seed, draw, plain, services, uniforms
from sojourn.simulation.limits import MAX_PRESENT
from sojourn.simulation.queues import Queue
from sojourn.simulation.recorder import Key, Layout, Record, Records, Tables, Watch, observe
from sojourn.simulation.simulator import (
    DONE,
    NEEDS_DRAWS,
    NEEDS_ROOM,
    QUEUE_RATIOS,
    QUEUE_TOTALS,
    TIME,
    pass_time,
)
from sojourn.simulation.single_server import SOJOURN, WAIT, SingleServer
from sojourn.simulation.unseen import LongService

STANDBY, SERVING, VACATION, SETUP = range(4)
GAP, SERVICE, FIRST, SETUP_TIME, VACATION_TIME, PLACE = range(6)
AT_DEPARTURE, AT_BUSY_START, PER_PERIOD = 1, 2, 3
_LAYOUT = Layout(
    (*QUEUE_TOTALS, "away", "skips", "periods", "longer"),
    ("wait", "sojourn"),
    ("in_system", "at_departure", "at_busy_start", "served_per_busy_period"),
)

_RING_LENGTH = 16_384
# The ring is drawn anew this often, so that its vacations are not reused much.
_USES_PER_RING = 4_096


class MG1Simulator(SingleServer):
    ratios = {  # noqa: RUF012
        **QUEUE_RATIOS,
        "prob_vacation": ("away", TIME),
        "switch_rate": ("periods", TIME),
        "mean_busy_period": ("busy", "periods"),
        "mean_served_per_busy_period": ("served", "periods"),
    }

    def __init__(self, system: MG1, seed: Seed, watch: Watch) -> None:
        vacation = system.vacation.duration if system.vacation else None
        self._repeated = vacation if system.vacation and system.vacation.policy == "multiple" else None
        optional = {"first_service": system.first_service, "setup": system.setup, "vacation": vacation}
        streams = [
            arrival_gaps("arrivals", system.arrival_rate, batch=system.groups_of_several),
            services("service", system.service),
            *(plain(name, law) if law else None for name, law in optional.items()),
            uniforms("places") if self._repeated else None,
        ]
        laws = list(system.laws().values())
        # Under a start threshold a wait is made of gaps too.
        gap = Exponential.model_construct(type="exponential", rate=system.arrival_rate)
        super().__init__(_LAYOUT, streams, [*laws, gap] if system.start_threshold > 1 else laws, seed, watch)
        self.long_services = [LongService(law, math.inf if system.capacity else 1) for law in laws]
        self.queues[TOP] = Queue(
            1,
            system.capacity or math.inf,
            service=None if system.first_service else system.service,
            poisson=not system.groups_of_several,
            prompt=not (vacation or system.setup or system.start_threshold > 1),
            first_come=True,
        )
        self.seconds_each += 1e-7 * bool(self._repeated)

        settings = {
            "capacity": system.capacity or -1,
            "threshold": system.start_threshold,
            "limit": system.service_limit or -1,
            "first": FIRST if system.first_service else SERVICE,
            "has_setup": system.setup is not None,
            "has_vacation": vacation is not None,
            "repeats": self._repeated is not None,
        }
        state = self.begin(1, (*settings, "served", "uses"), ("sojourn", "position"))
        for name, value in settings.items():
            state[name] = value
        if vacation:
            state["mode"], state["left"] = VACATION, 0.0
        self._generator, self._ends = self.draws.generator("ring"), np.zeros(1)
        self._draw_ring()

    def advance(self) -> int:
        return _play(self.state, self.rings, self._ends, self.draws.blocks, self.recorder.tables)

    def refill(self) -> None:
        super().refill()
        if self.state["uses"][0] >= _USES_PER_RING:
            self._draw_ring()

    def warnings(self, sums: Mapping[Key, float]) -> list[Caveat]:
        notes = {
            "skips": f"More than {_RING_LENGTH:,} vacations passed between some arrivals. They were not "
            "played one by one: the arrival fell at a random point of that many.",
            "longer": f"Some busy periods had over {MAX_PRESENT:,} services. The distribution "
            "served_per_busy_period counts them as about that long.",
        }
        return [Caveat(code="approximation", detail=note) for name, note in notes.items() if sums[TOP, name]]

    def _draw_ring(self) -> None:
        if self._repeated:
            self._ends = np.cumsum(self._repeated.sample(self._generator, _RING_LENGTH))
            self.state["position"], self.state["uses"] = 0.0, 0
            if not self._ends[-1]:
                cure = "nearly all of these vacations take no time, so give fewer of length 0"
                raise LimitExceededError(
                    f"The vacations cannot be simulated: {cure}.",
                    errors=at("/system/vacation/duration", cure),
                )


simulator = MG1Simulator


@inlined
def _pass(tables: Tables, state: Record, span: float) -> None:
    pass_time(tables, span, state.present, int(state.mode == SERVING), 1)
    if state.mode == VACATION:
        tables.totals[0].away += span
    state.now += span
    state.gap -= span
    state.left -= span


@inlined
def _vacation_left(state: Record, ends: Floats, blocks: Blocks, tables: Tables) -> float:
    """What is left of the vacation under way at the next arrival, if one begins now."""
    state.uses += 1
    length = ends[ends.size - 1]
    if state.gap < length:
        point = state.position + state.gap
        point -= length if point >= length else 0.0
    else:
        tables.totals[0].skips += 1
        point = draw(blocks, PLACE) * length
    low, high = 0, ends.size - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if ends[middle] > point else (middle + 1, high)
    state.position = ends[low]
    left: float = ends[low] - point
    return left


@compiled
def _play(states: Records, rings: Floats, ends: Floats, blocks: Blocks, tables: Tables) -> int:
    state, totals, arrived, mask = states[0], tables.totals[0], rings[0], rings.shape[1] - 1
    while state.due > 0:
        if blocks.spent[0] or state.uses >= _USES_PER_RING:
            return NEEDS_DRAWS
        if state.present >= mask or mask <= state.served < MAX_PRESENT:
            return NEEDS_ROOM
        # The members of a batch are 0 apart, and all come before the server acts on any.
        if state.gap <= state.left:
            _pass(tables, state, state.gap)
            state.gap = draw(blocks, GAP)
            state.due -= 1
            totals.arrivals += 1
            if state.present == state.capacity:
                totals.lost += 1
                continue
            if not state.present:
                # The clock restarts whenever it can, so that a light load loses no digits.
                state.now = 0.0
            arrived[(state.head + state.present) & mask] = state.now
            state.present += 1
            if state.mode == STANDBY and state.present >= state.threshold:
                state.left = 0.0
            continue

        _pass(tables, state, state.left)
        goes_on = False
        if state.mode == SERVING:
            state.head = (state.head + 1) & mask
            state.present -= 1
            state.served += 1
            totals.served += 1
            observe(tables, SOJOURN, state.sojourn, 1.0)
            tables.counts[AT_DEPARTURE, state.present] += 1
            goes_on = state.present > 0 and state.served != state.limit
            if not goes_on:
                tables.counts[PER_PERIOD, min(state.served, mask)] += 1
                totals.periods += 1
                totals.longer += state.served > mask
                state.mode, state.served = STANDBY, 0
                if state.has_vacation:
                    state.mode, state.left = VACATION, draw(blocks, VACATION_TIME)
                    continue
        if not goes_on:
            if state.present < state.threshold:
                if state.repeats:
                    left = _vacation_left(state, ends, blocks, tables)
                    _pass(tables, state, state.gap)
                    state.left = left
                else:
                    state.mode, state.left = STANDBY, math.inf
                continue
            if state.has_setup and state.mode != SETUP:
                state.mode, state.left = SETUP, draw(blocks, SETUP_TIME)
                continue
            tables.counts[AT_BUSY_START, state.present] += 1
        wait = state.now - arrived[state.head]
        state.mode, state.left = SERVING, draw(blocks, SERVICE if goes_on else state.first)
        state.sojourn = wait + state.left
        observe(tables, WAIT, wait, 1.0)
    return DONE
