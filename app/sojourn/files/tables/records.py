"""JSON objects as a table, whose columns are their dotted paths."""

from collections.abc import Iterator, Sequence
from typing import Any

from sojourn.files.limits import MOST_COLUMNS, SAMPLE_ROWS
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.table import Rows, Table
from sojourn.numerics.arrays import Floats


class RecordTable(Table):
    noun = "objects"

    def __init__(self, records: list[Any], reading: Reading) -> None:
        super().__init__(reading)
        self.records = records
        first = [flat(record) for record in records[:SAMPLE_ROWS]]
        self.names = list(dict.fromkeys(name for record in first for name in record))[:MOST_COLUMNS]
        self.sample = [[cell_of(record.get(name)) for name in self.names] for record in first]

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        self.reading.place = "item"
        names = [self.names[at] for at in columns]
        for position, record in enumerate(map(flat, self.records), 1):
            yield position, [cell_of(record.get(name)) for name in names]

    def times(self, rows: Rows, at: int) -> Floats:
        require_commas(rows.cells[at], self.reading)
        return super().times(rows, at)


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
