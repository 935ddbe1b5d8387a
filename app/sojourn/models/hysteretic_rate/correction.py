"""The correction for slow service at each s, by the cheapest method that holds there.

`tagged` defines it. That recursion always applies, `ballot` replaces it for single arrivals, and
`interpolation` rebuilds either from a few samples. `beyond_threshold` then adds the customers whom they leave
out. All the work is counted and bounded: see "Limits" in docs/methods/hysteretic_rate.md.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.models.hysteretic_rate.ballot import BallotSums
from sojourn.models.hysteretic_rate.beyond_threshold import BeyondThreshold
from sojourn.models.hysteretic_rate.interpolation import InterpolatedTransform, in_parts, remembered
from sojourn.models.hysteretic_rate.slow import FIXED_ROUNDINGS
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.tagged import TaggedRecursion
from sojourn.numerics.arrays import EPSILON, Complexes

# In cells of the recursion's FFTs. Work is counted, not timed, so that a request always gets the same reply.
MOST_WORK = 1_500_000_000
# The rest is for the variances, the probes and other windows of times.
_SHARE_FOR_ONE_SERIES = 0.9
# Below this upper threshold, a pass costs less than interpolating.
_INTERPOLATED_FROM = 32
# Values of s go through together, as many as keep their rows in the processor's cache.
_CACHED_CELLS = 1 << 15
# Substitution pays for each state of a row, so it takes at least this many together.
_SUBSTITUTED_TOGETHER = 512
# Far tails are tried only if the bound on work allows this many s: a few series of a thousand terms or two.
_FAR_TAIL_TERMS = 10_000
# N services take their mean time give or take 1 / sqrt(N) of it, and are over after this many deviations.
_SUPPORT_DEVIATIONS = 8
# A probe compares one pass with a weighted sum of many, each with its own rounding.
_PROBE_NOISES = 8
# A part below this share of the rounding error is left out.
_UNSEEN_SHARE = 1 / 16


class Correction:
    """The correction of the wait and of the sojourn, averaged over the states in which customers arrive."""

    def __init__(self, stationary: Stationary) -> None:
        self._lower, self._upper = stationary.system.lower_threshold, stationary.system.upper_threshold
        self._together = max(1, _CACHED_CELLS // (self._upper + 8))
        self._work = 0
        self._recursion = TaggedRecursion(stationary, self._spend)
        single_arrivals = stationary.sizes.is_geometric and not stationary.sizes.ratio
        self._ballot = BallotSums(stationary) if single_arrivals else None
        # With K = 0, a fast server stays fast until the system is empty.
        self._beyond = BeyondThreshold(stationary) if self._lower else None
        self.at = remembered(self._totals)
        """A row for each s, and the columns `WAIT` and `SOJOURN`. One pass gives both."""
        self.noise = EPSILON * (FIXED_ROUNDINGS + self._upper / 2)
        """The relative rounding error of a pass: half a unit in the last place for each row."""
        self.longest_mean = self._recursion.longest_mean()
        """The largest mean time still to go, in any state of the recursion."""
        # That took one pass over all the rows, and no s costs more.
        self._work_of_pass = self._ballot.work if self._ballot else self._work

    @property
    def affords_far_tails(self) -> bool:
        return _FAR_TAIL_TERMS * self._recursion.work_left_of_axis <= MOST_WORK

    def affordable(self, damping: float, spacing: float, terms: int) -> bool:
        """Whether the bound on work allows a series at s = damping + 1j spacing k, for k below `terms`."""
        work: float = terms * self._beyond.work if self._beyond else 0
        # Without interpolation the damping is strong, so that the rows soon die away, or they are few.
        if self._interpolates(damping):
            work += self._interpolated.samples_to_reach(terms * spacing) * self._work_of_pass
        return work <= _SHARE_FOR_ONE_SERIES * MOST_WORK

    def _interpolates(self, damping: float) -> bool:
        return self._upper >= _INTERPOLATED_FROM and self._interpolated.covers(damping)

    @cached_property
    def _interpolated(self) -> InterpolatedTransform:
        support = self.longest_mean * (1 + _SUPPORT_DEVIATIONS / math.sqrt(self._upper))
        return InterpolatedTransform(
            in_parts(self._within_rows, self._together), support, _PROBE_NOISES * self.noise
        )

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MOST_WORK:
            raise LimitExceededError(
                "These wait and sojourn times need more work than one solve may take. Ask for fewer "
                "quantiles and tails, or lower upper_threshold."
            )

    def _totals(self, s: Complexes) -> Complexes:
        within_rows = self._within_rows
        if s.real.min() > 0 and self._interpolates(float(s.real.max())):
            self._interpolated.prepare(s)
            within_rows = self._interpolated.at
        together = max(self._together, _SUBSTITUTED_TOGETHER) if s.real.min() < 0 else self._together
        return in_parts(lambda part: self._with_those_beyond(part, within_rows(part)), together)(s)

    def _with_those_beyond(self, s: Complexes, within_rows: Complexes) -> Complexes:
        total, last_row = within_rows[:, :2].copy(), within_rows[:, 2:]
        # The whole transform is about 1 / |s|, or a mean time where that is less.
        unseen = _UNSEEN_SHARE * self.noise / (np.abs(s) + 1 / self.longest_mean)
        # Left of the axis, the way to the last row magnifies and does not discount.
        matters = (np.abs(last_row).max(axis=1, initial=0) > unseen) | (s.real < 0)
        if self._beyond and matters.any():
            self._spend(int(matters.sum()) * self._beyond.work)
            total[matters] += self._beyond.corrections(s[matters], last_row[matters])
        return total

    def _within_rows(self, s: Complexes) -> Complexes:
        """As `TaggedRecursion.evaluate`."""
        if not self._ballot:
            return self._recursion.evaluate(s)
        results = np.empty((s.size, 2 + self._lower), dtype=np.complex128)
        # The ballot sums cancel near 0, and leave out small chances that only a discount keeps small.
        by_recursion = (np.abs(s) * self.longest_mean < 1) | (s.real < 0)
        if by_recursion.any():
            results[by_recursion] = self._recursion.evaluate(s[by_recursion])
        if not by_recursion.all():
            self._spend(s.size * self._ballot.work)
            results[~by_recursion] = self._ballot.evaluate(s[~by_recursion])
        return results
