"""Describes a timeline to the general event loop, as a schedule. Importing this loads the compiler."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.laws import Law
from sojourn.results.source import TOP
from sojourn.simulation import draws, slow_times
from sojourn.simulation.arrivals import arrival_gaps
from sojourn.simulation.draws import Seed
from sojourn.simulation.limits import MOST_SECONDS
from sojourn.simulation.network import schedule, structures
from sojourn.simulation.network.program import Program
from sojourn.simulation.network.schedule import Schedule
from sojourn.simulation.network.simulator import Class, NetworkSimulator, Traffic, fill, settings_of
from sojourn.simulation.recorder import Records, Watch
from sojourn.simulation.simulator import DONE, NEEDS_DRAWS, NEEDS_ROOM, SERVED_WAIT
from sojourn.simulation.slices import Slice
from sojourn.transient.playable import arrival_rate
from sojourn.transient.reply import variables_of
from sojourn.transient.request import ChangingPool, TimelineRequest

OUTSIDE, DRAIN = "outside", "drain"

# The tokens of the source and of the schedule's two timers, with some to spare.
_OWN_TOKENS = 16


def cohort_scope(place: int, member: int) -> str:
    """Of one class's arrivals in one interval."""
    return f"{place}.{member}"


class Stage(NamedTuple):
    place: int
    """Of the interval whose settings it has."""
    duration: float
    measured: bool = False


class TimelineSimulator(NetworkSimulator):
    """`warm_up` counts cycles of a periodic timeline, or mean service times before a steady start.

    The first stage takes no time, and so records the start. A slice's sums end with the levels of the
    warm-up's middle, and of the stages from that first one on.
    """

    counts = ()

    def __init__(self, request: TimelineRequest, warm_up: int, seed: Seed) -> None:
        self.request, pools = request, request.pools
        first, program = pools[0], Program()
        self._named: dict[str, list[Any]] = {}
        self.members = len(first.customers())
        outside = [kind for pool in pools for kind in self._classes_of(pool, program)]
        measured = [
            kind._replace(scope=cohort_scope(*divmod(row, self.members))) for row, kind in enumerate(outside)
        ]
        # The backlog's classes come last. The loop takes the first two scopes to be these.
        backlog = outside[: self.members]
        kinds = [*outside, *(kind._replace(scope=DRAIN) for kind in backlog), *measured, *backlog]
        self._measured_row = len(outside) + self.members
        stations = structures.new_stations(len(pools))
        for row, pool in zip(stations, pools, strict=True):
            fill(row, **self._settings_of(pool, program))
        gaps = arrival_gaps("arrivals", 1.0, None, None, first.batch_size)
        if first.interarrival and not first.poisson:
            gaps = arrival_gaps(
                "arrivals", 1 / first.interarrival.moment(1), first.interarrival, None, first.batch_size
            )
        spells = program.stream(draws.uniforms("spells"))
        names = [*variables_of(request, True), *[SERVED_WAIT] * bool(request.report.tail_at)]
        series = {(DRAIN, "sojourn"), *((str(kind.scope), name) for kind in measured for name in names)}
        station = first.model_copy(update={"patience": None})
        traffic = Traffic(kinds, gaps._replace(controls=()), first.population or 0)
        super().__init__({TOP: station}, [traffic], program, seed, Watch(series, request.report.tail_at))
        self.queues = {}
        self._share_out(kinds)
        self.stages = self._stages_of(warm_up)
        progress = schedule.new_progress()
        fill(progress[0], backlog=request.backlog, drain_to=request.drain_to or 0, spells=spells)
        progress["balancer"] = self.stations["balancer"]
        self.gauges["unit"] = 1.0
        self.state["members"] = self.sources["classes"] = self.members
        needed = request.backlog + first.replicas * (1 + int(stations["min_servers"][0])) + _OWN_TOKENS
        while self.recorder.room < needed:
            self.make_room(2 * self.recorder.room)
        self.schedule = Schedule(
            progress,
            self._table(),
            stations,
            *self._rates_and_means(),
            schedule.new_levels(len(self.stages) + len(pools)),
            self.tokens.copy(),
        )

    @property
    def warm_up_customers(self) -> float:
        """About how many arrive before each start."""
        rates = list(map(arrival_rate, self.request.pools))
        return math.fsum(rates[place] * duration for place, duration, _ in self.stages[: self.first_stage])

    @property
    def warm_up_time(self) -> float:
        return math.fsum(stage.duration for stage in self.stages[: self.first_stage])

    @property
    def settling(self) -> float:
        """The warm-up that keep-alives and backoffs need, of which the number present shows nothing."""
        pools = self.request.pools if self.request.start == "periodic" else self.request.pools[:1]
        slow = [
            one
            for pool in pools
            for one in (
                *slow_times.of_retry(pool.retry),
                *slow_times.of_scaling(pool, pool.offered_rate() * pool.poisson, typical_service(pool)),
            )
        ]
        return max((one.settling for one in slow), default=0.0)

    def replicate(self, count: int) -> Slice:
        self.schedule.progress["due"] = count
        limit = self.seconds + MOST_SECONDS / 4
        while (status := schedule.replicate(self.network, self.schedule)) != DONE:
            if status == NEEDS_DRAWS and self.seconds < limit:
                self.refill()
            elif status == NEEDS_ROOM:
                self.make_room(2 * self.recorder.room)
                self.schedule = self.schedule._replace(order=self.tokens.copy())
            else:
                raise LimitExceededError(
                    "One replication of this timeline takes too many events. Use a shorter timeline, and "
                    "look for a time that is far shorter than the others."
                )
        levels = self.schedule.levels.view(np.float64).reshape(self.schedule.levels.size, -1)
        sums, histograms = self.recorder.take(count, np.zeros(len(draws.CONTROLS)))
        sums = np.append(sums, levels[[self.halfway, *range(self.first_stage, len(self.stages))]])
        levels[:] = 0
        return Slice(sums, histograms)

    def _begin(self, traffic: Sequence[Traffic]) -> None:
        """Each replication sets up its own start."""

    def _name(self, role: str, value: Any) -> str:
        """Equal laws share a stream."""
        known = self._named.setdefault(role, [])
        if value not in known:
            known.append(value)
        return f"{role}.{known.index(value)}"

    def _classes_of(self, pool: ChangingPool, program: Program) -> list[Class]:
        visit = program.visit(0)
        if pool.retry:
            visit = program.retry(visit, pool.retry, self._name("retry", pool.retry.backoff))
        entry = program.request(visit)
        return [
            Class(
                entry,
                OUTSIDE,
                rate if pool.offered_rate() else 1.0,
                priority,
                program.services(self._name("service", service), service),
                program.times(self._name("patience", patience), patience),
            )
            for _, rate, service, patience, priority in pool.customers()
        ]

    def _settings_of(self, pool: ChangingPool, program: Program) -> dict[str, Any]:
        laws = pool.scaling and (pool.scaling.setup, pool.scaling.keep_alive)
        settings = settings_of(
            pool.model_copy(update={"patience": None}), program, f"{self._name('pool', laws)}."
        )
        return settings | ({"servers": 0, "min_servers": 0} if pool.servers == 0 else {})

    def _share_out(self, kinds: Sequence[Class]) -> None:
        """Each interval's classes share its arrivals."""
        shares = np.array([kind.share for kind in kinds]).reshape(-1, self.members).cumsum(axis=1)
        self.classes["share"] = (shares / shares[:, -1:]).ravel()
        self.classes["measured"][self._measured_row : -self.members] = 1

    def _rates_and_means(self) -> tuple[Records, Records]:
        pools = self.request.pools
        traffic, means = schedule.new_traffic(len(pools)), schedule.new_means(len(pools) * self.members)
        for place, pool in enumerate(pools):
            # The pace is against the law of the gaps, or against a rate of 1.
            pace = pool.offered_rate() * (1.0 if pool.poisson else _mean(pool.interarrival))
            paces, lengths = (pool.burst.paces, pool.burst.durations) if pool.burst else ((1, 1), (0, 0))
            traffic[place] = (pool.population or 0, pace * paces[0], pace * paces[1], *lengths)
            for member, kind in enumerate(pool.customers()):
                means[place * self.members + member] = (_mean(kind.service), _mean(kind.patience))
        return traffic, means.reshape(len(pools), self.members)

    def _stages_of(self, warm_up: int) -> list[Stage]:
        request = self.request
        cycle = [Stage(place, interval.duration) for place, interval in enumerate(request.intervals)]
        half = (
            [Stage(0, warm_up / 2 * typical_service(request.pools[0]))]
            if request.start == "steady"
            else cycle * (warm_up // 2)
        )
        self.halfway, self.first_stage = len(half) - 1, 2 * len(half)
        """The stages at whose ends the warm-up is half over, and the timeline starts."""
        parts = zip(cycle, request.cuts(), strict=True)
        measured = [
            Stage(place, length / cuts, True) for (place, length, _), cuts in parts for _ in range(cuts)
        ]
        return [*half, *half, Stage(0, 0.0), *measured]

    def _table(self) -> Records:
        request, pools, count = self.request, self.request.pools, len(self.stages)
        closing = [Stage(len(pools) - 1, typical_service(pools[-1]))]
        if request.start == "periodic":
            closing = [Stage(place, interval.duration) for place, interval in enumerate(request.intervals)]
        places, durations, measured = map(np.array, zip(*self.stages, *closing, strict=True))
        table = schedule.new_stages(places.size)
        table["settings"], table["duration"] = places, durations
        table["cohort"] = places * self.members + measured * self._measured_row
        table["then"] = np.append(np.arange(1, places.size), count)
        table["upsets"] = np.array([_upsets(pools[place - 1], pool) for place, pool in enumerate(pools)])[
            places
        ]
        table["closing"][count:], table["doubles"][count:] = 1, request.start != "periodic"
        # In order of arrival, and with nothing shared, those who come later change nobody's times.
        first = pools[0]
        is_plain = first.options <= {"burst", "batch_size", "replicas", "classes"}
        table["quiet"][count:] = is_plain and len({kind.priority for kind in first.customers()}) == 1
        if request.drain_to is not None:
            table["starts_drain"][np.flatnonzero(measured & (places == request.drain_from))[0]] = 1
        return table


def typical_service(pool: ChangingPool) -> float:
    return max(_mean(kind.service) for kind in pool.customers())


def _mean(law: Law | None) -> float:
    return law.moment(1) if law else math.inf


def _upsets(old: ChangingPool, new: ChangingPool) -> bool:
    """Whether the change touches the customers or the servers that are there."""
    laws = ([(kind.service, kind.patience) for kind in pool.customers()] for pool in (old, new))
    return (new.servers or 0) < (old.servers or 0) or next(laws) != next(laws) or old.scaling != new.scaling
