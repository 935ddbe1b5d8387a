"""HAProxy's HTTP and TCP logs, with or without syslog's prefix. Their timers are in milliseconds."""

import re
from itertools import islice

from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.reading import FitReading
from sojourn.files.tables.logs import LogTable, Records, in_order
from sojourn.files.text import lines_of
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, is_server_error, timings_of

# HTTP has five timers. TCP has only those of the queue, the connection and the whole, and no status.
_RECORD = re.compile(
    r"\[(\d\d/\w{3}/\d{4}:[\d:.]++)\] (\S++) ([^\s/]++)/(\S++) (?:(-?\d++)/(?=(?:[-\d]++/){3}))?"
    r'(-?\d++)/(-?\d++)/(?:(-?\d++)/)?\+?(-?\d++) (?:(-?\d++) (?=\+?\d))?(?:[^"]*+"(\S++) ([^\s?"]++))?'
)
_NAMES = ("time", "frontend", "backend", "server", "TR", "Tw", "Tc", "Tr", "Ta", "status", "method", "path")
_SCHEMA = Schema(
    "Ta",
    units=dict.fromkeys(_NAMES[4:9], "ms"),
    outcome=("status", lambda status: status == "-1" or is_server_error(status)),
    unanswered="-1",
)


def read_log(document: Document, reading: FitReading) -> Measurements | None:
    lines = list(islice(filter(str.strip, lines_of(document.report)), 50))
    if 3 * sum(bool(_RECORD.search(line[:2000])) for line in lines) <= len(lines):
        return None
    begin("haproxy", reading, "metric")

    def records() -> Records:
        for line, text in enumerate(lines_of(document.text), 1):
            if text.strip():
                yield line, list(found.groups("")) if (found := _RECORD.search(text[:2000])) else text

    table = LogTable(in_order(_NAMES), records, reading)
    table.aliases = {"tt": "Ta", "tq": "TR"}
    return timings_of(table, reading, _SCHEMA)
