"""Records that a format's reader cuts from a log, as a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from sojourn.files.limits import SAMPLE_ROWS
from sojourn.files.reading import Reading
from sojourn.files.tables.table import Table
from sojourn.spec.echo import quoted

Records = Iterator[tuple[int, list[str] | str]]
"""Each record's line, with its parts, or with its text if it does not have the log's form."""


class Field(NamedTuple):
    name: str
    get: Callable[[list[str]], str]
    """Takes the field from a record's parts."""


def in_order(names: Iterable[str]) -> list[Field]:
    """Fields for records whose parts are the cells."""
    return [Field(name, itemgetter(position)) for position, name in enumerate(names)]


class LogTable(Table):
    def __init__(self, fields: list[Field], records: Callable[[], Records], reading: Reading) -> None:
        super().__init__(reading)
        self.fields, self.records = fields, records
        self.names = [field.name for field in fields]
        first = (parts for _, parts in islice(records(), SAMPLE_ROWS) if isinstance(parts, list))
        self.sample = [[field.get(parts) for field in fields] for parts in first]

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        getters = [self.fields[at].get for at in columns]
        size, strays, fault = 0, [], ""
        for line, parts in self.records():
            size += 1
            if isinstance(parts, list):
                yield line, [get(parts) for get in getters]
            else:
                strays.append(line)
                fault = fault or f"{quoted(parts)} does not have the fields of the other records"
        self.reading.reject(strays, size, fault, "not a record of this log")
