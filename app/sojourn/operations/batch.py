"""`batch`: many requests to solve or optimize, answered in order."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from sojourn.errors import LimitExceededError, SojournError
from sojourn.models.request import MAX_POINTS, Report
from sojourn.operations import running, solve
from sojourn.operations.optimize import STAFFING
from sojourn.operations.table import Implementation
from sojourn.planning import budget, cost, optimize
from sojourn.planning.chunks import TASKS_A_ROUND, Steps, chunk_sizes, spread, together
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
# To write one term of a pmf as JSON.
_SECONDS_A_TERM = 3e-7
# About the points of a bisection.
_PROBES = 30

State = dict[str, Any]


def plan(request: Any) -> Plan:
    batch = parse(BatchRequest, request)
    shared = batch.model_dump(exclude={"requests"}, exclude_unset=True, exclude_none=True)
    ids = [_id_of(item, index) for index, item in enumerate(batch.requests)]
    items = [_as_request(item, shared) for item in batch.requests]
    progress = _Progress(len(items))
    states = yield from _analytic_pass(items, progress)
    yield from _estimate(items, states, progress)
    results = [
        state.get("reply") or {"error": repointed(state["error"], {}, pointer("requests", index))}
        for index, state in enumerate(states)
    ]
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


class _Progress:
    """The share of the items that are answered. It never falls."""

    def __init__(self, items: int) -> None:
        self.items, self.finished, self._shown = items, 0, 0.0

    def after(self, more: float) -> float:
        self._shown = max(self._shown, min((self.finished + more) / self.items, 1.0))
        return self._shown


def _analytic_pass(items: list[Any], progress: _Progress) -> Steps[list[State]]:
    """For each item its `reply`, its `error`, or the state from which it is to be simulated."""
    sizes = chunk_sizes(map(_seconds, items), cost.TASK_SECONDS)
    states: list[State] = []
    terms = 0
    while terms <= MAX_BATCH_TERMS and (stage := list(itertools.islice(sizes, _CHUNKS_A_STAGE))):
        found = yield from _run_stage(items[len(states) : len(states) + sum(stage)], stage, progress)
        terms += sum(map(_terms, found))
        states += found
    return states + [_too_many_terms() for _ in items[len(states) :]]


def _run_stage(stage: list[Any], sizes: list[int], progress: _Progress) -> Steps[list[State]]:
    # Half of an item's progress is kept, as it may go on.
    states = yield from spread(
        stage,
        sizes,
        lambda chunk: Task("batch.items", chunk),
        lambda item, error: error if _is_search(item) else {"error": error.problem},
        lambda done: progress.after(done / 2),
    )
    # A search that outgrew its chunk, or was lost with it, goes on as a plan of its own.
    going = [
        index
        for index, state in enumerate(states)
        if isinstance(state, SojournError) or not (_is_finished(state) or _awaits_simulation(state))
    ]
    progress.finished += sum(not isinstance(state, SojournError) and _is_finished(state) for state in states)
    longest_run = budget.for_item(None, budget.RUNS_OF_A_SEARCH * progress.items)
    yield from _finish(stage, states, going, longest_run, progress)
    return states


def _finish(
    items: list[Any], states: list[State], going: list[int], longest_run: float | None, progress: _Progress
) -> Steps[None]:
    plans = [_rest_of(items[index], states[index], longest_run) for index in going]
    for index, reply in zip(going, (yield from together(plans, progress.after)), strict=True):
        states[index] = {"error": reply.problem} if isinstance(reply, SojournError) else {"reply": reply}
    progress.finished += len(going)


def _estimate(items: list[Any], states: list[State], progress: _Progress) -> Steps[None]:
    """Answers the items that await a simulation. They share one budget, as the points of a sweep do."""

    def runs_of(indices: list[int], a_search: int) -> list[int]:
        return [a_search if _is_search(items[index]) else 1 for index in indices]

    pending = [index for index, state in enumerate(states) if not _is_finished(state)]
    if sum(runs_of(pending, budget.SHORT_RUNS_OF_A_SEARCH)) > budget.MANY_POINTS:
        yield from _approximate(items, states, pending, progress)
        pending = [index for index in pending if not _is_finished(states[index])]
    totals = itertools.accumulate(runs_of(pending, budget.SHORT_RUNS_OF_A_SEARCH))
    allowed = sum(total <= budget.MAX_SIMULATED_POINTS for total in totals)
    for index in pending[allowed:]:
        detail = "The items before this one take all the simulation that a batch may do. Send the rest apart."
        states[index] = {"error": LimitExceededError(detail).problem}
    del pending[allowed:]
    precision = next(filter(None, (items[index].get("precision") for index in pending)), None)
    longest_run = budget.for_item(precision, sum(runs_of(pending, budget.RUNS_OF_A_SEARCH)))
    terms = 0
    for start in range(0, len(pending), TASKS_A_ROUND):
        group = pending[start : start + TASKS_A_ROUND]
        if terms <= MAX_BATCH_TERMS:
            yield from _finish(items, states, group, longest_run, progress)
            terms += sum(_terms(states[index]) for index in group)
        else:
            for index in group:
                states[index] = _too_many_terms()


def _approximate(
    items: list[Any], states: list[State], pending: list[int], progress: _Progress
) -> Steps[None]:
    """Answers those of the `pending` items that leave the method open, and that have an approximation."""
    chosen = [index for index in pending if items[index].get("method", "auto") == "auto"]
    finished = progress.finished
    found = yield from _analytic_pass(
        [items[index] | {"method": "approximate"} for index in chosen], progress
    )
    for index, state in zip(chosen, found, strict=True):
        states[index] = state if "reply" in state else states[index]
    progress.finished = finished + sum("reply" in state for state in found)


def _is_finished(state: State) -> bool:
    return "reply" in state or "error" in state


def _awaits_simulation(state: State) -> bool:
    going = state.get("continuation")
    return "simulate_from" in state or (isinstance(going, Mapping) and "draft" in going)


def _too_many_terms() -> State:
    detail = (
        f"The results before this one list over {MAX_BATCH_TERMS:,} terms of pmfs, tails and curves, "
        'which is the limit. Send the rest apart, or ask for less in each item\'s "report".'
    )
    return {"error": LimitExceededError(detail).problem}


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


def _rest_of(item: Any, state: Any, longest_run: float | None) -> Plan:
    if _is_search(item):
        return optimize.plan(item, state, longest_run)
    going = state["continuation"]
    if _awaits_simulation(state):
        going = going | {"share": longest_run}
    return running.plan("solve", item, running.Continuation(going))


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
    if item.get("method") == "approximate":
        return cost.reading_seconds(system) + cost.TO_APPROXIMATE * (_PROBES if _is_search(item) else 1)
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


def _terms(state: State) -> int:
    result = state.get("reply", {})
    reply = result["best"]["result"] if "best" in result else result
    distributions = filter(None, reply.get("distributions", {}).values())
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
