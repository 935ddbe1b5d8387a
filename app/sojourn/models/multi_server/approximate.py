"""Any laws with an unlimited queue: phase-type stand-ins, solved exactly and labelled as approximate."""

import math

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.errors import UnsupportedError, at
from sojourn.laws import Law
from sojourn.laws.exponential import Exponential
from sojourn.models.multi_server import phase_fit
from sojourn.models.multi_server.counts import GeometricTail, TailedCount
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.phase_levels import clocks
from sojourn.models.multi_server.phase_queue import PhaseQueue
from sojourn.models.multi_server.solution import SIMULATE, ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.times import ServiceTime
from sojourn.numerics.arrays import Estimate, Floats

_CELLS = 2048


class Approximation(ServersSolution):
    """Where too few phases fit to match a variance, waits are stretched to their heavy-traffic limit."""

    def __init__(self, system: MultiServer) -> None:
        super().__init__(system, "phase-type fit")
        interarrival = system.interarrival or Exponential.model_construct(type="exponential", rate=self.rate)
        laws = {"interarrival": interarrival, "service": system.service}
        for name, law in laws.items():
            if law.moment(2) == math.inf:
                reason = "no phase-type law can stand in for an infinite variance"
                raise UnsupportedError(f"{name}: {reason}. {SIMULATE}", errors=at(f"/system/{name}", reason))
        choices = phase_fit.choose(interarrival, system.service, self.servers)
        (arrivals, arrival_scv), (service, service_scv) = map(phase_fit.fit, laws.values(), choices)
        self.inner: ErlangC | PhaseQueue
        if choices[0].size * choices[1].size == 1:
            self.inner = ErlangC(system)
        else:
            self.inner = PhaseQueue(system, *clocks(arrivals, service, self.rate, self.service_time))
        stretch = sum(map(phase_fit.variation, laws.values())) / (arrival_scv + service_scv)
        self.stretch = 1.0 if abs(stretch - 1) < 1e-3 else max(stretch, 1e-30)
        # One long service fills the queue alone when the other servers cannot carry the load.
        self.heavy = system.service.moment(3) == math.inf and self.rate * self.service_time > self.servers - 1

        self.exact = False
        fitted = [
            f"{name} by a phase-type law of order {phases.initial.size}"
            for name, choice, phases in zip(laws, choices, (arrivals, service), strict=True)
            if choice.exact is None
        ]
        matched = (
            "with the same mean and variance"
            if self.stretch == 1
            else f"with the same mean, and waits were scaled by {self.stretch:.3g} to allow for the variance"
        )
        self.warn(
            "phase_type_fit",
            f"No exact method covers this system, so we replaced {' and '.join(fitted)}, {matched}. "
            "error_estimate leaves out the error of this fit: check what matters with /v1/simulate.",
        )

    def summarize(self) -> Summary:
        return self.inner.summary._replace(mean_wait=self.inner.summary.mean_wait * self.stretch)

    def in_system(self) -> TailedCount:
        count = self.inner.in_system()
        first, pmf, tail = count.first, count.pmf, count.tail
        queue = self.measure("mean_in_queue")
        if self.stretch != 1 and queue and count.end >= self.servers:
            # Keep the free servers as they are, and give the queue the geometric law with the stretched mean.
            full = float(pmf[self.servers - first :].sum()) + tail.mass_from(0)
            pmf, tail = pmf[: self.servers - first], GeometricTail(full, math.log1p(full / queue))
        return (_HeavyCount if self.heavy else TailedCount)(first, pmf, count.error, tail)

    def wait(self) -> TimeDistribution:
        return StretchedTime(self.inner.wait(), self.stretch, self.heavy)

    def sojourn(self) -> TimeDistribution:
        if self.summary.prob_wait < 1e-100:
            return ServiceTime(self.system.service)
        return WaitThenService(self.wait(), self.summary.prob_wait, self.system.service)


class _HeavyCount(TailedCount):
    @property
    def variance(self) -> float:
        return math.inf


class StretchedTime(TimeDistribution):
    def __init__(self, time: TimeDistribution, stretch: float, heavy: bool) -> None:
        self.time, self.stretch, self.heavy = time, stretch, heavy
        self.moment_error = time.moment_error

    @property
    def mean(self) -> float:
        return self.time.mean * self.stretch

    @property
    def variance(self) -> float:
        return math.inf if self.heavy else self.time.variance * self.stretch**2

    def survival(self, values: Floats) -> Estimate:
        return self.time.survival(values / self.stretch)

    def curve(self, times: Floats) -> Floats:
        return self.time.curve(times / self.stretch)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = self.time.quantiles(levels)
        return Estimate(values * self.stretch, errors * self.stretch)


class WaitThenService(ServiceTime):
    """The fitted wait, then the service law as it was given, whose own tail often decides a high quantile.

    The wait's density is taken as flat within each of many cells, and the rest of the convolution is exact.
    """

    def __init__(self, wait: TimeDistribution, share: float, law: Law) -> None:
        super().__init__(law)
        self.smooth = False
        self.wait, self.share, self.moment_error = wait, share, wait.moment_error
        typical = end = wait.mean / share
        while wait.curve(np.array([end]))[0] > 1e-17 * share:
            end *= 4
        finest = min(typical / 50, law.moment(1))
        self.edges = finest * np.expm1(np.linspace(0, math.log1p(end / finest), _CELLS + 1))
        self.tails = wait.curve(self.edges)

    @property
    def mean(self) -> float:
        return self.wait.mean + super().mean

    @property
    def variance(self) -> float:
        return self.wait.variance + super().variance

    def _delayed(self, time: float, step: int) -> float:
        edges, tails = self.edges[::step], self.tails[::step]
        used = min(int(np.searchsorted(edges, time)) + 1, edges.size)
        edges, tails = edges[:used], tails[:used]
        integrals = self.law.survival(np.maximum(time - edges, 0.0), 1) + np.maximum(edges - time, 0.0)
        return float(tails[-1] - np.diff(tails) @ (np.diff(integrals) / np.diff(edges)).clip(0, 1))

    def tail(self, time: float) -> float:
        return (1 - self.share) * super().tail(time) + self._delayed(time, 1)

    def tail_error(self, time: float, tail: float) -> float:
        return abs(self._delayed(time, 2) - self._delayed(time, 1)) / 2 + super().tail_error(time, tail)
