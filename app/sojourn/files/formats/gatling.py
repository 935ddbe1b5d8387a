"""Gatling's simulation.log, which is text up to version 3.11."""

import re

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.reading import FitReading
from sojourn.files.tables.logs import LogTable, Records, in_order
from sojourn.files.text import lines_of
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, timings_of

_SIGNATURE = re.compile(r"^(?:[^\t\n]*+\t){0,2}(?:RUN|REQUEST)\t(?:[^\t\n]*+\t){0,4}\d{13}\t", re.MULTILINE)
# What comes before the group differs by version: a scenario and a user up to 3.1, a user up to 3.3, and then
# nothing. Up to 2.1 there are four stamps, of which the first and the last span the request.
_REQUEST = re.compile(
    r"(?:[^\t]*+\t){0,2}?REQUEST\t(?:[^\t]*+\t){0,2}?([^\t]*+)\t([^\t]*+)\t(\d{13})\t(?:\d{13}\t\d{13}\t)?(\d{13})\t(OK|KO)\b"
)
_SCHEMA = Schema("start", "end", {"end": "ms"}, outcome=("status", lambda status: status == "KO"))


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
