"""Puts one queue's rows on one line of time, past midnight and changes of clocks, and finds their lengths."""

from collections import Counter
from datetime import date, timedelta

import numpy as np

from sojourn.files.forecast.moments import DAY, HOUR, Moments
from sojourn.files.reading import Reading, bad_option
from sojourn.files.tables.cells import Lines
from sojourn.numerics.arrays import Floats

_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_LONGER_RUN = 3
"""So many longer steps in a row look like longer intervals, and not like rows that are missing."""


def spoken(seconds: float) -> str:
    unit, size = ("h", HOUR) if seconds % HOUR == 0 else ("min", 60) if seconds % 60 == 0 else ("s", 1)
    return f"{seconds / size:g} {unit}"


def usual(values: Floats) -> float:
    """The commonest, and the least of those that tie. It is 0 if there are none."""
    counts = Counter(values.round(3).tolist())
    return float(max(counts, key=lambda value: (counts[value], -value), default=0.0))


def _past_midnight(starts: Floats) -> Floats:
    """A night's rows may keep the date on which the shift began. Sorted as text, they only seem to."""
    steps = np.diff(starts)
    late = np.zeros(starts.size, bool)
    for at in np.flatnonzero((steps > -DAY) & (steps <= HOUR - DAY)).tolist():
        same_date = starts[at + 1 :] // DAY == starts[at] // DAY
        late[at + 1 :] |= np.logical_and.accumulate(same_date)
    moved = starts + DAY * late
    return moved if (np.diff(moved) > 0).all() else starts


class Schedule:
    """The rows of one queue, in the file's order. `starts` rise with real time."""

    def __init__(self, moments: Moments, lines: Lines, reading: Reading) -> None:
        self.moments, self.lines, self.reading = moments, lines, reading
        if moments.dated:
            self.starts = _past_midnight(self._with_afternoons(moments.starts))
        else:
            self.starts = self._unwound(moments.starts)
            self._own_up_to_days()
        self.step = usual(np.diff(np.unique(self.starts)))
        self.changed = np.zeros(0, np.intp)
        if moments.local and self.step and HOUR % self.step == 0:
            self._follow_clocks()
        self.order = np.argsort(self.starts, kind="stable")
        self.steps = np.diff(self.starts[self.order]).round(3)
        if (repeats := np.flatnonzero(self.steps == 0)).size:
            first, second = lines[self.order[repeats[0] : repeats[0] + 2]].tolist()
            reading.fail(
                second,
                f"this interval starts with that of {reading.place} {first}. Give queue or date, if a column "
                "tells the two apart, or labels to keep one of them",
            )

    def _own_up_to_days(self) -> None:
        """With no date, times that come round again may as well be those of another queue."""
        later = self.starts - self.starts.min() >= DAY
        if self.moments.local and later.any():
            place = self.reading.places(self.lines[later][:1].tolist())
            self.reading.warn(
                "days_assumed",
                f"The times start again at {place}, which was taken as the next day. If it is another "
                "queue, give queue.",
            )

    def _with_afternoons(self, starts: Floats) -> Floats:
        """On a 12-hour clock with no AM or PM, a day's rows after 12:59 are of its afternoon."""
        starts = starts.copy()
        for at in range(1, starts.size if self.moments.twelve_hour else 0):
            if starts[at] < starts[at - 1] < starts[at] + DAY / 2 and starts[at - 1] % DAY >= DAY / 2:
                starts[at] += DAY / 2
        return starts

    def _unwound(self, clock: Floats) -> Floats:
        """Times of day alone: where they fall back, a new day or an afternoon has begun."""
        steps = np.diff(clock)
        falls = steps < 0
        newest_first = 2 * falls.sum() > steps.size and (steps.size > 1 or steps[0] > -DAY / 2)
        if not self.moments.local or (falls.sum() > 1 and np.unique(clock).size == clock.size):
            return clock.copy()
        if newest_first:
            return self._unwound(clock[::-1])[::-1]
        noon = falls & self.moments.twelve_hour & (clock[:-1] >= 12 * HOUR) & (clock[1:] < 3 * HOUR)
        repeated_hour = falls & (steps > -HOUR) & (clock[1:] < 4 * HOUR)
        jumps = np.where(noon, DAY / 2, DAY * (falls & ~repeated_hour))
        return np.asarray(clock + np.append(0.0, jumps.cumsum()))

    def _may_change(self, moment: float) -> bool:
        """Clocks change in the night before a Sunday, in spring and in autumn."""
        if (moment + HOUR) % DAY > 4 * HOUR:
            return False
        day = date(1970, 1, 1) + timedelta(seconds=moment + HOUR)
        return not self.moments.dated or (day.weekday() == 6 and day.month in _CHANGE_MONTHS)

    def _follow_clocks(self) -> None:
        order = np.argsort(self.starts, kind="stable")
        written = self.starts[order]
        steps, shifts, rows = np.diff(written), np.zeros(order.size), round(HOUR / self.step)
        twice = np.tile([0.0, self.step], rows)[:-1] if rows <= steps.size else None
        changes = []
        for at in np.flatnonzero(steps == 0).tolist():
            fresh = not at or (steps[at - 1] and (at < 2 or steps[at - 2]))
            window = steps[at : at + 2 * rows + 1]
            if twice is None or not fresh or not self._may_change(written[at]):
                continue
            if np.array_equal(window[: twice.size], twice) and window[twice.size :].all():
                shifts[at + 1 : at + 2 * rows : 2] += HOUR
                shifts[at + 2 * rows :] += HOUR
                changes.append(at + 1)
        for at in np.flatnonzero(steps == self.step + HOUR).tolist():
            if self.moments.dated and self._may_change(written[at] + self.step):
                shifts[at + 1 :] -= HOUR
                changes.append(at + 1)
        if changes:
            self.starts[order] += shifts
            self.changed = order[changes]
            places = self.reading.places(sorted(self.lines[self.changed].tolist()))
            self.reading.warn("clock_change", f"The clocks were taken to change by an hour at {places}.")

    def from_ends(self, lengths: Floats) -> Floats:
        # 09:00-09:29 and 09:00:00-09:29:59 are half hours.
        lengths = np.where((lengths % 60 >= 59) & (lengths != self.step), np.ceil(lengths / 60) * 60, lengths)
        lengths = np.where((lengths % 300 == 240) & (lengths != self.step), lengths + 60, lengths)
        if self.changed.size:
            lengths = np.where(np.isin((lengths - self.step) % DAY, (HOUR, DAY - HOUR)), self.step, lengths)
        return lengths

    def until_next(self) -> Floats:
        """For rates, each of which holds until the next row."""
        lengths = np.empty(self.order.size)
        lengths[self.order] = np.append(self.steps, self.step)
        return lengths

    def even_length(self) -> float:
        """For counts, which need one length that every step is a multiple of."""
        cure = "give duration, or a column of ends or of lengths"
        step = usual(self.steps)
        shortest = float(self.steps.min())
        # A quiet queue's export leaves out most of its intervals.
        step = (
            shortest
            if shortest in (900.0, 1800.0) and 2 * (self.steps == step).sum() <= self.steps.size
            else step
        )
        ratios = self.steps / step
        odd = (np.abs(ratios - ratios.round()) > 1e-6) & (self.steps < 4 * max(step, HOUR)) | (ratios < 1)
        longer = (ratios > 1) & (self.steps < DAY / 2)
        runs = longer.copy()
        for back in range(1, _LONGER_RUN):
            runs[-back:] = False
            runs[:-back] &= self.steps[back:] == self.steps[:-back]
        if (found := np.flatnonzero(odd | runs)).size:
            self.reading.fail(
                int(self.lines[self.order[found[0] + 1]]),
                f"this interval starts {spoken(self.steps[found[0]])} after the one before, and others "
                f"{spoken(step)} after, so their lengths are ambiguous: {cure}",
            )
        return step

    def gaps(self, lengths: Floats) -> list[int]:
        """The lines before which time passes with no row. It refuses rows that overlap."""
        spare = self.steps - lengths[self.order[:-1]]
        if (overlaps := np.flatnonzero(spare < -1e-3)).size:
            at = overlaps[0]
            bad_option(
                "duration",
                f"{self.reading.place.capitalize()} {self.lines[self.order[at]]}: this interval lasts "
                f"{spoken(lengths[self.order[at]])}, but the next starts {spoken(self.steps[at])} later. "
                "Correct it, or give the right duration",
            )
        return [int(line) for line in self.lines[self.order[1:][spare > 1e-3]]]
