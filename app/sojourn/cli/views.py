"""Replies as a person reads them."""

import json
from collections.abc import Callable, Iterable

from sojourn.cli import results, tables
from sojourn.cli.staffing import staff
from sojourn.cli.style import Style
from sojourn.cli.tables import Json
from sojourn.cli.terminal import Table, print_json, print_table, say, shown

LONGEST_LAW = 400
MOST_ERRORS = 5
OF_MEASURES: dict[str, Callable[[Json, Style], None]] = {
    "simulate": results.solve,
    **{view.__name__: view for view in (results.solve, results.optimize, results.sweep, results.timeline)},
}
"""The views that write measures in a style, and each estimate with its interval."""


def show(kind: str, reply: Json) -> None:
    """An operation with no view of its own is shown as its flat table."""
    if kind in _VIEWS:
        _VIEWS[kind](reply)
    else:
        print_table(tables.of_any(reply))


def batch(reply: Json) -> None:
    print_table(tables.of_batch(reply))
    if units := {item.get("best", {}).get("result", item).get("time_unit") for item in reply["results"]} - {
        None
    }:
        say(f"Times are in each item's own unit: {', '.join(sorted(units))}.")
    failed = [(index, item["error"]) for index, item in enumerate(reply["results"]) if "error" in item]
    for index, error in failed[:MOST_ERRORS]:
        say(error["detail"], label=f"Item {index}: ", colour="red", error=True)
    if len(failed) > MOST_ERRORS:
        say(f"{len(failed) - MOST_ERRORS:,} more failed: --json has each reason.", error=True)


def fit(reply: Json) -> None:
    summary = reply["summary"]
    print_table(Table(list(summary), [list(summary.values())]))
    if fits := reply["fits"]:
        rows = [
            (
                fit["name"],
                round(fit["bic"] - fits[0]["bic"]),
                round(fit["ks_distance"], 4),
                fit["mean"],
                fit["p99"],
            )
            for fit in fits
        ]
        print_table(Table(("fit", "BIC above best", "KS distance", "mean", "p99"), rows))
    if reply["time_unit"]:
        say(f"Times are in {reply['time_unit']}.")
    if "arrival_rate" in reply:
        per = f"/{reply['time_unit']}" if reply["time_unit"] else ""
        say(f"{shown(reply['arrival_rate'])}{per}. The laws are of the gaps.", label="Arrival rate: ")
    if "burst" in reply:
        say(json.dumps(reply["burst"]), label="Burst: ", wrap=False)
    if fits:
        say(json.dumps(fits[0]["law"]), label="Best fit: ", wrap=False)
    law = json.dumps(reply["law"])
    if len(law) > LONGEST_LAW:
        say(
            "too long to show. Print it with --json, or give this file to solve --service.",
            label="As measured: ",
        )
    else:
        say(law, label="As measured: ", wrap=False)


def models(catalog: Json) -> None:
    _definitions(tables.of_models(catalog).rows)
    say()
    say("For a model's fields and an example: sojourn models MODEL")


def model(model: Json) -> None:
    _definitions([(model["name"], model["description"])])
    say()
    fields = tables.of_model(model).rows
    _definitions((name if use == "required" else f"{name} (optional)", text) for name, use, text in fields)
    say()
    limits = ", ".join(f"{name} {limit:,}" for name, limit in model["limits"].items())
    offered = [(name.capitalize(), ", ".join(model[name])) for name in ("measures", "distributions")]
    _definitions([*offered, ("Limits", limits), ("Example", "")])
    print_json(model["example"], readable=True)


def _definitions(rows: Iterable[Iterable[str]]) -> None:
    for name, text in rows:
        say(text, label=f"{name}: ")


_VIEWS: dict[str, Callable[[Json], None]] = {
    view.__name__: view for view in (batch, fit, staff, models, model)
}
