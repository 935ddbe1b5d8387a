"""The correction of `tagged` when customers arrive one at a time, without visiting every state.

The queue cannot empty while the tagged customer is in it, so between switches its length is a free random
walk. By the ballot theorem, a walk that steps towards a level h away with chance q first gets there after j
steps back with the chance

    h / (h + 2j) * C(h + 2j, j) * q^(h + j) * (1 - q)^j,

and s only discounts that by a factor for each of the h + 2j steps. Mark each service by x, so that a function
of the services to go is a power series. Let R(x) be the passage from K up to N + 1 at the slow rate, F(x)
that back down at the fast rate, and A(x) the correction if the server stayed slow for ever. Then the
corrections S and V from a switch to slow and to fast satisfy

    S = A + R (V - A),    V = F S,    so    S = (1 - R) A / (1 - R F).

A customer's first spell starts from the state that it finds. The sums over those states are products with
real matrices that do not depend on s. The terms of R and F are discounted probabilities, so nothing grows,
but (1 - R) A is a difference of terms as large as 1 / |s|. So `correction` takes s near 0 to `tagged`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Complexes, Floats

# Smaller factors become 0, because products that underflow are very slow.
_LOG_TINY = -320.0
# A term discounted by exp(-90), or 1e-39, cannot be seen beside any other.
_LOG_UNSEEN = -90.0


def _passages(heights: NDArray[np.intp], toward: float, away: float, size: int) -> Floats:
    """The chance that a walk with these rates first gains each height (rows) after 0, 1, ... steps back."""
    total = np.longdouble(toward) + away
    height, back = heights[:, None].astype(np.float64), np.arange(size - 1.0)
    ratios = (height + 2 * back) * (height + 2 * back + 1) / ((back + 1) * (height + back + 1))
    factors = np.hstack([(toward / total) ** height, ratios * (toward / total * (away / total))])
    chances: Floats = factors.cumprod(axis=1)[:, :size].astype(np.float64)
    chances[chances < np.exp(_LOG_TINY)] = 0.0
    return chances


def _skewed(table: Floats, size: int) -> Floats:
    """`table[row, column]` moved to `[row, row + column]`, in `size` columns."""
    moved = np.zeros((len(table), size))
    for row in range(min(len(table), size)):
        moved[row, row:] = table[row, : size - row]
    return moved


def _powers(logs: Complexes, exponents: NDArray[np.intp]) -> Complexes:
    products = np.multiply.outer(exponents, logs)
    return np.exp(products, out=np.zeros_like(products), where=products.real > _LOG_TINY)


def _applied(matrix: Floats, columns: Complexes) -> Complexes:
    return (matrix @ np.ascontiguousarray(columns).view(np.float64)).view(np.complex128)


def _product(first: Complexes, second: Complexes) -> Complexes:
    """Of power series down the columns, to as many terms."""
    length = fft.next_fast_len(2 * len(first), real=True)
    spectrum = fft.fft(first, length, axis=0) * fft.fft(second, length, axis=0)
    return fft.ifft(spectrum, axis=0, overwrite_x=True)[: len(first)]


def _shifted(series: Complexes, places: int) -> Complexes:
    return np.pad(series, ((places, 0), (0, 0)))[: len(series)]


class BallotSums:
    """A spell at either speed crosses the band N + 1 - K."""

    def __init__(self, stationary: Stationary) -> None:
        self._system = system = stationary.system
        lower, upper = system.lower_threshold, system.upper_threshold
        arrival, slow, fast = system.arrival_rate, system.service_rate, system.fast_service_rate
        self._band = band = upper + 1 - lower
        self._slow_starts = stationary.slow[:upper]
        self.work = 32 * upper + 12 * lower * (lower // band).bit_length()
        """For one s, in cells of the recursion's FFTs that take as long."""

        # Row h - 1 is for a start h below N + 1, and then for a start h above K.
        rises = _passages(np.arange(1, upper + 2), arrival, slow, upper)
        falls = _passages(np.arange(1, upper + 2), fast, arrival, lower)
        self._rise, self._fall = rises[band - 1, :lower, None], falls[band - 1, :, None]
        # By the arrivals less one (rows) and the services (columns) before a customer's first fast spell.
        self._first_rises = _skewed((rises[:upper] * self._slow_starts[::-1, None]).T, upper).T
        fast_starts = stationary.fast[lower:].copy()
        fast_starts[-1] += stationary.slow[upper]
        self._first_falls = (falls[:band] * fast_starts[:, None]).T
        # From the last row, by the others present at its start (rows) and at the switch (columns).
        self._last_falls = _skewed(falls[band - 1 : upper], lower)

    def evaluate(self, s: Complexes) -> Complexes:
        """As `TaggedRecursion.sweep`. Its error is some roundings of 1 / |s|, so s must not be near 0."""
        system, band = self._system, self._band
        lower, upper = system.lower_threshold, system.upper_threshold
        slow_step = -special.log1p(s / (system.arrival_rate + system.service_rate))
        fast_step = -special.log1p(s / (system.arrival_rate + system.fast_service_rate))
        slow_steps = _powers(slow_step, np.arange(upper + 1))
        fast_pairs = _powers(fast_step, 2 * np.arange(lower))
        fast_kernel = _powers(fast_step, np.arange(1, band + 1))

        # These are A, S and V. Term p of each is the correction with p services to go.
        always_slow = self._always_slow(s)
        turning_slow = np.zeros_like(always_slow[: lower + 1])
        turning_fast = np.zeros_like(always_slow)
        if lower:
            rise = self._rise * _powers(slow_step, band + 2 * np.arange(lower))
            fall = self._fall * fast_pairs * fast_kernel[-1]
            turning_slow[1:] = self._over_all_spells(always_slow[1 : lower + 1], rise, fall)
            turning_fast[band + 1 :] = _product(fall, turning_slow[1:])

        # From here on the series run backwards, by the others present. A wait has one more of them.
        saved, resumed = (turning_fast - always_slow)[::-1], turning_slow[::-1]
        first_rises = _applied(self._first_rises, slow_steps[:-1]) * slow_steps[1:]
        first_falls = _applied(self._first_falls, fast_kernel) * fast_pairs
        corrections = [
            self._slow_starts @ always_slow[1 - extra : upper + 1 - extra]
            + (first_rises * saved[1 + extra : upper + 1 + extra]).sum(axis=0)
            + (first_falls * resumed[extra : lower + extra]).sum(axis=0)
            for extra in (1, 0)
        ]
        # This discount's exponent may be negative, so it is taken only where the whole term matters.
        others = np.arange(lower)[:, None]
        matters = (band + others) * fast_step.real > _LOG_UNSEEN
        discounts = np.exp((band - others) * fast_step, out=np.zeros_like(fast_pairs), where=matters)
        last_row = discounts * _applied(self._last_falls, fast_pairs * resumed[:-1])
        return np.vstack([*corrections, last_row]).T

    def _always_slow(self, s: Complexes) -> Complexes:
        """The correction of 0 to N + 1 services if the server never turned fast."""
        slow, fast = self._system.service_rate, self._system.fast_service_rate
        services = np.arange(self._system.upper_threshold + 2)
        lag = special.log1p(s / (s + fast) * ((fast - slow) / slow))
        corrections: Complexes = _powers(-special.log1p(s / fast), services) / -s
        corrections *= special.expm1(-services[:, None] * lag)
        return corrections

    def _over_all_spells(self, always_slow: Complexes, rise: Complexes, fall: Complexes) -> Complexes:
        """S = (1 - R) A / (1 - R F)."""
        corrections = always_slow - _product(rise, always_slow)
        # 1 / (1 - x) is (1 + x)(1 + x^2)(1 + x^4)..., and a cycle takes at least a band of services.
        cycles, services = rise, self._band
        while services < len(corrections):
            cycles = _product(cycles, fall if services == self._band else cycles)
            corrections += _shifted(_product(cycles, corrections), services)
            services *= 2
        return corrections
