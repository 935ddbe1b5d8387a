"""Writes the end of a search: the best point and what is known of it, or why there is none."""

import math
from collections import Counter
from typing import Any

from sojourn.errors import InfeasibleError, SojournError, from_problem
from sojourn.models.reply import solve
from sojourn.models.request import Report, SolveRequest
from sojourn.planning.goal import Goal, Status, Trial
from sojourn.planning.history import History
from sojourn.planning.reading import fail, pointer
from sojourn.planning.search import Search

RUNNERS_UP = 5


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


def answer(search: Search, report: Report, stopped: bool) -> dict[str, Any]:
    history, study = search.history, search.history.study
    best, *others = history.ranked(1 + RUNNERS_UP)
    counts = Counter(trial.status for trial in history.trials.values())
    evaluated = counts[Status.FEASIBLE] + counts[Status.INFEASIBLE]
    unsolved = _unsolved_rivals(search, best) if counts[Status.UNSOLVED] else []
    doubtful = _too_close_to_call(history, best)
    proven = search.proven and not (stopped or unsolved or doubtful)
    if best.status != Status.FEASIBLE:
        if unsolved and not evaluated:
            raise from_problem(unsolved[0].outcome.problem or {})
        raise _infeasible(history.goal, best, evaluated, proven, unsolved)

    system: Any = study.template.at(best.point)
    result = solve(SolveRequest.model_construct(system=system, report=report, time_unit=study.time_unit))
    warnings = [dict(warning) for warning in best.outcome.warnings]
    notes = {
        "infinite_value": math.isinf(best.score)
        and "The objective is null: it is infinite at the best point.",
        "points_unsolved": unsolved and _about_unsolved(unsolved),
        "accuracy_missed": doubtful and "Some points were solved less accurately than ranking them needs.",
        "search_stopped": stopped and "The search reached its limit of work. Narrow the ranges to finish it.",
    }
    warnings += [{"code": code, "detail": detail} for code, detail in notes.items() if detail]
    reply: dict[str, Any] = {"time_unit": study.time_unit} if study.time_unit else {}
    return reply | {
        "best": _written(history.goal, best) | {"result": result},
        "runners_up": [_written(history.goal, trial) for trial in others if trial.status == best.status],
        "evaluated": evaluated,
        "skipped": len(history.trials) - evaluated,
        "method": search.method,
        "proven_optimal": proven,
        "warnings": warnings,
    }


def _written(goal: Goal, trial: Trial) -> dict[str, Any]:
    written: dict[str, Any] = {"parameters": dict(zip(goal.study.names, trial.point, strict=True))}
    if trial.status == Status.FEASIBLE:
        written["objective"] = _finite(goal.sense * trial.score + 0.0)
    if trial.outcome.values is None:
        return written | {"error": trial.outcome.problem}
    labels = [quantity.label for quantity in goal.quantities]
    return written | {"measures": dict(zip(labels, trial.outcome.values, strict=True))}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _unsolved_rivals(search: Search, best: Trial) -> list[Trial]:
    """The points that could not be solved, and that nothing else rules out."""
    trials = search.history.trials.values()
    return [
        trial
        for trial in trials
        if trial.status == Status.UNSOLVED
        and trial.places not in search.ruled_out
        and _could_win(search.goal, trial, best)
    ]


def _could_win(goal: Goal, trial: Trial, best: Trial) -> bool:
    """By its parameters alone, with every quantity at its most favourable."""
    fields = len(trial.point)
    if any(bound.slot < fields and bound.excess(trial.point[bound.slot]) for bound in goal.bounds):
        return False
    most_favourable = [*trial.point, *(quantity.ceiling for quantity in goal.quantities)]
    floor = sum(
        weight * most_favourable[slot] for slot, weight in goal.weights.items() if slot < fields or weight < 0
    )
    return trial._replace(status=Status.FEASIBLE, score=floor).beats(best)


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


def _about_unsolved(unsolved: list[Trial]) -> str:
    reason = (unsolved[0].outcome.problem or {})["detail"]
    return (
        f"{len(unsolved):,} of the points tried could not be solved, and one of them may be better. {reason}"
    )


def _infeasible(
    goal: Goal, nearest: Trial, evaluated: int, proven: bool, unsolved: list[Trial]
) -> SojournError:
    miss = _written(goal, nearest)
    where = ", ".join(f"{name} = {value:.10g}" for name, value in miss["parameters"].items())
    opening = (
        "No point meets the constraints." if proven else "No point that was tried meets the constraints."
    )
    if nearest.outcome.values is None:
        detail = f"{opening} None is valid and stable: at {where}, {miss['error']['detail']}"
    else:
        broken = [bound for bound in goal.bounds if bound.excess(nearest.numbers[bound.slot])]
        miss["violations"] = [
            {
                "measure": bound.label,
                "value": _finite(nearest.numbers[bound.slot]),
                "max" if bound.sign > 0 else "min": bound.limit,
            }
            for bound in broken
        ]
        faults = " and ".join(
            f"{bound.label} is {nearest.numbers[bound.slot]:.10g}, "
            f"{'above its max' if bound.sign > 0 else 'below its min'} of {bound.limit:.10g}"
            for bound in broken
        )
        detail = f"{opening} The nearest is {where}, where {faults}. Loosen a constraint or widen a range."
    if unsolved:
        detail += " " + _about_unsolved(unsolved)
    unit = {"time_unit": goal.study.time_unit} if goal.study.time_unit else {}
    return InfeasibleError(detail, nearest_miss=miss, evaluated=evaluated, proven=proven, **unit)
