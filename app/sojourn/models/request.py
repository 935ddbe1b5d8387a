"""The request to solve one system."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sojourn.models.base import MAIN_DISTRIBUTIONS
from sojourn.models.registry import AnySystem
from sojourn.spec.fields import Real, Spec, Time, Whole, refuse
from sojourn.spec.parsing import Request

MAX_POINTS = 2_000_000
MAX_CURVE_POINTS = 2_000
MAX_LISTED = 1_000

DistributionName = Literal[
    "in_system", "wait", "sojourn", "workload", "at_departure", "at_busy_start", "served_per_busy_period"
]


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


class SolveRequest(Request):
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

    def distribution_names(self) -> tuple[str, ...]:
        if self.report.distributions is None:
            return tuple(name for name in MAIN_DISTRIBUTIONS if name in self.system.distributions)
        return tuple(dict.fromkeys(self.report.distributions))
