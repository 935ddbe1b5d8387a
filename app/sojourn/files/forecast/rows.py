"""The table of a forecast, and those of its rows that are intervals."""

import re

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.document import Document
from sojourn.files.forecast.amounts import is_blank
from sojourn.files.forecast.columns import Columns
from sojourn.files.forecast.moments import has_time, is_date
from sojourn.files.forecast.options import IntervalOptions
from sojourn.files.names import bare_unit
from sojourn.files.reading import Reading
from sojourn.files.tables.cells import is_timing, trimmed
from sojourn.files.tables.records import RecordTable
from sojourn.files.tables.table import Rows, Table
from sojourn.numerics.arrays import Floats

MAX_LINES = 500_000
"""Before `labels` keeps some."""

_TOTAL = r"(?:sub-? ?|grand |daily |day )?totals?|totale?s?|totaal|sum|summe|gesamt|summary"
_SUMMARY = re.compile(
    rf"(?:.* )?(?:{_TOTAL})\b.*|(?:daily |day )?(?:average|avg|mean|overall|all(?: day)?|max|min|peak)\W*",
    re.IGNORECASE,
)
_ALL_QUEUES = re.compile(rf"(?:.* )?(?:{_TOTAL}):?|all(?: queues| skills)?|overall", re.IGNORECASE)
# Calabrio's forecast files have these columns and no header.
_HEADLESS = re.compile(r"\s*[^,;\n]*([,;])\d{8} \d\d:\d\d\1\d{8} \d\d:\d\d(?:\1[\d.]+){3,4}[ \r]*(?:\n|$)")
_HEADLESS_NAMES = ("Skill", "Start", "End", "Volume", "Average task time (s)", "Average after task work (s)")


def open_table(data: bytes, options: IntervalOptions, reading: Reading) -> Table:
    if not data.strip():
        raise InvalidError("The file is empty: send a table with a row for each interval.")
    document = Document(data, reading, options.volume or options.rate)
    if document.text.count("\n") > MAX_LINES:
        raise LimitExceededError(f"The limit is {MAX_LINES:,} lines: send a part.")
    if document.is_json:
        if len(document.items) > MAX_LINES:
            raise LimitExceededError(f"The limit is {MAX_LINES:,} objects: send a part.")
        table: Table = RecordTable(document.items, reading)
    elif headless := _HEADLESS.match(document.head):
        table = document.headless_table(headless[1], _HEADLESS_NAMES)
    else:
        table = document.table()
    if not table.names or not table.sample:
        raise InvalidError("The file has no rows of numbers: send a table with a row for each interval.")
    table.drops_totals = False
    # A row of units below the header belongs to the names. It is left out later, as a note.
    if not any(map(is_timing, table.sample[0])):
        for at, cell in enumerate(table.sample[0][: len(table.names)]):
            if unit := bare_unit(cell):
                table.names[at] += f" ({unit})"
    return table


def interval_rows(table: Table, columns: Columns, amount: int) -> Rows:
    """Without totals and notes. A date or a queue that is written once holds for the rows below it."""
    wanted = [0, *(at for found in columns.by_option().values() for at in found)]
    rows = table.select(wanted + [at for at in (columns.day, columns.minute) if at is not None])
    rows = Rows(rows.lines, {at: list(map(trimmed, cells)) for at, cells in rows.cells.items()})
    if columns.time is not None and columns.minute is not None:
        halves = zip(rows.cells[columns.time], rows.cells[columns.minute], strict=True)
        rows.cells[columns.time] = [
            f"{hour}:{past:0>2}" if hour.isdecimal() else hour for hour, past in halves
        ]
    naming = [at for at in (columns.time, columns.date, columns.day) if at is not None]
    if 0 not in wanted[1:] and not naming:
        naming.append(0)
    is_total = np.zeros(rows.lines.size, bool)
    for at in {0, *naming, *columns.queue}:
        pattern = _SUMMARY if at in naming else _ALL_QUEUES
        cells = set(rows.cells[at])
        totals = {cell for cell in cells if pattern.fullmatch(cell[:100])}
        # A file of nothing but the row "All" is asking about that row.
        if totals and (at in naming or totals != cells):
            is_total |= [cell in totals for cell in rows.cells[at]]
    times = rows.cells[amount if columns.time is None else columns.time]
    is_note = np.array(
        [
            not is_timing(cell) and not (has_time(time) or is_date(time) or is_timing(time))
            for cell, time in zip(rows.cells[amount], times, strict=True)
        ],
        dtype=bool,
    )
    if columns.time is None:
        # With no time to go by, only a row that holds nothing else is a note.
        others = zip(*(cells for at, cells in rows.cells.items() if at), strict=True)
        is_note &= [not any(cells) for cells in others] if len(rows.cells) > 1 else False
    table.reading.skip(rows.lines[is_total].tolist(), "a total")
    table.reading.skip(rows.lines[is_note & ~is_total].tolist(), "a note with no time and no volume")
    rows = rows.where(~(is_total | is_note))
    for above in (columns.date, columns.day, *columns.queue[:1]):
        if above is not None:
            cells_above = rows.cells[above]
            for index in range(1, len(cells_above)):
                cells_above[index] = cells_above[index] or cells_above[index - 1]
    if not rows.lines.size:
        raise InvalidError("The file has no intervals: send a table with a row for each.")
    return rows


def unnamed_totals(rows: Rows, columns: Columns, amounts: Floats, reading: Reading) -> list[int]:
    """The rows that have no time, and add up those above them. Any other row with no time is refused."""
    if columns.time is None:
        if amounts.size > 3 and amounts[-1] > 0 and np.isclose(amounts[-1], amounts[:-1].sum(), rtol=1e-3):
            reading.fail(
                int(rows.lines[-1]), "this row is the sum of the others: remove it, or label it Total"
            )
        return []
    times = rows.cells[columns.time]
    found, since, whole = [], 0.0, 0.0
    for index, (time, amount) in enumerate(zip(times, np.nan_to_num(amounts).tolist(), strict=True)):
        if any(mark.isdigit() for mark in time) or has_time(time):
            since, whole = since + amount, whole + amount
        elif index > 1 and min(abs(amount - since), abs(amount - whole)) <= 0.5 + 1e-3 * amount:
            found.append(index)
            since = 0.0
        elif is_blank(time) and any(times):
            reading.reject(
                [int(rows.lines[index])], len(times), "the row has a volume but no time", "no time"
            )
            found.append(index)
    return found
