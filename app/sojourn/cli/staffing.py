"""A staffing plan as a person reads it."""

from collections.abc import Callable
from typing import Any

from sojourn.cli.results import print_source
from sojourn.cli.tables import Json
from sojourn.cli.terminal import Table, print_table, say
from sojourn.spec.units import convert


def _percent(share: float) -> str:
    return f"{share:.1%}"


def _brief(number: float) -> str:
    return f"{number:,.1f}".removesuffix(".0") if number >= 10 else f"{number:.3g}"


def staff(reply: Json) -> None:
    from sojourn.staffing.writer import columns_of

    unit = f" ({reply['time_unit']})" if "time_unit" in reply else ""
    rows = [{"label": str(at)} | columns_of(row) for at, row in enumerate(reply["intervals"], 1)]
    shown: dict[str, tuple[str, Callable[[Any], Any]]] = {
        "label": ("interval", str),
        "queue": ("queue", str),
        "volume": ("volume", _brief),
        "handle_time": (f"handle time{unit}", _brief),
        "agents": ("agents", int),
        "staff": ("staff", int),
        "service_level": ("service level", _percent),
        "utilization": ("occupancy", _percent),
        "mean_wait": (f"mean wait{unit}", _brief),
        "prob_abandon": ("give up", _percent),
        "plain.agents": ("plain agents", int),
        "plain.service_level": ("their real level", _percent),
    }
    names = [name for name in shown if any(name in row for row in rows)]
    if "queues" not in reply and "queue" in names:
        names.remove("queue")
    if not reply["measures"].get("prob_abandon") and "prob_abandon" in names:
        names.remove("prob_abandon")
    cells = [[None if row.get(name) is None else shown[name][1](row[name]) for name in names] for row in rows]
    keys = 1 + ("queue" in names)
    print_table(Table([shown[name][0] for name in names], cells, keys, numbers=range(keys, len(names))))
    for name, summary in reply.get("queues", {}).items():
        say(_summary(summary, reply), label=f"{name}: ")
    say(_summary(reply, reply), label="Total: ", colour="green")
    if "plain" in reply:
        say(_summary(reply["plain"], reply), label="The plain plan: ")
    print_source(reply)
    say(reply["accuracy"]["method"] + ".", label="Method: ")


def _summary(summary: Json, reply: Json) -> str:
    totals, unit = summary["totals"], reply.get("time_unit")
    agents, staff = (
        _brief(convert(totals[name], unit, "h") if unit else totals[name])
        for name in ("agent_time", "staff_time")
    )
    time = "hours" if unit else "time"
    parts = [
        f"{_brief(totals['volume'])} contacts",
        f"{agents} agent {time}",
        f"{staff} staff {time}",
        f"at most {totals['peak_staff']:,} staff",
    ]
    if levels := summary.get("service_level"):
        parts.append(f"service level {_percent(levels[0]['p'])}")
    if missed := totals["intervals_missed"]:
        parts.append(f"a target missed in {missed:,} interval{'s' * (missed > 1)}")
    return ", ".join(parts) + "."
