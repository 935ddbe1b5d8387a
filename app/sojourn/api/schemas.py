"""The shapes of replies, for the OpenAPI document. Replies are built as plain data, and a test compares."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from sojourn.errors import SojournError
from sojourn.laws import TimeLaw
from sojourn.runtime.jobs.store import Status

Absent = SkipJsonSchema[None]
"""Such a field may be left out, but is never null."""
Share = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0)]
Measures = dict[str, Size | None]
Parameters = dict[str, float]

CODES: list[Any] = [*(kind.code for kind in SojournError.__subclasses__()), SojournError.code]


class Shape(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Caveat(Shape):
    """Something to know before trusting a reply."""

    code: str
    detail: str


class FieldError(Shape):
    """One bad field."""

    pointer: str
    """A JSON pointer into the request as it was sent."""
    detail: str


class Violation(Shape):
    """A constraint that a point breaks."""

    measure: str
    value: float | None
    min: float | Absent = None
    max: float | Absent = None


class NearestMiss(Shape):
    """The point that came closest to meeting the constraints."""

    parameters: Parameters
    measures: Measures | Absent = None
    violations: list[Violation] | Absent = None
    error: "Problem | Absent" = None


class Problem(Shape):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: Annotated[str, Field(json_schema_extra={"enum": CODES})]
    """Stable, unlike the text."""
    detail: str
    """What is wrong, and what to change."""
    errors: list[FieldError] | Absent = None
    max_arrival_rate: Size | Absent = None
    """With `unstable`: the system is stable at every arrival rate below this one."""
    nearest_miss: NearestMiss | Absent = None
    """With `infeasible`."""
    evaluated: int | Absent = None
    """With `infeasible`: how many points were solved."""
    proven: bool | Absent = None
    """With `infeasible`: whether no point of the ranges can be feasible."""
    time_unit: str | Absent = None


class Quantile(Shape):
    """The least value x with P(X <= x) >= p."""

    p: Share
    value: Size | None


class ShareAt(Shape):
    """A probability at a time or a count."""

    value: Size
    p: Share | None


class Distribution(Shape):
    """A count or a time. What is infinite is null, and a warning says why."""

    mean: Size | None
    variance: Size | None
    quantiles: list[Quantile]
    tail: list[ShareAt]
    """P(X > value) for each of `tail_at`."""
    pmf: list[Share] | Absent = None
    """Of a count: P(0), P(1) and so on."""
    tail_mass: Share | Absent = None
    """The probability beyond the end of `pmf`."""
    pmf_by_speed: dict[str, list[Share]] | Absent = None
    """The `slow` and `fast` parts of `pmf`."""
    curve: list[ShareAt] | Absent = None
    """Of a time: P(X > value) at `curve_points` times, evenly spaced unless the tail is heavy."""


class Accuracy(Shape):
    """How the reply was computed, and how far to trust it."""

    method: str
    exact: bool
    """False if a model or a law was approximated. A warning then says how."""
    error_estimate: Size


class SolveReply(Shape):
    """The measures and distributions of one system."""

    model: str
    time_unit: str | Absent = None
    measures: Measures
    distributions: dict[str, Distribution]
    service_level: list[ShareAt] | Absent = None
    """Of `multi_server`: at each of `tail_at`, the share of all arrivals whose service starts by then."""
    accuracy: Accuracy
    warnings: list[Caveat]


class Interval(Shape):
    """A confidence interval. An end that the run cannot bound is null."""

    p: Share | Absent = None
    """The level of the quantile that it belongs to."""
    value: Size | Absent = None
    """The place of the tail that it belongs to."""
    low: Size | None
    high: Size | None


class DistributionIntervals(Shape):
    """The intervals of one distribution."""

    mean: Interval
    variance: Interval
    quantiles: list[Interval]
    tail: list[Interval]


class Confidence(Shape):
    """An interval for each estimate, laid out like the reply."""

    level: Share
    measures: dict[str, Interval]
    distributions: dict[str, DistributionIntervals | None]
    service_level: list[Interval] | Absent = None


class SimulateReply(SolveReply):
    """The reply of `solve`, estimated by simulation. A distribution that the run never saw is null."""

    distributions: dict[str, Distribution | None]  # type: ignore[assignment]
    confidence: Confidence
    simulation: dict[str, int]
    """The run's `customers`, `warm_up` and `seed`."""


class Columns(Shape):
    """The names of a table's columns, in order."""

    parameters: list[str]
    measures: list[str]


class Row(Shape):
    """One point of a sweep, with its `measures` or its `error`."""

    parameters: Parameters
    measures: Measures | Absent = None
    warnings: list[Caveat] | Absent = None
    error: Problem | Absent = None


class SweepReply(Shape):
    """A row for each point of the grid."""

    time_unit: str | Absent = None
    columns: Columns
    rows: list[Row]


class Candidate(Shape):
    """A feasible point."""

    parameters: Parameters
    objective: float | None
    measures: Measures
    """Those that the objective and the constraints name."""


class Best(Candidate):
    """The best feasible point, with its system solved."""

    result: SolveReply


class OptimizeReply(Shape):
    """The best parameters, and how they were found."""

    time_unit: str | Absent = None
    best: Best
    runners_up: list[Candidate]
    evaluated: int
    skipped: int
    """Points that were unstable, invalid or out of reach."""
    method: str
    proven_optimal: bool
    warnings: list[Caveat]


class FailedItem(Shape):
    """An item of a batch that has no answer."""

    error: Problem


class BatchReply(Shape):
    """A result for each request, in order."""

    results: list[SolveReply | OptimizeReply | FailedItem]


class Fit(Shape):
    """A parametric law fitted to the measurements."""

    name: str
    law: TimeLaw
    bic: float
    """The Bayesian information criterion. Less is better."""
    ks_distance: Size
    """The largest gap between the fitted and the measured distribution."""
    mean: Size
    p99: Size


class FitReply(Shape):
    """A law that is ready to paste into a system."""

    time_unit: str | None
    law: TimeLaw
    """The data as measured."""
    summary: dict[str, float | None]
    fits: list[Fit]
    """The best first."""
    source: dict[str, str | int]
    """What was read: the format, the column or the metric, and the rows skipped."""
    warnings: list[Caveat]


class Job(Shape):
    """A request that is computed in the background."""

    id: str
    operation: str
    status: Status
    progress: Share
    created_at: datetime
    expires_at: datetime
    """When it is deleted. The time moves on as the job ends, and an unfinished job never expires."""
    result: SolveReply | BatchReply | SweepReply | OptimizeReply | SimulateReply | FitReply | Absent = None
    """Once it has succeeded: what the route would have answered."""
    error: Problem | Absent = None
    """Once it has failed."""


class ModelEntry(Shape):
    """One model."""

    name: str
    description: str
    system_schema: dict[str, Any] = Field(alias="schema")
    """The JSON Schema of its `system`."""
    measures: list[str]
    distributions: list[str]
    limits: dict[str, float]
    example: dict[str, Any]
    """A whole request to `solve`."""


class Catalog(Shape):
    """Every model, and the limits that they share."""

    models: list[ModelEntry]
    limits: dict[str, dict[str, float]]


class Health(Shape):
    """All is well."""

    status: Literal["ok"]
