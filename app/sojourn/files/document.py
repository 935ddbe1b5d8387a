"""A file's bytes as text, as JSON values or as a table. Each view is made when it is first asked for."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.containers import only_file, unpacked
from sojourn.files.json import read_json_values
from sojourn.files.limits import MAX_JSON_VALUES, MAX_ROWS
from sojourn.files.names import conditions, joined
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.delimited import DelimitedTable
from sojourn.files.tables.layout import MOST_TITLES, find_layout, headless_layout
from sojourn.files.text import decode, head_of

# A log's line may start with a date in brackets.
_JSON_START = re.compile(
    r'\s*+(?://.*+\s*+)*+(?:\{\s*+["}/]|\[(?!\d++[-/:]\w)\s*+(?:[-\d."{\[\]]|null|NaN|Infinity|//))'
)
_FILE_NAME = re.compile(
    r"[^\n]{1,300}\.(?:csv|tsv|txt|jsonl?|jtl|prom|log|hgrm|xml|xlsx|gz|zip)", re.IGNORECASE
)


class Document:
    def __init__(self, data: bytes, reading: Reading, column: str | None = None) -> None:
        """`column` is a name that the caller expects. It helps to find the code page and the header."""
        self.reading, self.column = reading, column
        options = reading.options
        names = [column or "", *(text for part in conditions(options.labels) for text in part[:2])]
        self.delimiter = options.delimiter
        files = unpacked(data)
        self.is_workbook = any(name.lower() == "xl/workbook.xml" for name in files)
        if self.is_workbook:
            # Imported here, as few files need its library.
            from sojourn.files.workbook import sheet_as_csv

            text, self.delimiter = sheet_as_csv(files, column, reading), ","
        elif options.sheet is not None:
            bad_option("sheet", "Leave out sheet: the file is no .xlsx workbook")
        else:
            text = decode(only_file(files), options.encoding, names)
        self.text = text
        self.head = head_of(text)
        self.is_json = not self.delimiter and bool(_JSON_START.match(text))
        if not text or text.isspace():
            raise InvalidError("The file is empty: send timings as CSV, JSON or Prometheus text.")
        if text.count("\n") > MAX_ROWS or (self.is_json and text.count(",") > MAX_JSON_VALUES):
            raise LimitExceededError(
                f"The limit is {MAX_ROWS:,} lines, or {MAX_JSON_VALUES:,} values of JSON: send a part."
            )
        if _FILE_NAME.fullmatch(text):
            raise InvalidError(
                "This is a file's name, not its content. Give a pathlib.Path in Python, or @FILE to curl."
            )

    @cached_property
    def values(self) -> list[Any]:
        """The JSON values in the file, if it is JSON. Numbers stay text, to be read like any other cell."""
        return read_json_values(self.text) if self.is_json else []

    @cached_property
    def items(self) -> list[Any]:
        """The items of the file's one JSON array, or else its values."""
        return self.values[0] if len(self.values) == 1 and isinstance(self.values[0], list) else self.values

    @property
    def report(self) -> str:
        """The first lines of a file that may be a tool's report or log, and else nothing."""
        return "" if self.is_json or self.is_workbook else self.head

    def table(self) -> DelimitedTable:
        return DelimitedTable(
            self.text, find_layout(self.head, self.column, self.delimiter, self.reading), self.reading
        )

    def headless_table(self, delimiter: str, names: Sequence[str]) -> DelimitedTable:
        """A table with no header, whose first columns a format knows."""
        table = DelimitedTable(self.text, headless_layout(self.head, delimiter), self.reading)
        table.names[: len(names)] = names[: len(table.names)]
        return table

    def table_with(self, *names: str) -> DelimitedTable | None:
        """The table, if its header has all these names."""
        if self.is_json or not all(joined(name) in self._first_lines for name in names):
            return None
        try:
            # This is only a look, so its doubts are not the caller's.
            layout = find_layout(self.head, names[0], self.delimiter, Reading(self.reading.options))
        except InvalidError:
            return None
        table = DelimitedTable(self.text, layout, self.reading)
        return table if set(map(joined, names)) <= set(map(joined, table.names)) else None

    @cached_property
    def _first_lines(self) -> str:
        return joined(" ".join(self.head.split("\n", 2 * MOST_TITLES)[: 2 * MOST_TITLES]))
