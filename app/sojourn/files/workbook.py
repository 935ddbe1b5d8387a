"""One sheet of an .xlsx workbook, as CSV with a line for each row, to be read like any other table."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sojourn.errors import InvalidError, LimitExceededError, MalformedError, SojournError
from sojourn.files.limits import MAX_CELLS, MAX_UNPACKED_BYTES, MOST_COLUMNS, SAMPLE_ROWS
from sojourn.files.names import matching
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.cells import is_timing
from sojourn.files.tables.stamps import is_dated
from sojourn.spec.echo import did_you_mean, listed, quoted

_MOST_SHEETS_COMPARED = 30
_REFERENCE = rb"""(?<=[\s"'])r\s*+=\s*+["']"""
_COLUMN = re.compile(_REFERENCE + rb"([A-Za-z]++)")
_ROW = re.compile(_REFERENCE + rb"[A-Za-z]*+(\d++)")
_CELL_TAG = re.compile(rb"[<:]c[\s/>]")
_UNPLACED_CELL = re.compile(rb'[<:]c(?=[\s/>])(?! r="[A-Z])')
_ROW_END = re.compile(rb"</(?:\w++:)?row>")
_STRING_END = re.compile(rb"</(?:\w++:)?si>")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*+=\s*+["'][+0]*+[1-9]\d{7}""")
_WHOLE_VALUE = re.compile(rb"v[^<>]{0,100}+>\s*+\+?0*(\d{1,9})\s*+<")


def sheet_as_csv(files: dict[str, bytes], column: str | None, reading: Reading) -> str:
    """`files` are the workbook's unpacked parts. `column` is a name that the right sheet holds."""
    parts = {name: data for name, data in files.items() if not name.startswith("xl/media/")}
    _require_bounded(parts)
    # Packed afresh, so that the library sees only the bytes that were checked.
    packed = io.BytesIO()
    try:
        with zipfile.ZipFile(packed, "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, data)
        packed.seek(0)
        sheet = _pick_sheet(CalamineWorkbook.from_filelike(packed), column, reading)
        text = io.StringIO()
        text.write("\n" * _top(sheet))
        csv.writer(text, lineterminator="\n").writerows(_rows(sheet))
    except (SojournError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in the library's Rust is no Exception.
        raise MalformedError("The workbook is damaged: save it again, or save the sheet as CSV.") from None
    reading.source["sheet"] = sheet.name
    reading.place = "row"
    return text.getvalue()


def _require_bounded(parts: dict[str, bytes]) -> None:
    """The library holds a sheet as a full grid with a copy of each string, and aborts if memory runs out."""
    strings = b"".join(data for name, data in parts.items() if "sharedstrings" in name.lower())
    lengths = [len(string) for string in _STRING_END.split(strings)]
    cells = copied = 0
    for data in parts.values():
        if b"sheetData" not in data:
            continue
        width = max((_column_number(letters) for letters in set(_COLUMN.findall(data))), default=0)
        height = max((int(digits[-10:]) for digits in set(_ROW.findall(data))), default=0)
        if _UNPLACED_CELL.search(data):
            rows = _ROW_END.split(data)
            width += max(len(_CELL_TAG.findall(row)) for row in rows)
            height += len(rows)
        cells += width * height
        if max(lengths) * width * height > MAX_UNPACKED_BYTES:
            # Any whole number may be a string's index, which only overstates the sum.
            indices = Counter(map(int, _WHOLE_VALUE.findall(data)))
            copied += sum(lengths[index] * uses for index, uses in indices.items() if index < len(lengths))
    if cells > MAX_CELLS or copied > 2 * MAX_UNPACKED_BYTES or _STRING_COUNT.search(strings):
        raise LimitExceededError(
            f"A workbook's sheets may span {MAX_CELLS:,} cells, with {MAX_UNPACKED_BYTES >> 19} MiB of text: "
            "delete stray cells far from the table, or save the sheet as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _pick_sheet(workbook: CalamineWorkbook, column: str | None, reading: Reading) -> CalamineSheet:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if (wanted := reading.options.sheet) is not None:
        found = matching(wanted, names)
        if not found and wanted.strip().isdecimal() and 1 <= int(wanted) <= len(names):
            found = [int(wanted) - 1]
        if not found:
            close = did_you_mean(wanted, names)
            bad_option("sheet", f"No sheet is named {quoted(wanted)}{close}: use {listed(names)}")
        return workbook.get_sheet_by_name(names[found[0]])
    shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    if len(shown) > _MOST_SHEETS_COMPARED:
        bad_option("sheet", f"Give sheet, as the workbook has many: {listed(shown)}")
    merits = {name: _merit(workbook.get_sheet_by_name(name), column) for name in shown}
    best = max(shown, key=lambda name: merits[name], default=None)
    if best is None or not merits[best][1]:
        raise InvalidError("No sheet of the workbook holds numbers or times.")
    if others := [name for name in shown if name != best and merits[name] > (merits[best][0], 1)]:
        reading.warn(
            "sheet_assumed", f"Read the sheet {quoted(best)}. Give sheet to pick another: {listed(others)}."
        )
    return workbook.get_sheet_by_name(best)


def _merit(sheet: CalamineSheet, column: str | None) -> tuple[bool, int]:
    """Whether the first rows hold the wanted name, and how many of them hold a number or a time."""
    rows = [row[:MOST_COLUMNS] for row in islice(_rows(sheet), SAMPLE_ROWS)]
    named = column is not None and any(matching(column, row) for row in rows[:20])
    return named, sum(any(is_timing(cell) or is_dated(cell) for cell in row) for row in rows)


def _top(sheet: CalamineSheet) -> int:
    return sheet.start[0] if sheet.start else 0


def _rows(sheet: CalamineSheet) -> Iterable[list[str]]:
    """From the first row and the first column that hold anything."""
    rows = islice(sheet.iter_rows(), _top(sheet), None) if sheet.start else ()
    return ([_text(value) for value in row] for row in rows)


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
        return clock if value >= timedelta() else f"-{clock}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return str(value).lower() if isinstance(value, bool) else " ".join(str(value).split())
