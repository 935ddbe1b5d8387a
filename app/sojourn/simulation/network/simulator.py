"""Sets up the engine's state from stations, traffic and a program, and plays it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from sojourn.laws.deterministic import Deterministic
from sojourn.results.source import TOP, Scope
from sojourn.simulation.draws import Seed, Stream
from sojourn.simulation.network import loop, structures
from sojourn.simulation.network.program import Program
from sojourn.simulation.network.structures import ARRIVAL, FREED, NONE, STEP, Network
from sojourn.simulation.queues import queue_of
from sojourn.simulation.recorder import Key, Layout, Records, Watch
from sojourn.simulation.simulator import (
    QUEUE_RATIOS,
    QUEUE_TOTALS,
    SERVED_WAIT,
    TIME,
    TIME_SPENT,
    Ratios,
    Simulator,
)
from sojourn.stations.station import Station

_TOTALS = (
    *QUEUE_TOTALS,
    *("abandoned", "servers", "starts", "batches", "batched"),
    *("requests", "attempts", "failures", "successes", "collapses", "present", "unfinished"),
)
_SERIES = ("wait", "sojourn", SERVED_WAIT, "response")
_OF_VISITS: Ratios = {
    **QUEUE_RATIOS,
    "prob_abandon": ("abandoned", "wait.weight"),
    "mean_batch_size": ("batched", "batches"),
    "mean_servers": ("servers", TIME),
    "switch_rate": ("starts", TIME),
    "prob_failure": ("failures", "requests"),
    "mean_attempts": ("attempts", "requests"),
    "goodput": ("successes", TIME),
}
_OF_REQUESTS: Ratios = {
    **_OF_VISITS,
    "throughput": ("successes", TIME),
    "mean_sojourn": ("response.sum", "response.weight"),
}

# Times closer than this share of the shortest mean service are simultaneous. The clock is set back at this
# many mean services, where its rounding is still a thirtieth of that.
_TIE, _HORIZON = 1e-9, 2.0**17
_MODES = {
    "preemptive": structures.PREEMPTIVE,
    "contention": structures.CONTENTION,
    "batching": structures.BATCHING,
    "scaling": structures.SCALING,
}


class Class(NamedTuple):
    """One kind of request."""

    entry: int
    """From `Program.request`."""
    scope: Scope | None = None
    share: float = 1.0
    """Of its source's arrivals."""
    priority: int = 0
    service: int = NONE
    """A stream, for the visits that name none."""
    patience: int = NONE
    """A stream, in place of each station's."""


class Traffic(NamedTuple):
    """Requests of some classes, from a stream of gaps, or else from `population` users who loop for ever."""

    classes: Sequence[Class]
    gaps: Stream | None = None
    population: int = 0
    """With `gaps`, which must then be exponential: they are those of each customer who is outside."""


class NetworkSimulator(Simulator):
    """Stations are numbered in their order, and named by their scopes.

    A pool is one station whose scope is `TOP`. Its classes then count visits. In a network, the top and the
    classes count whole requests.
    """

    counts: ClassVar[tuple[str, ...]] = ("in_system",)
    """Without a histogram of the number present, its time integral is the total `present`."""

    def __init__(
        self,
        stations: Mapping[Scope, Station],
        traffic: Sequence[Traffic],
        program: Program,
        seed: Seed,
        watch: Watch,
    ) -> None:
        self._stations = stations
        named = [kind.scope for part in traffic for kind in part.classes if kind.scope]
        self._scopes = tuple(dict.fromkeys((TOP, *named, *stations)))
        self.state = structures.new_state()
        self.state["ready"] = self.state["dirty"] = self.state["free"] = NONE
        self.state["by_class"] = TOP in stations
        self.state["tie"], self.state["horizon"] = (
            program.shortest_service * factor for factor in (_TIE, _HORIZON)
        )
        self.tokens, self.calendar = structures.new_tokens(0), structures.new_calendar(0)
        self.gauges = structures.new_gauges(len(self._scopes))
        self.spent = np.zeros((0, 0 if TOP in stations else len(stations)))
        self.stations, self.pools = self._lay_out_stations(program)
        self.classes, self.sources = self._lay_out_traffic(traffic, program)
        self.steps = program.table()
        self._gap_seconds = max(part.gaps.seconds if part.gaps else 0.0 for part in traffic)
        layout = Layout(_TOTALS, _SERIES, self.counts, self._scopes)
        super().__init__(layout, program.streams, program.laws, seed, watch)
        self.queues = {scope: queue_of(station) for scope, station in stations.items()}
        self.grow(self.recorder.room)
        self._begin(traffic)

    def advance(self) -> int:
        return loop.play(self.network)

    @property
    def network(self) -> Network:
        parts = (
            self.tokens,
            self.calendar,
            self.steps,
            self.classes,
            self.sources,
            self.stations,
            self.pools,
            self.gauges,
            self.spent,
        )
        return Network(self.state, *parts, self.draws.blocks, self.recorder.tables)

    def grow(self, room: int) -> None:
        held = self.tokens.size
        tokens, calendar = structures.new_tokens(room), structures.new_calendar(room)
        tokens[:held], calendar[:held] = self.tokens, self.calendar
        tokens["below"][held:] = np.append(np.arange(held + 1, room), self.state["free"])
        self.tokens, self.calendar = tokens, calendar
        self.spent = np.pad(self.spent, ((0, room - held), (0, 0)))
        self.state["free"] = held
        self.state["unused"] += room - held

    @property
    def seconds(self) -> float:
        """Events cost more as the tokens outgrow the processor's cache."""
        each = 3.2e-8 + 6e-11 * math.sqrt(self.tokens.size)
        return each * float(self.state["events"][0]) + self._gap_seconds * self.played

    def series(self, scope: Scope, name: str) -> Key:
        if name == TIME_SPENT:
            return scope, "response" if scope else "sojourn"
        return scope, "response" if name == "sojourn" and self._counts_requests(scope) else name

    def ratio(self, scope: Scope, name: str) -> tuple[Key, Key]:
        if name == "visits":
            return (scope, "arrivals"), (TOP, "requests")
        if name == "time_share":
            return (scope, "response.weight"), (TOP, "response.sum")
        numerator, denominator = (_OF_REQUESTS if self._counts_requests(scope) else _OF_VISITS)[name]
        return (scope, numerator), (scope, denominator)

    def add_tokens(self, count: int, action: int | None, **fields: Any) -> NDArray[np.int64]:
        """Tokens with these fields. With an `action`, they take it before time moves on."""
        while self.state["unused"][0] < count + loop.SPARE_TOKENS:
            self.make_room(2 * self.recorder.room)
        found, below = np.empty(count, np.int64), self.tokens["below"]
        free = int(self.state["free"][0])
        for place in range(count):
            found[place], free = free, below[free]
        self.state["free"] = free
        self.state["unused"] -= count
        for name, value in {
            "parent": NONE,
            "root": found,
            "pending": 0,
            "left": 0,
            "failed": 0,
            **fields,
        }.items():
            self.tokens[name][found] = value
        if action is not None and count:
            self.tokens["action"][found], below[found] = action, np.append(found[1:], self.state["ready"])
            self.state["ready"] = found[0]
        return found

    def _counts_requests(self, scope: Scope) -> bool:
        return TOP not in self._stations and scope not in self._stations

    def _lay_out_stations(self, program: Program) -> tuple[Records, Records]:
        table = structures.new_stations(len(self._stations))
        first = 0
        for row, (scope, station) in zip(table, self._stations.items(), strict=True):
            number = self._scopes.index(scope)
            fill(
                row,
                scope=number,
                first_pool=first,
                **settings_of(station, program, f"{scope}." if scope else ""),
            )
            cores = station.contention.cores if station.contention else None
            self.gauges["unit"][number] = 1 / (station.replicas * (station.servers or cores or 1))
            self.gauges["servers"][number] = station.replicas * row["min_servers"]
            first += station.replicas
        pools = structures.new_pools(first)
        pools["station"] = np.repeat(np.arange(table.size), table["replicas"])
        pools["queue"] = pools["active"] = NONE
        always_on = np.where(table["mode"] == structures.SCALING, table["min_servers"], table["servers"])
        pools["on"] = always_on[pools["station"]]
        return table, pools

    def _lay_out_traffic(self, traffic: Sequence[Traffic], program: Program) -> tuple[Records, Records]:
        classes = structures.new_classes(sum(len(part.classes) for part in traffic))
        sources = structures.new_sources(len(traffic))
        first = 0
        for number, (kinds, gaps, population) in enumerate(traffic):
            fill(
                sources[number],
                first_class=first,
                last_class=first,
                classes=len(kinds),
                population=population,
                pace=1.0,
            )
            if gaps:
                choices = program.choices(f"{gaps.name}.classes") if len(kinds) > 1 else NONE
                fill(sources[number], gaps=program.stream(gaps), choices=choices)
            shares = np.cumsum([kind.share for kind in kinds])
            for row, kind, share in zip(classes[first:], kinds, shares / shares[-1], strict=False):
                scope = self._scopes.index(kind.scope) if kind.scope else NONE
                fill(
                    row, **kind._asdict() | {"scope": scope, "share": share}, source=number if gaps else NONE
                )
            first += len(kinds)
        return classes, sources

    def _begin(self, traffic: Sequence[Traffic]) -> None:
        """The system is empty, and each source's first customer is about to come."""
        numbers, of_pool = np.arange(self.pools.size), self.stations[self.pools["station"]]
        self.pools["token"] = self.add_tokens(numbers.size, None, pool=numbers)
        always_on = np.repeat(numbers, of_pool["min_servers"])
        self.add_tokens(always_on.size, FREED, pool=always_on)
        for number, (kinds, gaps, population) in enumerate(traffic):
            if gaps:
                self.sources["token"][number] = self.add_tokens(1, ARRIVAL, kind=number)[0]
            else:
                self.add_tokens(
                    population, STEP, kind=self.sources["first_class"][number], step=kinds[0].entry
                )


def fill(row: Any, **values: Any) -> None:
    for name, value in values.items():
        row[name] = value


def settings_of(station: Station, program: Program, path: str) -> dict[str, Any]:
    """A station's row. Each option's fields have values that do nothing where it is absent."""
    contention, batching, scaling = station.contention, station.batching, station.scaling
    picks = station.replicas > 1 and station.balancer != "round_robin"
    settings = {
        "mode": next((mode for name, mode in _MODES.items() if getattr(station, name)), structures.PLAIN),
        "replicas": station.replicas,
        "balancer": get_args(Station.model_fields["balancer"].annotation).index(station.balancer),
        "choices": program.choices(f"{path}balancer") if picks else NONE,
        "servers": station.servers or np.iinfo(np.int64).max,
        "per_core": station.servers is None,
        "capacity": np.iinfo(np.int64).max if station.places is None else station.places,
        "patience": program.times(f"{path}patience", station.patience),
        "order": get_args(Station.model_fields["order"].annotation).index(station.order),
        "min_size": batching.min_size if batching else 1,
        "max_size": batching.max_size if batching else 1,
        "max_delay": math.inf if batching is None or batching.max_delay is None else batching.max_delay,
    }
    if batching:
        settings["per_item"] = batching.per_item
        # Times pile up at these values, as they do at a law's atoms.
        marks = (batching.max_delay, batching.per_item * batching.max_size)
        program.laws += [
            Deterministic.model_construct(type="deterministic", value=mark) for mark in marks if mark
        ]
    if contention:
        settings |= {
            "cores": contention.cores or math.inf,
            "linear": contention.linear,
            "quadratic": contention.quadratic,
        }
    if scaling:
        keep_alive = scaling.keep_alive if scaling.keep_alive and scaling.keep_alive.moment(1) else None
        settings |= {
            "setup": program.times(f"{path}scaling.setup", scaling.setup),
            "keep_alive": program.times(f"{path}scaling.keep_alive", keep_alive),
            "min_servers": scaling.min_servers,
            "target": scaling.target,
        }
    return settings
