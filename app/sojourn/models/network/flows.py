"""What each class of request asks of each station, on average: the network's traffic equations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import Field

from sojourn.laws import Law, PositiveTimeLaw, TimeLaw
from sojourn.models.multi_server.plain import is_exponential
from sojourn.models.network import limits
from sojourn.models.network.steps import Path, Route, Step, WholeRoute
from sojourn.results.source import Scope
from sojourn.spec.fields import Rate, Spec, Whole
from sojourn.stations.station import Station
from sojourn.stations.traffic import Burst


class Traffic(Spec):
    """Requests that come from outside, or from users who wait for each reply. All follow one route."""

    arrival_rate: Rate | None = None
    """Poisson arrivals per unit time."""
    interarrival: PositiveTimeLaw | None = Field(default=None, title="Time between arrivals")
    """The time between arrivals, in place of the arrival rate."""
    burst: Burst | None = None
    """Spells in which requests come faster."""
    population: Annotated[int, Whole(1, limits.POPULATION)] | None = None
    """In place of the arrival rate: this many users, each of whom sends one request at a time."""
    think_time: TimeLaw | None = None
    """A user's pause between a reply and the next request. By default there is none."""
    route: WholeRoute | None = None
    """The steps of a request, in order. A station's name is one visit to it."""


@dataclass
class Visit:
    """One visit step. Its numbers are means for one request."""

    station: str
    law: Law
    count: float
    """How often it is made, if no request ever fails."""
    sure: float
    """How often at least, whatever fails before it."""
    held: float = 0.0
    """The least time for which the calls of those sure visits hold the server."""
    calls: Sequence["Visit"] | None = None
    """The visits among its calls, if it has any calls."""
    enclosed: bool = False
    """Whether it is among the calls of a station with `servers`, which bounds how many are under way."""


class _Passage(NamedTuple):
    """Of a stretch of route, with no waiting."""

    time: float
    sure_time: float
    sure: float
    """How often its end is reached at least."""


@dataclass
class Flow:
    """A class, or all the traffic of a network that has none."""

    scope: Scope
    traffic: Traffic
    route: Route
    path: Path
    """Of its route."""
    priority: int
    stations: Mapping[str, Station]
    visits: list[Visit] = field(default_factory=list)
    delay: float = 0.0
    """The mean time in `delay` steps."""
    steps_taken: float = 0.0
    forks: bool = False
    """Whether a request can be in two places at once."""
    least_time: float = 0.0
    """A request takes no less on average, if none fails."""

    def __post_init__(self) -> None:
        self.least_time = self._follow(self.route, 1.0, 1.0).time

    @property
    def rate(self) -> float:
        """Of arrivals from outside."""
        gaps = self.traffic.interarrival
        return 1 / gaps.moment(1) if gaps else self.traffic.arrival_rate or 0.0

    @property
    def population(self) -> int:
        return self.traffic.population or 0

    @property
    def think_time(self) -> float:
        return self.traffic.think_time.moment(1) if self.traffic.think_time else 0.0

    @property
    def free_rate(self) -> float:
        """Of requests. Users would send at this rate if nobody ever waited."""
        return self.rate or self.population / (self.think_time + self.least_time)

    @property
    def poisson(self) -> bool:
        """True of users too, who have no arrivals from outside."""
        gaps = self.traffic.interarrival
        return not self.traffic.burst and (gaps is None or is_exponential(gaps))

    def _follow(self, route: Route, count: float, sure: float) -> _Passage:
        time = sure_time = 0.0
        for step in route if count else ():
            self.steps_taken += count
            passage = self._take(step, count, sure)
            time, sure_time, sure = time + passage.time, sure_time + passage.sure_time, passage.sure
        return _Passage(time, sure_time, sure)

    def _take(self, step: Step, count: float, sure: float) -> _Passage:
        if step.visit is not None:
            return self._visit(step.visit, step, count, sure)
        if step.delay:
            mean = step.delay.moment(1)
            self.delay += count * mean
            return _Passage(count * mean, sure * mean, sure)
        if step.choose:
            pairs = zip(step.choose, step.chances(), strict=True)
            parts = [self._follow(branch.route, count * chance, sure * chance) for branch, chance in pairs]
            return _Passage(*map(math.fsum, zip(*parts, strict=True)))
        first, times = len(self.visits), step.times or step.mean_times or 1
        routes = step.parallel or [step.repeat or ()]
        self.forks |= sum(map(bool, routes)) > 1
        self.steps_taken += count * times * len(routes)
        parts = [self._follow(route, count * times, sure * times) for route in routes]
        time, sure_time = max(part.time for part in parts), max(part.sure_time for part in parts)
        if not any(may_fail(self.stations[visit.station]) for visit in self.visits[first:]):
            return _Passage(time, sure_time, sure)
        # A failure ends the later rounds, and may cut any other branch short.
        kept = 1 / times if len(routes) == 1 else 0.0
        for visit in self.visits[first:]:
            visit.sure *= kept
            visit.held *= kept
        return _Passage(time, sure_time * kept, 0.0)

    def _visit(self, name: str, step: Step, count: float, sure: float) -> _Passage:
        law = step.service or self.stations[name].service
        assert law
        visit = Visit(name, law, count, 0.0 if may_fail(self.stations[name]) else sure)
        self.visits.append(visit)
        first = len(self.visits)
        calls = self._follow(step.calls or (), count, visit.sure)
        visit.held, visit.calls = calls.sure_time, self.visits[first:] if calls.time else None
        for call in self.visits[first:]:
            call.enclosed |= self.stations[name].servers is not None
        mean = law.moment(1)
        return _Passage(count * mean + calls.time, visit.sure * mean + calls.sure_time, calls.sure)


def may_fail(station: Station) -> bool:
    """Whether a visit may be refused or give up. Such a station's queue cannot grow without bound."""
    return bool(station.places or (station.patience and station.servers))


class Demands:
    """The flows, and each visited station's visits. Both go by name, so the order of keys never matters."""

    def __init__(self, stations: Mapping[str, Station], flows: Sequence[Flow]) -> None:
        self.stations = stations
        self.flows = sorted(flows, key=lambda flow: flow.scope)
        found: dict[str, list[tuple[Flow, Visit]]] = {}
        for flow in self.flows:
            for visit in flow.visits:
                found.setdefault(visit.station, []).append((flow, visit))
        self.at = dict(sorted(found.items()))
        self.rate = math.fsum(flow.rate for flow in self.flows)
        self.population = sum(flow.population for flow in self.flows)

    def most_present(self, name: str) -> float:
        """The most visits that can be at a station at once, if it had room."""
        flows = {flow.scope: flow for flow, _ in self.at[name]}.values()
        return sum(math.inf if flow.rate or flow.forks else flow.population for flow in flows)

    def may_wait(self, name: str) -> bool:
        station = self.stations[name]
        room = min(self.most_present(name), station.places or math.inf)
        held_back = station.scaling or (station.batching and station.batching.min_size > 1)
        return bool(held_back) or room > (station.servers or math.inf)

    def may_refuse(self, name: str) -> bool:
        return self.most_present(name) > (self.stations[name].places or math.inf)

    def may_give_up(self, name: str) -> bool:
        return self.stations[name].patience is not None and self.may_wait(name)

    def holds(self, name: str) -> bool:
        """Whether a server there is ever held during calls."""
        return any(visit.calls is not None for _, visit in self.at[name])
