"""With a capacity: how often each activity starts at each count, and the measures that follow.

With a limit, `chain` gives those visits. With none, every cycle starts empty, so the rest and the first
service follow directly. Let x[n] be the later services that start at the count n. A service lowers the count
only if nobody arrives in it, and in a cycle each level is crossed downward as often as upward:

    x[n] a[0] = P(the first service leaves n or more) + the sum over m < n of x[m] P(more than n - m arrive).

This replaces the system 3.1 of Frey and Takahashi, whose explicit solution (Theorem 3.1) alternates in sign.
Here all terms are positive. Under overload x grows geometrically, and that growth is factored out. An
activity spends P(more than k arrive) / rate at k above its starting count, which gives the time averages, as
in their equation 4.5. See "Measures and counts" in docs/methods/mg1.md.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.laws import Law
from sojourn.models.mg1.atoms import chance_to_start_at_once
from sojourn.models.mg1.chain import Visits, clipping, depart, released, visits_with_limit
from sojourn.models.mg1.cycle import Cycle, Rest
from sojourn.models.mg1.totals import Totals
from sojourn.numerics.arrays import Floats
from sojourn.numerics.convolution import convolve, growing_renewal

# Stands for the logarithm of a chance that underflows: every result is then at its own limit too.
_LOG_OF_NEVER, _UNDERFLOW = -2000.0, 1e-305
# Between these loads, finding the chance of no arrival from the mean loses at most a digit.
_BALANCED_LOADS = (0.5, 1.2)


def crossings(cycle: Cycle, capacity: int) -> tuple[Floats, float]:
    """The chances that a service ends 1, 2, ... or more levels higher, and the log chance of one lower."""
    counts = cycle.counts(cycle.service, capacity + 1)
    rises, load = counts.tail[1:-1], cycle.load(cycle.service)
    # Near load 1 the balance of the two is raised to the capacity's power, so the mean must fix it.
    balanced = _BALANCED_LOADS[0] < load < _BALANCED_LOADS[1]
    fall = 1 - load + rises.sum() + counts.excess[-1] if balanced else counts.pmf[0]
    return rises, math.log(fall) if fall > _UNDERFLOW else _LOG_OF_NEVER


class FiniteQueue:
    """All visits are scaled alike, to `cycles` cycles: far below 1 if the queue almost never empties."""

    def __init__(self, cycle: Cycle, capacity: int) -> None:
        self.cycle = cycle
        self.capacity = capacity
        self.size = capacity + 1 - cycle.floor
        self.cycles = 1.0
        if cycle.limit:
            self.visits = visits_with_limit(cycle, cycle.limit, clipping(cycle, self.size))[0]
            self.at_busy_start = self.visits.services[0]
        else:
            self.visits = self._cross_levels()

    def _cross_levels(self) -> Visits:
        """With no limit, the falls past each level in a cycle equal the rises past it."""
        cycle, activity = self.cycle, clipping(self.cycle, self.size)
        empty, vacation = np.eye(1, self.size)[0], activity(cycle.vacation)
        rest, setups = released(cycle, vacation, vacation.after(empty))
        firsts = self.at_busy_start = activity(cycle.setup).after(setups)
        self.after_first = depart(activity(cycle.first).after(firsts))
        above = np.cumsum(self.after_first[-2:0:-1])[::-1]
        others = np.zeros(self.size)
        if above.any():
            rises, log_fall = crossings(cycle, self.capacity)
            values, growth = growing_renewal(above, rises, log_fall)
            logs = growth * np.arange(1 - values.size, 1)
            self.cycles = math.exp(logs[0] + log_fall)
            others[1:-1] = values * np.exp(logs)
        empty, setups, firsts, checks, stalls = (
            part * self.cycles for part in (empty, setups, firsts, *rest)
        )
        return Visits(empty, Rest(checks, stalls), setups, [firsts, others], np.empty(0))

    @cached_property
    def vacation_starts(self) -> Floats:
        starts = self.visits.ends.copy()
        if self.cycle.multiple:
            starts[: self.visits.rest.stalls.size] += self.visits.rest.stalls
        return starts

    def _time_at(self, law: Law | None, starts: Floats) -> Floats:
        """The time that an activity spends at each count, in mean gaps between arrivals."""
        counts = self.cycle.counts(law, self.size)
        return np.append(convolve(starts, counts.tail, self.size - 1), starts @ counts.excess[::-1])

    @cached_property
    def _times(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Time at each count: on vacation, in setup, serving and idle."""
        cycle, visits = self.cycle, self.visits
        first, others = visits.services[0], sum(visits.services[1:], np.zeros(self.size))
        if cycle.first is cycle.service:
            serving = self._time_at(cycle.service, first + others)
        else:
            serving = self._time_at(cycle.first, first) + self._time_at(cycle.service, others)
        idle = np.zeros(self.size)
        idle[: visits.rest.stalls.size] = 0 if cycle.multiple else visits.rest.stalls
        vacation = self._time_at(cycle.vacation, self.vacation_starts)
        return vacation, self._time_at(cycle.setup, visits.setup), serving, idle

    @cached_property
    def time_at_count(self) -> Floats:
        return sum(self._times, np.zeros(self.size))

    @cached_property
    def totals(self) -> Totals[np.float64]:
        cycle, time = self.cycle, self.time_at_count
        vacation, setup, serving, idle = self._times
        counts = np.arange(cycle.floor, self.capacity + 1)
        trigger = cycle.threshold - cycle.floor - 1
        delayed = (vacation + setup + serving)[:-1].sum() + idle[:trigger].sum()
        return Totals(
            cycles=np.float64(self.cycles),
            served=time[:-1].sum(),
            lost=time[-1],
            delayed=delayed + idle[trigger] * (1 - chance_to_start_at_once(cycle)),
            serving=serving.sum(),
            vacation=vacation.sum(),
            empty=np.float64(0 if cycle.floor else time[0]),
            queueing=np.float64((vacation + setup + idle) @ counts + serving @ (counts - 1)),
        )

    @property
    def imbalance(self) -> float:
        """Admissions against services, which are counted apart and must agree."""
        return abs(float(sum(starts.sum() for starts in self.visits.services) / self.totals.served) - 1)

    def pmf(self, name: str) -> Floats:
        if name == "at_busy_start":
            weights = self.at_busy_start
        else:
            weights = self.time_at_count if name == "in_system" else self.time_at_count[:-1]
        return np.pad(weights / weights.sum(), (self.cycle.floor, 0))
