"""`batch`: many requests to solve or optimize, answered in order."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from sojourn.errors import LimitExceededError, SojournError
from sojourn.models.request import MAX_POINTS, Report
from sojourn.operations import running, solve
from sojourn.operations.optimize import STAFFING
from sojourn.operations.table import OPERATIONS, Implementation
from sojourn.planning import cost, optimize
from sojourn.planning.chunks import Steps, chunk_sizes, spread, together
from sojourn.planning.guard import as_problem
from sojourn.planning.plan import Plan, Task
from sojourn.planning.reading import fail, pointer, repointed
from sojourn.planning.replies import BatchReply
from sojourn.planning.request import MAX_BATCH_ITEMS, MAX_BATCH_TERMS, BatchRequest
from sojourn.spec.parsing import parse

LONGEST_ID = 200
LARGEST_ID = 2**53
"""JavaScript reads every whole number up to this one exactly."""
_SURROGATE = re.compile("[\ud800-\udfff]")
# The reply's size is checked between stages, so a stage bounds how far it can overshoot.
_CHUNKS_A_STAGE = 16
_SECONDS_A_TERM = 3e-7
_PROBES = 30


def plan(request: Any) -> Plan:
    batch = parse(BatchRequest, request)
    shared = batch.model_dump(exclude={"requests"}, exclude_unset=True, exclude_none=True)
    ids = [_id_of(item, index) for index, item in enumerate(batch.requests)]
    items = [_as_request(item, shared) for item in batch.requests]
    sizes = chunk_sizes(map(_seconds, items), cost.TASK_SECONDS)
    results: list[dict[str, Any]] = []
    terms = 0
    while terms <= MAX_BATCH_TERMS and (stage := list(itertools.islice(sizes, _CHUNKS_A_STAGE))):
        found = yield from _run_stage(items, len(results), stage)
        terms += sum(map(_terms, found))
        results += found
    refusal = LimitExceededError(
        f"The results before this one list over {MAX_BATCH_TERMS:,} terms of pmfs, tails and curves, "
        'which is the limit. Send the rest apart, or ask for less in each item\'s "report".'
    )
    results += [{"error": refusal.problem} for _ in items[len(results) :]]
    return {
        "results": [
            result if id is None else {"id": id} | result for id, result in zip(ids, results, strict=True)
        ]
    }


def _check(request: Any) -> None:
    for index, item in enumerate(parse(BatchRequest, request).requests):
        _id_of(item, index)


def _id_of(item: Any, index: int) -> str | int | None:
    """A bad one refuses the whole batch, since its result could not be told from the others."""
    given = item.get("id") if isinstance(item, Mapping) else None
    whole = type(given) is int and abs(given) <= LARGEST_ID
    text = isinstance(given, str) and len(given) <= LONGEST_ID and not _SURROGATE.search(given)
    if not (given is None or whole or text):
        cure = f"give text of at most {LONGEST_ID} characters, or a whole number up to 2^53"
        fail(pointer("requests", index, "id"), cure)
    return given


def _run_stage(items: list[Any], start: int, sizes: list[int]) -> Steps[list[dict[str, Any]]]:
    stage = items[start : start + sum(sizes)]
    # Half of the progress is kept for the items that go on, where it is known that some may.
    first_part = len(stage) / (2 if any(map(_may_go_on, stage)) else 1)
    states = yield from spread(
        stage,
        sizes,
        lambda chunk: Task("batch.items", chunk),
        lambda item, error: error if _is_search(item) else {"error": error.problem},
        lambda done: (start + first_part * done / len(stage)) / len(items),
    )
    # A long simulation, and a search that outgrew its chunk or was lost with it, go on as plans of their own.
    going = [
        index
        for index, state in enumerate(states)
        if isinstance(state, SojournError) or not ("reply" in state or "error" in state)
    ]
    replies = yield from together(
        [_rest_of(stage[index], states[index]) for index in going],
        lambda done: (start + first_part + (len(stage) - first_part) * done / len(going)) / len(items),
    )
    for index, reply in zip(going, replies, strict=True):
        states[index] = {"error": reply.problem} if isinstance(reply, SojournError) else {"reply": reply}
    return [
        state.get("reply") or {"error": repointed(state["error"], {}, pointer("requests", index))}
        for index, state in enumerate(states, start)
    ]


def answer_items(items: list[Any]) -> list[dict[str, Any]]:
    """For each item its `reply`, its `error`, or the state from which it is to go on."""
    return [_answer(item) for item in items]


def _answer(item: Any) -> dict[str, Any]:
    try:
        if _is_search(item):
            seconds = min(4 * _seconds(item), cost.TASK_SECONDS)
            return optimize.advance({"request": item, "known": [], "solve": True, "seconds": seconds})
        found = running.start("solve", item)
        return {"continuation": found.state} if isinstance(found, running.Continuation) else {"reply": found}
    except Exception as error:
        return {"error": as_problem(error).problem}


def _is_search(item: Any) -> bool:
    return isinstance(item, Mapping) and "vary" in item


def _may_go_on(item: Any) -> bool:
    return _is_search(item) or OPERATIONS["solve"].implementation.resume is not None


def _rest_of(item: Any, state: Any) -> Plan:
    if _is_search(item):
        return optimize.plan(item, state)
    return running.plan("solve", item, running.Continuation(state["continuation"]))


def _as_request(item: Any, shared: Mapping[str, Any]) -> Any:
    """The item without its `id`. The batch's own members, such as `time_unit`, fill in for those it lacks."""
    if not isinstance(item, Mapping):
        return item
    own = {name: value for name, value in item.items() if name != "id"}
    return own | {name: value for name, value in shared.items() if own.get(name) is None}


def _seconds(item: Any) -> float:
    if not isinstance(item, Mapping):
        return cost.solve_seconds(None, 0)
    system, report = item.get("system"), item.get("report")
    if _is_search(item):
        return cost.reading_seconds(system) + _PROBES * cost.solve_seconds(system, 1)
    report = report if isinstance(report, Mapping) else {}
    named, most = report.get("distributions"), report.get("max_points")
    distributions = len(named) if isinstance(named, list | tuple) else 3
    terms = (
        min(max(most, 0), MAX_POINTS) if isinstance(most, int) else Report.model_fields["max_points"].default
    )
    listing = _SECONDS_A_TERM * terms if distributions else 0.0
    return cost.reading_seconds(system) + cost.solve_seconds(system, distributions) + listing


def _terms(result: Mapping[str, Any]) -> int:
    reply = result["best"]["result"] if "best" in result else result
    distributions = reply.get("distributions", {}).values()
    return sum(len(found.get(name, ())) for found in distributions for name in ("pmf", "tail", "curve"))


IMPLEMENTATION = Implementation(
    reply=BatchReply,
    request=BatchRequest,
    check=_check,
    plan=plan,
    tasks={"batch.items": answer_items},
    limits={"requests": MAX_BATCH_ITEMS, "listed_terms": MAX_BATCH_TERMS},
    examples={"mixed": {"requests": [next(iter(solve.IMPLEMENTATION.examples.values())), STAFFING]}},
)
