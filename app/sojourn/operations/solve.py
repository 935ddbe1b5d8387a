"""`solve`: the measures and distributions of one system."""

from collections.abc import Mapping
from typing import Any

from sojourn.models.registry import MODELS
from sojourn.models.reply import draft
from sojourn.models.request import SolveRequest
from sojourn.operations import streams
from sojourn.operations.table import Implementation
from sojourn.results.reply import SolveReply
from sojourn.spec.parsing import parse

_LIGHT_TYPES = (
    *(None, "deterministic", "exponential", "erlang", "gamma", "lognormal", "hyperexponential", "uniform"),
    *("weibull", "pareto", "empirical", "histogram", "fixed", "geometric", "pmf"),
)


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


def _answer_if_trivial(request: SolveRequest) -> Mapping[str, Any] | None:
    measures_only = request.report.distributions == () and not request.report.tail_at
    if not (measures_only and request.method != "simulate" and request.system.has_closed_form()):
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
    parse_if_light=_parse_if_light,
    answer_if_trivial=_answer_if_trivial,
    examples={name: {"system": dict(model.system.example)} for name, model in MODELS.items()},
)
