"""What every table offers: its names, its first rows, and chosen columns of all its rows."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import compress
from operator import itemgetter
from typing import NamedTuple, NoReturn

import numpy as np

from sojourn.files.names import Condition, conditions, folded, matching
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.cells import Column, CountColumn, Lines
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import did_you_mean, listed, quoted
from sojourn.spec.numerals import Mark


class Rows(NamedTuple):
    """Some columns of a table, by position, and the line of each row."""

    lines: Lines
    cells: dict[int, list[str]]

    def where(self, kept: Iterable[bool]) -> "Rows":
        mask = kept if isinstance(kept, np.ndarray) else np.fromiter(kept, bool, self.lines.size)
        if mask.all():
            return self
        flags = mask.tolist()
        return Rows(self.lines[mask], {at: list(compress(cells, flags)) for at, cells in self.cells.items()})


class Table(ABC):
    """Building one reads only the first rows and warns of nothing, so a reader may look and pass it by."""

    names: list[str]
    """Empty where the file gives none."""
    sample: list[list[str]]
    """The first rows of data."""
    header_line = 1
    noun = "rows"
    usual_mark: Mark = "."
    points_are_decimal = True
    drops_totals = True
    """Whether closing rows such as "Total" are left out."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.aliases: Mapping[str, str] = {}
        """Other names for columns, folded."""

    @abstractmethod
    def _rows(self, columns: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        """Each row's line, and its cells in these columns. It accounts for the rows that it leaves out."""

    def select(self, columns: Sequence[int], labelled: bool = True) -> Rows:
        """The rows that `labels` keeps, or all. The first column is the one that a row cannot do without."""
        labels = self.reading.options.labels if labelled else None
        tests = [(self.require("labels", part.name), part) for part in conditions(labels)]
        wanted = list(dict.fromkeys([*columns, *(at for at, _ in tests)]))
        lines, cells = array("q"), list[str]()
        for line, row in self._rows(wanted):
            lines.append(line)
            cells += row
        found = {at: cells[start :: len(wanted)] for start, at in enumerate(wanted)}
        return self._labelled(Rows(np.array(lines, dtype=np.int64), found), tests)

    def _labelled(self, rows: Rows, tests: list[tuple[int, Condition]]) -> Rows:
        size = rows.lines.size
        for at, test in tests:
            values = dict.fromkeys(rows.cells[at])
            passing = set(filter(test.holds, values))
            if size and not passing:
                known = f"{quoted(test.name)} is {listed(values)}"
                bad_option("labels", f"None of the {size:,} {self.noun} has these labels: {known}")
            rows = rows.where(cell in passing for cell in rows.cells[at])
        if rows.lines.size < size:
            self.reading.warn(
                "rows_filtered",
                f"Kept the {rows.lines.size:,} of {size:,} {self.noun} that have these labels.",
            )
        return rows

    def times(self, rows: Rows, at: int) -> Floats:
        """A column in the reading's unit, with NaN for each cell that is left out."""
        return Column(rows.cells[at], rows.lines, self.reading).times(
            self.usual_mark, self.points_are_decimal
        )

    def counts(self, rows: Rows, at: int) -> Floats:
        """A column of numbers with no unit, with NaN for each cell that is left out."""
        column = CountColumn(rows.cells[at], rows.lines, self.reading)
        return column.times(self.usual_mark, self.points_are_decimal)

    def position(self, name: str) -> int | None:
        """Of the first column with this name, if there is one."""
        return next(iter(self._matching(name)), None)

    def _matching(self, wanted: str) -> list[int]:
        """The last part of a dotted path will do, as `status` for `data.tags.status`."""
        wanted = self.aliases.get(folded(wanted), wanted)
        return matching(wanted, self.names) or matching(
            wanted, [name.rpartition(".")[2] for name in self.names]
        )

    def require(self, option: str, wanted: str) -> int:
        """The position of the column that an option names."""
        return _one_column(option, wanted, self.names, self._matching(wanted))


def cells_at(columns: list[int]) -> Callable[[list[str]], Sequence[str]]:
    """Takes these cells from a row."""
    return itemgetter(*columns) if len(columns) > 1 else itemgetter(slice(columns[0], columns[0] + 1))


def _one_column(option: str, wanted: str, names: Sequence[str], found: list[int]) -> int:
    if len(found) > 1:
        positions = " or ".join(str(index + 1) for index in found[:10])
        bad_option(option, f"Several columns are named {quoted(wanted)}: give the position, {positions}")
    if found:
        return found[0]
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    return _no_such_column(option, wanted, names)


def _no_such_column(option: str, wanted: str, names: Sequence[str]) -> NoReturn:
    if not any(names):
        bad_option(
            option, f"The file has no header to find {quoted(wanted)} in: give a position, 1 to {len(names)}"
        )
    garbled = not wanted.isascii() and not all(name.isascii() for name in names)
    cure = ". If those look garbled, give encoding" if garbled else ""
    known = listed(name for name in names if name)
    bad_option(option, f"No column is named {quoted(wanted)}{did_you_mean(wanted, names)}: use {known}{cure}")
