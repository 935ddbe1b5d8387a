"""Any laws with an unlimited queue: phase-type stand-ins, solved exactly and labelled as approximate."""

import math

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.combined import ScaledTime, SummedTime
from sojourn.distributions.table import GeometricTail, TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.errors import UnsupportedError, at
from sojourn.laws.exponential import Exponential
from sojourn.models.multi_server import phase_fit
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.phase_levels import PhaseLaws
from sojourn.models.multi_server.phase_queue import PhPhc
from sojourn.models.multi_server.solution import SIMULATE, ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer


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
        self.inner: ErlangC | PhPhc
        if choices[0].size * choices[1].size == 1:
            self.inner = ErlangC(system)
        else:
            self.inner = PhPhc(system, PhaseLaws.of(arrivals, service, self.rate, self.service_time))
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

    def in_system(self) -> TabulatedCount:
        count = self.inner.in_system()
        first, pmf, tail = count.first, count.pmf, count.tail
        queue = self.measure("mean_in_queue")
        if self.stretch != 1 and queue and count.end >= self.servers:
            # Keep the free servers as they are, and give the queue the geometric law with the stretched mean.
            full = float(pmf[self.servers - first :].sum()) + tail.mass_from(0)
            pmf, tail = pmf[: self.servers - first], GeometricTail(full, math.log1p(full / queue))
        variance = math.inf if self.heavy else None
        return TabulatedCount(pmf, count.error, first=first, tail=tail, variance=variance)

    def wait(self) -> TimeDistribution:
        return ScaledTime(self.inner.wait(), self.stretch, variance=math.inf if self.heavy else None)

    def sojourn(self) -> TimeDistribution:
        if self.summary.prob_wait < 1e-100:
            return LawTime(self.system.service)
        return SummedTime(self.wait(), self.summary.prob_wait, self.system.service)
