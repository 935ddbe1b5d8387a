"""Picks the column of timings, or the two columns of stamps that they lie between."""

import re
from typing import NamedTuple, NoReturn

from sojourn.errors import InvalidError
from sojourn.files.names import folded, names_a_timing, split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.table import Table
from sojourn.files.timings import meaning
from sojourn.files.timings.weights import may_count
from sojourn.spec.echo import listed, quoted


class Choice(NamedTuple):
    column: int
    end: int | None = None
    """If given, `column` holds the starts."""


def pick_columns(
    table: Table, reading: FitReading, usual: str | None = None, end: str | None = None
) -> Choice:
    """`usual` and `end` are the columns that the file's format takes if the caller names none."""
    options = reading.options
    if options.column is None and usual is not None:
        column, end = table.require("column", usual), options.end or end
    elif options.column is not None:
        column, end = table.require("column", options.column), options.end
    elif options.end is not None:
        bad_option("column", "Give column too: with end, it names the column of start stamps")
    else:
        return _guess(table, reading)
    choice = Choice(column, None if end is None else table.require("end", end))
    if choice.end == choice.column:
        bad_option("end", "Give another column as end than that of the starts")
    return choice


def title(table: Table, at: int) -> str:
    return table.names[at] or str(at + 1)


def _guess(table: Table, reading: FitReading) -> Choice:
    names = table.names
    filled = {at for row in table.sample for at, cell in enumerate(row[: len(names)]) if cell.strip()}
    used = sorted(filled | {at for at, name in enumerate(names) if name}) or [0]
    if len(used) == 1:
        return _only_column(table, used[0], reading)
    pairs = _start_and_end(table, used)
    numeric = [at for at in used if meaning.holds_numbers(table, at)]
    if not numeric and not pairs:
        _no_timings(table, used, numeric, reading)
    possible = [
        at
        for at in numeric
        if not any(at in pair for pair in pairs) and not meaning.holds_other_things(table, at, reading.unit)
    ]
    possible = [at for at in possible if not meaning.names_a_setting(names[at])]
    likely = [at for at in possible if not meaning.is_unlikely(names[at])]
    # JMeter's "Latency" is only the time to the first byte.
    named = (
        [at for at in used if folded(names[at]) == "elapsed"]
        or [at for at in possible if names_a_timing(names[at]) or split_unit(names[at])[1]]
        or [at for at in possible if meaning.names_a_time(names[at])]
    )
    if named and all(meaning.names_a_wait(names[at]) for at in named):
        named += [at for at in possible if at not in named and meaning.names_a_time(names[at])]
    if not named and len(pairs) == 1:
        return pairs[0]
    if not named and pairs:
        starts = listed(names[pair.column] for pair in pairs)
        bad_option("column", f"Give column and end, as several columns hold starts: {starts}")
    found = _without_other_statistics(table, named or likely)
    if len(found) > 1:
        shown = listed(title(table, at) for at in [*found, *(at for at in likely if at not in found)])
        bad_option("column", f"Give column, as it is not clear which holds the timings: {shown}")
    if not found or (not named and meaning.looks_like_labels(table, found[0])):
        _no_timings(table, used, numeric, reading)
    if numeric != found:
        name = quoted(title(table, found[0]))
        reading.warn(
            "column_assumed", f"Took the timings from the column {name}. Give column to pick another."
        )
    return Choice(found[0])


def _only_column(table: Table, at: int, reading: FitReading) -> Choice:
    name = table.names[at]
    if meaning.holds_other_things(table, at, reading.unit) and not meaning.holds_dates(table, at):
        _no_timings(table, [at], [at], reading)
    if meaning.is_unlikely(name) and not names_a_timing(name) and not meaning.holds_dates(table, at):
        reading.warn("column_assumed", f"Took the only column, {quoted(name)}, as timings.")
    return Choice(at)


def _without_other_statistics(table: Table, found: list[int]) -> list[int]:
    """Of a mean beside its minimum, maximum and total, only the mean gives the right load."""
    names = {at: table.names[at] for at in found if not may_count(table.names[at])}
    means = [at for at, name in names.items() if meaning.names_an_average(name)]
    summed = all(
        meaning.names_a_statistic(name) or re.search(r"total|\bmin\b", folded(name))
        for name in names.values()
    )
    return means if len(means) == 1 and summed else found


def _start_and_end(table: Table, used: list[int]) -> list[Choice]:
    """Columns such as `started_at` and `finished_at`, but not `start_station` and `end_station`."""
    edges = {
        at: found for at in used if (found := meaning.edge(table.names[at])) and _may_be_stamps(table, at)
    }
    # A date apart from its time of day is joined to it later.
    timed = [at for at in edges if not meaning.holds_bare_dates(table, at)] or list(edges)
    starts = {edges[at][1]: at for at in timed if edges[at][0] == "start"}
    return [
        Choice(starts[edges[at][1]], at) for at in timed if edges[at][0] == "end" and edges[at][1] in starts
    ]


def _may_be_stamps(table: Table, at: int) -> bool:
    name = table.names[at]
    if (
        meaning.holds_dates(table, at)
        or meaning.holds_clock_times(table, at)
        or meaning.holds_epochs(table, at)
    ):
        return True
    is_bare = meaning.edge(name) in (("start", ()), ("end", ()))
    return (is_bare or "time" in folded(name) or bool(split_unit(name)[1])) and meaning.holds_numbers(
        table, at
    )


def _no_timings(table: Table, used: list[int], numeric: list[int], reading: FitReading) -> NoReturn:
    stamps = [at for at in used if meaning.holds_stamps(table, at, reading.unit)]
    others = [at for at in numeric if at not in stamps]
    if not stamps and not others:
        raise InvalidError("No column holds timings: the first rows have no number or time.")
    detail = "No column looks like timings"
    if others:
        shown = listed(title(table, at) for at in others)
        detail += (
            f": the numbers in {shown} look like identifiers, counts or sizes, and are read only if named"
        )
    if stamps:
        detail += f". For the gaps between timestamps, give column as {quoted(title(table, stamps[0]))}"
    bad_option("column", detail)
