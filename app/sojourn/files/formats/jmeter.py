"""JMeter's results, as CSV with or without a header, or as XML."""

import re
from collections.abc import Callable
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InvalidError, LimitExceededError, MalformedError
from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.limits import MAX_ROWS
from sojourn.files.reading import FitReading
from sojourn.files.tables.logs import LogTable, in_order
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings import meaning
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, timings_of

_TRANSACTION = re.compile(r"Number\sof\ssamples\sin\stransaction")
_SUB_SAMPLE = re.compile(r"(.+)-\d+")
_SLACK_MS = 2
_UNITS = dict.fromkeys(("elapsed", "Latency", "Connect", "IdleTime"), "ms")
_FIRST_COLUMNS = (
    "timeStamp", "elapsed", "label", "responseCode", "responseMessage", "threadName", "dataType", "success",
)  # fmt: skip
_HEADLESS = re.compile(
    r'\s*+\d[-\d/ :.T]{11,29}+([,;\t|])\d++\1.{0,1000}? \d++-\d++"?\1(?:text|bin|)\1(?:true|false)\b'
)
_SCREENED_BY = ("responseMessage", "dataType", "URL", "nested", "label", "threadName", "timeStamp", "elapsed")
_ATTRIBUTES = {
    "ts": "timeStamp", "t": "elapsed", "lb": "label", "rc": "responseCode", "rm": "responseMessage",
    "tn": "threadName", "s": "success", "lt": "Latency", "ct": "Connect", "hn": "Hostname",
    "sc": "SampleCount",
}  # fmt: skip
_XML = re.compile(r"\s*+<(?:\?xml|!DOCTYPE|!--|testResults)")
# JMeter writes a response's control characters as references, which XML 1.0 forbids.
_CONTROL = re.compile(r"&#x(?:[0-8bcef]|1[0-9a-f]|fff[ef]|d[89a-f][0-9a-f]{2});", re.IGNORECASE)


def read_results(document: Document, reading: FitReading) -> Measurements | None:
    table: Table | None
    if _XML.match(document.report):
        table = _xml_table(document.text, reading)
    elif first := _HEADLESS.match(document.report):
        table = document.headless_table(first[1], _FIRST_COLUMNS)
    else:
        table = document.table_with("elapsed", "timeStamp")
        if not table or ("timeStamp" not in table.names and table.position("threadName") is None):
            return None
    begin("jmeter", reading, "metric")
    told_by = tuple(map(table.position, _SCREENED_BY))
    # In the statistical mode of a distributed test, one row adds up a batch of samples.
    counts = table.position("SampleCount")
    is_batched = counts is not None and bool(set(meaning.filled(table, counts)) - {"0", "1"})
    schema = Schema(
        "elapsed",
        units=_UNITS,
        weight="SampleCount" if is_batched else None,
        summed=is_batched,
        outcome=("success", lambda cell: cell.strip().lower() == "false"),
        screen=_own_samples(told_by, reading),
        screened_by=told_by,
    )
    return timings_of(table, reading, schema)


def _own_samples(told_by: tuple[int | None, ...], reading: FitReading) -> Callable[[Rows], Rows]:
    """A transaction's total and a sub-sample repeat time that another row holds. Alone, they are kept."""

    def screen(rows: Rows) -> Rows:
        messages, kinds, urls, nested, *others = (
            [""] * rows.lines.size if at is None else rows.cells[at] for at in told_by
        )
        has_kinds = any(kinds)
        # Where its message was not saved, a transaction is the row that has no type of data and no URL.
        totals = np.array(
            [
                bool(_TRANSACTION.match(message)) or (has_kinds and url == "null" and not (message or kind))
                for message, kind, url in zip(messages, kinds, urls, strict=True)
            ]
        )
        parts = (
            np.array(nested) == "true" if any(nested) else np.array(_sub_samples(totals.tolist(), *others))
        )
        if (totals | parts).all():
            return rows if totals.all() or parts.all() else _without(rows, parts, "a sub-sample", reading)
        rows, parts = _without(rows, totals, "a transaction's total", reading), parts[~totals]
        return _without(rows, parts, "a sub-sample, such as a redirect or an embedded resource", reading)

    return screen


def _without(rows: Rows, repeats: NDArray[np.bool_], what: str, reading: FitReading) -> Rows:
    reading.skip(rows.lines[repeats].tolist(), f"{what}, whose time is in other samples too")
    return rows.where(~repeats)


def _sub_samples(
    totals: list[bool], labels: list[str], threads: list[str], stamps: list[str], times: list[str]
) -> list[bool]:
    """In CSV they follow their parent in its thread, add "-0" or "-1" to its label, and lie within it."""
    known = set(labels)
    stems = {
        label: found[1] for label in known if (found := _SUB_SAMPLE.fullmatch(label)) and found[1] in known
    }
    nested = [False] * len(labels)
    parents: dict[tuple[str, str], int] = {}
    for index, (label, thread) in enumerate(zip(labels, threads, strict=True) if stems else ()):
        parent = parents.get((stems.get(label, ""), thread))
        if label in stems and parent is not None and not totals[parent]:
            numbers = (stamps[index], times[index], stamps[parent], times[parent])
            if all(number.isdecimal() and len(number) < 20 for number in numbers):
                stamp, time, outer_stamp, outer_time = map(int, numbers)
                # The stamps are starts or ends, as the test was set up.
                nested[index] = stamp <= outer_stamp or stamp + time <= outer_stamp + outer_time + _SLACK_MS
            else:
                nested[index] = True
        parents[label, thread] = index
    return nested


def _xml_table(text: str, reading: FitReading) -> Table:
    """Each sample as a row under the names that it has in CSV. No entity is ever expanded."""
    rows: list[tuple[int, list[str] | str]] = []
    in_request: list[bool] = []
    shared: dict[str, str] = {}
    parser = expat.ParserCreate()

    def refuse_doctype(*_: object) -> None:
        raise MalformedError("The XML has a DOCTYPE, which may declare entities and is not read: remove it.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not in_request and tag != "testResults":
            raise InvalidError("Of XML, only JMeter's results are read: save the timings as CSV or JSON.")
        if len(in_request) > 100 or len(rows) > MAX_ROWS:
            raise LimitExceededError(f"The limit is {MAX_ROWS:,} samples, nested 100 deep: send a part.")
        nested, is_sample = in_request[-1:] == [True], tag in ("httpSample", "sample")
        if is_sample:
            cells = (attributes.get(key, "") for key in _ATTRIBUTES)
            row = [*(shared.setdefault(cell, cell) for cell in cells), "true" if nested else "false"]
            rows.append((parser.CurrentLineNumber + blank_lines, row))
        in_request.append(nested or (is_sample and not _TRANSACTION.match(attributes.get("rm", ""))))

    body = _CONTROL.sub("", text.lstrip())
    blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse_doctype, start
    parser.EndElementHandler = lambda _: in_request.pop()
    try:
        parser.Parse(body, False)
    except expat.ExpatError as error:
        fault = expat.ErrorString(error.code)
        raise MalformedError(f"Line {error.lineno + blank_lines} is not valid XML: {fault}.") from None
    if not rows:
        raise InvalidError("The XML holds no samples of JMeter's.")
    if in_request:
        reading.warn("cut_short", "The XML stops before its end, as it does while a test runs.")
    table = LogTable(in_order([*_ATTRIBUTES.values(), "nested"]), lambda: iter(rows), reading)
    table.aliases = _ATTRIBUTES
    return table
