"""JSON objects as a table, whose columns are their dotted paths."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from sojourn.errors import InvalidError
from sojourn.files.limits import MOST_COLUMNS, SAMPLE_ROWS
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.table import Rows, Table
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import listed


class RecordTable(Table):
    noun = "objects"
    place = "item"

    def __init__(self, records: list[Any], reading: Reading, uneven: bool = False) -> None:
        """The names are those of the first records or, if they are `uneven`, of all."""
        super().__init__(reading)
        self.records = records
        first = [flat(record) for record in records[:SAMPLE_ROWS]]
        named = map(flat, records) if uneven else first
        self.names = list(dict.fromkeys(name for record in named for name in record))[:MOST_COLUMNS]
        self.sample = [[cell_of(record.get(name)) for name in self.names] for record in first]

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        self.reading.place = self.place
        names = [self.names[at] for at in columns]
        for position, record in enumerate(self.records, 1):
            # Flattening is slow, and needless for keys at the top.
            values: list[Any] = [record.get(name) for name in names] if type(record) is dict else [None]
            if not all(type(value) is str for value in values):
                found = flat(record)
                values = [cell_of(found.get(name)) for name in names]
            yield position, values

    def times(self, rows: Rows, at: int) -> Floats:
        require_commas(rows.cells[at], self.reading)
        return super().times(rows, at)


class ColumnsTable(RecordTable):
    """An object of arrays. Only arrays of one length can be read side by side."""

    def __init__(self, arrays: dict[str, list[Any]], reading: Reading) -> None:
        super().__init__([], reading)
        self.names, self.arrays = list(arrays)[:MOST_COLUMNS], list(arrays.values())[:MOST_COLUMNS]
        rows = zip_longest(*(array[:SAMPLE_ROWS] for array in self.arrays))
        self.sample = [list(map(cell_of, row)) for row in rows]

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        self.reading.place = self.place
        if len({len(self.arrays[at]) for at in columns}) > 1:
            raise InvalidError(f"The arrays {listed(self.names[at] for at in columns)} differ in length.")
        return enumerate(zip(*(map(cell_of, self.arrays[at]) for at in columns), strict=True), 1)


def require_commas(cells: list[str], reading: Reading) -> None:
    """A decimal comma can apply only to numbers that were written as text."""
    if reading.options.decimal == "comma" and not any("," in cell for cell in cells):
        bad_option("decimal", "Leave out decimal: numbers in JSON have a decimal point")


def cell_of(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else "[...]" if isinstance(value, list) else "{...}"


def flat(record: Any, prefix: str = "") -> dict[str, Any]:
    """An object's values by dotted path."""
    if not isinstance(record, dict):
        return {}
    values = {}
    for key, value in record.items():
        if isinstance(value, dict):
            values.update(flat(value, f"{prefix}{key[:100]}."))
        else:
            values[prefix + key] = value
    return values
