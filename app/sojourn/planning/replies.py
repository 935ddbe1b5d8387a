"""The replies to `simulate`, `sweep`, `optimize` and `batch`. The OpenAPI document comes from these types."""

from typing import NotRequired

from typing_extensions import TypedDict

from sojourn.results.problem import Named, Parameters, Problem
from sojourn.results.reply import Caveat, Interval, SolveReply, described


class SimulateReply(SolveReply):
    """The reply of `solve`, estimated by simulation. It always has `confidence` and `simulation`."""


class Columns(TypedDict):
    """The names of a table's columns, in order."""

    parameters: list[str]
    measures: list[str]


@described
class Row(TypedDict):
    """One point of a sweep, with its `measures` or its `error`."""

    parameters: Parameters
    measures: NotRequired[Named]
    confidence: NotRequired[dict[str, Interval]]
    """The 95% interval of each measure that is an estimate."""
    warnings: NotRequired[list[Caveat]]
    error: NotRequired[Problem]


@described
class SweepReply(TypedDict):
    """A row for each point of the grid."""

    time_unit: NotRequired[str]
    columns: Columns
    rows: list[Row]
    warnings: NotRequired[list[Caveat]]
    """The full text of the warnings that many estimated rows share."""


@described
class Candidate(TypedDict):
    """A feasible point."""

    parameters: Parameters
    objective: float | None
    measures: Named
    """Those that the objective and the constraints name."""
    confidence: NotRequired[dict[str, Interval]]
    """The 95% interval of each measure that is an estimate."""


class Best(Candidate):
    """The best feasible point, with its system solved."""

    result: SolveReply


@described
class OptimizeReply(TypedDict):
    """The best parameters, and how they were found."""

    time_unit: NotRequired[str]
    best: Best
    runners_up: list[Candidate]
    evaluated: int
    skipped: int
    """Points that were unstable, invalid or out of reach."""
    method: str
    proven_optimal: bool
    warnings: list[Caveat]


@described
class Item(TypedDict):
    id: NotRequired[str | int]
    """The item's own, if it was sent with one."""


class SolvedItem(Item, SolveReply):
    """The answer to an item of a batch that had no `vary`."""


class OptimizedItem(Item, OptimizeReply):
    """The answer to an item of a batch that had `vary`."""


class FailedItem(Item):
    """An item of a batch that has no answer."""

    error: Problem


class BatchReply(TypedDict):
    """A result for each request, in order."""

    results: list[SolvedItem | OptimizedItem | FailedItem]
