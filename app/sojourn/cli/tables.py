"""Replies as rows and columns."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sojourn.cli.terminal import Table
from sojourn.operations import flat

Json = Mapping[str, Any]


def spelled(name: str) -> str:
    """Here the place of a tail is in brackets: wait.tail(20)."""
    stem, at, place = name.partition("@")
    return f"{stem}({place})" if at else name


def of_figures(found: Mapping[str, flat.Figure]) -> Table:
    """One number a row, with the ends of its interval if any has one."""
    if not any(figure.interval for figure in found.values()):
        return Table(("measure", "value"), [(spelled(name), figure.value) for name, figure in found.items()])
    rows = [(spelled(name), figure.value, *(figure.interval or ("", ""))) for name, figure in found.items()]
    return Table(("measure", "value", "low", "high"), rows)


def of_rows(rows: Sequence[Json]) -> Table:
    names = list(dict.fromkeys(name for row in rows for name in row))
    return Table(names, [tuple(map(row.get, names)) for row in rows])


def of_any(reply: Json) -> Table:
    return of_rows(flat.table(reply))


def of_solve(reply: Json) -> Table:
    return of_figures(flat.figures(reply))


def of_optimize(reply: Json) -> Table:
    points = [reply["best"], *reply["runners_up"]]
    return of_rows(
        [
            {"rank": rank, **point["parameters"], "objective": point["objective"]}
            | flat.columns(flat.figures(point))
            for rank, point in enumerate(points, 1)
        ]
    )


def of_batch(reply: Json) -> Table:
    items = []
    for result in reply["results"]:
        item = {"id": result["id"]} if "id" in result else {}
        if "error" in result:
            item["error"] = result["error"]["code"]
        elif best := result.get("best"):
            item |= {**best["parameters"], "objective": best["objective"]}
        found = flat.figures(result["best"]["result"] if "best" in result else result)
        items.append(item | flat.columns({spelled(name): figure for name, figure in found.items()}))
    names = dict.fromkeys(name for item in items for name in item)
    order = sorted(names, key=lambda name: (name == "error", name != "id"))
    return Table(("item", *order), [(index, *map(item.get, order)) for index, item in enumerate(items)])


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


FOR_CSV: dict[str, Callable[[Json], Table]] = {
    "solve": of_solve,
    "simulate": of_solve,
    "optimize": of_optimize,
    "batch": of_batch,
    "fit": of_fit,
    "models": of_models,
    "model": of_model,
}
