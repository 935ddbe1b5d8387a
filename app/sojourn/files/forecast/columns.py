"""Which column holds what: as the options say, or else by the names and the first rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn.errors import InvalidError
from sojourn.files.forecast import moments
from sojourn.files.forecast import vocabulary as v
from sojourn.files.forecast.options import IntervalOptions
from sojourn.files.reading import bad_option
from sojourn.files.tables.cells import MISSING, is_timing, trimmed
from sojourn.files.tables.table import Table
from sojourn.spec.echo import listed, quoted
from sojourn.spec.units import parse_time

Words = set[str]
Rank = tuple[int, ...]

_KNOWN = v.VOLUME | v.CONTACTS | v.FORECAST | v.FILLER | v.AVERAGE | v.UNITS | v.HANDLE | {"time"}
_ONE_CONTACT = {word.removesuffix("s") for word in v.CONTACTS}
_NO_HANDLING = v.TALK | v.HOLD | v.WRAP | {"interval", "queue"}
_TIMES = v.HANDLE | v.TALK | v.HOLD | v.WRAP | v.LENGTH


class Part(NamedTuple):
    """A column of handle times, or of a part of them."""

    at: int
    is_total: bool | None
    """None if its name does not say."""


@dataclass
class Columns:
    volume: int | None = None
    rate: int | None = None
    handle: list[Part] = field(default_factory=list)
    fixed_handle_time: float | None = None
    handled: int | None = None
    time: int | None = None
    date: int | None = None
    end: int | None = None
    duration: int | None = None
    fixed_duration: float | None = None
    queue: list[int] = field(default_factory=list)
    agents: int | None = None
    day: int | None = None
    """Of weekdays, which go into the labels."""
    minute: int | None = None
    """Of minutes past the hour, where `time` holds only the hour."""

    def by_option(self) -> dict[str, list[int]]:
        single = ("date", "time", "end", "duration", "volume", "rate", "handled", "agents")
        found = {name: [at] for name in single if (at := getattr(self, name)) is not None} | {
            "handle_time": [part.at for part in self.handle if not part.is_total],
            "total_time": [part.at for part in self.handle if part.is_total],
            "queue": self.queue,
        }
        return {name: columns for name, columns in found.items() if columns}


class _Finder:
    def __init__(self, table: Table, options: IntervalOptions) -> None:
        self.table, self.options, self.found = table, options, Columns()
        self.words = [set(v.terms(name)) for name in table.names]
        self.taken: set[int] = set()

    def cells(self, at: int) -> list[str]:
        written = (trimmed(row[at]) for row in self.table.sample[:60] if at < len(row))
        return [cell for cell in written if cell.lower() not in MISSING and not cell.startswith("#")]

    def mostly(self, at: int, test: Callable[[str], object]) -> bool:
        cells = self.cells(at)
        return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells) > 0

    def free(self) -> list[tuple[int, Words]]:
        return [(at, found) for at, found in enumerate(self.words) if at not in self.taken]

    def given(self, option: str) -> list[int]:
        """The columns that an option names, with + between several."""
        text = getattr(self.options, option)
        if text is None or text.lower() == "none":
            return []
        names = [text] if self.table.position(text) is not None else text.split("+")
        columns = [self.table.require(option, name) for name in names]
        if len(columns) > 1 and option not in ("handle_time", "total_time", "queue"):
            bad_option(option, f"Give one column as {option}")
        self.taken.update(columns)
        return columns

    def fixed(self, option: str) -> float | None:
        """The option in seconds, if it is a time and not a column."""
        text = getattr(self.options, option)
        if text is None or self.table.position(text) is not None or not text.strip()[:1].isdigit():
            return None
        if text.replace("+", "").strip().isdecimal():
            if "+" not in text and int(text) > len(self.words):
                bad_option(option, f"Give {option} a unit, as in {text}s or {text}min")
            return None
        try:
            seconds = parse_time(text, "s")
        except ValueError as error:
            bad_option(option, f"Give {option} as a column or a time: {error}")
        if seconds <= 0 or (option == "duration" and text.count(":") == 1):
            bad_option(option, f"Give {option} as a time above 0 with its unit, such as 30min")
        return seconds

    def best(self, option: str, rank: Callable[[int, Words], Rank | None], strict: bool = True) -> int | None:
        """The free column that ranks highest. If `strict`, a tie is refused and a choice is owned up to."""
        ranks = {at: found for at, words in self.free() if (found := rank(at, words)) is not None}
        if not ranks:
            return None
        at, names = max(ranks, key=ranks.__getitem__), self.table.names
        if strict and len(tied := [names[other] for other in ranks if ranks[other] == ranks[at]]) > 1:
            bad_option(option, f"Give {option}, as several columns could hold it: {listed(tied)}")
        if strict and (others := [names[other] for other in ranks if other != at]):
            self.table.reading.warn(
                "column_assumed", f"Took {quoted(names[at])} as {option}, and not {listed(others)}."
            )
        self.taken.add(at)
        return at

    def find(self, wants_handle_time: bool) -> Columns:
        found, options = self.found, self.options
        for option in ("volume", "rate", "handled", "time", "date", "end", "agents"):
            setattr(found, option, next(iter(self.given(option)), None))
        found.queue = self.given("queue")
        found.fixed_duration, found.fixed_handle_time = self.fixed("duration"), self.fixed("handle_time")
        if found.fixed_duration is None:
            found.duration = next(iter(self.given("duration")), None)
        if found.fixed_handle_time is None:
            found.handle = [Part(at, False) for at in self.given("handle_time")]
        found.handle += [Part(at, True) for at in self.given("total_time")]
        if found.volume is not None and found.rate is not None:
            bad_option("rate", "Give volume or rate, not both")
        if options.handle_time is None and options.total_time is None:
            found.handle = self._handle_times()
        self._times()
        if found.volume is None and found.rate is None:
            self._arrivals(wants_handle_time)
        if options.handled is None and any(part.is_total is not False for part in found.handle):
            found.handled = self.best("handled", self._rank_handled, strict=False)
        if options.queue is None:
            found.queue = [at for at, words in self.free() if self._is_queue(at, words)]
        if options.agents is None:
            named = (
                at for at, words in self.free() if words - {"scheduled"} <= v.AGENTS and words & v.AGENTS
            )
            found.agents = next(named, None)
        unused = [self.table.names[at] for at, words in self.free() if words & {"shrinkage", "concurrency"}]
        if wants_handle_time and unused:
            self.table.reading.warn("column_unused", f"The plan makes no use of the column {listed(unused)}.")
        if wants_handle_time and not (found.handle or found.fixed_handle_time):
            self._missing("handle_time", "handle times", ", or one time such as 3min")
        return found

    def _missing(self, option: str, what: str, other: str = "") -> None:
        names = [name for name in self.table.names if name]
        if not names and sum(map(moments.has_time, self.table.sample[0])) > 2:
            raise InvalidError("The times run across the file: turn it, so that each interval is a row.")
        known = f"one of {listed(names)}" if names else "a position from 1, as the file has no header"
        bad_option(option, f"Found no column of {what}. Give {option}: {known}{other}")

    def _handle_times(self) -> list[Part]:
        # "Chat AHT" goes with a volume of "Chats".
        subjects = set() if self.found.volume is None else _subjects(self.words[self.found.volume])
        # A call's duration is all of its handling, unless the wrap-up stands beside it.
        has_wrap = any(_is_wrap_up(words) and not words & v.OTHER_FIGURES for _, words in self.free())
        also: dict[frozenset[str], Callable[[Words], bool]] = {
            v.HANDLE: lambda words: _is_handling(words) or (not has_wrap and _is_call_length(words)),
            v.TALK: _is_call_length,
            v.HOLD: lambda _: False,
            v.WRAP: _is_wrap_up,
        }

        def ranker(wanted: frozenset[str], other: frozenset[str]) -> Callable[[int, Words], Rank | None]:
            def rank(at: int, words: Words) -> Rank | None:
                timed = words & (v.AVERAGE | v.AVERAGED | v.UNITS | v.LENGTH | {"time"})
                named = words & wanted or also[wanted](words)
                counts = words & (v.CONTACTS | v.VOLUME | {"number"}) and not timed
                vague = words <= {"acd", "task", "conversation", "handle", "held"}
                least = v.terms(self.table.names[at])[:1] in (["min"], ["minimum"])
                if not named or counts or vague or least or words & (v.OTHER_FIGURES - {"agent"} | other):
                    return None
                kind = {False: 2, None: 1, True: 0}[_is_total(words)]
                paired = len(_subjects(words) & subjects)
                coming = bool(words & v.FORECAST), not words & v.PAST
                return paired, *coming, kind, bool(words & wanted), -len(words - _KNOWN)

            return rank

        whole = self.best("handle_time", ranker(v.HANDLE, frozenset()))
        columns = [whole]
        if whole is None:
            columns = [self.best("handle_time", ranker(v.TALK, v.WRAP | v.HOLD))]
            if columns != [None]:
                columns += [self.best("handle_time", ranker(part, frozenset())) for part in (v.HOLD, v.WRAP)]
                taken = listed(self.table.names[at] for at in columns if at is not None)
                missing = ", with no wrap-up time" if columns[-1] is None else ""
                self.table.reading.warn("handle_time_summed", f"The handle time is made of {taken}{missing}.")
            elif (joined := self.best("handle_time", _rank_talk_and_wrap)) is not None:
                columns = [joined]
                if not self.words[joined] & v.HOLD:
                    columns.append(self.best("handle_time", ranker(v.HOLD, v.TALK)))
        return [Part(at, _is_total(self.words[at])) for at in columns if at is not None]

    def _times(self) -> None:
        found, options = self.found, self.options

        def is_length(at: int, words: Words) -> Rank | None:
            if not words or not words <= v.LENGTH | v.UNITS | {"interval", "period", "size", "in", "of"}:
                return None
            cells = self.cells(at)
            constant = len(set(cells)) == 1 < len(cells) and self.mostly(at, is_timing)
            others = any(self.mostly(other, moments.has_time) for other, _ in self.free() if other != at)
            plain = constant and not words & {"hour", "minute"} and (others or ":" not in cells[0])
            return (1,) if words & v.LENGTH else (0,) if plain else None

        def is_moment(at: int, words: Words) -> bool:
            return not words & (v.OTHER_FIGURES | v.AVERAGE | _TIMES) and self.mostly(at, moments.has_time)

        def is_start(at: int, words: Words) -> Rank | None:
            if is_moment(at, words) and (at < 3 or words & (v.START | v.END | v.TIME | {"date"})):
                return 1, not words & v.END, bool(words & v.START), bool(words & v.TIME)
            named = words & (v.TIME | v.START) and words <= v.TIME | v.START | v.UNITS | v.FILLER | {"day"}
            if named and not self.mostly(at, moments.is_date):
                return 0, bool(words & v.START)
            counts_up = words and words <= v.UNITS | {"elapsed", "offset"} and self.cells(at)[:1] == ["0"]
            return (-1,) if counts_up else None

        def is_minute(at: int, words: Words) -> Rank | None:
            return () if words in ({"minute"}, {"min"}) and all(map(str.isdecimal, self.cells(at))) else None

        def is_end(at: int, words: Words) -> Rank | None:
            return () if words & v.END and is_moment(at, words) else None

        def is_date(at: int, words: Words) -> Rank | None:
            dated = self.mostly(at, moments.is_date) or (
                words & {"date", "datum"} and self.mostly(at, moments.is_serial)
            )
            return (not words & v.END, "week" not in words, len(set(self.cells(at)))) if dated else None

        if options.duration is None:
            found.duration = self.best("duration", is_length, strict=False)
        if options.time is None:
            found.time = self.best("time", is_start, strict=False)
        if options.date is None and (found.time is not None or options.time is None):
            found.date = self.best("date", is_date, strict=False)
        if found.time is None:
            found.time, found.date = found.date, None
        if found.time is not None and self.words[found.time] <= {"hour", "hr"} and self.words[found.time]:
            found.minute = self.best("time", is_minute, strict=False)
        if options.end is None and found.time is not None:
            found.end = self.best("end", is_end, strict=False)
        if found.date is None:
            found.day = self.best(
                "day", lambda _, words: () if words & (v.DAY | {"date"}) else None, strict=False
            )

    def _arrivals(self, is_forecast: bool) -> None:
        found, names = self.found, self.table.names

        def is_volume(at: int, words: Words) -> Rank | None:
            other = v.OTHER_FIGURES | v.HANDLED | _TIMES | {"time", "rate", "id", "date", "name", "type"}
            if not words & (v.VOLUME | v.CONTACTS | v.FORECAST) or words & other or v.period_of(names[at]):
                return None
            if self.cells(at) and not any(map(is_timing, self.cells(at))):
                return None
            strength = 2 if words & v.OFFERED else bool(words & v.VOLUME)
            # "Planned hours" and "Pod count" count other things.
            of_contacts = bool(words & (v.VOLUME | v.CONTACTS | _ONE_CONTACT) - {"count"})
            if not of_contacts and words & v.UNITS and not words & {"interval", "half"}:
                return None
            is_firm = of_contacts or words <= _KNOWN
            coming = bool(words & v.FORECAST), not words & v.PAST
            return is_firm and any(coming), coming[0], is_firm, coming[1], strength, -len(words - _KNOWN)

        def is_rate(at: int, words: Words) -> Rank | None:
            named = v.period_of(names[at]) or words & {"rate", "lambda", "throughput"} or has_rates(at)
            other = v.OTHER_FIGURES | v.HANDLED | {"service", "answer", "errors", "cost", "failures"}
            return (-len(words - _KNOWN - {"arrival", "rate"}),) if named and not words & other else None

        def has_rates(at: int) -> bool:
            return self.mostly(at, lambda cell: cell[0].isdigit() and v.period_of(cell))

        # Beside a service's own rate, a count is as a rule of its users, its pods or all requests so far.
        states_rate = not is_forecast and any(
            v.period_of(names[at]) and words <= _KNOWN | v.RATE_WORDS.keys() | {"req", "rate", "arrival"}
            for at, words in self.free()
        )
        found.volume = None if states_rate else self.best("volume", is_volume)
        if found.volume is None:
            found.rate = self.best("rate", is_rate)
        if found.volume is not None or found.rate is not None:
            return
        if (at := self.best("volume", self._rank_handled)) is not None:
            found.volume = at
            self.table.reading.warn(
                "column_assumed", f"Took {quoted(names[at])} as volume, though it omits those who gave up."
            )
            return
        numbers = [at for at, words in self.free() if not words & v.AGENTS and self.mostly(at, is_timing)]
        if is_forecast or len(numbers) != 1:
            self._missing("volume", "volumes", ". For a column of rates, give rate")
        found.rate = numbers[0]
        self.table.reading.warn(
            "column_assumed", f"Took column {numbers[0] + 1} as rate. If it holds counts, give it as volume."
        )

    def _rank_handled(self, at: int, words: Words) -> Rank | None:
        other = v.OTHER_FIGURES | v.AVERAGE | v.UNITS | {"time", "rate"}
        named = words & v.HANDLED or words - {"t", "count"} == {"handle"}
        return ("handled" in words, -len(words)) if named and not words & other else None

    def _is_queue(self, at: int, words: Words) -> bool:
        named = words & v.QUEUE or words in ({"service"}, {"name"}, {"contact", "type"}, {"call", "type"})
        if not named or words & (v.OTHER_FIGURES | v.AVERAGE | v.CONTACTS | v.UNITS | _TIMES | {"time"}):
            return False
        numbered = words <= v.QUEUE - {"workload"} | {"id", "number", "no"}
        return numbered or not self.mostly(at, is_timing)


def _is_call_length(words: Words) -> bool:
    """Such as `Avg Call Duration`."""
    of_one = words & v.LENGTH and words & (v.AVERAGE | {"call", "contact"})
    return bool(of_one) and not words & _NO_HANDLING


def _is_handling(words: Words) -> bool:
    """Such as `service_time` or `Workload (hours)`."""
    named = ("workload" in words and words & v.UNITS) or ("time" in words and words & {"service", "handled"})
    return bool(named) and not words & _NO_HANDLING


def _is_wrap_up(words: Words) -> bool:
    """Cisco's name for it is work time."""
    return bool(words & v.WRAP) or {"post", "call"} <= words or {"work", "time"} <= words


def _rank_talk_and_wrap(_: int, words: Words) -> Rank | None:
    """Such as `Avg Talk+Wrap`. Any other word, as in `Talk less ACW`, may change the meaning."""
    plain = words <= _KNOWN | v.TOTAL | v.HOLD | v.WRAP | {"talk", "up", "and", "plus"}
    return (bool(words & v.HOLD),) if plain and "talk" in words and words & v.WRAP - {"after"} else None


def _subjects(words: Words) -> Words:
    """The words that say whose figure a column holds."""
    return {word.removesuffix("s") for word in words - (_KNOWN - v.CONTACTS)} - {"call", "contact", "count"}


def _is_total(words: Words) -> bool | None:
    return False if words & (v.AVERAGE | v.AVERAGED) else True if words & (v.TOTAL | {"workload"}) else None


def find_columns(table: Table, options: IntervalOptions, wants_handle_time: bool) -> Columns:
    return _Finder(table, options).find(wants_handle_time)
