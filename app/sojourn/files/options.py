"""How to read a file: the query parameters of the routes that take one."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sojourn.spec.fields import Spec, TimeUnit, refuse

_NOT_CHARACTER_SETS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape", "utf-7")
_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "bar": "|",
    "pipe": "|",
}


def _encoding(name: str) -> str:
    try:
        standard = codecs.lookup(name).name
        usable = standard not in _NOT_CHARACTER_SETS and b"1,2".decode(standard, "replace")
    except (LookupError, ValueError):
        usable = False
    if not usable:
        refuse('give the name of a character set, such as "utf-8", "cp1251" or "shift_jis"')
    return standard


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text.lower(), text)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.':
        refuse('give one character, such as ";", or "tab" or "space"')
    return delimiter


Name = Annotated[str, Field(max_length=1000)]


class FileOptions(Spec):
    """What applies to any table, whatever it holds."""

    unit: TimeUnit | None = None
    """The unit of the file's plain numbers, such as `ms`. The law then carries it."""
    labels: Name | None = None
    """Keeps the series, or the rows, with these values: `method=GET,route=/pay`."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for files in which `1,234` could be read either way."""
    delimiter: Annotated[Name, AfterValidator(_delimiter)] | None = None
    """What stands between a table's cells: one character, `tab` or `space`."""
    sheet: Name | None = None
    """The sheet of a workbook, by name or by position from 1."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether the day or the month comes first, for files in which `01/02/2026` could be read either way."""
    encoding: Annotated[Name, AfterValidator(_encoding)] | None = None
    """The file's code page, such as `cp1251`. It matters only for names outside ASCII."""
    skip_invalid: bool = False
    """Leave out rows that hold no valid time, with a warning, instead of refusing the file."""


class FitOptions(FileOptions):
    """How to read the file. What is left out is detected, and what is ambiguous is refused."""

    column: Name | None = None
    """The column of timings or of timestamps, by name or by position from 1. In JSON objects, the key."""
    end: Name | None = None
    """The column of end stamps. Each timing is then the time from `column` to it."""
    weight: Name | None = None
    """The column that counts how many timings each row stands for, or `none`."""
    metric: Name | None = None
    """The metric, in a file that holds several, as those of Prometheus, OpenTelemetry and k6 do."""
