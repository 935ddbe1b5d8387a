"""The W3C extended log format, as IIS and CloudFront write it. A `#Fields:` line names the columns."""

import re

from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.limits import MOST_FIELDS
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.logs import LogTable, Records, in_order
from sojourn.files.text import lines_of
from sojourn.files.timings import meaning
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, is_server_error, timings_of

_FIELDS = re.compile(r"^#Fields:(.*+)", re.MULTILINE | re.IGNORECASE)
_CELL = re.compile(r'"(?:[^"]++|"")*+"?|\S++')
_OF_IIS = {"s-ip", "s-sitename", "s-computername", "s-port", "sc-substatus", "sc-win32-status"}
_TIMES = ("time-taken", "time-to-first-byte")


def read_log(document: Document, reading: FitReading) -> Measurements | None:
    first = _FIELDS.search(document.report)
    if not first or "," in first[1]:
        return None
    begin("w3c", reading, "metric")
    # A server that is set up anew writes another such line, in the same file.
    names = list(dict.fromkeys(name for line in _FIELDS.findall(document.text) for name in line.split()))
    names = names[:MOST_FIELDS]

    def records() -> Records:
        current: list[str] = []
        for line, text in enumerate(lines_of(document.text), 1):
            if text.startswith("#"):
                current = fields[1].split() if (fields := _FIELDS.match(text)) else current
            elif text.strip():
                cells = _cells(text)
                if len(cells) != len(current):
                    yield line, text
                else:
                    named = {} if current == names else dict(zip(current, cells, strict=True))
                    yield line, [named.get(name, "") for name in names] if named else cells

    table = LogTable(in_order(names), records, reading)
    at = table.position("time-taken")
    if at is None and reading.options.column is None:
        bad_option(
            "column", 'The log has no time-taken. For the gaps between requests, give column as "time"'
        )
    # The standard has seconds, with a fraction. IIS writes whole milliseconds.
    unit = None
    if at is not None and any("." in cell for cell in meaning.filled(table, at)):
        unit = "s"
    elif "Microsoft" in document.head[: first.start()] or _OF_IIS & set(names):
        unit = "ms"
    units = dict.fromkeys(_TIMES, unit) if unit else {}
    return timings_of(
        table, reading, Schema("time-taken", units=units, outcome=("sc-status", is_server_error))
    )


def _cells(text: str) -> list[str]:
    if "\t" in text.strip():
        return text.strip().split("\t")
    return [cell.strip('"') for cell in _CELL.findall(text)] if '"' in text else text.split()
