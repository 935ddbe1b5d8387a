"""A column of written timings, as numbers in one unit."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn.files.reading import Reading
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted
from sojourn.spec.fields import LARGEST, SMALLEST
from sojourn.spec.numerals import NUMERAL, Mark, possible_marks, read_numeral
from sojourn.spec.units import LONGEST, convert, read_time

Lines = NDArray[np.int64]

MISSING = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n"}

_NUMERAL = re.compile(NUMERAL)
_PLAIN = re.compile(r"[0-9.eE+\-]*")
_GROUPED = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
_TO_ASCII = {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)} | {0x2212: "-", 0x200B: ""}
_SHORT = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(K|Mil|Bil)\b")
_SCALES = {"K": 1e3, "Mil": 1e6, "Bil": 1e9}
_ENOUGH_FAULTS = 2_000
_MARK_NAMES = {".": "point", ",": "comma"}


def trimmed(cell: str) -> str:
    """Without spaces, or the marks by which spreadsheets keep a number as text: '12 and ="12"."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.strip().strip("='\"").strip()


def in_full(cell: str) -> str:
    """A count as a dashboard shortens it, such as `1.25 K`, with all its digits. What follows it stays."""
    short = _SHORT.match(cell)
    return f"{float(short[1]) * _SCALES[short[2]]:.0f}{cell[short.end() :]}" if short else cell


def is_timing(cell: str) -> bool:
    """Whether the cell could be a timing, under either decimal mark."""
    cell = trimmed(cell)
    if len(cell) > LONGEST or not cell or cell.isalpha():
        return False
    if _NUMERAL.fullmatch(cell):
        return bool(possible_marks(cell))
    marks: tuple[Mark, Mark] = (".", ",")
    for mark in marks:
        try:
            read_time(cell, mark)
        except ValueError:
            continue
        return True
    return False


class Column:
    """Cells and their lines. Each distinct cell is read once, as timings repeat."""

    noun = "timing"

    def __init__(self, cells: list[str], lines: Sequence[int] | Lines, reading: Reading) -> None:
        positions: dict[str, int] = {}
        self.codes = np.array([positions.setdefault(cell, len(positions)) for cell in cells], dtype=np.intp)
        self.texts = [trimmed(cell) for cell in positions]
        self.lines = np.asarray(lines)
        self.reading = reading

    def times(self, usual_mark: Mark = ".", points_are_decimal: bool = False) -> Floats:
        """Each cell in the reading's unit, or NaN where it is left out. The format suggests `usual_mark`."""
        return self._numbers(self._decimal_mark(usual_mark, points_are_decimal))[self.codes] + 0.0

    def _read(self, text: str, mark: Mark) -> tuple[float, str | None]:
        return _timing(text, mark)

    def _line(self, index: int) -> int:
        return int(self.lines[np.argmax(self.codes == index)])

    def _lines(self, indices: list[int]) -> list[int]:
        return [int(line) for line in self.lines[np.isin(self.codes, indices)]] if indices else []

    def _decimal_mark(self, usual: Mark, points_are_decimal: bool) -> Mark:
        """One mark for the whole column. Any cell that can be read one way only settles it."""
        if self.reading.options.decimal:
            return "." if self.reading.options.decimal == "point" else ","
        has_commas = any("," in text for text in self.texts)
        if points_are_decimal and not has_commas:
            return "."
        proofs: dict[Mark, int] = {}
        doubtful, hundreds = None, False
        for index, text in enumerate(self.texts):
            found = None if ":" in text or len(text) > LONGEST else _NUMERAL.match(text)
            if not found:
                continue
            numeral = found[0]
            if _GROUPED.fullmatch(numeral):
                doubtful = doubtful or (index, numeral)
            elif numeral.isdecimal():
                hundreds |= len(numeral) == 3
            elif len(marks := possible_marks(numeral)) == 1 and (marks[0] not in proofs and is_timing(text)):
                proofs[marks[0]] = index
                if len(proofs) == 2 or (not has_commas and "." in proofs):
                    break
        if len(proofs) == 2:
            first, second = proofs.values()
            self.reading.fail(
                self._line(second),
                f"{quoted(self.texts[second])} has another decimal mark than {quoted(self.texts[first])} on "
                f"{self.reading.place} {self._line(first)}: use one mark throughout",
            )
        if proofs or not doubtful:
            return next(iter(proofs), usual)
        # Beside 850, the 1.234 of a spreadsheet may well be a thousand and more.
        index, numeral = doubtful
        if hundreds or usual not in numeral or has_commas != (usual == ","):
            mark = "," if "," in numeral else "."
            other = _MARK_NAMES["." if mark == "," else ","]
            self.reading.fail(
                self._line(index),
                f"{quoted(numeral)} is ambiguous: set decimal to {_MARK_NAMES[mark]} if it has three "
                f"decimals, or to {other} if it is {numeral.replace(mark, '')}",
            )
        return usual

    def _numbers(self, mark: Mark) -> Floats:
        """The value of each distinct cell, or NaN for one that is left out."""
        if (quick := self._plain_numbers(mark)) is not None:
            return quick
        values = np.full(len(self.texts), math.nan)
        units: dict[str | None, list[int]] = {}
        missing, invalid, fault = [], [], ""
        for index, text in enumerate(self.texts):
            if text.lower() in MISSING:
                missing.append(index)
                continue
            try:
                values[index], unit = self._read(text, mark)
                units.setdefault(unit, []).append(index)
            except ValueError as error:
                invalid.append(index)
                fault = fault or str(error)
                if len(invalid) > _ENOUGH_FAULTS and not self.reading.options.skip_invalid:
                    break
        self.reading.skip(self._lines(missing), f"the {self.noun} is missing")
        why = f"not a valid {self.noun} (the first: {fault})"
        self.reading.reject(self._lines(invalid), int(np.count_nonzero(self.codes <= index)), fault, why)
        self._to_one_unit(values, units)
        return values

    def _plain_numbers(self, mark: Mark) -> Floats | None:
        joined = "".join(self.texts)
        if (mark == "," and "." in joined) or not _PLAIN.fullmatch(joined.replace(mark, ".")):
            return None
        try:
            values = np.array([float(text.replace(mark, ".")) for text in self.texts])
        except ValueError:
            return None
        return values if ((values == 0) | ((values >= SMALLEST) & (values <= LARGEST))).all() else None

    def _to_one_unit(self, values: Floats, units: dict[str | None, list[int]]) -> None:
        written = {unit: indices for unit, indices in units.items() if unit}
        if not written:
            return
        bare = [index for index in units.get(None, ()) if values[index]]
        if bare and not self.reading.unit:
            example = next(iter(written.values()))[0]
            self.reading.fail(
                self._line(bare[0]),
                f"{quoted(self.texts[bare[0]])} is ambiguous, as {quoted(self.texts[example])} on "
                f"{self.reading.place} {self._line(example)} has a unit: give unit for the plain numbers",
            )
        target = self.reading.unit = self.reading.unit or max(written, key=lambda unit: len(written[unit]))
        for unit, indices in written.items():
            if unit != target:
                values[indices] = [convert(value, unit, target) for value in values[indices].tolist()]


class CountColumn(Column):
    """Numbers of 0 or more that have no unit."""

    noun = "count"

    def _read(self, text: str, mark: Mark) -> tuple[float, None]:
        if len(text) > LONGEST or not _NUMERAL.fullmatch(text):
            raise ValueError(f"{quoted(text)} is not a count")
        return _timing(text, mark)[0], None


def _timing(text: str, mark: Mark) -> tuple[float, str | None]:
    unit = None
    if len(text) <= LONGEST and _NUMERAL.fullmatch(text):
        value = read_numeral(text, mark)
    else:
        try:
            value, unit = read_time(text, mark)
        except ValueError:
            raise ValueError(f"{quoted(text)} is not a number or a time such as 250ms or 3:05") from None
    if value < 0:
        raise ValueError(f"{quoted(text)} is negative")
    if value and not SMALLEST <= value <= LARGEST:
        raise ValueError(f"{quoted(text)} is too {'small' if value < 1 else 'large'} for a time")
    return value, unit
