"""How much longer a tagged customer stays than it would with a server that is always fast.

Its state is the speed, the number p of services still to end before its wait or its stay does, and the number
b of other customers present. That delay is the Laplace transform of P(T > t) - P(T if always fast > t).
It is 0 once the server is fast and b has reached the lower threshold K, and the server is slow only while
p + b is at most the upper threshold N. So each p has one short row of unknowns for each speed, and a row
follows from the one before by a convolution. Rows run from the most customers to the fewest.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft, special

from sojourn.models.hysteretic_rate.far_back import FarBack
from sojourn.models.hysteretic_rate.sampling import Resampled, remembered
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import EPSILON, Complexes, Floats

WAIT, SOJOURN = 0, 1

_NEGLIGIBLE = 1e-17
_RESAMPLED_FROM = 32
# Values of s go through together, as many as keep their rows in the processor's cache.
_CELLS = 1 << 15
_ROW_STEP = 32


class _Service:
    """One service at a given rate: the transform of its length, split by the customers who arrive in it."""

    def __init__(self, stationary: Stationary, rate: float, s: Complexes, size: int) -> None:
        arrival_rate = stationary.system.arrival_rate
        reach = size if stationary.sizes.ratio else min(size, stationary.sizes.head.size)
        sizes = stationary.sizes.terms(reach)[::-1].astype(np.complex128)
        events = s + arrival_rate + rate
        another = arrival_rate / events
        kernel = np.zeros((size, s.size), dtype=np.complex128)
        kernel[:1] = rate / events
        for count in range(1, size):
            used = min(count, reach)
            kernel[count] = another * (sizes[reach - used :] @ kernel[count - used : count])
        magnitudes = np.abs(kernel)
        mattering = np.flatnonzero((magnitudes > _NEGLIGIBLE * magnitudes[:1]).any(axis=1))
        self._kernel = kernel[: mattering.max(initial=0) + 1].T
        self._longest = size
        self._room = 0
        self._spectrum = self._kernel

    def before(self, row: Complexes) -> Complexes:
        """The row at the start of this service, from the row at its end."""
        size = row.shape[1]
        room = min(-(-size // _ROW_STEP) * _ROW_STEP, self._longest)
        if room != self._room:
            kernel = self._kernel[:, :room]
            length = fft.next_fast_len(room + kernel.shape[1] - 1, real=True)
            self._room, self._spectrum = room, fft.fft(kernel, length)
        spectrum = fft.fft(row, self._spectrum.shape[1])
        spectrum *= self._spectrum
        return fft.ifft(spectrum, overwrite_x=True)[:, :size]


class Delays:
    """The delay of the wait and of the sojourn, averaged over the states in which customers arrive."""

    def __init__(self, stationary: Stationary) -> None:
        self._stationary = stationary
        self._lower, self._upper = stationary.system.lower_threshold, stationary.system.upper_threshold
        step = max(1, _CELLS // (self._upper + 8))
        self._far_back = FarBack(stationary) if self._lower else None
        self._swept = remembered(self._sweep, step)
        self.at = remembered(self._total, step)
        """A row for each s, and the columns `WAIT` and `SOJOURN`. One pass gives both."""
        self.noise = EPSILON * (16 + self._upper / 2)
        """The relative rounding error of a pass."""

    @cached_property
    def longest(self) -> float:
        """The largest mean time still to go, in any state of the rows."""
        fast_rate, rows = (
            self._stationary.system.fast_service_rate,
            self._rows(np.zeros(1, dtype=np.complex128)),
        )
        return max(
            position / fast_rate + float(row.real.max(initial=0))
            for position, pair in enumerate(rows, 1)
            for row in pair
        )

    @cached_property
    def _resampled(self) -> Resampled:
        support = self.longest * (1 + 8 / math.sqrt(self._upper))
        return Resampled(self._swept, support, 8 * self.noise)

    def _total(self, s: Complexes) -> Complexes:
        resample = self._upper >= _RESAMPLED_FROM and s.real.all() and self._resampled.covers(s)
        swept = self._resampled.at(s) if resample else self._sweep(s)
        total, last_row = swept[:, :2].copy(), swept[:, 2:]
        alive = np.abs(last_row).max(axis=1, initial=0) > self.noise / 16 / (np.abs(s) + 1 / self.longest)
        if self._far_back and alive.any():
            total[alive] += self._far_back.delays(s[alive], last_row[alive])
        return total

    def _sweep(self, s: Complexes) -> Complexes:
        """The two delays of those who start within the rows, and then the last row, from b = 0 up."""
        swept = np.zeros((s.size, 2 + self._lower), dtype=np.complex128)
        for ahead, (slow, fast) in enumerate(self._rows(s)):
            slow_weights, fast_weights = self._weights[ahead]
            swept[:, :2] += slow @ slow_weights + fast @ fast_weights
            if ahead == self._upper:
                swept[:, 2:] = fast[:, ::-1]
        return swept

    def _rows(self, s: Complexes) -> Iterator[tuple[Complexes, Complexes]]:
        """The slow and the fast row for p = 1 to N + 1, or until both have died away."""
        lower, upper, system = self._lower, self._upper, self._stationary.system
        slow_service = _Service(self._stationary, system.service_rate, s, upper)
        fast_service = _Service(self._stationary, system.fast_service_rate, s, lower)
        lag = (
            (system.fast_service_rate - system.service_rate) / system.fast_service_rate / system.service_rate
        )
        log_fast = -special.log1p(s / system.fast_service_rate)[:, None]
        slow = np.zeros((s.size, upper + 1), dtype=np.complex128)
        fast = slow[:, :0]
        for position in range(1, upper + 2):
            if 1 < position <= lower + 1:
                # A fast service that leaves K customers hands over to the slow row.
                fast = np.concatenate([fast, slow[:, upper - lower, None]], axis=1)
            if fast.size:
                fast = fast_service.before(fast)
            always_fast = np.exp(position * log_fast)
            slow = slow[:, 1:] + lag * always_fast
            if slow.size:
                self._add_switches(slow, fast[:, : max(position + lower - upper - 1, 0)])
                slow = slow_service.before(slow)
            yield slow, fast
            if position % _ROW_STEP == 0 and np.abs(always_fast).max() < _NEGLIGIBLE:
                left = max(np.abs(row * s[:, None]).max(initial=0) for row in (slow, fast))
                if left < _NEGLIGIBLE:
                    return

    def _add_switches(self, slow: Complexes, above: Complexes) -> None:
        """Add the batches that lift the slow row into `above`, the part of the fast row past N."""
        reach, jumps = self._jumps
        landings = above[:, -reach:]
        rows, columns = min(slow.shape[1], reach), landings.shape[1]
        if columns:
            lifted = fft.ifft(fft.fft(landings, jumps.size) * jumps, overwrite_x=True)
            slow[:, :rows] += lifted[:, columns - 1 : columns - 1 + rows]

    @cached_property
    def _jumps(self) -> tuple[int, Complexes]:
        """The longest jump that matters, and the spectrum of jump rates over the slow service rate."""
        system, sizes = self._stationary.system, self._stationary.sizes
        reach = self._upper if sizes.ratio else min(self._upper, sizes.head.size)
        length = fft.next_fast_len(min(2 * reach - 1, self._lower + 1), real=True)
        return reach, fft.fft(sizes.terms(length) * (system.arrival_rate / system.service_rate))

    @cached_property
    def _weights(self) -> list[tuple[Floats, Floats]]:
        """For each p, the share of customers whose wait and whose stay begin in each state of its rows."""
        lower, upper, stationary = self._lower, self._upper, self._stationary
        size = upper + lower + 2
        shares = stationary.sizes.terms(size) / stationary.mean_size
        # By the speed that a batch leaves and the number then present, for batches that found fewer than p.
        joined = np.zeros((2, size))

        def add_batches_that_find(found: int) -> None:
            reached = shares[: size - found - 1]
            joined[0, found + 1 :] += stationary.slow[found] * reached
            joined[1, found + 1 :] += stationary.fast[found] * reached
            joined[1, upper + 1 :] += joined[0, upper + 1 :]
            joined[0, upper + 1 :] = 0.0

        weights = []
        add_batches_that_find(0)
        for position in range(1, upper + 2):
            starts = np.zeros((2, size, 2))
            starts[:, :, SOJOURN] = joined
            if position <= upper:
                add_batches_that_find(position)
                starts[:, position + 1 :, WAIT] = joined[:, position + 1 :]
            slow, fast = (
                starts[0, position : upper + 1],
                starts[1, max(position, lower + 1) : position + lower],
            )
            weights.append((slow[::-1].copy(), fast[::-1].copy()))
        return weights
