"""The delay of customers who start too far back for the tagged customer's rows: beyond p = N + 1.

They are served fast until they get there. Let y mark the others present, and z be the transform of one fast
service and its arrivals. Their starting places, however many, then sum in closed form, and an FFT in y reads
off the weight of each state in that last row.
"""

import math

import numpy as np
from scipy import fft, special

from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Complexes

_ALIASING = 1e-14
_POINTS_PER_STATE = 4


class FarBack:
    def __init__(self, stationary: Stationary) -> None:
        system = stationary.system
        self._stationary = stationary
        self._load = system.arrival_rate / system.fast_service_rate
        self._landing = stationary.inflow.rest()
        count = fft.next_fast_len(_POINTS_PER_STATE * system.lower_threshold + 12)
        self.work = count * (12 + math.isqrt(stationary.sizes.head.size))
        """For one s, in cells of the rows' FFTs that take as long."""
        # The half step keeps y off the real line, where it could meet z.
        first_log = (math.log(_ALIASING) + 1j * math.pi) / count
        logs = first_log + 2j * math.pi * np.arange(count) / count
        self._y = np.exp(logs)
        self._batch_gap = -special.expm1(logs) * stationary.size_tails.at(logs)
        self._landing_gap = -special.expm1(logs) * self._landing.at(logs)
        self._undamping = np.exp(-first_log * np.arange(system.lower_threshold)) / count

    def delays(self, s: Complexes, last_row: Complexes) -> Complexes:
        """Of the wait and of the sojourn, from the last row with 0 to K - 1 others present."""
        stationary = self._stationary
        per_service = s[:, None] / stationary.system.fast_service_rate + self._load * self._batch_gap
        logs, z = -special.log1p(per_service), 1 / (1 + per_service)
        tails, landing = stationary.size_tails.at(logs), self._landing.at(logs)
        above = (stationary.inflow.head[0] + z * landing) / (1 - self._load * z * tails)
        found_above = above * (self._batch_gap - per_service * z * tails)
        jumped_over = (self._landing_gap - per_service * z * landing) / self._load
        starts = (found_above + jumped_over) / ((z - self._y) * stationary.mean_size)
        weighted = starts * fft.fft(last_row * self._undamping, self._y.size)
        # A wait has one service less to go than a sojourn, and one more customer behind.
        return np.stack([weighted @ self._y, (weighted * z).sum(axis=1)], axis=1)
