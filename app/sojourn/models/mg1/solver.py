"""Chooses the method for an `mg1` system, and answers from it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.distributions.base import CountDistribution, Distribution
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.transformed import TransformedCount
from sojourn.models.base import Solution
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.generating import Functions, moment_transforms
from sojourn.models.mg1.served import ServedFinite, served_unlimited
from sojourn.models.mg1.spec import MG1
from sojourn.models.mg1.times import Times, require_within_limits
from sojourn.models.mg1.totals import Totals
from sojourn.models.mg1.unlimited import Boundary, boundary_of, unlimited_totals
from sojourn.models.mg1.waits_finite import FiniteWaits
from sojourn.models.mg1.waits_unlimited import UnlimitedWaits
from sojourn.numerics.arrays import EPSILON, Complexes
from sojourn.numerics.transforms.taylor import Jet


def solve(system: MG1) -> Solution:
    cycle = system.cycle()
    return _Finite(cycle, cycle.capacity) if cycle.capacity else _Unlimited(cycle)


class _Solution(Solution):
    def __init__(self, cycle: Cycle, method: str) -> None:
        super().__init__(method)
        self.cycle = cycle

    @property
    def totals(self) -> Totals[Any]:
        raise NotImplementedError

    @cached_property
    def measures(self) -> dict[str, float]:
        return self.totals.measures(self.cycle.rate)

    def measure(self, name: str) -> float:
        return self.measures[name]


class _Unlimited(_Solution):
    def __init__(self, cycle: Cycle) -> None:
        chain = "chain of cycles, folded by its ladder heights" if cycle.limit else "closed forms"
        super().__init__(cycle, f"{chain}; generating functions; Fourier inversion")

    @cached_property
    def boundary(self) -> Boundary:
        return boundary_of(self.cycle)

    @cached_property
    def totals(self) -> Totals[Any]:
        plain = self.cycle.limit is None and self.cycle.threshold == 1
        return unlimited_totals(self.cycle, None if plain else self.boundary)

    @cached_property
    def error(self) -> float:
        """Rounding, magnified by the nearness to instability, and what the balance check found."""
        cycle = self.cycle
        rounding = EPSILON * (256 + 8 * cycle.threshold + 8 * (cycle.limit or 1) / cycle.drift)
        return rounding + (16 * EPSILON * cycle.limit + 8 * self.boundary.error if cycle.limit else 0.0)

    def measure_error(self, name: str) -> float:
        return self.error

    @cached_property
    def times(self) -> Times:
        cycle = self.cycle
        require_within_limits(cycle)
        triggers = 0.0 if cycle.multiple else float(self.boundary.rest.stalls[-1])
        return Times(UnlimitedWaits(cycle, self.boundary), self.measures, float(self.totals.served), triggers)

    def _count(self, at_busy_start: bool) -> CountDistribution:
        cycle = self.cycle

        def generating(functions: Functions) -> Any:
            return functions.busy_start if at_busy_start else functions.departures

        total = 1.0 if at_busy_start else float(self.totals.served)
        mean = self.measures["mean_in_system"]
        if cycle.threshold == 1 and not at_busy_start:
            # Those left behind are the arrivals during a sojourn, whose variance is needed anyway.
            variance = mean + cycle.rate**2 * self.times.variance("sojourn")[0]
        else:
            series = generating(Functions(cycle, self.boundary, Jet(0.0, 1.0), moment_transforms))
            mean = -series.linear / series.constant if at_busy_start else mean
            variance = 2 * series.square / series.constant + mean - mean**2
            if at_busy_start and cycle.limit is None:
                variance = variance if cycle.has_moment(2, rests_only=True) else math.inf
            elif not cycle.has_moment(3):
                mean, variance = mean if cycle.has_moment(2) else math.inf, math.inf

        def tail_function(gap: Complexes) -> Complexes:
            return np.asarray((1 - generating(Functions(cycle, self.boundary, gap)) / total) / gap)

        size = cycle.threshold + (cycle.limit or 0)
        return TransformedCount(
            tail_function, mean, variance, least_size=size + 16, noise=EPSILON * (16 + 4 * size)
        )

    def distribution(self, name: str) -> Distribution:
        if name in ("wait", "sojourn"):
            return self.times.distribution(name)
        if name != "served_per_busy_period":
            # Arrivals see time averages, and departures leave behind what arrivals see.
            return self._count(name == "at_busy_start")
        if self.cycle.limit:
            return TabulatedCount(self.boundary.served, self.error)
        return served_unlimited(self.cycle, self.boundary, self.measures["mean_served_per_busy_period"])


class _Finite(_Solution):
    def __init__(self, cycle: Cycle, capacity: int) -> None:
        chain = "chain of cycles, by GTH elimination" if cycle.limit else "level crossing"
        super().__init__(cycle, f"{chain}; tagged customer; Fourier inversion")
        self.capacity = capacity

    @cached_property
    def queue(self) -> FiniteQueue:
        return FiniteQueue(self.cycle, self.capacity)

    @property
    def totals(self) -> Totals[Any]:
        return self.queue.totals

    @cached_property
    def measures(self) -> dict[str, float]:
        # Under overload a cycle may be too long for a double.
        with np.errstate(all="ignore"):
            return {name: float(value) for name, value in self.totals.measures(self.cycle.rate).items()}

    @cached_property
    def error(self) -> float:
        """Rounding, which builds up from level to level, and what the balance check found."""
        steps = self.capacity + (self.cycle.limit or 0)
        return EPSILON * (1024 + 32 * steps) + 8 * self.queue.imbalance

    def measure_error(self, name: str) -> float:
        # A tiny chance is a long product, with an error in each factor.
        value = self.measures[name]
        return self.error + (
            64 * EPSILON * -math.log(value) if name.startswith("prob_") and value > 0 else 0.0
        )

    @cached_property
    def times(self) -> Times:
        require_within_limits(self.cycle)
        triggers = 0.0 if self.cycle.multiple else float(self.queue.visits.rest.stalls[-1])
        return Times(FiniteWaits(self.queue), self.measures, float(self.totals.served), triggers)

    def distribution(self, name: str) -> Distribution:
        if name in ("wait", "sojourn"):
            return self.times.distribution(name)
        if name != "served_per_busy_period":
            return TabulatedCount(self.queue.pmf(name), self.error)
        if self.cycle.limit:
            return TabulatedCount(self.queue.visits.served, self.error)
        if self.cycle.drift > 0 and self.totals.lost * self.capacity**2 < 1e-20 * self.totals.cycles:
            return _Unlimited(replace(self.cycle, capacity=None)).distribution(name)
        return ServedFinite(self.queue, self.measures["mean_served_per_busy_period"])
