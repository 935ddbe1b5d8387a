"""A customer's wait and sojourn.

Each ends when the server has done a known amount w: the workload found, or that with the customer's own work.
The server cannot empty meanwhile, so it changes speed at most once. If it stays slow for a further time tau,
the customer's time is

    T = s + (w - s) / M,    where s = min(tau, w).

So T > t if w > M t, or else if t < w and tau > (M t - w) / (M - 1):

    P(T > t) = P(w > M t) + the integral over t < w <= min(M t, theta) of P(dw, slow) P(tau > (M t - w) / (M -
    1)).

`workload` gives the first term and P(dw, slow), and `lattice` the law of tau. Both terms are positive. The
law of w is not rounded to the lattice, so the sojourn's atoms stay where they are. The moments of T come from
those of s in the same way. See "Wait and sojourn" in docs/methods/workload_threshold.md.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn.models.workload_threshold.arrivals import Rule, SlowArrivals, WorkFound, WorkLeft
from sojourn.models.workload_threshold.extrapolation import Lattices, extrapolated
from sojourn.models.workload_threshold.lattice import AFTER_ARRIVAL
from sojourn.models.workload_threshold.search import Budget, CostlyTime
from sojourn.models.workload_threshold.workload import StationaryWorkload, with_leading_digits
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.exponentials import chunks
from sojourn.numerics.piecewise import POINTS

# Four tenths of the promised accuracy, which leaves room for the errors that no finer lattice removes.
_TAIL_AIM, _QUANTILE_AIM, _MOMENT_AIM = 4e-6, 4e-5, 4e-5
# The tables are in single precision, and a value is interpolated from three of their entries.
_TABLE_ROUNDING = 2e-7
# A quadrature panel for the moments, with its 16 nodes, spans about four steps of a lattice's headroom.
_STEPS_PER_PANEL = 4
# The panels of a tail's integral on the coarsest lattice, beside those of the density. Atoms of work put
# kinks into the tables, which need more.
_SMOOTH_PANELS, _KINKED_PANELS = 2, 4


class CustomerTime(CostlyTime):
    smooth = False

    def __init__(self, arrivals: SlowArrivals, lattices: Lattices | None, positive: float) -> None:
        """There are no lattices if no customer ever finds the server slow."""
        self.arrivals, self.lattices = arrivals, lattices
        self.speed, self.level = arrivals.workload.system.fast_speed, Lattices.first
        self._moments_by_level: dict[int, Floats] = {}
        self._moment_rules: dict[int, Rule] = {}
        self._known_moments: dict[int, tuple[float, float]] = {}
        super().__init__(positive, arrivals.workload.law.moment(1), (_TAIL_AIM, _QUANTILE_AIM))

    @property
    def workload(self) -> StationaryWorkload:
        return self.arrivals.workload

    def _due(self, times: Floats) -> Floats:
        # A time that is an atom over the speed must not fall short of it by rounding.
        with np.errstate(over="ignore"):
            return self.speed * times * (1 + 2 * EPSILON)

    def _slow_parts(self, times: Floats) -> Iterator[NDArray[np.intp]]:
        """The places of the times that have a slow term, in groups whose quadrature nodes fit the cache."""
        if self.lattices:
            [places] = (times < self.workload.threshold).nonzero()
            yield from (places[part] for part in chunks(places.size, POINTS * self._panels))

    @property
    def _panels(self) -> int:
        return (_SMOOTH_PANELS if self.workload.law.smooth else _KINKED_PANELS) << self.level

    def _slow_term(self, times: Floats) -> Callable[[int], Floats]:
        """By level, the integral in P(T > t), for times below the threshold. The levels share one rule."""
        lattices, due = self.lattices, self._due(times)
        assert lattices
        ends = np.minimum(due, self.workload.threshold)
        # Smaller amounts would need the server to stay slow for longer than the tables last.
        starts = np.minimum(np.maximum(times, due - (self.speed - 1) * lattices[self.level].horizon), ends)
        rule = self.arrivals.rule(starts, ends, self._panels)
        spans = (due[rule.owners] - rule.amounts) / (self.speed - 1)

        def on_level(level: int) -> Floats:
            terms = rule.masses * self.arrivals.still_slow(lattices[level], rule, spans)
            return np.asarray(np.bincount(rule.owners, terms, times.size), dtype=np.float64)

        return cache(on_level)

    def tails(self, times: Floats, rough: bool = False) -> Floats:
        tails = self.workload.tails(self._due(times), self.arrivals.own_work, rough)
        for places in self._slow_parts(times):
            tails[places] += extrapolated(self._slow_term(times[places]), self.level)
        return tails

    def _budget(self, times: Floats, tails: Floats) -> Budget:
        errors = np.zeros((3, times.size))
        for places in self._slow_parts(times):
            errors[:, places] = self._slow_errors(times[places])
        grids, lattice, rest = errors
        grids += self.workload.grid_errors(self._due(times), self.arrivals.own_work)
        return Budget(tails, grids, lattice, rest + self.workload.rounding_errors(tails))

    def _slow_errors(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The slow term's share of each error in a `Budget`."""
        assert self.lattices
        threshold, due = self.workload.threshold, self._due(times)
        term, lattice, ends = self._slow_term(times), self.lattices[self.level], np.minimum(due, threshold)
        values = extrapolated(term, self.level)
        # An error in the law of w counts only as far as the server stays slow: at most, with the most
        # headroom and for the least time.
        best = lattice.look_up(AFTER_ARRIVAL, threshold - times, (due - ends) / (self.speed - 1))
        grids = np.abs(best) * list(map(self.arrivals.error, times.tolist(), ends.tolist()))
        # No customer needs it to stay slow for longer than its own time.
        rest = _TABLE_ROUNDING * np.abs(values) + lattice.dropped * (times > lattice.horizon)
        return grids, self.lattices.error(term, self.level), rest

    def refine(self, times: Floats, aims: Floats) -> bool:
        tails, grids, lattice, _ = self.budget(times)
        aims = with_leading_digits(aims, tails)
        if self.workload.is_too_coarse_for(tails, grids, aims):
            self.arrivals = type(self.arrivals)(self.workload.for_far_tails)
        elif (lattice > np.maximum(aims, _TABLE_ROUNDING * tails)).any() and self._has_finer_lattice():
            self.level += 1
        else:
            return False
        self.forget_budget()
        return True

    def _has_finer_lattice(self) -> bool:
        return self.lattices is not None and self.level + 1 < len(self.lattices.steps)

    def _moments(self, slow: float = 0.0, product: float = 0.0, square: float = 0.0) -> list[float]:
        """The mean and variance of T = w / M + (1 - 1 / M) s, from E[s], E[w s] and E[s^2]."""
        workload, law, saving = self.workload, self.workload.law, self.workload.saving
        mean, variance = workload.mean, workload.variance
        if self.arrivals.own_work:
            mean, variance = mean + law.moment(1), variance + law.moment(2) - law.moment(1) ** 2
        fast, added = mean / self.speed, saving * slow
        if not math.isfinite(variance):
            return [fast + added, math.inf]
        spread = 2 * saving * product / self.speed + saving**2 * square - added * (2 * fast + added)
        return [fast + added, variance / self.speed**2 + spread]

    def _moments_on(self, level: int) -> Floats:
        if level not in self._moments_by_level:
            assert self.lattices
            rule = self._moment_rule(max(level, Lattices.first))
            first, second = self.arrivals.mean_slow(self.lattices[level], rule) * (rule.masses * rule.amounts)
            sums = first.sum(), first @ rule.amounts, second @ rule.amounts
            self._moments_by_level[level] = np.array(self._moments(*map(float, sums)))
        return self._moments_by_level[level]

    def _moment_rule(self, level: int) -> Rule:
        if level not in self._moment_rules:
            assert self.lattices
            parts = self.lattices[level].fitting.size // _STEPS_PER_PANEL
            self._moment_rules[level] = self.arrivals.rule(
                np.zeros(1), np.array([self.workload.threshold]), parts
            )
        return self._moment_rules[level]

    def _rough_moments(self) -> Sequence[float]:
        return self._moments_on(Lattices.first).tolist() if self.lattices else self._moments()

    def moment(self, index: int) -> tuple[float, float]:
        """The mean (0) or the variance (1), with its absolute error."""
        if index not in self._known_moments:
            self._known_moments[index] = self._settled_moment(index)
        return self._known_moments[index]

    def _settled_moment(self, index: int) -> tuple[float, float]:
        workload, always_fast = self.workload, self._moments()[index]
        if not self.lattices or math.isinf(always_fast):
            return always_fast, 0.0 if math.isinf(always_fast) else always_fast * workload.moment_error

        def on_lattice(level: int) -> Floats:
            return self._moments_on(level)[index : index + 1]

        for level in range(Lattices.first, len(self.lattices.steps)):
            value, error = (
                extrapolated(on_lattice, level).item(),
                self.lattices.error(on_lattice, level).item(),
            )
            if error <= _MOMENT_AIM * value:
                break
        assert workload.slow_density
        density, density_error = (abs(part.moment(1)) for part in workload.slow_density)
        shared = _TABLE_ROUNDING + workload.shared_error + min(density_error / density, 1.0)
        return value, error + shared * abs(value - always_fast) + workload.moment_error * abs(value)

    @property
    def mean(self) -> float:
        return self.moment(0)[0]

    @property
    def variance(self) -> float:
        return self.moment(1)[0]

    @cached_property
    def moment_error(self) -> float:  # type: ignore[override]
        value, error = self.moment(1)
        return error / abs(value) if value else 0.0


class Wait(CustomerTime):
    def __init__(self, workload: StationaryWorkload, lattices: Lattices | None, positive: float) -> None:
        super().__init__(WorkFound(workload), lattices, positive)


class Sojourn(CustomerTime):
    def __init__(
        self, workload: StationaryWorkload, lattices: Lattices | None, positive: float, mean: float
    ) -> None:
        super().__init__(WorkLeft(workload), lattices, positive)
        self._mean = mean

    @property
    def mean(self) -> float:
        return self._mean

    def breaks(self) -> Floats:
        """A customer who finds the system empty may be served at one speed throughout."""
        values = self.workload.law.atoms().values
        return np.unique(np.where(values > self.workload.threshold, values / self.speed, values)[values > 0])
