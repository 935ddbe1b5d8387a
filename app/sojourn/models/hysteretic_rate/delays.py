"""The delay of being slow, at each s by the cheapest method that holds there, within a bound on all work."""

import math
from functools import cached_property

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.models.hysteretic_rate.far_back import FarBack
from sojourn.models.hysteretic_rate.sampling import Resampled, in_parts, remembered
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.tagged import Rows
from sojourn.models.hysteretic_rate.walks import Walks
from sojourn.numerics.arrays import EPSILON, Complexes

# In cells of the rows' FFTs. Work is counted, not timed, so that a request always gets the same reply.
MOST_WORK = 1_500_000_000
# The rest is for the variances, the probes and other windows of times.
_SHARE_FOR_ONE_SERIES = 0.9
_RESAMPLED_FROM = 32
# Values of s go through together, as many as keep their rows in the processor's cache.
_CELLS = 1 << 15


class Delays:
    """The delay of the wait and of the sojourn, averaged over the states in which customers arrive."""

    def __init__(self, stationary: Stationary) -> None:
        self._stationary = stationary
        self._lower, self._upper = stationary.system.lower_threshold, stationary.system.upper_threshold
        self._together = max(1, _CELLS // (self._upper + 8))
        self._work = 0
        self._rows = Rows(stationary, self._spend)
        single_arrivals = stationary.sizes.is_geometric and not stationary.sizes.ratio
        self._walks = Walks(stationary) if single_arrivals else None
        self._far_back = FarBack(stationary) if self._lower else None
        self.at = remembered(self._totals)
        """A row for each s, and the columns `WAIT` and `SOJOURN`. One pass gives both."""
        self.noise = EPSILON * (16 + self._upper / 2)
        """The relative rounding error of a pass."""
        self.longest = self._rows.longest()
        """The largest mean time still to go, in any state of the rows."""
        # That took one pass over all the rows, and no s costs more.
        self._work_of_sweep = self._walks.work if self._walks else self._work

    def affordable(self, damping: float, spacing: float, terms: int) -> bool:
        """Whether the bound on work allows a series at s = damping + 1j spacing k, for k below `terms`."""
        work: float = terms * self._far_back.work if self._far_back else 0
        # Without resampling the damping is strong, so that the rows soon die away, or they are few.
        if self._resamples(damping):
            work += self._resampled.samples_to_reach(terms * spacing) * self._work_of_sweep
        return work <= _SHARE_FOR_ONE_SERIES * MOST_WORK

    def _resamples(self, damping: float) -> bool:
        return self._upper >= _RESAMPLED_FROM and self._resampled.covers(damping)

    @cached_property
    def _resampled(self) -> Resampled:
        support = self.longest * (1 + 8 / math.sqrt(self._upper))
        return Resampled(in_parts(self._sweep, self._together), support, 8 * self.noise)

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MOST_WORK:
            raise LimitExceededError(
                "These wait and sojourn times need more work than one solve may take. Ask for fewer "
                "quantiles and tails, lower upper_threshold, or estimate them with /v1/simulate."
            )

    def _totals(self, s: Complexes) -> Complexes:
        sweep = self._sweep
        if s.real.all() and self._resamples(float(s.real.max())):
            self._resampled.prepare(s)
            sweep = self._resampled.at
        return in_parts(lambda part: self._with_far_back(part, sweep(part)), self._together)(s)

    def _with_far_back(self, s: Complexes, swept: Complexes) -> Complexes:
        total, last_row = swept[:, :2].copy(), swept[:, 2:]
        alive = np.abs(last_row).max(axis=1, initial=0) > self.noise / 16 / (np.abs(s) + 1 / self.longest)
        if self._far_back and alive.any():
            self._spend(int(alive.sum()) * self._far_back.work)
            total[alive] += self._far_back.delays(s[alive], last_row[alive])
        return total

    def _sweep(self, s: Complexes) -> Complexes:
        if not self._walks:
            return self._rows.sweep(s)
        swept = np.empty((s.size, 2 + self._lower), dtype=np.complex128)
        near_zero = np.abs(s) * self.longest < 1
        if near_zero.any():
            swept[near_zero] = self._rows.sweep(s[near_zero])
        if not near_zero.all():
            self._spend(s.size * self._walks.work)
            swept[~near_zero] = self._walks.sweep(s[~near_zero])
        return swept
