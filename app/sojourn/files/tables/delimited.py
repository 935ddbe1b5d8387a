"""A CSV or TSV file, or one number a line."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

from sojourn.files.limits import MOST_COLUMNS
from sojourn.files.names import bare_unit, conditions, names_a_timing, split_unit
from sojourn.files.reading import Reading
from sojourn.files.tables.cells import is_timing
from sojourn.files.tables.layout import END, ONE_COLUMN, SPACES, Layout, Row, is_decoration, rows_of
from sojourn.files.tables.table import Rows, Table, cells_at
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted

MOST_SUMMARY_ROWS = 8

_SUMMARIES = {
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "average",
    "avg",
    "mean",
}
_SUMMARIES_OR_LABELS = {"median", "min", "max", "count"}
_NAME = re.compile(r"[^\W\d]\S*(?: \S+)?")
_FOOTER = re.compile(r"\(\d+ rows?(?: affected)?\)")
_HOURS_AND_MINUTES = re.compile(r"\bh?h:mm(?!:)", re.IGNORECASE)


class DelimitedTable(Table):
    """Accounts for each row that it leaves out: titles, comments, repeated headers and totals."""

    def __init__(self, text: str, layout: Layout, reading: Reading) -> None:
        super().__init__(reading)
        self.text, self.layout = text, layout
        self.header = layout.header.cells if layout.header else []
        if layout.delimiter == SPACES and self.header[:1] == ["#"] and len(self.header) > layout.width:
            self.header = self.header[1:]
        self.width = len(self.header) or layout.width
        self.names = [" ".join(name.lstrip("# ").split()) for name in self.header[:MOST_COLUMNS]]
        self.names = self.names or [""] * min(self.width, MOST_COLUMNS)
        self.header_line = layout.header.line if layout.header else 1
        self.sample = [row.cells for row in layout.sample if not self._is_total(row)]
        self.usual_mark = "," if layout.delimiter == ";" else "."
        self.points_are_decimal = layout.delimiter == ","
        self.index = 0
        self.left_out: dict[str, list[int]] = defaultdict(list)
        self.misshapen: list[int] = []
        self.first_misshapen: list[str] = []
        self.short: list[int] = []
        self.spanning: list[int] = []
        self.above = max((row.line for row in [*layout.titles, layout.header] if row), default=0)
        self.left_out["above the table"] = [row.line for row in layout.titles if self._may_be_data(row)]

    def select(self, columns: Sequence[int], labelled: bool = True) -> Rows:
        self.index = columns[0]
        self._doubt_header()
        self._take_row_of_units()
        # A total that `labels` asks for by name is wanted.
        asked = {part.value.lower() for part in conditions(self.reading.options.labels) if part.equal}
        self.drops_totals &= not asked & (_SUMMARIES | _SUMMARIES_OR_LABELS)
        return super().select(columns, labelled)

    def times(self, rows: Rows, at: int) -> Floats:
        if _HOURS_AND_MINUTES.search(self.names[at]):
            cells = [f"{cell.strip()}:00" if cell.count(":") == 1 else cell for cell in rows.cells[at]]
            rows = Rows(rows.lines, {at: cells})
        return super().times(rows, at)

    def _is_total(self, row: Row) -> bool:
        return row is self.layout.sample[-1] and bool(self._summary_rows([(row.line, row.cells)]))

    def _may_be_data(self, title: Row) -> bool:
        """It holds a number, or it is as full as the header that was guessed, and may be the true one."""
        header = self.layout.header
        guessed = header is not None and self.layout.guessed and 1 < title.filled == header.filled
        return guessed or title.timings > 0

    def _doubt_header(self) -> None:
        """Two lone names above the numbers may be a title and a header, or a header and a bad row."""
        header, titles = self.layout.header, self.layout.titles
        if not (header and titles) or not self.layout.guessed or header.filled > 1:
            return
        name, title = self.names[self.index], "".join(titles[-1].cells).strip()
        recognised = names_a_timing(name) or split_unit(name)[1]
        if titles[-1].line + 1 == header.line and _NAME.fullmatch(title) and not recognised:
            self.reading.warn(
                "header_assumed",
                f"Took {quoted(name)} on line {header.line} as the header, and {quoted(title)} as a title. "
                f"If line {header.line} is a bad row, give column.",
            )

    def _take_row_of_units(self) -> None:
        first = self.layout.sample[0] if self.layout.sample else None
        if not first or not self.header or first.timings or self.index >= len(first.cells):
            return
        if unit := bare_unit(first.cells[self.index]):
            self.reading.state_unit(unit, f"line {first.line}")
            self.above = first.line

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        index, width, above, pick = self.index, self.width, self.above, cells_at(columns)
        size, last_line, last_row = 0, 0, [END]
        # The last rows are held back, as they may be totals.
        held: deque[tuple[int, list[str]]] = deque()
        for line, row in rows_of(self.text, self.layout.delimiter):
            if line > last_line + 1 and last_line > above:
                self._check_span(last_line, last_row)
            last_line, last_row = line, row
            usual = len(row) == width and row[index][:1].isdigit() and row[0][:1] != "#"
            if line <= above or not (usual or self._is_data(line, row)):
                continue
            size += 1
            held.append((line, row if usual else row + [""] * (max(columns) + 1 - len(row))))
            if len(held) > MOST_SUMMARY_ROWS:
                line, row = held.popleft()
                yield line, pick(row)
        if last_row != [END]:
            self.reading.fail(last_line, "a quote opens and is never closed: close it or remove it")
        self._reject_misshapen(size + len(self.misshapen))
        for _ in range(self._summary_rows(held) if self.drops_totals else 0):
            self.left_out["a summary below the table"].insert(0, held.pop()[0])
        yield from ((line, pick(row)) for line, row in held)
        self._report()

    def _is_data(self, line: int, row: list[str]) -> bool:
        if row == [END] or is_decoration(row):
            return False
        timing = self.index < len(row) and is_timing(row[self.index])
        first = row[0].strip()
        if (
            first.startswith(("#", "//"))
            and first.upper() != "#N/A"
            and not (timing and len(row) == self.width)
        ):
            if first[1:2].isalpha() and first.endswith(("!", "?")):
                return True
            self.left_out["a comment"].append(line)
        elif not timing and self._repeats_header(row):
            self.left_out["the header again"].append(line)
        elif _FOOTER.fullmatch(first):
            self.left_out["a summary below the table"].append(line)
        elif self.index >= len(row) or any(cell.strip() for cell in row[self.width :]):
            self._misshapen(line, row)
        else:
            if len(row) < min(self.width, self.layout.width):
                self.short.append(line)
            return True
        return False

    def _summary_rows(self, rows: Sequence[tuple[int, list[str]]]) -> int:
        """How many of the last rows have a word such as "Total", which no row above has as its label."""
        found: list[set[str]] = []
        for line, row in reversed(rows):
            above = [other.cells for other in self.layout.sample if other.line < line]
            words = {
                word
                for at, cell in enumerate(row)
                if (word := cell.strip(" :").lower()) in _SUMMARIES | _SUMMARIES_OR_LABELS
                and not any(other[at : at + 1] == [cell] for other in above)
            }
            if not words or not above:
                break
            found.append(words)
        return len(found) if len(found) > 1 or any(words & _SUMMARIES for words in found) else 0

    def _repeats_header(self, row: list[str]) -> bool:
        return [cell.strip().lower() for cell in row] == [cell.strip().lower() for cell in self.header]

    def _misshapen(self, line: int, row: list[str]) -> None:
        if not self.misshapen:
            self.first_misshapen = row
        self.misshapen.append(line)

    def _reject_misshapen(self, size: int) -> None:
        row = self.first_misshapen
        shown = quoted(self.layout.delimiter.replace(ONE_COLUMN, " ").join(row))
        cure = "Quote any cell that holds the delimiter" if len(row) > self.width else "Complete it"
        fault = f"the table has {self.width:,} cells a row, but {shown} has {len(row):,}"
        self.reading.reject(self.misshapen, size, fault, "the wrong number of cells", cure)

    def _check_span(self, line: int, row: list[str]) -> None:
        """A quoted cell may hold line breaks. If it also holds a row's delimiters, quotes have strayed."""
        for cell in row:
            if "\n" in cell and cell.count(self.layout.delimiter) >= self.width - 1:
                self.spanning.append(line)
                return

    def _report(self) -> None:
        reading = self.reading
        for why, lines in self.left_out.items():
            reading.skip(lines, why)
        if self.short:
            reading.warn("short_rows", f"Kept {reading.places(self.short)}, with fewer cells than the rest.")
        if self.spanning:
            reading.warn(
                "rows_joined",
                f"A quoted cell takes in the rows after {reading.places(self.spanning)}: check its quotes.",
            )
