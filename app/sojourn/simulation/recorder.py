"""Where a compiled loop writes what happens: named totals, and series of times and of counts."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.results.source import TOP, Scope
from sojourn.simulation.cells import Cells
from sojourn.simulation.compiler import compiled, inlined
from sojourn.simulation.draws import CONTROLS
from sojourn.simulation.slices import Histogram, Slice

Records = Any
"""An array with named fields. Compiled code reads a field as an attribute, which mypy cannot follow."""
Record = Any

Key = tuple[Scope, str]

MOMENTS = ("weight", "sum", "squares", "positive", "zero")
"""Kept of every series: its total weight, its first two powers, and the weights above 0 and at 0."""

# 128 cells to a doubling place a quantile within 0.8% even before interpolation. With many series, a
# quarter of that keeps a run's memory to tens of megabytes.
_FINE_BITS, _COARSE_BITS, _FEW_SERIES = 7, 5, 16
_FIRST_ROOM = 256
# Rare events are extrapolated from these, so that a measure does not depend on what else is reported.
_ALWAYS_WATCHED = ("in_system", "wait")


def records(count: int, /, **fields: type) -> Records:
    """Zeros, with a field of that type for each name."""
    return np.zeros(count, np.dtype(list(fields.items()), align=True))


class Watch(NamedTuple):
    """The series whose whole distribution is wanted, and the times at which their tails are."""

    series: Collection[Key] = ()
    times: Sequence[float] = ()


class Layout(NamedTuple):
    """What a loop records in each scope. The j-th series of scope i is number i * len(series) + j."""

    totals: tuple[str, ...]
    times: tuple[str, ...]
    counts: tuple[str, ...] = ("in_system",)
    scopes: tuple[Scope, ...] = (TOP,)


class Tables(NamedTuple):
    """What a compiled loop sees."""

    totals: Records
    moments: Floats
    rows: NDArray[np.int64]
    """For each series of times, its row of `times`, or -1 if it is not watched."""
    times: Floats
    counts: Floats
    """For each series of counts, the weight of each count. The loop asks for room before it overruns."""
    edges: Floats
    starts: NDArray[np.int64]
    shift: int
    first: int


@inlined
def observe(tables: Tables, series: int, value: float, weight: float) -> None:
    """Records a time. In a time average, its weight is how long it lasted."""
    tables.moments[series, 0] += weight
    cell = 0
    if value > 0:
        tables.moments[series, 1] += weight * value
        tables.moments[series, 2] += weight * value * value
        tables.moments[series, 3] += weight
    else:
        tables.moments[series, 4] += weight
    row = tables.rows[series]
    if row >= 0:
        if value > 0:
            step = (int(np.float64(value).view(np.int64)) >> tables.shift) - tables.first + 1
            cell = tables.starts[min(max(step, 0), tables.starts.size - 1)]
            while tables.edges[cell + 1] <= value and cell + 2 < tables.edges.size:
                cell += 1
        tables.times[row, cell] += weight


@compiled
def _survey(table: Floats, spans: NDArray[np.int64], moments: Floats) -> None:
    """The first and the last used cell of each row, and its `MOMENTS` if the cells are counts."""
    for row in range(table.shape[0]):
        first, end = 0, table.shape[1]
        while end > 0 and table[row, end - 1] == 0:
            end -= 1
        while first < end and table[row, first] == 0:
            first += 1
        spans[row, 0], spans[row, 1] = first, end
        for count in range(first, end if moments.size else 0):
            weight = table[row, count]
            moments[row, 0] += weight
            moments[row, 1] += weight * count
            moments[row, 2] += weight * count * count
            moments[row, 3 if count else 4] += weight


class Recorder:
    """`laws` are those that a recorded time is made of. They place the cells."""

    def __init__(self, layout: Layout, watch: Watch, laws: Sequence[Law]) -> None:
        times, counts = (
            [(scope, name) for scope in layout.scopes for name in names] for names in layout[1:3]
        )
        kept = {*watch.series, *((scope, name) for scope in layout.scopes for name in _ALWAYS_WATCHED)}
        watched_times = [key for key in times if key in kept]
        self._watched_counts = [row for row, key in enumerate(counts) if key in kept]
        self.watched = {
            key: place
            for place, key in enumerate([*watched_times, *map(counts.__getitem__, self._watched_counts)])
        }
        """The place of each histogram in a slice."""
        self.count_series = frozenset(counts)
        names = [
            *((TOP, name) for name in ("customers", *CONTROLS)),
            *((scope, name) for scope in layout.scopes for name in layout.totals),
            *((scope, f"{name}.{moment}") for scope, name in (*times, *counts) for moment in MOMENTS),
        ]
        self.columns = {key: place for place, key in enumerate(names)}
        """The place of each sum in a slice."""
        bits = _FINE_BITS if len(times) <= _FEW_SERIES else _COARSE_BITS
        self.cells = cells = Cells(laws, watch.times, bits)
        self.tables = Tables(
            records(len(layout.scopes), **dict.fromkeys(layout.totals, np.float64)),
            np.zeros((len(times), len(MOMENTS))),
            np.array([self.watched.get(key, -1) for key in times], np.int64),
            np.zeros((len(watched_times), cells.lows.size)),
            np.zeros((len(counts), _FIRST_ROOM)),
            cells.edges,
            cells.starts,
            cells.shift,
            cells.first,
        )

    @property
    def room(self) -> int:
        """Counts below this can be recorded."""
        return int(self.tables.counts.shape[1])

    def grow(self, room: int) -> None:
        self.tables = self.tables._replace(counts=np.pad(self.tables.counts, ((0, 0), (0, room - self.room))))

    def take(self, customers: int, controls: Floats) -> Slice:
        """What was recorded since the last call."""
        tables = self.tables
        totals = tables.totals.view(np.float64)
        count_moments = np.zeros((len(tables.counts), len(MOMENTS)))
        histograms = [
            *_emptied(tables.times, range(len(tables.times)), np.zeros((0, 0))),
            *_emptied(tables.counts, self._watched_counts, count_moments),
        ]
        sums = np.concatenate([[customers], controls, totals, tables.moments.ravel(), count_moments.ravel()])
        totals[:] = tables.moments[:] = 0
        return Slice(sums, tuple(histograms))


def _emptied(table: Floats, rows: Sequence[int], moments: Floats) -> list[Histogram]:
    spans = np.empty((len(table), 2), np.int64)
    _survey(table, spans, moments)
    ends = spans.tolist()
    histograms = [Histogram(ends[row][0], table[row, ends[row][0] : ends[row][1]].copy()) for row in rows]
    for row, (first, end) in enumerate(ends):
        table[row, first:end] = 0
    return histograms
