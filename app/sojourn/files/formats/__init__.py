"""A small reader for each tool's format. Only a file that none of them knows is guessed at."""

from collections.abc import Callable

from sojourn.files.document import Document
from sojourn.files.formats import (
    access_logs,
    apache_bench,
    gatling,
    grafana,
    haproxy,
    hdr_histogram,
    jmeter,
    k6,
    locust,
    named_logs,
    otlp_metrics,
    plain,
    postgres,
    prometheus,
    prometheus_api,
    traces,
    vegeta,
    w3c,
    wrk,
)
from sojourn.files.reading import FitReading
from sojourn.files.timings.measurements import Measurements

Reader = Callable[[Document, FitReading], Measurements | None]
"""Gives None, and leaves the reading as it was, for a file of another format."""

# A scrape comes before JSON, as its lines may start with a brace, and wrk2 before the histogram it holds.
READERS: tuple[Reader, ...] = (
    prometheus.read_exposition,
    otlp_metrics.read_metrics,
    traces.read_spans,
    prometheus_api.read_reply,
    k6.read_points,
    k6.read_summary,
    k6.read_printed_summary,
    wrk.read_report,
    hdr_histogram.read_percentile_distribution,
    vegeta.read_output,
    apache_bench.read_output,
    locust.read_statistics,
    locust.read_response_times,
    locust.read_printed_tables,
    gatling.read_log,
    gatling.read_summary,
    jmeter.read_results,
    postgres.read_statements,
    grafana.read_export,
    w3c.read_log,
    haproxy.read_log,
    access_logs.read_log,
    named_logs.read_log,
)


def read_measurements(data: bytes, reading: FitReading) -> Measurements:
    document = Document(data, reading, reading.options.column)
    for reader in READERS:
        if (found := reader(document, reading)) is not None:
            return found
    return plain.read_plain(document, reading)
