"""A forecast's columns of numbers: volumes, rates, lengths and handle times, with times in seconds."""

import re

import numpy as np

from sojourn.files.forecast.columns import Columns, Part
from sojourn.files.forecast.moments import DAY, HOUR, SPREADSHEET_ORIGIN
from sojourn.files.forecast.schedule import spoken, usual
from sojourn.files.forecast.vocabulary import period_of, span_of, unit_of
from sojourn.files.reading import bad_option
from sojourn.files.tables.cells import MISSING, in_full
from sojourn.files.tables.table import Rows, Table
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted
from sojourn.spec.units import SECONDS, parse_rate

_AFTER_MIDNIGHT = re.compile(r"^12(:\d\d:\d\d(?:\.\d+)?) ?AM$", re.IGNORECASE)
_WHOLE_MINUTES = re.compile(r"\d+:\d\d:00(?:\.0+)?")
_POINT_FOR_COLON = re.compile(r"\b(?:mm?\.ss|mins?\.secs?)\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")
_SHORTEST_CONTACT = 20.0
"""A plain handle time below this may well be in minutes, and not in seconds."""
_LONGEST_CONTACT = 7200.0
_CLEAR_SPREAD, _DOUBTFUL_SPREAD = 0.3, 0.7
"""The spread of a column per contact, over its spread by row."""


def is_blank(cell: str) -> bool:
    return cell.lower() in MISSING or cell.upper() == "#DIV/0!"


def _filled(table: Table, rows: Rows, at: int) -> Rows:
    """One column, with 0 in blank cells, and without what a spreadsheet adds to a length of time."""
    written = {
        cell: "0"
        if is_blank(cell)
        else _AFTER_MIDNIGHT.sub(r"0\1", SPREADSHEET_ORIGIN.sub("", in_full(cell)))
        for cell in set(rows.cells[at])
    }
    grouped = [cell for cell in written if "," in cell]
    # Beside a plain 850, in a file with commas between its cells, "1,240" is no fraction.
    has_hundreds = any(re.fullmatch(r"\d{3}(?:\.\d+)?", cell) for cell in written)
    may_guess = table.points_are_decimal and table.reading.options.decimal is None
    if grouped and has_hundreds and may_guess and all(map(_THOUSANDS.fullmatch, grouped)):
        written |= {cell: cell.replace(",", "") for cell in grouped}
        shown = min(grouped)
        table.reading.warn(
            "decimal_assumed", f"{quoted(shown)} was read as {written[shown]}. If not, give decimal."
        )
    return Rows(rows.lines, {at: [written[cell] for cell in rows.cells[at]]})


def counts(table: Table, rows: Rows, at: int) -> Floats:
    return table.counts(_filled(table, rows, at), at)


def times(table: Table, rows: Rows, at: int, unit: str | None) -> tuple[Floats, bool]:
    """In seconds, and whether the unit is known. Plain numbers are in `unit`, or else stay as they are."""
    reading = table.reading
    reading.unit = unit
    rows = _filled(table, rows, at)
    if _POINT_FOR_COLON.search(table.names[at]):
        parts = (re.split("[.,]", f"{cell}.") for cell in rows.cells[at])
        rows = Rows(rows.lines, {at: [f"{whole}:{rest:0<2}" for whole, rest, *_ in parts]})
    values = table.times(rows, at)
    found, reading.unit = reading.unit, reading.options.unit
    return values * SECONDS[found or "s"], found is not None


def require_counts_by_row(name: str, durations: Floats) -> None:
    """A monitor may give a count for five minutes in every minute's row."""
    if (span := span_of(name)) and not np.isclose(durations, span).any():
        bad_option(
            "rate",
            f"{quoted(name)} counts for {spoken(span)}, which is not how long a row lasts. Give that column "
            "as rate, or as volume if each count is of its own row alone",
        )


def rates(table: Table, rows: Rows, at: int, may_assume: bool) -> Floats:
    """Per second."""
    reading, name = table.reading, table.names[at]
    if any(re.search("[/a-df-z]", in_full(cell)) and not is_blank(cell) for cell in set(rows.cells[at])):
        values = []
        for line, cell in zip(rows.lines.tolist(), rows.cells[at], strict=True):
            try:
                values.append(0.0 if is_blank(cell) or cell == "0" else parse_rate(in_full(cell), "s"))
            except ValueError:
                values.append(-1.0)
            if not 0 <= values[-1] < np.inf:
                reading.fail(line, f"{quoted(cell)} is not a rate such as 200/s: write all rates alike")
        return np.array(values)
    if span := span_of(name):
        return counts(table, rows, at) / span
    period = period_of(name) or reading.options.unit
    if period is None and not may_assume:
        bad_option("rate", f"The rates of {quoted(name)} have no unit: end the name in one, as in 'per hour'")
    if period is None:
        reading.warn("unit_assumed", f"The rates of {quoted(name)} were read per second. If not, give unit.")
    return counts(table, rows, at) / SECONDS[period or "s"]


def lengths(table: Table, rows: Rows, at: int, step: float, is_forecast: bool) -> Floats:
    """A column of durations. The `step` between starts settles what 30 or 0:30 means, if it can."""
    reading, name = table.reading, table.names[at]
    values, known = times(table, rows, at, unit_of(f"in {name}"))
    two_parts = "h:mm" not in name.lower() and all(cell.count(":") == 1 for cell in rows.cells[at])
    if known and not two_parts:
        return values
    typical, unit = usual(values[values > 0]), reading.options.unit
    for scale in (1.0, 60.0) if two_parts else (1.0, 60.0, HOUR, DAY):
        if step and abs(float(np.nanmedian(values)) * scale - step) < 1e-3 * step:
            return (values * scale).round(0 if scale == DAY else 9)
    if unit and not two_parts:
        scale = SECONDS[unit]
    elif not is_forecast or typical >= 300:
        scale = 1.0
    elif two_parts or typical in (5, 10, 15, 20, 30, 60):
        scale = 60.0
    else:
        bad_option("duration", f"The lengths in {quoted(name)} have no unit: give duration, such as 30min")
    if is_forecast and typical * scale < 300 and unit:
        bad_option("duration", f"In {unit}, the lengths in {quoted(name)} are very short: give duration")
    if two_parts or not unit:
        reading.warn(
            "unit_assumed", f"The usual length in {quoted(name)} was read as {spoken(typical * scale)}."
        )
    return values * scale


def handle_times(table: Table, rows: Rows, columns: Columns, volumes: Floats, is_forecast: bool) -> Floats:
    """The mean of each row, which is 0 where the file gives none. `rows` all have volume."""
    reading = table.reading
    handled = volumes if columns.handled is None else counts(table, rows, columns.handled)
    means, assumed = np.zeros(volumes.size), []
    unnamed_are_totals, scale = None, 1.0
    for index, part in enumerate(columns.handle):
        name = table.names[part.at]
        stated, given = unit_of(name), reading.options.unit
        if stated and given and stated != given:
            reading.warn(
                "unit_overridden", f"The numbers were read in {given}, though {quoted(name)} says {stated}."
            )
        values, known = times(table, rows, part.at, given or stated)
        assumed += [] if known else [name]
        if part.is_total is None and unnamed_are_totals is None:
            unnamed_are_totals = _are_totals(table, columns, values, handled)
        is_total = bool(unnamed_are_totals) if part.is_total is None else part.is_total
        columns.handle[index] = Part(part.at, is_total)
        if is_total:
            values = np.divide(values, handled, out=handled * 0.0, where=handled > 0)
        if is_forecast:
            # Of several parts, only the first must be as long as a contact.
            scale = _clock_scale(rows.cells[part.at], values, name, given, is_total, scale if index else None)
            values = values * scale
        means += values
    if not any(part.is_total for part in columns.handle):
        columns.handled = None
    if assumed and (means > 0).any():
        typical = float(np.median(means[means > 0]))
        if is_forecast and not _SHORTEST_CONTACT <= typical <= _LONGEST_CONTACT:
            bad_option(
                "unit",
                f"The handle times from {quoted(assumed[0])} are about {typical:.3g}, with no unit: give "
                "unit, such as s, min or ms, or d for a spreadsheet's fractions of a day",
            )
        reading.warn(
            "unit_assumed", f"{quoted(assumed[0])} was read in seconds. If that is wrong, give unit."
        )
    return means


def _clock_scale(
    cells: list[str], values: Floats, name: str, unit: str | None, is_total: bool, first: float | None
) -> float:
    """A spreadsheet takes a typed 4:10 for four hours, and some reports write 0:04 for four minutes.

    `values` are per contact, and `first` is the scale of the first of several parts.
    """
    written = [cell for cell, value in zip(cells, values.tolist(), strict=True) if value > 0]
    if not written:
        return 1.0
    typical = float(np.median(values[values > 0]))
    if all(cell.count(":") == 1 for cell in written) and not re.search(":(?:mm|ss|sec)", name.lower()):
        if first is not None:
            return max(first, 1.0)
        scales, doubt = {"min": 1.0, "h": 60.0}, "it leaves a contact only a few seconds"
        is_plain = typical >= _SHORTEST_CONTACT
    else:
        scales, doubt = {"min": 1 / 60, "h": 1.0}, "a spreadsheet takes typed minutes for hours"
        is_plain = is_total or typical < HOUR or not all(map(_WHOLE_MINUTES.search, written))
    if is_plain:
        return 1.0
    if unit not in scales:
        bad_option(
            "unit",
            f"{quoted(written[0])} in {quoted(name)} is ambiguous, as {doubt}: set unit to min if it starts "
            "with minutes, or to h if it starts with hours",
        )
    return scales[unit]


def _are_totals(table: Table, columns: Columns, values: Floats, contacts: Floats) -> bool:
    """For names that say neither. Per contact, totals vary less than they do by row, and means vary more."""
    kept = (values > 0) & (contacts > 0)
    whole, each = values[kept], values[kept] / contacts[kept]
    if not whole.size or np.median(each) < 1:
        return False
    spread = float(np.log(each).std() / (np.log(whole).std() or np.nan)) if whole.size > 2 else np.nan
    is_plausible = _SHORTEST_CONTACT <= np.median(each) <= HOUR
    is_huge = is_plausible and np.median(whole) > HOUR
    names = quoted("+".join(table.names[part.at] for part in columns.handle if part.is_total is None))
    if is_plausible and spread < (_DOUBTFUL_SPREAD if is_huge else _CLEAR_SPREAD):
        table.reading.warn(
            "total_assumed",
            f"{names} grows with the volume, so was read as a total. If not, give it as handle_time.",
        )
        return True
    if is_huge or spread < _DOUBTFUL_SPREAD:
        bad_option(
            "handle_time",
            f"{names} is ambiguous: give it as total_time if it is a total, or else as handle_time",
        )
    return False
