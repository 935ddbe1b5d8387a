"""Reads replies flat: each number under the name that a sweep would give it, and any reply as rows."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from sojourn.errors import InvalidError, from_problem
from sojourn.spec.echo import did_you_mean, listed, quoted
from sojourn.spec.units import parse_time

Reply = Mapping[str, Any]
Row = dict[str, Any]


class Figure(NamedTuple):
    """A number, which is None if it is infinite. An estimate has the ends of its confidence interval."""

    value: float | None
    interval: tuple[float | None, float | None] | None = None


class Part(NamedTuple):
    """The total, whose path is empty, or a class, a station or an interval."""

    path: str
    members: Reply
    figures: dict[str, Figure]


def percentile(level: float) -> str:
    return f"p{100 * level:.12g}"


def _entries(part: Reply) -> Iterator[tuple[str, Any, str]]:
    """The name of each number or interval, what holds it, and under which key a listed number is."""
    for name, entry in (part.get("measures") or {}).items():
        yield name, entry, ""
    for name, law in (part.get("distributions") or {}).items():
        law = law or {}
        yield from ((f"{name}.{moment}", law[moment], "") for moment in ("mean", "variance") if moment in law)
        for entry in filter(None, law.get("quantiles", ())):
            yield f"{name}.{percentile(entry['p'])}", entry, "value"
        for entry in filter(None, law.get("tail", ())):
            yield f"{name}.tail@{entry['value']:.12g}", entry, "p"
    if isinstance(levels := part.get("service_level"), list):
        yield from ((f"service_level@{entry['value']:.12g}", entry, "p") for entry in filter(None, levels))


def parts(reply: Reply, confidence: Reply | None = None, path: str = "") -> Iterator[Part]:
    """The total of a reply or of a sweep's row, and then each of its parts."""
    confidence = reply.get("confidence") or confidence or {}
    # A row of a sweep, and a candidate of a search, list their intervals by the names of their measures.
    entries = _entries({"measures": confidence} if "parameters" in reply else confidence)
    intervals = {name: (entry["low"], entry["high"]) for name, entry, _ in entries if entry}
    own = {
        name: Figure(entry[key] if key else entry, intervals.get(name))
        for name, entry, key in _entries(reply)
    }
    yield Part(path.removesuffix("."), reply, own)
    for group in ("classes", "stations"):
        for name, part in reply.get(group, {}).items():
            yield from parts(part, confidence.get(group, {}).get(name), f"{path}{group}.{name}.")
    mirrored = dict(enumerate(confidence.get("intervals", ())))
    for index, part in enumerate(reply.get("intervals", ())):
        yield from parts(part, mirrored.get(index), f"{path}intervals[{index}].")


def figures(reply: Reply) -> dict[str, Figure]:
    """Every single number of a reply, by its whole name, such as `classes.gold.sojourn.p99`."""
    return {
        f"{part.path}.{name}" if part.path else name: figure
        for part in parts(reply)
        for name, figure in part.figures.items()
    }


def value(reply: Reply, name: str) -> float | None:
    """One number of a reply, such as `sojourn.p99`, `mean_wait` or `service_level@20s`. Infinite is None.

    Of `optimize`, it reads the best point, whose parameters and `objective` have names too.
    """
    if "rows" in reply or "results" in reply:
        raise InvalidError("This reply is of many systems: pass one row or result, or use sojourn.table.")
    if "error" in reply:
        raise from_problem(reply["error"])
    point = reply.get("best", reply)
    found = {
        name: figure.value for name, figure in (figures(point.get("result", {})) | figures(point)).items()
    }
    found |= point.get("parameters", {}) | point.get("summary", {})
    if "objective" in point:
        found["objective"] = point["objective"]
    key = name if name in found else _in_own_unit(name, point.get("result", reply).get("time_unit"))
    if key not in found:
        raise InvalidError(f"The reply has no {quoted(name)}{_cure(name, found)}.")
    return found[key]


def _in_own_unit(name: str, unit: str | None) -> str:
    stem, _, written = name.partition("@")
    with contextlib.suppress(ValueError):
        return f"{stem}@{float(written):.12g}"
    with contextlib.suppress(ValueError):
        return f"{stem}@{parse_time(written, unit):.12g}" if unit else name
    return name


def _cure(name: str, known: Mapping[str, Any]) -> str:
    if "@" in name:
        return ': list the time in "tail_at" of the request\'s "report"'
    if (level := re.search(r"\.p(\d\d?(?:\.\d+)?)$", name)) and f"{name[: level.start()]}.mean" in known:
        return f': list {float(level[1]) / 100:.12g} in "quantiles" of the request\'s "report"'
    return did_you_mean(name, known) or f": it has {listed(known)}"


def table(reply: Reply) -> list[Row]:
    """Any reply as rows with the same keys, which `pandas.DataFrame` and `csv.DictWriter` accept.

    A row is a system or a part of one, a point, an item, a fitted law or a model. The interval of an
    estimate is in the columns NAME.low and NAME.high.
    """
    rows = list(_rows(reply))
    last = ("time_unit", "exact", "warnings", "error")
    names = dict.fromkeys(name for row in rows for name in row)
    order = [*(name for name in names if name not in last), *(name for name in last if name in names)]
    return [{name: row.get(name) for name in order} for row in rows]


def _rows(reply: Reply) -> Iterable[Row]:
    if "results" in reply:
        return (
            {"item": index} | ({"id": result["id"]} if "id" in result else {}) | row
            for index, result in enumerate(reply["results"])
            for row in _rows(result | {"runners_up": []})
        )
    if "rows" in reply:
        return (row["parameters"] | columns(figures(row)) | _notes(reply, row) for row in reply["rows"])
    if "best" in reply:
        return (
            {"rank": rank, **point["parameters"], "objective": point["objective"]}
            | columns(figures(point) | figures(point.get("result", {})))
            | _notes(reply, point.get("result", {}))
            for rank, point in enumerate([reply["best"], *reply["runners_up"]], 1)
        )
    notes = _notes(reply)
    if "fits" in reply or "models" in reply:
        return (_scalars(entry) | notes for entry in reply.get("fits", reply.get("models")))
    found = list(parts(reply))
    if len(found) == 1:
        return [(columns(found[0].figures) or _scalars(reply)) | notes]
    return (
        {"part": part.path or "total"}
        | (_scalars(part.members) if part.path else {})
        | columns(part.figures)
        | notes
        for part in found
    )


def columns(found: Mapping[str, Figure]) -> Row:
    row: Row = {}
    for name, figure in found.items():
        row[name] = figure.value
        if figure.interval:
            row[f"{name}.low"], row[f"{name}.high"] = figure.interval
    return row


def _scalars(members: Reply) -> Row:
    return {name: member for name, member in members.items() if not isinstance(member, Mapping | list)}


def _notes(*replies: Reply) -> Row:
    """What a table's numbers must not be parted from."""
    notes: Row = {}
    for reply in replies:
        if reply.get("time_unit"):
            notes["time_unit"] = reply["time_unit"]
        if "accuracy" in reply:
            notes["exact"] = reply["accuracy"]["exact"]
        if "error" in reply:
            notes["error"] = reply["error"]["code"]
    if codes := dict.fromkeys(warning["code"] for reply in replies for warning in reply.get("warnings", ())):
        notes["warnings"] = " ".join(codes)
    return notes
