"""The plain plan: each interval is solved apart, as if its load had lasted for ever."""

import math
from functools import partial

import numpy as np

from sojourn.laws import Law
from sojourn.laws.exponential import Exponential
from sojourn.models.multi_server.patience import MMcG
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.staffing.erlang_c import erlang_c_needs
from sojourn.staffing.outcome import Outcome
from sojourn.staffing.request import ForecastInterval, StaffRequest
from sojourn.staffing.search import Need, need_of, need_without_volume

_UNIT_SERVICE = Exponential.model_validate({"type": "exponential", "mean": 1.0})


def method_of(request: StaffRequest) -> str:
    patience = request.patience
    name = "Erlang C" if not patience else "Erlang A" if is_exponential(patience) else "M/M/c+G"
    return f"{name}, for each interval apart"


def plain_plan(request: StaffRequest) -> list[Need]:
    if not request.patience:
        needs = erlang_c_needs(request, [interval for interval in request.intervals if interval.volume])
        return [next(needs) if one.volume else need_without_volume(one) for one in request.intervals]
    at = request.service_level.at if request.service_level else 0.0
    known: dict[tuple[float, float, int | None], Need] = {}
    plan = []
    # The spare agents grow as the square root of the load, so one interval gives a close guess for the next.
    grade = 1.0
    for interval in request.intervals:
        load = interval.load
        key = load, interval.handle_time, interval.agents
        if key not in known:
            evaluate = partial(with_patience, interval, at, request.patience)
            known[key] = need = need_of(request, interval, evaluate, round(load + grade * math.sqrt(load)))
            if load >= 1 and interval.agents is None:
                grade = (need.fractional - load) / math.sqrt(load)
        plan.append(known[key])
    return plan


def with_patience(interval: ForecastInterval, at: float, patience: Law, agents: int) -> Outcome:
    if not agents:
        at_all, late = patience.survival(np.array([0.0, at])).tolist()
        return Outcome(0.0, late, 0.0, at_all, patience.moment(1), 1.0, 0.0, 0.0)
    service = _UNIT_SERVICE.model_copy(update={"mean": interval.handle_time})
    queue = MMcG(PlainPool(interval.volume / interval.duration, service, agents, patience=patience))
    summary, times = queue.summary, np.array([at])
    offered_in_time = float(queue.found.running_integral()(np.minimum(times, queue.found.end))[0])
    virtual = min(queue.at_once + offered_in_time, 1.0)
    return Outcome(
        answered=float(queue.started_by(times)[0]),
        waiting=float(queue.wait().survival(times).values[0]),
        virtual=virtual,
        prob_wait=summary.prob_wait,
        mean_wait=summary.mean_wait,
        prob_abandon=summary.prob_abandon,
        prob_served=summary.prob_served,
        utilization=queue.measure("utilization"),
        error=summary.error,
    )
