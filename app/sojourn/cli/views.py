"""Replies as a person reads them."""

import json
from collections import Counter
from collections.abc import Iterable

from sojourn.cli import tables
from sojourn.cli.tables import Json
from sojourn.cli.terminal import Table, print_json, print_table, say, shown

LONGEST_LAW = 400
MOST_ERRORS = 5
_TIMES = {"wait", "sojourn", "workload", "busy_period", "fast_period"}
_RATES = {"throughput", "switch_rate"}


def _with_unit(name: str, unit: str | None) -> str:
    stem, _, part = name.removeprefix("mean_").partition(".")
    if unit and stem in _TIMES and not part.startswith("tail"):
        return f"{name} ({unit}{'^2' if part == 'variance' else ''})"
    return f"{name} (per {unit})" if unit and name in _RATES else name


def _unit_line(reply: Json) -> None:
    if unit := reply.get("time_unit"):
        say(f"Times are in {unit}, and rates per {unit}.")


def solve(reply: Json) -> None:
    unit, accuracy = reply.get("time_unit"), reply["accuracy"]
    measures = dict(reply["measures"])
    measures |= {f"service_level({at['value']:.12g})": at["p"] for at in reply.get("service_level", ())}
    print_table(Table(("measure", "value"), [(_with_unit(name, unit), x) for name, x in measures.items()]))
    if laws := reply["distributions"]:
        first = next(iter(laws.values()))
        header = (
            "distribution",
            "mean",
            *(tables.percentile(entry["p"]) for entry in first["quantiles"]),
            *(f"P(>{entry['value']:.12g})" for entry in first["tail"]),
        )
        rows = [
            (
                _with_unit(name, unit),
                law["mean"],
                *(entry["value"] for entry in law["quantiles"]),
                *(entry["p"] for entry in law["tail"]),
            )
            for name, law in laws.items()
        ]
        print_table(Table(header, rows))
    kind = "exact" if accuracy["exact"] else "approximate"
    say(
        f"{accuracy['method']}; {kind}; numerical error about {accuracy['error_estimate']:.0e}.",
        label=f"{reply['model']}: ",
    )


def simulate(reply: Json) -> None:
    table, run = tables.of_simulate(reply), reply["simulation"]
    rows = [(_with_unit(name, reply.get("time_unit")), *figures) for name, *figures in table.rows]
    print_table(table._replace(rows=rows))
    level = reply["confidence"]["level"]
    say(
        f"{run['customers']:,} customers, seed {run['seed']}, {level:.0%} intervals.",
        label=f"{reply['model']}: ",
    )


def optimize(reply: Json) -> None:
    best = reply["best"]
    solve(best["result"])
    say()
    print_table(tables.of_optimize(reply))
    _unit_line(best["result"])
    found = ", ".join(f"{name} = {value:.10g}" for name, value in best["parameters"].items())
    proof = "proven optimal" if reply["proven_optimal"] else "not proven optimal"
    say(f"{found} ({proof}; {reply['evaluated']:,} points evaluated).", label="Best: ", colour="green")


def sweep(reply: Json) -> None:
    print_table(tables.of_sweep(reply))
    _unit_line(reply)
    errors = [row["error"] for row in reply["rows"] if "error" in row]
    for code, count in Counter(error["code"] for error in errors).items():
        first = next(error["detail"] for error in errors if error["code"] == code)
        say(f"{count:,} of {len(reply['rows']):,} points. The first: {first}", label=f"{shown(code)}: ")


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


VIEWS = {view.__name__: view for view in (solve, simulate, optimize, sweep, batch, fit, models, model)}
