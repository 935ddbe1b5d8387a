"""The `network` system: its fields, and what a reply holds of it."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, model_validator

from sojourn.models.base import COMMON_MEASURES, System, Trend, measures_named, variables_named
from sojourn.models.network import checks, limits, stability, trends
from sojourn.models.network.flows import Demands, Flow, Traffic
from sojourn.models.network.steps import Route
from sojourn.results.source import TOP, Scope
from sojourn.spec.fields import refuse
from sojourn.stations.station import STATION_MEASURES, Station
from sojourn.stations.traffic import Priority, check_names

_OF_REQUESTS = ("throughput", "mean_in_system", "mean_sojourn", "prob_failure")
_WHERE_TIME_GOES = ("visits", "time_share", "tail_share")
_OF_UNVISITED = ("utilization", "throughput", "visits", "time_share")


class RequestClass(Traffic):
    """One kind of request. Its route is the system's, unless it has its own."""

    priority: Priority = 0
    """At every station, the lowest number goes first."""


class _Stations(System):
    """The fields that come first in the schema."""

    model: Literal["network"]
    stations: Annotated[
        dict[str, Station], AfterValidator(lambda named: check_names(named, limits.STATIONS, "stations"))
    ]
    """The pools that requests visit, by name. Each gets its own results."""


class Network(Traffic, _Stations):
    """Requests that pass through several pools: in a row, by choice, in parallel, or as nested calls."""

    classes: (
        Annotated[
            dict[str, RequestClass],
            AfterValidator(lambda named: check_names(named, limits.CLASSES, "classes")),
        ]
        | None
    ) = None
    """Kinds of request by name, each with its own traffic and route. Each gets its own results."""

    all_measures = measures_named(*_OF_REQUESTS, *COMMON_MEASURES, *STATION_MEASURES, *_WHERE_TIME_GOES)
    distributions = variables_named("in_system", "wait", "sojourn")
    of_stations_only = (*(name for name in all_measures if name not in _OF_REQUESTS), "in_system", "wait")
    groups = ("classes", "stations")
    aliases: ClassVar = ("jackson", "bcmp", "tandem", "queueing_network")
    limits: ClassVar = limits.BY_NAME
    example: ClassVar[dict[str, Any]] = {
        "model": "network",
        "arrival_rate": 12,
        "stations": {
            "web": {"servers": 4, "service": {"type": "exponential", "mean": 0.2}},
            "db": {"servers": 2, "service": {"type": "exponential", "mean": 0.08}},
        },
        "route": ["web", "db"],
    }

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.classes:
            for name in (name for name in Traffic.model_fields if name != "route" and getattr(self, name)):
                refuse(f'with "classes", give "{name}" in each class', name)
        for scope, traffic in self._traffic().items():
            path = scope.split(".") if scope else []
            checks.check_traffic(traffic, *path)
            if traffic.route is None and self.route is None:
                refuse('give the steps of a request, such as ["web", "db"]', *path, "route")
        routes = {} if self.route is None else {("route",): self.route}
        checks.check_routes(self.stations, routes | dict(map(self._route_of, self._traffic().items())))
        checks.check_demands(self.demands)
        return self

    def _traffic(self) -> dict[Scope, Traffic]:
        return (
            {f"classes.{name}": kind for name, kind in self.classes.items()} if self.classes else {TOP: self}
        )

    def _route_of(self, named: tuple[Scope, Traffic]) -> tuple[Any, Route]:
        scope, traffic = named
        if scope and traffic.route is not None:
            return (*scope.split("."), "route"), traffic.route
        return ("route",), self.route or ()

    @cached_property
    def demands(self) -> Demands:
        flows = []
        for scope, traffic in self._traffic().items():
            path, route = self._route_of((scope, traffic))
            flows.append(Flow(scope, traffic, route, path, getattr(traffic, "priority", 0), self.stations))
        return Demands(self.stations, flows)

    @cached_property
    def saturation(self) -> stability.Saturation:
        return stability.saturation(self.demands)

    def measures(self, scope: Scope = TOP) -> tuple[str, ...]:
        group, _, name = scope.partition(".")
        if group != "stations":
            return _OF_REQUESTS
        if name not in self.demands.at:
            return _OF_UNVISITED
        return COMMON_MEASURES + self.stations[name].optional_measures() + _WHERE_TIME_GOES

    def variables(self, scope: Scope = TOP) -> tuple[str, ...]:
        if not scope.startswith("stations."):
            return ("sojourn",)
        return tuple(self.distributions) if self.has_service_level(scope) else ()

    def has_service_level(self, scope: Scope = TOP) -> bool:
        group, _, name = scope.partition(".")
        return group == "stations" and name in self.demands.at

    def offered_rate(self) -> float:
        """With users only, the rate at which they would send if nobody ever waited."""
        return self.demands.rate or math.fsum(flow.free_rate for flow in self.demands.flows)

    def max_arrival_rate(self) -> float:
        """With classes, the rates of all that come from outside are scaled together."""
        return self.saturation.rate

    def require_stable(self, time_unit: str | None = None) -> None:
        stability.require_stable(self.demands, self.saturation, time_unit)

    def trend(self, field: str, quantity: str) -> Trend | None:
        return trends.trend(self.demands, field, quantity)
