"""The requests to sweep, to optimize and to run a batch.

These classes check a request's shape. Its numbers stay as they were sent, because what they mean depends
on the field or measure that they belong to: `study.py` reads them.
"""

from typing import Annotated, Any, Self

from pydantic import Field, WithJsonSchema, model_validator

from sojourn.models.request import MethodRequest, Report
from sojourn.spec.fields import Real, Spec, refuse

MAX_SWEEP_POINTS = 100_000
MAX_BATCH_ITEMS = 10_000
MAX_BATCH_TERMS = 10_000_000
MAX_VARIED = 8
MAX_MEASURES = 100
MAX_SWEEP_CELLS = 2_000_000

Amount = Annotated[Any, WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "string"}]})]
"""A number, or a time or rate with its unit."""


def _at_most(items: Any, limit: int, what: str, *path: str) -> None:
    if len(items) > limit:
        refuse(f"give at most {limit:,} {what}, which is the limit", *path, code="limit_exceeded")


class Range(Spec):
    """The values of one field: `from` and `to`, with or without `step`, or a list of `values`."""

    start: Amount | None = Field(default=None, alias="from")
    """The first value."""
    to: Amount | None = None
    """The last value, inclusive."""
    step: Amount | None = None
    """By default 1 for a whole field. Without it, `optimize` searches a real field continuously."""
    values: Annotated[list[Amount], Field(min_length=1)] | None = None
    """The values themselves."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        ends = {"from": self.start, "to": self.to}
        if self.values is None:
            for name, end in ends.items():
                if end is None:
                    refuse('give "from" and "to", or "values"', name)
        else:
            _at_most(self.values, MAX_SWEEP_POINTS, "values", "values")
            for name, given in (ends | {"step": self.step}).items():
                if given is not None:
                    refuse('give "values" or a range, but not both', name)
        return self


class Named(Spec):
    """A measure, a quantile such as `wait.p99`, or a tail or `service_level` at a time."""

    measure: str
    """Such as `mean_wait`, `sojourn.p99.9`, `wait.tail` or `service_level`."""
    at: Amount | None = None
    """Where a tail or `service_level` is taken: a time, or a count for a count distribution."""


class Constraint(Named):
    """Bounds on a measure or on a varied field."""

    min: Amount | None = None
    """The least value allowed."""
    max: Amount | None = None
    """The greatest value allowed."""

    @model_validator(mode="after")
    def _has_bound(self) -> Self:
        if self.min is None and self.max is None:
            refuse('give "min", "max" or both', "max")
        return self


class StudyRequest(MethodRequest):
    """A system with some fields to vary."""

    system: dict[str, Any]
    """A system as for `solve`. The varied fields may be left out."""
    vary: Annotated[dict[str, Range], Field(min_length=1)]
    """The numeric fields to vary, nested ones by a dotted path such as `vacation.duration.value`."""

    @model_validator(mode="after")
    def _few_fields(self) -> Self:
        _at_most(self.vary, MAX_VARIED, "fields", "vary")
        return self


Column = Annotated[
    Any,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string"},
                {
                    "type": "object",
                    "properties": {
                        "measure": {"type": "string"},
                        "at": {"anyOf": [{"type": "number"}, {"type": "string"}]},
                    },
                    "required": ["measure"],
                    "additionalProperties": False,
                },
            ]
        }
    ),
]


class SweepRequest(StudyRequest):
    """A table of measures over a grid of parameters. The last field of `vary` changes fastest."""

    measures: Annotated[list[Column], Field(min_length=1)] | None = None
    """Such as `mean_wait`, `sojourn.p99` or `{"measure": "wait.tail", "at": 20}`. By default, all."""

    @model_validator(mode="after")
    def _few_measures(self) -> Self:
        _at_most(self.measures or (), MAX_MEASURES, "measures", "measures")
        return self


Weights = Annotated[dict[str, Real], Field(min_length=1)]


class OptimizeRequest(StudyRequest):
    """The best parameters under constraints."""

    minimize: Weights | None = None
    """The weight of each measure or varied field in the sum to make small."""
    maximize: Weights | None = None
    """The weight of each measure or varied field in the sum to make large."""
    subject_to: tuple[Constraint, ...] = ()
    """Constraints that the answer must meet."""
    report: Report | None = None
    """What to report of the best system. By default its measures, and the distributions named above."""

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            refuse('give either "minimize" or "maximize"', "maximize" if self.maximize else "minimize")
        _at_most(self.minimize or (), MAX_MEASURES, "terms", "minimize")
        _at_most(self.maximize or (), MAX_MEASURES, "terms", "maximize")
        _at_most(self.subject_to, MAX_MEASURES, "constraints", "subject_to")
        return self


class BatchRequest(MethodRequest):
    """Many requests in one call. A `time_unit`, `method` or `precision` serves each item that has none."""

    requests: list[Annotated[Any, WithJsonSchema({"type": "object"})]]
    """Requests to solve, or to optimize if they have `vary`. A bad one gets an `error` in its place."""

    @model_validator(mode="after")
    def _few_items(self) -> Self:
        _at_most(self.requests, MAX_BATCH_ITEMS, "requests", "requests")
        return self
