"""Forms made of pieces: weighted points and uniform buckets."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn.laws.base import Atoms, Counts, Phases
from sojourn.laws.counting import (
    counts_from_points,
    edge_offsets,
    gauss_panels,
    poisson_breaks,
)
from sojourn.laws.delays import delayed
from sojourn.laws.forms import Blend, Form
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder, in_chunks
from sojourn.numerics.indexed_search import IndexedSearch
from sojourn.numerics.point_sums import FEW_PAIRS, PointSum, raise_order

# Exact for exp(-sx) across a bucket with |s| * width <= 2.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _running_shares(masses: Floats) -> Floats:
    """The sums of the first 0, 1, ... masses. The last is exactly 1."""
    running = np.append(0, masses.cumsum(dtype=np.longdouble))
    return np.asarray(running / running[-1], dtype=np.float64)


class _Staircase:
    """The survival function of atoms at knots and an even mass before each, in positive terms."""

    def __init__(self, knots: Floats, atoms: Floats, spread: Floats) -> None:
        self.knots, self.gaps = knots, np.diff(knots, prepend=0)
        self.densities = np.divide(spread, self.gaps, out=np.zeros_like(knots), where=spread > 0)
        self.tables = [self._after(atoms + spread) + atoms]

    @staticmethod
    def _after(terms: Floats) -> Floats:
        return np.append(terms[:0:-1].cumsum(dtype=np.longdouble)[::-1], 0).astype(float)

    def _rise(self, order: int, knots: slice | NDArray[np.intp], distances: Floats) -> Floats:
        """What the function of this order gains from these knots back over these distances."""
        total = self.densities[knots]
        for lower in range(order):
            total = self.tables[lower][knots] + total * distances / (order + 1 - lower)
        return total * distances

    def __call__(self, times: Floats, order: int) -> Floats:
        while len(self.tables) <= order:
            self.tables.append(self._after(self._rise(len(self.tables), slice(None), self.gaps)))
        times = np.minimum(times, self.knots[-1])
        following = self.knots[:-1].searchsorted(times, side="right")
        values = self.tables[order][following] + self._rise(order, following, self.knots[following] - times)
        return np.where(times < self.knots[-1], values if order else np.minimum(values, 1), 0)


class Points(Form):
    """Distinct values in ascending order, with masses above 0."""

    def __init__(self, values: Floats, masses: Floats) -> None:
        self.values, self.masses = values, masses
        # `atoms` hands these out without a copy.
        values.flags.writeable = masses.flags.writeable = False
        self.smooth = bool(values[-1] == 0)
        self._moments = {0: 1.0}
        # Leaving out the mass at 0 keeps the digits of a law that is nearly always 0.
        self._instant = float(masses[0]) if values[0] == 0 else 0.0
        self._sum = PointSum(values[1:], masses[1:]) if self._instant else PointSum(values, masses)

    def moment(self, order: int) -> float:
        if order not in self._moments:
            self._moments[order] = float((self.masses * self.values**order).sum())
        return self._moments[order]

    @property
    def decay(self) -> float:
        return math.inf

    def transform(self, s: Complexes, order: int) -> Complexes:
        return self._sum(s, order) + (0 if order else self._instant)

    def arrivals(self, rate: float, size: int) -> Counts:
        return counts_from_points(rate * self.values, np.log(self.masses), size)

    @cached_property
    def _staircase(self) -> _Staircase:
        return _Staircase(self.values, self.masses, np.zeros_like(self.masses))

    def survival(self, times: Floats, order: int) -> Floats:
        return self._staircase(times, order)

    def cdf(self, times: Floats) -> Floats:
        return self._shares_below[self.values.searchsorted(times, side="right")]

    @cached_property
    def _shares_below(self) -> Floats:
        return _running_shares(self.masses)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        uniforms = generator.random(size)
        if self._choose is None:
            return self.values.take((uniforms * self.values.size).astype(np.intp))
        return self.values.take(self._choose(uniforms))

    @cached_property
    def _choose(self) -> IndexedSearch | None:
        """Equal masses need no search."""
        return None if self.masses.min() == self.masses.max() else IndexedSearch(self.masses)

    def atoms(self) -> Atoms:
        return Atoms(self.values, self.masses)

    def phases(self, most: int) -> Phases | None:
        return Phases(np.empty(0), np.empty((0, 0))) if self.smooth else None


class Buckets(Form):
    """Disjoint intervals in ascending order, each with a width and a mass above 0 spread evenly."""

    smooth = False

    def __init__(self, lows: Floats, highs: Floats, masses: Floats) -> None:
        self.lows, self.highs, self.masses, self.widths = lows, highs, masses, highs - lows
        self.edges = np.union1d(lows, highs)

    def moment(self, order: int) -> float:
        powers = sum(self.lows**power * self.highs ** (order - power) for power in range(order + 1))
        return float((self.masses * powers).sum()) / (order + 1) if order else 1.0

    @property
    def decay(self) -> float:
        return math.inf

    def transform(self, s: Complexes, order: int) -> Complexes:
        if self.masses.size <= 8 or self.masses.size * s.size <= FEW_PAIRS:
            return in_chunks(lambda part: self._direct(part[:, None], order), s, self.masses.size)
        values = np.empty_like(s)
        sizes = np.abs(s).clip(0.25 / self.widths.max(), 4 / self.widths.min())
        bands = np.ceil(np.log2(sizes) / 3)
        for band in np.unique(bands):
            values[bands == band] = self._in_band(s[bands == band], order, 8.0**band)
        return values

    def _direct(self, s: Complexes, order: int) -> Complexes:
        within = self.widths**order * exp_remainder(s * self.widths, order + 1)
        return delayed(self.lows, s, order, self.widths / 2, within) @ self.masses

    def _in_band(self, s: Complexes, order: int, top: float) -> Complexes:
        """Narrow buckets become Gauss nodes. A wide one is the difference of its ends."""
        wide = self.widths * top > 2
        values = np.zeros_like(s)
        if not wide.all():
            nodes = self.lows[~wide, None] + self.widths[~wide, None] * (1 + _NODES) / 2
            values += PointSum(nodes.ravel(), np.outer(self.masses[~wide], _WEIGHTS / 2).ravel())(s, order)
        if wide.any():
            jumps = self._jumps(wide * self.masses)
            ends = PointSum(self.edges[jumps != 0], jumps[jumps != 0])(s) / s
            middles = (self.lows + self.highs)[wide] / 2
            moments = [float(self.masses[wide] @ middles**power) for power in range(order)]
            values += raise_order(ends, s, moments)
        return values

    def _jumps(self, masses: Floats) -> Floats:
        """The rise of the density at each edge."""
        return np.diff(self._before_edges(masses / self.widths), append=0)

    def arrivals(self, rate: float, size: int) -> Counts:
        cuts = [
            self.edges,
            poisson_breaks(size) / rate,
            np.maximum(self.highs[:, None] - edge_offsets(rate * self.highs) / rate, self.lows[:, None]),
            np.minimum(self.lows[:, None] + edge_offsets(rate * self.lows + 16) / rate, self.highs[:, None]),
        ]
        breaks = np.unique(np.concatenate(cuts, axis=None).clip(self.lows[0], self.highs[-1]))
        owners = self.lows.searchsorted(breaks[:-1], side="right") - 1
        inside = breaks[:-1] < self.highs[owners]
        nodes, weights = gauss_panels(breaks[:-1][inside], np.diff(breaks)[inside])
        owners = owners[inside, None]
        log_weights = np.log(weights / self.widths[owners]) + np.log(self.masses[owners])
        return counts_from_points(rate * nodes.ravel(), log_weights.ravel(), size)

    def _before_edges(self, terms: Floats) -> Floats:
        placed = np.zeros_like(self.edges)
        placed[self.edges.searchsorted(self.highs)] = terms
        return placed

    @cached_property
    def _staircase(self) -> _Staircase:
        return _Staircase(self.edges, np.zeros_like(self.edges), self._before_edges(self.masses))

    def survival(self, times: Floats, order: int) -> Floats:
        return self._staircase(times, order)

    def cdf(self, times: Floats) -> Floats:
        return np.interp(times, self.edges, _running_shares(self._before_edges(self.masses))[1:])

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        """By inversion, so that one uniform number gives both the bucket and the place in it."""
        choose, starts, slopes = self._inverse
        draws = generator.random(size)
        chosen = choose(draws)
        draws -= starts.take(chosen)
        draws *= slopes.take(chosen)
        draws += self.lows.take(chosen)
        return draws

    @cached_property
    def _inverse(self) -> tuple[IndexedSearch, Floats, Floats]:
        """The search for a bucket, and the start and slope of each in the quantile function."""
        choose = IndexedSearch(self.masses)
        starts = np.append(0.0, choose.ends[:-1])
        # A mass that rounding has swallowed is never drawn.
        return choose, starts, self.widths / np.maximum(choose.ends - starts, EPSILON**2)

    def kinks(self) -> Floats:
        return self.edges.compress((self._jumps(self.masses) != 0) & (self.edges > 0))


def pieces(edges: Floats, masses: Floats) -> Form:
    """Relative masses spread evenly between edges that never fall. Between equal edges they are atoms."""
    lows, highs, masses = edges[:-1][masses > 0], edges[1:][masses > 0], masses[masses > 0]
    wide = highs > lows
    parts: list[tuple[float, Form]] = []
    if spread := masses[wide].sum():
        parts.append((spread, Buckets(lows[wide], highs[wide], masses[wide] / spread)))
    if held := masses[~wide].sum():
        values, places = np.unique(lows[~wide], return_inverse=True)
        parts.append((held, Points(values, np.bincount(places, masses[~wide]) / held)))
    if len(parts) == 1:
        return parts[0][1]
    return Blend([mass / (spread + held) for mass, _ in parts], [part for _, part in parts])
