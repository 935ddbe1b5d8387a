"""Sums of w exp(-sx) over many points x, at many s, to full accuracy and without visiting every pair.

This is the Laplace transform of measured samples. Each set of s takes the cheapest of three ways.

- Few pairs are summed directly.
- On a vertical line of evenly spaced s, which is what inversion asks for, the sum is a non-uniform Fourier
  transform. Each point is rounded to a grid, and each Taylor term of what the rounding left is one FFT.
- Elsewhere the points go into bins narrow beside 1 / |s|, and a bin enters by its Taylor moments.

No Taylor series has an argument above 4 in size, so it cancels less than two digits of its own bin's share.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder, in_chunks

# A bin spans at most _SPAN / |s|, over which _BIN_TERMS Taylor terms are exact.
_SPAN, _BIN_TERMS = 4, 33
# A grid of four points to a step leaves angles below pi / 4, for which this many terms are exact.
_LINE_TERMS = 17
# In bins: 5 MB of moments.
_LARGEST_KEPT_BINNING = 20_000
# exp(-42) is below rounding.
_DEAD = 42
# Up to these sizes the simpler method is also the quicker. They do not affect the accuracy.
FEW_PAIRS = 10_000
_FEW_POINTS = 200
_FEW_PAIRS_ON_A_LINE = 1_500
_FACTORIALS = np.array([float(math.factorial(power)) for power in range(_BIN_TERMS)])


def raise_order(values: Complexes, s: Complexes, moments: list[float]) -> Complexes:
    """A transform of order len(moments) from that of order 0. It cancels where |s| * mean is small."""
    for moment in moments:
        values = (moment - values) / s
    return values


def _by_tables(angles: Floats, terms: Floats | Complexes, steps: NDArray[np.intp]) -> Complexes:
    """The sum of terms times exp(-1j angles k) for each k of `steps`, as a product of two short tables."""
    width = math.isqrt(steps.size) + 1
    # Rounding toward 0 keeps both parts of k no larger than it, so that small k keep their digits.
    rests = np.fmod(steps, width)
    coarse, rows = np.unique(steps - rests, return_inverse=True)
    fine = np.arange(rests.min(), rests.max() + 1)
    first, second = (np.exp(-1j * np.multiply.outer(part, angles)) for part in (coarse, fine))
    values: Complexes = ((first * terms) @ second.T)[rows, rests - fine[0]]
    return values


def _by_grid(angles: Floats, terms: Floats | Complexes, steps: NDArray[np.intp]) -> Complexes:
    """The same sums by FFT: round each angle to a grid, and expand in what the rounding left."""
    size = fft.next_fast_len(4 * int(np.abs(steps).max()))
    positions = angles * (size / (2 * math.pi))
    nearest = np.rint(positions)
    offsets = positions - nearest
    firsts = _firsts(nearest)
    cells = (nearest[firsts] % size).astype(int)
    turns = -2j * math.pi / size * steps
    values, factors, terms = np.zeros_like(turns), np.ones_like(turns), terms.copy()
    for power in range(1, _LINE_TERMS + 1):
        grid = np.zeros(size, dtype=terms.dtype)
        np.add.at(grid, cells, np.add.reduceat(terms, firsts))
        values += factors * fft.fft(grid)[steps]
        factors *= turns * (1 / power)
        terms *= offsets
    return values


def _firsts(labels: Floats) -> NDArray[np.intp]:
    """Where each run of equal labels begins."""
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))


class PointSum:
    """The points ascend from 0 or above. The weights may have either sign only for order 0."""

    def __init__(self, points: Floats, weights: Floats) -> None:
        self.points, self.weights = points, weights
        self._binnings: dict[int, tuple[Floats, Floats]] = {}

    def __call__(self, s: Complexes, order: int = 0) -> Complexes:
        """The sum of w x^order exp_remainder(s x, order), at a flat array of s."""
        few_pairs = FEW_PAIRS if order else _FEW_PAIRS_ON_A_LINE
        if self.points.size * s.size <= few_pairs or (self.points.size <= 24 and not order):
            return self._direct(s, order)
        if not order:
            return self._by_lines(s)
        moments = [float(self.weights.sum()), float((self.weights * self.points).sum())]
        # Where |s| times the mean is above a quarter, raising the order loses about a digit at most.
        large = np.abs(s) * moments[1] > 0.25 * moments[0]
        values = np.empty_like(s)
        values[large] = raise_order(self(s[large]), s[large], moments[:order])
        values[~large] = self._by_bins(s[~large], order)
        return values

    def _direct(self, s: Complexes, order: int) -> Complexes:
        weights = self.weights * self.points**order

        def evaluate(part: Complexes) -> Complexes:
            alive = self.points.size if order else self._alive(part.real.min())
            return exp_remainder(part[:, None] * self.points[:alive], order) @ weights[:alive]

        return in_chunks(evaluate, s, self.points.size)

    def _alive(self, damping: float) -> int:
        """How many points matter beside the first where Re s is `damping`."""
        last = self.points[:1].sum() + _DEAD / max(damping, 1e-300)
        return int(self.points.searchsorted(last, side="right"))

    def _by_lines(self, s: Complexes) -> Complexes:
        """Take each vertical line of evenly spaced s as a whole, where that is cheaper than bins."""
        values, left = np.empty_like(s), np.ones(s.size, dtype=bool)
        ranks = np.lexsort((s.imag, s.real))
        edges = np.flatnonzero(np.diff(s.real[ranks], prepend=-np.inf, append=np.inf))
        for index in np.flatnonzero(np.diff(edges) >= 16):
            line = ranks[edges[index] : edges[index + 1]]
            alive = self._alive(s[line[0]].real)
            bins = min(alive, self.points[alive - 1] * np.abs(s[line[[0, -1]]]).max() / _SPAN)
            cheaper = alive <= _FEW_POINTS or line.size * bins > alive + FEW_PAIRS
            if cheaper and (found := self._line(s[line], alive)) is not None:
                values[line], left[line] = found, False
        few = self.points.size * np.count_nonzero(left) <= FEW_PAIRS
        values[left] = self._direct(s[left], 0) if few else self._by_bins(s[left], 0)
        return values

    def _line(self, s: Complexes, alive: int) -> Complexes | None:
        """None if `s` is not evenly spaced."""
        gaps, span = np.diff(s.imag), s[-1].imag - s[0].imag
        least = gaps.min(where=gaps > 0, initial=np.inf)
        origin = s[np.abs(s.imag).argmin()]
        if not 0 < span <= 8 * s.size * least:
            return None
        spacing = span / round(span / least)
        steps = np.rint((s.imag - origin.imag) / spacing).astype(int)
        if (np.abs(origin.imag + steps * spacing - s.imag) > 4 * EPSILON * np.abs(s)).any():
            return None
        points = self.points[:alive]
        terms = self.weights[:alive] * np.exp(-(origin if origin.imag else origin.real) * points)
        return (_by_tables if alive <= _FEW_POINTS else _by_grid)(spacing * points, terms, steps)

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
        firsts = _firsts(np.floor(self.points / 2.0**level))
        if firsts.size > min(self.points.size / 2, 10 * _LARGEST_KEPT_BINNING):
            return None
        starts = self.points[firsts]
        distances = (self.points - starts.repeat(np.diff(firsts, append=self.points.size))) / 2.0**level
        terms, moments = self.weights.copy(), np.empty((_BIN_TERMS, firsts.size))
        for row in moments:
            np.add.reduceat(terms, firsts, out=row)
            terms *= distances
        moments /= _FACTORIALS[:, None]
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
