"""The correction for slow service, by a recursion over the states of a tagged customer.

Later arrivals can speed up the server, so a wait or a sojourn T depends on the speed, the number p of
services still to end before T does, and the number b of other customers present. With g = nu / (nu + s), a
server that is always fast would give T the transform g^p. The correction of a state is

    D(p, b, speed) = the Laplace transform of P(T > t) - P(T > t if always fast) = (g^p - E[exp(-sT)]) / s.

It is 0 once the server is fast and b >= K, since the count cannot fall to K while the p are there. And the
server is slow only while p + b <= N. So each p has one finite row of unknowns for each speed. Conditioning on
the next event, with c[x] = P(X = x), gives

    (s + lam + nu) D(p, b, fast) = nu D(p - 1, b, speed) + lam * sum of c[x] D(p, b + x, fast),
    (s + lam + mu) D(p, b, slow) = mu D(p - 1, b, slow) + lam * sum of c[x] D(p, b + x, speed)
                                   + (1 - mu / nu) g^p,

where `speed` is the one that the thresholds set in the new state, and D(0, b) = 0. Each is a triangular
Toeplitz system in b, so a row is the one before it convolved with the transform of one service and its
arrivals. For Re s >= 0 that kernel's moduli add up to at most 1, so rounding errors add from row to row and
never grow. And the correction is computed itself, not as a difference, so it keeps its digits at s = 0.

Far tails need Re s < 0. There the terms of a row span many orders of magnitude, and an FFT would drown the
small ones, so the system is solved by substitution. All its terms are positive at a real s.

The rows stop at p = N + 1: see `beyond_threshold`. In the arrays, b runs downwards. See "Wait and sojourn" in
docs/methods/hysteretic_rate.md.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import fft, special

from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Complexes, Floats

WAIT, SOJOURN = 0, 1

# A term this far below the largest is lost in the rounding of their sum.
_BELOW_ROUNDING = 1e-17
# Rows are padded to a multiple of this, so that one spectrum of the kernel serves as many of them.
_ROW_STEP = 32
# So many products within a dot product count as one cell of an FFT.
_PRODUCTS_PER_CELL = 32


def _backwards(weights: Floats) -> Floats:
    """Without the rows of 0 at the end, which are most of them if batches are small."""
    used = np.flatnonzero(weights.any(axis=1)).max(initial=-1) + 1
    return weights[:used][::-1].copy()


def _reach(stationary: Stationary, size: int) -> int:
    """The largest batch that matters in a row of this size."""
    return size if stationary.sizes.ratio else min(size, stationary.sizes.head.size)


def _convolved(rows: Complexes, spectrum: Complexes) -> Complexes:
    padded = np.empty((len(rows), spectrum.shape[-1]), dtype=np.complex128)
    padded[:, : rows.shape[1]], padded[:, rows.shape[1] :] = rows, 0
    padded = fft.fft(padded, overwrite_x=True)
    padded *= spectrum
    return fft.ifft(padded, overwrite_x=True, norm="forward")


class _Substitution:
    """One service at a given rate, by forward substitution in b. Each term keeps its own digits."""

    def __init__(self, stationary: Stationary, rate: float, s: Complexes, size: int) -> None:
        arrival_rate = stationary.system.arrival_rate
        reach = _reach(stationary, size)
        self._sizes = stationary.sizes.terms(reach)[::-1].astype(np.complex128)
        events = s + arrival_rate + rate
        self._ending, self._another = rate / events, arrival_rate / events
        self.cells = 0
        """The work of the latest row, in cells of an FFT that take as long."""

    def before(self, row: Complexes) -> Complexes:
        """The row at the start of this service, from the row at its end."""
        reach = self._sizes.size
        terms = np.multiply(row.T, self._ending, order="C")
        for count in range(1, len(terms)):
            used = min(count, reach)
            terms[count] += self._another * (self._sizes[reach - used :] @ terms[count - used : count])
        self.cells = terms.size * (1 + reach // _PRODUCTS_PER_CELL)
        return terms.T


class _Convolution:
    """The same by FFT, with the transform of the service's length split by the customers who arrive in it."""

    def __init__(self, stationary: Stationary, rate: float, s: Complexes, size: int) -> None:
        impulse = np.zeros((s.size, size), dtype=np.complex128)
        impulse[:, :1] = 1
        self._kernel = _Substitution(stationary, rate, s, size).before(impulse)
        magnitudes = np.abs(self._kernel)
        self._mattering = np.flatnonzero((magnitudes > _BELOW_ROUNDING * magnitudes[:, :1]).any(axis=0))
        self._longest = size
        self._room = self.cells = 0

    def before(self, row: Complexes) -> Complexes:
        size = row.shape[1]
        room = min(-(-size // _ROW_STEP) * _ROW_STEP, self._longest)
        if room != self._room:
            kernel = self._kernel[:, : self._mattering[self._mattering < room].max(initial=0) + 1]
            length = fft.next_fast_len(room + kernel.shape[1] - 1, real=True)
            self._room, self._spectrum = room, fft.fft(kernel, length, norm="forward")
            self.cells = self._spectrum.size
        return _convolved(row, self._spectrum)[:, :size]


class TaggedRecursion:
    """`spend` is told the cells of each FFT that is done, and may raise to stop the work."""

    def __init__(self, stationary: Stationary, spend: Callable[[int], None]) -> None:
        self._stationary, self._spend = stationary, spend
        self._lower, self._upper = stationary.system.lower_threshold, stationary.system.upper_threshold

    def longest_mean(self) -> float:
        """The largest mean time still to go, in any state."""
        fast_rate = self._stationary.system.fast_service_rate
        return max(
            position / fast_rate + float(row.real.max(initial=0))
            for position, pair in enumerate(self._rows(np.zeros(1, dtype=np.complex128)), 1)
            for row in pair
        )

    @property
    def work_left_of_axis(self) -> int:
        """About the cells that one s with Re s < 0 takes."""
        states = self._upper * (self._upper // 2 + self._lower)
        return states * (1 + _reach(self._stationary, self._upper) // _PRODUCTS_PER_CELL)

    def evaluate(self, s: Complexes) -> Complexes:
        """For each s, the corrections of the wait and of the sojourn, and then D(N + 1, b, fast) for b < K.

        The two corrections count only the customers who start within the rows.
        """
        results = np.zeros((s.size, 2 + self._lower), dtype=np.complex128)
        for ahead, rows in enumerate(self._rows(s)):
            for row, weights in zip(rows, self._weights[ahead], strict=True):
                results[:, :2] += row[:, row.shape[1] - len(weights) :] @ weights
            if ahead == self._upper:
                results[:, 2:] = rows[1][:, ::-1]
        return results

    def _rows(self, s: Complexes) -> Iterator[tuple[Complexes, Complexes]]:
        """The slow and the fast row for p = 1 to N + 1, or until both have died away."""
        lower, upper, system = self._lower, self._upper, self._stationary.system
        service = _Substitution if s.real.min() < 0 else _Convolution
        slow_service = service(self._stationary, system.service_rate, s, upper)
        fast_service = service(self._stationary, system.fast_service_rate, s, lower)
        # 1 / mu - 1 / nu: what a slow service adds to the mean.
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
            self._spend(slow_service.cells + fast_service.cells)
            yield slow, fast
            if position % _ROW_STEP == 0 and np.abs(always_fast).max() < _BELOW_ROUNDING:
                left = max(np.abs(row * s[:, None]).max(initial=0) for row in (slow, fast))
                if left < _BELOW_ROUNDING:
                    return

    def _add_switches(self, slow: Complexes, above: Complexes) -> None:
        """Add the batches that lift the slow row into `above`, the part of the fast row past N."""
        reach, jumps = self._jumps
        landings = above[:, -reach:]
        rows, columns = min(slow.shape[1], reach), landings.shape[1]
        if columns:
            lifted = _convolved(landings, jumps)
            self._spend(lifted.size)
            slow[:, :rows] += lifted[:, columns - 1 : columns - 1 + rows]

    @cached_property
    def _jumps(self) -> tuple[int, Complexes]:
        """The longest jump that matters, and the spectrum of jump rates over the slow service rate."""
        system, sizes = self._stationary.system, self._stationary.sizes
        reach = _reach(self._stationary, self._upper)
        length = fft.next_fast_len(min(2 * reach - 1, self._lower + 1), real=True)
        return reach, fft.fft(
            sizes.terms(length) * (system.arrival_rate / system.service_rate), norm="forward"
        )

    @cached_property
    def _weights(self) -> list[tuple[Floats, Floats]]:
        """For each p, the share of waits and of stays that begin in each of its rows' last states.

        A batch finds the stationary law (PASTA), and a customer's batch is weighted by its size. Each batch
        that finds fewer than p and leaves at least p has exactly one member in place p.
        """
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
            weights.append((_backwards(slow), _backwards(fast)))
        return weights
