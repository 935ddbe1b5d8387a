"""The replies that hold measures, as a person reads them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sojourn.cli.style import Style
from sojourn.cli.tables import Json
from sojourn.cli.terminal import Table, print_table, say, shown
from sojourn.operations import flat

_OF_INTERVALS = (
    *("utilization", "mean_at_end", "mean_wait", "prob_blocking", "prob_abandon"),
    *("mean_servers", "prob_failure", "goodput"),
)

Figures = Mapping[str, flat.Figure]


def _every(names: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for some in names for name in some))


def _of_columns(columns: Sequence[tuple[str, Sequence[str]]], keys: int = 1) -> Table:
    header, cells = zip(*columns, strict=True)
    return Table(header, list(zip(*cells, strict=True)), keys, numbers=range(len(columns)))


def _measures(columns: Mapping[str, flat.Part], heading: str, style: Style) -> Table:
    """A row for each measure, and a column for each part."""
    parts = columns.values()
    names = _every(
        (name for name in part.figures if name.partition(".")[0] not in part.members["distributions"])
        for part in parts
    )
    rows = [
        (
            style.heading(name),
            *(style.figure(name, part.figures.get(name)) for part in parts),
            style.label(name),
        )
        for name in names
    ]
    return Table((heading, *columns, ""), rows, numbers=range(1, len(columns) + 1))


def _distributions(parts: Sequence[flat.Part], style: Style) -> Table:
    """A row for each distribution of each part."""
    rows: list[tuple[str, dict[str, str], str]] = []
    for subject in _every(part.members["distributions"] for part in parts):
        for part in (part for part in parts if subject in part.members["distributions"]):
            cells = {
                style.heading(name).removeprefix(f"{subject}."): style.figure(name, figure)
                for name, figure in part.figures.items()
                if name.startswith(f"{subject}.") and name != f"{subject}.variance"
            }
            rows.append((f"{part.path}.{subject}".lstrip("."), cells, style.label(subject)))
    names = _every(cells for _, cells, _ in rows)
    return Table(
        ("distribution", *names, ""),
        [(row, *(cells.get(name, "-") for name in names), label) for row, cells, label in rows],
        numbers=range(1, len(names) + 1),
    )


def _print_parts(parts: Sequence[flat.Part], style: Style) -> None:
    print_table(_measures({"value": parts[0]}, "measure", style))
    for group in ("classes", "stations"):
        prefix = f"{group}."
        if members := {
            part.path.removeprefix(prefix): part for part in parts if part.path.startswith(prefix)
        }:
            print_table(_measures(members, group, style))
    if any(part.members["distributions"] for part in parts):
        print_table(_distributions(parts, style))


def _print_units(style: Style, has_objective: bool = False) -> None:
    """An objective has no unit of its own, and a service of release 0.1.0 does not declare its measures."""
    if style.time_unit and (has_objective or not style.declared):
        say(f"Plain times are in {style.time_unit}, and plain rates per {style.time_unit}.")


def _provenance(reply: Json) -> Iterator[str]:
    accuracy = reply["accuracy"]
    yield accuracy["method"]
    if run := reply.get("simulation"):
        yield f"{run['customers']:,} customers, seed {run['seed']}"
    if "confidence" in reply:
        yield f"± and < give {reply['confidence']['level']:.0%} confidence intervals"
    elif accuracy["exact"]:
        yield f"exact; numerical error about {accuracy['error_estimate']:.0e}"
    else:
        yield f"approximate; error about {accuracy['error_estimate']:.0e}"


def _print_footer(reply: Json, style: Style, has_objective: bool = False) -> None:
    if "bottleneck" in reply:
        say(shown(reply["bottleneck"]), label="Bottleneck: ")
    _print_units(style, has_objective)
    print_source(reply)
    say("; ".join(_provenance(reply)) + ".", label=f"{reply['model']}: ")


def print_source(reply: Json) -> None:
    """Which columns of a file were read."""
    if "source" in reply:
        taken = (f'{part} from "{name}"' for part, name in reply["source"]["columns"].items())
        say(", ".join(taken) + ".", label="Read: ")


def solve(reply: Json, style: Style) -> None:
    _print_parts(list(flat.parts(reply)), style)
    _print_footer(reply, style)


def _compared(points: Sequence[Figures], names: Iterable[str], style: Style) -> list[tuple[str, list[str]]]:
    return [
        (style.heading(name), [style.figure(name, point.get(name)) for point in points]) for name in names
    ]


def timeline(reply: Json, style: Style) -> None:
    """A line for each interval, and then the totals. --csv has every column."""
    parts = list(flat.parts(reply))
    intervals = [part for part in parts if part.path.startswith("intervals")]
    present = _every(part.figures for part in intervals)
    # Of the percentiles, the highest of the last distribution is the one that a caller feels.
    highest = [name for name in present if name.partition(".")[2].startswith("p")][-1:]
    levels = [name for name in present if name.startswith("service_level")]
    names = [*(name for name in _OF_INTERVALS if name in present), *highest, *levels]
    starts = (style.figure("wait", flat.Figure(part.members["start"])) for part in intervals)
    labels = [part.members.get("label") or f"from {at}" for part, at in zip(intervals, starts, strict=True)]
    table = _of_columns(
        [("interval", labels), *_compared([part.figures for part in intervals], names, style)]
    )
    print_table(table._replace(numbers=table.numbers[1:]))
    say(label="In all:")
    _print_parts([part for part in parts if not part.path.startswith("intervals")], style)
    _print_footer(reply, style)


def _settings(points: Sequence[Json], style: Style) -> list[tuple[str, list[str]]]:
    return [
        (name, [style.setting(name, point["parameters"][name]) for point in points])
        for name in points[0]["parameters"]
    ]


def optimize(reply: Json, style: Style) -> None:
    points = [reply["best"], *reply["runners_up"]]
    settings = _settings(points, style)
    found = ", ".join(f"{name} = {values[0]}" for name, values in settings)
    proof = "proven optimal" if reply["proven_optimal"] else "not proven optimal"
    points_tried = f"{reply['evaluated']:,} point{'s' * (reply['evaluated'] != 1)}"
    say(f"{found} ({proof}; {points_tried} evaluated).", label="Best: ", colour="green")
    say()
    figures = [flat.figures(point) for point in points]
    names = _every(figures)
    repeated = ([*point["parameters"].values(), *point["measures"].values()] for point in points)
    if not all(point["objective"] in others for point, others in zip(points, repeated, strict=True)):
        names.insert(0, "objective")
        for point, own in zip(points, figures, strict=True):
            own.setdefault("objective", flat.Figure(point["objective"]))
    ranks = ("rank", [str(rank) for rank in range(1, len(points) + 1)])
    print_table(_of_columns([ranks, *settings, *_compared(figures, dict.fromkeys(names), style)]))
    _print_parts(list(flat.parts(reply["best"]["result"])), style)
    _print_footer(reply["best"]["result"], style, "objective" in names)


def sweep(reply: Json, style: Style) -> None:
    rows, names = reply["rows"], reply["columns"]["measures"]
    settings = _settings(rows, style)
    measures = _compared([flat.figures(row) for row in rows], names, style)
    errors = {index: row["error"] for index, row in enumerate(rows) if "error" in row}
    for _, cells in measures:
        for index, error in errors.items():
            cells[index] = error["code"]
    print_table(_of_columns([*settings, *measures], keys=len(settings)))
    _print_units(style)
    if any("confidence" in row for row in rows):
        say("± and < give 95% confidence intervals.")
    for code, count in Counter(error["code"] for error in errors.values()).items():
        first = next(error["detail"] for error in errors.values() if error["code"] == code)
        say(f"{count:,} of {len(rows):,} points. The first: {first}", label=f"{shown(code)}: ")
