"""Reads a file with a row for each interval: a forecast for `staff`, or rates over time for `timeline`."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.forecast import amounts, moments
from sojourn.files.forecast.columns import find_columns
from sojourn.files.forecast.moments import Moments
from sojourn.files.forecast.options import IntervalOptions
from sojourn.files.forecast.rows import interval_rows, open_table, unnamed_totals
from sojourn.files.forecast.schedule import Schedule, spoken
from sojourn.files.forecast.vocabulary import terms, unit_of
from sojourn.files.names import folded
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.cells import is_timing
from sojourn.files.tables.stamps import is_dated
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import listed, quoted

_LONGEST_LABEL = 200
_LESSER_NAMES = {"id", "channel", "media"}


@dataclass(slots=True)
class Row:
    """One interval. Its times are in seconds."""

    line: int
    label: str | None
    queue: str | None
    starts_at: float | None
    duration: float
    volume: float
    handle_time: float
    """0 where the file gives none."""
    agents: int | None


class Forecast(NamedTuple):
    rows: list[Row]
    source: dict[str, Any]
    """The `columns` that were taken, the `sheet` and `rows_skipped`."""
    reading: Reading


def read_forecast(data: bytes, options: IntervalOptions, most: int, is_forecast: bool = True) -> Forecast:
    """The rows stay in the file's order. Unless it `is_forecast`, the file needs no handle times."""
    return _Reader(data, options, most, is_forecast).read()


class _Reader:
    def __init__(self, data: bytes, options: IntervalOptions, most: int, is_forecast: bool) -> None:
        self.options, self.is_forecast = options, is_forecast
        self.reading = reading = Reading(options)
        self.table = table = open_table(data, options, reading)
        self.columns = columns = find_columns(table, options, is_forecast)
        at = columns.rate if columns.volume is None else columns.volume
        assert at is not None
        rows = interval_rows(table, columns, at)
        if rows.lines.size > most:
            raise LimitExceededError(
                f"The limit is {most:,} intervals, not {rows.lines.size:,}: send a part, or give labels."
            )
        if columns.volume is None:
            arrivals = amounts.rates(table, rows, at, may_assume=not is_forecast)
        else:
            arrivals = amounts.counts(table, rows, at)
            if not (is_forecast or options.volume):
                _refuse_running_total(table.names[at], arrivals)
        kept = np.ones(arrivals.size, bool)
        kept[unnamed_totals(rows, columns, arrivals, reading)] = False
        reading.skip(rows.lines[~kept].tolist(), "no time, so a total or no interval")
        self.rows, self.arrivals = rows.where(kept), arrivals[kept]
        blank = list(map(amounts.is_blank, self.rows.cells[at]))
        for line, cell in zip(self.rows.lines.tolist(), self.rows.cells[at], strict=True):
            if cell.startswith("#") and not options.skip_invalid:
                reading.fail(
                    line, f"{quoted(cell)} is a formula that failed, and no volume: correct it, or write 0"
                )
        if all(blank):
            raise InvalidError(f"The column {quoted(table.names[at])} is empty: give another as volume.")
        if any(blank):
            places = reading.places(self.rows.lines[blank].tolist())
            reading.warn(
                "empty_intervals", f"Nobody was taken to arrive at {places}, where the cell is empty."
            )

    def read(self) -> Forecast:
        columns, reading = self.columns, self.reading
        labels, when = self._moments()
        if when is not None and np.isnan(when.starts).any():
            kept = ~np.isnan(when.starts)
            self.rows, self.arrivals = self.rows.where(kept), self.arrivals[kept]
            labels, when = (
                [label for label, keep in zip(labels, kept, strict=True) if keep],
                _part(when, kept),
            )
        queues = self._queues()
        groups = defaultdict(list)
        for index, queue in enumerate(queues):
            groups[queue].append(index)
        starts, durations = self._place(when, list(groups.values()))
        if columns.volume is not None and not self.options.volume:
            amounts.require_counts_by_row(self.table.names[columns.volume], durations)
        volumes = self.arrivals * (durations if columns.volume is None else 1.0)
        handle_times = self._handle_times(volumes, list(groups.values()))
        numbers = (starts, durations.tolist(), volumes.tolist(), handle_times.tolist())
        found = map(Row, self.rows.lines.tolist(), labels, queues, *numbers, self._agents())
        rows = [row for row in found if not math.isnan(row.duration + row.volume + row.handle_time)]
        if not rows:
            raise InvalidError("No row of the file is a valid interval.")
        if len(groups) > 1 and self.options.combine:
            rows = _combined(rows, reading)
        elif len(groups) > 1 and self.is_forecast:
            reading.warn(
                "queues_apart",
                f"Each of {len(groups):,} queues has its own agents: {listed(map(str, groups))}. If they "
                "share them, set combine.",
            )
        return Forecast(rows, self._source(), reading)

    def _source(self) -> dict[str, Any]:
        names = self.table.names
        taken = {
            option: "+".join(names[at] or str(at + 1) for at in found)
            for option, found in self.columns.by_option().items()
        }
        return {"columns": taken, **self.reading.source, "rows_skipped": self.reading.skipped}

    def _moments(self) -> tuple[list[str | None], Moments | None]:
        """Each row's label, and its start if the labels are times."""
        columns, rows, names = self.columns, self.rows, self.table.names
        if columns.time is None:
            days = rows.cells[columns.day] if columns.day is not None else [None] * rows.lines.size
            return [day and day[:_LONGEST_LABEL] for day in days], None
        times, ends = (
            None if at is None else moments.spelled_out(rows.cells[at], names[at], not self.is_forecast)
            for at in (columns.time, columns.end)
        )
        assert times is not None
        dates = None if columns.date is None else list(map(moments.date_of, rows.cells[columns.date]))
        if is_dated(times[0]):
            dates = columns.date = columns.day = None
        before = dates or (rows.cells[columns.day] if columns.day is not None else [""] * len(times))
        labels: list[str | None] = [
            f"{day} {time}".strip()[:_LONGEST_LABEL] for day, time in zip(before, times, strict=True)
        ]
        if any(moments.has_time(time) or moments.is_date(time) for time in times[:20]):
            return labels, moments.read_moments(times, dates, ends, rows.lines, self.reading)
        columns.end = None
        unit = unit_of(f"in {names[columns.time]}")
        if not all(map(is_timing, times)) or (self.is_forecast and not unit):
            return labels, None
        elapsed, known = amounts.times(self.table, rows, columns.time, unit or self.options.unit)
        if not known and not (columns.duration is None and columns.fixed_duration is None):
            return labels, None
        if not known:
            self.reading.warn("unit_assumed", f"{quoted(names[columns.time])} was read in seconds.")
        return labels, Moments(elapsed, None, local=False)

    def _queues(self) -> list[str | None]:
        """A column counts if it tells more rows apart, which an id beside a name does not."""
        cells = {at: _spelled_alike(self.rows.cells[at]) for at in self.columns.queue}
        telling: list[int] = []
        for at in sorted(
            self.columns.queue, key=lambda at: bool(_LESSER_NAMES & set(terms(self.table.names[at])))
        ):
            known = len(set(zip(*(cells[other] for other in telling), strict=True))) or 1
            if len(set(zip(*(cells[other] for other in (*telling, at)), strict=True))) > known:
                telling.append(at)
        self.columns.queue = telling = telling or self.columns.queue[:1]
        if not telling:
            return [None] * self.rows.lines.size
        parts = zip(*(cells[at] for at in telling), strict=True)
        return [" / ".join(filter(None, names))[:_LONGEST_LABEL] for names in parts]

    def _place(self, when: Moments | None, groups: list[list[int]]) -> tuple[list[float | None], Floats]:
        """Each row's start and length."""
        columns, rows, reading = self.columns, self.rows, self.reading
        schedules = [Schedule(_part(when, own), rows.lines[own], reading) for own in groups] if when else []
        step = min((schedule.step for schedule in schedules if schedule.step), default=0.0)
        durations, starts = np.empty(rows.lines.size), np.empty(rows.lines.size)
        if columns.fixed_duration is not None:
            durations[:] = columns.fixed_duration
        elif columns.duration is not None:
            durations = amounts.lengths(self.table, rows, columns.duration, step, self.is_forecast)
        elif when and when.lengths is not None:
            for own, schedule in zip(groups, schedules, strict=True):
                durations[own] = schedule.from_ends(when.lengths[own])
        elif not step:
            bad_option("duration", "Give duration, such as 30min: no column tells how long an interval is")
        elif columns.volume is None and not self.is_forecast:
            for own, schedule in zip(groups, schedules, strict=True):
                durations[own] = schedule.until_next() if schedule.step else step
        else:
            durations[:] = self._even_length(schedules)
        if (empty := np.flatnonzero(durations <= 0)).size:
            reading.fail(
                int(rows.lines[empty[0]]), "this interval has no length: correct it, or give duration"
            )
        if not schedules:
            return [None] * durations.size, durations
        gaps = []
        for own, schedule in zip(groups, schedules, strict=True):
            starts[own] = schedule.starts
            gaps += schedule.gaps(durations[own])
        if gaps:
            reading.warn(
                "gaps", f"Nobody was taken to arrive in the gap before {reading.places(sorted(gaps))}."
            )
        return (starts - starts.min()).tolist(), durations

    def _even_length(self, schedules: list[Schedule]) -> float:
        """The fullest queue tells the length. A quiet one may lack most of its rows."""
        fullest = max(schedules, key=lambda schedule: schedule.steps.size)
        length = fullest.even_length()
        for other in schedules:
            if other.steps.size > 2 and (other.steps == other.step).all() and other.step != length:
                self.reading.fail(
                    int(other.lines[1]),
                    f"this queue's rows are {spoken(other.step)} apart, and another's {spoken(length)}: give "
                    "duration, or labels to read one queue at a time",
                )
        return length

    def _handle_times(self, volumes: Floats, groups: list[list[int]]) -> Floats:
        columns, reading, busy = self.columns, self.reading, volumes > 0
        found = np.zeros(volumes.size)
        if columns.fixed_handle_time is not None:
            return found + columns.fixed_handle_time
        if not columns.handle or not busy.any():
            return found
        found[busy] = amounts.handle_times(
            self.table, self.rows.where(busy), columns, volumes[busy], self.is_forecast
        )
        lacking = busy & (found == 0)
        for own in map(np.array, groups):
            known, missing = own[found[own] > 0], own[lacking[own]]
            if missing.size > known.size:
                line = int(self.rows.lines[missing[0]])
                reading.fail(line, "there is volume but no handle time: fill it in, or give handle_time")
            if missing.size:
                found[missing] = np.average(found[known], weights=volumes[known])
        if lacking.any():
            places = reading.places(self.rows.lines[lacking].tolist())
            reading.warn(
                "handle_time_assumed", f"Took the queue's mean handle time at {places}, for lack of one."
            )
        return found

    def _agents(self) -> list[int | None]:
        at, rows = self.columns.agents, self.rows
        if at is None:
            return [None] * rows.lines.size
        name, values = quoted(self.table.names[at]), amounts.counts(self.table, rows, at)
        if (broken := np.flatnonzero(values % 1 > 0)).size:
            self.reading.fail(
                int(rows.lines[broken[0]]),
                f"{name} is not a whole number: round it, or set agents to none to leave the column out",
            )
        if self.is_forecast and self.options.agents is None:
            self.reading.warn(
                "agents_given",
                f"The agents in {name} were evaluated. To plan them instead, set agents to none.",
            )
        given = zip(rows.cells[at], values.tolist(), strict=True)
        return [None if amounts.is_blank(cell) or math.isnan(value) else int(value) for cell, value in given]


def _refuse_running_total(name: str, counts: Floats) -> None:
    """A monitoring system's counter, such as `requests_total`, holds all that came before each row."""
    is_named = name.partition("{")[0].endswith("_total")
    if "total" in terms(name) and counts.size > (2 if is_named else 8) and (np.diff(counts) > 0).all():
        bad_option(
            "volume",
            f"{quoted(name)} only rises, like a running total: export its rate or its increase. If it does "
            "count each interval's own arrivals, give it as volume",
        )


def _spelled_alike(names: list[str]) -> list[str]:
    """A queue whose name was typed as "Sales" and as "sales" is one, under its first spelling."""
    first: dict[str, str] = {}
    spelling = {name: first.setdefault(folded(name).rstrip("."), name) for name in dict.fromkeys(names)}
    return [spelling[name] for name in names]


def _part(when: Moments, kept: Any) -> Moments:
    return when._replace(
        starts=when.starts[kept], lengths=None if when.lengths is None else when.lengths[kept]
    )


def _combined(rows: list[Row], reading: Reading) -> list[Row]:
    """One row for each start, in the order of time."""
    if rows[0].starts_at is None:
        bad_option("combine", "Give time too: combine adds up the rows that start together")
    together: list[Row] = []
    for row in sorted(rows, key=lambda row: row.starts_at or 0.0):
        last = together[-1] if together else None
        if last is None or (row.starts_at or 0.0) >= (last.starts_at or 0.0) + last.duration - 1e-3:
            together.append(replace(row, queue=None))
            continue
        if (row.starts_at, row.duration) != (last.starts_at, last.duration):
            reading.fail(row.line, f"this interval overlaps that of {reading.place} {last.line}: align them")
        work = last.volume * last.handle_time + row.volume * row.handle_time
        last.volume += row.volume
        last.handle_time = work / last.volume if last.volume else 0.0
        last.agents = None if last.agents is None or row.agents is None else last.agents + row.agents
    return together
