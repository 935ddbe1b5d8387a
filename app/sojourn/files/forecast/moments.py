"""When each row starts and ends, from the many ways in which a time of day is written."""

import re
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn.files.forecast.vocabulary import terms, unit_of
from sojourn.files.reading import Reading
from sojourn.files.tables.cells import Lines
from sojourn.files.tables.stamps import LONGEST, SECOND, epoch_unit, is_dated, read_stamps
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted
from sojourn.spec.units import SECONDS

HOUR, DAY = 3600.0, 86_400.0

SPREADSHEET_ORIGIN = re.compile(
    r"^(?:1899-12-3[01]|1900-01-00|1/0/1900|12/3[01]/1899|3[01][./]12[./]1899)[T ]"
)
"""What a spreadsheet writes before a time that has no date."""
_SERIAL_ORIGIN, _SERIALS = datetime(1899, 12, 30), (30_000, 70_000)
_HALF = r"\s?[AaPp](?:\.\s?[Mm]|\.?[Mm]?)\.?"
_NAMED_HOURS = {"noon": "12:00 PM", "midday": "12:00 PM", "midnight": "12:00 AM"}
_CLOCK = rf"\d\d?(?:[:.h]\d\d(?::\d\d(?:\.\d+)?)?(?:{_HALF})?|{_HALF}|\s?h)"
_LOOSE = re.compile(
    rf"(.*[\sT]|)(\d\d?)(?:[:.h](\d\d)|\s?h|(?={_HALF}$))(:\d\d(?:\.\d+)?)?({_HALF})?(?: Uhr)?"
)
_RANGE = re.compile(rf"(.*[\sT]|)({_CLOCK}|\d\d?)\s*(?:[-\u2013\u2014~]|to|bis)\s*({_CLOCK})(?: Uhr)?")
_TWO_STAMPS = re.compile(r"(.{8,}\d:\d\d\S*(?: ?[AP]M)?)(?: [-\u2013\u2014] | to |/)(\d.{7,}\d:\d\d.*)")
_COMPACT_RANGE = re.compile(r"(\d\d)(\d\d) ?[-\u2013] ?(\d\d)(\d\d)")
_COMPACT_DATE = re.compile(r"^(20\d\d)([01]\d)([0-3]\d)(?!\d)")
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?AM)$")
_ZONE_NAME = re.compile(r" (?!AM|PM|UTC)[A-Z]{2,4}T$")
_ZONED = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_WEEKDAY = re.compile(r"^[^\W\d]{2,10}\.?,? (?=\d\d?[:./-]\d)")
_NUMBER = re.compile(r"\d{1,19}(?:[.,]\d{1,20})?")
_SLASHED = re.compile(r"(?<![\d/-])\d\d?[-/]\d\d?[-/]\d")


class Moments(NamedTuple):
    """In seconds."""

    starts: Floats
    lengths: Floats | None
    """If the file gives ends."""
    dated: bool = False
    local: bool = True
    """Whether the clocks may change."""
    twelve_hour: bool = False
    """Whether 1:00 may stand for 13:00."""


def _standard(cell: str) -> str:
    """One moment, as `read_stamps` takes it."""
    text = _COMPACT_DATE.sub(r"\1-\2-\3", _ZONE_NAME.sub("", SPREADSHEET_ORIGIN.sub("", cell)))
    text = _WEEKDAY.sub("", _NAMED_HOURS.get(text.lower().removeprefix("12 "), text))
    if len(text) > LONGEST or not (loose := _LOOSE.fullmatch(text)):
        return text
    before, hour, minute, second, half = loose.groups()
    return f"{before}{hour}:{minute or '00'}{second or ''}{f' {half.strip()[0].upper()}M' if half else ''}"


def _split(cell: str) -> tuple[str, str] | None:
    """The two ends of a range."""
    if len(cell) > 2 * LONGEST:
        return None
    if compact := _COMPACT_RANGE.fullmatch(cell):
        return f"{compact[1]}:{compact[2]}", f"{compact[3]}:{compact[4]}"
    if two := _TWO_STAMPS.fullmatch(cell):
        return _standard(two[1]), _standard(two[2])
    found = _RANGE.fullmatch(cell)
    # In 2026-03-02T09:00:00-05:00, what follows the dash is a zone.
    if not found or found[1].endswith("T") or (found[1] and found[2].count(":") > found[3].count(":")):
        return None
    start, end = _standard(found[2] if not found[2].isdecimal() else f"{found[2]}:00"), _standard(found[3])
    if end.endswith("M") and not start.endswith("M"):
        first, last = (int(part.partition(":")[0]) % 12 for part in (start, end))
        start += " AM" if end.endswith("AM") == (first <= last) else " PM"
    return _standard(found[1] + start), end


def is_date(cell: str) -> bool:
    """Whether the cell is a date with no time of day, or with midnight as spreadsheets add it."""
    text = _MIDNIGHT.sub("", _standard(cell))
    return ":" not in text and is_dated(text)


def is_serial(cell: str) -> bool:
    """Whether the cell could be a spreadsheet's count of days."""
    return bool(_NUMBER.fullmatch(cell)) and _SERIALS[0] < float(cell.replace(",", ".")) < _SERIALS[1]


def has_time(cell: str) -> bool:
    if _NUMBER.fullmatch(cell) or is_date(cell):
        return False
    text = (_split(cell) or (_standard(cell),))[0]
    return ":" in text and (is_dated(text) or is_dated(f"2000-01-01 {text}"))


def date_of(cell: str) -> str:
    return _MIDNIGHT.sub("", _of_serial(float(cell.replace(",", "."))) if is_serial(cell) else cell)


def _of_serial(days: float) -> str:
    return (_SERIAL_ORIGIN + timedelta(seconds=round(days * DAY))).isoformat(" ")


def _as_clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{second:02}" if second else "")


def spelled_out(cells: list[str], name: str, counts_from_zero: bool) -> list[str]:
    """A column of plain numbers as the times that they stand for, if they can be told. Else as it is."""
    if not all(_NUMBER.fullmatch(cell) for cell in cells):
        return [SPREADSHEET_ORIGIN.sub("", cell) for cell in cells]
    values = [float(cell.replace(",", ".")) for cell in cells]
    if unit := epoch_unit(cells):
        stamps = (np.array(values) * SECONDS[unit] * 1000).round().clip(0, 4e12).astype("datetime64[ms]")
        return [f"{stamp}Z".replace(".000Z", "Z") for stamp in stamps]
    if max(values) <= 24 and all(re.fullmatch(r"\d\d?[.,](?:00|15|30|45)", cell) for cell in cells):
        return [re.sub("[.,]", ":", cell) for cell in cells]
    if max(values) <= 24 and {"hour", "hr", "stunde"} & set(terms(name)) and "half" not in terms(name):
        return [_as_clock(value * HOUR) for value in values]
    if unit_of(name):
        return cells
    # Seconds that count from a start are whole, or further apart than a spreadsheet's parts of a day.
    step = min((high - low for low, high in pairwise(sorted(set(values)))), default=0)
    if all(map(is_serial, cells)) and (0 < step < 0.1 or not counts_from_zero):
        return list(map(_of_serial, values))
    if counts_from_zero:
        return cells
    if max(values) <= 1 and any(value % 1 for value in values):
        return [_as_clock(value * DAY) for value in values]
    military = all(value % 5 == 0 and value % 100 < 60 for value in values) and 100 <= max(values) <= 2400
    if military and step <= 100:
        return [f"{value // 100:02.0f}:{value % 100:02.0f}" for value in values]
    return cells


def read_moments(
    times: list[str], dates: list[str] | None, ends: list[str] | None, lines: Lines, reading: Reading
) -> Moments:
    """A start that cannot be read, and that the options let pass, is NaN."""
    read = {cell: _split(cell) or (_standard(cell), "") for cell in set(times)}
    firsts = [read[cell][0] for cell in times]
    if ends is not None:
        ends = list(map(_standard, ends))
    elif any(end for _, end in read.values()):
        ends = [read[cell][1] for cell in times]
        if "" in ends:
            index = ends.index("")
            reading.fail(int(lines[index]), f"{quoted(times[index])} is not a range, as the other times are")
    dated = is_dated(firsts[0])
    twelve_hour = not dated and all(
        re.fullmatch(r"(?:0?[1-9]|1[0-2])(?::\d\d)+", cell) for cell in set(firsts)
    )
    if dates is not None and not dated:
        days = {day: _standard(day) for day in set(dates)}
        firsts, dated = [f"{days[day]} {time}" for day, time in zip(dates, firsts, strict=True)], True
    both = ends is not None and dated and is_dated(ends[0])
    lengths: Floats | None
    if ends is not None and both:
        starts, finishes = np.split(_seconds(firsts + ends, np.tile(lines, 2), reading), 2)
        lengths = finishes - starts
    else:
        starts = _seconds(firsts, lines, reading)
        lengths = (
            None if ends is None else (_seconds(ends, lines, reading) - starts) % (DAY / (1 + twelve_hour))
        )
    return Moments(starts, lengths, dated, not _ZONED.search(firsts[0]), twelve_hour)


def _seconds(cells: list[str], lines: Lines, reading: Reading) -> Floats:
    options = reading.options
    if options.date_order is None and ":" in cells[0] and _SLASHED.search(cells[0]):
        reading.options = options.model_copy(update={"date_order": _closest_order(cells)})
    try:
        stamps = read_stamps(cells, lines, reading)
    finally:
        reading.options = options
    seconds = np.where(stamps.valid, stamps.ticks / SECOND, np.nan)
    # A spreadsheet that adds up half hours arrives at 09:29:59.999.
    whole = seconds.round()
    return np.where(np.abs(seconds - whole) < 0.005, whole, seconds)


def _closest_order(cells: list[str]) -> str | None:
    """The order of day and month, if one of the two makes the dates follow each other day by day."""
    pairs = {
        tuple(map(int, re.split("[-/]", found[0])[:2]))
        for cell in set(cells)
        if (found := _SLASHED.search(cell))
    }
    firsts, seconds = ({pair[side] for pair in pairs} for side in (0, 1))
    if max(firsts | seconds) > 12 or (len(firsts) == 1) == (len(seconds) == 1):
        return None
    return "mdy" if len(firsts) == 1 else "dmy"
