"""A table, a list or JSON that no known tool wrote, so that its meaning has to be guessed."""

import re
from typing import Any

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.limits import SAMPLE_ROWS
from sojourn.files.names import folded
from sojourn.files.reading import FitReading
from sojourn.files.tables.cells import Column
from sojourn.files.tables.records import RecordTable, cell_of, flat, require_commas
from sojourn.files.timings.columns import pick_column
from sojourn.files.timings.measurements import Measurements, Samples
from sojourn.files.timings.samples import samples_of, timings_of
from sojourn.spec.numerals import Mark


def read_plain(document: Document, reading: FitReading) -> Measurements:
    reading.source["format"] = "json" if document.is_json else "table"
    reading.refuse_unused("metric")
    if document.is_json:
        values = document.values
        return _of_json(values[0] if len(values) == 1 and isinstance(values[0], list) else values, reading)
    if reading.options.column is None and (items := _one_row_of_numbers(document.text)):
        reading.refuse_unused("labels")
        return _of_list(items, reading, "," if ";" in document.text else ".", False)
    table = document.table()
    if not reading.unit and [folded(name) for name in table.names[:2]] == ["timestamp", "elapsed"]:
        reading.source["format"] = "jmeter"
    return timings_of(table, reading)


def _of_list(cells: list[str], reading: FitReading, usual_mark: Mark, points_are_decimal: bool) -> Samples:
    reading.place = "item"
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
        names = list(lists)
        items = lists[names[pick_column(names, [[cell_of(found[0]) for found in lists.values()]], reading)]]
        reading.refuse_unused("labels")
    elif len(items) == 1 and isinstance(items[0], dict) and (rows := _only_list_of_objects(items[0])):
        items = rows
    elif not any(isinstance(item, dict) for item in items[:SAMPLE_ROWS]):
        reading.refuse_unused("column", "labels")
    if any(isinstance(item, dict) for item in items[:SAMPLE_ROWS]):
        table = RecordTable(items, reading)
        if not table.names:
            raise InvalidError("The objects hold no timings.")
        return timings_of(table, reading)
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
