"""Writes docs/measures.md from the catalogue and from the types of the replies. `make measures` runs it."""

from pydantic import TypeAdapter

import sojourn
from sojourn.staffing.reply import Achieved, Agents, StaffedInterval, StaffMeasures, StaffTotals
from sojourn.transient.reply import MEASURES, VARIABLES
from tests.docs.pages import ROOT

PAGE = ROOT / "docs" / "measures.md"
TEXT = """\
# Measures

<!-- `make measures` writes this page from the catalogue. Do not edit it. -->

This page lists every result that a reply can hold. `GET /v1/models` gives the same to a program, and the
[glossary](glossary.md) explains the terms.

A time is in the reply's `time_unit`, and a rate is per that unit. A share runs from 0 to 1, though the
command and the workbench show it as a percentage. A result that is infinite is `null`.

A reply holds only the results that apply to its system. For example, `prob_blocking` needs a limited queue,
and `goodput` needs `retry`. A [timeline](timeline.md#the-reply) has most of the results of `multi_server`,
and a few of its own.

## Single numbers

These are under `measures`. Only `service_level` stands apart, with a value for each time in the report's
`tail_at`.

{measures}

"`network` stations" means that each station of a network has the result, and the whole request does not.

## Distributions

These are under `distributions`. Each has a mean, a variance, and the percentiles and tails that the
[report](api.md#solve) asks for. Those that are not given by default must be named in `report.distributions`.

{distributions}

## Naming one figure

The flags `--measure` and `--at-most`, [planning](planning.md#what-can-be-named) and `sojourn.value` name a
figure like this:

| Name | Means |
|---|---|
| `mean_wait` | A measure |
| `sojourn.p99`, `wait.p99.9` | A percentile of a distribution |
| `wait.tail@20s` | The share who wait more than 20 s |
| `service_level@20s` | The service level at 20 s |
| `classes.gold.sojourn.p99`, `stations.db.utilization` | The same, of one class or one station |

## Staffing

A [staffing plan](staffing.md) has these for each interval. Its CSV has them as columns.

{interval}

The plan's `totals` are these:

{totals}
"""


def table(header, rows):
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def where(name, models):
    found = [
        f"`{model['name']}`" + " stations" * (name in model["of_stations_only"])
        for model in models
        if name in (*model["measures"], *model["distributions"], *["service_level"] * model["service_level"])
    ]
    if len(found) == len(models):
        return "All" + " (`network` stations)" * any(name in model["of_stations_only"] for model in models)
    assert found or name in MEASURES | VARIABLES, f"nothing gives {name}"
    return ", ".join(found) or "Timelines"


def declared(kind, catalog):
    return [
        (f"`{name}`", entry["label"], entry["dimension"], entry["meaning"], where(name, catalog["models"]))
        for name, entry in catalog[kind].items()
    ]


def descriptions(shape):
    fields = TypeAdapter(shape).json_schema()["properties"]
    return {name: " ".join(field.get("description", "").split()) for name, field in fields.items()}


def of_an_interval(catalog):
    """A measure's own description in the plan adds to its meaning in the catalogue."""
    shapes = (StaffedInterval, Agents, Achieved, StaffMeasures)
    own = {name: text for shape in shapes for name, text in descriptions(shape).items() if text}
    for name in ("load", "fractional_agents", "agents", "staff"):
        yield f"`{name}`", own[name]
    for name in ("service_level", *descriptions(StaffMeasures)):
        general = "" if name == "utilization" else catalog["measures"][name]["meaning"]
        yield f"`{name}`", f"{general} {own.get(name, '')}".strip()


def page():
    catalog = sojourn.catalog()
    header = ("Name", "Label", "Kind", "Meaning", "Models")
    by_default = ("Yes" if entry["main"] else "No" for entry in catalog["distributions"].values())
    distributions = [
        (*row, main) for row, main in zip(declared("distributions", catalog), by_default, strict=True)
    ]
    totals = [(f"`{name}`", text) for name, text in descriptions(StaffTotals).items()]
    assert all(text for _, text in totals)
    return TEXT.format(
        measures=table(header, declared("measures", catalog)),
        distributions=table((*header, "By default"), distributions),
        interval=table(("Name", "Meaning"), of_an_interval(catalog)),
        totals=table(("Name", "Meaning"), totals),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
