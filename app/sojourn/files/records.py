"""Timings from JSON: an array of numbers, of written times or of objects."""

from typing import Any

from sojourn.errors import InvalidError
from sojourn.files.cells import Column
from sojourn.files.columns import pick_column, row_filters
from sojourn.files.layout import MOST_COLUMNS, SAMPLE_ROWS
from sojourn.files.measurements import Reading, Samples, bad_option


def read_records(items: list[Any], reading: Reading) -> Samples:
    """Numbers in `items` are still text, so that they are read like any other cell."""
    reading.source["format"] = "json"
    reading.refuse_unused("metric")
    reading.place = "item"
    if len(items) == 1 and isinstance(items[0], dict) and (lists := _lists_in(items[0])):
        names = list(lists)
        items = lists[names[pick_column(names, [[_cell(found[0]) for found in lists.values()]], reading)]]
        reading.refuse_unused("labels")
    elif len(items) == 1 and isinstance(items[0], dict) and (rows := _only_list_of_objects(items[0])):
        items = rows
    elif not any(isinstance(item, dict) for item in items[:SAMPLE_ROWS]):
        reading.refuse_unused("column", "labels")
    positions: Any = range(1, len(items) + 1)
    if any(isinstance(item, dict) for item in items[:SAMPLE_ROWS]):
        items, positions = _field_of(items, reading)
    if reading.options.decimal == "comma" and not any("," in _cell(item) for item in items):
        bad_option("decimal", "Leave out decimal: numbers in JSON have a decimal point")
    if not items:
        raise InvalidError("The array holds no timings.")
    return Column([_cell(item) for item in items], positions, reading).samples(points_are_decimal=True)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else "[...]" if isinstance(value, list) else "{...}"


def _flat(record: Any, prefix: str = "") -> dict[str, Any]:
    """An object's values by dotted path."""
    if not isinstance(record, dict):
        return {}
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{key[:100]}."))
        else:
            flat[prefix + key] = value
    return flat


def _lists_in(document: dict[str, Any]) -> dict[str, list[Any]]:
    lists = {name: value for name, value in _flat(document).items() if isinstance(value, list) and value}
    return {name: value for name, value in lists.items() if isinstance(value[0], str)}


def _only_list_of_objects(document: dict[str, Any]) -> list[Any] | None:
    lists = [value for value in _flat(document).values() if isinstance(value, list) and value]
    return lists[0] if len(lists) == 1 and isinstance(lists[0][0], dict) else None


def _field_of(records: list[Any], reading: Reading) -> tuple[list[Any], list[int]]:
    sample = [_flat(record) for record in records[:SAMPLE_ROWS]]
    names = list(dict.fromkeys(name for record in sample for name in record))[:MOST_COLUMNS]
    if not names:
        raise InvalidError("The objects hold no timings.")
    index = pick_column(names, [[_cell(record.get(name)) for name in names] for record in sample], reading)
    filters = [(names[position], condition) for position, condition in row_filters(names, reading)]
    values, positions = [], []
    for position, record in enumerate(map(_flat, records), 1):
        if not filters or all(condition.holds(_cell(record.get(name))) for name, condition in filters):
            values.append(record.get(names[index]))
            positions.append(position)
    if not values:
        bad_option("labels", f"None of the {len(records):,} objects has these labels")
    if filters:
        reading.warn(
            "rows_filtered", f"Kept the {len(values):,} of {len(records):,} objects that have these labels."
        )
    return values, positions
