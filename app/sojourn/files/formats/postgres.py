"""PostgreSQL's pg_stat_statements: a row for each statement, with its calls and its times in milliseconds."""

from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.names import joined
from sojourn.files.reading import FitReading
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, timings_of

# Before version 13 the names had no "exec".
_USUAL = ("mean_exec_time", "total_exec_time", "mean_time", "total_time")


def read_statements(document: Document, reading: FitReading) -> Measurements | None:
    for name in _USUAL:
        if table := document.table_with(name, "calls", *([] if "exec" in name else ["query"])):
            begin("pg_stat_statements", reading, "metric")
            units = {name: "ms" for name in table.names if joined(name).endswith("time")}
            return timings_of(table, reading, Schema(name, units=units, weight="calls", aggregated=True))
    return None
