"""A customer's wait and sojourn.

Each ends when the server has done a known amount w: the workload found, or that with the customer's own work.
At the fast speed M that takes w / M. It takes longer than t if w > M t, or else if the server was slow at the
arrival and still is at the time (M t - w) / (M - 1).
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from sojourn.models.workload_threshold.backlog import Backlog
from sojourn.models.workload_threshold.extrapolation import Lattices
from sojourn.models.workload_threshold.lattice import Lattice
from sojourn.models.workload_threshold.search import SearchedTime
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.piecewise import Piecewise

_TAIL_AIM, _QUANTILE_AIM, _MOMENT_AIM = 4e-6, 4e-5, 4e-5
_TABLE_ROUNDING = 2e-7


class CustomerTime(SearchedTime):
    smooth = False
    own_work: bool

    def __init__(self, backlog: Backlog, lattices: Lattices | None, positive: float) -> None:
        self.backlog, self.lattices = backlog, lattices
        self.speed, self.top = backlog.system.fast_speed, backlog.top
        self.level = Lattices.first
        self._delayed: dict[tuple[float, int], float] = {}
        self._by_level: dict[int, Floats] = {}
        super().__init__(positive, backlog.law.moment(1), (_TAIL_AIM, _QUANTILE_AIM))

    @abstractmethod
    def chance_slow(self, lattice: Lattice, start: float, end: float, due: float, parts: int) -> float:
        """P(start < w <= end, and the server is still slow at the time (due - w) / (M - 1))."""

    @abstractmethod
    def slow_moments(self, lattice: Lattice) -> Floats:
        """With s the time served slowly before w is done: E[s], E[w s] and E[s^2]."""

    @abstractmethod
    def input_error(self, start: float, end: float) -> float:
        """The error in the chance of an amount in that range."""

    def slow_until(self, amounts: Floats, due: float) -> Floats:
        return (due - amounts) / (self.speed - 1)

    def _due(self, time: float) -> float:
        # A time that is an atom over the speed must not fall short of it by rounding.
        return self.speed * time * (1 + 2 * EPSILON)

    def _delay(self, time: float) -> Callable[[int], Floats]:
        """By level, the chance that only the slow speed keeps the customer past `time`."""

        def of_level(level: int) -> Floats:
            if (time, level) not in self._delayed:
                assert self.lattices
                lattice, due = self.lattices[level], self._due(time)
                start, end = max(time, due - (self.speed - 1) * lattice.horizon), min(due, self.top)
                chance = self.chance_slow(lattice, start, end, due, 4 << level) if start < end else 0.0
                self._delayed[time, level] = chance
            return np.array(self._delayed[time, level])

        return of_level

    def tail(self, x: float) -> float:
        tail = self.backlog.tail(self._due(x), self.own_work)[0]
        if self.lattices and x < self.top:
            tail += float(self.lattices.extrapolated(self._delay(x), self.level))
        return tail

    def _lattice_error(self, time: float) -> float:
        if not self.lattices or time >= self.top:
            return 0.0
        return float(self.lattices.error(self._delay(time), self.level))

    def tail_error(self, x: float) -> float:
        error = self.backlog.tail(self._due(x), self.own_work, with_error=True)[1] + self._lattice_error(x)
        if self.lattices and x < self.top:
            error += (_TABLE_ROUNDING + self.backlog.shared_error) * abs(float(self._delay(x)(self.level)))
            error += self.input_error(x, min(self._due(x), self.top)) + self.lattices[self.level].dropped
        return error

    def sharpen(self, x: float, aim: float) -> bool:
        if not self.lattices or self.level + 1 == len(self.lattices.steps):
            return False
        hopeless = _TABLE_ROUNDING * abs(float(self._delay(x)(self.level))) + 1e-15
        if self._lattice_error(x) <= max(aim, hopeless):
            return False
        self.level += 1
        return True

    def _moments(self, slow: Floats) -> Floats:
        """The mean and variance, for the time w / M + saving s."""
        backlog, law = self.backlog, self.backlog.law
        mean, variance = backlog.mean, backlog.variance
        if self.own_work:
            mean, variance = mean + law.moment(1), variance + law.moment(2) - law.moment(1) ** 2
        fast, delay = mean / self.speed, backlog.saving * slow[0]
        if math.isinf(variance) or math.isnan(variance):
            return np.array([fast + delay, math.inf])
        spread = (
            2 * backlog.saving * slow[1] / self.speed
            + backlog.saving**2 * slow[2]
            - delay * (2 * fast + delay)
        )
        return np.array([fast + delay, variance / self.speed**2 + spread])

    def moment(self, index: int) -> tuple[float, float]:
        """The mean (0) or the variance (1), with its absolute error."""
        plain = float(self._moments(np.zeros(3))[index])
        if not self.lattices or math.isinf(plain):
            return plain, 0.0 if math.isinf(plain) else plain * self.backlog.moment_error
        lattices = self.lattices

        def of_level(level: int) -> Floats:
            if level not in self._by_level:
                self._by_level[level] = self._moments(self.slow_moments(lattices[level]))
            return np.array(self._by_level[level][index])

        for level in range(Lattices.first, len(lattices.steps)):
            value, error = (
                float(lattices.extrapolated(of_level, level)),
                float(lattices.error(of_level, level)),
            )
            if error <= _MOMENT_AIM * value:
                break
        assert self.backlog.slow_density
        density, doubt = (abs(part.moment(1)) for part in self.backlog.slow_density)
        shared = _TABLE_ROUNDING + self.backlog.shared_error + min(doubt / density, 1.0)
        return value, error + shared * abs(value - plain) + self.backlog.moment_error * abs(value)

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


def _moment_sums(amounts: Floats, masses: Floats, averages: Floats) -> Floats:
    plain, weighted = averages * masses * amounts
    return np.array([plain.sum(), plain @ amounts, weighted @ amounts])


def _spread(density: Piecewise, start: float, end: float, parts: int) -> Piecewise:
    return density.between(start, end, np.linspace(start, end, parts + 1))


class Wait(CustomerTime):
    own_work = False

    @cached_property
    def _found(self) -> tuple[Piecewise, Piecewise]:
        """The density of the workload while slow, and the chance that an arrival's work fits on top of it."""
        assert self.backlog.slow_density
        survival = self.backlog.survival
        density = self.backlog.slow_density.value.between(0.0, self.top, self.top - survival.edges)
        fits = 1 - survival(self.top - density.nodes)
        return density.having(self.backlog.idle * density.values), density.having(fits)

    def _arrivals(
        self, lattice: Lattice, start: float, end: float, parts: int
    ) -> tuple[Floats, Floats, Floats]:
        density = _spread(self._found[0], start, end, parts)
        amounts, fits = density.nodes.ravel(), self._found[1].on(density.edges).values.ravel()
        return amounts, density.masses.ravel(), lattice.unfitted(self.top - amounts, fits)

    def chance_slow(self, lattice: Lattice, start: float, end: float, due: float, parts: int) -> float:
        amounts, masses, unfitted = self._arrivals(lattice, start, end, parts)
        times = self.slow_until(amounts, due)
        chances = lattice.look_up(lattice.joining, self.top - amounts, times)
        return float(masses @ (chances + unfitted * lattice.from_threshold(times)))

    def slow_moments(self, lattice: Lattice) -> Floats:
        amounts, masses, unfitted = self._arrivals(lattice, 0.0, self.top, lattice.fitting.size // 4)
        averages = lattice.averages(lattice.joining, amounts) + unfitted * lattice.averages_at_threshold(
            amounts
        )
        return _moment_sums(amounts, masses, averages)

    def input_error(self, start: float, end: float) -> float:
        assert self.backlog.slow_density
        return self.backlog.idle * abs(self.backlog.slow_density.error.between(start, end).moment())


class Sojourn(CustomerTime):
    own_work = True

    def __init__(self, backlog: Backlog, lattices: Lattices | None, positive: float, mean: float) -> None:
        super().__init__(backlog, lattices, positive)
        self._mean = mean

    @property
    def mean(self) -> float:
        return self._mean

    @cached_property
    def _left(self) -> tuple[Piecewise, Floats]:
        """The workload that an arrival leaves to a slow server: its density, and its atoms at the edges.

        By level crossing, its distribution function is idle (1 + the integral of u - (u + switches) / rate).
        """
        backlog = self.backlog
        assert backlog.slow_density
        slow = backlog.slow_density.value
        left, right = slow.ends()
        jumps = np.concatenate([[0.0], left[1:] - right[:-1], [0.0]])
        density = slow.having(backlog.idle * (slow.values - slow.derivative().values / backlog.rate))
        return density, -backlog.idle / backlog.rate * jumps

    @cached_property
    def _detail(self) -> Callable[[float], float]:
        """What the distribution function has too much at a point. At the threshold that includes any atom."""
        backlog = self.backlog
        return lru_cache(16)(lambda amount: backlog.idle / backlog.rate * backlog.slow_detail(amount))

    def _arrivals(self, start: float, end: float, parts: int) -> tuple[Floats, Floats, int]:
        """Amounts and their chances, and how many of the first are atoms."""
        whole, atoms = self._left
        density = _spread(whole, start, end, parts)
        inside = (whole.edges > start) & (whole.edges <= end)
        details = np.array([start and self._detail(start), -self._detail(end)])
        return (
            np.concatenate([whole.edges[inside], [start, end], density.nodes.ravel()]),
            np.concatenate([atoms[inside], details, density.masses.ravel()]),
            int(inside.sum()) + 2,
        )

    def chance_slow(self, lattice: Lattice, start: float, end: float, due: float, parts: int) -> float:
        amounts, masses, atoms = self._arrivals(start, end, parts)
        headroom, times = self.top - amounts, self.slow_until(amounts, due)
        chances = lattice.look_up(lattice.staying, headroom, times)
        if not self.backlog.law.smooth:
            chances[:atoms] += lattice.unkinked(headroom[:atoms], times[:atoms])
        return float(masses @ chances)

    def slow_moments(self, lattice: Lattice) -> Floats:
        amounts, masses, _ = self._arrivals(0.0, self.top, lattice.fitting.size // 4)
        return _moment_sums(amounts, masses, lattice.averages(lattice.staying, amounts))

    def input_error(self, start: float, end: float) -> float:
        assert self.backlog.slow_density
        error = self.backlog.slow_density.error.between(start, end)
        # The density enters by parts, against a chance that changes within the range or one job.
        length = min(end - start, self.backlog.law.moment(1))
        local = 2 * min(float(error.values.max()), error.moment() / length) if length else 0.0
        return self.backlog.idle * (abs(error.moment()) + abs(local) / self.backlog.rate)

    def jumps(self) -> Floats:
        return self._jumps

    @cached_property
    def _jumps(self) -> Floats:
        """A customer who finds the system empty may be served at one speed throughout."""
        values = self.backlog.law.atoms().values
        return np.unique(np.where(values > self.top, values / self.speed, values)[values > 0])
