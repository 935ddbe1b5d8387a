"""vegeta: its report as JSON or text, its histogram, and its results as JSON lines or CSV."""

import math
import re

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import (
    amount,
    begin,
    begin_report,
    member,
    note_failures,
    one_run,
    written_quantiles,
)
from sojourn.files.reading import FitReading
from sojourn.files.tables.records import RecordTable
from sojourn.files.timings.grouped import percent_of, quantiles_of
from sojourn.files.timings.measurements import Buckets, Measurements, Quantiles
from sojourn.files.timings.samples import Schema, is_server_error, timings_of
from sojourn.spec.units import parse_time

_RESULTS = Schema("latency", units={"latency": "ns"}, outcome=("code", is_server_error))
_COLUMNS = (
    "timestamp",
    "code",
    "latency",
    "bytes_out",
    "bytes_in",
    "error",
    "body",
    "attack",
    "seq",
    "method",
    "url",
)
_CSV = re.compile(r"\s*+\d{19},(?:0|[1-5]\d\d),\d++,\d++,\d++,")
_LATENCIES = re.compile(r"Latencies[ \t]++\[([\w, ]++)\][ \t]++(.++)")
_RUN = re.compile(r"Requests[ \t]++\[total")
_SIZE = re.compile(r"Requests[ \t]++\[total[\w, ]*+\][ \t]++(\d{1,18})")
_SUCCESS = re.compile(r"Success[ \t]++\[ratio\][ \t]++(\d{1,3}\.\d++)%")
_HISTOGRAM = re.compile(r"^[ \t]*+Bucket[ \t]++#[ \t]++%[ \t]++Histogram", re.MULTILINE)
_BUCKET = re.compile(r"^[ \t]*+\[([^\s,]++),[ \t]*+([^\s\]]++)\][ \t]++(\d{1,18})", re.MULTILINE)


def read_output(document: Document, reading: FitReading) -> Measurements | None:
    first = next(iter(document.items), None)
    if isinstance(member(first, "latencies"), dict) and member(first, "latencies", "50th"):
        return _of_json_report(document, reading)
    if isinstance(first, dict) and {"latency", "bytes_in", "code", "timestamp"} <= first.keys():
        begin("vegeta", reading, "metric")
        return timings_of(RecordTable(document.items, reading), reading, _RESULTS)
    if _CSV.match(document.report):
        begin("vegeta", reading, "metric")
        return timings_of(document.headless_table(",", _COLUMNS), reading, _RESULTS)
    if _LATENCIES.search(document.report):
        return _of_text_report(document.text, reading)
    return _of_histogram(document.text, reading) if _HISTOGRAM.search(document.report) else None


def _of_json_report(document: Document, reading: FitReading) -> Quantiles:
    begin_report("vegeta", reading, "column", "labels", "metric")
    reading.state_unit("ns", "vegeta")
    report = document.items[-1]
    if not isinstance(latencies := member(report, "latencies"), dict):
        raise InvalidError("The last object of the file is no vegeta report: send the report alone.")
    if len(document.items) > 1:
        reading.warn("points_skipped", f"Took the last of {len(document.items):,} reports.")
    size = amount(report["requests"], "requests") if report.get("requests") else None
    note_failures(
        round((size or 0) * (1 - min(amount(report.get("success") or "1", "success"), 1))), size, reading
    )
    figures = {k: amount(x, k) for k, x in latencies.items() if k == "mean" or percent_of(k) is not None}
    return quantiles_of(figures, size)


def _of_text_report(text: str, reading: FitReading) -> Quantiles:
    begin_report("vegeta", reading, "column", "labels")
    run = one_run(text, _RUN, reading)
    lines = _LATENCIES.findall(run)
    names, times = ([part.strip() for part in half.split(",")] for half in lines[0]) if lines else ([], [])
    if len(lines) != 1 or len(names) != len(times):
        raise InvalidError("The report must have one line of latencies, with a time for each name on it.")
    size = float(found[1]) if (found := _SIZE.search(run)) else None
    if size and (found := _SUCCESS.search(run)):
        note_failures(round(size * max(1 - float(found[1]) / 100, 0)), size, reading)
    return written_quantiles(dict(zip(names, times, strict=True)), size, reading)


def _of_histogram(text: str, reading: FitReading) -> Buckets:
    begin_report("vegeta", reading, "column", "labels")
    unit = reading.unit = reading.unit or "ms"
    counts: dict[float, float] = {}
    for low, high, count in _BUCKET.findall(one_run(text, _HISTOGRAM, reading)):
        try:
            start, end = (
                math.inf if x == "+Inf" else 0.0 if x == "0" else parse_time(x, unit) for x in (low, high)
            )
        except ValueError:
            raise InvalidError("The bounds of each bucket must be times, such as 2ms.") from None
        counts.setdefault(amount(repr(start), "Bucket"), 0.0)
        counts[end if end == math.inf else amount(repr(end), "Bucket")] = float(count)
    bounds, held = np.array(sorted(counts.items())).reshape(-1, 2).T
    return Buckets(bounds, held, None)
