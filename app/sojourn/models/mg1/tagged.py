"""Waiting customers as they move up the queue, each weighted by exp(-s x time waited so far).

A rest lasts until enough customers are present, so a wait can depend on the number who arrive behind.
That number matters only below `threshold - 1`, and is carried as the coefficients of a power series.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from sojourn.laws import Law
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import Transforms
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.transforms.taylor import powers

Waits = tuple[Complexes, Complexes]
"""The weights, at the start of their service, of those served first in a busy period and of the others."""


def circle_behind(cycle: Cycle) -> tuple[int, float]:
    """How many points give the series' coefficients, and on what radius."""
    if cycle.threshold <= 2:
        return cycle.threshold - 1, 0.0
    count = fft.next_fast_len(3 * cycle.threshold + 6)
    return count, 1e-13 ** (1 / count)


class Clock:
    """The weights that each activity applies, at the points `s`."""

    def __init__(self, cycle: Cycle, s: Complexes, transforms: Transforms) -> None:
        self.cycle, self.s, self.transforms = cycle, s, transforms
        self.width = cycle.threshold - 1
        self._spent: dict[int, Complexes] = {}
        self._transforms: dict[tuple[int, int], Complexes] = {}
        self._matrices: dict[int, Complexes] = {}

    @cached_property
    def marked(self) -> Complexes:
        """Where a transform also marks each arrival with a point of the circle: a row for each s."""
        count, radius = circle_behind(self.cycle)
        marks = radius * np.exp(2j * math.pi * np.arange(count) / max(count, 1))
        return self.s[:, None] + self.cycle.rate * (1 - marks)

    def by_number_behind(self, values: Complexes) -> Complexes:
        """From values at `marked`, along the last axis, to coefficients."""
        count, radius = circle_behind(self.cycle)
        if count <= 1:
            return values
        return np.asarray(fft.fft(values)[..., : self.width] / (count * radius ** np.arange(self.width)))

    def matrix(self, values: Complexes) -> Complexes:
        """For each s, the matrix that multiplies a series by the one with these values at `marked`."""
        series = np.pad(self.by_number_behind(values), ((0, 0), (0, self.width)))
        return series[:, np.arange(self.width) - np.arange(self.width)[:, None]]

    def transform(self, law: Law, order: int = 1) -> Complexes:
        if (id(law), order) not in self._transforms:
            self._transforms[id(law), order] = self.transforms(law, self.s, order)
        return self._transforms[id(law), order]

    def total(self, law: Law | None) -> Complexes:
        return 1 - self.s * self.transform(law) if law else np.ones_like(self.s)

    def spent(self, law: Law | None) -> Complexes:
        """1 less the transform, at `marked`."""
        if id(law) not in self._spent:
            self._spent[id(law)] = self.marked * (law.transform(self.marked, 1) if law else 0.0)
        return self._spent[id(law)]

    def moves(self, law: Law | None) -> Complexes:
        if id(law) not in self._matrices:
            self._matrices[id(law)] = self.matrix(1 - self.spent(law))
        return self._matrices[id(law)]

    @cached_property
    def stall(self) -> tuple[Complexes, Complexes, Complexes]:
        """For a further vacation or an idle gap: 1 less its weight, that as a matrix, and its inverse."""
        cycle, s = self.cycle, self.s
        if cycle.multiple and cycle.vacation:
            total, marked = s * self.transform(cycle.vacation), self.spent(cycle.vacation)
        else:
            total, marked = s / (s + cycle.rate), self.marked / (s + cycle.rate)[:, None]
        return total, self.matrix(marked), self.matrix(1 / marked)

    @cached_property
    def full_busy_period(self) -> tuple[Complexes, Complexes]:
        """The weight and the matrix of a setup and as many services as the limit allows."""
        cycle, others = self.cycle, (self.cycle.limit or 1) - 1
        total = self.total(cycle.setup) * self.total(cycle.first) * self.total(cycle.service) ** others
        setup, first, service = (1 - self.spent(law) for law in (cycle.setup, cycle.first, cycle.service))
        return total, self.matrix(setup * first * service**others)


@dataclass
class Waiting:
    """Customers at the positions from `lowest` up. Position 1 is the oldest customer present."""

    clock: Clock
    lowest: int
    total: Complexes
    """By position and s."""
    behind: Complexes
    """By s, position and number behind. The positions that it lacks are too far back to be stalled."""

    @classmethod
    def nobody(cls, clock: Clock, lowest: int, positions: int, counted: int) -> "Waiting":
        total = np.zeros((positions, clock.s.size), dtype=np.complex128)
        behind = np.zeros((clock.s.size, max(0, min(counted, positions)), clock.width), dtype=np.complex128)
        return cls(clock, lowest, total, behind)

    def join(self, other: "Waiting") -> None:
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
            self.total *= self.clock.total(law)
            if self.behind.size:
                self.behind = self.behind @ self.clock.moves(law)

    def _positions(self) -> "np.ndarray[tuple[int, ...], np.dtype[np.int64]]":
        return np.arange(self.lowest, self.lowest + self.behind.shape[1])

    def _near_capacity(self) -> bool:
        capacity, counted = self.clock.cycle.capacity, self.behind.shape[1]
        return bool(capacity and self.behind.size and self.lowest + counted + self.clock.width > capacity + 1)

    def turn_away(self) -> None:
        """Arrivals past the capacity are lost, so they do not count as behind."""
        if self._near_capacity():
            room = (self.clock.cycle.capacity or 0) - self._positions()
            rows = np.flatnonzero(room < self.clock.width)
            self.behind[:, rows] *= np.arange(self.clock.width) < room[rows, None]
            self.behind[:, rows, room[rows]] = self.total[rows].T - self.behind[:, rows].sum(axis=2)

    def finish_rest(self, stalls: Floats) -> None:
        """From the end of a vacation until enough are present. Arrivals to an idle server join on the way."""
        cycle, positions = self.clock.cycle, self._positions()
        short = positions[positions < cycle.threshold]
        if not cycle.multiple:
            for row in range(max(0, cycle.floor + 1 - self.lowest), cycle.threshold + 1 - self.lowest):
                if row < len(self.total):
                    arrivals = stalls[self.lowest + row - 1 - cycle.floor]
                    self.total[row] += arrivals
                    self.behind[:, row : row + 1, :1] += arrivals
        if short.size:
            spent, onward, repeats = self.clock.stall
            too_few = short[:, None] + np.arange(self.clock.width) < cycle.threshold
            visits = (self.behind[:, : short.size] @ repeats) * too_few
            self.total[: short.size] -= spent * visits.sum(axis=2).T
            if cycle.floor:
                self.behind[:, : short.size] -= visits @ onward
        self.turn_away()

    def depart(self) -> None:
        """A service has ended, and all move up."""
        self.lowest -= 1

    def serve_busy_period(self) -> Waits:
        """From the end of a rest: those served in this busy period are returned, and the others wait on."""
        clock, cycle = self.clock, self.clock.cycle
        served = len(self.total) if cycle.limit is None else max(0, cycle.limit + 1 - self.lowest)
        waits = started(clock, self.lowest, self.total[:served])
        self.total, self.behind, self.lowest = (
            self.total[served:],
            self.behind[:, served:],
            self.lowest + served,
        )
        if cycle.limit and self._near_capacity():
            self.wait_through(cycle.setup)
            for law in [cycle.first] + [cycle.service] * (cycle.limit - 1):
                self.wait_through(law)
                self.turn_away()
                self.depart()
        elif cycle.limit and self.total.size:
            self.total = self.total * clock.full_busy_period[0]
            self.behind = self.behind @ clock.full_busy_period[1]
            self.lowest -= cycle.limit
        return waits


def started(clock: Clock, lowest: int, total: Complexes) -> Waits:
    """From the end of a rest to the start of their services, for customers served in the next busy period."""
    cycle = clock.cycle
    setup, service = clock.total(cycle.setup), clock.total(cycle.service)
    first = np.zeros_like(setup)
    if lowest == 1 and len(total):
        first, total, lowest = total[0] * setup, total[1:], 2
    if not len(total):
        return first, np.zeros_like(setup)
    ahead = (total * powers(service, len(total))).sum(axis=0) * service ** (lowest - 2)
    return first, ahead * setup * clock.total(cycle.first)


def idle_rest(clock: Clock, positions: int, cycles: float) -> Waits:
    """With no vacation and no limit, the first `positions` customers of a rest wait for plain arrivals."""
    cycle = clock.cycle
    gaps = powers(cycle.rate / (cycle.rate + clock.s), cycle.threshold)[::-1]
    return started(clock, 1, cycles * gaps[:positions])
