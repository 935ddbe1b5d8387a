"""Service of one fixed length D, with an unlimited queue.

Whoever is in service now has left a time D later, and nobody else has. So the queue, seen every D, is a
random walk held at 0: Q' = max(Q + A - c, 0), with A the Poisson arrivals. The number present is Q + A.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import brentq

from sojourn.distributions.base import TimeDistribution
from sojourn.models.multi_server.counts import GeometricTail, TailedCount
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.times import NO_WAIT, DelayedTime, PointwiseTime, ServiceTime
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.birth_counts import curvature, log_poisson, poisson_window
from sojourn.numerics.convolution import convolve


class Walk:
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
        size = 2 ** math.ceil(math.log2(96 * math.sqrt(servers) + 32))
        steps = np.arange(size)
        # Half a step off the real axis, to stay clear of those zeros.
        logs = saddle + 2j * math.pi * (np.fft.fftfreq(size) + 0.5 / size)
        exponents = load * (special.expm1(logs) - logs) - spare * logs
        self.decay = math.inf
        if least > -1:
            self.decay = brentq(lambda x: load * curvature(x) / x - spare, saddle, 3 * saddle, xtol=1e-300)
            values = np.log(
                special.expm1(-logs) * special.expm1(logs - self.decay) / -special.expm1(exponents)
            )
        else:
            values = -special.log1p(-np.exp(exponents))
        spectrum = np.fft.fft(values)
        aliased = float(
            np.abs(spectrum[size // 2 - 4 : size // 2 + 4]).max() / (np.abs(spectrum).max() + 1e-300)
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
        elasticity = servers / spare + (spare - least if least > -750 else 0.0) + min(load, 745.0)
        self.error = 16 * aliased + EPSILON * (size + 8 * elasticity)

    def with_geometric(self, terms: Floats) -> tuple[Floats, GeometricTail]:
        """The terms convolved with the geometric law, and what that carries past their end."""
        bands = np.ones((2, terms.size))
        bands[1] = -math.exp(-self.decay)
        pmf = np.maximum(dtbtrs(bands, terms[:, None], uplo="L")[0][:, 0] / (1 + self.geometric_mean), 0.0)
        return pmf, GeometricTail(float(pmf[-1]) * self.geometric_mean, self.decay)


class FixedServiceWait(PointwiseTime):
    """W > t, for t in [(k - 1) D, k D), just when Q and the arrivals in k D - t together reach k c."""

    smooth = False

    def __init__(self, solution: "FixedService") -> None:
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


class FixedService(ServersSolution):
    """M/D/c."""

    def __init__(self, system: MultiServer) -> None:
        super().__init__(system, "M/D/c by Wiener-Hopf factorisation")
        self.load = self.rate * self.service_time
        self.walk = Walk(self.servers, self.load)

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

    def in_system(self) -> TailedCount:
        first, arrivals = poisson_window(self.load)
        factor = self.walk.factor
        factor = factor[: np.flatnonzero(np.abs(factor) > 1e-60)[-1] + 1]
        pmf, tail = self.walk.with_geometric(convolve(factor, arrivals, factor.size + arrivals.size - 1))
        return TailedCount(first, pmf, self.walk.error, tail)

    def wait(self) -> TimeDistribution:
        return FixedServiceWait(self)

    def sojourn(self) -> TimeDistribution:
        return DelayedTime(self.wait(), self.service_time)


class Clockwork(ServersSolution):
    """D/D/c: nobody waits, and the number present is one of the two next to the load."""

    def __init__(self, system: MultiServer) -> None:
        super().__init__(system, "D/D/c")
        self.load = self.rate * self.service_time

    def summarize(self) -> Summary:
        return Summary(self.rate, max(1 - self.load, 0.0), 0.0, 0.0, EPSILON * 8 * (1 + self.load))

    def in_system(self) -> TailedCount:
        least, share = divmod(self.load, 1.0)
        return TailedCount(int(least), np.array([1 - share, share]), self.summary.error)

    def wait(self) -> TimeDistribution:
        return NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return ServiceTime(self.system.service)
