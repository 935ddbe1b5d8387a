"""The best parameters under constraints.

The search runs in `advance` tasks. A small one ends in the first. A larger one hands back what it has learnt
and the points that it needs next, which go out in chunks before it advances again.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn.errors import SojournError
from sojourn.models.request import Report
from sojourn.planning import cost
from sojourn.planning.answer import answer, report_for
from sojourn.planning.chunks import Steps, chunk_sizes, spread, was_lost
from sojourn.planning.evaluation import Evaluator, Outcome
from sojourn.planning.goal import Goal
from sojourn.planning.history import Exhausted, History, Interrupted
from sojourn.planning.plan import Plan, Round, Task
from sojourn.planning.request import OptimizeRequest
from sojourn.planning.search import Search
from sojourn.planning.study import read_study

# Each advance replays the search so far, which must stay a small part of its work.
_SECONDS_PER_KNOWN_POINT = 3e-4


def plan(request: Any, state: Any = None) -> Plan:
    """`state` is the result of a first `advance`, if one has been made."""
    known: list[Any] = []
    share, careful = 0.0, False
    while True:
        if state is None:
            payload = {"request": request, "known": list(known), "solve": not careful}
            (state,) = yield Round([Task("optimize.advance", payload)], share)
        if was_lost(state) and not careful:
            # Some point loses its worker. From now on points are solved apart, to spoil only that one.
            state, careful = None, True
            continue
        if isinstance(state, SojournError):
            raise state
        if "reply" in state:
            reply: dict[str, Any] = state["reply"]
            return reply
        known += state["fresh"]
        share = yield from _solve_needed(request, state, known, share)
        state = None


def _solve_needed(request: Any, state: Mapping[str, Any], known: list[Any], share: float) -> Steps[float]:
    """Adds the points that the search asked for to `known`. Gives the share of the work that is now done."""
    evaluator = state["evaluator"] | {"system": request["system"]}

    def progress(done: int) -> float:
        return max(share, 0.99 * min((len(known) + done) / float(state["expected"]), 1))

    outcomes = yield from spread(
        state["points"],
        state["sizes"],
        lambda points: Task("optimize.points", {"evaluator": evaluator, "points": points}),
        lambda _, error: _as_json(Outcome(None, error.problem)),
        progress,
    )
    known += map(list, zip(state["places"], outcomes, strict=True))
    return progress(0)


def read(request: Any) -> tuple[Goal, Report]:
    study, goal = read_study(OptimizeRequest, request, Goal)
    study.require(goal.quantities)
    return goal, report_for(goal)


def advance(payload: Mapping[str, Any]) -> dict[str, Any]:
    """Carries the search on from the `known` points, for about one task's work."""
    goal, report = read(payload["request"])
    study = goal.study
    known = payload["known"]
    chunk = cost.task_seconds(study.request.system)
    seconds = payload.get("seconds", chunk) + _SECONDS_PER_KNOWN_POINT * len(known)
    history = History(goal, known, seconds if payload["solve"] else 0.0)
    search = Search(history)
    try:
        search.run()
    except Exhausted:
        return {"reply": answer(search, report, stopped=True)}
    except Interrupted as pause:
        # The next advance can solve a single point itself.
        needed = pause.needed if len(pause.needed) > 1 or not payload["solve"] else []
        points = [study.point(places) for places in needed]
        return {
            "fresh": [[list(places), _as_json(outcome)] for places, outcome in history.fresh.items()],
            "places": [list(places) for places in needed],
            "points": [list(point) for point in points],
            "sizes": list(chunk_sizes(map(history.guess, points), chunk)),
            "evaluator": history.evaluator.describe(),
            "expected": search.expected,
        }
    return {"reply": answer(search, report, stopped=False)}


def solve_points(payload: Mapping[str, Any]) -> list[Any]:
    return [
        _as_json(outcome) for outcome in Evaluator.described(payload["evaluator"]).evaluate(payload["points"])
    ]


TASKS = {"optimize.advance": advance, "optimize.points": solve_points}


def _as_json(outcome: Outcome) -> Sequence[Any]:
    return [outcome.values, outcome.problem, list(outcome.warnings), outcome.error]
