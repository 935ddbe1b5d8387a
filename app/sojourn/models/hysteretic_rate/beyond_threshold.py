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
from scipy import special

from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Complexes
from sojourn.numerics.transforms.circle import Circle

# Rounding is then magnified at most 3,000 times, and only at b near K, where the correction is least.
_ALIASING, _POINTS_PER_STATE = 1e-14, 4
# These keep a small circle from shrinking to a point.
_SPARE_POINTS = 12


class BeyondThreshold:
    def __init__(self, stationary: Stationary) -> None:
        system = stationary.system
        self._stationary = stationary
        self._load = system.arrival_rate / system.fast_service_rate
        # The tails of E, times lam / nu.
        self._landing = stationary.inflow.without_first()
        lower = system.lower_threshold
        # Staggering keeps y off the real line, where it could meet z.
        points = _POINTS_PER_STATE * lower + _SPARE_POINTS
        self._circle = circle = Circle(lower, points, _ALIASING, real=False, staggered=True)
        self.work = circle.count * (12 + math.isqrt(stationary.sizes.head.size))
        """For one s, in cells of the recursion's FFTs that take as long."""
        self._batch_gap = circle.gaps * stationary.size_tails.at(circle.logs)
        """1 - X(y)."""
        self._landing_gap = circle.gaps * self._landing.at(circle.logs)
        """E(1) - E(y), times lam / nu."""

    def corrections(self, s: Complexes, last_row: Complexes) -> Complexes:
        """Of the wait and of the sojourn, from D(N + 1, b, fast) for b < K. Each s has a row."""
        stationary, y = self._stationary, self._circle.points
        odds = s[:, None] / stationary.system.fast_service_rate + self._load * self._batch_gap
        log_z, z = -special.log1p(odds), 1 / (1 + odds)
        z_gap = odds * z
        tails, landing = stationary.size_tails.at(log_z), self._landing.at(log_z)
        above = (stationary.inflow.head[0] + z * landing) / (1 - self._load * z * tails)
        found_above = above * (self._batch_gap - z_gap * tails)
        jumped_over = (self._landing_gap - z_gap * landing) / self._load
        starts = (found_above + jumped_over) / ((z - y) * stationary.mean_size)
        weighted = starts * self._circle.weights(last_row)
        return np.stack([weighted @ y, (weighted * z).sum(axis=1)], axis=1)
