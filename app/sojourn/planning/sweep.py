"""A table of measures over a grid of parameters."""

import contextlib
import gc
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from sojourn.errors import LimitExceededError, SojournError
from sojourn.models.base import COMMON_MEASURES
from sojourn.planning import cost
from sojourn.planning.axis import Interval, Listed
from sojourn.planning.chunks import chunk_sizes, spread, was_lost
from sojourn.planning.evaluation import Evaluator
from sojourn.planning.plan import Plan, Round, Task
from sojourn.planning.quantities import Quantity
from sojourn.planning.reading import fail, pointer
from sojourn.planning.request import MAX_SWEEP_CELLS, MAX_SWEEP_POINTS, Named, SweepRequest
from sojourn.planning.study import Study, read_study
from sojourn.planning.template import Point
from sojourn.spec.parsing import problem_of

Row = dict[str, Any]


def plan(request: Any) -> Plan:
    (layout,) = yield Round([Task("sweep.start", {"request": request, "solve": True})], 0.0)
    if was_lost(layout):
        (layout,) = yield Round([Task("sweep.start", {"request": request, "solve": False})], 0.0)
    if isinstance(layout, SojournError):
        raise layout
    reply: dict[str, Any] = layout["reply"]
    if "rows" in reply:
        return reply
    names, total = reply["columns"]["parameters"], sum(layout["sizes"])
    shared = {"evaluator": layout["evaluator"] | {"system": request["system"]}, "names": names}
    rows = yield from spread(
        map(list, itertools.product(*layout["values"])),
        layout["sizes"],
        lambda points: Task("sweep.rows", shared | {"points": points}),
        lambda point, error: {"parameters": dict(zip(names, point, strict=True)), "error": error.problem},
        lambda done: done / total,
    )
    return reply | {"rows": rows}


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
    evaluator = Evaluator(study.template, quantities, lenient=payload["request"].get("measures") is None)
    points = list(itertools.product(*values))
    at_once = sample is not None and _many_rates(study) and evaluator.takes_rates_at_once(sample)
    if at_once and not set(study.names) & set(cost.size_fields(study.request.system)):
        costs: Any = itertools.repeat(cost.AT_ONCE, len(points))
    else:
        costs = map(study.cost_guess(quantities), points)
    sizes = list(chunk_sizes(costs, cost.task_seconds(study.request.system)))
    if len(sizes) == 1 and payload["solve"]:
        with _collector_paused() if at_once else contextlib.nullcontext():
            return {"reply": reply | {"rows": _rows(evaluator, study.names, points)}}
    return {"reply": reply, "evaluator": evaluator.describe(), "values": values, "sizes": sizes}


def rows(payload: Mapping[str, Any]) -> list[Row]:
    return _rows(Evaluator.described(payload["evaluator"]), payload["names"], payload["points"])


TASKS = {"sweep.start": start, "sweep.rows": rows}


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


def _rows(evaluator: Evaluator, names: Sequence[str], points: Sequence[Point]) -> list[Row]:
    labels = [quantity.label for quantity in evaluator.quantities]
    outcomes = evaluator.evaluate(points)
    parameters = _records(names, points)
    measures = _records(labels, [outcome.values or () for outcome in outcomes])
    table: list[Row] = []
    for point, found, (values, problem, warnings, _) in zip(parameters, measures, outcomes, strict=True):
        row = (
            {"parameters": point, "error": problem}
            if values is None
            else {"parameters": point, "measures": found}
        )
        if warnings and values is not None:
            row["warnings"] = [dict(warning) for warning in warnings]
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
    if points * measures > MAX_SWEEP_CELLS:
        cure = f"name fewer, or split the sweep: the limit is {MAX_SWEEP_CELLS:,}"
        fail("/measures", f"points times measures come to {points * measures:,}; {cure}", LimitExceededError)


def _many_rates(study: Study) -> bool:
    """Whether every chunk will hold long runs of points that differ only in arrival rate."""
    return study.names[-1] == "arrival_rate" and study.axes[-1].size >= 100
