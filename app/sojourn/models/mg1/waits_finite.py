"""Finite capacity: the transform of an admitted customer's wait, by following it from its arrival."""

import math

import numpy as np
from scipy import linalg

from sojourn.laws import Law
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.generating import Transforms, exact_transforms
from sojourn.models.mg1.tagged import Clock, Waiting, Waits, circle_behind, idle_rest
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.transforms.taylor import horner_steps, polynomial, powers

_NEGLIGIBLE = 1e-22
# Forward recursion may magnify rounding by the inverse of this. Backward, eight lengths then reach 1e-16.
_LEAST_POWER = 0.01
_LARGEST_MATRIX = 10_000_000


class FiniteWaits:
    """The customers who start an idle server at once are left out, so that a rare wait keeps its digits."""

    def __init__(self, queue: FiniteQueue) -> None:
        self.queue, self.cycle = queue, queue.cycle
        cycle = self.cycle
        above = np.cumsum(queue.time_at_count[-2::-1])[::-1]
        used = np.count_nonzero(above > _NEGLIGIBLE * queue.totals.delayed)
        self.positions = max(cycle.floor + int(used), cycle.threshold)
        self.counted = self._positions_that_can_stall()
        self.lengths = {id(law): self._length(law) for law in cycle.laws}

    def _length(self, law: Law) -> int:
        tail = self.cycle.counts(law, self.positions).tail
        return max(1, int(np.count_nonzero(tail > _NEGLIGIBLE * tail[0])))

    def _positions_that_can_stall(self) -> int:
        """Further back, Chernoff's bound leaves no chance that too few arrive on the way to the front."""
        cycle = self.cycle
        if cycle.limit is None or cycle.threshold == 1:
            return cycle.threshold - 1
        if self.queue.visits.rest.checks.sum() * cycle.threshold < 1e-14 * self.queue.totals.served:
            return 0
        marks = np.linspace(0.02, 0.98, 25)
        s = np.asarray(cycle.rate * (1 - marks), complex)
        logs = [np.log(np.abs(law.transform(s)) + 1e-15) for law in (cycle.service, *cycle.once)]
        decay = -((cycle.limit - 1) * logs[0] + sum(logs[1:]))
        cycles = np.min((37 - cycle.threshold * np.log(marks)) / np.maximum(decay, 1e-9))
        safe = cycle.threshold + cycle.limit * (math.ceil(cycles) + 1)
        return min(safe, self.positions) if safe + cycle.threshold <= self.queue.capacity else self.positions

    @property
    def cost(self) -> float:
        """Roughly the array elements touched for one s."""
        cycle, longest = self.cycle, max(self.lengths.values())
        series = circle_behind(cycle)[0] * (40 + 4 * min(longest, self.counted) * len(cycle.laws))
        if cycle.limit is None:
            rest = cycle.threshold * (self.lengths[id(cycle.vacation)] + series / 8 if cycle.vacation else 4)
            return (
                60
                + self.positions / 8
                + 8 * sum(self.lengths.values())
                + rest / 8
                + series * bool(cycle.vacation)
            )
        counted = (
            self.counted * (cycle.threshold - 1) * (3 + (cycle.threshold + min(longest, self.counted)) / 24)
        )
        return 60 + series + (cycle.limit + 4) * (self.positions * (2 + longest / 48) + counted)

    @property
    def memory(self) -> float:
        """The largest array for one s."""
        cycle = self.cycle
        behind = circle_behind(cycle)[0] * self.counted if cycle.limit or cycle.vacation else cycle.threshold
        return max(self.positions if cycle.limit else max(self.lengths.values()) + cycle.threshold, behind)

    def _residuals(self, law: Law, s: Complexes, length: int, transforms: Transforms) -> Complexes:
        """Row j is the weight, at an activity's end, of the customer who was its arrival number j + 1.

        That is the sum over k of P(j + 1 + k arrivals) y^k, at y = 1 - s / rate.
        """
        gap = s.ravel() / self.cycle.rate
        counts = self.cycle.counts(law, length + 1)
        if transforms is not exact_transforms:
            tail, excess, pairs = (
                counts.tail[:-1, None],
                counts.excess[1:, None],
                counts.pair_excess[1:, None],
            )
            return np.asarray(tail - gap * (excess - gap * pairs))
        weights = np.empty((length, gap.size), dtype=np.complex128)
        inner = np.abs(1 - gap) < _LEAST_POWER ** (1 / length)
        if inner.any():
            y, pmf = 1 - gap[inner], self.cycle.counts(law, 9 * length).pmf
            beyond = polynomial(np.trim_zeros(pmf[length + 1 :], "b"), y)
            weights[:, inner] = horner_steps(pmf[length:0:-1], y, beyond)[::-1]
        if not inner.all():
            outer, inverse = s.ravel()[~inner], 1 / (1 - gap[~inner])
            # The first step is written with complements, which keep their digits when the activity is short.
            terms = np.append(counts.tail[0], -counts.pmf[1:length])
            start = -outer * law.transform(outer, 1) / inverse
            weights[:, ~inner] = horner_steps(terms, inverse, start) * inverse
        return weights.reshape(length, *s.shape)

    def _arrivals(self, clock: Clock, law: Law, counted: int) -> Waiting:
        """Those who arrive during an activity, as if it had started with nobody present."""
        length = self.lengths[id(law)]
        arrivals = Waiting.nobody(clock, 1, 0, 0)
        arrivals.total = self._residuals(law, clock.s, length, clock.transforms)
        if counted:
            marked = self._residuals(law, clock.marked, min(length, counted), exact_transforms)
            arrivals.behind = np.ascontiguousarray(clock.by_number_behind(marked).swapaxes(0, 1))
        return arrivals

    def _admitted(self, arrivals: Waiting, starts: Floats, positions: int) -> Waiting:
        """Spread those arrivals over the counts that the activity starts with."""
        starts = np.pad(starts, (self.cycle.floor, positions))[:positions]
        (length, points), counted = arrivals.total.shape, arrivals.behind.shape[1]
        admitted = Waiting.nobody(arrivals.clock, 1, positions, self.counted)
        if positions * length > _LARGEST_MATRIX:
            for count in np.flatnonzero(starts):
                admitted.total[count : count + length] += starts[count] * arrivals.total[: positions - count]
        else:
            spread = linalg.toeplitz(starts, np.eye(1, length)[0] * starts[0])
            admitted.total = (
                (spread @ arrivals.total.view(np.float64)).view(np.complex128).reshape(-1, points)
            )
        if counted:
            spread = linalg.toeplitz(starts[: admitted.behind.shape[1]], np.eye(1, counted)[0] * starts[0])
            admitted.behind = (spread @ arrivals.behind.view(np.float64)).view(np.complex128)
        return admitted

    def _behind_a_service(self, clock: Clock, law: Law, starts: Floats) -> Complexes:
        """With no limit: the arrivals of an activity, weighted by a service for each position above 2."""
        service = clock.total(self.cycle.service)
        # The weight of those further back than this has decayed away.
        reach = 50 / max(-math.log(max(np.abs(service).max(), 1e-300)), 1e-9)
        ahead = starts[1 : min(self.positions, 3 + int(reach))]
        used = np.flatnonzero(ahead > _NEGLIGIBLE * self.queue.totals.delayed)
        if not used.size:
            return np.zeros_like(service)
        length = min(self.lengths[id(law)], ahead.size - used[0])
        residuals = self._residuals(law, clock.s, length, clock.transforms)
        # Arrival number j + 1 gets in unless the activity started within j + 1 of the capacity.
        split, steps = ahead.size - length, powers(service, length)
        far = polynomial(ahead[used[0] : split], service) * service ** int(used[0])
        near = np.cumsum(ahead[split:, None] * steps, axis=0)[::-1] * service ** int(split)
        return np.asarray((residuals * steps * (far + near)).sum(axis=0))

    def _stalls(self) -> Floats:
        cycle, stalls = self.cycle, self.queue.visits.rest.stalls
        return np.zeros(1) if cycle.threshold == 1 and not cycle.setup else stalls

    @property
    def left_out(self) -> float:
        """The weight of the customers who are served at once, and first."""
        return 0.0 if self.cycle.multiple else float(self.queue.visits.rest.stalls[-1] - self._stalls()[-1])

    def _without_limit(self, clock: Clock) -> Waits:
        cycle, queue = self.cycle, self.queue
        if cycle.vacation:
            positions = min(self.positions, cycle.threshold + self.lengths[id(cycle.vacation)])
            arrivals = self._arrivals(clock, cycle.vacation, self.counted)
            waiting = self._admitted(arrivals, queue.vacation_starts, positions)
            waiting.finish_rest(self._stalls())
            first, others = waiting.serve_busy_period()
        else:
            first, others = idle_rest(clock, cycle.threshold, float(self._stalls()[-1]))
        if cycle.setup:
            others += self._behind_a_service(clock, cycle.setup, queue.visits.setup) * clock.total(
                cycle.first
            )
        firsts, later = queue.visits.services
        if cycle.first is cycle.service:
            return first, others + self._behind_a_service(clock, cycle.service, firsts + later)
        others += self._behind_a_service(clock, cycle.first, firsts)
        return first, others + self._behind_a_service(clock, cycle.service, later)

    def _with_limit(self, clock: Clock, limit: int) -> Waits:
        cycle, visits = self.cycle, self.queue.visits
        arrivals = {id(law): self._arrivals(clock, law, self.counted) for law in cycle.laws}

        def advance(waiting: Waiting, law: Law | None, starts: Floats) -> Waiting:
            if law is None:
                return waiting
            waiting.wait_through(law)
            admitted = self._admitted(arrivals[id(law)], starts, self.positions)
            admitted.join(waiting)
            admitted.turn_away()
            return admitted

        # First one cycle's arrivals, as far as the end of its vacation.
        waits = np.zeros((2, clock.s.size), dtype=np.complex128)
        fresh = advance(Waiting.nobody(clock, 1, self.positions, self.counted), cycle.setup, visits.setup)
        for place, starts in enumerate(visits.services, start=1):
            fresh = advance(fresh, cycle.first if place == 1 else cycle.service, starts)
            fresh = Waiting(clock, 1, fresh.total[1:], fresh.behind[:, 1:])
            if place < limit and len(fresh.total):
                waits[1] += fresh.total[0]
                fresh.total[0], fresh.behind[:, :1] = 0, 0
        fresh = advance(fresh, cycle.vacation, self.queue.vacation_starts)

        # Then from the back of the queue to the front, a busy period's worth of positions at a time.
        carried = Waiting.nobody(clock, 1, 0, 0)
        for lowest in reversed(range(1, self.positions + 1, limit)):
            size = min(limit, self.positions + 1 - lowest)
            block = Waiting.nobody(clock, lowest, size, self.counted + 1 - lowest)
            block.join(fresh)
            block.join(carried)
            block.turn_away()
            block.finish_rest(self._stalls())
            waits += block.serve_busy_period()
            block.wait_through(cycle.vacation)
            carried = block
        return waits[0], waits[1]

    def __call__(self, clock: Clock) -> Waits:
        limit = self.cycle.limit
        return self._with_limit(clock, limit) if limit else self._without_limit(clock)
