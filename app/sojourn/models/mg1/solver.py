"""Chooses the method for an `mg1` system, and answers from it."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.distributions.base import Distribution
from sojourn.distributions.table import TabulatedCount
from sojourn.errors import UnsupportedError
from sojourn.models.mg1 import counts
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.groups import Grouped
from sojourn.models.mg1.served import ServedFinite, served_unlimited
from sojourn.models.mg1.spec import MG1
from sojourn.models.mg1.tagged import finite_waits
from sojourn.models.mg1.times import WaitAndSojourn, require_within_limits
from sojourn.models.mg1.totals import Totals
from sojourn.models.mg1.unlimited import Boundary, boundary_of, unlimited_totals
from sojourn.models.mg1.waits_unlimited import UnlimitedWaits
from sojourn.numerics.arrays import EPSILON
from sojourn.results.solution import Solution

# The laws give their arrival counts and transforms to about this, and a closed form keeps it.
_CLOSED_FORM_ROUNDING = 256 * EPSILON
# A finite queue takes each count through four activities, each with that error.
_FINITE_ROUNDING = 4 * _CLOSED_FORM_ROUNDING
# What each step of a recursion or a product may add: a few roundings, for each activity in it.
_STEP_ROUNDING = 8 * EPSILON
# A balance check sums errors of both signs, so one measure may be off by several times what it finds.
_BALANCE_MARGIN = 8
# A tiny chance is a long product. This is the error that it gains for each factor of e.
_PRODUCT_ROUNDING = 64 * EPSILON
# Losses for each cycle, times the capacity's square, below which even a variance cannot see the capacity.
_UNSEEN_LOSSES = 1e-20


def solve(system: MG1) -> Solution:
    cycle = system.cycle()
    if groups := system.groups_of_several:
        if not system.is_unrestricted():
            raise UnsupportedError(
                "No formula covers groups with a start threshold, a service limit or a capacity."
            )
        return Grouped(cycle, groups)
    return _Finite(cycle, cycle.capacity) if cycle.capacity else _Unlimited(cycle)


class _Solution(Solution):
    def __init__(self, cycle: Cycle, method: str) -> None:
        super().__init__(method)
        self.cycle = cycle

    @property
    @abstractmethod
    def totals(self) -> Totals[Any]: ...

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
        rounding = _CLOSED_FORM_ROUNDING + _STEP_ROUNDING * (
            cycle.threshold + (cycle.limit or 1) / cycle.drift
        )
        if not cycle.limit:
            return rounding
        # The chain has up to 2K levels.
        return rounding + _STEP_ROUNDING * 2 * cycle.limit + _BALANCE_MARGIN * self.boundary.error

    def measure_error(self, name: str) -> float:
        return self.error

    @cached_property
    def times(self) -> WaitAndSojourn:
        require_within_limits(self.cycle)
        return WaitAndSojourn(
            UnlimitedWaits(self.cycle, self.boundary, float(self.totals.served)), self.measures
        )

    def distribution(self, name: str) -> Distribution:
        if name in ("wait", "sojourn"):
            return self.times.distribution(name)
        if name == "at_busy_start":
            return counts.at_busy_start(self.cycle, self.boundary)
        if name != "served_per_busy_period":
            served, mean = float(self.totals.served), self.measures["mean_in_system"]
            return counts.in_system(
                self.cycle, self.boundary, served, mean, lambda: self.times.variance("sojourn")
            )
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
        return _FINITE_ROUNDING + 4 * _STEP_ROUNDING * steps + _BALANCE_MARGIN * self.queue.imbalance

    def measure_error(self, name: str) -> float:
        value = self.measures[name]
        is_chance = name.startswith("prob_") and value > 0
        return self.error + (_PRODUCT_ROUNDING * -math.log(value) if is_chance else 0.0)

    @cached_property
    def times(self) -> WaitAndSojourn:
        require_within_limits(self.cycle)
        return WaitAndSojourn(finite_waits(self.queue), self.measures)

    def distribution(self, name: str) -> Distribution:
        if name in ("wait", "sojourn"):
            return self.times.distribution(name)
        if name != "served_per_busy_period":
            return TabulatedCount(self.queue.pmf(name), self.error)
        if self.cycle.limit:
            return TabulatedCount(self.queue.visits.served, self.error)
        if self.cycle.drift > 0 and self.totals.lost * self.capacity**2 < _UNSEEN_LOSSES * self.totals.cycles:
            return _Unlimited(replace(self.cycle, capacity=None)).distribution(name)
        return ServedFinite(self.queue, self.measures["mean_served_per_busy_period"])
