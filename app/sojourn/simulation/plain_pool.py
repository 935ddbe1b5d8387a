"""The fast path: identical servers and one first-come queue, with a capacity, patience or a population.

In first-come order a customer's fate is settled on arrival, so no calendar is needed. A heap holds the time
at which each busy server is next free of everyone who has been promised to it. A customer who must wait takes
the earliest of those times as its start. That moment is also a departure, and such departures come in order,
so they wait in a ring. Only those who give up need a second heap.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.results.source import TOP
from sojourn.simulation.compiler import compiled
from sojourn.simulation.draws import Blocks, Seed, Stream, draw, plain, services
from sojourn.simulation.heaps import push, replace_least
from sojourn.simulation.infinite_pool import (
    LEAST_LOAD,
    InfinitePool,
    admit,
    infinite_pool,
    no_infinite_pool,
    take_control,
)
from sojourn.simulation.limits import DEFAULT_SECONDS
from sojourn.simulation.recorder import Layout, Records, Tables, Watch, observe, records
from sojourn.simulation.simulator import (
    DONE,
    NEEDS_DRAWS,
    NEEDS_ROOM,
    QUEUE_RATIOS,
    QUEUE_TOTALS,
    SERVED_WAIT,
    Simulator,
    grown_ring,
    pass_time,
)
from sojourn.simulation.slices import Histogram, Slice
from sojourn.simulation.splitting import LEAST_SECONDS, Splitting

GAP, SERVICE, PATIENCE = range(3)
WAIT, SOJOURN, SERVED = range(3)
_LAYOUT = Layout((*QUEUE_TOTALS, "abandoned"), ("wait", "sojourn", SERVED_WAIT))

# Events that differ only by rounding are simultaneous. A departure then goes before an arrival, and the
# start of a service before the end of patience.
_TIE = 1 + 1e-13
# A smaller pool fills up within its first slices.
_WIDE = 64
_BETWEEN_RESTARTS = 10_000
# For each customer of the run itself, which takes about as long.
_SPLITTING_SECONDS_EACH = 1e-7


class Pool(NamedTuple):
    gaps: Stream
    """With a population, these are the gaps of a single customer who is outside."""
    service: Law
    servers: int
    capacity: int | None = None
    patience: Law | None = None
    population: int | None = None
    busy_at_start: int = 0
    """With Poisson arrivals: about how many servers are busy in the long run."""
    gap_law: Law | float | None = None
    """If the gaps are independent, as splitting needs: their law, or the mean of exponential ones."""


class PlainPoolSimulator(Simulator):
    ratios = {**QUEUE_RATIOS, "prob_abandon": ("abandoned", "wait.weight")}  # noqa: RUF012

    def __init__(self, pool: Pool, seed: Seed, watch: Watch) -> None:
        patience = plain("patience", pool.patience) if pool.patience else None
        laws = [law for law in (pool.service, pool.patience) if law]
        super().__init__(_LAYOUT, [pool.gaps, services("service", pool.service), patience], laws, seed, watch)
        self.pool = pool
        whole = ("due", "servers", "capacity", "population", "patient", "present", "busy", "head", "waiting")
        self.state = state = records(1, **dict.fromkeys(whole, np.int64), exposure=np.float64, now=np.float64)
        state["servers"], state["capacity"] = pool.servers, pool.capacity or -1
        state["population"], state["patient"] = pool.population or 0, patience is None
        state["exposure"] = -1
        self._free, self._starts, self._leaving = np.zeros((3, self.recorder.room))
        self._restarted, self._spent_splitting = 0, 0.0
        self._splits: dict[float, list[Slice] | None] = {}
        self._infinite = no_infinite_pool()
        gap, work = pool.gap_law, pool.service.moment(1)
        if isinstance(gap, float) and not pool.population and LEAST_LOAD <= work / gap <= 2 * pool.servers:
            generator = self.draws.generator("infinite pool")
            self._infinite = infinite_pool(1 / gap, pool.service, pool.servers, generator)
        if pool.busy_at_start >= _WIDE:
            self._fill(pool.busy_at_start)

    def _fill(self, busy: int) -> None:
        """Starts as an infinite pool stands in the long run: long services are met more often, part done."""
        while self.recorder.room < busy + 2:
            self.make_room(2 * self.recorder.room)
        generator = self.draws.generator("start")
        times = self.pool.service.sample(generator, 4 * busy)
        if total := times.sum():
            self._free[:busy] = np.sort(
                generator.choice(times, busy, p=times / total) * generator.random(busy)
            )
            self.state["busy"] = self.state["present"] = busy

    def advance(self) -> int:
        now, present = self.state["now"][0], int(self.state["present"][0])
        # A pool that never empties has its clock set back, but not so often that this costs more than play.
        if self.played - self._restarted > max(present, _BETWEEN_RESTARTS):
            for times in (self._free, self._starts, self._leaving):
                times -= now
            self.state["now"], self._restarted = 0.0, self.played
        heaps = self._free, self._starts, self._leaving
        return _play(self.state, *heaps, self.draws.blocks, self.recorder.tables, self._infinite)

    def take_controls(self) -> Floats:
        controls = super().take_controls()
        controls[-1] = take_control(self._infinite)
        return controls

    def grow(self, room: int) -> None:
        self._free, self._leaving = (
            np.pad(heap, (0, room - heap.size)) for heap in (self._free, self._leaving)
        )
        self._starts = grown_ring(self._starts, int(self.state["head"][0]), room)
        self.state["head"] = 0

    @property
    def seconds(self) -> float:
        return self.pace * self.played + self._spent_splitting

    @property
    def pace(self) -> float:
        """The heap's depth sets the cost, and beyond a few thousand servers so do misses of the cache."""
        busy = min(self.pool.servers, self.recorder.room)
        each = 6e-8 + 6e-9 * math.log2(busy) + 4e-10 * math.sqrt(busy) + (3e-8 if self.pool.patience else 0)
        return each + self.pool.gaps.seconds

    def split(self, present: Histogram, customers: int) -> list[Slice] | None:
        seconds = self.splitting_seconds or min(_SPLITTING_SECONDS_EACH * customers, DEFAULT_SECONDS)
        if self.pool.gap_law is None or seconds < LEAST_SECONDS:
            return None
        if seconds not in self._splits:
            generator = self.draws.generator("splitting")
            splitting = Splitting(
                self.queues[TOP], self.pool.service, self.pool.gap_law, self.recorder, generator
            )
            self._splits = {seconds: splitting.play(present, seconds)}
            self._spent_splitting += splitting.seconds
        return self._splits[seconds]


@compiled
def _play(
    states: Records,
    free: Floats,
    starts: Floats,
    leaving: Floats,
    blocks: Blocks,
    tables: Tables,
    infinite: InfinitePool,
) -> int:
    state, totals = states[0], tables.totals[0]
    servers, population, mask = state.servers, state.population, starts.size - 1
    present, busy, head, waiting, due = state.present, state.busy, state.head, state.waiting, state.due
    # `exposure` is the time to the next arrival, multiplied by the number outside if there is a population.
    now, exposure = state.now, state.exposure if state.exposure >= 0 else draw(blocks, GAP)
    status = DONE
    while due > 0:
        if blocks.spent[0] or present >= mask:
            status = NEEDS_DRAWS if blocks.spent[0] else NEEDS_ROOM
            break
        outside = population - present if population else 1
        arrival = now + exposure / outside if outside else math.inf
        while present:
            quitting = present - busy - waiting
            departure = starts[head] if waiting else free[0] if busy else math.inf
            quits = quitting > 0 and leaving[0] <= departure
            departure = leaving[0] if quits else departure
            if departure > arrival * _TIE:
                break
            span = max(departure - now, 0.0)
            pass_time(tables, span, present, busy, servers)
            now += span
            present -= 1
            if quits:
                replace_least(leaving, quitting - 1, leaving[quitting - 1])
            elif waiting:
                head, waiting = (head + 1) & mask, waiting - 1
            else:
                busy -= 1
                replace_least(free, busy, free[busy])
            if population:
                exposure = max(exposure - span * outside, 0.0)
                outside += 1
                arrival = now + exposure / outside
        pass_time(tables, max(arrival - now, 0.0), present, busy, servers)
        # The clock restarts whenever it can, so that a light load loses no digits.
        now = max(arrival, now) if present else 0.0

        # Everyone draws, even if refused, so that each customer brings the same times to every system.
        exposure, service = draw(blocks, GAP), draw(blocks, SERVICE)
        patience = math.inf if state.patient else draw(blocks, PATIENCE)
        if infinite.leaving.size:
            admit(infinite, service, exposure)
        due -= 1
        totals.arrivals += 1
        if present == state.capacity:
            totals.lost += 1
            continue
        wait = 0.0
        if busy < servers:
            push(free, busy, now + service)
            busy += 1
        elif free[0] > (now + patience) * _TIE:
            push(leaving, present - busy - waiting, now + patience)
            wait, service = patience, -1.0
        else:
            wait = free[0] - now
            starts[(head + waiting) & mask] = free[0]
            waiting += 1
            replace_least(free, busy, free[0] + service)
        present += 1
        observe(tables, WAIT, wait, 1.0)
        observe(tables, SOJOURN, wait + max(service, 0.0), 1.0)
        if service < 0:
            totals.abandoned += 1
        else:
            totals.served += 1
            if tables.rows[SERVED] >= 0:
                observe(tables, SERVED, wait, 1.0)
    state.present, state.busy, state.head, state.waiting, state.due = present, busy, head, waiting, due
    state.now, state.exposure = now, exposure
    return status
