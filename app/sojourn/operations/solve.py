"""`solve`: the measures and distributions of one system."""

from collections.abc import Mapping
from typing import Any

from sojourn.models.registry import ALL_VARIABLES, MODELS
from sojourn.models.reply import draft
from sojourn.models.request import Report, SolveRequest
from sojourn.operations import streams
from sojourn.operations.table import Implementation
from sojourn.results.reply import SolveReply
from sojourn.spec.parsing import parse

_LIGHT_TYPES = (
    *(None, "deterministic", "exponential", "erlang", "gamma", "lognormal", "hyperexponential", "uniform"),
    *("weibull", "pareto", "empirical", "histogram", "fixed", "geometric", "pmf"),
)
# Each further window of time that a quantile falls into costs another inversion.
_FEW_LEVELS, _USUAL_LEVELS = 8, (0.5, 0.999)


def _parse_if_light(raw: Any) -> SolveRequest | None:
    """Laws of other types solve equations as they are built."""
    pending = [raw.get("system") if isinstance(raw, dict) else None]
    while pending:
        if isinstance(part := pending.pop(), dict):
            if part.get("type") not in _LIGHT_TYPES:
                return None
            pending += part.values()
        elif isinstance(part, list) and part and not isinstance(part[0], int | float):
            pending += part
    return parse(SolveRequest, raw)


def _is_usual(report: Report) -> bool:
    """Whether it asks for no more than the main distributions, and for nothing far out in them."""
    return (
        not report.curve_points
        and len(report.quantiles) <= _FEW_LEVELS
        and all(_USUAL_LEVELS[0] <= level <= _USUAL_LEVELS[1] for level in report.quantiles)
        and all(ALL_VARIABLES[name].main for name in report.distributions or ())
    )


def _answer_if_quick(request: SolveRequest, idle: bool) -> Mapping[str, Any] | None:
    system, report = request.system, request.report
    if report.tail_at or request.method == "simulate" or not system.has_closed_form():
        return None
    if report.distributions != () and not (idle and _is_usual(report) and system.has_quick_distributions()):
        return None
    found = draft(request)
    return None if found.wanted else found.reply


def _start(request: Any) -> Mapping[str, Any]:
    found = draft(parse(SolveRequest, request))
    return streams.deferred("solve", found) if found.wanted else found.reply


IMPLEMENTATION = Implementation(
    reply=SolveReply,
    request=SolveRequest,
    start=_start,
    resume=streams.resume,
    simulation=streams.estimation_of(SolveRequest),
    parse_if_light=_parse_if_light,
    answer_if_quick=_answer_if_quick,
    examples={name: {"system": dict(model.system.example)} for name, model in MODELS.items()},
)
