"""Finds the bounds of a histogram's buckets in a table that has a row for each bucket."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn.files.names import names_a_timing, split_unit
from sojourn.files.tables.cells import trimmed
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings import meaning
from sojourn.files.timings.weights import may_count
from sojourn.numerics.arrays import Floats

_UPPER = re.compile(r"(?:.* )?le|(?:bucket )?(?:upper (?:bound|edge|limit)|up to)")
_CUMULATIVE = re.compile("cum(?:ulative)? (?:count|frequency)")
_LOWER_TO_UPPER = {
    "lower": "upper",
    "low": "high",
    "from": "to",
    "min": "max",
    "start": "end",
    "left": "right",
}
_NUMBER = r"(\d{1,15}(?:\.\d{1,15})?) ?([a-z\u00b5]{1,7}\b)?"
_SPAN = re.compile(rf"[\[(]?{_NUMBER} ?(?:[-\u2013]|to|\.\.|(?<=\d),(?=.*[\])])) ?{_NUMBER}[\])]?")
_BELOW = re.compile(rf"(?:<=?|\u2264) ?{_NUMBER}")
_ABOVE = re.compile(rf"(?:>=?|\u2265) ?{_NUMBER}|{_NUMBER} ?\+")


class Bounds(NamedTuple):
    upper: int
    lower: int | None = None
    """It is `upper` again where each cell is a span, such as `50-100`."""


def is_open(bound: str) -> bool:
    return trimmed(bound).lower().removeprefix("+") in ("inf", "infinity", "\u221e")


def span_of(cell: str) -> tuple[str, str] | None:
    """The two bounds in `50-100ms`, `(50, 100]`, `<50` or `400+`."""
    text = trimmed(cell)
    if found := _SPAN.fullmatch(text):
        low, unit, high, last_unit = found.groups("")
        return low + (unit or last_unit), high + (last_unit or unit)
    if found := _BELOW.fullmatch(text):
        return "0", "".join(found.groups(""))
    return ("".join(found.groups("")), "inf") if (found := _ABOVE.fullmatch(text)) else None


def find_bounds(table: Table) -> Bounds | None:
    phrases = [meaning.phrase(name) for name in table.names]
    counted = any(map(may_count, table.names))
    for at, phrase in enumerate(phrases if counted else ()):
        upper = " ".join(_LOWER_TO_UPPER.get(word, word) for word in phrase.split())
        if upper != phrase and upper in phrases and _adjoin(table, at, phrases.index(upper)):
            return Bounds(phrases.index(upper), at)
    for at, phrase in enumerate(phrases):
        if (_UPPER.fullmatch(phrase) or _ends_open(table, at)) and _holds_bounds(table, at):
            return Bounds(at)
        if counted and _holds_spans(table, at) and _only_counts_beside(table, at):
            return Bounds(at, at)
        if not counted and _CUMULATIVE.fullmatch(phrase) and len(others := other_numbers(table, at)) == 1:
            return Bounds(others[0]) if meaning.is_sorted(table, others[0]) else None
    return None


def other_numbers(table: Table, *taken: int | None) -> list[int]:
    """The columns that could hold the buckets' counts."""
    return [
        at
        for at in range(len(table.names))
        if at not in taken
        and meaning.holds_numbers(table, at)
        and not meaning.holds_other_things(table, at, None)
    ]


def _holds_bounds(table: Table, at: int) -> bool:
    return meaning.holds_numbers(table, at) and not meaning.holds_stamps(table, at)


def _holds_spans(table: Table, at: int) -> bool:
    """A month such as 2026-03 is none."""
    cells = meaning.filled(table, at)
    return len(cells) > 1 and all(span_of(cell) and not re.fullmatch(r"\d{4}-\d\d", cell) for cell in cells)


def _only_counts_beside(table: Table, *bounds: int) -> bool:
    """Beside a column of timings, spans are groups of something else, such as hours or ages."""
    names = [table.names[at] for at in other_numbers(table, *bounds)]
    return bool(names) and not any(
        names_a_timing(name)
        or meaning.names_a_time(name)
        or meaning.names_a_statistic(name)
        or split_unit(name)[1]
        for name in names
    )


def _ends_open(table: Table, at: int) -> bool:
    """Prometheus's "+Inf" marks bounds under any name, unless each row is a moment of a dashboard's line."""
    cells, named = meaning.filled(table, at), {"bucket", "bin"} & set(meaning.phrase(table.names[at]).split())
    if not ("+Inf" in cells or (named and any(map(is_open, cells)))) or not _only_counts_beside(table, at):
        return False
    stamps = (
        meaning.filled(table, other)
        for other in range(len(table.names))
        if meaning.holds_stamps(table, other)
    )
    return all(len(set(moments)) < len(moments) for moments in stamps)


def _adjoin(table: Table, lower: int, upper: int) -> bool:
    """Whether the spans mostly meet and never overlap, unlike the extremes of separate groups."""
    lows, highs = (
        [tuple(meaning.numbers_in(cell)) for cell in meaning.filled(table, at)] for at in (lower, upper)
    )
    spans = sorted(set(zip(lows, highs, strict=False)))
    meetings = [(before[1], after[0]) for before, after in pairwise(spans)]
    are_apart = all(end <= start for end, start in meetings)
    are_times = _holds_bounds(table, lower) and not meaning.holds_clock_times(table, lower)
    meet = 2 * sum(end == start for end, start in meetings) >= len(meetings) > 0
    return are_times and are_apart and meet and _only_counts_beside(table, lower, upper)


def read_bounds(table: Table, rows: Rows, bounds: Bounds) -> tuple[Floats, Floats]:
    """The lower bounds, if the table has them, and the upper ones, of which any may be infinite."""
    lows, highs = [] if bounds.lower is None else rows.cells[bounds.lower], rows.cells[bounds.upper]
    if bounds.lower == bounds.upper:
        spans = [span_of(cell) or (cell, cell) for cell in highs]
        lows, highs = [low for low, _ in spans], [high for _, high in spans]
    elif lows and not highs[-1].strip():
        highs = [*highs[:-1], "inf"]
    both = Rows(np.tile(rows.lines, 2 if lows else 1), {bounds.upper: lows + highs})
    closed = np.array([not is_open(cell) for cell in lows + highs], dtype=bool)
    values = np.full(closed.size, math.inf)
    values[closed] = table.times(both.where(closed), bounds.upper)
    return values[: len(lows)], values[len(lows) :]
