"""A file's bytes as text, as JSON values or as a table. Each view is made when it is first asked for."""

import re
from functools import cached_property
from typing import Any

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.json import read_json_values
from sojourn.files.limits import MAX_JSON_VALUES, MAX_ROWS
from sojourn.files.names import conditions
from sojourn.files.reading import Reading
from sojourn.files.tables.delimited import DelimitedTable
from sojourn.files.tables.layout import find_layout
from sojourn.files.text import decode, head_of

_JSON_START = re.compile(r'\s*+(?://.*+\s*+)*+(?:\{\s*+["}/]|\[\s*+(?:[-\d."{\[\]]|null|NaN|Infinity|//))')
_FILE_NAME = re.compile(r"[^\n]{1,300}\.(?:csv|tsv|txt|json|jtl|prom)", re.IGNORECASE)


class Document:
    def __init__(self, data: bytes, reading: Reading, column: str | None = None) -> None:
        """`column` is a name that the caller expects. It helps to find the code page and the header."""
        self.reading, self.column = reading, column
        options = reading.options
        names = [column or "", *(text for part in conditions(options.labels) for text in part[:2])]
        self.text = text = decode(data, options.encoding, names)
        self.head = head_of(text)
        self.is_json = bool(_JSON_START.match(text))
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

    def table(self) -> DelimitedTable:
        return DelimitedTable(self.text, find_layout(self.head, self.column, self.reading), self.reading)
