"""What a column holds, as far as its name and its first cells tell."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.names import names_a_timing, split_unit, words
from sojourn.files.options import FileOptions
from sojourn.files.reading import Reading
from sojourn.files.tables.cells import MISSING, is_timing, trimmed
from sojourn.files.tables.stamps import SECOND, epoch_unit, is_clock, is_dated, look_like_epochs, read_stamps
from sojourn.files.tables.table import Table


def _any_of(choices: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^| )(?:{choices})(?: |$)")


_STAMP = re.compile(
    r"(?:^| )(?:time ?stamp|ts|epoch|unix|date|datetime|time of day)(?: |$)|\w at$"
    r"|^(?:arrivals?|arrived|submit|submitted|submission|created|received)(?: time)?$"
)
_OTHER_QUANTITY = _any_of(
    "u?uid|p?id|(?:user|db|query|trace|span|session|request)id|index|idx|seq|port|zip|phone"
    "|bytes?|[kmg]i?b|size|len|content length|tokens?|status|code"
)
_UNLIKELY = _any_of(
    "no|row|rows|start|end|count|cnt|weight|frequency|errors?|failed|failures?|timeout|threads|users|vus"
    "|rate|rps|qps|tps|throughput|percent|percentile|quantile|year|month|calls|requests|volume"
    "|contacts|handled|answered|offered|interval|ts|date|epoch|arrival"
)
_SETTING = re.compile(r"(?:^| )(?:timeout|deadline|threshold|limit|budget|ttl|interval (?:duration|length))$")
_WAIT = _any_of("wait|waiting|queue|queued|queueing|queuing")
_AVERAGE = _any_of("avg|average|mean|aht|asa|att")
_STATISTIC = re.compile(
    r"(?:^| )(?:median|med|max|maximum|std|stdev|stddev|percentile|quantile"
    r"|pct ?\d*|t?p ?(?:50|75|9\d+)|\d+ th)(?: |$)|^(?:min|minimum) |^[\d ]+ line$"
)
_PERCENT = re.compile(r"\d ?%")
_HAS_HOURS = re.compile(r"(?!0+:)\d\d?:\d\d:")
_FEWEST_ROW_NUMBERS = 8
_STARTS = {"start", "started", "begin", "began", "begun"}
_ENDS = {"end", "ended", "finish", "finished", "stop", "stopped", "complete", "completed", "completion"}
_OF_STAMPS = {"time", "at", "on", "date", "datetime", "timestamp", "stamp", "ts", "t", "utc", "unix", "nano"}
_HTTP_STATUS = re.compile("20[0-46]|30[1-478]|40[0-59]|429|499|50[0-4]")


def phrase(name: str) -> str:
    """A name as plain words, without its unit."""
    return " ".join(words(split_unit(name)[0]))


def names_an_average(name: str) -> bool:
    return bool(_AVERAGE.search(phrase(name)))


def names_a_statistic(name: str) -> bool:
    """Whether each cell under this name sums up many timings."""
    return names_an_average(name) or bool(_STATISTIC.search(phrase(name)) or _PERCENT.search(name))


def names_a_time(name: str) -> bool:
    """Such as "Talk time". A bare "Time" is as often a timestamp."""
    found = phrase(name).split()
    return ("time" in found and len(found) > 1 and not is_unlikely(name)) or "aht" in found


def names_a_setting(name: str) -> bool:
    """Such as `timeout_ms`, which is a time that nobody measured."""
    return bool(_SETTING.search(phrase(name)))


def names_a_wait(name: str) -> bool:
    return bool(_WAIT.search(phrase(name)))


def is_unlikely(name: str) -> bool:
    return bool(_UNLIKELY.search(phrase(name)))


def edge(name: str) -> tuple[str, tuple[str, ...]] | None:
    """For a name such as `job_started_at`: "start" or "end", and the words that say of what."""
    found = [word for word in phrase(name).split() if word not in _OF_STAMPS]
    for kind, marks in (("start", _STARTS), ("end", _ENDS)):
        if sum(word in marks for word in found) == 1:
            return kind, tuple(word for word in found if word not in marks)
    return None


def filled(table: Table, at: int) -> list[str]:
    """The column's first cells that hold anything."""
    cells = (trimmed(row[at]) for row in table.sample if at < len(row))
    return [cell for cell in cells if cell.lower() not in MISSING]


def _mostly(answers: Sequence[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def holds_dates(table: Table, at: int) -> bool:
    return _mostly([is_dated(cell) for cell in filled(table, at)[:20]])


def holds_bare_dates(table: Table, at: int) -> bool:
    return holds_dates(table, at) and not any(":" in cell for cell in filled(table, at))


def holds_clock_times(table: Table, at: int) -> bool:
    return _mostly([is_clock(cell) for cell in filled(table, at)])


def holds_numbers(table: Table, at: int) -> bool:
    return any(map(is_timing, filled(table, at)))


def holds_epochs(table: Table, at: int, unit: str | None = None) -> bool:
    """Times since 1970, and not timings of a second or two in nanoseconds. `unit` is the caller's."""
    name, cells = table.names[at], filled(table, at)
    if not (found := epoch_unit(cells)):
        return False
    if _STAMP.search(phrase(name)) or edge(name):
        return True
    if (unit or split_unit(name)[1] or found) != found or not look_like_epochs(cells):
        return False
    # Stamps share their first digits, and "request_time" names a stamp as often as a duration.
    return not names_a_timing(name) or len({cell[:4] for cell in cells}) <= 2 < len(cells)


def holds_stamps(table: Table, at: int, unit: str | None = None) -> bool:
    name = table.names[at]
    if holds_dates(table, at) or holds_epochs(table, at, unit):
        return True
    if names_a_timing(name) or names_a_statistic(name):
        return False
    if re.search("time ?stamp", phrase(name)):
        return True
    # "Submit" may as well be a step that was timed, and "arrival_time" the time since the last one.
    if _STAMP.search(phrase(name)) or edge(name) == ("start", ()):
        cells = filled(table, at)
        return _rises(cells) or any(map(_HAS_HOURS.match, cells))
    if phrase(name) != "time" or not holds_clock_times(table, at):
        return False
    # A bare "Time" may hold durations, but those do not rise through the hours of a day.
    cells = filled(table, at)
    by_day = all(map(_HAS_HOURS.match, cells))
    return cells[0][-1] in "Mm" or (by_day and len(cells) > 2 and _rises(cells))


def numbers_in(cell: str) -> list[float]:
    """For comparing cells before their column's decimal mark and unit are known."""
    return [float(part) for part in re.findall(r"\d{1,20}(?:\.\d{1,20})?(?:[eE][-+]?\d\d?)?", cell)]


def _rises(cells: list[str]) -> bool:
    keys = list(map(numbers_in, cells))
    return sum(before > after for before, after in pairwise(keys)) <= len(keys) // 10


def is_sorted(table: Table, at: int) -> bool:
    """Whether the cells differ and rise, as the values in a table of frequencies do."""
    cells = filled(table, at)
    return len(set(cells)) == len(cells) and _rises(cells)


def counts_rows(table: Table, at: int) -> bool:
    """Whether the cells go 1, 2, 3 for longer than chance would have it."""
    cells = filled(table, at)
    if len(cells) < _FEWEST_ROW_NUMBERS or cells[0] not in ("0", "1"):
        return False
    return cells == [str(number) for number in range(int(cells[0]), int(cells[0]) + len(cells))]


def holds_other_things(table: Table, at: int, unit: str | None) -> bool:
    """Stamps, identifiers, codes or sizes, which are never taken as timings unasked."""
    name = table.names[at]
    if holds_stamps(table, at, unit):
        return True
    # Such as "time to first byte".
    is_timed = names_a_timing(name) or split_unit(name)[1] or "time" in phrase(name).split()
    return bool(_OTHER_QUANTITY.search(phrase(name))) and (not is_timed or phrase(name).endswith(" id"))


def even_step(table: Table, at: int) -> float | None:
    """The seconds between the first rows, if the column holds stamps that are evenly spaced."""
    cells = filled(table, at)[:20]
    epoch = epoch_unit(cells) if holds_epochs(table, at) else None
    if len(cells) < 4 or not (epoch or holds_dates(table, at)):
        return None
    try:
        ticks = read_stamps(cells, np.arange(len(cells)), Reading(FileOptions()), epoch).ticks
    except InvalidError:
        return None
    steps = np.unique(np.diff(ticks))
    return abs(int(steps[0])) / SECOND if steps.size == 1 else None


def looks_like_labels(table: Table, at: int) -> bool:
    """Row numbers, HTTP statuses or long identifiers, by the cells alone."""
    cells = filled(table, at)
    is_status = "200" in cells and len(cells) > 2 and all(map(_HTTP_STATUS.fullmatch, cells))
    is_long = all(cell.isdecimal() and len(cell) > 13 for cell in cells)
    return is_status or is_long or counts_rows(table, at)
