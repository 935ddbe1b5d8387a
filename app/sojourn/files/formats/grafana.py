"""Grafana's exports: a panel's data as CSV, with a column for each series, and data frames as JSON."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats import prometheus, prometheus_api
from sojourn.files.formats.reports import begin, begin_report, member, objects
from sojourn.files.formats.series import Labels, differing, pick_series
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.cells import Column, in_full, is_timing
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings import counters, meaning
from sojourn.files.timings.bounds import is_open, span_of
from sojourn.files.timings.columns import title
from sojourn.files.timings.grouped import buckets_of, grouped_rows
from sojourn.files.timings.measurements import Buckets, Measurements
from sojourn.files.timings.samples import Schema, timings_of
from sojourn.spec.echo import listed

_OWN_HEADER = re.compile(r'(?:sep=.\n)?(?:"Time"[,;]"|"?Series"?;"?Time"?;"?Value)')
_BEFORE_BUCKETS = re.compile(r'"?([^\W\d][^\n",;\t]{0,50}+)"?[,;\t][^\n]*\+Inf')
_QUERY_OF_TIMES = re.compile(r"\(\w+seconds_(?:bucket|sum)\b")
_BOUND = re.compile(r'(?:.*\W)?le ?= ?"?([^",}]++)"?.*')
_RATE_UNIT = re.compile(r" ?(?:[a-z]{1,9}/s|reqps|ops)$")


def read_export(document: Document, reading: FitReading) -> Measurements | None:
    if frames := _frames(document):
        begin_report("grafana", reading, "column")
        return prometheus_api.measurements_in([one for frame in frames for one in _series(frame)], reading)
    # A data source such as SQL gives the column of times a name of its own.
    other_name = _BEFORE_BUCKETS.match(document.head)
    name = other_name[1] if other_name else "Time"
    table = document.table_with(name)
    at = table.position(name) if table else None
    if not table or at is None:
        return None
    others = [
        other
        for other in range(len(table.names))
        if other != at and (table.names[other] or meaning.filled(table, other))
    ]
    buckets = {other: found for other in others if (found := _bucket(table.names[other]))}
    is_dated = meaning.holds_dates(table, at) or meaning.holds_epochs(table, at)
    if len(buckets) > max(1, len(others) / 2) and (
        is_dated or any(is_open(found[0]) for found in buckets.values())
    ):
        if strays := [
            title(table, other)
            for other in others
            if other not in buckets and meaning.holds_numbers(table, other)
        ]:
            reading.warn(
                "columns_skipped", f"Left out the columns {listed(strays)}, which name no bucket's bound."
            )
        return _heatmap(table, buckets, reading)
    if not is_dated:
        return None
    is_long = bool(document.table_with("Time", "Series", "Value"))
    has_text = any(
        meaning.filled(table, other) and not meaning.holds_numbers(table, other) for other in others
    )
    if not _OWN_HEADER.match(document.head) or (has_text and not is_long):
        return None
    begin("grafana", reading, "metric")
    if is_long:
        return grouped_rows(table, reading) or timings_of(table, reading, _one_series(table))
    # A series with no legend is named by its query, whose "rate" and "quantile" would rule it out.
    queries = [table.names[other] for other in others if _QUERY_OF_TIMES.search(table.names[other])]
    schema = Schema(queries[0] if len(queries) == len(others) == 1 else None, single=False, aggregated=True)
    return grouped_rows(table, reading) or timings_of(table, reading, schema)


def _one_series(table: Table) -> Schema:
    """For old exports, which have a row for each series and time."""
    at = table.require("labels", "Series")

    def screen(rows: Rows) -> Rows:
        if len(names := dict.fromkeys(rows.cells[at])) > 1:
            bad_option("labels", f"Give labels as Series=..., since the file has several: {listed(names)}")
        return rows

    return Schema("Value", aggregated=True, screen=screen, screened_by=(at,))


def _bucket(legend: str) -> tuple[str, str, Labels] | None:
    """The bound, the metric and the other labels in a legend: `0.25`, `0-1s` or `x_bucket{le="0.25"}`."""
    if is_open(legend) or is_timing(legend):
        return legend, "", ()
    if span := span_of(legend):
        return span[1], "", ()
    if not (found := _BOUND.fullmatch(legend[:1000])):
        return None
    labels = prometheus.labels_in(legend[:1000])
    name = labels.pop("__name__", legend.partition("{")[0] if "{" in legend else "")
    labels.pop("le", None)
    return found[1], name.strip().removesuffix("_bucket"), tuple(sorted(labels.items()))


def _heatmap(table: Table, buckets: dict[int, tuple[str, str, Labels]], reading: FitReading) -> Buckets:
    """A column for each bucket and a row for each moment. The rows are added up."""
    begin_report("grafana", reading, "column", "metric")
    if len(names := dict.fromkeys(name for _, name, _ in buckets.values())) > 1:
        raise InvalidError(f"The columns are of several metrics, {listed(names)}: export one.")
    prometheus.take_name(next(iter(names)), reading)
    picked = pick_series(dict.fromkeys(labels for _, _, labels in buckets.values()), reading)
    columns = [at for at, (_, _, labels) in buckets.items() if labels in picked]
    closed = [at for at in columns if not is_open(buckets[at][0])]
    line = np.full(len(closed), table.header_line)
    times = Column([buckets[at][0] for at in closed], line, reading).times(table.usual_mark, True)
    bounds = dict.fromkeys(columns, math.inf) | dict(zip(closed, times.tolist(), strict=True))
    if len({(bounds[at], buckets[at][2]) for at in columns}) < len(columns):
        reading.warn("series_added", "Added up the columns that have the same bound.")
    if len({frozenset(bounds[at] for at in columns if buckets[at][2] == labels) for labels in picked}) > 1:
        bad_option("labels", f"The series have different buckets: give labels to pick by {differing(picked)}")
    rows = table.select(columns, labelled=False)
    # A moment at which one bucket has no figure would upset the sums of the others.
    rows = Rows(rows.lines, {at: _unformatted(cells) for at, cells in rows.cells.items()})
    figures = np.array([table.counts(rows, at) for at in columns])
    figures = figures[:, ~np.isnan(figures).any(axis=0)]
    legend = table.names[columns[0]]
    name = prometheus.labels_in(legend[:1000]).get("__name__") or legend.partition("{")[0]
    totals, are_counts = counters.over_time(figures, name, reading)
    counts: dict[float, float] = defaultdict(float)
    for at, total in zip(columns, totals.tolist(), strict=True):
        if not math.isnan(bounds[at]):
            counts[bounds[at]] += total
    return buckets_of(counts, reading, are_counts, may_cumulate=not span_of(legend))


def _unformatted(cells: list[str]) -> list[str]:
    """Formatted data has figures such as "1.25K req/s". An empty cell is a bucket that counted nothing."""
    return [_RATE_UNIT.sub("", in_full(cell.strip())) or "0" for cell in cells]


def _frames(document: Document) -> list[dict[str, Any]]:
    """From a panel's inspector, or from the reply to a data source's query."""
    first = next(iter(document.items), None)
    results = member(first, "results") or member(first, "response", "results")
    frames = document.items
    if isinstance(results, dict):
        frames = [frame for result in results.values() for frame in objects(member(result, "frames"))]
    is_frame = frames and member(frames[0], "schema", "fields") and member(frames[0], "data", "values")
    return objects(frames) if is_frame else []


def _series(frame: dict[str, Any]) -> list[prometheus_api.Series]:
    series, columns = [], member(frame, "data", "values")
    for field, points in zip(
        objects(member(frame, "schema", "fields")), columns if isinstance(columns, list) else [], strict=False
    ):
        if field.get("type") != "number" or not isinstance(points, list):
            continue
        given, legend = field.get("labels"), str(field.get("name", ""))
        labels = {key: str(value) for key, value in given.items()} if isinstance(given, dict) else {}
        if legend in ("yMin", "yMax", "y"):
            raise InvalidError("The data frame holds a heatmap's cells: export the query's own series.")
        if "le" not in labels and (bucket := _bucket(legend)):
            raise InvalidError(
                f"The buckets, such as {listed(bucket[:1])}, have no label le: export them as CSV."
            )
        name = labels.pop("__name__", "" if legend == "Value" or "le" in labels else legend)
        series.append(prometheus_api.Series(name, labels, points))
    return series
