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
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sojourn.distributions.tail import RefinableTime
from sojourn.models.workload_threshold.arrivals import SlowArrivals, WorkFound, WorkLeft
from sojourn.models.workload_threshold.extrapolation import Lattices
from sojourn.models.workload_threshold.workload import StationaryWorkload, with_leading_digits
from sojourn.numerics.arrays import EPSILON, Floats

# Four tenths of the promised accuracy, which leaves room for the errors that no finer lattice removes.
_TAIL_AIM, _QUANTILE_AIM, _MOMENT_AIM = 4e-6, 4e-5, 4e-5
# The tables are in single precision, and a value is interpolated from three of their entries.
_TABLE_ROUNDING = 2e-7
# A quadrature panel, with its 16 nodes, spans about four steps of a lattice: of its headroom for the moments,
# and of its time for a tail, where the coarsest lattice has four such panels.
_STEPS_PER_PANEL = _FIRST_PANELS = 4


class _Budget(NamedTuple):
    """A tail, and the parts of its absolute error by what would lessen them."""

    tail: float
    grids: float
    lattice: float
    rest: float


class CustomerTime(RefinableTime):
    smooth = False

    def __init__(self, arrivals: SlowArrivals, lattices: Lattices | None, positive: float) -> None:
        """There are no lattices if no customer ever finds the server slow."""
        self.arrivals, self.lattices = arrivals, lattices
        self.speed, self.level = arrivals.workload.system.fast_speed, Lattices.first
        self._budgets: dict[float, _Budget] = {}
        self._moments_by_level: dict[int, list[float]] = {}
        super().__init__(positive, arrivals.workload.law.moment(1), (_TAIL_AIM, _QUANTILE_AIM))

    @property
    def workload(self) -> StationaryWorkload:
        return self.arrivals.workload

    def _due(self, time: float) -> float:
        # A time that is an atom over the speed must not fall short of it by rounding.
        return self.speed * time * (1 + 2 * EPSILON)

    def _slow_term(self, time: float) -> Callable[[int], float]:
        """By level, the integral in P(T > t). The levels share one quadrature rule."""
        lattices, due = self.lattices, self._due(time)
        assert lattices
        # Smaller amounts would need the server to stay slow for longer than the tables last.
        start = max(time, due - (self.speed - 1) * lattices[self.level].horizon)
        end = min(due, self.workload.threshold)
        if start >= end:
            return lambda level: 0.0
        rule = self.arrivals.rule(start, end, _FIRST_PANELS << self.level)
        times = (due - rule.amounts) / (self.speed - 1)
        return cache(
            lambda level: float(rule.masses @ self.arrivals.still_slow(lattices[level], rule, times))
        )

    def _tail(self, time: float) -> float:
        tail = self.workload.tail(self._due(time), self.arrivals.own_work)
        if self.lattices and time < self.workload.threshold:
            tail += self.lattices.extrapolated(self._slow_term(time), self.level)
        return tail

    def tails(self, times: Floats) -> Floats:
        return np.array([self._tail(time) for time in times.tolist()])

    def _budget(self, time: float) -> _Budget:
        if time not in self._budgets:
            workload, due, own_work = self.workload, self._due(time), self.arrivals.own_work
            tail, grids = workload.tail(due, own_work), workload.grid_error(due, own_work)
            slow = self._slow_budget(time)
            tail += slow.tail
            rest = slow.rest + workload.rounding_error(tail)
            self._budgets[time] = _Budget(tail, grids + slow.grids, slow.lattice, rest)
        return self._budgets[time]

    def _slow_budget(self, time: float) -> _Budget:
        threshold, due = self.workload.threshold, self._due(time)
        if not self.lattices or time >= threshold:
            return _Budget(0.0, 0.0, 0.0, 0.0)
        term, lattice, end = self._slow_term(time), self.lattices[self.level], min(due, threshold)
        value = self.lattices.extrapolated(term, self.level)
        # An error in the law of w counts only as far as the server stays slow: at most, with the most
        # headroom and for the least time.
        best = np.array([threshold - time]), np.array([(due - end) / (self.speed - 1)])
        grids = self.arrivals.error(time, end) * abs(float(lattice.look_up(lattice.after_arrival, *best)[0]))
        # No customer needs it to stay slow for longer than `time`.
        dropped = lattice.dropped if time > lattice.horizon else 0.0
        return _Budget(
            value, grids, self.lattices.error(term, self.level), _TABLE_ROUNDING * abs(value) + dropped
        )

    def tail_errors(self, times: Floats) -> Floats:
        return np.array([sum(self._budget(time)[1:]) for time in times.tolist()])

    def refine(self, times: Floats, aims: Floats) -> bool:
        for time, given_aim in zip(times.tolist(), aims.tolist(), strict=True):
            tail, grids, lattice, _ = self._budget(time)
            aim = with_leading_digits(given_aim, tail)
            if grids > aim and self.workload.is_too_coarse_for(tail):
                self.arrivals = type(self.arrivals)(self.workload.for_far_tails)
            elif lattice > max(aim, _TABLE_ROUNDING * tail) and self._has_finer_lattice():
                self.level += 1
            else:
                continue
            self._budgets.clear()
            return True
        return False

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

    def _moments_on(self, level: int) -> list[float]:
        if level not in self._moments_by_level:
            assert self.lattices
            lattice = self.lattices[level]
            rule = self.arrivals.rule(0.0, self.workload.threshold, lattice.fitting.size // _STEPS_PER_PANEL)
            first, second = self.arrivals.mean_slow(lattice, rule) * rule.masses * rule.amounts
            sums = first.sum(), first @ rule.amounts, second @ rule.amounts
            self._moments_by_level[level] = self._moments(*map(float, sums))
        return self._moments_by_level[level]

    def moment(self, index: int) -> tuple[float, float]:
        """The mean (0) or the variance (1), with its absolute error."""
        workload, always_fast = self.workload, self._moments()[index]
        if not self.lattices or math.isinf(always_fast):
            return always_fast, 0.0 if math.isinf(always_fast) else always_fast * workload.moment_error

        def on_lattice(level: int) -> float:
            return self._moments_on(level)[index]

        for level in range(Lattices.first, len(self.lattices.steps)):
            value, error = (
                self.lattices.extrapolated(on_lattice, level),
                self.lattices.error(on_lattice, level),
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
