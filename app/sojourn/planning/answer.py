"""Writes the end of a search: the best point and what is known of it, or why there is none."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from sojourn.errors import InfeasibleError, LimitExceededError, SojournError, from_problem
from sojourn.models.request import Report, SolveRequest
from sojourn.planning.goal import Goal, Status, Trial
from sojourn.planning.history import History
from sojourn.planning.reading import fail, pointer
from sojourn.planning.search import Search
from sojourn.planning.template import Point

RUNNERS_UP = 5
STOPPED = "The search reached its limit of work. Narrow the ranges to finish it."


def report_for(goal: Goal) -> Report:
    """What to report of the best system: by default, just the distributions that the question names."""
    if (given := goal.report) is not None:
        sample = goal.study.sample()
        offered = sample.offered_variables() if sample else goal.study.model.distributions
        for index, name in enumerate(given.distributions or ()):
            if name not in offered:
                fail(pointer("report", "distributions", index), f"use one of {', '.join(offered)}")
        return given
    named = [quantity for quantity in goal.quantities if quantity.kind != "measure"]
    levels = [quantity.argument for quantity in named if quantity.kind == "quantile"]
    return Report.model_construct(
        distributions=tuple(quantity.subject for quantity in named if quantity.kind != "service_level"),
        quantiles=tuple(dict.fromkeys([*Report.model_fields["quantiles"].default, *levels])),
        tail_at=tuple(dict.fromkeys(quantity.argument for quantity in named if quantity.kind != "quantile")),
    )


class Findings(NamedTuple):
    """What a search of either kind has found."""

    ranked: list[Trial]
    """The best point, which may be infeasible, and then its runners-up."""
    trials: Collection[Trial]
    unsolved: list[Trial]
    """The points that could not be solved, and that nothing else rules out."""
    method: str
    proven: bool
    notes: dict[str, str]
    """The search's own warnings, by code."""


def findings_of(search: Search, stopped: bool) -> Findings:
    history = search.history
    ranked, trials = history.ranked(1 + RUNNERS_UP), history.trials.values()
    unsolved = [
        trial
        for trial in trials
        if trial.status == Status.UNSOLVED
        and trial.places not in search.ruled_out
        and history.goal.could_beat(trial.places, trial.point, ranked[0])
    ]
    notes = {}
    if _too_close_to_call(history, ranked[0]):
        notes["accuracy_missed"] = "Some points were solved less accurately than ranking them needs."
    if stopped:
        notes["search_stopped"] = STOPPED
    approximate = any(trial.outcome.intervals for trial in trials)
    proven = search.proven and not (notes or unsolved or approximate)
    return Findings(ranked, trials, unsolved, search.method, proven, notes)


def request_at(goal: Goal, point: Point, report: Report) -> SolveRequest:
    """What `best.result` answers."""
    system: Any = goal.study.template.at(point)
    return SolveRequest.model_construct(
        system=system,
        report=report,
        time_unit=goal.study.time_unit,
        method=goal.method,
        precision=goal.precision,
    )


def answer(goal: Goal, findings: Findings) -> dict[str, Any]:
    """The reply, but for `best.result`. Raises if no point is feasible."""
    (best, *others), trials, unsolved, method, proven, notes = findings
    evaluated = sum(trial.status <= Status.INFEASIBLE for trial in trials)
    if best.status != Status.FEASIBLE:
        raise _no_answer(goal, findings, evaluated)
    warnings = [dict(warning) for warning in best.outcome.warnings]
    own = {
        "infinite_value": math.isinf(best.score)
        and "The objective is null: it is infinite at the best point.",
        "points_unsolved": unsolved and _about_unsolved(unsolved, "better"),
    }
    warnings += [{"code": code, "detail": detail} for code, detail in (own | notes).items() if detail]
    reply: dict[str, Any] = {"time_unit": goal.study.time_unit} if goal.study.time_unit else {}
    return reply | {
        "best": _written(goal, best),
        "runners_up": [_written(goal, trial) for trial in others if trial.status == best.status],
        "evaluated": evaluated,
        "skipped": len(trials) - evaluated,
        "method": method,
        "proven_optimal": proven,
        "warnings": warnings,
    }


def described(goal: Goal, trial: Trial) -> str:
    pairs = zip(goal.study.names, trial.point, strict=True)
    return ", ".join(f"{name} = {value:.10g}" for name, value in pairs)


def cure_for_doubt(goal: Goal) -> str:
    if goal.method == "approximate":
        return 'Leave "method" out to have it simulated.'
    return "Solve it apart for a longer run." if goal.precision else 'Give "precision" for longer runs.'


def _written(goal: Goal, trial: Trial) -> dict[str, Any]:
    written: dict[str, Any] = {"parameters": dict(zip(goal.study.names, trial.point, strict=True))}
    if trial.status == Status.FEASIBLE:
        written["objective"] = _finite(goal.sense * trial.score + 0.0)
    if trial.outcome.values is None:
        return written | {"error": trial.outcome.problem}
    labels = [quantity.label for quantity in goal.quantities]
    written["measures"] = dict(zip(labels, trial.outcome.values, strict=True))
    return written | trial.outcome.confidence(labels)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _too_close_to_call(history: History, best: Trial) -> bool:
    """Whether a point that missed its accuracy target lies within its error of a bound, or of the best."""
    goal, fields = history.goal, len(best.point)
    for trial in history.trials.values():
        if not any(warning["code"] == "accuracy_missed" for warning in trial.outcome.warnings):
            continue
        # Tails have absolute errors, and the rest relative ones.
        errors = [0.0] * fields + [
            trial.outcome.error * (1 if quantity.kind in ("tail", "service_level") else value)
            for quantity, value in zip(goal.quantities, trial.numbers[fields:], strict=True)
        ]
        if any(abs(trial.numbers[bound.slot] - bound.limit) < errors[bound.slot] for bound in goal.bounds):
            return True
        if trial.status == Status.FEASIBLE:
            error = sum(abs(weight) * errors[slot] for slot, weight in goal.weights.items())
            rivals = history.ranked(2)[1:] if trial is best else [best]
            if any(abs(rival.score - trial.score) < error for rival in rivals if rival.status == best.status):
                return True
    return False


def _about_unsolved(unsolved: list[Trial], hope: str) -> str:
    reason = (unsolved[0].outcome.problem or {})["detail"]
    return (
        f"{len(unsolved):,} of the points tried could not be solved, and one of them may be {hope}. {reason}"
    )


def _no_answer(goal: Goal, findings: Findings, evaluated: int) -> SojournError:
    """`infeasible` is said only where the points were solved, and their values break a bound."""
    nearest, unsolved = findings.ranked[0], findings.unsolved
    if unsolved:
        problem = unsolved[0].outcome.problem or {}
        opening = "No point that was solved meets the constraints."
        detail = f"{opening} {_about_unsolved(unsolved, 'feasible')}" if evaluated else problem["detail"]
        return from_problem(problem | {"detail": detail})
    miss, where = _written(goal, nearest), described(goal, nearest)
    members = {"nearest_miss": miss, "evaluated": evaluated, "proven": findings.proven}
    members |= {"time_unit": goal.study.time_unit} if goal.study.time_unit else {}
    opening = f"No point{'' if findings.proven else ' that was tried'} meets the constraints."
    if nearest.outcome.values is None:
        detail = f"{opening} None is valid and stable: at {where}, {miss['error']['detail']}"
        return InfeasibleError(detail, **members)
    if not (broken := goal.broken(nearest, 0)):
        labels = " and ".join(dict.fromkeys(bound.label for bound in goal.broken(nearest)))
        return LimitExceededError(
            f"No point could be shown to meet the constraints. At {where} the estimates do, but the interval "
            f"of {labels} does not. {cure_for_doubt(goal)}",
            **members,
        )
    miss["violations"] = [
        {
            "measure": bound.label,
            "value": _finite(nearest.numbers[bound.slot]),
            "max" if bound.sign > 0 else "min": bound.limit,
        }
        for bound in broken
    ]
    verb, digits = ("is about", 4) if nearest.outcome.intervals else ("is", 10)
    faults = " and ".join(
        f"{bound.label} {verb} {nearest.numbers[bound.slot]:.{digits}g}, "
        f"{'above its max' if bound.sign > 0 else 'below its min'} of {bound.limit:.10g}"
        for bound in broken
    )
    detail = f"{opening} The nearest is {where}, where {faults}. Loosen a constraint or widen a range."
    return InfeasibleError(detail, **members)
