"""ApacheBench: its printed report, its percentiles (-e) and its row for each request (-g)."""

import re

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import amount, begin, begin_report, note_failures, note_rounding, one_run
from sojourn.files.reading import FitReading
from sojourn.files.timings.grouped import grouped_rows, quantiles_of
from sojourn.files.timings.measurements import Measurements, Quantiles
from sojourn.files.timings.samples import Schema, timings_of

_SIGNATURE = re.compile(r"Connection Times \(ms\)|requests served within a certain time \(ms\)")
_RUN = re.compile(r"Complete requests:")
_TOTAL = re.compile(r"^[ \t]*+Total: ++(\d++) ++(\d++) ++([\d.]++) ++(\d++) ++(\d++)", re.MULTILINE)
_PERCENTILE = re.compile(r"^[ \t]*+(\d++%) ++(\d++)\b", re.MULTILINE)
_ROWS = Schema("ttime", units=dict.fromkeys(("ctime", "dtime", "ttime", "wait"), "ms"))


def read_output(document: Document, reading: FitReading) -> Measurements | None:
    if table := document.table_with("ttime", "ctime", "dtime"):
        begin("apachebench", reading, "metric")
        return timings_of(table, reading, _ROWS)
    if table := document.table_with("Percentage served", "Time in ms"):
        begin("apachebench", reading, "metric")
        return grouped_rows(table, reading) or timings_of(table, reading)
    return _of_report(document.text, reading) if _SIGNATURE.search(document.report) else None


def _of_report(text: str, reading: FitReading) -> Quantiles:
    begin_report("apachebench", reading, "column", "labels")
    reading.state_unit("ms", "ApacheBench")
    run = one_run(text, _RUN, reading)
    if len(_TOTAL.findall(run)) > 1:
        raise InvalidError("The file holds parts of several reports: send one.")
    written = dict(_PERCENTILE.findall(run))
    if total := _TOTAL.search(run):
        written |= dict(zip(("min", "mean", "std", "median", "max"), total.groups(), strict=True))
    size = _count("Complete requests", run) or None
    note_failures(_count("Non-2xx responses", run), size, reading)
    figures = {name: amount(figure, name) for name, figure in written.items()}
    note_rounding(figures, "The file that ab -e writes has three more digits.", reading)
    return quantiles_of(figures, size)


def _count(name: str, run: str) -> float:
    return float(found[1]) if (found := re.search(rf"{name}: ++(\d{{1,18}})", run)) else 0.0
