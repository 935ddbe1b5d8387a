"""The customers who arrive while the server is slow: the amount w that each waits for, and its headroom.

The law of w is known to far more digits than a lattice could hold. So it is never rounded to one: a lattice's
tables are read at its quadrature nodes and atoms. `customer` gives the integrals that this serves.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.models.workload_threshold.lattice import AFTER_ARRIVAL, BEFORE_ARRIVAL, Lattice
from sojourn.models.workload_threshold.workload import StationaryWorkload
from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import WEIGHTS, Piecewise, nodes_between


class Rule(NamedTuple):
    """Quadrature rules for P(dw, slow) over several ranges of w."""

    owners: NDArray[np.intp]
    """The range that each amount belongs to."""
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
    def rule(self, starts: Floats, ends: Floats, parts: int) -> Rule:
        """For each range start < w <= end, on at least so many panels."""

    @abstractmethod
    def still_slow(self, lattice: Lattice, rule: Rule, times: Floats) -> Floats:
        """P(tau > time) for each amount."""

    @abstractmethod
    def mean_slow(self, lattice: Lattice, rule: Rule) -> Floats:
        """E[s] / w and E[s^2] / w^2 for each amount, where s = min(tau, w)."""

    def error(self, start: float, end: float) -> float:
        """That of the chance of an amount in this range."""
        beyond = self.workload.slow_beyond.error
        return self.workload.idle * abs(beyond.at(start) - beyond.at(end))

    def _slow_density(self) -> tuple[Piecewise, Piecewise]:
        assert self.workload.slow_density
        return self.workload.slow_density


def _rule_for(functions: Piecewise, starts: Floats, ends: Floats, parts: int) -> Rule:
    """From a stack of the density and, for a wait, the chance that work fits."""
    starts, ends = starts[:, None], ends[:, None]
    even = starts + (ends - starts) * (np.arange(parts) / parts)
    edges = np.concatenate([even, np.minimum(np.maximum(functions.edges, starts), ends)], axis=1)
    edges.sort()
    used = edges[:, 1:] > edges[:, :-1]
    left, right = edges[:, :-1][used], edges[:, 1:][used]
    values = functions.values_on(left, right)
    masses = values[0] * WEIGHTS * (right - left)[:, None]
    owners = used.nonzero()[0].repeat(WEIGHTS.size)
    return Rule(owners, nodes_between(left, right).ravel(), masses.ravel(), fits=values[1:].ravel())


class WorkFound(SlowArrivals):
    """For the wait. The customer's own work comes on top of w, and may itself switch the server."""

    own_work = False

    @cached_property
    def _law(self) -> Piecewise:
        """The density of w, stacked on the chance that an arrival's work fits on top of it."""
        survival = self.workload.survival
        density = self._slow_density()[0].between(0.0, self.threshold, self.threshold - survival.edges)
        fits = 1 - survival(self.threshold - density.nodes)
        return density.having(np.array([self.workload.idle * density.values, fits]))

    def rule(self, starts: Floats, ends: Floats, parts: int) -> Rule:
        return _rule_for(self._law, starts, ends, parts)

    def still_slow(self, lattice: Lattice, rule: Rule, times: Floats) -> Floats:
        headroom = self.threshold - rule.amounts
        chances = lattice.look_up(BEFORE_ARRIVAL, headroom, times)
        # Work that only just fits leaves no headroom.
        return chances + lattice.fit_correction(headroom, rule.fits) * lattice.from_threshold(times)

    def mean_slow(self, lattice: Lattice, rule: Rule) -> Floats:
        missed = lattice.fit_correction(self.threshold - rule.amounts, rule.fits)
        means = lattice.averages(BEFORE_ARRIVAL, rule.amounts)
        return means + missed * lattice.averages_at_threshold(rule.amounts)


class WorkLeft(SlowArrivals):
    """For the sojourn. w is the workload that the customer leaves, so the headroom is theta - w.

    By level crossing, P(w <= x, slow) = P(idle) (1 + the integral of u up to x - (u(x) + kappa) / lam).
    """

    own_work = True

    @cached_property
    def _law(self) -> tuple[Piecewise, Floats]:
        """The density of w, as a stack of one, and its atoms at that density's edges."""
        slow, idle, rate = self._slow_density()[0], self.workload.idle, self.workload.rate
        left, right = slow.ends()
        jumps = np.concatenate([[0.0], left[1:] - right[:-1], [0.0]])
        density = idle * (slow.values - slow.derivative().values / rate)
        return slow.having(density[None]), -idle / rate * jumps

    def rule(self, starts: Floats, ends: Floats, parts: int) -> Rule:
        density, atoms = self._law
        owners, places = ((density.edges > starts[:, None]) & (density.edges <= ends[:, None])).nonzero()
        pieces = [(owners, density.edges[places], atoms[places])]
        if not self.workload.law.smooth:
            # What u lacks at either end acts as an atom there. At the threshold that includes any true one.
            bounds, each = np.concatenate([starts, ends]), np.arange(starts.size)
            # Most ranges end at the threshold.
            distinct, copies = np.unique(bounds, return_inverse=True)
            lacking = (self.workload.slow_density_correction(distinct) * (distinct > 0))[copies]
            lacking[starts.size :] *= -1
            pieces.append((np.append(each, each), bounds, self.workload.idle / self.workload.rate * lacking))
        count = sum(piece[0].size for piece in pieces)
        pieces.append(_rule_for(density, starts, ends, parts)[:3])
        owners, amounts, masses = map(np.concatenate, zip(*pieces, strict=True))
        return Rule(owners, amounts, masses, count)

    def still_slow(self, lattice: Lattice, rule: Rule, times: Floats) -> Floats:
        headroom = self.threshold - rule.amounts
        chances = lattice.look_up(AFTER_ARRIVAL, headroom, times)
        if not self.workload.law.smooth:
            chances[: rule.atoms] += lattice.kink_correction(headroom[: rule.atoms], times[: rule.atoms])
        return chances

    def mean_slow(self, lattice: Lattice, rule: Rule) -> Floats:
        return lattice.averages(AFTER_ARRIVAL, rule.amounts)

    def error(self, start: float, end: float) -> float:
        within, error = super().error(start, end), self._slow_density()[1]
        first, last = error.edges.searchsorted([math.nextafter(start, end), end]).tolist()
        largest = self.workload.idle * float(error.values[max(first - 1, 0) : last].max(initial=0.0))
        # The density enters by parts, against a chance that changes within the range or one job.
        length = min(end - start, self.workload.law.moment(1))
        return within + (2 * min(largest, within / length) / self.workload.rate if length else 0.0)
