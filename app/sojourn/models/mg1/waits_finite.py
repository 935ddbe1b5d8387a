"""With a capacity: the transform of an admitted customer's wait, by following it from its arrival.

Arrivals are lost, so Little's law does not give the time waited. Instead, `finite` says how often each
activity starts at each count m. Its arrival number j + 1 takes the position m + j + 1, if the capacity
allows, and waits for the activity's remainder. By Little's law within that one activity, the remainder has
the weight

    r[j] = a[j + 1] + a[j + 2] y + a[j + 3] y^2 + ...,    at y = 1 - s / rate,

where a[k] is the chance of k arrivals in it. So r[j] = y r[j + 1] + a[j + 1], which runs down from a far term
where |y| < 1, and up from the law's transform elsewhere. Either way errors do not grow by much.

With no limit, the services ahead come next, and only the customers of a rest can be stalled. With a limit,
see `tagged`. Frey and Takahashi give the counts of this queue (their Theorem 4.3), but not its waits.
"""

import math

import numpy as np
from scipy import linalg

from sojourn.laws import Law
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.generating import Transforms, exact_transforms
from sojourn.models.mg1.little import LittleWeights
from sojourn.models.mg1.threshold import early_cost, early_waits
from sojourn.models.mg1.transforms import CycleTransforms, Waits
from sojourn.models.mg1.unlimited import boundary_of
from sojourn.models.mg1.waits import WaitTransform
from sojourn.numerics.arrays import TINY, Complexes, Floats
from sojourn.numerics.transforms.taylor import horner_steps, polynomial, powers

# This share of those who wait is dropped. Even 100,000 such positions are far below a tail of 1e-15.
_DROPPED_SHARE = 1e-22
# Upward recursion may magnify rounding by the inverse of this power of y. Downward, eight more lengths'
# worth of terms then reach rounding.
_LEAST_POWER, _EXTRA_LENGTHS = 0.01, 8
# A Toeplitz matrix with more elements than this (80 MB) is not formed.
_LARGEST_MATRIX = 10_000_000


class FiniteWaits(WaitTransform):
    """The customers who start an idle server at once are left out, so that a rare wait keeps its digits."""

    def __init__(self, queue: FiniteQueue) -> None:
        super().__init__(queue.cycle)
        cycle, self.queue = queue.cycle, queue
        above = np.cumsum(queue.time_at_count[-2::-1])[::-1]
        used = np.count_nonzero(above > _DROPPED_SHARE * queue.totals.delayed)
        self.positions = max(cycle.floor + int(used), cycle.threshold)
        """The highest position that matters."""
        self.lengths = {id(law): self._most_arrivals(law) for law in cycle.laws}
        self.served, self.triggers = float(queue.totals.served), cycle.triggers(queue.visits.rest)
        self.left_out = self.triggers if cycle.threshold == 1 and not cycle.setup else 0.0
        self.depth = cycle.threshold + (cycle.limit or 0) + self.positions

    def _most_arrivals(self, law: Law) -> int:
        tail = self.cycle.counts(law, self.positions).tail
        return max(1, int(np.count_nonzero(tail > _DROPPED_SHARE * tail[0])))

    def remainders(self, law: Law, s: Complexes, length: int, transforms: Transforms) -> Complexes:
        """r[j] for j below `length`, along a new first axis."""
        gap = s.ravel() / self.cycle.rate
        counts = self.cycle.counts(law, length + 1)
        if transforms is not exact_transforms:
            # Only moments are wanted, so the Taylor polynomial at y = 1 will do.
            tail, excess, pairs = counts.tail[:-1], counts.excess[1:], counts.pair_excess[1:]
            return np.asarray(tail[:, None] - gap * (excess[:, None] - gap * pairs[:, None]))
        weights = np.empty((length, gap.size), dtype=np.complex128)
        inner = np.abs(1 - gap) < _LEAST_POWER ** (1 / length)
        if inner.any():
            y, pmf = 1 - gap[inner], self.cycle.counts(law, (1 + _EXTRA_LENGTHS) * length).pmf
            beyond = polynomial(np.trim_zeros(pmf[length + 1 :], "b"), y)
            weights[:, inner] = horner_steps(pmf[length:0:-1], y, beyond)[::-1]
        if not inner.all():
            outer, inverse = s.ravel()[~inner], 1 / (1 - gap[~inner])
            # The first step is written with complements, which keep their digits when the activity is short.
            terms = np.append(counts.tail[0], -counts.pmf[1:length])
            start = -outer * law.transform(outer, 1) / inverse
            weights[:, ~inner] = horner_steps(terms, inverse, start) * inverse
        return weights.reshape(length, *s.shape)

    def by_position(self, remainders: Complexes, starts: Floats, positions: int) -> Complexes:
        """The weights of an activity's arrivals from position 1 up, given its `starts` at each count.

        That is a convolution along the last axis but one.
        """
        starts, length = np.pad(starts, (self.cycle.floor, positions))[:positions], remainders.shape[-2]
        if positions * length <= _LARGEST_MATRIX:
            toeplitz = linalg.toeplitz(starts, np.eye(1, length)[0] * starts[0])
            return np.asarray((toeplitz @ remainders.view(np.float64)).view(np.complex128))
        weights = np.zeros((*remainders.shape[:-2], positions, remainders.shape[-1]), dtype=np.complex128)
        for count in np.flatnonzero(starts):
            weights[..., count : count + length, :] += starts[count] * remainders[..., : positions - count, :]
        return weights


class ExhaustiveWaits(FiniteWaits):
    """No limit: every busy period serves all who are present or arrive."""

    def __init__(self, queue: FiniteQueue) -> None:
        super().__init__(queue)
        cycle = self.cycle
        # The capacity is at least N, so it changes nothing for those at a position below N in a rest.
        self._little = LittleWeights(cycle, boundary_of(cycle)) if cycle.threshold > 1 else None
        self.largest_radius = self._little.largest_radius if self._little and cycle.vacation else math.inf
        cost, memory = early_cost(cycle, cycle.threshold)
        resting = cycle.threshold * self.lengths[id(cycle.vacation)] if cycle.vacation else 0
        # A matrix product does about eight elements' work in the time of one.
        self.cost = 60 + cost + 8 * sum(self.lengths.values()) + (self.positions + resting) / 8
        self.memory = max(self.lengths.values()) + memory

    def weights(self, at: CycleTransforms) -> Waits:
        cycle, visits = self.cycle, self.queue.visits
        first, others = self._arrivals_in_rests(at)
        if cycle.setup:
            others = others + self._arrivals_behind_first(at, cycle.setup, visits.setup) * at.lst(cycle.first)
        firsts, later = visits.services
        if cycle.first is cycle.service:
            return Waits(first, others + self._arrivals_behind_first(at, cycle.service, firsts + later))
        others = others + self._arrivals_behind_first(at, cycle.first, firsts)
        return Waits(first, others + self._arrivals_behind_first(at, cycle.service, later))

    def _arrivals_in_rests(self, at: CycleTransforms) -> Waits:
        cycle, queue = self.cycle, self.queue
        late = np.zeros((1, at.s.size), dtype=np.complex128)
        if cycle.vacation:
            length = self.lengths[id(cycle.vacation)]
            remainders = self.remainders(cycle.vacation, at.s, length, at.transforms)
            positions = min(self.positions, cycle.threshold + length)
            late = self.by_position(remainders, queue.vacation_starts, positions)[cycle.threshold - 1 :]
        late[0] += self.triggers - self.left_out
        waits = at.served_in_turn(cycle.threshold, late)
        if not self._little:
            return waits
        first, others = early_waits(self._little, at)
        return waits.plus(Waits(queue.cycles * first, queue.cycles * others))

    def _arrivals_behind_first(self, at: CycleTransforms, law: Law, starts: Floats) -> Complexes:
        """The arrivals in a setup or a service, weighted by one more service for each position above 2."""
        service = at.lst(self.cycle.service)
        # The weight of those further back than this has decayed to the dropped share.
        decay = -math.log(max(np.abs(service).max(), TINY))
        reach = -math.log(_DROPPED_SHARE) / decay if decay > 0 else math.inf
        ahead = starts[1 : int(min(self.positions, 3 + reach))]
        used = np.flatnonzero(ahead > _DROPPED_SHARE * self.queue.totals.delayed)
        if not used.size:
            return np.zeros_like(service)
        length = min(self.lengths[id(law)], ahead.size - used[0])
        remainders = self.remainders(law, at.s, length, at.transforms)
        # Arrival number j + 1 gets in unless the activity started within j + 1 of the capacity.
        split, steps = ahead.size - length, powers(service, length)
        far = polynomial(ahead[used[0] : split], service) * service ** int(used[0])
        near = np.cumsum(ahead[split:, None] * steps, axis=0)[::-1] * service ** int(split)
        return np.asarray((remainders * steps * (far + near)).sum(axis=0))
