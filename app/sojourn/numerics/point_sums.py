"""Sums of w exp(-sx) over many points x, at many s, to full accuracy and without visiting every pair."""

import math

import numpy as np
from scipy import fft

from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder, in_chunks

# A bin spans at most _SPAN / |s|, over which _BIN_TERMS Taylor terms are exact.
_SPAN, _BIN_TERMS = 4, 33
_LINE_TERMS = 17
_LARGEST_KEPT_BINNING = 20_000
_DEAD = 42
FEW_PAIRS = 10_000


def raise_order(values: Complexes, s: Complexes, moments: list[float]) -> Complexes:
    """A transform of order len(moments) from that of order 0. It cancels where |s| * mean is small."""
    for moment in moments:
        values = (moment - values) / s
    return values


class PointSum:
    """The points ascend from 0 or above. The weights may have either sign only for order 0."""

    def __init__(self, points: Floats, weights: Floats) -> None:
        self.points, self.weights = points, weights
        self._binnings: dict[int, tuple[Floats, Floats]] = {}

    def __call__(self, s: Complexes, order: int = 0) -> Complexes:
        """The sum of w x^order exp_remainder(s x, order), at a flat array with Re s >= 0."""
        if self.points.size * s.size <= FEW_PAIRS or (self.points.size <= 24 and not order):
            return self._direct(s, order)
        if not order:
            return self._by_lines(s)
        moments = [float(self.weights.sum()), float((self.weights * self.points).sum())]
        large = np.abs(s) * moments[1] > 0.25 * moments[0]
        values = np.empty_like(s)
        values[large] = raise_order(self(s[large]), s[large], moments[:order])
        values[~large] = self._by_bins(s[~large], order)
        return values

    def _direct(self, s: Complexes, order: int) -> Complexes:
        weights = self.weights * self.points**order
        return in_chunks(
            lambda part: (exp_remainder(part[:, None] * self.points, order) * weights).sum(axis=1),
            s,
            self.points.size,
        )

    def _alive(self, damping: float) -> int:
        """How many points matter where Re s is `damping`."""
        return int(self.points.searchsorted(_DEAD / max(damping, 1e-300), side="right"))

    def _by_lines(self, s: Complexes) -> Complexes:
        """Use the FFT for each vertical line of evenly spaced s where that is cheaper than bins."""
        values, left = np.empty_like(s), np.ones(s.size, dtype=bool)
        ranks = np.lexsort((s.imag, s.real))
        edges = np.flatnonzero(np.diff(s.real[ranks], prepend=-np.inf, append=np.inf))
        for index in np.flatnonzero(np.diff(edges) >= 16):
            line = ranks[edges[index] : edges[index + 1]]
            alive = self._alive(s[line[0]].real)
            bins = min(alive, self.points[alive - 1] * np.abs(s[line[[0, -1]]]).max() / _SPAN)
            if line.size * bins > alive + FEW_PAIRS and (found := self._line(s[line], alive)) is not None:
                values[line], left[line] = found, False
        values[left] = self._by_bins(s[left], 0)
        return values

    def _line(self, s: Complexes, alive: int) -> Complexes | None:
        """Round each point to a grid, and expand in what the rounding left. None if `s` is not even."""
        gaps, span = np.diff(s.imag), s[-1].imag - s[0].imag
        least = gaps.min(where=gaps > 0, initial=np.inf)
        origin = s[np.abs(s.imag).argmin()]
        if not 0 < span <= 8 * s.size * least:
            return None
        spacing = span / round(span / least)
        steps = np.rint((s.imag - origin.imag) / spacing).astype(int)
        if (np.abs(origin.imag + steps * spacing - s.imag) > 4 * EPSILON * np.abs(s)).any():
            return None

        size = fft.next_fast_len(4 * int(np.abs(steps).max()))
        points = self.points[:alive]
        positions = points * (spacing * size / (2 * math.pi))
        nearest = np.rint(positions)
        offsets = positions - nearest
        firsts = np.flatnonzero(np.diff(nearest, prepend=-1))
        cells = (nearest[firsts] % size).astype(int)
        terms = self.weights[:alive] * np.exp(-(origin if origin.imag else origin.real) * points)
        values, factors, turns = np.zeros_like(s), np.ones_like(s), -2j * math.pi / size * steps
        for power in range(1, _LINE_TERMS + 1):
            grid = np.zeros(size, dtype=terms.dtype)
            np.add.at(grid, cells, np.add.reduceat(terms, firsts))
            values += factors * fft.fft(grid)[steps]
            factors *= turns / power
            terms *= offsets
        return values

    def _by_bins(self, s: Complexes, order: int) -> Complexes:
        """Bins are 2^level wide. Values of s of like size share a level."""
        values = np.empty_like(s)
        levels = np.floor(np.log2(_SPAN / np.maximum(np.abs(s), 1 / self.points[-1]))).astype(int)
        left = np.arange(s.size)
        while left.size:
            level = int(levels[left].min())
            few_bins = self.points[-1] < 2.0**level * max(8, FEW_PAIRS / left.size)
            served = few_bins | (levels[left] <= level + 1)
            chosen, left = left[served], left[~served]
            values[chosen] = self._at_level(s[chosen], order, level)
        return values

    def _binning(self, level: int) -> tuple[Floats, Floats] | None:
        """Each bin's first point, and its sums of w d^m / m!, with d the distance from there in widths."""
        if level in self._binnings:
            return self._binnings[level]
        firsts = np.flatnonzero(np.diff(np.floor(self.points / 2.0**level), prepend=-1))
        if firsts.size > min(self.points.size / 2, 10 * _LARGEST_KEPT_BINNING):
            return None
        starts = self.points[firsts]
        distances = (self.points - starts.repeat(np.diff(firsts, append=self.points.size))) / 2.0**level
        terms, moments = self.weights.copy(), np.empty((_BIN_TERMS, firsts.size))
        for power in range(_BIN_TERMS):
            moments[power] = np.add.reduceat(terms, firsts) / float(math.factorial(power))
            terms *= distances
        if firsts.size <= _LARGEST_KEPT_BINNING:
            self._binnings[level] = starts, moments
        return starts, moments

    def _at_level(self, s: Complexes, order: int, level: int) -> Complexes:
        if (binning := self._binning(level)) is None:
            return self._direct(s, order)
        starts, moments = binning
        width = 2.0**level
        if not order:
            alive = starts.searchsorted(_DEAD / max(s.real.min(), 1e-300), side="right")
            starts, moments = starts[:alive], moments[:, :alive]

        def evaluate(part: Complexes) -> Complexes:
            z = starts[:, None] * part
            series = (moments[order:] @ np.exp(-z).view(float)).view(complex)
            powers = np.vander(-width * part, len(series), increasing=True)
            values: Complexes = width**order * np.einsum("ij,ji->i", powers, series)
            for power in range(order):
                rest = order - power
                values += (moments[power] * width**power * starts**rest) @ exp_remainder(z, rest)
            return values

        return in_chunks(evaluate, s, max(starts.size, _BIN_TERMS))
