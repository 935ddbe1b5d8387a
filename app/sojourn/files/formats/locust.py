"""Locust: its statistics and their history as CSV, its printed tables, and the output of --json."""

import math
import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import (
    amount,
    begin,
    begin_report,
    member,
    note_failures,
    note_rounding,
    objects,
)
from sojourn.files.formats.series import pick_series
from sojourn.files.reading import FitReading
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings.grouped import percent_of, quantiles_of
from sojourn.files.timings.measurements import Measurements, Quantiles, Samples
from sojourn.files.timings.samples import Schema, timings_of, warn_of_aggregates
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted

# Each figure under its names: in today's statistics, in their history, and before Locust 1.0 (after a "#").
_COUNT = ("Request Count", "Total Request Count", "requests")
_FAILED = ("Failure Count", "Total Failure Count", "failures")
_SIGNS = (("Name", "Requests/s"), ("Name", "66%"), ("Requests/s", "66%"))
_KIND = ("Type", "Method")
_FIGURES = {
    "avg": ("Average Response Time", "Total Average Response Time"),
    "med": ("Median Response Time",),
    "min": ("Min Response Time", "Total Min Response Time"),
    "max": ("Max Response Time", "Total Max Response Time"),
}
# The count of requests stood before the percentiles in early versions, and now stands after them.
_PRINTED_LEVELS = re.compile(r"Name ++((?:(?:[\d.]++%|# reqs) *+){4,21}+)$", re.MULTILINE)
_PRINTED_TOTAL = re.compile(
    r"^ *+(?:None ++)?(?:Aggregated|Total)((?: ++\d{1,18}+){4,21}+) *+$", re.MULTILINE
)
_PRINTED_MEAN = re.compile(r"Aggregated ++\d++ ++(\d++)\([\d.]++%\) *+\| *+(\d++) ++(\d++) ++(\d++)")
_TOTALS = ("aggregated", "total", "none total")


def read_statistics(document: Document, reading: FitReading) -> Measurements | None:
    tables = (document.table_with(count, *others) for count in _COUNT for others in _SIGNS)
    if not (table := next(filter(None, tables), None)):
        return None
    begin("locust", reading, "metric", "end")
    table.drops_totals = False
    name, count = _first(table, ("Name", *_KIND, *_COUNT)), _first(table, _COUNT)
    assert name is not None
    assert count is not None
    figures = {label: at for label, names in _FIGURES.items() if (at := _first(table, names)) is not None}
    figures |= {
        label: at for at, label in enumerate(table.names) if "%" in label and percent_of(label) is not None
    }
    if reading.options.column is not None:
        return _of_column(table, name, count, list(figures.values()), reading)
    reading.refuse_unused("weight")
    reading.state_unit("ms", "Locust")
    failed, kind = _first(table, _FAILED), _first(table, _KIND)
    rows = table.select([at for at in (count, name, failed, kind, *figures.values()) if at is not None])
    rows = _totals_or_parts(table, rows, name, count, not reading.options.labels)
    rows = rows.where(table.counts(rows, count) > 0)
    if not rows.lines.size:
        raise InvalidError("Locust's statistics count no requests.")
    sizes = table.counts(rows, count)
    columns = {label: _times(table, rows, at) for label, at in figures.items()}
    failures = np.zeros(sizes.size) if failed is None else np.nan_to_num(table.counts(rows, failed))
    series = list(zip(rows.cells[name], rows.cells[name if kind is None else kind], strict=True))
    latest = list({key: index for index, key in enumerate(series)}.values())
    if table.position("Timestamp") is None:
        latest = list(range(sizes.size))
    else:
        warn_of_aggregates("Each row of Locust's history has the percentiles of some seconds", reading)
    size = float(sizes[latest].sum())
    note_failures(float(failures[latest].sum()), size, reading)
    means = columns.pop("avg", None)
    mean = math.nan if means is None else float(means[latest] @ sizes[latest]) / size
    shares = sizes if len(latest) == sizes.size else _increases(series, sizes.tolist())
    curves = [
        (quantiles_of(dict(zip(columns, row, strict=True)), None), share)
        for row, share in zip(np.array(list(columns.values())).T.tolist(), shares, strict=False)
        if share > 0 and not math.isnan(sum(row))
    ]
    return _pooled(curves)._replace(size=size, mean=None if math.isnan(mean) else mean)


def _first(table: Table, names: tuple[str, ...]) -> int | None:
    return next((at for at in map(table.position, names) if at is not None), None)


def _times(table: Table, rows: Rows, at: int) -> Floats:
    """Locust writes N/A where it has no percentiles yet, which needs no warning for each column."""
    given = np.array([cell.strip() != "N/A" for cell in rows.cells[at]])
    times = np.full(given.size, math.nan)
    times[given] = table.times(rows.where(given), at)
    return times


def _totals_or_parts(table: Table, rows: Rows, name: int, count: int, wants_totals: bool) -> Rows:
    """The row of totals repeats the others, so only one of the two kinds is kept."""
    is_total = np.array([cell.strip().lower() in _TOTALS for cell in rows.cells[name]], dtype=bool)
    if not is_total.any():
        is_total = _renamed_totals(table, rows, name, count)
    return rows.where(is_total == (is_total.any() if wants_totals else is_total.all()))


def _renamed_totals(table: Table, rows: Rows, name: int, count: int) -> NDArray[np.bool_]:
    """Under any name, the totals are the rows with no type. Failing that, they count half of all requests."""
    if (kind := _first(table, _KIND)) is not None:
        return np.array([cell.strip() in ("", "None") for cell in rows.cells[kind]], dtype=bool)
    sizes = np.array([int(re.sub(r"\D", "", cell)[:15] or 0) for cell in rows.cells[count]])
    if sizes.size > 1 and sizes[-1] and 2 * sizes[-1] == sizes.sum():
        table.reading.warn(
            "total_assumed",
            f"Took {quoted(rows.cells[name][-1])} as the total: it counts as many as the rest.",
        )
        return np.asarray(np.arange(sizes.size) == sizes.size - 1)
    return np.zeros(sizes.size, bool)


def _of_column(table: Table, name: int, count: int, times: list[int], reading: FitReading) -> Measurements:
    """One figure of each endpoint, weighted by its requests."""
    is_history = table.position("Timestamp") is not None
    schema = Schema(
        units={table.names[at]: "ms" for at in times},
        weight=None if is_history else table.names[count],
        aggregated=True,
        screen=lambda rows: _totals_or_parts(
            table, rows, name, count, is_history and not reading.options.labels
        ),
        screened_by=(name, count, _first(table, _KIND)),
    )
    found = timings_of(table, reading, schema)
    reading.warn("percentiles_unused", "Leave out column to get the law through Locust's percentiles.")
    return found


def _increases(series: list[tuple[str, str]], totals: list[float]) -> list[float]:
    before: dict[tuple[str, str], float] = defaultdict(float)
    increases = []
    for key, total in zip(series, totals, strict=True):
        increases.append(total - before[key])
        before[key] = total
    return increases


def _pooled(curves: list[tuple[Quantiles, float]]) -> Quantiles:
    """The quantiles of a mixture, with each distribution function drawn straight between its points."""
    if not curves:
        raise InvalidError("Locust's statistics hold no percentiles.")
    levels = curves[0][0].levels
    if len(curves) == 1:
        return curves[0][0]
    values = np.array([curve.values for curve, _ in curves])
    times = np.unique(np.quantile(values, np.linspace(0, 1, 2000), method="nearest"))
    reached = sum(share * np.interp(times, curve.values, levels, 0.0, 1.0) for curve, share in curves)
    return Quantiles(
        levels, np.interp(levels * sum(share for _, share in curves), reached, times), None, None
    )


def read_printed_tables(document: Document, reading: FitReading) -> Quantiles | None:
    """The statistics are printed every few seconds, and the percentiles once, after the last of them."""
    text = document.text
    if not document.report or "# reqs" not in text or not (tables := list(_PRINTED_LEVELS.finditer(text))):
        return None
    begin_report("locust", reading, "column", "labels", "metric")
    reading.state_unit("ms", "Locust")
    names, total = tables[0][1].replace("# ", "").split(), _PRINTED_TOTAL.search(text, tables[0].end())
    if len(tables) > 1 or not total or len(cells := total[1].split()) != len(names):
        raise InvalidError("Locust's output must have one table of percentiles, with its Aggregated row.")
    written = dict(zip(names, cells, strict=True))
    size = amount(written.pop("reqs", "0"), "# reqs") or None
    if means := _PRINTED_MEAN.findall(text, 0, tables[0].start()):
        failed, written["mean"], written["min"], written["max"] = means[-1]
        note_failures(amount(failed, "# fails"), size, reading)
    figures = {name: amount(figure, name) for name, figure in written.items()}
    note_rounding(figures, "The file that --csv writes has more digits.", reading)
    return quantiles_of(figures, size)


def read_response_times(document: Document, reading: FitReading) -> Samples | None:
    first = next(iter(document.items), None)
    if not isinstance(member(first, "response_times"), dict) or member(first, "num_requests") is None:
        return None
    begin_report("locust", reading, "column", "metric")
    reading.state_unit("ms", "Locust")
    entries = {
        tuple((key, str(entry.get(key))) for key in ("method", "name")): entry
        for entry in objects(document.items)
        if isinstance(entry.get("response_times"), dict)
    }
    picked = [entries[labels] for labels in pick_series(entries, reading)]
    pairs = [pair for entry in picked for pair in entry["response_times"].items()]
    rows = np.array([[amount(x, "response_times") for x in pair] for pair in pairs]).reshape(-1, 2)
    if not rows[:, 1].any():
        raise InvalidError("Locust's statistics count no requests.")
    failed = sum(amount(entry.get("num_failures", "0"), "num_failures") for entry in picked)
    note_failures(failed, float(rows[:, 1].sum()), reading)
    return Samples(*rows[rows[:, 1] > 0].T)
