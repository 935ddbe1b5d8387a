"""Every operation as a plan of tasks. The library runs them in-process, and the service on its workers."""

import base64
import json
from collections.abc import Callable, Mapping
from typing import Any, cast

from pydantic import BaseModel

from sojourn.errors import SojournError
from sojourn.files.formats import MAX_JSON_VALUES, MAX_ROWS
from sojourn.fitting import FitOptions, fit
from sojourn.laws import LAW_LIMITS
from sojourn.models import reply
from sojourn.models import request as report
from sojourn.models.registry import MODELS
from sojourn.models.request import SolveRequest
from sojourn.models.simulation.reply import simulate
from sojourn.models.simulation.request import MAX_CUSTOMERS, SimulateRequest
from sojourn.planning import batch, cost, optimize, sweep
from sojourn.planning import request as planning
from sojourn.planning.guard import as_problem
from sojourn.planning.ledger import MAX_SEARCH_POINTS
from sojourn.planning.plan import Plan, Round, Task
from sojourn.spec.parsing import Request, parse

REQUESTS: dict[str, type[BaseModel]] = {
    "solve": SolveRequest,
    "batch": planning.BatchRequest,
    "sweep": planning.SweepRequest,
    "optimize": planning.OptimizeRequest,
    "simulate": SimulateRequest,
    "fit": FitOptions,
}


def _solve(request: Any) -> Any:
    return reply.solve(parse(SolveRequest, request))


def _simulate(request: Any) -> Any:
    return simulate(parse(SimulateRequest, request))


def _fit(request: Any) -> Any:
    return fit(base64.b64decode(request["data"]), request.get("options", {}))


_PLANS = {"batch": batch.plan, "sweep": sweep.plan, "optimize": optimize.plan}
_READERS: dict[str, Callable[[Any], object]] = {"sweep": sweep.read, "optimize": optimize.read}
_QUICK_TO_READ = 0.01
_TASKS: dict[str, Callable[[Any], Any]] = {
    "solve": _solve,
    "simulate": _simulate,
    "fit": _fit,
    **batch.TASKS,
    **sweep.TASKS,
    **optimize.TASKS,
}


def plan(operation: str, request: Any, *, check: bool = True) -> Plan:
    """The plan for a request as it was sent. Driving it raises `SojournError` if there is no answer.

    For `fit`, the request is {"data": the file in base64, "options": {...}}. With `check`, a bad sweep or
    search is refused before any task is asked for, unless it holds so many samples that reading is slow.
    """
    if check and operation in _READERS:
        system = request.get("system") if isinstance(request, Mapping) else None
        if cost.reading_seconds(system) < _QUICK_TO_READ:
            _READERS[operation](request)
    if operation in _PLANS:
        return (yield from _PLANS[operation](request))
    (result,) = yield Round([Task(operation, request)], 1.0)
    if isinstance(result, SojournError):
        raise result
    return dict(result)


def check(operation: str, request: Any) -> None:
    """Refuse a JSON request that is wrong as a whole, without computing."""
    if operation in _READERS:
        _READERS[operation](request)
    else:
        parse(cast(type[Request], REQUESTS[operation]), request)


def run_task(task: Task) -> Any:
    """A task's result, as JSON. It raises nothing but `SojournError`."""
    name, payload = task
    try:
        return _TASKS[name](payload)
    except SojournError:
        raise
    except Exception as error:
        raise as_problem(error) from error


def run(plan: Plan, on_progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    """Drive a plan in this process. `on_progress` is told the share that is done, after each task."""
    done = 0.0
    try:
        tasks, progress = next(plan)
        while True:
            results: list[Any] = []
            for task in tasks:
                try:
                    results.append(run_task(task))
                except SojournError as error:
                    results.append(error)
                if on_progress:
                    on_progress(done + (progress - done) * len(results) / len(tasks))
            done = progress
            tasks, progress = plan.send(results)
    except StopIteration as end:
        if on_progress:
            on_progress(1.0)
        answer: dict[str, Any] = end.value
        return answer


def catalog() -> dict[str, Any]:
    """The body of `GET /v1/models`."""
    models = []
    for name, model in MODELS.items():
        system = model.system
        models.append(
            {
                "name": name,
                "description": " ".join((system.__doc__ or "").split()),
                "schema": system.model_json_schema(),
                "measures": system.all_measures,
                "distributions": system.distributions,
                "limits": dict(system.limits),
                "example": {"system": dict(system.example)},
            }
        )
    limits = {
        "laws": LAW_LIMITS,
        "report": {
            "max_points": report.MAX_POINTS,
            "curve_points": report.MAX_CURVE_POINTS,
            "quantiles": report.MAX_LISTED,
            "tail_at": report.MAX_LISTED,
        },
        "sweep": {
            "points": planning.MAX_SWEEP_POINTS,
            "varied_fields": planning.MAX_VARIED,
            "measures": planning.MAX_MEASURES,
            "cells": planning.MAX_SWEEP_CELLS,
        },
        "optimize": {
            "points": MAX_SEARCH_POINTS,
            "varied_fields": planning.MAX_VARIED,
            "terms": planning.MAX_MEASURES,
            "constraints": planning.MAX_MEASURES,
        },
        "simulate": {"customers": MAX_CUSTOMERS},
        "fit": {"rows": MAX_ROWS, "json_values": MAX_JSON_VALUES},
        "batch": {"requests": planning.MAX_BATCH_ITEMS, "listed_terms": planning.MAX_BATCH_TERMS},
    }
    # A copy in JSON's own types, which the caller may change.
    body: dict[str, Any] = json.loads(json.dumps({"models": models, "limits": limits}))
    return body
