"""Finds a table's delimiter and header from its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

from sojourn.errors import InvalidError
from sojourn.files.limits import MOST_COLUMNS, SAMPLE_ROWS
from sojourn.files.names import bare_unit, matching, names_a_timing
from sojourn.files.reading import Reading
from sojourn.files.tables.cells import MISSING, is_timing
from sojourn.files.tables.stamps import is_dated
from sojourn.files.text import lines_of
from sojourn.spec.echo import quoted

MOST_TITLES = 40
ONE_COLUMN = "\0"
SPACES = " "
END = "\0end"
"""A last row that `rows_of` adds. It ends up inside a cell if a quote is never closed."""

_DECLARED = re.compile(r'\s*"?sep=([^\w"\n])"?[;,\t]*\n', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\s*(\d{1,15}),\d+\s*(?:[^\W\d]+\s*)?")
_QUOTED = re.compile(r'"[^"\n]*+"')
_DIGITS = re.compile(r"[\d.,]+")
_EPOCH = 10**8


class Row(NamedTuple):
    line: int
    cells: list[str]
    filled: int
    timings: int


class Layout(NamedTuple):
    delimiter: str
    header: Row | None
    titles: list[Row]
    sample: list[Row]
    """The first rows of data."""
    width: int
    guessed: bool = True
    """Whether the header was told by its looks alone, with no name to go by."""


def rows_of(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    lines = (f"{line}\n" for line in chain(lines_of(text), [END]))
    if delimiter == SPACES:
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(
        lines, delimiter="\x1f" if delimiter == ONE_COLUMN else delimiter, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InvalidError(f"Line {line}: a cell is too long. Look for an open quote.", line=line) from None


def is_decoration(cells: list[str]) -> bool:
    """Whether the row is blank, or a rule such as -----+-----."""
    joined = "".join(cells).strip()
    return not joined or (not joined.strip("-=+|:_ \t") and ("---" in joined or "===" in joined))


def find_layout(head: str, wanted: str | None, delimiter: str | None, reading: Reading) -> Layout:
    """`wanted` is a column's name or position, if the caller knows one."""
    layout = _layout(head, delimiter, wanted) if delimiter else _best_layout(head, wanted, reading)
    return layout._replace(guessed=wanted is None)


def headless_layout(head: str, delimiter: str) -> Layout:
    rows = _first_rows(head, delimiter)
    return Layout(delimiter, None, [], rows, _usual([len(row.cells) for row in rows]))


def _first_rows(head: str, delimiter: str) -> list[Row]:
    written = (row for row in rows_of(head, delimiter) if row[1] != [END] and not is_decoration(row[1]))
    return [_row(line, cells) for line, cells in islice(written, SAMPLE_ROWS)]


def _best_layout(head: str, wanted: str | None, reading: Reading) -> Layout:
    if declared := _DECLARED.match(head):
        return _layout(head, declared[1], wanted)
    single = _layout(head, ONE_COLUMN, wanted)
    unquoted = _QUOTED.sub("", head)
    layouts = [_layout(head, delimiter, wanted) for delimiter in "\t;|," if delimiter in unquoted]
    best = max((layout for layout in layouts if layout.width > 1), key=_merit, default=None)
    if best is None:
        spaced = _layout(head, SPACES, wanted)
        if sum(is_dated(row.cells[0]) for row in single.sample) > len(single.sample) / 2:
            return single
        if spaced.width == 1 or (spaced.header and spaced.header.filled == 1) or _timing_share(spaced) <= 0.5:
            return single
        return single if _timing_share(single) > 0.5 and _spaces_in_numbers(spaced) else spaced
    if best.delimiter == "," and _timing_share(single) > 0.5 and not _has_names(best):
        return _commas_in_numbers(single, best, wanted, reading)
    return best


def _has_names(layout: Layout) -> bool:
    return layout.header is not None and layout.header.filled > 1


def _timing_share(layout: Layout) -> float:
    return sum(row.timings > 0 for row in layout.sample) / max(len(layout.sample), 1)


def _merit(layout: Layout) -> tuple[bool, bool, float]:
    """Ties go to the first delimiter, because commas also stand in numbers and in text."""
    even = sum(len(row.cells) == layout.width for row in layout.sample) / max(len(layout.sample), 1)
    headed = layout.header is not None and len(layout.header.cells) >= layout.width - (
        layout.delimiter != ","
    )
    return _timing_share(layout) > 0.5, headed and _has_names(layout), round(even, 1)


def _commas_in_numbers(single: Layout, split: Layout, wanted: str | None, reading: Reading) -> Layout:
    """Rows such as 12,5 with no header of two names: one number each, or two?"""
    options = reading.options
    if wanted and wanted.strip().isdecimal() and options.decimal != "comma":
        return single if single.header and wanted.strip() == "1" else split
    if single.header or options.decimal or any(len(row.cells) != split.width for row in split.sample):
        return single
    pairs = [_DECIMAL_COMMA.fullmatch(row.cells[0]) for row in single.sample]
    firsts = [int(pair[1]) for pair in pairs if pair]
    line, shown = single.sample[0].line, quoted(single.sample[0].cells[0].strip())
    cure = f"give decimal if it is one number, or column (1 to {split.width}) if it is several"
    # A counter or a clock in front is the mark of a table.
    if not all(pairs) or min(firsts) >= _EPOCH or all(before < after for before, after in pairwise(firsts)):
        reading.fail(line, f"{shown} is ambiguous: {cure}")
    if 0 not in firsts:
        reading.warn("decimal_assumed", f"Line {line}: {shown} was read as one number: {cure}.")
    return single


def _spaces_in_numbers(spaced: Layout) -> bool:
    """Whether rows such as "1 250" are one number each: they are two if every row is like that."""
    if spaced.titles and spaced.titles[-1].filled == 1 and not spaced.header:
        return True
    return not all(
        row.filled == spaced.width and all(_DIGITS.fullmatch(cell) for cell in row.cells)
        for row in spaced.sample
    )


def _layout(head: str, delimiter: str, wanted: str | None) -> Layout:
    rows = _first_rows(head, delimiter)
    if 2 * sum(row.timings > 0 for row in rows) < len(rows):
        # Stamps mark the rows of data only where numbers do not, as a title is often a date.
        rows = [row._replace(timings=row.timings or _stamps_in(row.cells)) for row in rows]
    numbered = [row for row in rows if row.timings] or rows
    if (position := _row_that_names(wanted, rows)) is not None:
        below = rows[position + 1 :]
        widths = [len(row.cells) for row in [row for row in below if row.timings] or rows[position:]]
        return Layout(delimiter, rows[position], rows[:position], below, _usual(widths))
    start = _first_data(rows)
    above = rows[:start]
    named = [row for row in above if not row.timings and _could_be_header(row)]
    header = max(
        named,
        key=lambda row: (row.filled, _has_timing_name(row), not _has_units(row), row.line),
        default=None,
    )
    width = _usual([len(row.cells) for row in [row for row in numbered if row in rows[start:]] or numbered])
    # A lone title above rows of several cells is no header.
    if header and header.filled == 1 and len(header.cells) < width:
        return Layout(delimiter, None, above, rows[start:], width)
    if header is None:
        titles = [row for row in above if row.timings or _could_be_header(row) or _is_comment(row.cells)]
        start = rows.index(titles[-1]) + 1 if titles else 0
        return Layout(delimiter, None, rows[:start], rows[start:], width)
    position = rows.index(header)
    return Layout(delimiter, header, rows[:position], rows[position + 1 :], width)


def _row(line: int, cells: list[str]) -> Row:
    shown = cells[:MOST_COLUMNS]
    timings = 0 if _is_comment(cells) else sum(map(is_timing, shown))
    return Row(line, cells, sum(bool(cell.strip()) for cell in shown), timings)


def _stamps_in(cells: list[str]) -> int:
    return 0 if _is_comment(cells) else sum(map(is_dated, cells[:MOST_COLUMNS]))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip()[:2] in ("# ", "//", "##")


def _usual(counts: list[int]) -> int:
    """The commonest count, and the last of those that tie, as titles come first."""
    return Counter(reversed(counts)).most_common(1)[0][0] if counts else 1


def _first_data(rows: list[Row]) -> int:
    """Passes over lines such as "Threads,50", which have a fuller row of names below them."""
    usual = _usual([row.filled for row in rows if row.timings])
    names = [
        row for row in rows[:MOST_TITLES] if not row.timings and row.filled >= usual and _could_be_header(row)
    ]
    for index, row in enumerate(rows):
        fuller = [other for other in names if other.filled > row.filled]
        if row.timings and not (fuller and fuller[0].line > row.line and fuller[0] is not rows[-1]):
            return index
    return len(rows)


def _could_be_header(row: Row) -> bool:
    """A mistyped number and a row with a missing value are data."""
    cells = [cell.strip().lower() for cell in row.cells if cell.strip()]
    if len(cells) == 1 and cells[0].lstrip("+-.")[:1].isdigit() and len(cells[0].split()) == 1:
        return False
    return not any(cell in MISSING for cell in cells)


def _has_units(row: Row) -> bool:
    return row.filled > 1 and any(map(bare_unit, row.cells[:MOST_COLUMNS]))


def _has_timing_name(row: Row) -> bool:
    return any(names_a_timing(cell) for cell in row.cells[:MOST_COLUMNS] if len(cell.split()) <= 3)


def _row_that_names(wanted: str | None, rows: list[Row]) -> int | None:
    """The fullest of the first rows that hold the wanted name, as a title may hold it too."""
    if not wanted or wanted.strip().isdecimal():
        return None
    found = [
        index
        for index, row in enumerate(rows[:MOST_TITLES])
        if matching(wanted, [cell.lstrip("# ") for cell in row.cells[:MOST_COLUMNS]])
    ]
    return max(found, key=lambda index: rows[index].filled, default=None)
