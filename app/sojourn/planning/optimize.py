"""The best parameters under constraints.

The search runs in `advance` tasks. A small one ends in the first. A larger one hands back what it has learnt
and the points that it needs next, which go out in chunks before it advances again. If points that matter can
only be simulated, it hands over to the search of `direct_search.py`, whose tasks are long ones.
"""

import math
from collections.abc import Mapping
from typing import Any

from sojourn.errors import SojournError
from sojourn.models.reply import draft, solve
from sojourn.models.request import Report
from sojourn.planning import budget, cost
from sojourn.planning.answer import answer, findings_of, report_for, request_at
from sojourn.planning.chunks import Steps, chunk_sizes, spread, was_lost
from sojourn.planning.direct_search import DirectSearch
from sojourn.planning.evaluation import Estimate, Evaluator, Outcome
from sojourn.planning.goal import Goal
from sojourn.planning.history import Exhausted, History, Interrupted, MostlyUnsolved
from sojourn.planning.plan import Plan, Round, Task
from sojourn.planning.request import OptimizeRequest
from sojourn.planning.runs import OutOfTime, Runs
from sojourn.planning.search import Search
from sojourn.planning.study import read_study
from sojourn.simulation.limits import DEFAULT_SECONDS

# Each advance replays the search so far, which must stay a small part of its work.
_SECONDS_PER_KNOWN_POINT = 3e-4
# A search over estimates usually ends within this share of its budget, so its progress is paced by that.
_USUAL_SHARE = 0.15
# A search that has lost this many runs will lose the rest.
_MOST_LOST = 8


def plan(request: Any, state: Any = None, longest_run: float | None = None) -> Plan:
    """`state` is the result of a first `advance`, if one has been made. A batch may limit each run."""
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
        if "simulate_from" in state:
            payload = {"request": request, "start": state["simulate_from"], "longest_run": longest_run}
            state = yield from _search_estimates(payload, share)
        if "lacks_result" in state:
            (state,) = yield Round([Task("optimize.result", state | {"request": request})], 1.0)
            continue
        if "reply" in state:
            reply: dict[str, Any] = state["reply"]
            return reply
        known += state["fresh"]
        share = yield from _solve_needed(request, state, known, share)
        state = None


def _search_estimates(payload: Mapping[str, Any], share: float) -> Steps[Any]:
    """Gives the last task's result. After a task is lost, each makes one run, so that a loss spoils one."""
    known: list[Any] = []
    first, most_runs, lost, following = share, None, 0, None
    while True:
        task = Task("optimize.simulate", {**payload, "known": list(known), "most_runs": most_runs})
        (state,) = yield Round([task], share)
        if was_lost(state) and most_runs != 0 and lost < _MOST_LOST:
            if most_runs:
                known.append([following, Estimate(Outcome(None, state.problem)).as_json()])
            most_runs, lost = 0, lost + 1
            continue
        if isinstance(state, SojournError):
            raise state
        if "fresh" not in state:
            return state
        known += state["fresh"]
        following, most_runs = state["next"], 1 if lost else None
        share = first - (0.99 - first) * math.expm1(-state["spent"] / _USUAL_SHARE)


def _solve_needed(request: Any, state: Mapping[str, Any], known: list[Any], share: float) -> Steps[float]:
    """Adds the points that the search asked for to `known`. Gives the share of the work that is now done."""
    evaluator = state["evaluator"] | {"system": request["system"]}

    def progress(done: int) -> float:
        return max(share, 0.99 * min((len(known) + done) / float(state["expected"]), 1))

    outcomes = yield from spread(
        state["points"],
        state["sizes"],
        lambda points: Task("optimize.points", {"evaluator": evaluator, "points": points}),
        lambda _, error: Outcome(None, error.problem).as_json(),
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
    if goal.method == "simulate" or (goal.method == "auto" and study.lacks_exact_method):
        return {"simulate_from": None}
    known = payload["known"]
    chunk = cost.task_seconds(study.request.system)
    seconds = payload.get("seconds", chunk) + _SECONDS_PER_KNOWN_POINT * len(known)
    history = History(goal, known, seconds if payload["solve"] else 0.0)
    search = Search(history)
    stopped = False
    try:
        search.run()
    except Exhausted:
        stopped = True
    except MostlyUnsolved:
        return {"simulate_from": list(history.ranked(1)[0].places)}
    except Interrupted as pause:
        # The next advance can solve a single point itself.
        needed = pause.needed if len(pause.needed) > 1 or not payload["solve"] else []
        points = [study.point(places) for places in needed]
        return {
            "fresh": [[list(places), outcome.as_json()] for places, outcome in history.fresh.items()],
            "places": [list(places) for places in needed],
            "points": [list(point) for point in points],
            "sizes": list(chunk_sizes(map(history.guess, points), chunk)),
            "evaluator": history.evaluator.describe(),
            "expected": search.expected,
        }
    findings = findings_of(search, stopped)
    best = findings.ranked[0]
    if any(trial.outcome.needs_simulation for trial in findings.unsolved):
        return {"simulate_from": list(best.places)}
    reply = answer(goal, findings)
    result = draft(request_at(goal, best.point, report))
    if result.wanted:
        return {"lacks_result": reply}
    reply["best"]["result"] = result.reply
    return {"reply": reply}


def solve_points(payload: Mapping[str, Any]) -> list[Any]:
    outcomes = Evaluator.described(payload["evaluator"]).evaluate(payload["points"])
    return [outcome.as_json() for outcome in outcomes]


def simulate(payload: Mapping[str, Any]) -> dict[str, Any]:
    """Carries a search over estimates on from the `known` runs, for about one long task's work."""
    goal, report = read(payload["request"])
    allowed = budget.for_search(goal.precision, payload["longest_run"])
    seconds = max(DEFAULT_SECONDS / 2, cost.task_seconds(goal.study.request.system))
    runs = Runs(goal, report, allowed, payload["known"], seconds, payload["most_runs"])
    search = DirectSearch(runs)
    try:
        findings = search.run(payload["start"] and tuple(payload["start"]))
    except OutOfTime as pause:
        return {"fresh": runs.fresh, "next": pause.key, "spent": runs.spent / allowed.total}
    reply = answer(goal, findings)
    if (result := runs.latest(findings.ranked[0].places).result) is None:
        return {"lacks_result": reply}
    reply["best"]["result"] = result
    return {"reply": reply}


def add_result(payload: Mapping[str, Any]) -> dict[str, Any]:
    """For a best point that was found without simulation, but whose report may need one."""
    goal, report = read(payload["request"])
    reply = payload["lacks_result"]
    point = tuple(reply["best"]["parameters"][name] for name in goal.study.names)
    return {"reply": reply | {"best": reply["best"] | {"result": solve(request_at(goal, point, report))}}}


TASKS = {"optimize.advance": advance, "optimize.points": solve_points}
LONG_TASKS = {"optimize.simulate": simulate, "optimize.result": add_result}
