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
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Complexes, Floats

WAIT, SOJOURN = 0, 1

_NEGLIGIBLE = 1e-18
_ALIASING = 1e-15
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
            self._room, self._spectrum = room, fft.fft(kernel, _fast_length(room + kernel.shape[1] - 1))
        spectrum = fft.fft(row, self._spectrum.shape[1])
        spectrum *= self._spectrum
        return fft.ifft(spectrum, overwrite_x=True)[:, :size]


def _fast_length(size: int) -> int:
    return fft.next_fast_len(size, real=True)


class Delays:
    """The delay of the wait and of the sojourn, averaged over the states in which customers arrive."""

    def __init__(self, stationary: Stationary) -> None:
        self._stationary = stationary
        self._lower, self._upper = stationary.system.lower_threshold, stationary.system.upper_threshold
        self._known: dict[complex, Complexes] = {}

    def at(self, s: Complexes) -> Complexes:
        """A row for each s, and the columns `WAIT` and `SOJOURN`. One pass gives both, so it is kept."""
        points = s.tolist()
        missing = [point for point in points if point not in self._known]
        step = max(1, _CELLS // (self._upper + 8))
        for start in range(0, len(missing), step):
            part = missing[start : start + step]
            self._known.update(zip(part, self._average(np.array(part)), strict=True))
        return np.array([self._known[point] for point in points])

    def longest(self) -> float:
        """The largest mean delay in any state."""
        rows = self._rows(np.zeros(1, dtype=np.complex128))
        return max(float(row.real.max(initial=0)) for pair in rows for row in pair)

    def _average(self, s: Complexes) -> Complexes:
        total = np.zeros((s.size, 2), dtype=np.complex128)
        for ahead, (slow, fast) in enumerate(self._rows(s)):
            slow_weights, fast_weights = self._weights[ahead]
            total += slow @ slow_weights + fast @ fast_weights
            if ahead == self._upper and self._lower:
                total += self._from_further_back(s, fast[:, ::-1])
        return total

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
        jumps = self._jumps[: slow.shape[1], : above.shape[1]]
        if jumps.size:
            landings = np.ascontiguousarray(above[:, : -jumps.shape[1] - 1 : -1].T)
            slow[:, : jumps.shape[0]] += (jumps @ landings.view(np.float64)).view(np.complex128).T

    @cached_property
    def _jumps(self) -> Floats:
        """The rate from N - i to N + 1 + j customers, over the slow service rate."""
        system, sizes = self._stationary.system, self._stationary.sizes
        reach = self._upper if sizes.ratio else min(self._upper, sizes.head.size)
        rates = sizes.terms(2 * reach - 1) * (system.arrival_rate / system.service_rate)
        return np.ascontiguousarray(sliding_window_view(rates, reach))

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

    def _from_further_back(self, s: Complexes, last_row: Complexes) -> Complexes:
        """The delay of those who start beyond p = N + 1, from that row in ascending order of b.

        They are served fast until they reach it. With y marking b, and z the transform of one such service
        and its arrivals, their starting places sum in closed form. An FFT in y then reads off each b below K.
        """
        stationary, system = self._stationary, self._stationary.system
        fast_rate, count = system.fast_service_rate, _fast_length(6 * self._lower + 8)
        # The half step keeps y off the real line, where it could meet z.
        first_log = (math.log(_ALIASING) + 1j * math.pi) / count
        log_y = first_log + 2j * math.pi * np.arange(count) / count
        tails, landing = stationary.size_tails, stationary.inflow.rest()
        load = system.arrival_rate / fast_rate
        y = np.exp(log_y)
        batch_y = (1 - y) * tails.at(log_y)
        per_service = s[:, None] / fast_rate + load * batch_y
        log_z, z = -special.log1p(per_service), 1 / (1 + per_service)
        tails_z, landing_z = tails.at(log_z), landing.at(log_z)
        gap_z = per_service * z
        above = stationary.inflow.at(log_z) / (1 - load * z * tails_z)
        already_above = above * (batch_y - gap_z * tails_z)
        jumping_over = ((1 - y) * landing.at(log_y) - gap_z * landing_z) / load
        starts = (already_above + jumping_over) / ((z - y) * stationary.mean_size)
        row = last_row * np.exp(-first_log * np.arange(self._lower)) / count
        return np.stack([(fft.fft(starts * step)[:, : self._lower] * row).sum(axis=1) for step in (y, z)], 1)
