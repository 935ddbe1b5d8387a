"""The table of operations.

A row holds what callers need to know. It names the module that does the work, which is imported on first
use, so that a client and `--help` load no solver.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from sojourn.planning.plan import Plan

if TYPE_CHECKING:
    from pydantic import BaseModel

    from sojourn.models.estimation import Staged
    from sojourn.results.measures import Declared
    from sojourn.results.writer import Draft
    from sojourn.spec.parsing import Request

Json = dict[str, Any]
Tasks = Mapping[str, Callable[[Any], Any]]


@dataclass(frozen=True, kw_only=True)
class Implementation:
    """How an operation is done. Each function takes the request as it was sent."""

    reply: type
    """The TypedDict of its reply."""
    examples: Mapping[str, Any]
    """Requests by name, or for a file its text."""
    request: "type[Request] | None" = None
    """The shape of a JSON body."""
    read_file: Callable[[bytes, Mapping[str, Any]], Any] | None = None
    """Turns a file and its options into the request that the functions below take."""
    check: Callable[[Any], object] | None = None
    """Refuses a request that is wrong as a whole, without computing. By default `request` is parsed."""
    start: Callable[[Any], Mapping[str, Any]] | None = None
    """The first task. It gives the reply, or `{"continuation": STATE}` if long work remains."""
    resume: Callable[[Any, Any], Plan] | None = None
    """The plan that goes on from a request and that STATE, which is JSON."""
    plan: Callable[[Any], Plan] | None = None
    """In place of `start`, for a row that is `planned`."""
    tasks: Tasks = field(default_factory=dict)
    """What plans may ask for. Each name starts with the operation's own and a dot."""
    long_tasks: Tasks = field(default_factory=dict)
    """More tasks, which stay off the quick lane even when a round has only one."""
    parse_if_light: "Callable[[Any], BaseModel | None] | None" = None
    """The parsed request, if parsing takes so little time that the event loop may do it."""
    answer_if_quick: Callable[[Any, bool], Mapping[str, Any] | None] | None = None
    """The reply to such a parsed request, if that takes only microseconds too.

    The second argument says that the service has nothing else to do. It may then take a few milliseconds.
    """
    simulation: "Callable[[Any, Draft, float | None], Staged] | None" = None
    """For a row that resumes by `streams`: the simulation that completes a request's draft.

    Where the request is one of a batch, the last argument is its share of the work, in seconds.
    """
    to_csv: Callable[[Any], str] | None = None
    """The reply as CSV, for a row that `has_csv`."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """For the catalogue."""
    declared: "Sequence[Declared]" = ()
    """The measures and distributions of its reply. The catalogue adds those that no model has."""


@dataclass(frozen=True)
class Operation:
    """One thing to ask for: `POST /v1/NAME`, `sojourn NAME`, and a function and a method of that name."""

    name: str
    summary: str
    module: str
    """Where its `IMPLEMENTATION` is."""
    takes_json: bool = True
    file_options: str | None = None
    """If the body may be a file, the class of its query parameters, as `module:Class`.

    With `takes_json` too, a body that is a JSON object is the request, and any other is a file.
    """
    flags: tuple[str, ...] = ()
    """The groups of flags that its command has, by their names in `cli/flags.py`."""
    lane: Literal["quick", "bulk"] = "bulk"
    """Where a request is admitted and starts. Clients send what starts on the bulk lane as a job."""
    planned: bool = False
    """Whether it begins as a plan. If not, it begins as one task, and needs a planner only to go on."""
    has_csv: bool = False
    """Whether `Accept: text/csv` is honoured."""

    @property
    def takes_file(self) -> bool:
        return self.file_options is not None

    def is_file(self, given: object) -> bool:
        """Whether what a Python caller gave stands for a file, and not for a JSON request."""
        return self.takes_file and not (self.takes_json and isinstance(given, Mapping))

    @cached_property
    def options(self) -> "type[BaseModel] | None":
        return resolve_name(self.file_options) if self.file_options else None

    @cached_property
    def implementation(self) -> Implementation:
        found: Implementation = import_module(self.module).IMPLEMENTATION
        return found


OPERATIONS = {
    row.name: row
    for row in (
        Operation(
            "solve",
            "Give the measures and percentiles of one system",
            "sojourn.operations.solve",
            flags=("system", "method"),
            lane="quick",
        ),
        Operation(
            "optimize",
            "Find the best settings: how many servers, how large a buffer, how much load",
            "sojourn.operations.optimize",
            flags=("system", "goal", "method"),
            planned=True,
        ),
        Operation(
            "sweep",
            "Tabulate measures over a grid of parameters",
            "sojourn.operations.sweep",
            flags=("system", "grid", "method"),
            planned=True,
            has_csv=True,
        ),
        Operation(
            "simulate",
            "Estimate by simulation, with confidence intervals",
            "sojourn.operations.simulate",
            flags=("system", "run"),
        ),
        Operation(
            "batch",
            "Answer many requests to solve or optimize",
            "sojourn.operations.batch",
            flags=("method",),
            planned=True,
        ),
        Operation(
            "timeline",
            "Follow a pool through time: a spike, an outage, a backlog, a day of changing load",
            "sojourn.operations.timeline",
            file_options="sojourn.transient.options:TimelineOptions",
            flags=("method",),
            has_csv=True,
        ),
        Operation(
            "staff",
            "Find the agents and the staff that each interval of a forecast needs",
            "sojourn.operations.staff",
            file_options="sojourn.staffing.options:StaffOptions",
            lane="quick",
            has_csv=True,
        ),
        Operation(
            "fit",
            "Turn a file of timings into a time law",
            "sojourn.operations.fit",
            takes_json=False,
            file_options="sojourn.files.options:FitOptions",
            lane="quick",
        ),
    )
}
