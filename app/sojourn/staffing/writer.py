"""Writes a plan as the reply, with its totals and warnings, and the reply as CSV."""

import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from sojourn.planning.table import write_csv
from sojourn.results.reply import Caveat
from sojourn.spec.echo import listed
from sojourn.spec.units import convert
from sojourn.staffing.outcome import Outcome
from sojourn.staffing.reply import Agents, PlanSummary, StaffedInterval, StaffMeasures, StaffReply
from sojourn.staffing.request import ForecastInterval, StaffRequest
from sojourn.staffing.search import Need, meets, rounded_up

_HEAVY_ABANDONMENT = 0.2
_FEW_HANDLE_TIMES = 2
"""An interval shorter than so many handle times passes much of its work on to the next."""
_LONG_INTERVAL_HOURS = 2


def write(
    request: StaffRequest, plan: list[Need], method: str, plain: list[Need] | None = None
) -> StaffReply:
    rows = [_row(request, interval, need) for interval, need in zip(request.intervals, plan, strict=True)]
    error = max((need.outcome.error for need in (*plan, *(plain or ())) if need.outcome), default=0.0)
    whole = _summary(request, request.intervals, plan, rows)
    reply: StaffReply = {
        "intervals": rows,
        **whole,  # type: ignore[typeddict-item]  # It holds none of the optional members.
        "accuracy": {
            "method": method,
            "exact": request.patience is None or request.patience.exact,
            "error_estimate": error,
        },
        "warnings": [{"code": code, "detail": detail} for code, detail in _warnings(request, rows)],
    }
    if request.time_unit:
        reply["time_unit"] = request.time_unit
    queues = defaultdict(list)
    for index, interval in enumerate(request.intervals):
        queues[interval.queue or ""].append(index)
    if len(queues) > 1:
        reply["queues"] = {
            name: _summary(
                request,
                [request.intervals[index] for index in own],
                [plan[index] for index in own],
                [rows[index] for index in own],
            )
            for name, own in queues.items()
        }
    if plain:
        for row, interval, need in zip(rows, request.intervals, plain, strict=True):
            row["plain"] = _agents(request, interval, need)
        reply["plain"] = _summary(request, request.intervals, plain, [row["plain"] for row in rows])
    return reply


def _row(request: StaffRequest, interval: ForecastInterval, need: Need) -> StaffedInterval:
    row: Any = {} if interval.label is None else {"label": interval.label}
    if interval.queue is not None:
        row["queue"] = interval.queue
    row["duration"], row["volume"] = interval.duration, interval.volume
    row["handle_time"], row["load"] = interval.handle_time, interval.load
    row.update(_agents(request, interval, need))
    return cast(StaffedInterval, row)


def _agents(request: StaffRequest, interval: ForecastInterval, need: Need) -> Agents:
    fractional, agents, outcome = need
    found: Agents = {
        "fractional_agents": fractional,
        "agents": agents,
        "staff": rounded_up(fractional / (1 - request.shrinkage)),
        "measures": _measures(outcome) if outcome else {},
        "meets_targets": meets(request, interval, need),
    }
    if (target := request.service_level) and outcome:
        found["service_level"] = [{"value": target.at, "p": outcome.level(target.formula)}]
    return found


def _measures(outcome: Outcome) -> StaffMeasures:
    return {
        "utilization": min(outcome.utilization, 1.0),
        "prob_wait": min(outcome.prob_wait, 1.0),
        "mean_wait": outcome.mean_wait if outcome.mean_wait < math.inf else None,
        "prob_abandon": min(outcome.prob_abandon, 1.0),
    }


def _summary(
    request: StaffRequest, intervals: Sequence[ForecastInterval], plan: list[Need], rows: Sequence[Agents]
) -> PlanSummary:
    volume = math.fsum(interval.volume for interval in intervals)
    agent_time = math.fsum(i.duration * need.agents for i, need in zip(intervals, plan, strict=True))
    missed = sum(not row["meets_targets"] for row in rows)
    summary: PlanSummary = {
        "totals": {
            "volume": volume,
            "agent_time": agent_time,
            "staff_time": math.fsum(
                i.duration * row["staff"] for i, row in zip(intervals, rows, strict=True)
            ),
            "peak_agents": max(row["agents"] for row in rows),
            "peak_staff": max(row["staff"] for row in rows),
            "intervals_missed": missed,
        },
        "measures": {},
        "meets_targets": not missed,
    }
    busy = [(i, need.agents, need.outcome) for i, need in zip(intervals, plan, strict=True) if need.outcome]
    if busy:
        weights = [interval.volume / volume for interval, _, _ in busy]
        figures = zip(*(outcome for _, _, outcome in busy), strict=True)
        whole = Outcome(*(math.fsum(map(operator.mul, weights, values)) for values in figures))
        worked = math.fsum(i.duration * agents * outcome.utilization for i, agents, outcome in busy)
        summary["measures"] = _measures(whole._replace(utilization=worked / agent_time if worked else 0.0))
        if target := request.service_level:
            summary["service_level"] = [{"value": target.at, "p": whole.level(target.formula)}]
    return summary


def _warnings(request: StaffRequest, rows: list[StaffedInterval]) -> Iterator[tuple[str, str]]:
    def named(indices: list[int]) -> str:
        names = listed(rows[index].get("label") or f"number {index + 1}" for index in indices)
        return f"{len(indices):,} of {len(rows):,} intervals ({names})"

    busy = [(index, row) for index, row in enumerate(rows) if row["volume"]]
    if request.patience:
        yield from request.patience.assumptions()
    if found := [index for index, row in busy if row["measures"]["mean_wait"] is None]:
        yield "unstable", f"The agents cannot keep up in {named(found)}, so the wait has no bound."
    if found := [index for index, row in busy if not row["meets_targets"]]:
        yield "target_missed", f"The given agents miss a target in {named(found)}."
    if not request.max_abandon and (
        found := [index for index, row in busy if row["measures"]["prob_abandon"] > _HEAVY_ABANDONMENT]
    ):
        yield (
            "heavy_abandonment",
            f"More than {_HEAVY_ABANDONMENT:.0%} give up in {named(found)}. max_abandon sets a bound.",
        )
    if (
        not request.carry_over
        and len(rows) > 1
        and (
            found := [
                index for index, row in busy if row["duration"] < _FEW_HANDLE_TIMES * row["handle_time"]
            ]
        )
    ):
        yield (
            "short_intervals",
            f"Contacts last more than half an interval in {named(found)}, so much work spills into the next. "
            "Check the units, and set carry_over to allow for it.",
        )
    longest = convert(_LONG_INTERVAL_HOURS, "h", request.time_unit) if request.time_unit else math.inf
    if found := [index for index, row in busy if row["duration"] > longest]:
        yield (
            "long_intervals",
            f"Contacts are taken to arrive evenly for over {_LONG_INTERVAL_HOURS} hours in {named(found)}. "
            "Any peak within that time needs more agents.",
        )


def columns_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """One interval, flat."""
    levels = row.get("service_level")
    flat = {name: value for name, value in row.items() if not isinstance(value, dict | list)}
    met = flat.pop("meets_targets")
    flat |= ({"service_level": levels[0]["p"]} if levels else {}) | row["measures"] | {"meets_targets": met}
    if "plain" in row:
        flat |= {f"plain.{name}": value for name, value in columns_of(row["plain"]).items()}
    return flat


def to_csv(reply: Mapping[str, Any]) -> str:
    """One line an interval. A table has no top, so the first line carries the warnings."""
    rows = [columns_of(row) for row in reply["intervals"]]
    every = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    names = sorted(every, key=lambda name: (name != "label", name != "queue"))
    warnings: list[Caveat] = reply["warnings"]
    said = " ".join(f"{warning['code']}: {warning['detail']}" for warning in warnings)
    return write_csv(
        (*names, "time_unit", "warnings"),
        ((*map(row.get, names), reply.get("time_unit"), None if at else said) for at, row in enumerate(rows)),
    )
