"""k6: its points as CSV or JSON lines, and its summary as JSON or as printed."""

import re
from typing import Any

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import (
    COLOURS,
    amount,
    begin,
    begin_report,
    member,
    note_failures,
    objects,
    written_quantiles,
)
from sojourn.files.formats.series import pick_metric
from sojourn.files.names import conditions, split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.records import RecordTable
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings.grouped import percent_of, quantiles_of
from sojourn.files.timings.measurements import Measurements, Quantiles
from sojourn.files.timings.samples import Schema, timings_of
from sojourn.spec.echo import quoted

USUAL = "http_req_duration"

_TIMES = re.compile(
    r"(?:http_req_(?!failed)\w+|(?:iteration|group|grpc_req|ws_session|browser_http_req)_duration"
    r"|ws_connecting|ws_ping|browser_web_vital_(?!cls)\w+)(?:\{.*)?"
)
_NO_TIMES = re.compile(
    r"vus(?:_max)?|(?:dropped_)?iterations|checks\w*|(?:browser_)?(?:data_sent|data_received|http_reqs?(?:_failed)?)"
    r"|ws_(?:sessions|msgs_\w+)|grpc_streams\w*"
)
_UNNAMED = (
    'This looks like k6\'s CSV without "metric_name", so timings cannot be told from its other metrics. '
    'Keep that column or, if the rows are of one metric, give column as "metric_value".'
)
_TAGS = ("expected_response", "scenario", "extra_tags", "tls_version", "subproto")
_LINE = re.compile(r"^[^\w{\n]*+(\w++|\{[^{}\n]*+\})\.*+: ++(.*+)", re.MULTILINE)
_PRINTED = re.compile(r"\.: ++avg=\S++ ++(?:min|med|max|p\()")
_FIGURE = re.compile(r"(?<!\S)(avg|min|med|max|p\([\d.]++\))=(\S++)")


def _column_as_metric(reading: FitReading) -> None:
    """To its users, `http_req_duration` is what a column is in any other file."""
    options = reading.options
    if options.metric is None and _TIMES.fullmatch(options.column or ""):
        reading.options = options.model_copy(update={"column": None, "metric": options.column})


def read_points(document: Document, reading: FitReading) -> Measurements | None:
    table: Table | None
    if table := document.table_with("metric_name", "metric_value"):
        return _of_points(table, "metric_name", "metric_value", {}, reading)
    if table := document.table_with("metric_value"):
        # The column of names may have been renamed. Without it, no row says what it measures.
        for at in range(len(table.names)):
            if any(_TIMES.fullmatch(row[at]) for row in table.sample if at < len(row)):
                return _of_points(table, str(at + 1), "metric_value", {}, reading)
        has_tags = any(table.position(tag) is not None for tag in _TAGS)
        if has_tags and reading.options.column is None:
            raise InvalidError(_UNNAMED)
    first = next(iter(document.items), None)
    if member(first, "type") not in ("Metric", "Point") or not isinstance(member(first, "data"), dict):
        return None
    records = objects(document.items)
    declared = {
        str(record.get("metric")): member(record, "data", "contains") == "time"
        for record in records
        if record.get("type") == "Metric" and member(record, "data", "type") == "trend"
    }
    points = [record for record in records if record.get("type") == "Point"]
    if not points:
        raise InvalidError("The k6 file has no points: send the whole of it.")
    _column_as_metric(reading)
    if not any(part.name == "metric" for part in conditions(reading.options.labels)):
        # Metrics differ in their tags, so the columns are taken from the points of the right one.
        name = _pick(list(dict.fromkeys(str(point.get("metric")) for point in points)), declared, reading)
        points = [point for point in points if str(point.get("metric")) == name]
    return _of_points(RecordTable(points, reading), "metric", "data.value", declared, reading)


def _of_points(
    table: Table, names: str, values: str, declared: dict[str, bool], reading: FitReading
) -> Measurements:
    """`declared` holds the trends, each with whether it is of times."""
    begin("k6", reading)
    _column_as_metric(reading)
    at = table.require("metric", names)

    def screen(rows: Rows) -> Rows:
        if not any(rows.cells[at]) and reading.options.column is None:
            raise InvalidError(_UNNAMED)
        name = reading.source["metric"] = _pick(list(dict.fromkeys(rows.cells[at])), declared, reading)
        if reading.source.get("column") == table.names[table.require("column", values)]:
            _take_unit(name, declared.get(name, False), reading)
        return rows.where(cell == name for cell in rows.cells[at])

    outcome = ("expected_response", lambda cell: cell.lower() == "false")
    return timings_of(table, reading, Schema(values, outcome=outcome, screen=screen, screened_by=(at,)))


def _pick(names: list[str], declared: dict[str, bool], reading: FitReading) -> str:
    if reading.options.metric is None and not (reading.options.labels and len(names) == 1):
        trends = [name for name in names if name in declared or _TIMES.fullmatch(name)]
        names = trends if declared else [name for name in names if not _NO_TIMES.fullmatch(name)]
        if not names:
            raise InvalidError(f"The k6 file has no metric of times, such as {USUAL}.")
    return pick_metric(names, reading, USUAL)


def _take_unit(name: str, is_time: bool, reading: FitReading) -> None:
    """k6 keeps times in milliseconds, whatever unit it prints them in."""
    if is_time or _TIMES.fullmatch(name):
        reading.state_unit("ms", "k6")
    else:
        reading.state_unit(split_unit(name)[1], "the metric's name")


def read_summary(document: Document, reading: FitReading) -> Quantiles | None:
    """As `handleSummary` gets it, with the figures under "values", or as --summary-export writes it."""
    summary = document.values[0] if len(document.values) == 1 else None
    metrics = member(summary, "metrics")
    if not isinstance(metrics, dict):
        metrics = {
            str(metric.get("name")): metric for metric in objects(member(summary, "results", "metrics"))
        }
    figures = {name: member(metric, "values") or metric for name, metric in metrics.items()}
    trends = [name for name, found in figures.items() if member(found, "avg") or member(found, "med")]
    if not any(_TIMES.fullmatch(name) or member(metrics[name], "type") == "trend" for name in trends):
        return None
    _column_as_metric(reading)
    begin_report("k6", reading, "column")
    name = reading.source["metric"] = _pick_trend(trends, reading)
    _take_unit(name, member(metrics[name], "contains") == "time", reading)
    count = member(figures[name], "count") or member(figures, _counter(name), "count")
    size = None if count is None else amount(count, "count")
    if _counter(name) == "http_reqs":
        # A rate's "passes" are the points that were true: here, the failures.
        note_failures(amount(member(figures, "http_req_failed", "passes") or "0", "passes"), size, reading)
    return quantiles_of(_figures(figures[name]), size)


def _figures(written: dict[str, Any]) -> dict[str, float]:
    return {
        name: amount(x, name) for name, x in written.items() if name == "avg" or percent_of(name) is not None
    }


def _counter(name: str) -> str:
    """The metric that counts a trend's points."""
    is_request = name.startswith("http_req_") and "{" not in name
    return "http_reqs" if is_request else "iterations" if name == "iteration_duration" else ""


def _pick_trend(names: list[str], reading: FitReading) -> str:
    """`labels` picks a sub-metric, such as `http_req_duration{name:pay}`."""
    name = pick_metric(names, reading, USUAL)
    parts = conditions(reading.options.labels)
    if not parts:
        return name
    wanted = {f"{part.name}:{part.value}" for part in parts}
    found = [
        other
        for other in names
        if other.startswith(f"{name}{{") and set(other[len(name) + 1 : -1].split(",")) == wanted
    ]
    if not found or not all(part.equal for part in parts):
        bad_option(
            "labels", f"The summary has no figures of {quoted(name)} for these labels: send k6's points"
        )
    return found[0]


def read_printed_summary(document: Document, reading: FitReading) -> Quantiles | None:
    # It follows the lines of progress, which may be many.
    if not document.report or "avg=" not in document.text:
        return None
    text = COLOURS.sub("", document.text)
    if not _PRINTED.search(text):
        return None
    _column_as_metric(reading)
    begin_report("k6", reading, "column")
    printed: dict[str, str] = {}
    parent = ""
    for name, figures in _LINE.findall(text):
        parent, name = (parent, f"{parent}{{{name.strip('{ }')}}}") if name[0] == "{" else (name, name)
        if name == USUAL and name in printed and "SCENARIO: " not in text and "GROUP: " not in text:
            raise InvalidError("The file holds the summaries of several runs: send one.")
        printed.setdefault(name, figures)
    trends = [name for name, figures in printed.items() if re.match(r"avg=[\d.]++[^\d\s]", figures)]
    if not trends:
        raise InvalidError(f"The k6 summary has no metric of times, such as {USUAL}.")
    name = reading.source["metric"] = _pick_trend(trends, reading)
    count = re.match(r"\d{1,18}\b", printed.get(_counter(name), ""))
    size = float(count[0]) if count else None
    failed = re.search(r"\d{1,18}", printed.get("http_req_failed", "").partition("%")[2])
    note_failures(float(failed[0]) if failed and _counter(name) == "http_reqs" else 0, size, reading)
    return written_quantiles(dict(_FIGURE.findall(printed[name])), size, reading)
