"""The requests to solve and to simulate one system."""

import functools
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sojourn.models.base import System
from sojourn.models.registry import ALL_VARIABLES, AnySystem
from sojourn.results.measures import SERVICE_LEVEL, Measure, Variable
from sojourn.results.source import Scope
from sojourn.results.writer import Entry
from sojourn.simulation.limits import MAX_CUSTOMERS
from sojourn.spec.fields import Real, Spec, Time, Whole, refuse
from sojourn.spec.parsing import Request

MAX_POINTS = 2_000_000
MAX_CURVE_POINTS = 2_000
MAX_LISTED = 1_000
MAX_SEED = 2**64 - 1

if TYPE_CHECKING:
    DistributionName = str
else:
    DistributionName = Literal[tuple(ALL_VARIABLES)]


def _inside_unit_interval(level: float) -> float:
    if not 0 < level < 1:
        refuse("give a probability above 0 and below 1, such as 0.99 for p99")
    return level


Level = Annotated[
    Real,
    AfterValidator(_inside_unit_interval),
    Field(json_schema_extra={"exclusiveMinimum": 0, "exclusiveMaximum": 1}),
]


class Report(Spec):
    """What to compute besides the measures."""

    distributions: tuple[DistributionName, ...] | None = None
    """By default the model's main ones. An empty list gives measures only."""
    quantiles: Annotated[tuple[Level, ...], Field(max_length=MAX_LISTED)] = (0.5, 0.9, 0.95, 0.99)
    """For each p, the least x with P(X <= x) >= p."""
    tail_at: Annotated[tuple[Time, ...], Field(max_length=MAX_LISTED)] = ()
    """For each x, P(X > x). Count distributions read x as a count."""
    curve_points: Annotated[int, Whole(2, MAX_CURVE_POINTS)] | None = None
    """Adds a curve of P(X > t) with this many points to each time distribution."""
    max_points: Annotated[int, Whole(1, MAX_POINTS)] = 10_000
    """The most terms that a `pmf` lists. It changes no mean or quantile."""


def _reachable(precision: float) -> float:
    if not 0 < precision < 1:
        refuse("give a share above 0 and below 1, such as 0.01 for 1%")
    return precision


MethodName = Literal["auto", "exact", "approximate", "simulate"]
Precision = Annotated[
    Real, AfterValidator(_reachable), Field(json_schema_extra={"exclusiveMinimum": 0, "exclusiveMaximum": 1})
]


class MethodRequest(Request):
    """A request that may say how it is to be answered."""

    method: MethodName = "auto"
    """`auto` is exact where it can be, and estimates the rest. `exact` and `approximate` never simulate."""
    precision: Precision | None = None
    """The relative 95% half-width for estimates to aim at. By default 0.01, within about 2 s of work."""


@functools.lru_cache(maxsize=1_024)
def _entries_of_part(
    model: type[System],
    scope: Scope,
    measures: tuple[str, ...],
    offered: tuple[str, ...],
    has_service_level: bool,
    named: tuple[str, ...] | None,
) -> tuple[Entry, ...]:
    wanted: list[Measure | Variable] = [
        measure
        for measure in map(model.all_measures.__getitem__, measures)
        if named is None or measure.goes_with in (None, *named)
    ]
    if named is None:
        named = tuple(name for name in offered if model.distributions[name].main)
    wanted += [model.distributions[name] for name in dict.fromkeys(named) if name in offered]
    if has_service_level:
        wanted.append(SERVICE_LEVEL)
    return tuple(Entry(what, scope) for what in wanted)


class SystemRequest(Request):
    """A system, and what to report of it."""

    system: AnySystem
    report: Report = Report()

    @model_validator(mode="after")
    def _model_has_distributions(self) -> Self:
        for index, name in enumerate(self.report.distributions or ()):
            if name not in self.system.distributions:
                offered = ", ".join(self.system.distributions)
                refuse(f"{self.system.model} has no {name}: use {offered}", "report", "distributions", index)
        return self

    def entries(self) -> list[Entry]:
        """All that the reply is to hold, in order."""
        system, named = self.system, self.report.distributions
        entries: list[Entry] = []
        for scope in system.scopes():
            has = system.measures(scope), system.variables(scope), system.has_service_level(scope)
            entries += _entries_of_part(type(system), scope, *has, named)
        return entries


class SolveRequest(MethodRequest, SystemRequest):
    """A system, and what to report of it."""


class SimulateRequest(SystemRequest):
    """A system, what to report of it, and how long to simulate it."""

    customers: Annotated[int, Whole(1, MAX_CUSTOMERS)] = 200_000
    """Arrivals to measure, refused ones included. At least a tenth as many again come first, as warm-up."""
    seed: Annotated[int, Whole(0, MAX_SEED)] = 0
    """The same seed gives the same reply."""
