"""M/D/c and D/D/c: service of one fixed length D, with an unlimited queue.

Whoever is in service now has left a time D later, and nobody else has. So the queue, seen every D, is a
random walk held at 0: Q' = max(Q + A - c, 0), with A the Poisson arrivals. This is Crommelin's equation. The
number present is Q + A. `QueueLength` solves it with no roots to find and no system of equations, which both
fail with many servers.

See "M/D/c" in docs/methods/multi_server.md.
"""

import math
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.combined import ShiftedTime
from sojourn.distributions.table import GeometricTail, TabulatedCount
from sojourn.distributions.tail import LawTime, TailTime
from sojourn.models.multi_server.plain import PlainPool, is_fixed
from sojourn.models.multi_server.solution import LOG_UNDERFLOW, ServersSolution, Summary
from sojourn.models.multi_server.times import NO_WAIT
from sojourn.numerics.arrays import EPSILON, TINY, Floats
from sojourn.numerics.birth_counts import curvature, log_poisson, poisson_window
from sojourn.numerics.convolution import convolve, geometric_sums

_POINTS_PER_ROOT_SERVER, _LEAST_POINTS = 96, 32
"""The terms l(k) on the circle die out over some sqrt(c) steps. With this many they end below rounding."""
_ALIASING_MARGIN = 16
"""Aliasing is read from the eight farthest terms, and every term that is kept suffers from it."""
_LOAD_ROUNDINGS = 8
"""In the rate, the service time, their product, and the saddle point and exponents that follow from it."""
_LAST_TERM = 1e-60
"""Beyond it, the terms of a factor of Q only make a convolution slow."""


class QueueLength:
    """The law of Q, by the Wiener-Hopf factorisation.

    With f(z) = E[z^(A - c)], log E[z^Q] is the sum of l(k) (z^k - 1) over the terms l(k) z^k of -log(1 - f)
    with k > 0. An FFT finds them on the circle through the least real value of f, where small terms keep
    their digits. Under heavy load two zeros of 1 - f pinch that circle. They are divided out, and the outer
    one returns as a geometric factor of Q.
    """

    def __init__(self, servers: int, load: float) -> None:
        spare = servers - load
        saddle = math.log1p(spare / load)
        least = load * curvature(saddle) - spare * saddle
        size = 2 ** math.ceil(math.log2(_POINTS_PER_ROOT_SERVER * math.sqrt(servers) + _LEAST_POINTS))
        steps = np.arange(size)
        # Half a step off the real axis, to stay clear of those zeros.
        logs = saddle + 2j * math.pi * (np.fft.fftfreq(size) + 0.5 / size)
        exponents = load * (special.expm1(logs) - logs) - spare * logs
        self.decay = math.inf
        # The least value of f is exp(least). Above 1 / e, the zeros are near enough to slow the series.
        if least > -1:
            self.decay = scipy.optimize.brentq(
                lambda x: load * curvature(x) / x - spare, saddle, 3 * saddle, xtol=TINY
            )
            values = np.log(
                special.expm1(-logs) * special.expm1(logs - self.decay) / -special.expm1(exponents)
            )
        else:
            values = -special.log1p(-np.exp(exponents))
        spectrum = np.fft.fft(values)
        aliased = float(
            np.abs(spectrum[size // 2 - 4 : size // 2 + 4]).max() / (np.abs(spectrum).max() + TINY)
        )
        tilted = (spectrum * np.exp(-1j * math.pi * steps / size)).real / size
        tilted[0] = tilted[size // 2 :] = 0
        counts = steps[: size // 2].astype(np.float64)
        untilt = np.exp(-saddle * counts)
        terms = tilted[: size // 2] * untilt
        factor = np.fft.irfft(special.expm1(np.fft.rfft(tilted)))[: size // 2] * untilt
        factor[0] = 1
        self.factor: Floats = factor * math.exp(-terms.sum())
        """Q is this sequence convolved with the geometric law."""
        self.geometric_mean = 1 / math.expm1(self.decay)
        self.mean = float(counts @ terms) + self.geometric_mean
        self.extra_variance = float((counts * (counts - 1)) @ terms) + self.geometric_mean**2
        """The variance less the mean."""
        self.prob_positive = -math.expm1(-terms.sum() - math.log1p(self.geometric_mean))
        # Rounding the load moves each figure by its elasticity: through 1 / spare, f and P(A = 0).
        elasticity = (
            servers / spare + (spare - least if least > -LOG_UNDERFLOW else 0.0) + min(load, LOG_UNDERFLOW)
        )
        self.error = _ALIASING_MARGIN * aliased + EPSILON * (size + _LOAD_ROUNDINGS * elasticity)

    def with_geometric(self, terms: Floats) -> tuple[Floats, GeometricTail]:
        """The terms convolved with the geometric law, and what that carries past their end."""
        pmf = np.maximum(geometric_sums(terms, math.exp(-self.decay)) / (1 + self.geometric_mean), 0.0)
        return pmf, GeometricTail(float(pmf[-1]) * self.geometric_mean, self.decay)


class MDcWait(TailTime):
    """W > t, for t in [(k - 1) D, k D), just when Q and the arrivals in k D - t together reach k c."""

    smooth = False

    def __init__(self, solution: "MDc") -> None:
        super().__init__(solution.walk.error)
        self.solution = solution
        pmf, tail = solution.queue
        self.at_least = np.append(np.cumsum(pmf[::-1])[::-1], 0.0) + tail.mass
        self.decay = tail.decay

    @property
    def mean(self) -> float:
        return self.solution.summary.mean_wait

    @property
    def variance(self) -> float:
        return self.solution.walk.extra_variance / self.solution.rate**2

    def tail(self, time: float) -> float:
        solution = self.solution
        if time == 0:
            return solution.summary.prob_wait
        periods, rest = divmod(time / solution.service_time, 1.0)
        first, terms = poisson_window(solution.load * (1 - rest))
        needed = np.maximum((periods + 1) * solution.servers - first - np.arange(terms.size), 0.0)
        inside = np.minimum(needed, self.at_least.size - 1)
        return float(terms @ (self.at_least[inside.astype(np.intp)] * np.exp(self.decay * (inside - needed))))


class MDc(ServersSolution):
    @staticmethod
    def applies(system: PlainPool) -> bool:
        return system.unlimited and system.poisson and is_fixed(system.service)

    def __init__(self, system: PlainPool) -> None:
        super().__init__(system, "M/D/c by Wiener-Hopf factorisation")
        self.load = self.rate * self.service_time
        self.walk = QueueLength(self.servers, self.load)

    @cached_property
    def queue(self) -> tuple[Floats, GeometricTail]:
        return self.walk.with_geometric(self.walk.factor)

    def summarize(self) -> Summary:
        walk = self.walk
        pmf = self.queue[0][: self.servers + 1]
        falling = np.log((self.servers - np.arange(pmf.size - 1)) / self.load)
        arrivals = np.exp(log_poisson(self.servers, self.load) + np.append(0.0, np.cumsum(falling)))
        prob_wait = walk.prob_positive + float(pmf @ arrivals)
        empty = float(pmf[0]) * math.exp(-self.load)
        return Summary(self.rate, empty, prob_wait, walk.mean / self.rate, walk.error)

    def in_system(self) -> TabulatedCount:
        first, arrivals = poisson_window(self.load)
        factor = self.walk.factor
        factor = factor[: np.flatnonzero(np.abs(factor) > _LAST_TERM)[-1] + 1]
        pmf, tail = self.walk.with_geometric(convolve(factor, arrivals, factor.size + arrivals.size - 1))
        return TabulatedCount(pmf, self.walk.error, first=first, tail=tail)

    def wait(self) -> TimeDistribution:
        return MDcWait(self)

    def sojourn(self) -> TimeDistribution:
        return ShiftedTime(self.wait(), self.service_time)


class DDc(ServersSolution):
    """D/D/c: nobody waits, and the number present is one of the two next to the load."""

    @staticmethod
    def applies(system: PlainPool) -> bool:
        gap = system.interarrival
        return system.unlimited and gap is not None and is_fixed(gap) and is_fixed(system.service)

    def __init__(self, system: PlainPool) -> None:
        super().__init__(system, "D/D/c")
        self.load = self.rate * self.service_time

    def summarize(self) -> Summary:
        return Summary(
            self.rate, max(1 - self.load, 0.0), 0.0, 0.0, EPSILON * _LOAD_ROUNDINGS * (1 + self.load)
        )

    def in_system(self) -> TabulatedCount:
        least, share = divmod(self.load, 1.0)
        return TabulatedCount(np.array([1 - share, share]), self.summary.error, first=int(least))

    def wait(self) -> TimeDistribution:
        return NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return LawTime(self.system.service)
