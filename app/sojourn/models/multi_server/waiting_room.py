"""How many wait in M/M/c+G, given the offered wait.

Those who wait at a moment when the offered wait is x are those whose patience has outlasted their time in the
queue. With y = lambda E[min(patience, x)], the chance that they are j is proportional to

    y^j / j!  with Poisson arrivals,    C(M, j) y^j  from a population that has M more than the servers,

for j up to the waiting places m. That is the law of Erlang's or Engset's loss system with m servers and the
load y, so the chance B that the room is full is their blocking formula. `offered_wait` has the derivation.
"""

import math

import numpy as np
from scipy import special

from sojourn.numerics.arrays import EPSILON, TINY, Floats
from sojourn.numerics.birth_counts import NEGLIGIBLE, products
from sojourn.numerics.exponentials import log_poisson_peak

_QUICK_SERIES = 0.5
"""With each term at most this share of the last, the series for 1 / B ends within 53 terms."""
_LEAST_CDF = 1e-250
"""Below it, a distribution function is about to underflow, and the series must do however long it is."""
_DEVIATIONS = 40
"""B is 0 or comes from the series when y is more standard deviations than this from m."""
_SCIPY_MASS, _SCIPY_REACH = 4e-6, 9000
"""scipy sums 2,000 terms of a Poisson tail of up to 4e-6, which leaves out exp(-9000 / sqrt(m)) of it."""
_GROUP_SPREAD, _GROUP_LOG_LOAD, _SMALL_LOAD = 3.0, 0.25, 16.0
"""Laws this close in `spread` and in log(16 + load) differ by under exp(250), so they can share a scale."""
_GROUP_SIZE = 8192
"""Keeps the tables of one group small."""


def _log_poisson(count: float, means: Floats) -> Floats:
    """Written as a deviance, so that no large logarithms cancel."""
    shares = np.maximum(means / count, TINY)
    return np.asarray(log_poisson_peak(count) - count * (shares - 1 - np.log(shares)))


class WaitingRoom:
    """`places` and `outside` are m and M, and may be infinite."""

    def __init__(self, places: float, outside: float) -> None:
        self.places, self.outside = places, outside
        self.most = min(places, outside)
        self.refuses = places < outside
        self.noise = EPSILON * _DEVIATIONS * math.sqrt(places) if self.refuses else 0.0
        """The relative rounding of B, which moves by |y - m| times that of y."""
        self.bias = (
            _SCIPY_MASS * math.exp(-_SCIPY_REACH / math.sqrt(places))
            if 0 < places < outside == math.inf
            else 0.0
        )
        """The most by which B may be off beyond that. It is below 1e-9 up to a million places."""

    def sources(self, waiting: Floats | float) -> Floats | float:
        """The arrival rate with so many waiting, over lambda."""
        return 1.0 if self.outside == math.inf else self.outside - waiting

    def _ratio(self, waiting: Floats, load: Floats | float) -> Floats:
        """P(j + 1) / P(j)."""
        return np.asarray(load * self.sources(waiting) / (waiting + 1))

    def flows(self, loads: Floats) -> tuple[Floats, Floats]:
        """The rates of admissions and refusals, over lambda. The first times y is the mean queue."""
        full, free = self._blocking(loads) if self.refuses else (np.zeros_like(loads), np.ones_like(loads))
        if self.outside == math.inf:
            return free, full
        last = self.outside - self.most
        return (self.most + last * free) / (1 + loads), last * full

    def _blocking(self, loads: Floats) -> tuple[Floats, Floats]:
        """B and 1 - B, each to its own relative accuracy."""
        if not self.places:
            return np.ones_like(loads), np.zeros_like(loads)
        places, rest = self.places, self.outside - self.places
        if rest == math.inf:
            logs = _log_poisson(places, loads)
        else:
            means = self.outside / (1 + loads)
            logs = (
                _log_poisson(places, means * loads)
                + _log_poisson(rest, means)
                - log_poisson_peak(self.outside)
            )
        full = np.where(loads > 0, np.exp(logs), 0.0)
        rises = self._ratio(np.array(places - 1), loads)
        steep = rises * _QUICK_SERIES > 1
        # Where the law falls towards a term that has underflowed, all of it lies below m.
        needed = ~steep & ((full > 0) | (rises > 1))
        below = np.ones_like(loads)
        below[needed] = self._cdf(loads[needed])
        full /= np.maximum(below, _LEAST_CDF)
        free = 1 - full
        for far in (steep, below < _LEAST_CDF):
            odds = self._odds_of_room(loads[far])
            full[far], free[far] = 1 / (1 + odds), odds / (1 + odds)
        return full, free

    def _cdf(self, loads: Floats) -> Floats:
        """The chance of at most m, in the Poisson or binomial law with no limit."""
        if self.outside == math.inf:
            return np.asarray(special.gammaincc(self.places + 1, loads))
        first, second = self.places + 1, self.outside - self.places
        # Each form takes the smaller of the binomial's two chances, since 1 less that would lose digits.
        chances, light = np.empty_like(loads), loads < 1
        chances[light] = special.betaincc(first, second, loads[light] / (1 + loads[light]))
        chances[~light] = special.betainc(second, first, 1 / (1 + loads[~light]))
        return chances

    def _odds_of_room(self, loads: Floats) -> Floats:
        """(1 - B) / B, as the sum of P(j) / P(m) from j = m - 1 down. The terms must fall from the start."""
        term, total, waiting = np.ones_like(loads), np.zeros_like(loads), self.places
        while waiting > 0 and (term > EPSILON / _DEVIATIONS * total).any():
            waiting -= 1
            term *= (waiting + 1) / self.sources(waiting) / loads
            total += term
        return total

    def spread(self, loads: Floats) -> Floats:
        """A scale that rises with y, and on which each law has a standard deviation of at least about 1/2."""
        means = loads * self.flows(loads)[0]
        room = np.sqrt(np.maximum(self.most - means, 0.0)) if self.most < math.inf else 0.0
        return np.asarray(np.sqrt(means) - room)

    def support(self, least: float, greatest: float) -> tuple[int, int]:
        """The first and the last number waiting that are not negligible at some load between these."""
        low, high = self._mode(least), self._mode(greatest)
        low -= products(lambda step: 1 / self._ratio(low - 1 - step, least), low, NEGLIGIBLE).size
        high += products(lambda step: self._ratio(high + step, greatest), self.most - high, NEGLIGIBLE).size
        return low, high

    def _mode(self, load: float) -> int:
        return int(
            min(load if self.outside == math.inf else (self.outside + 1) * load / (1 + load), self.most)
        )

    def mixture(self, loads: Floats, weights: Floats) -> tuple[int, Floats]:
        """The weighted sum of the laws at these ascending loads, and the number at which it starts."""
        loads = np.maximum(loads, TINY)
        keys = (
            self.spread(loads) // _GROUP_SPREAD,
            np.log(_SMALL_LOAD + loads * self.sources(0.0)) // _GROUP_LOG_LOAD,
            np.arange(loads.size) // _GROUP_SIZE,
        )
        cuts = 1 + np.flatnonzero(np.diff(keys).any(axis=0))
        groups = list(map(self._group, np.split(loads, cuts), np.split(weights, cuts)))
        first = min(low for low, _ in groups)
        pmf = np.zeros(max(low + terms.size for low, terms in groups) - first)
        for low, terms in groups:
            pmf[low - first : low - first + terms.size] += terms
        return first, pmf

    def _group(self, loads: Floats, weights: Floats) -> tuple[int, Floats]:
        """Term k of each law is that of the last times exp(k slope), but for a factor.

        With k = row * columns + column, the laws' totals and their sum are products of small matrices.
        """
        low, high = self.support(float(loads[0]), float(loads[-1]))
        size = high - low + 1
        columns = math.isqrt(size - 1) + 1
        rows = -(-size // columns)
        logs = np.append(0.0, np.log(self._ratio(np.arange(low, high, 1.0), loads[-1])).cumsum())
        last = np.append(np.exp(logs - logs.max()), np.zeros(rows * columns - size)).reshape(rows, columns)
        slopes = np.log(loads / loads[-1])[:, None]
        by_row, by_column = np.exp(slopes * columns * np.arange(rows)), np.exp(slopes * np.arange(columns))
        totals = ((by_row @ last) * by_column).sum(axis=1)
        return low, (last * ((by_row.T * (weights / totals)) @ by_column)).ravel()[:size]
