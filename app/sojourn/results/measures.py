"""Every measure and distribution, declared once.

The reply's type is the declaration, so an editor, the OpenAPI document and the catalogue cannot disagree. A
model may also declare a `Measure` or a `Variable` of its own, in its own folder.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

from pydantic import GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema
from typing_extensions import TypedDict

Dimension = Literal["time", "rate", "share", "count"]
"""A time is in the reply's time unit, and a rate is per that unit. A share runs from 0 to 1."""


@dataclass(frozen=True)
class Declared:
    label: str
    dimension: Dimension
    meaning: str
    name: str = ""
    """Its key in a reply."""
    option: str = ""
    """The field that a pool or a single server must have for this to apply, if there is one."""

    @property
    def needs(self) -> str:
        """For a message about a system that does not have it."""
        option = f'the option "{self.option}", which' if self.option else "an option that"
        return f"needs {option} this system lacks"

    @property
    def ceiling(self) -> float:
        """The most that it can be. The least is 0."""
        return 1.0 if self.dimension == "share" else math.inf

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return {**handler(schema), "description": self.meaning}


@dataclass(frozen=True)
class Measure(Declared):
    """One number about a system."""

    negligible: float = 0.0
    """Below this size the number decides nothing, so an estimate's error is taken relative to this size."""
    goes_with: str | None = None
    """A distribution that it is read from. A reply holds the measure only if it holds that too."""


@dataclass(frozen=True)
class Variable(Declared):
    """A time or a count whose whole distribution is reported."""

    main: bool = True
    """Whether a report holds it by default."""

    @property
    def is_time(self) -> bool:
        return self.dimension == "time"


def _share(label: str, meaning: str, option: str = "") -> Measure:
    return Measure(label, "share", meaning, option=option)


def _time(label: str, meaning: str) -> Measure:
    return Measure(label, "time", meaning)


def _count(label: str, meaning: str, option: str = "") -> Measure:
    return Measure(label, "count", meaning, option=option)


def _rate(label: str, meaning: str, option: str = "") -> Measure:
    return Measure(label, "rate", meaning, option=option)


Value = float | None

SLOW_LEVEL = 0.99
"""`tail_share` is of the requests that take at least this quantile."""


class Measures(TypedDict, total=False):
    """The measures that the system's model and options have. One that is infinite is null."""

    utilization: Annotated[Value, _share("Utilisation", "The share of time that a server is serving.")]
    throughput: Annotated[Value, _rate("Throughput", "Services completed per unit of time.")]
    prob_empty: Annotated[
        Value, Measure("Time empty", "share", "The share of time with nobody present.", negligible=1e-3)
    ]
    mean_in_system: Annotated[
        Value, _count("Mean number present", "The number waiting or in service, averaged over time.")
    ]
    mean_in_queue: Annotated[Value, _count("Mean number waiting", "The number waiting, averaged over time.")]
    mean_wait: Annotated[
        Value,
        _time("Mean wait", "The mean time from arrival until service starts, or the customer gives up."),
    ]
    mean_sojourn: Annotated[
        Value, _time("Mean time in system", "The mean latency: the time from arrival until leaving.")
    ]
    prob_wait: Annotated[
        Value, _share("Share who wait", "The share of admitted customers who are not served at once.")
    ]
    prob_blocking: Annotated[
        Value,
        _share("Share turned away", "The share of arrivals who find no room, and are lost.", "capacity"),
    ]
    prob_abandon: Annotated[
        Value,
        _share("Share who give up", "The share of admitted customers whose patience runs out.", "patience"),
    ]
    prob_failure: Annotated[
        Value, _share("Share that fail", "The share of requests that never succeed.", "retry")
    ]
    mean_attempts: Annotated[
        Value, _count("Attempts per request", "The mean number of tries, the first counted.", "retry")
    ]
    goodput: Annotated[Value, _rate("Goodput", "Requests that succeed per unit of time.", "retry")]
    mean_batch_size: Annotated[
        Value, _count("Mean batch size", "The mean number of customers in a batch.", "batching")
    ]
    mean_servers: Annotated[
        Value,
        _count(
            "Mean servers on", "The number of servers that are on or starting, averaged over time.", "scaling"
        ),
    ]
    visits: Annotated[Value, _count("Visits per request", "The mean number of visits that a request makes.")]
    time_share: Annotated[
        Value, _share("Share of the time", "The station's part in the mean time of requests that succeed.")
    ]
    tail_share: Annotated[
        Value,
        Measure(
            "Share of the slowest 1%",
            "share",
            "The station's part in the time of the slowest 1% of requests.",
            goes_with="sojourn",
        ),
    ]
    prob_vacation: Annotated[
        Value, _share("Time away", "The share of time that the server is on vacation.", "vacation")
    ]
    switch_rate: Annotated[
        Value, _rate("Switch rate", "How often a server starts up, or turns fast, per unit of time.")
    ]
    mean_busy_period: Annotated[
        Value, _time("Mean busy period", "The mean length of an unbroken run of services.")
    ]
    mean_served_per_busy_period: Annotated[
        Value, _count("Served per busy period", "The mean number of services in an unbroken run.")
    ]
    prob_slow: Annotated[Value, _share("Time at slow speed", "The share of time spent serving slowly.")]
    prob_fast: Annotated[Value, _share("Time at fast speed", "The share of time spent serving fast.")]
    mean_fast_period: Annotated[
        Value, _time("Mean fast spell", "The mean time from turning fast until turning slow or idle.")
    ]
    mean_workload: Annotated[
        Value, _time("Mean backlog", "The unfinished work, as time at the slow speed, averaged over time.")
    ]
    prob_goes_fast: Annotated[
        Value, _share("Busy periods that turn fast", "The share of busy periods that reach the fast speed.")
    ]


SERVICE_LEVEL = Measure(
    "Service level",
    "share",
    "The share of all arrivals whose service starts by a given time.",
    "service_level",
)

HEADLINE = (
    ("sojourn.p99", "mean_sojourn", "mean_workload"),
    ("mean_wait", "mean_sojourn"),
    ("prob_failure", "prob_abandon", "prob_blocking", "mean_in_system"),
    ("mean_servers", "prob_fast", "utilization", "throughput"),
)
"""The figures that most people come for. Each line is one figure: the first of its names that a reply has."""

Kind = TypeVar("Kind", bound=Declared)


def declared_by(shape: Any, kind: type[Kind]) -> dict[str, Kind]:
    """The declarations on the fields of a TypedDict, each given its field's name."""
    return {
        name: replace(note, name=name)
        for name, hint in get_type_hints(shape, include_extras=True).items()
        for note in hint.__metadata__
        if isinstance(note, kind)
    }


def pick(known: Mapping[str, Kind], *wanted: str | Kind) -> Mapping[str, Kind]:
    """Declarations by name, in the order of a reply. Each is the name of a known one, or a new one."""
    found = (known[item] if isinstance(item, str) else item for item in wanted)
    return {item.name: item for item in found}


MEASURES = declared_by(Measures, Measure)
