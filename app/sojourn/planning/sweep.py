"""A table of measures over a grid of parameters.

Every point is first solved analytically. Those that cannot be then share one budget of simulation; or, if
they are too many for that, they get the model's approximation.
"""

import contextlib
import gc
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

from pydantic import ValidationError

from sojourn.errors import LimitExceededError, SojournError
from sojourn.models.base import COMMON_MEASURES
from sojourn.models.registry import MODELS
from sojourn.planning import budget, cost
from sojourn.planning.axis import Interval, Listed
from sojourn.planning.chunks import Steps, chunk_sizes, spread, was_lost
from sojourn.planning.evaluation import Evaluator, Outcome
from sojourn.planning.plan import Plan, Round, Task
from sojourn.planning.quantities import Quantity
from sojourn.planning.reading import fail, pointer
from sojourn.planning.request import MAX_SWEEP_CELLS, MAX_SWEEP_POINTS, Named, SweepRequest
from sojourn.planning.study import Study, read_study
from sojourn.planning.table import SEE_ABOVE
from sojourn.planning.template import Point
from sojourn.spec.parsing import problem_of

Row = dict[str, Any]

# Marks a row that awaits an estimate, on its way from a task to the plan.
_PENDING = "pending"
# The share of the progress for the analytic pass, where estimates are expected to follow it.
_FIRST_PASS = 0.05
# About a line of text.
_SHORT_WARNING = 80


def plan(request: Any) -> Plan:
    (layout,) = yield Round([Task("sweep.start", {"request": request, "solve": True})], 0.0)
    if was_lost(layout):
        (layout,) = yield Round([Task("sweep.start", {"request": request, "solve": False})], 0.0)
    if isinstance(layout, SojournError):
        raise layout
    reply: dict[str, Any] = layout["reply"]
    if "evaluator" not in layout:
        return reply
    shared = {
        "evaluator": layout["evaluator"] | {"system": request["system"]},
        "names": reply["columns"]["parameters"],
    }
    table = reply.get("rows")
    first = _FIRST_PASS if layout["expects_estimates"] or table else 1.0
    if table is None:
        points = map(list, itertools.product(*layout["values"]))
        table = yield from _spread("sweep.rows", shared, points, layout["sizes"], (0.0, first))
    if pending := [place for place, row in enumerate(table) if _PENDING in row]:
        yield from _estimate(table, pending, shared, layout, first)
    if pending or shared["evaluator"]["method"] == "approximate":
        return reply | {"rows": table} | _shared_warnings(table)
    return reply | {"rows": table}


def _spread(
    name: str, shared: Mapping[str, Any], points: Iterable[Any], sizes: list[int], shares: tuple[float, float]
) -> Steps[list[Row]]:
    """The rows of some points, which take the progress from the first of `shares` to the second."""
    names, total, (before, after) = shared["names"], sum(sizes), shares
    return spread(
        points,
        sizes,
        lambda chunk: Task(name, {**shared, "points": chunk}),
        lambda point, error: {"parameters": dict(zip(names, point, strict=True)), "error": error.problem},
        lambda done: before + (after - before) * done / total,
    )


def _estimate(
    table: list[Row], pending: list[int], shared: Mapping[str, Any], layout: Mapping[str, Any], share: float
) -> Steps[None]:
    """Replaces the rows at the `pending` places."""

    def pass_over(name: str, more: Mapping[str, Any], seconds: float, end: float) -> Steps[list[Row]]:
        points = [[table[place]["parameters"][field] for field in shared["names"]] for place in pending]
        sizes = chunk_sizes(itertools.repeat(seconds + layout["reading"], len(points)), layout["chunk"])
        return _spread(name, {**shared, **more}, points, list(sizes), (share, end))

    method = shared["evaluator"]["method"]
    if method == "auto" and len(pending) > budget.MANY_POINTS and layout["approximates"]:
        evaluator, end = shared["evaluator"] | {"method": "approximate"}, (share + 1) / 2
        found = yield from pass_over("sweep.rows", {"evaluator": evaluator}, cost.TO_APPROXIMATE, end)
        for place, row in zip(pending, found, strict=True):
            table[place] = row if "confidence" in row else table[place]
        pending, share = [place for place in pending if _PENDING in table[place]], end
    if len(pending) > budget.MAX_SIMULATED_POINTS:
        refusal = LimitExceededError(f"This point can only be simulated, and {_too_many(len(pending))}.")
        for row in map(table.__getitem__, pending):
            del row[_PENDING]
            row |= {"error": refusal.problem} if "error" in row else {}
    elif pending:
        seconds = budget.for_row(layout["precision"], len(pending))
        more = {"seconds": seconds, "precision": layout["precision"]}
        found = yield from pass_over("sweep.estimates", more, seconds + budget.RUN_OVERHEAD, 1.0)
        for place, row in zip(pending, found, strict=True):
            table[place] = row


def _too_many(points: int) -> str:
    return (
        f"this sweep has {points:,} points to simulate; take larger steps, or split it: the limit is "
        f"{budget.MAX_SIMULATED_POINTS:,}"
    )


def _shared_warnings(table: list[Row]) -> dict[str, Any]:
    """Moves each long text that estimated rows repeat to the top of the reply. The rows keep its code."""
    warnings = [warning for row in table if "confidence" in row for warning in row.get("warnings", ())]
    counts = Counter((warning["code"], warning["detail"]) for warning in warnings)
    moved = {key: None for key, count in counts.items() if count > 1 and len(key[1]) > _SHORT_WARNING}
    for warning in warnings:
        if (warning["code"], warning["detail"]) in moved:
            warning["detail"] = SEE_ABOVE
    return {"warnings": [{"code": code, "detail": detail} for code, detail in moved]} if moved else {}


def read(request: Any) -> tuple[Study, list[Quantity]]:
    study, quantities = read_study(SweepRequest, request, _read_measures)
    study.require(quantities)
    if not quantities:
        sample = study.sample()
        common = [name for name in study.model.all_measures if name in COMMON_MEASURES]
        offered = sample.measures() if sample else common
        quantities = [study.quantity(name, None, "measures") for name in offered]
    _check_grid(study, len(quantities))
    return study, quantities


def start(payload: Mapping[str, Any]) -> dict[str, Any]:
    """Reads the request and cuts its grid into chunks. A grid of one chunk is solved here."""
    study, quantities = read(payload["request"])
    sample, values = study.sample(), [axis.values() for axis in study.axes]
    reply: dict[str, Any] = {"time_unit": study.time_unit} if study.time_unit else {}
    reply["columns"] = {"parameters": study.names, "measures": [quantity.label for quantity in quantities]}
    method, system = study.request.method, study.request.system
    evaluator = Evaluator(study.template, quantities, method, payload["request"].get("measures") is None)
    points = list(itertools.product(*values))
    at_once = sample is not None and _many_rates(study) and evaluator.takes_rates_at_once(sample)
    if at_once and not set(study.names) & set(cost.size_fields(study.request.system)):
        costs: Any = itertools.repeat(cost.AT_ONCE, len(points))
    else:
        costs = map(study.cost_guess(quantities), points)
    sizes = list(chunk_sizes(costs, cost.task_seconds(system)))
    layout: dict[str, Any] = {"values": values, "sizes": sizes}
    if len(sizes) == 1 and payload["solve"]:
        with _collector_paused() if at_once else contextlib.nullcontext():
            outcomes = evaluator.evaluate(points)
            reply["rows"], layout = _rows(evaluator, study.names, points, outcomes), {}
            complete = not any(map(attrgetter("needs_simulation"), outcomes))
            # The collector would otherwise visit each of them as soon as it resumes.
            del outcomes
        if complete and method != "approximate":
            return {"reply": reply}
    return layout | {
        "reply": reply,
        "evaluator": evaluator.describe(),
        "precision": study.request.precision,
        "expects_estimates": method == "simulate" or (method == "auto" and study.lacks_exact_method),
        "approximates": bool(MODELS[system["model"]].approximations),
        "chunk": cost.task_seconds(system),
        "reading": study.reading_seconds,
    }


def rows(payload: Mapping[str, Any]) -> list[Row]:
    evaluator, points = Evaluator.described(payload["evaluator"]), payload["points"]
    return _rows(evaluator, payload["names"], points, evaluator.evaluate(points))


def estimated_rows(payload: Mapping[str, Any]) -> list[Row]:
    from sojourn.planning.sampling import Sampler

    evaluator, points = Evaluator.described(payload["evaluator"]), payload["points"]
    sampler = Sampler(evaluator, payload["precision"])
    outcomes = [sampler.until_precise(point, payload["seconds"]) for point in points]
    return _rows(evaluator, payload["names"], points, outcomes)


TASKS = {"sweep.start": start, "sweep.rows": rows}
LONG_TASKS = {"sweep.estimates": estimated_rows}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, yet making many would set off collections that cost more than closed forms do."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _rows(
    evaluator: Evaluator, names: Sequence[str], points: Sequence[Point], outcomes: Sequence[Outcome]
) -> list[Row]:
    labels = [quantity.label for quantity in evaluator.quantities]
    parameters = _records(names, points)
    measures = _records(labels, [outcome.values or () for outcome in outcomes])
    table: list[Row] = []
    for point, found, outcome in zip(parameters, measures, outcomes, strict=True):
        values, problem, warnings, _, intervals, needs_simulation = outcome
        row: Row = (
            {"parameters": point, "error": problem}
            if values is None
            else {"parameters": point, "measures": found}
        )
        if intervals:
            row |= outcome.confidence(labels)
        if warnings and values is not None:
            row["warnings"] = [dict(warning) for warning in warnings]
        if needs_simulation:
            row[_PENDING] = True
        table.append(row)
    return table


def _records(names: Sequence[str], lines: Sequence[Sequence[Any]]) -> list[Any]:
    """A dict for each line. In a sweep of closed forms, making these is most of the work."""
    if len(names) == 1:
        (name,) = names
        return [{name: line[0]} if line else {} for line in lines]
    return list(map(dict, map(zip, itertools.repeat(names), lines)))


def _read_measures(request: SweepRequest, study: Study) -> list[Quantity]:
    quantities: dict[str, Quantity] = {}
    for index, given in enumerate(request.measures or ()):
        if isinstance(given, str):
            quantity = study.quantity(given, None, "measures", index)
        elif isinstance(given, Mapping):
            try:
                named = Named.model_validate(given)
            except ValidationError as error:
                raise problem_of(error, given, pointer("measures", index)) from None
            quantity = study.quantity(named.measure, named.at, "measures", index, "measure")
        else:
            fail(pointer("measures", index), 'give a name, or an object with "measure" and "at"')
        quantities.setdefault(quantity.label, quantity)
    return list(quantities.values())


def _check_grid(study: Study, measures: int) -> None:
    for axis in study.axes:
        if isinstance(axis, Interval):
            fail(pointer("vary", axis.field.name, "step"), 'a sweep needs a "step", or a list of "values"')
    points = math.prod(len(axis.given) if isinstance(axis, Listed) else axis.size for axis in study.axes)
    if points > MAX_SWEEP_POINTS:
        cure = f"take larger steps, or split the sweep: the limit is {MAX_SWEEP_POINTS:,}"
        fail("/vary", f"this grid has {points:,} points; {cure}", LimitExceededError)
    if study.request.method == "simulate" and points > budget.MAX_SIMULATED_POINTS:
        fail("/vary", _too_many(int(points)), LimitExceededError)
    if points * measures > MAX_SWEEP_CELLS:
        cure = f"name fewer, or split the sweep: the limit is {MAX_SWEEP_CELLS:,}"
        fail("/measures", f"points times measures come to {points * measures:,}; {cure}", LimitExceededError)


def _many_rates(study: Study) -> bool:
    """Whether every chunk will hold long runs of points that differ only in arrival rate."""
    return study.names[-1] == "arrival_rate" and study.axes[-1].size >= 100
