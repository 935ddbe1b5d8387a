"""The correction of customers who join beyond the rows of `tagged`, in place N + 2 or later.

With that many ahead of it, a customer is served fast until N + 1 services remain, whatever arrives. So its
correction is that of the last row, D(N + 1, b, fast), discounted by the time to get there and averaged over
the number b of others then present. Let y mark those others. One fast service, with the arrivals in it, has
the joint transform

    z = nu / (nu + s + lam (1 - X(y))).

A customer in place q with b behind it reaches the last row with the transform z^(q - N - 1) y^b. For its wait
there is one service less to go and one more customer to count, itself. So the sojourn has z G and the wait
y G, where G is the mean of z^(q - N - 2) y^b over all customers, counting 0 for q < N + 2. The e members of a
batch who lie past place N + 1 add up to a geometric sum, (z^e - y^e) / (z - y). Therefore

    G = (A(z) (X(z) - X(y)) + E(z) - E(y)) / (m (z - y)).

A(z) is the sum of P(N + 1 + j present) z^j, for the batches that find more than N. E(z) is the sum of
P(a batch finds N or fewer and leaves N + 1 + e) z^e. The correction is the sum over b < K of
D(N + 1, b, fast) times the coefficient of y^b, which Cauchy's formula gives from points on a circle. So the
cost does not grow with the queue, however heavy the traffic.

X and E are evaluated by what they lack of their value at 1, which is (1 - z) times the generating function of
their tails. That keeps their digits when s is small and y is near 1.
"""

import math

import numpy as np
from scipy import fft, special

from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Complexes

_ALIASING = 1e-14
_POINTS_PER_STATE = 4


class BeyondThreshold:
    def __init__(self, stationary: Stationary) -> None:
        system = stationary.system
        self._stationary = stationary
        self._load = system.arrival_rate / system.fast_service_rate
        # The tails of E, times lam / nu.
        self._landing = stationary.inflow.without_first()
        count = fft.next_fast_len(_POINTS_PER_STATE * system.lower_threshold + 12)
        self.work = count * (12 + math.isqrt(stationary.sizes.head.size))
        """For one s, in cells of the recursion's FFTs that take as long."""
        # The half step keeps y off the real line, where it could meet z.
        first_log = (math.log(_ALIASING) + 1j * math.pi) / count
        logs = first_log + 2j * math.pi * np.arange(count) / count
        self._y = np.exp(logs)
        self._batch_gap = -special.expm1(logs) * stationary.size_tails.at(logs)
        """1 - X(y)."""
        self._landing_gap = -special.expm1(logs) * self._landing.at(logs)
        """E(1) - E(y), times lam / nu."""
        self._undamping = np.exp(-first_log * np.arange(system.lower_threshold)) / count

    def corrections(self, s: Complexes, last_row: Complexes) -> Complexes:
        """Of the wait and of the sojourn, from D(N + 1, b, fast) for b < K. Each s has a row."""
        stationary = self._stationary
        odds = s[:, None] / stationary.system.fast_service_rate + self._load * self._batch_gap
        log_z, z = -special.log1p(odds), 1 / (1 + odds)
        z_gap = odds * z
        tails, landing = stationary.size_tails.at(log_z), self._landing.at(log_z)
        above = (stationary.inflow.head[0] + z * landing) / (1 - self._load * z * tails)
        found_above = above * (self._batch_gap - z_gap * tails)
        jumped_over = (self._landing_gap - z_gap * landing) / self._load
        starts = (found_above + jumped_over) / ((z - self._y) * stationary.mean_size)
        weighted = starts * fft.fft(last_row * self._undamping, self._y.size)
        return np.stack([weighted @ self._y, (weighted * z).sum(axis=1)], axis=1)
