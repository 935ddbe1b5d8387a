"""The customers who arrive while the server is slow: the amount w that each waits for, and its headroom.

The law of w is known to far more digits than a lattice could hold. So it is never rounded to one: a lattice's
tables are read at its quadrature nodes and atoms. `customer` gives the integrals that this serves.
"""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sojourn.models.workload_threshold.lattice import Lattice
from sojourn.models.workload_threshold.workload import StationaryWorkload
from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import Piecewise


class Rule(NamedTuple):
    """A quadrature rule for P(dw, slow)."""

    amounts: Floats
    masses: Floats
    atoms: int = 0
    """How many of the first amounts are atoms."""
    fits: Floats = np.empty(0)
    """For a wait: the chance that the customer's own work fits on top of each amount."""


class SlowArrivals(ABC):
    own_work: bool
    """Whether w includes the customer's own work."""

    def __init__(self, workload: StationaryWorkload) -> None:
        self.workload, self.threshold = workload, workload.threshold

    @abstractmethod
    def rule(self, start: float, end: float, parts: int) -> Rule:
        """For start < w <= end, on at least so many panels."""

    @abstractmethod
    def still_slow(self, lattice: Lattice, rule: Rule, times: Floats) -> Floats:
        """P(tau > time) for each amount."""

    @abstractmethod
    def mean_slow(self, lattice: Lattice, rule: Rule) -> Floats:
        """E[s] / w and E[s^2] / w^2 for each amount, where s = min(tau, w)."""

    @abstractmethod
    def error(self, start: float, end: float) -> float:
        """That of the chance of an amount in this range."""

    def _slow_density(self) -> tuple[Piecewise, Piecewise]:
        assert self.workload.slow_density
        return self.workload.slow_density


def _cut(density: Piecewise, start: float, end: float, parts: int) -> Piecewise:
    return density.between(start, end, start + (end - start) / parts * np.arange(1, parts))


class WorkFound(SlowArrivals):
    """For the wait. The customer's own work comes on top of w, and may itself switch the server."""

    own_work = False

    @cached_property
    def _law(self) -> tuple[Piecewise, Piecewise]:
        """The density of w, and the chance that an arrival's work fits on top of it."""
        survival = self.workload.survival
        density = self._slow_density()[0].between(0.0, self.threshold, self.threshold - survival.edges)
        fits = 1 - survival(self.threshold - density.nodes)
        return density.having(self.workload.idle * density.values), density.having(fits)

    def rule(self, start: float, end: float, parts: int) -> Rule:
        whole, fits = self._law
        density = _cut(whole, start, end, parts)
        return Rule(density.nodes.ravel(), density.masses.ravel(), fits=fits.on(density.edges).values.ravel())

    def still_slow(self, lattice: Lattice, rule: Rule, times: Floats) -> Floats:
        headroom = self.threshold - rule.amounts
        chances = lattice.look_up(lattice.before_arrival, headroom, times)
        # Work that only just fits leaves no headroom.
        return chances + lattice.fit_correction(headroom, rule.fits) * lattice.from_threshold(times)

    def mean_slow(self, lattice: Lattice, rule: Rule) -> Floats:
        missed = lattice.fit_correction(self.threshold - rule.amounts, rule.fits)
        means = lattice.averages(lattice.before_arrival, rule.amounts)
        return means + missed * lattice.averages_at_threshold(rule.amounts)

    def error(self, start: float, end: float) -> float:
        return self.workload.idle * abs(self._slow_density()[1].between(start, end).moment())


class WorkLeft(SlowArrivals):
    """For the sojourn. w is the workload that the customer leaves, so the headroom is theta - w.

    By level crossing, P(w <= x, slow) = P(idle) (1 + the integral of u up to x - (u(x) + kappa) / lam).
    """

    own_work = True

    def __init__(self, workload: StationaryWorkload) -> None:
        super().__init__(workload)
        # Most ranges end at the threshold.
        self._density_correction = lru_cache(16)(workload.slow_density_correction)

    @cached_property
    def _law(self) -> tuple[Piecewise, Floats]:
        """The density of w, and its atoms at that density's edges."""
        slow, idle, rate = self._slow_density()[0], self.workload.idle, self.workload.rate
        left, right = slow.ends()
        jumps = np.concatenate([[0.0], left[1:] - right[:-1], [0.0]])
        return slow.having(idle * (slow.values - slow.derivative().values / rate)), -idle / rate * jumps

    def rule(self, start: float, end: float, parts: int) -> Rule:
        whole, atoms = self._law
        density = _cut(whole, start, end, parts)
        inside = (whole.edges > start) & (whole.edges <= end)
        # What u lacks at either end acts as an atom there. At the threshold that includes any true one.
        lacking = np.array([start and self._density_correction(start), -self._density_correction(end)])
        lacking *= self.workload.idle / self.workload.rate
        return Rule(
            np.concatenate([whole.edges[inside], [start, end], density.nodes.ravel()]),
            np.concatenate([atoms[inside], lacking, density.masses.ravel()]),
            atoms=int(inside.sum()) + 2,
        )

    def still_slow(self, lattice: Lattice, rule: Rule, times: Floats) -> Floats:
        headroom = self.threshold - rule.amounts
        chances = lattice.look_up(lattice.after_arrival, headroom, times)
        if not self.workload.law.smooth:
            chances[: rule.atoms] += lattice.kink_correction(headroom[: rule.atoms], times[: rule.atoms])
        return chances

    def mean_slow(self, lattice: Lattice, rule: Rule) -> Floats:
        return lattice.averages(lattice.after_arrival, rule.amounts)

    def error(self, start: float, end: float) -> float:
        error = self._slow_density()[1].between(start, end)
        # The density enters by parts, against a chance that changes within the range or one job.
        length = min(end - start, self.workload.law.moment(1))
        at_ends = 2 * min(float(error.values.max()), error.moment() / length) if length else 0.0
        return self.workload.idle * (abs(error.moment()) + abs(at_ends) / self.workload.rate)
