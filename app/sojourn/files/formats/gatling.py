"""Gatling's simulation.log, which is text up to version 3.11, and the summary that it prints."""

import re

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import begin, begin_report, note_failures, note_rounding, one_run
from sojourn.files.reading import FitReading
from sojourn.files.tables.logs import LogTable, Records, in_order
from sojourn.files.text import lines_of
from sojourn.files.timings.grouped import quantiles_of
from sojourn.files.timings.measurements import Measurements, Quantiles
from sojourn.files.timings.samples import Schema, timings_of

_SIGNATURE = re.compile(r"^(?:[^\t\n]*+\t){0,2}(?:RUN|REQUEST)\t(?:[^\t\n]*+\t){0,4}\d{13}\t", re.MULTILINE)
# What comes before the group differs by version: a scenario and a user up to 3.1, a user up to 3.3, and then
# nothing. Up to 2.1 there are four stamps, of which the first and the last span the request.
_REQUEST = re.compile(
    r"(?:[^\t]*+\t){0,2}?REQUEST\t(?:[^\t]*+\t){0,2}?([^\t]*+)\t([^\t]*+)\t(\d{13})\t(?:\d{13}\t\d{13}\t)?(\d{13})\t(OK|KO)\b"
)
_SCHEMA = Schema("start", "end", {"end": "ms"}, outcome=("status", lambda status: status == "KO"))
_SUMMARY = re.compile(r"---- Global Information -")
# Each line has a figure for all requests, then for those that passed and those that failed. Later versions
# put bars between the three, and group the thousands of these whole numbers as the locale does.
_WHOLE = r"(\d{1,15}+(?:[,.'\u2019\xa0\u202f]\d{3}){0,4}+)"
_FIGURE = re.compile(
    r"> (?:response time )?(min|max|mean(?= response)|std|[\d.]++(?=\w\w percentile))[a-z ()]*+\|? *+"
    + _WHOLE
)
_COUNT = re.compile(rf"> request count[ |]++{_WHOLE}(?: \(OK=\S++ ++KO=| *+\|[^|\n]*+\| *+){_WHOLE}?")


def read_summary(document: Document, reading: FitReading) -> Quantiles | None:
    # It follows the lines of progress, which may be many.
    if not document.report or not _SUMMARY.search(document.text):
        return None
    begin_report("gatling", reading, "column", "labels")
    reading.state_unit("ms", "Gatling")
    run = one_run(document.text, _SUMMARY, reading)
    if not (counts := _COUNT.search(run)):
        raise InvalidError("Gatling's summary has no request count: send the whole of it.")
    size, failed = map(_whole, counts.groups("0"))
    note_failures(failed, size, reading)
    figures = {name: _whole(figure) for name, figure in _FIGURE.findall(run)}
    note_rounding(figures, "Gatling measures no finer.", reading)
    return quantiles_of(figures, size)


def _whole(text: str) -> float:
    return float(re.sub(r"\D", "", text))


def read_log(document: Document, reading: FitReading) -> Measurements | None:
    if not _SIGNATURE.search(document.report):
        return None
    begin("gatling", reading, "metric")

    def requests() -> Records:
        for line, text in enumerate(lines_of(document.text), 1):
            if found := _REQUEST.match(text):
                yield line, list(found.groups())
            elif "REQUEST" in text.split("\t", 3)[:3:2]:
                yield line, text

    table = LogTable(in_order(("group", "name", "start", "end", "status")), requests, reading)
    if not table.sample:
        raise InvalidError("The Gatling log has no whole REQUEST line.")
    table.aliases = dict.fromkeys(("request", "label"), "name")
    return timings_of(table, reading, _SCHEMA)
