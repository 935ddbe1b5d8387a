"""HdrHistogram's percentile distribution, as text or CSV: alone, or in a report of wrk2 or vegeta."""

import re

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import amount, begin_report, one_run
from sojourn.files.names import folded, split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.text import lines_of
from sojourn.files.timings.measurements import Buckets
from sojourn.spec.echo import quoted

HEADER = re.compile(
    r'^[ \t\xa0"]*+(Value ?(?:\(\w++\))?)([ \t\xa0",;]++)Percentile[ \t\xa0",;]++Total ?Count\b.*+',
    re.MULTILINE | re.IGNORECASE,
)
_MEAN = re.compile(r"#\[Mean\s*+=\s*+(\d++(?:[.,](\d++))?)")
_THIN = 1e-6
# The mean takes the middle of each of the histogram's own cells, and the rows its top. With two significant
# digits, they are this far apart.
_CELL = 0.01


def read_percentile_distribution(document: Document, reading: FitReading) -> Buckets | None:
    if document.is_json or not HEADER.search(document.head):
        return None
    begin_report("hdrhistogram", reading, "labels")
    return buckets_in(one_run(document.text, HEADER, reading), document.text, reading)


def buckets_in(part: str, text: str, reading: FitReading, unit: str | None = None) -> Buckets:
    """From the first distribution in a `part` of the file's text. A row counts up to its value."""
    header = HEADER.search(part)
    assert header
    if folded(split_unit(reading.options.column or "value")[0]) not in ("value", "1"):
        bad_option("column", "Leave out column: the rows are percentiles, and all are read as one histogram")
    reading.state_unit(split_unit(header[1])[1] or unit, "the report")
    first_line = text.count("\n", 0, text.index(part) + header.end()) + 1
    reached = _rows(part[header.end() :], "," in header[2], first_line, reading)
    values, counts = np.array(list(reached)), np.diff(list(reached.values()), prepend=0.0)
    least, size = float(values[0]), float(counts.sum())
    if least > 0:
        # The first row is the least timing, so its count does not spread down to 0.
        values, counts = np.append(least * (1 - _THIN), values), np.append(0.0, counts)
    total = None
    if mean := _MEAN.search(part):
        total = amount(mean[1], "Mean") * size
        bounded = float(np.clip(total, counts @ np.append(0.0, values[:-1]), counts @ values))
        if abs(total - bounded) <= _CELL * total + size * 0.1 ** len(mean[2] or ""):
            total = bounded
    return Buckets(values, counts, total, least, float(values[-1]))


def _rows(text: str, has_commas: bool, first_line: int, reading: FitReading) -> dict[float, float]:
    """The count up to each value."""
    reached: dict[float, float] = {}
    value = level = count = 0.0
    for line, written in enumerate(lines_of(text), first_line):
        cells = re.findall(r'[^\s",;]+' if has_commas else r'[^\s";]+', written)
        if not cells:
            continue
        if cells[0].startswith("#") or (level == 1 and not cells[0][0].isdigit()):
            break
        try:
            row = [amount(cell, "") for cell in [*cells, "", ""][:3]]
        except InvalidError:
            reading.fail(line, f"{quoted(written.strip())} is not a value, a percentile and a count")
        if row[0] < value or row[2] < count or row[1] > 1:
            reading.fail(line, "values and counts must not fall, and a percentile ends at 1")
        value, level, count = row
        reached[value] = count
    if level < 0.9999:
        raise InvalidError("The distribution stops short of the percentile 1.0: send the whole report.")
    return reached
