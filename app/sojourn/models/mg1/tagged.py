"""With both a capacity and a limit: the transform of the wait, by following tagged customers up the queue.

A customer's state is its position p and the number b behind it. It is served when a busy period reaches p. A
rest stalls it while p + b < N. The capacity C turns arrivals away at p + b = C, which `threshold` cannot
allow for, so here each position keeps its own weights. Only b < N - 1 can ever stall a customer. So a
position has

- its total weight, which an activity multiplies by its LST;
- its weights by b below N - 1, a power series in the mark x, which an activity multiplies by its marked LST.

A rest changes the total just as in steps 2 and 3 of `threshold`. Positions only fall, so one pass from the
back of the queue to the front finds every weight, with no equations to solve. Every factor is at most 1 in
size where Re s >= 0, so errors do not grow.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.laws import Law
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.generating import exact_transforms
from sojourn.models.mg1.transforms import CycleTransforms, Waits, mark_count
from sojourn.models.mg1.waits_finite import ExhaustiveWaits, FiniteWaits
from sojourn.numerics.arrays import EPSILON, TINY, Complexes, Floats

# A stall that is this unlikely is ignored. It is then below the third digit of a tail of 1e-15.
_IGNORED_STALL = 1e-19
# Chernoff's bound is flat near its best mark, so a coarse grid finds that.
_CHERNOFF_MARKS = np.linspace(0.02, 0.98, 25)


class _Products:
    """For each s, the matrices that multiply a series in the number behind by a marked transform."""

    def __init__(self, at: CycleTransforms) -> None:
        self.at, self.cycle, self.terms = at, at.cycle, at.cycle.threshold - 1
        self._of_laws: dict[int, Complexes] = {}

    def _matrix(self, values: Complexes) -> Complexes:
        series = np.pad(self.at.marked.coefficients(values), ((0, 0), (0, self.terms)))
        return series[:, np.arange(self.terms) - np.arange(self.terms)[:, None]]

    def lst(self, law: Law) -> Complexes:
        if id(law) not in self._of_laws:
            self._of_laws[id(law)] = self._matrix(self.at.marked.lst(law))
        return self._of_laws[id(law)]

    @cached_property
    def stall_complement(self) -> Complexes:
        return self._matrix(self.at.marked.stall_complement)

    @cached_property
    def any_number_of_stalls(self) -> Complexes:
        return self._matrix(1 / self.at.marked.stall_complement)

    @cached_property
    def full_busy_period(self) -> Complexes:
        return self._matrix(self.at.marked.full_busy_period)


@dataclass
class _Tagged:
    """The weights of the customers at the positions from `lowest` up."""

    products: _Products
    lowest: int
    total: Complexes
    """By position and s."""
    behind: Complexes
    """By s, position and number behind. The positions that it lacks are too far back to be stalled."""

    @classmethod
    def nobody(cls, products: _Products, lowest: int, positions: int, stallable: int) -> "_Tagged":
        points = products.at.s.size
        total = np.zeros((positions, points), dtype=np.complex128)
        behind = np.zeros((points, max(0, min(stallable, positions)), products.terms), dtype=np.complex128)
        return cls(products, lowest, total, behind)

    def join(self, other: "_Tagged") -> None:
        """Add those of `other` who stand at one of these positions."""
        shift = other.lowest - self.lowest
        for mine, theirs in (
            (self.total, other.total),
            (self.behind.swapaxes(0, 1), other.behind.swapaxes(0, 1)),
        ):
            begin, end = max(shift, 0), min(len(mine), shift + len(theirs))
            if end > begin:
                mine[begin:end] += theirs[begin - shift : end - shift]

    def wait_through(self, law: Law | None) -> None:
        if law:
            self.total *= self.products.at.lst(law)
            if self.behind.size:
                self.behind = self.behind @ self.products.lst(law)

    @property
    def _near_capacity(self) -> bool:
        """Whether a lost arrival could have been among the N - 1 behind someone who can be stalled."""
        highest = self.lowest + self.behind.shape[1] - 1
        return bool(self.behind.size) and highest + self.products.terms > (self.products.cycle.capacity or 0)

    def turn_away(self) -> None:
        """Arrivals past the capacity are lost, so all the weight beyond it moves to a full system."""
        if self._near_capacity:
            room = (self.products.cycle.capacity or 0) - self.lowest - np.arange(self.behind.shape[1])
            rows = np.flatnonzero(room < self.products.terms)
            self.behind[:, rows] *= np.arange(self.products.terms) < room[rows, None]
            self.behind[:, rows, room[rows]] = self.total[rows].T - self.behind[:, rows].sum(axis=2)

    def add_idle_arrivals(self, stalls: Floats) -> None:
        """One arrives at position p, with nobody behind, to end each idle gap at the count p - 1."""
        floor = self.products.cycle.floor
        for row in range(
            max(0, floor + 1 - self.lowest), min(len(self.total), floor + stalls.size + 1 - self.lowest)
        ):
            arrivals = stalls[self.lowest + row - 1 - floor]
            self.total[row] += arrivals
            self.behind[:, row : row + 1, :1] += arrivals

    def finish_rest(self) -> None:
        """From a check until N are present."""
        products, cycle = self.products, self.products.cycle
        early = np.arange(self.lowest, min(self.lowest + self.behind.shape[1], cycle.threshold))
        if early.size:
            too_few = early[:, None] + np.arange(products.terms) < cycle.threshold
            stalled = (self.behind[:, : early.size] @ products.any_number_of_stalls) * too_few
            self.total[: early.size] -= products.at.stall_complement * stalled.sum(axis=2).T
            # Without a floor the next busy period serves them all, and the number behind no longer matters.
            if cycle.floor:
                self.behind[:, : early.size] -= stalled @ products.stall_complement
        self.turn_away()

    def serve_busy_period(self, limit: int) -> Waits:
        """From the end of a rest: those whom this busy period serves are returned, and the others move up."""
        at, cycle = self.products.at, self.products.cycle
        served = max(0, limit + 1 - self.lowest)
        waits = at.served_in_turn(self.lowest, self.total[:served])
        self.total, self.behind = self.total[served:], self.behind[:, served:]
        self.lowest += served
        if self._near_capacity:
            # Each departure makes room for one more, so the services must be taken one by one.
            self.wait_through(cycle.setup)
            for law in [cycle.first] + [cycle.service] * (limit - 1):
                self.wait_through(law)
                self.turn_away()
                self.lowest -= 1
        elif self.total.size:
            self.total = self.total * at.full_busy_period
            if self.behind.size:
                self.behind = self.behind @ self.products.full_busy_period
            self.lowest -= limit
        return waits


class LimitedWaits(FiniteWaits):
    def __init__(self, queue: FiniteQueue, limit: int) -> None:
        super().__init__(queue)
        cycle, self.limit = self.cycle, limit
        self.stallable = self._stallable_positions()
        """From positions above this, a stall is too unlikely to count."""
        # The marked arguments keep a positive real part, and the circle of marks hardly shrinks.
        self.largest_radius = cycle.rate / cycle.threshold if cycle.threshold > 1 else math.inf
        # Each term is an array's size, times the passes over it. Matrix products count for a fraction.
        longest, marks = max(self.lengths.values()), mark_count(cycle)
        marked = min(longest, self.stallable)
        series = self.stallable * (cycle.threshold - 1) * (3 + (cycle.threshold + marked) / 24)
        each_activity = self.positions * (2 + longest / 48) + series
        self.cost = 60 + marks * (40 + 4 * marked * len(cycle.laws)) + (limit + 4) * each_activity
        self.memory = max(self.positions, marks * self.stallable)

    def _stallable_positions(self) -> int:
        """A customer is stalled only if fewer than N arrive on its way to the front.

        By Chernoff's bound, that has a chance of at most G(x)^n / x^N over n full cycles, for any x in (0,
        1), where G is the generating function of a full cycle's arrivals.
        """
        cycle, queue = self.cycle, self.queue
        if (
            cycle.threshold == 1
            or queue.visits.rest.checks.sum() * cycle.threshold < _IGNORED_STALL * self.served
        ):
            return 0
        s = np.asarray(cycle.rate * (1 - _CHERNOFF_MARKS), complex)
        service, *once = (
            np.log(np.abs(law.transform(s)) + 4 * EPSILON) for law in (cycle.service, *cycle.once)
        )
        decay = np.maximum(-(self.limit - 1) * service - sum(once), TINY**0.5)
        cycles = np.min((-math.log(_IGNORED_STALL) - cycle.threshold * np.log(_CHERNOFF_MARKS)) / decay)
        safe = cycle.threshold + self.limit * (math.ceil(cycles) + 1)
        # Nearer the capacity, arrivals are lost and the bound fails.
        return min(safe, self.positions) if safe + cycle.threshold <= queue.capacity else self.positions

    def weights(self, at: CycleTransforms) -> Waits:
        cycle, products = self.cycle, _Products(at)
        served_at_once, fresh = self._arrivals_of_a_cycle(products)
        waits = Waits(np.zeros_like(at.s), served_at_once)
        carried = _Tagged.nobody(products, 1, 0, 0)
        for lowest in reversed(range(1, self.positions + 1, self.limit)):
            size = min(self.limit, self.positions + 1 - lowest)
            block = _Tagged.nobody(products, lowest, size, self.stallable + 1 - lowest)
            block.join(fresh)
            block.join(carried)
            block.turn_away()
            if not (cycle.multiple or self.left_out):
                block.add_idle_arrivals(self.queue.visits.rest.stalls)
            block.finish_rest()
            waits = waits.plus(block.serve_busy_period(self.limit))
            block.wait_through(cycle.vacation)
            carried = block
        return waits

    def _arrivals_of_a_cycle(self, products: _Products) -> tuple[Complexes, _Tagged]:
        """Follows the arrivals from a setup to the next check: the weight of those served, and the others."""
        at, cycle, visits = products.at, self.cycle, self.queue.visits
        remainders = {id(law): self._both_remainders(at, law) for law in cycle.laws}

        def through(waiting: _Tagged, law: Law | None, starts: Floats) -> _Tagged:
            if law is None:
                return waiting
            waiting.wait_through(law)
            total, behind = remainders[id(law)]
            if self.stallable:
                behind = self.by_position(behind, starts, self.stallable)
            admitted = _Tagged(products, 1, self.by_position(total, starts, self.positions), behind)
            admitted.join(waiting)
            admitted.turn_away()
            return admitted

        served = np.zeros_like(at.s)
        waiting = through(
            _Tagged.nobody(products, 1, self.positions, self.stallable), cycle.setup, visits.setup
        )
        for place, starts in enumerate(visits.services, start=1):
            waiting = through(waiting, cycle.first if place == 1 else cycle.service, starts)
            waiting = _Tagged(products, 1, waiting.total[1:], waiting.behind[:, 1:])
            if place < self.limit and len(waiting.total):
                served += waiting.total[0]
                waiting.total[0], waiting.behind[:, :1] = 0, 0
        return served, through(waiting, cycle.vacation, self.queue.vacation_starts)

    def _both_remainders(self, at: CycleTransforms, law: Law) -> tuple[Complexes, Complexes]:
        """`total` and `behind` for the arrivals of an activity that starts with nobody present."""
        length = self.lengths[id(law)]
        total = self.remainders(law, at.s, length, at.transforms)
        if not self.stallable:
            return total, np.zeros((at.s.size, 0, self.cycle.threshold - 1), dtype=np.complex128)
        marked = self.remainders(law, at.marked.arguments, min(length, self.stallable), exact_transforms)
        return total, np.ascontiguousarray(at.marked.coefficients(marked).swapaxes(0, 1))


def finite_waits(queue: FiniteQueue) -> FiniteWaits:
    """The method for a queue with a capacity."""
    return LimitedWaits(queue, queue.cycle.limit) if queue.cycle.limit else ExhaustiveWaits(queue)
