"""The observed values of one quantity, kept batch by batch in bounded memory."""

import math
from functools import cached_property

import numpy as np

from sojourn.models.simulation.intervals import BATCHES, SLICES, SLICES_PER_BATCH, Interval, ratio
from sojourn.models.simulation.log import Observed
from sojourn.numerics.arrays import Floats

# A sum of deterministic times must not pass a limit that it meets exactly.
TIE = 1 + 1e-11


def _joined(parts: list[Observed]) -> Observed:
    return Observed(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _tabulated(counts: Observed) -> Observed:
    """The same counts, each distinct value once."""
    least = counts.values.min()
    weights = np.bincount((counts.values - least).astype(np.intp), counts.weights).astype(np.float64)
    seen = np.flatnonzero(weights)
    return Observed(least + seen, weights[seen])


class _Ranked:
    """Values in ascending order, with the weight from each one up."""

    def __init__(self, observed: Observed) -> None:
        order = np.argsort(observed.values)
        self.values = observed.values[order]
        self.beyond: Floats = np.append(np.cumsum(observed.weights[order][::-1])[::-1], 0.0)

    def weight_above(self, limits: Floats) -> Floats:
        return self.beyond[np.searchsorted(self.values, limits, side="right")]

    def quantiles(self, levels: Floats) -> Floats:
        """Infinite at a level above 1, which no sample can bound."""
        allowed = (1 - np.maximum(levels, 0)) * self.beyond[0]
        values: Floats = np.append(self.values, math.inf)[np.searchsorted(-self.beyond[1:], -allowed)]
        return values


class Sample:
    """Moments use every value. Of times above 0, a random share `kept` serves for tails and quantiles."""

    def __init__(self, is_count: bool, kept: float, generator: np.random.Generator) -> None:
        self.is_count = is_count
        self._kept, self._generator = kept, generator
        self._origin: float | None = None
        # Weights, weighted values, and the first two powers of their distance from the origin.
        self._sums = np.zeros((4, SLICES))
        self._batches = [[Observed(np.empty(0), np.empty(0))] for _ in range(BATCHES)]

    def add(self, index: int, observed: Observed) -> None:
        """Record values in the slice `index`."""
        values, weights = observed
        total = float(weights.sum())
        if not total:
            return
        if self._origin is None:
            self._origin = float(values[weights.argmax()])
        offsets = values - self._origin
        self._sums[:, index] += np.array([total, weights @ values, weights @ offsets, weights @ offsets**2])
        parts = self._batches[index // SLICES_PER_BATCH]
        if self.is_count:
            parts[:] = [_tabulated(_joined([*parts, observed]))]
            return
        keep = values > 0
        if at_zero := float(weights @ ~keep):
            parts.append(Observed(np.zeros(1), np.array([at_zero])))
        if self._kept < 1:
            keep &= self._generator.random(values.size) < self._kept
        parts.append(Observed(values[keep], weights[keep] / self._kept))

    @cached_property
    def _all(self) -> Observed:
        return _joined([part for parts in self._batches for part in parts])

    @cached_property
    def _pooled(self) -> _Ranked:
        return _Ranked(self._all)

    @cached_property
    def _by_batch(self) -> list[_Ranked]:
        return [_Ranked(_joined(parts)) for parts in self._batches]

    @property
    def is_empty(self) -> bool:
        return not self._all.weights.any()

    def mean(self) -> Interval:
        return ratio(self._sums[1], self._sums[0])

    def variance(self) -> Interval:
        weights, _, first, second = self._sums
        shift = first.sum() / weights.sum()
        squares = np.maximum(second - 2 * shift * first + shift**2 * weights, 0.0)
        return ratio(squares, weights)._replace(logarithmic=True)

    def weight_by_count(self) -> Floats:
        return np.bincount(self._all.values.astype(np.intp), self._all.weights).astype(np.float64)

    def curve(self, times: Floats) -> Floats:
        return self._pooled.weight_above(times * TIE) / float(self._pooled.beyond[0])

    def tails(self, limits: Floats) -> list[Interval]:
        above = np.array([batch.weight_above(limits * TIE) for batch in self._by_batch])
        totals = np.array([batch.beyond[0] for batch in self._by_batch])
        return [ratio(column, totals) for column in above.T]

    def quantiles(self, levels: Floats) -> Floats:
        return self._pooled.quantiles(levels)

    def quantile_bounds(self, levels: Floats) -> tuple[Floats, Floats, list[bool]]:
        """The tail's interval at each quantile, read back through the sample; and whether it is rare."""
        values = self.quantiles(levels)
        # On an atom, the tails from its two sides both matter.
        reaching = self.tails(values / TIE**2)
        passing = self.tails(values)
        margins = np.array(
            [
                max(left.margin if value else 0.0, right.margin if right.value else 0.0)
                for value, left, right in zip(values, reaching, passing, strict=True)
            ]
        )
        rare = [bool(value) and tail.rare for value, tail in zip(values, reaching, strict=True)]
        return self.quantiles(levels - margins), self.quantiles(levels + margins), rare
