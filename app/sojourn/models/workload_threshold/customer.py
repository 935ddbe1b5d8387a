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
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from sojourn.distributions.tail import RefinableTime
from sojourn.models.workload_threshold.extrapolation import Lattices
from sojourn.models.workload_threshold.lattice import Lattice
from sojourn.models.workload_threshold.workload import StationaryWorkload
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.piecewise import Piecewise

# Four tenths of the promised accuracy, which leaves room for the errors that no finer lattice removes.
_TAIL_AIM, _QUANTILE_AIM, _MOMENT_AIM = 4e-6, 4e-5, 4e-5
# The tables are in single precision, and a value is interpolated from three of their entries.
_TABLE_ROUNDING = 2e-7
# They are filled by FFTs, whose rounding is absolute.
_FFT_ROUNDING = 1e-15


class CustomerTime(RefinableTime):
    smooth = False
    own_work: bool

    def __init__(self, workload: StationaryWorkload, lattices: Lattices | None, positive: float) -> None:
        self.workload, self.lattices = workload, lattices
        self.speed, self.threshold = workload.system.fast_speed, workload.threshold
        self.level = Lattices.first
        self._slow_terms: dict[tuple[float, int], float] = {}
        self._moments_by_level: dict[int, Floats] = {}
        super().__init__(positive, workload.law.moment(1), (_TAIL_AIM, _QUANTILE_AIM))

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

    def _slow_term(self, time: float) -> Callable[[int], Floats]:
        """By level, the chance that only the slow speed keeps the customer past `time`."""

        def of_level(level: int) -> Floats:
            if (time, level) not in self._slow_terms:
                assert self.lattices
                lattice, due = self.lattices[level], self._due(time)
                start, end = max(time, due - (self.speed - 1) * lattice.horizon), min(due, self.threshold)
                chance = self.chance_slow(lattice, start, end, due, 4 << level) if start < end else 0.0
                self._slow_terms[time, level] = chance
            return np.array(self._slow_terms[time, level])

        return of_level

    def tails(self, times: Floats) -> Floats:
        return np.array([self._tail(time) for time in times.tolist()])

    def tail_errors(self, times: Floats) -> Floats:
        return np.array([self._tail_error(time) for time in times.tolist()])

    def refine(self, times: Floats, aims: Floats) -> bool:
        return any(map(self._refine, times.tolist(), aims.tolist()))

    def _tail(self, x: float) -> float:
        tail = self.workload.tail(self._due(x), self.own_work)[0]
        if self.lattices and x < self.threshold:
            tail += float(self.lattices.extrapolated(self._slow_term(x), self.level))
        return tail

    def _lattice_error(self, time: float) -> float:
        if not self.lattices or time >= self.threshold:
            return 0.0
        return float(self.lattices.error(self._slow_term(time), self.level))

    def _tail_error(self, x: float) -> float:
        error = self.workload.tail(self._due(x), self.own_work, with_error=True)[1] + self._lattice_error(x)
        if self.lattices and x < self.threshold:
            error += (_TABLE_ROUNDING + self.workload.shared_error) * abs(
                float(self._slow_term(x)(self.level))
            )
            error += (
                self.input_error(x, min(self._due(x), self.threshold)) + self.lattices[self.level].dropped
            )
        return error

    def _refine(self, x: float, aim: float) -> bool:
        if not self.lattices or self.level + 1 == len(self.lattices.steps):
            return False
        rounding = _TABLE_ROUNDING * abs(float(self._slow_term(x)(self.level))) + _FFT_ROUNDING
        if self._lattice_error(x) <= max(aim, rounding):
            return False
        self.level += 1
        return True

    def _moments(self, slow: Floats) -> Floats:
        """The mean and variance, for the time w / M + saving s."""
        workload, law = self.workload, self.workload.law
        mean, variance = workload.mean, workload.variance
        if self.own_work:
            mean, variance = mean + law.moment(1), variance + law.moment(2) - law.moment(1) ** 2
        fast, added = mean / self.speed, workload.saving * slow[0]
        if math.isinf(variance) or math.isnan(variance):
            return np.array([fast + added, math.inf])
        spread = (
            2 * workload.saving * slow[1] / self.speed
            + workload.saving**2 * slow[2]
            - added * (2 * fast + added)
        )
        return np.array([fast + added, variance / self.speed**2 + spread])

    def moment(self, index: int) -> tuple[float, float]:
        """The mean (0) or the variance (1), with its absolute error."""
        plain = float(self._moments(np.zeros(3))[index])
        if not self.lattices or math.isinf(plain):
            return plain, 0.0 if math.isinf(plain) else plain * self.workload.moment_error
        lattices = self.lattices

        def of_level(level: int) -> Floats:
            if level not in self._moments_by_level:
                self._moments_by_level[level] = self._moments(self.slow_moments(lattices[level]))
            return np.array(self._moments_by_level[level][index])

        for level in range(Lattices.first, len(lattices.steps)):
            value, error = (
                float(lattices.extrapolated(of_level, level)),
                float(lattices.error(of_level, level)),
            )
            if error <= _MOMENT_AIM * value:
                break
        assert self.workload.slow_density
        density, density_error = (abs(part.moment(1)) for part in self.workload.slow_density)
        shared = _TABLE_ROUNDING + self.workload.shared_error + min(density_error / density, 1.0)
        return value, error + shared * abs(value - plain) + self.workload.moment_error * abs(value)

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
    """w is the workload found. The customer's own work comes on top, and may itself switch the server."""

    own_work = False

    @cached_property
    def _found(self) -> tuple[Piecewise, Piecewise]:
        """The density of the workload while slow, and the chance that an arrival's work fits on top of it."""
        assert self.workload.slow_density
        survival = self.workload.survival
        density = self.workload.slow_density.value.between(
            0.0, self.threshold, self.threshold - survival.edges
        )
        fits = 1 - survival(self.threshold - density.nodes)
        return density.having(self.workload.idle * density.values), density.having(fits)

    def _arrivals(
        self, lattice: Lattice, start: float, end: float, parts: int
    ) -> tuple[Floats, Floats, Floats]:
        density = _spread(self._found[0], start, end, parts)
        amounts, fits = density.nodes.ravel(), self._found[1].on(density.edges).values.ravel()
        return amounts, density.masses.ravel(), lattice.fit_correction(self.threshold - amounts, fits)

    def chance_slow(self, lattice: Lattice, start: float, end: float, due: float, parts: int) -> float:
        amounts, masses, fit_corrections = self._arrivals(lattice, start, end, parts)
        times = self.slow_until(amounts, due)
        chances = lattice.look_up(lattice.before_arrival, self.threshold - amounts, times)
        return float(masses @ (chances + fit_corrections * lattice.from_threshold(times)))

    def slow_moments(self, lattice: Lattice) -> Floats:
        amounts, masses, fit_corrections = self._arrivals(
            lattice, 0.0, self.threshold, lattice.fitting.size // 4
        )
        averages = lattice.averages(
            lattice.before_arrival, amounts
        ) + fit_corrections * lattice.averages_at_threshold(amounts)
        return _moment_sums(amounts, masses, averages)

    def input_error(self, start: float, end: float) -> float:
        assert self.workload.slow_density
        return self.workload.idle * abs(self.workload.slow_density.error.between(start, end).moment())


class Sojourn(CustomerTime):
    """w is the workload that the customer leaves, so the headroom is theta - w."""

    own_work = True

    def __init__(
        self, workload: StationaryWorkload, lattices: Lattices | None, positive: float, mean: float
    ) -> None:
        super().__init__(workload, lattices, positive)
        self._mean = mean

    @property
    def mean(self) -> float:
        return self._mean

    @cached_property
    def _left(self) -> tuple[Piecewise, Floats]:
        """The workload that an arrival leaves to a slow server: its density, and its atoms at the edges.

        By level crossing, its distribution function is idle (1 + the integral of u - (u + switches) / rate).
        """
        workload = self.workload
        assert workload.slow_density
        slow = workload.slow_density.value
        left, right = slow.ends()
        jumps = np.concatenate([[0.0], left[1:] - right[:-1], [0.0]])
        density = slow.having(workload.idle * (slow.values - slow.derivative().values / workload.rate))
        return density, -workload.idle / workload.rate * jumps

    @cached_property
    def _correction(self) -> Callable[[float], float]:
        """What the distribution function has too much at a point. At the threshold that includes any atom."""
        workload = self.workload
        return lru_cache(16)(
            lambda amount: workload.idle / workload.rate * workload.slow_density_correction(amount)
        )

    def _arrivals(self, start: float, end: float, parts: int) -> tuple[Floats, Floats, int]:
        """Amounts and their chances, and how many of the first are atoms."""
        whole, atoms = self._left
        density = _spread(whole, start, end, parts)
        inside = (whole.edges > start) & (whole.edges <= end)
        corrections = np.array([start and self._correction(start), -self._correction(end)])
        return (
            np.concatenate([whole.edges[inside], [start, end], density.nodes.ravel()]),
            np.concatenate([atoms[inside], corrections, density.masses.ravel()]),
            int(inside.sum()) + 2,
        )

    def chance_slow(self, lattice: Lattice, start: float, end: float, due: float, parts: int) -> float:
        amounts, masses, atoms = self._arrivals(start, end, parts)
        headroom, times = self.threshold - amounts, self.slow_until(amounts, due)
        chances = lattice.look_up(lattice.after_arrival, headroom, times)
        if not self.workload.law.smooth:
            chances[:atoms] += lattice.kink_correction(headroom[:atoms], times[:atoms])
        return float(masses @ chances)

    def slow_moments(self, lattice: Lattice) -> Floats:
        amounts, masses, _ = self._arrivals(0.0, self.threshold, lattice.fitting.size // 4)
        return _moment_sums(amounts, masses, lattice.averages(lattice.after_arrival, amounts))

    def input_error(self, start: float, end: float) -> float:
        assert self.workload.slow_density
        error = self.workload.slow_density.error.between(start, end)
        # The density enters by parts, against a chance that changes within the range or one job.
        length = min(end - start, self.workload.law.moment(1))
        local = 2 * min(float(error.values.max()), error.moment() / length) if length else 0.0
        return self.workload.idle * (abs(error.moment()) + abs(local) / self.workload.rate)

    def breaks(self) -> Floats:
        return self._jumps

    @cached_property
    def _jumps(self) -> Floats:
        """A customer who finds the system empty may be served at one speed throughout."""
        values = self.workload.law.atoms().values
        return np.unique(np.where(values > self.threshold, values / self.speed, values)[values > 0])
