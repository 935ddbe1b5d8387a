"""Replies as rows and columns."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sojourn.cli.terminal import Table

Json = Mapping[str, Any]

__all__ = ["FOR_CSV", "Table"]


def percentile(level: float) -> str:
    return f"p{100 * level:.12g}"


def figures(reply: Json, read: Callable[[Any, str], Any] | None = None) -> dict[str, Any]:
    """Every single number of a solve reply, under the name that a sweep would give it."""
    read = read or (lambda entry, key: entry[key] if key else entry)
    found = {name: read(value, "") for name, value in reply["measures"].items()}
    for name, law in reply["distributions"].items():
        if law:
            found |= {f"{name}.{moment}": read(law[moment], "") for moment in ("mean", "variance")}
            found |= {f"{name}.{percentile(entry['p'])}": read(entry, "value") for entry in law["quantiles"]}
            found |= {f"{name}.tail({entry['value']:.12g})": read(entry, "p") for entry in law["tail"]}
    levels = reply.get("service_level", ())
    return found | {f"service_level({entry['value']:.12g})": read(entry, "p") for entry in levels}


def of_solve(reply: Json) -> Table:
    return Table(("measure", "value"), list(figures(reply).items()))


def of_simulate(reply: Json) -> Table:
    intervals = figures(reply["confidence"], lambda entry, key: (entry["low"], entry["high"]))
    rows = [(name, value, *intervals.get(name, (None, None))) for name, value in figures(reply).items()]
    return Table(("measure", "value", "low", "high"), rows)


def of_optimize(reply: Json) -> Table:
    points = [reply["best"], *reply["runners_up"]]
    names = list(reply["best"]["parameters"])
    rows = [
        (rank, *map(point["parameters"].get, names), point["objective"])
        for rank, point in enumerate(points, 1)
    ]
    return Table(("rank", *names, "objective"), rows)


def of_sweep(reply: Json) -> Table:
    parameters, measures = reply["columns"]["parameters"], reply["columns"]["measures"]
    rows = []
    for row in reply["rows"]:
        found = (
            [row["error"]["code"]] * len(measures) if "error" in row else map(row["measures"].get, measures)
        )
        rows.append((*map(row["parameters"].get, parameters), *found))
    return Table((*parameters, *measures), rows, len(parameters))


def of_batch(reply: Json) -> Table:
    items = []
    for result in reply["results"]:
        if "error" in result:
            items.append({"error": result["error"]["code"]})
        elif "best" in result:
            best = result["best"]
            items.append({**best["parameters"], "objective": best["objective"], **figures(best["result"])})
        else:
            items.append(figures(result))
    names = sorted(dict.fromkeys(name for item in items for name in item), key="error".__eq__)
    return Table(("item", *names), [(index, *map(item.get, names)) for index, item in enumerate(items)])


def of_fit(reply: Json) -> Table:
    columns = ("name", "bic", "ks_distance", "mean", "p99")
    rows = [(*map(fit.get, columns), reply["time_unit"], json.dumps(fit["law"])) for fit in reply["fits"]]
    return Table((*columns, "time_unit", "law"), rows)


def of_models(catalog: Json) -> Table:
    return Table(
        ("model", "description"), [(model["name"], model["description"]) for model in catalog["models"]]
    )


def of_model(model: Json) -> Table:
    schema = model["schema"]
    rows = [
        (
            name,
            "required" if name in schema["required"] else "optional",
            " ".join(field.get("description", "").split()),
        )
        for name, field in schema["properties"].items()
        if name != "model"
    ]
    return Table(("field", "use", "description"), rows)


def warnings_in(reply: Json) -> Iterator[Mapping[str, str]]:
    yield from reply.get("warnings", ())
    for part in (*reply.get("rows", ()), *reply.get("results", ())):
        yield from warnings_in(part)
    if "best" in reply:
        yield from warnings_in(reply["best"]["result"])


FOR_CSV = {
    "solve": of_solve,
    "simulate": of_simulate,
    "optimize": of_optimize,
    "batch": of_batch,
    "fit": of_fit,
    "models": of_models,
    "model": of_model,
}
