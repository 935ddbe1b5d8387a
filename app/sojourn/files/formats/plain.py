"""A table, a list or JSON that no known tool wrote, so that its meaning has to be guessed."""

import re
from typing import Any

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.limits import SAMPLE_ROWS
from sojourn.files.reading import FitReading
from sojourn.files.tables.cells import Column
from sojourn.files.tables.records import ColumnsTable, RecordTable, cell_of, flat, require_commas
from sojourn.files.tables.stamps import look_like_epochs
from sojourn.files.tables.table import Table
from sojourn.files.timings import meaning
from sojourn.files.timings.grouped import grouped_rows
from sojourn.files.timings.measurements import Measurements, Samples
from sojourn.files.timings.samples import samples_of, timings_of
from sojourn.spec.echo import quoted
from sojourn.spec.numerals import Mark


def read_plain(document: Document, reading: FitReading) -> Measurements:
    reading.source["format"] = "json" if document.is_json else "table"
    reading.refuse_unused("metric")
    if document.is_json:
        return _of_json(document.items, reading)
    if reading.options.column is None and (items := _one_row_of_numbers(document.text)):
        reading.refuse_unused("labels")
        return _of_list(items, reading, "," if ";" in document.text else ".", False)
    table = document.table()
    found = grouped_rows(table, reading) or timings_of(table, reading)
    if document.is_workbook and isinstance(found, Samples):
        _doubt_hours(table, reading)
    return found


def _doubt_hours(table: Table, reading: FitReading) -> None:
    """A spreadsheet takes a typed 4:10 as hours and minutes."""
    at = None if "end" in reading.source else table.position(reading.source.get("column", ""))
    cells = [] if at is None else meaning.filled(table, at)
    if len(cells) > 2 and all(re.fullmatch(r"\d+:\d\d:00", cell) for cell in cells) and max(cells) > "01":
        reading.warn(
            "hours_assumed",
            f"The sheet holds {quoted(cells[0])} as hours, minutes and seconds. If it was typed as "
            "minutes and seconds, every timing is 60 times too long: type 4:10 as 0:04:10.",
        )


def _of_list(cells: list[str], reading: FitReading, usual_mark: Mark, points_are_decimal: bool) -> Samples:
    reading.refuse_unused("end", "weight")
    reading.place = "item"
    if look_like_epochs(cells[:SAMPLE_ROWS]) and not reading.unit:
        raise InvalidError(
            "The numbers look like times since 1970. For the gaps between them, send one a line, with column "
            "as 1. If they are timings, give unit."
        )
    places = np.arange(1, len(cells) + 1)
    return samples_of(Column(cells, places, reading).times(usual_mark, points_are_decimal), places, reading)


def _one_row_of_numbers(text: str) -> list[str]:
    """The items of a file such as "12, 15, 9", if that is what it is."""
    row = text.strip().rstrip(",;")
    if "\n" in row or not re.fullmatch(r"[\d.,;\seE+-]+", row):
        return []
    if ";" in row:
        return row.split(";")
    if len(words := row.split()) > 1:
        return [word.removesuffix(",") for word in words]
    return [] if row.count(",") == 1 and "." not in row else row.split(",")


def _of_json(items: list[Any], reading: FitReading) -> Measurements:
    if len(items) == 1 and isinstance(items[0], dict) and (lists := _lists_in(items[0])):
        table: Table = ColumnsTable(lists, reading)
        return grouped_rows(table, reading) or timings_of(table, reading)
    if len(items) == 1 and isinstance(items[0], dict) and (rows := _only_list_of_objects(items[0])):
        items = rows
    elif not any(isinstance(item, dict) for item in items[:SAMPLE_ROWS]):
        reading.refuse_unused("column", "labels")
    if any(isinstance(item, dict) for item in items[:SAMPLE_ROWS]):
        table = RecordTable(items, reading)
        if not table.names:
            raise InvalidError("The objects hold no timings.")
        return grouped_rows(table, reading) or timings_of(table, reading)
    if not items:
        raise InvalidError("The array holds no timings.")
    cells = [cell_of(item) for item in items]
    require_commas(cells, reading)
    return _of_list(cells, reading, ".", True)


def _lists_in(document: dict[str, Any]) -> dict[str, list[Any]]:
    lists = {name: value for name, value in flat(document).items() if isinstance(value, list) and value}
    return {name: value for name, value in lists.items() if isinstance(value[0], str)}


def _only_list_of_objects(document: dict[str, Any]) -> list[Any] | None:
    lists = [value for value in flat(document).values() if isinstance(value, list) and value]
    return lists[0] if len(lists) == 1 and isinstance(lists[0][0], dict) else None
