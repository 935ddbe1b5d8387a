"""The work that some Poisson classes bring to one server, and the busy periods that it makes.

Write b1 and b2 for a law's transforms of order 1 and 2 (see `Law.transform`), and C(x) for the sum of rate
times b2(x) over the classes. Any time X becomes longer if it must also clear all of this work that arrives
meanwhile, and its transform at s is then that of X at sigma(s). Sigma solves the Kendall-Takács equation

    s = sigma (1 - load + sigma C(sigma)).

In that form nothing cancels in heavy traffic.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.laws import Law
from sojourn.laws.base import Atoms
from sojourn.laws.sums import SMALLEST_MASS, heaviest_pairs, merged, repeated_sums
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.roots import fixed_points, last_holding

# A function counts as rising where it is higher this share further on.
_NUDGE = 1e-3
# Interruptions are counted up to their mean and this many, and then four times as far while that finds more.
_SPARE_INTERRUPTIONS, _MOST_INTERRUPTIONS = 64, 1 << 16


class Work:
    def __init__(self, classes: Iterable[tuple[float, Law]]) -> None:
        """From each class's rate and service time. Classes that share a law are taken together."""
        rates: dict[int, tuple[float, Law]] = {}
        for rate, law in classes:
            rates[id(law)] = rate + rates.get(id(law), (0.0, law))[0], law
        self.parts = list(rates.values())
        self.laws = [law for _, law in self.parts]
        self.rate, self.load = math.fsum(rate for rate, _ in self.parts), self.moment(1)
        self.slack = math.fsum([1.0, *(-rate * law.moment(1) for rate, law in self.parts)])

    def moment(self, order: int) -> float:
        """The sum of rate times E[S^order]."""
        return math.fsum(rate * law.moment(order) for rate, law in self.parts)

    @cached_property
    def decay(self) -> float:
        return min((law.decay for law in self.laws), default=math.inf)

    def curvature(self, points: Complexes) -> Complexes:
        """C at these points."""
        return sum((rate * law.transform(points, 2) for rate, law in self.parts), np.zeros_like(points))

    def slack_at(self, rates: Floats) -> Floats:
        """s / sigma, at sigma = -rate."""
        curvature: Floats = self.curvature(np.asarray(-rates, complex)).real
        return self.slack - rates * curvature

    @cached_property
    def reach(self) -> float:
        """Sigma is analytic until it falls to minus this, where s is least."""
        if not self.parts:
            return math.inf

        def rising(rates: Floats) -> np.ndarray:
            earlier = rates * (1 - _NUDGE)
            return rates * self.slack_at(rates) > earlier * self.slack_at(earlier)

        return last_holding(rising, self.rate / self.load, self.decay) * (1 - _NUDGE)

    def stretched_decay(self, decay: float) -> float:
        """How fast the tail of a stretched time falls, from that of the time itself."""
        rate = min(decay, self.reach)
        return rate * float(self.slack_at(np.array([rate]))[0]) if self.parts and rate else rate

    def sigma(self, s: Complexes) -> Complexes:
        """The search starts from the closed form for exponential work with the same two moments."""
        if not self.parts:
            return s
        residual = self.moment(2) / self.load / 2 if self.moment(2) < math.inf else self.load / self.rate
        scaled, widest = s * residual, (1 + math.sqrt(self.load)) ** 2
        root = np.sqrt(scaled + self.slack**2 / widest) * np.sqrt(scaled + widest)
        linear = self.slack - scaled
        above = linear.real > 0
        start: Complexes = np.where(above, 2 * s, root - linear)
        start /= np.where(above, root + linear, 2 * residual)

        def miss(points: Complexes, places: np.ndarray) -> Complexes:
            return np.asarray(points * (self.slack + points * self.curvature(points)) - s[places])

        slopes = np.asarray(1 - self.load / (1 + start * residual) ** 2, complex)
        lowest = -self.reach if s.real.min() < 0 else 0.0
        return fixed_points(miss, start, slopes, np.abs(s) + self.slack * np.abs(start), lowest)

    def stretched_moments(self, mean: float, variance: float) -> tuple[float, float]:
        """The mean and variance of a stretched time, from those of the time itself."""
        spread = mean * self.moment(2) / self.slack if self.parts and mean else 0.0
        return mean / self.slack, (variance + spread) / self.slack**2

    def stretched_atoms(self, own: Atoms) -> Atoms:
        """By the ballot theorem, x becomes t with x / t times the chance that t - x of work arrives in t."""
        if not own.values.size or not self.parts:
            return own
        pieces = [(law.atoms().values, law.atoms().masses * rate / self.rate) for rate, law in self.parts]
        each = merged(*map(np.concatenate, zip(*pieces, strict=True)))
        most = _SPARE_INTERRUPTIONS + int(self.rate * own.values[-1] / self.slack)
        while True:
            most = min(most, _MOST_INTERRUPTIONS)
            counts, work = repeated_sums(each, most)
            # Few interruptions are the likeliest, so those are kept if some must go.
            rows, columns = heaviest_pairs(own.masses, -counts.astype(np.float64))
            counts, first = counts[columns], own.values[rows]
            times = first + work.values[columns]
            loads = self.rate * times
            masses = np.exp(special.xlogy(counts, loads) - loads - special.gammaln(counts + 1))
            masses *= own.masses[rows] * work.masses[columns] * first / np.where(times > 0, times, 1)
            if most == _MOST_INTERRUPTIONS or masses[counts == most].sum() < SMALLEST_MASS:
                return merged(times, masses)
            most *= 4
