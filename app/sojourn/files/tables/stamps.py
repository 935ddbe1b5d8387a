"""A column of timestamps as whole ticks, so that their differences are exact."""

import math
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.files.reading import Reading
from sojourn.files.tables.cells import MISSING, Lines, trimmed
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted
from sojourn.spec.numerals import possible_marks

SECOND = 10**9
DAY = 86_400 * SECOND
LONGEST = 64

_TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_EPOCH_SECONDS = (9e8, 2.6e9)  # From 1998 to 2052.
_RECENT = 1.1e9
_YEARS = range(1900, 2190)  # Their differences in nanoseconds fit 64 bits.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,12}))?)?(?:\s?([AaPp])\.?[Mm]\b\.?)?"
_CLOCK = re.compile(_TIME)
_PARTS = re.compile(rf"(|.*?[\sT:_@]){_TIME}(.*)")
_COMMON_LOG = re.compile(r"(\d\d/[A-Za-z]{3}/\d{4}):(.*)")
_AFTER = re.compile(
    r"(?:(Z|UTC|GMT)|([A-Z]{2,5}))?\s?(?:([-+])(\d\d?):?(\d\d)?)?\s?(?:[A-Z]{3,5})?\s?(\d{4})?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/., ])[ ]*(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})")
_ZONE = re.compile(r"(?:Z|[-+]\d\d:?\d\d)$")
_ISO_LINES = re.compile(r"(?:20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?\n)++", re.ASCII)


class Stamps(NamedTuple):
    ticks: NDArray[np.int64]
    valid: NDArray[np.bool_]
    """False for a cell that is left out."""
    per_unit: float = SECOND
    unit: str | None = "s"

    def lengths(self, ticks: NDArray[np.int64]) -> Floats:
        """Differences of ticks, in `unit`."""
        return ticks / self.per_unit


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell.strip()))


def is_dated(cell: str) -> bool:
    """Whether the cell is a date, with or without a time of day."""
    text = cell.strip()
    if not 6 <= len(text) <= LONGEST or is_clock(text):
        return False
    for order in ("dmy", "mdy"):
        try:
            _Calendar(order).ticks(text)
        except ValueError:
            continue
        return True
    return False


def epoch_unit(cells: Sequence[str]) -> str | None:
    """The unit, if any, in which most of the cells are times since 1970 that fall in our own years."""
    numbers = [float(number) for cell in cells if (number := _decimal(trimmed(cell))) is not None]
    for unit, ticks in _TICKS.items():
        low, high = (seconds * SECOND / ticks for seconds in _EPOCH_SECONDS)
        if sum(low <= number <= high for number in numbers) > 0.9 * len(numbers):
            return unit
    return None


def look_like_epochs(cells: Sequence[str]) -> bool:
    """In seconds they are as large as timings of a second or two in nanoseconds, but in order or close."""
    if (unit := epoch_unit(cells)) != "s":
        return unit is not None
    numbers = np.array([float(number) for cell in cells if (number := _decimal(trimmed(cell))) is not None])
    steps = np.diff(numbers)
    in_order = min((steps < 0).sum(), (steps > 0).sum()) <= steps.size // 10
    return bool(numbers.min() > _RECENT and (in_order or numbers.max() < 1.05 * numbers.min()))


def stamps_of_numbers(values: Floats, unit: str | None) -> Stamps:
    """Times from any origin, with NaN where there is none. Ticks keep 14 digits of the largest."""
    valid = ~np.isnan(values)
    per_unit = 10.0 ** (14 - math.ceil(math.log10(values[valid].max(initial=0.0) or 1.0)))
    return Stamps(np.rint(np.where(valid, values, 0) * per_unit).astype(np.int64), valid, per_unit, unit)


def read_stamps(cells: list[str], lines: Lines, reading: Reading, epoch: str | None = None) -> Stamps:
    """Dates, times of day or, with their unit as `epoch`, times since 1970."""
    if (quick := _uniform(cells, epoch)) is not None:
        return Stamps(quick, np.ones(quick.size, bool))
    calendar = _Calendar(reading.options.date_order or _date_order(cells, lines, reading))
    ticks, valid = np.zeros(len(cells), np.int64), np.ones(len(cells), bool)
    missing, invalid, fault = [], [], ""
    last, value = None, 0
    for index, cell in enumerate(cells):
        try:
            if cell != last:
                value = _since_1970(trimmed(cell), epoch) if epoch else calendar.ticks(trimmed(cell))
            ticks[index], last = value, cell
        except ValueError:
            valid[index] = False
            if trimmed(cell).lower() in MISSING:
                missing.append(int(lines[index]))
            else:
                invalid.append(int(lines[index]))
                fault = fault or f"{quoted(cell)} is not a timestamp such as 2026-03-01 09:30:00"
        if len(calendar.kinds) > 1:
            kinds = " and ".join(calendar.kinds)
            reading.fail(int(lines[index]), f"the stamps mix {kinds}: write all alike, such as in UTC")
    reading.skip(sorted(set(missing)), "the timestamp is missing")
    reading.reject(invalid, len(cells), fault, "not a timestamp")
    return Stamps(ticks, valid)


def _uniform(cells: list[str], epoch: str | None) -> NDArray[np.int64] | None:
    """The two commonest spellings, read without a loop in Python."""
    if not cells:
        return None
    try:
        if epoch:
            whole = np.array(list(map(int, cells)), dtype=np.int64)
            low, high = (seconds * SECOND / _TICKS[epoch] for seconds in _EPOCH_SECONDS)
            return whole * _TICKS[epoch] if low <= whole.min() and whole.max() <= high else None
        joined = "\n".join(cells) + "\n"
        zone = _ZONE.search(cells[0][-6:])
        if zone and joined.count(f"{zone[0]}\n") == len(cells):
            joined = joined.replace(f"{zone[0]}\n", "\n")
        if joined.count("\n") == len(cells) and _ISO_LINES.fullmatch(joined):
            local = np.array(joined.splitlines(), dtype="datetime64[ns]").astype(np.int64)
            return local + (_Calendar("").ticks(f"0:00{zone[0]}") if zone else 0)
    except (ValueError, OverflowError):
        pass
    return None


def _decimal(text: str) -> Decimal | None:
    marks = possible_marks(text) if 0 < len(text) <= LONGEST else []
    if not marks or len(text.lower().partition("e")[2]) > 3:
        return None
    return Decimal(re.sub(rf"[^\deE+\-{marks[0]}]", "", text).replace(",", "."))


def _since_1970(text: str, unit: str) -> int:
    plain = len(text) <= LONGEST and text.replace(".", "", 1).isdecimal()
    number = Decimal(text) if plain else _decimal(text)
    ticks = 0 if number is None else int(number * _TICKS[unit])
    if not _EPOCH_SECONDS[0] <= ticks / SECOND <= _EPOCH_SECONDS[1]:
        raise ValueError(text)
    return ticks


def _date_order(cells: list[str], lines: Lines, reading: Reading) -> str:
    """Whether 01/02/2026 has its day or its month first. Any date that can be read one way settles it."""
    doubtful: dict[str, int] = {}
    for start, index in {cell.lstrip()[:14]: index for index, cell in enumerate(cells)}.items():
        found = _DATE.search(start)
        if found and len(found[1]) <= 2 and (found[1] + found[3]).isdecimal():
            if found[2] == "." or int(found[1]) > 12:
                return "dmy"
            if int(found[3]) > 12:
                return "mdy"
            doubtful[f"{found[1]}{found[2]}{found[3]}"] = index
    if len(doubtful) > 1:
        index = max(doubtful.values())
        cure = "set date_order to dmy if the day comes first, or to mdy"
        reading.fail(int(lines[index]), f"{quoted(cells[index])} is ambiguous: {cure}")
    return "dmy"


class _Calendar:
    """Reads written stamps. What stands around the time of day repeats, and is read once."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.midnights: dict[tuple[str, str], int] = {}
        self.kinds: dict[str, None] = {}
        """Stamps of different kinds, such as with and without a zone, cannot be compared."""

    def ticks(self, text: str) -> int:
        if len(text) > LONGEST:
            raise ValueError(text)
        text = text.strip("[]")
        if text[11:12] == ":" and (logged := _COMMON_LOG.match(text)):
            text = f"{logged[1]} {logged[2]}"
        parts = _PARTS.fullmatch(text)
        if not parts and not text:
            raise ValueError(text)
        before, hour, minute, second, fraction, half, after = (
            parts.groups() if parts else (text, "0", "0", None, None, None, "")
        )
        hours, minutes, seconds = int(hour), int(minute), int(second or 0)
        if hours > (12 if half else 24) or minutes > 59 or seconds > 60:
            raise ValueError(text)
        if half:
            hours = hours % 12 + 12 * (half in "Pp")
        if (midnight := self.midnights.get((before, after))) is None:
            midnight = self.midnights[before, after] = self._midnight(before, after)
        within = int(fraction[:9].ljust(9, "0")) if fraction else 0
        return midnight + ((hours * 60 + minutes) * 60 + seconds) * SECOND + within

    def _midnight(self, before: str, after: str) -> int:
        zone = _AFTER.fullmatch(after.strip())
        if not zone:
            raise ValueError(after)
        universal, name, sign, hours, minutes, year = zone.groups()
        written = _WEEKDAY.sub("", f"{before.rstrip(' T,_@')} {year or ''}".strip().lower())
        days = self._days(written) if written else 0
        zoned = "a zone" if universal or sign else f"the zone {name}" if name else "no zone"
        self.kinds[f"{'dates' if written else 'times of day'} with {zoned}"] = None
        offset = (int(hours) * 60 + int(minutes or 0)) * (60 if sign == "+" else -60) if sign else 0
        return days * DAY - offset * SECOND

    def _days(self, written: str) -> int:
        """Since 1970."""
        found = _DATE.fullmatch(written)
        if not found:
            raise ValueError(written)
        first, second, third = found[1], found[3], found[4]
        if len(first) == 4 and first.isdecimal():
            year, month, day = first, second, third
        elif first.isalpha() or (self.order == "mdy" and second.isdecimal()):
            month, day, year = first, second, third
        else:
            day, month, year = first, second, third
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        full_year = int(year) + 2000 * (len(year) == 2)
        if full_year not in _YEARS:
            raise ValueError(written)
        return (date(full_year, number, int(day)) - date(1970, 1, 1)).days
