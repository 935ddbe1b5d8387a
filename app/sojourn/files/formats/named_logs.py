"""Access logs whose fields have their server's own names, as JSON objects or as the columns of a table."""

from typing import NamedTuple

from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.reading import FitReading
from sojourn.files.tables.records import RecordTable
from sojourn.files.tables.table import Table
from sojourn.files.timings import meaning
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, is_server_error, timings_of


class _Server(NamedTuple):
    format: str
    times: tuple[str, ...]
    """The one that is read by default comes first."""
    unit: str
    status: str
    signs: tuple[str, ...]
    """Names that are the server's own. One of them must be there."""


_SERVERS = (
    _Server("nginx", ("request_time", "upstream_response_time"), "s", "status",
            ("upstream_response_time", "body_bytes_sent", "time_local", "time_iso8601", "remote_addr")),
    _Server("envoy", ("duration", "upstream_service_time"), "ms", "response_code",
            ("response_flags", "upstream_service_time")),
    _Server("traefik", ("Duration", "OriginDuration"), "ns", "DownstreamStatus", ("DownstreamStatus",)),
    _Server("alb", ("target_processing_time", "request_processing_time", "response_processing_time"), "s",
            "elb_status_code", ("elb_status_code",)),
    _Server("w3c", ("time-taken",), "ms", "sc-status", ("sc-win32-status", "sc-substatus")),
)  # fmt: skip


def read_log(document: Document, reading: FitReading) -> Measurements | None:
    for server in _SERVERS:
        timing = server.times[0]
        if timing not in document.head or not any(sign in document.head for sign in server.signs):
            continue
        table: Table | None = (
            RecordTable(document.items, reading) if document.is_json else document.table_with(timing)
        )
        if not table or timing not in table.names or not set(server.signs) & set(table.names):
            continue
        # Other programs borrow these names. Seconds have a fraction, and the finer units have none.
        if any("." in cell for cell in meaning.filled(table, table.names.index(timing))) != (
            server.unit == "s"
        ):
            continue
        begin(server.format, reading, "metric")
        schema = Schema(
            timing,
            units=dict.fromkeys(server.times, server.unit),
            outcome=(server.status, is_server_error),
            unanswered="-1",
        )
        return timings_of(table, reading, schema)
    return None
