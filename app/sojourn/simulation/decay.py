"""Tails beyond what a run saw, each as three curves: the estimate, a lower one and an upper one.

The intervals hold the error of sampling and an allowance for a shape that the run cannot show. That allowance
is no theorem. `python -m benchmarks.coverage` tests it against the exact solvers.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.numerics.arrays import TINY, Floats
from sojourn.simulation.sample import Profile

SIDES = np.array([0.0, -1.0, 1.0])
"""The order of the three curves."""

# Student's quantile for eight batches, the fewest that a run has.
_STUDENT = 2.36
# A decay is fitted only if the run saw the tail fall by this much, in logarithms.
_LEAST_FALL = 1.5
_CONVOLUTION_STEPS = np.sin(np.linspace(0, math.pi / 2, 129)) ** 2
_SEARCH_POINTS, _SEARCH_ROUNDS = 16, 4


class Bend(NamedTuple):
    """What is expected of the power of the distance at which a tail's rate of decay grows.

    That is 0 for an exponential tail, -1 for a power law and 1 for a normal one.
    """

    usual: float
    spread: float
    """Between systems. The run's own figure counts for more as its error falls below this."""
    drift: float
    """How far it may still move beyond what was seen."""


GEOMETRIC, BENDING, HEAVY = Bend(0.0, 0.06, 0.06), Bend(0.0, 0.2, 0.1), Bend(-0.25, 0.25, 0.15)


class Tail(ABC):
    end = 0.0
    """Up to here it was seen."""

    @abstractmethod
    def at(self, points: Floats) -> Floats:
        """P(X > x), with a row for each curve."""

    def quantile(self, tail: float, scale: float) -> Floats:
        """Where each curve falls to `tail`. `scale` is a size of X. It is infinite past 1e30 times that."""
        grid = np.append(0.0, scale * np.geomspace(1e-3, 1e30, 56))
        passed = (self.at(grid) > tail).sum(axis=1)
        lows, highs = grid[(passed - 1).clip(0)], grid[passed.clip(max=grid.size - 1)]
        rows = np.arange(SIDES.size)
        for _ in range(_SEARCH_ROUNDS):
            points = np.linspace(lows, highs, _SEARCH_POINTS + 1, axis=1)
            tails = self.at(points.ravel()).reshape(SIDES.size, SIDES.size, -1)[rows, rows]
            place = (tails > tail).sum(axis=1).clip(1, _SEARCH_POINTS)
            lows, highs = points[rows, place - 1], points[rows, place]
        return np.where(passed < grid.size, np.where(SIDES < 0, lows, highs), math.inf)


class SeenTail(Tail):
    """What the run saw, as far as that is sure. `beyond` goes on from there."""

    def __init__(self, profile: Profile) -> None:
        self.points, self.logs = profile.points, np.log(profile.tails)
        self.end = float(self.points[-1])
        self.errors = np.linalg.norm(profile.misses, axis=0)

    @abstractmethod
    def fall(self, points: Floats) -> Floats:
        """The logarithm of the tail at `end` over the tail at each of these later points."""

    def at(self, points: Floats) -> Floats:
        seen = np.interp(points, self.points, self.logs)
        spread = np.outer(SIDES, _STUDENT * np.interp(points, self.points, self.errors))
        tails: Floats = np.exp((seen + spread - self.fall(points.clip(self.end))).clip(max=0))
        return tails


class FittedTail(SeenTail):
    """-log P(X > x) goes on as a power of x - `origin`, through three points of the tail that was seen."""

    def __init__(self, profile: Profile, origin: float, places: list[int], prior: Bend) -> None:
        super().__init__(profile)
        self._origin = origin
        distances, falls = self.points[places] - origin, -np.diff(self.logs[places])
        misses = np.diff(profile.misses[:, places], axis=1) / falls
        rates, middles = falls / np.diff(distances), (distances[1:] + distances[:-1]) / 2
        lever = math.log(middles[1] / middles[0])
        seen, noise = math.log(rates[1] / rates[0]) / lever, float(np.linalg.norm(np.diff(misses))) / lever
        usual, spread, drift = prior
        trust = spread**2 / (spread**2 + noise**2)
        bend = usual + trust * (seen - usual)
        # A bend may also die away, as that of a tail which turns exponential does.
        bends = bend - SIDES * (_STUDENT * noise * math.sqrt(trust) + drift)
        bends[1:] = max(bends[1], bend / 2 if usual else 0.0), min(bends[2], 0.0)
        self._powers = (1 + bends).clip(1e-3, 3)[:, None]
        self._inner = distances[1] / distances[2]
        self._falls = (falls[1] * np.exp(-SIDES * _STUDENT * np.linalg.norm(misses[:, 1])))[:, None]

    def fall(self, points: Floats) -> Floats:
        grown = ((points - self._origin) / (self.end - self._origin)) ** self._powers
        falls: Floats = self._falls * (grown - 1) / (1 - self._inner**self._powers)
        return falls


def fitted(profile: Profile, origin: float, prior: Bend) -> FittedTail | None:
    """From the part of the tail beyond `origin`, if the run saw enough of it."""
    first = int(np.searchsorted(profile.points, origin))
    falls = -np.log(profile.tails[first:])
    if falls.size < 3 or falls[-1] - falls[0] < _LEAST_FALL:
        return None
    # The start of a tail has a shape of its own, so the first fifth of its fall is left out.
    middle, start = (
        int(np.searchsorted(falls, falls[0] + share * (falls[-1] - falls[0]))) for share in (0.6, 0.2)
    )
    middle = min(middle, int(np.searchsorted(falls, falls[-1])) - 1)
    start = min(start, int(np.searchsorted(falls, falls[middle])) - 1)
    places = [first + start, first + middle, profile.points.size - 1]
    if start < 0 or not (np.diff(profile.points[places]) > 0).all():
        return None
    return FittedTail(profile, origin, places, prior)


class CountTail(SeenTail):
    """The number present at a pool whose queue was hardly seen.

    While servers are free it is nearly that of an infinite pool, which is Poisson whatever the law of
    service if the arrivals are. Other arrivals give a variance of `peakedness` times the mean, which a
    binomial or a negative binomial law matches. Beyond the servers it is geometric, with a mean that
    variability `stretches`.
    """

    def __init__(
        self,
        profile: Profile,
        servers: float,
        busy: Floats,
        peakedness: float | None,
        stretches: Floats,
        heavy: bool,
        closed: bool,
    ) -> None:
        super().__init__(profile)
        peaks, doubt = np.ones(3), 0.02
        if peakedness is not None:
            peaks, doubt = peakedness + SIDES * (abs(peakedness - 1) / 2 + 0.05), 0.15
            peaks = peaks.clip(1e-3)
        # Any farther, and the terms underflow.
        reach = self.end + 1 + 400 + 50 * math.sqrt(busy[0] * peaks[2])
        self._last = max(min(servers, math.floor(reach)), self.end + 1)
        counts = np.arange(self.end + 1, self._last)
        rising = np.maximum(busy[:, None] + np.outer(peaks - 1, counts), 1e-3 * busy[:, None])
        ratios = rising / np.outer(peaks, counts + 1)
        # A binomial law ends, as only a population does. Even arrivals give a power of the Poisson ratio.
        even = (peaks < 1) & (SIDES >= 0) & (not closed)
        powers = np.divide.outer(busy + (1 - peaks) / 2, counts + 1) ** (1 / peaks[:, None])
        ratios = np.where(even[:, None], powers, ratios).clip(TINY, 1)
        terms = np.cumsum(np.log(ratios) * (1 - doubt * SIDES)[:, None], axis=1)
        terms = np.column_stack([np.zeros(3), terms])
        load = (busy / min(servers, self._last)).clip(TINY, 1 - 1e-6)
        terms[:, -1] -= np.log1p(-load)
        sums = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1]
        self._falls = sums[:, :1] - sums
        # The nearer the servers, the more the queue feeds back on the counts below them.
        self._falls[:, 1:] -= (SIDES * (0.15 + 0.35 * load[0]))[:, None]
        self._falls = np.maximum.accumulate(self._falls, axis=1)
        self._rates = np.log1p((1 - load) / (load * stretches))[:, None]
        self._powers = np.array([1.0, 1.3, 0.5 if heavy else 0.8])[:, None]

    def fall(self, points: Floats) -> Floats:
        places = (points - self.end).clip(max=self._falls.shape[1] - 1).astype(int)
        # A shape that is not geometric shows only once the queue is longer than its mean.
        falls, unit = self._rates * (points + 1 - self._last).clip(0), self._rates.clip(1)
        bent = np.where(falls > unit, unit * (falls / unit) ** self._powers, falls)
        total: Floats = self._falls[:, places] + bent
        return total


class WaitTail(Tail):
    """A wait that was hardly seen: with the `chances`, an about exponential time with these `means`."""

    def __init__(self, chances: Floats, means: Floats, heavy: bool) -> None:
        self._chances, self._means = chances[:, None], means[:, None].clip(TINY)
        self._powers = np.array([1.0, 2.0, 0.4 if heavy else 0.7])[:, None]

    def at(self, points: Floats) -> Floats:
        falls = points / self._means
        tails: Floats = self._chances * np.exp(-np.where(falls > 1, falls**self._powers, falls))
        return tails


class FlooredTail(Tail):
    """Beyond what was seen, a tail falls no lower than `floor`, which is right only for far points."""

    def __init__(self, tail: Tail, floor: Callable[[Floats], Floats]) -> None:
        self._tail, self._floor, self.end = tail, floor, tail.end
        end = np.array([tail.end])
        self._seen = tail.at(end)
        self._factor = min(float(self._seen[0, 0]) / max(float(floor(end)[0]), TINY), 1.0)

    def at(self, points: Floats) -> Floats:
        # Ordinary customers add to the queue too, so it is reached sooner than the floor supposes.
        usual, high = self._factor * self._floor(np.outer([0.95, 0.75], points).ravel()).reshape(2, -1)
        floors = np.minimum(np.stack([usual, 0 * usual, 2 * high]), self._seen) * (points > self.end)
        tails: Floats = np.maximum(self._tail.at(points), floors)
        return tails


class BoundedTail(Tail):
    """A tail that a capacity or a timeout cuts off. The run cannot show how, so nothing bounds it below."""

    def __init__(self, tail: Tail, most: float) -> None:
        self._tail, self._most, self.end = tail, most, tail.end

    def at(self, points: Floats) -> Floats:
        tails: Floats = self._tail.at(points) * (points < self._most)
        tails[1] *= points <= self.end
        return tails


class SojournTail(Tail):
    """A wait and then a service, whose law is known however far out. The `impatient` may get none."""

    def __init__(self, wait: Tail, service: Law, impatient: bool) -> None:
        self._wait, self._service = wait, service
        self._served = np.array([1.0, 0.05 if impatient else 1.0, 1.0])[:, None]

    def at(self, points: Floats) -> Floats:
        waits = np.outer(points, _CONVOLUTION_STEPS)
        tails = self._wait.at(waits.ravel()).reshape(SIDES.size, *waits.shape)
        rests = self._service.survival((points[:, None] - waits).clip(0).ravel()).reshape(waits.shape)
        # P(W + S > t) = P(S > t) + E[P(W > t - S); S <= t].
        total: Floats = rests[:, 0] + expected(tails, np.diff(rests, axis=1, append=1.0).clip(0))
        total *= self._served
        return total.clip(max=1)


def expected(tails: Floats, masses: Floats) -> Floats:
    """The sum of a tail over masses, each between its own point and the next, along the last axis."""
    later = np.concatenate([tails[..., 1:], tails[..., -1:]], axis=-1)
    sums: Floats = (np.stack([np.sqrt(tails[0]) * np.sqrt(later[0]), later[1], tails[2]]) * masses).sum(
        axis=-1
    )
    return sums
