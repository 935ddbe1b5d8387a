"""The reply to `solve` and `simulate`. It is plain data, and the OpenAPI document comes from these types."""

from typing import Annotated, NotRequired

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from sojourn.results.measures import Measures, Variable, declared_by

described = with_config(ConfigDict(use_attribute_docstrings=True))
"""Marks a TypedDict whose attribute docstrings go into its schema."""

Share = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0)]


class Caveat(TypedDict):
    """Something to know before trusting a reply."""

    code: str
    detail: str


class Quantile(TypedDict):
    """The least value x with P(X <= x) >= p."""

    p: Share
    value: Size | None


class ShareAt(TypedDict):
    """A probability at a time or a count."""

    value: Size
    p: Share | None


@described
class Terms(TypedDict, total=False):
    """The probabilities of a count."""

    pmf: list[Share]
    """Of a count: P(0), P(1) and so on."""
    tail_mass: Share
    """The probability beyond the end of `pmf`."""
    pmf_by_speed: dict[str, list[Share]]
    """The `slow` and `fast` parts of `pmf`."""


@described
class Distribution(Terms):
    """A count or a time. What is infinite is null, and a warning says why."""

    mean: Size | None
    variance: Size | None
    quantiles: list[Quantile]
    tail: list[ShareAt]
    """P(X > value) for each of `tail_at`."""
    curve: NotRequired[list[ShareAt]]
    """Of a time: P(X > value) at `curve_points` times, evenly spaced unless the tail is heavy."""


Reported = Distribution | None


def _count(label: str, meaning: str, main: bool = False) -> Variable:
    return Variable(label, "count", meaning, main=main)


class Distributions(TypedDict, total=False):
    """The distributions that were asked for. One that a simulation never saw is null."""

    in_system: Annotated[
        Reported, _count("Number present", "The number waiting or in service at a random moment.", main=True)
    ]
    wait: Annotated[
        Reported,
        Variable("Wait", "time", "The time from arrival until service starts, or the customer gives up."),
    ]
    sojourn: Annotated[
        Reported, Variable("Time in system", "time", "The latency: the time from arrival until leaving.")
    ]
    response: Annotated[
        Reported,
        Variable(
            "Time to success",
            "time",
            "The time from a request's first attempt until it succeeds.",
            option="retry",
        ),
    ]
    workload: Annotated[
        Reported,
        Variable("Backlog", "time", "The unfinished work at a random moment, as time at the slow speed."),
    ]
    at_departure: Annotated[
        Reported, _count("Number left behind", "The number present just after a service ends.")
    ]
    at_busy_start: Annotated[
        Reported, _count("Number at a start", "The number present when a run of services begins.")
    ]
    served_per_busy_period: Annotated[
        Reported, _count("Served per busy period", "The number of services in an unbroken run.")
    ]


VARIABLES = declared_by(Distributions, Variable)


@described
class Part(TypedDict):
    """The results for one class, station or interval, or for the whole system."""

    measures: Measures
    distributions: Distributions
    service_level: NotRequired[list[ShareAt]]
    """At each of `tail_at`, the share of all arrivals whose service starts by then."""


@described
class Interval(TypedDict):
    """A confidence interval. An end that cannot be bounded is null."""

    p: NotRequired[Share]
    """The level of the quantile that it belongs to."""
    value: NotRequired[Size]
    """The place of the tail that it belongs to."""
    low: Size | None
    high: Size | None


class DistributionIntervals(TypedDict):
    """The intervals of one distribution."""

    mean: Interval
    variance: Interval
    quantiles: list[Interval]
    tail: list[Interval]


class PartIntervals(TypedDict):
    """An interval for each estimate of one part. An exact number has none."""

    measures: dict[str, Interval]
    distributions: dict[str, DistributionIntervals | None]
    service_level: NotRequired[list[Interval]]


class Confidence(PartIntervals):
    """An interval for each estimate, laid out like the reply. An exact number has none."""

    level: Share
    classes: NotRequired[dict[str, PartIntervals]]
    stations: NotRequired[dict[str, PartIntervals]]
    intervals: NotRequired[list[PartIntervals]]


@described
class Accuracy(TypedDict):
    """How the reply was computed, and how far to trust it."""

    method: str
    exact: bool
    """False if any number was estimated, or a law was approximated. A warning then says how."""
    error_estimate: Size
    """The largest error of a number in the reply: absolute for a tail, and relative for the rest."""


@described
class Run(TypedDict):
    """The simulation behind the estimates."""

    customers: int
    """Arrivals that were measured."""
    warm_up: int
    """Arrivals that were played before measuring began."""
    seed: int


@described
class SolveReply(Part):
    """The measures and distributions of one system."""

    model: str
    time_unit: NotRequired[str]
    classes: NotRequired[dict[str, Part]]
    """The results of each class of customer. Those at the top are the totals."""
    stations: NotRequired[dict[str, Part]]
    """The results of each station, per visit."""
    bottleneck: NotRequired[str]
    """The station with the highest utilisation."""
    intervals: NotRequired[list[Part]]
    """The results of each interval of time."""
    accuracy: Accuracy
    confidence: NotRequired[Confidence]
    """Present if any number is an estimate."""
    simulation: NotRequired[Run]
    warnings: list[Caveat]
