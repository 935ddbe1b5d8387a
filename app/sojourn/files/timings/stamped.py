"""Durations from start and end stamps, and arrivals from one column of stamps."""

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.names import split_unit
from sojourn.files.reading import FitReading
from sojourn.files.tables.stamps import DAY, Stamps, epoch_unit, read_stamps, stamps_of_numbers
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings import meaning
from sojourn.files.timings.measurements import Arrivals
from sojourn.numerics.arrays import Floats
from sojourn.spec.units import SECONDS


def other_half(table: Table, at: int) -> int | None:
    """The column of dates that goes with a column of times of day, or the other way round."""
    if meaning.holds_clock_times(table, at):
        fits = meaning.holds_bare_dates
    elif meaning.holds_bare_dates(table, at):
        fits = _holds_times_of_day
    else:
        return None
    found = [other for other in range(len(table.names)) if fits(table, other)]
    edge = meaning.edge(table.names[at])
    found = [other for other in found if meaning.edge(table.names[other]) == edge] or found
    return found[0] if len(found) == 1 else None


def _holds_times_of_day(table: Table, at: int) -> bool:
    name = table.names[at]
    return meaning.holds_clock_times(table, at) and bool(meaning.phrase(name) == "time" or meaning.edge(name))


def _stamps(table: Table, rows: Rows, columns: list[int], reading: FitReading) -> Stamps:
    """The columns one after the other, so that all are read by the same rules."""
    cells: list[str] = []
    for at in columns:
        if (other := other_half(table, at)) is None:
            cells += rows.cells[at]
            continue
        dates, times = (other, at) if meaning.holds_clock_times(table, at) else (at, other)
        halves = zip(rows.cells[dates], rows.cells[times], strict=True)
        cells += [f"{day.strip()} {time.strip()}" if time.strip() else "" for day, time in halves]
    first, lines = columns[0], np.tile(rows.lines, len(columns))
    if meaning.holds_dates(table, first) or meaning.holds_clock_times(table, first):
        return read_stamps(cells, lines, reading)
    named = split_unit(table.names[first])[1]
    epoch = epoch_unit(meaning.filled(table, first))
    # A clock that started with the machine can reach the size of an epoch in a finer unit.
    if epoch and SECONDS[named or epoch] >= SECONDS[epoch] <= SECONDS[reading.options.unit or epoch]:
        return read_stamps(cells, lines, reading, epoch)
    reading.unit = None
    reading.state_unit(named, "the column's name")
    return stamps_of_numbers(table.times(Rows(lines, {first: cells}), first), reading.unit)


def durations(table: Table, rows: Rows, start: int, end: int, reading: FitReading, unit: str) -> Floats:
    """NaN for a row that is left out. They are in `unit`, unless the caller or plain numbers set another."""
    stamps = _stamps(table, rows, [start, end], reading)
    starts, ends = stamps.ticks.reshape(2, -1)
    valid = np.logical_and(*stamps.valid.reshape(2, -1))
    ticks = ends - starts
    if meaning.holds_clock_times(table, end) and (past := valid & (ticks < -DAY // 2) & (ticks > -DAY)).any():
        ticks[past] += DAY
        places = reading.places(rows.lines[past].tolist())
        reading.warn("midnight_assumed", f"Took {places} to end on the next day.")
    backward = valid & (ticks < 0)
    fault = "the end is before the start"
    reading.reject(rows.lines[backward].tolist(), ticks.size, fault, fault)
    if stamps.unit and stamps.per_unit == 1e9 and stamps.unit == "s":
        reading.unit = reading.options.unit or unit
        stamps = stamps._replace(per_unit=round(1e9 * SECONDS[reading.unit]))
    return np.where(valid & ~backward, stamps.lengths(ticks), np.nan)


def arrivals(table: Table, rows: Rows, at: int, reading: FitReading) -> Arrivals:
    """The gaps are in seconds where their unit is known, as a rate pasted beside their law is per second."""
    stamps = _stamps(table, rows, [at], reading)
    ticks = stamps.ticks[stamps.valid]
    if meaning.holds_clock_times(table, at) and other_half(table, at) is None:
        nights = np.cumsum(np.diff(ticks, prepend=ticks[:1]) < -DAY // 2)
        if nights.any():
            ticks = ticks + DAY * np.minimum(nights, 100_000)
            reading.warn("midnight_assumed", "Took a new day to start wherever the time of day falls back.")
    gaps = np.diff(np.sort(ticks)).astype(np.int64)
    if not gaps.any():
        raise InvalidError("The column has fewer than two different timestamps, so it tells no arrival rate.")
    reading.unit = stamps.unit and "s"
    stamps = stamps._replace(per_unit=stamps.per_unit / SECONDS[stamps.unit or "s"])
    return Arrivals(stamps.lengths(gaps), float(np.gcd.reduce(gaps)) / stamps.per_unit)
