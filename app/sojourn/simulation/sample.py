"""A simulated distribution: tails and quantiles, with their intervals, from a histogram for each batch."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.simulation.batch_means import Batches, Interval
from sojourn.simulation.cells import TIE, Cells
from sojourn.simulation.slices import Histogram, added

Share = Callable[[Floats, Floats], Interval]
"""The interval of a share, from its parts and its wholes in each batch. Both its ends are finite."""

# A quantile's interval is extended across a gap in the values if a level twice as far out jumps by more than
# this many times its width. Where the density is smooth, the same step moves it by half its width.
_JUMP = 3.0
# A tail is sure while its weight is spread over this share of the batches, in effect. That takes about two
# clusters of events in each, and leaves an error of a fifth.
_EVEN = 0.5
# Splitting aims at the number present. It sees a long wait behind a short queue seldom, and so finds too few.
_EVEN_IN_SPLIT_TIMES = 0.8
_PROFILE_POINTS = 512


class Profile(NamedTuple):
    """P(X > x) at rising points, as far out as the run is sure of it."""

    points: Floats
    tails: Floats
    misses: Floats
    """What each batch adds to the error of each tail's logarithm. A column's norm is its standard error."""


class Sample:
    """`cells` is None for a count."""

    def __init__(
        self, by_batch: Sequence[Histogram], batches: Batches, cells: Cells | None, share: Share
    ) -> None:
        self._by_batch, self._batches, self.share = by_batch, batches, share
        self.first, weights = self.histogram = added(by_batch, batches.weights.tolist())
        self._is_count = cells is None
        self._even = _EVEN_IN_SPLIT_TIMES if cells and batches.size == 1 else _EVEN
        self.total = float(weights.sum())
        self.masses: Floats = weights / self.total if self.total else weights
        self._beyond: Floats = np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)
        used = slice(self.first, self.first + weights.size)
        counts = np.arange(used.start, used.stop, dtype=np.float64)
        self._lows, self._highs = (cells.lows[used], cells.highs[used]) if cells else (counts, counts)
        self._cumulated = [np.append(np.cumsum(part[::-1])[::-1], 0.0) for _, part in by_batch]
        self.totals = np.array([cumulated[0] for cumulated in self._cumulated])

    @cached_property
    def profile(self) -> Profile | None:
        """None if the run is not even sure of how often X is above its least value."""
        cells = np.flatnonzero(self.masses)
        if not cells.size:
            return None
        cells = cells[np.unique(np.linspace(0, cells.size - 1, _PROFILE_POINTS).astype(int))]
        points, cells = self._highs[cells], cells + 1
        if self._is_count or points[0]:
            points, cells = np.append(self._lows[0] - self._is_count, points), np.append(0, cells)
        pairs = zip(self._by_batch, self._cumulated, strict=True)
        parts = np.array(
            [beyond.take(self.first + cells - first, mode="clip") for (first, _), beyond in pairs]
        )
        shares = parts / parts.sum(axis=0)
        sure = int(np.append((shares**2).sum(axis=0) * len(parts) * self._even <= 1, False).argmin())
        misses = shares[:, :sure] - (self.totals / self.totals.sum())[:, None]
        return Profile(points[:sure], self._beyond[cells[:sure]], misses) if sure else None

    def middles(self) -> tuple[Floats, Floats]:
        """The middle of each cell above 0 that holds anything, and its weight in each batch (rows)."""
        table = np.zeros((len(self._by_batch), self.masses.size))
        for row, (first, weights) in zip(table, self._by_batch, strict=True):
            row[first - self.first :][: weights.size] = weights
        used = (self.masses > 0) & (self._highs > 0)
        return (self._lows[used] + self._highs[used]) / 2, table[:, used]

    def weighted(self, by_batch: Floats) -> Floats:
        """Weights in each batch (rows), as shares of the whole run once its controls are applied."""
        shares: Floats = self._batches.weights @ by_batch / self.total
        return shares

    def weights_above(self, value: float) -> Floats:
        """In each batch. The value must be a count, an atom or one of the recorder's marked times."""
        return self._weights_from(self.first + int(np.searchsorted(self._highs, value * TIE, side="right")))

    def tail(self, value: float) -> Interval:
        return self.share(self.weights_above(value), self.totals)

    def curve(self, times: Floats) -> Floats:
        cells = np.searchsorted(self._highs, times * TIE, side="right")
        inside = cells.clip(max=self.masses.size - 1)
        low, high = self._lows[inside], self._highs[inside]
        passed = ((times - low) / np.where(high > low, high - low, np.inf)).clip(0, 1)
        tails: Floats = self._beyond[cells] - passed * np.append(self.masses, 0.0)[cells]
        return tails

    def quantiles(self, levels: Floats) -> Floats:
        return np.array([self._at_tail(1 - level) for level in levels.tolist()])

    def quantile(self, level: float) -> Interval:
        """The interval of the tail at the quantile, read back through the sample."""
        tail = 1 - level
        cell, value = self._cell_of(tail), self._at_tail(tail)
        # On an atom, the tail just below it sets the lower end, and the tail just above it the upper one.
        reaching, passing = (
            self.share(self._weights_from(self.first + cell + step), self.totals) for step in (0, 1)
        )
        if not passing.value and passing.high > tail:
            # The quantile is the largest value seen, and it may lie anywhere beyond.
            high = math.inf
        else:
            high = self._shifted(tail, passing.value, passing.high, 1)
        low = self._shifted(tail, reaching.value, reaching.low, 1)
        width = high - low
        if (farther := self._shifted(tail, passing.value, passing.high, 2)) > high + _JUMP * width:
            high = farther
        if (farther := self._shifted(tail, reaching.value, reaching.low, 2)) < low - _JUMP * width:
            low = farther
        blur = self._blur(cell)
        if blur:
            low, high = (
                min(low, max(low - blur, self._lows[cell])),
                max(high, min(high + blur, self._highs[cell])),
            )
        return Interval(value, float(min(low, value)), float(max(high, value)), bool(value) and reaching.rare)

    def _shifted(self, tail: float, found: float, bound: float, times: int) -> float:
        """The quantile if the run's odds, `found` in truth being `bound`, are off `times` that much."""
        if not (0 < found < 1 and bound != found):
            return self._at_tail(tail)
        if not 0 < bound < 1:
            return math.inf if bound > found else 0.0
        odds = tail / (1 - tail) if tail < 1 else math.inf
        odds *= (found / (1 - found) * (1 - bound) / bound) ** times
        return self._at_tail(1 / (1 + 1 / odds))

    def _cell_of(self, tail: float) -> int:
        return min(int(np.searchsorted(-self._beyond[1:], -tail)), self.masses.size - 1)

    def _at_tail(self, tail: float) -> float:
        cell = self._cell_of(tail)
        low, high = float(self._lows[cell]), float(self._highs[cell])
        if high in (low, math.inf):
            return low
        return low + (high - low) * min(
            max((float(self._beyond[cell]) - tail) / float(self.masses[cell]), 0), 1
        )

    def _blur(self, cell: int) -> float:
        """How far interpolation may be off in a cell: by nothing on a flat density, and wholly on a spike."""
        width = float(self._highs[cell] - self._lows[cell])
        if not 0 < width < math.inf:
            return 0.0
        near = [other for other in (cell - 1, cell + 1) if 0 <= other < self.masses.size]
        widths = self._highs[near] - self._lows[near]
        around = float((self.masses[near] / np.where(widths > 0, widths, np.inf)).sum()) / 2
        return width * min(abs(1 - around * width / float(self.masses[cell])), 1.0)

    def _weights_from(self, cell: int) -> Floats:
        pairs = zip(self._by_batch, self._cumulated, strict=True)
        return np.array([beyond[min(max(cell - first, 0), beyond.size - 1)] for (first, _), beyond in pairs])
