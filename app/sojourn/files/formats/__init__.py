"""A small reader for each tool's format. Only a file that none of them knows is guessed at."""

from collections.abc import Callable

from sojourn.files.document import Document
from sojourn.files.formats import otlp_metrics, plain, prometheus
from sojourn.files.limits import MAX_JSON_VALUES, MAX_ROWS
from sojourn.files.reading import FitReading
from sojourn.files.timings.measurements import Measurements

__all__ = ["MAX_JSON_VALUES", "MAX_ROWS", "read_measurements"]

Reader = Callable[[Document, FitReading], Measurements | None]
"""Gives None, and leaves the reading as it was, for a file of another format."""

READERS: tuple[Reader, ...] = (otlp_metrics.read_metrics, prometheus.read_exposition)


def read_measurements(data: bytes, reading: FitReading) -> Measurements:
    document = Document(data, reading, reading.options.column)
    for reader in READERS:
        if (found := reader(document, reading)) is not None:
            return found
    return plain.read_plain(document, reading)
