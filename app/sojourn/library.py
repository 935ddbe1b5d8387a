"""The routes as functions that run in this process. They raise the exceptions of `sojourn.errors`."""

from collections.abc import Mapping
from typing import Any, cast

from sojourn import operations
from sojourn.errors import SojournError
from sojourn.files.content import Timings, as_json, as_query, file_content, plain
from sojourn.fitting.reply import FitReply
from sojourn.models.catalog import Catalog
from sojourn.planning.guard import as_problem
from sojourn.planning.replies import BatchReply, OptimizeReply, SimulateReply, SweepReply
from sojourn.results.reply import SolveReply
from sojourn.staffing.reply import StaffReply
from sojourn.transient.reply import TimelineReply


def solve(request: Mapping[str, Any]) -> SolveReply:
    """The measures and distributions of one system, as `POST /v1/solve` gives them."""
    return cast(SolveReply, _call("solve", request))


def batch(request: Mapping[str, Any]) -> BatchReply:
    """The `results` of many `requests`, in order, as `POST /v1/batch` gives them."""
    return cast(BatchReply, _call("batch", request))


def sweep(request: Mapping[str, Any]) -> SweepReply:
    """A table of measures over a grid of parameters, as `POST /v1/sweep` gives it."""
    return cast(SweepReply, _call("sweep", request))


def optimize(request: Mapping[str, Any]) -> OptimizeReply:
    """The best parameters under constraints, as `POST /v1/optimize` gives them."""
    return cast(OptimizeReply, _call("optimize", request))


def simulate(request: Mapping[str, Any]) -> SimulateReply:
    """The reply of `solve`, estimated by simulation, as `POST /v1/simulate` gives it."""
    return cast(SimulateReply, _call("simulate", request))


def fit(data: Timings, **options: Any) -> FitReply:
    """A time law from measurements, as `POST /v1/fit` gives it. `options` are its query parameters.

    `data` is a file's content as bytes or text, a `pathlib.Path` to the file, or the timings themselves.
    """
    return cast(FitReply, _call("fit", data, options))


def timeline(request: Mapping[str, Any] | Timings, **options: Any) -> TimelineReply:
    """A pool through intervals of time, as `POST /v1/timeline` gives it.

    In place of a request, give a file of rates over time as `staff` takes one, with `options` such as
    `servers=12`.
    """
    return cast(TimelineReply, _call("timeline", request, options))


def staff(forecast: Mapping[str, Any] | Timings, **options: Any) -> StaffReply:
    """The agents for each interval, as `POST /v1/staff` gives them.

    `forecast` is a request. Or it is a file's content, a `pathlib.Path` or a data frame, and `options` are
    the query parameters, such as `level=0.8, at="20s"`.
    """
    return cast(StaffReply, _call("staff", forecast, options))


def catalog() -> Catalog:
    """Each model with its schema, measures, limits and an example, as `GET /v1/models` gives them."""
    return cast(Catalog, operations.catalog())


def _call(operation: str, given: Any, options: Mapping[str, Any] | None = None) -> Any:
    try:
        if operations.OPERATIONS[operation].is_file(given):
            request = operations.request_of(operation, file_content(given), as_query(options or {}))
        elif options:
            request = operations.request_of(operation, as_json(given), as_query(options))
        else:
            request = plain(given)
        return operations.answer(operation, request)
    except SojournError:
        raise
    except Exception as error:
        raise as_problem(error) from error
