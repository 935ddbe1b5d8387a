"""Replies as a person reads them."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

from sojourn.cli import tables
from sojourn.cli.staffing import staff
from sojourn.cli.tables import Json
from sojourn.cli.terminal import Table, print_json, print_table, say, shown
from sojourn.operations import flat

LONGEST_LAW = 400
MOST_ERRORS = 5
_OF_INTERVALS = (
    *("utilization", "mean_at_end", "mean_wait", "prob_blocking", "prob_abandon"),
    *("mean_servers", "prob_failure", "goodput"),
)

Dimensions = Callable[[], Mapping[str, str]]
"""Gives the dimension of each measure and distribution. Only a reply with a unit needs it."""


def show(kind: str, reply: Json, dimensions: Dimensions) -> None:
    """An operation with no view of its own is shown as its flat table."""
    if kind in _WITH_UNITS:
        _WITH_UNITS[kind](reply, dimensions)
    elif kind in _VIEWS:
        _VIEWS[kind](reply)
    else:
        print_table(tables.of_any(reply))


def _unit_line(reply: Json) -> None:
    if unit := reply.get("time_unit"):
        say(f"Times are in {unit}, and rates per {unit}.")


def _labeller(unit: str | None, dimensions: Dimensions) -> Callable[[str], str]:
    known = dimensions() if unit else {}
    units = {"time": unit, "rate": f"per {unit}"}

    def label(name: str) -> str:
        found = units.get(known.get(name, ""))
        return f"{name} ({found})" if found else tables.spelled(name)

    return label


def _distributions(part: flat.Part, label: Callable[[str], str]) -> Table:
    """A row for each distribution. Under an estimated one stand the ends of its intervals."""
    rows: list[Json] = []
    for subject in part.members["distributions"]:
        cells = {
            re.sub(r"^tail@(.*)", r"P(>\1)", name.removeprefix(f"{subject}.")): figure
            for name, figure in part.figures.items()
            if name.startswith(f"{subject}.") and name != f"{subject}.variance"
        }
        rows.append({"distribution": label(subject)} | {name: figure.value for name, figure in cells.items()})
        if any(figure.interval for figure in cells.values()):
            for side, end in enumerate(("  low", "  high")):
                ends = {name: (figure.interval or ("", ""))[side] for name, figure in cells.items()}
                rows.append({"distribution": end} | ends)
    return tables.of_rows(rows)


def solve(reply: Json, dimensions: Dimensions) -> None:
    label = _labeller(reply.get("time_unit"), dimensions)
    for part in flat.parts(reply):
        if part.path:
            say(label=f"{part.path}:")
        laws = part.members["distributions"]
        measures = {name: x for name, x in part.figures.items() if name.partition(".")[0] not in laws}
        print_table(tables.of_figures(measures, label))
        if laws:
            print_table(_distributions(part, label))
    if "bottleneck" in reply:
        say(shown(reply["bottleneck"]), label="Bottleneck: ")
    say("; ".join(_provenance(reply)) + ".", label=f"{reply['model']}: ")


def _provenance(reply: Json) -> Iterator[str]:
    accuracy = reply["accuracy"]
    yield accuracy["method"]
    if run := reply.get("simulation"):
        yield f"{run['customers']:,} customers, seed {run['seed']}"
    if "confidence" in reply:
        yield f"low and high bound {reply['confidence']['level']:.0%} intervals"
    elif accuracy["exact"]:
        yield f"exact; numerical error about {accuracy['error_estimate']:.0e}"
    else:
        yield f"approximate; error about {accuracy['error_estimate']:.0e}"


def timeline(reply: Json) -> None:
    """A line for each interval and class, and then the totals. --csv has every column."""
    total, *parts = flat.parts(reply)
    rows = []
    for part in parts:
        times = (
            name
            for name in part.members["distributions"]
            if name != "wait" or len(part.members["distributions"]) == 1
        )
        # Of the highest percentiles, that of the last distribution is the one that a caller feels.
        highest = [name for subject in times for name in part.figures if name.startswith(f"{subject}.p")][-1:]
        names = [
            *_OF_INTERVALS,
            *highest,
            *(name for name in part.figures if name.startswith("service_level")),
        ]
        named = part.members.get("label") or part.members.get("start", part.path)
        rows.append(
            {"from": named}
            | {tables.spelled(name): part.figures[name].value for name in names if name in part.figures}
        )
    print_table(tables.of_rows(rows))
    say(label="In all:")
    measures = {
        name: x for name, x in total.figures.items() if name.partition(".")[0] not in reply["distributions"]
    }
    print_table(tables.of_figures(measures))
    if reply["distributions"]:
        print_table(_distributions(total, tables.spelled))
    _unit_line(reply)
    say("; ".join(_provenance(reply)) + ".", label=f"{reply['model']}: ")


def optimize(reply: Json, dimensions: Dimensions) -> None:
    best = reply["best"]
    found = ", ".join(f"{name} = {value:.10g}" for name, value in best["parameters"].items())
    proof = "proven optimal" if reply["proven_optimal"] else "not proven optimal"
    say(f"{found} ({proof}; {reply['evaluated']:,} points evaluated).", label="Best: ", colour="green")
    _unit_line(best["result"])
    say()
    print_table(tables.of_optimize(reply))
    solve(best["result"], dimensions)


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


_WITH_UNITS = {"solve": solve, "simulate": solve, "optimize": optimize}
_VIEWS: dict[str, Callable[[Json], None]] = {
    view.__name__: view for view in (sweep, batch, fit, staff, timeline, models, model)
}
