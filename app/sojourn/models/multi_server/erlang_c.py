"""Poisson arrivals, exponential service and an unlimited queue, in closed form."""

import math

from scipy.special import gammaincc

from sojourn.models.multi_server.counts import GeometricTail, TailedCount
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.times import ExponentialSojourn, ExponentialWait
from sojourn.numerics.arrays import EPSILON
from sojourn.numerics.birth_counts import NEGLIGIBLE, Births, log_poisson, products


class ErlangC(ServersSolution):
    """Below the servers, the number present is Poisson but for a factor; from there on it is geometric."""

    def __init__(self, system: MultiServer) -> None:
        super().__init__(system, "Erlang C")
        servers = self.servers
        self.load = load = self.rate * self.service_time
        self.spare = spare = servers - load
        log_full = log_poisson(servers, load)
        full = math.exp(log_full)
        if servers > 100_000 and spare > 4 * math.sqrt(servers):
            # Here scipy cuts its series short, and loses five digits.
            rest = products(lambda step: load / (servers + 1 + step), math.inf, NEGLIGIBLE)
            below = 1 - full * (1 + float(rest.sum()))
        else:
            below = float(gammaincc(servers, load))
        queued = full * servers / spare
        self.total = below + queued
        self.share = queued / self.total
        # Rounding the load moves each figure by its elasticity; what underflows has no error to speak of.
        elasticity = servers / spare + (spare - log_full if full else 0.0) + min(load, 745.0)
        self.error = EPSILON * (64 + 4 * elasticity)

    def summarize(self) -> Summary:
        empty = math.exp(-self.load) / self.total
        return Summary(self.rate, empty, self.share, self.share * self.service_time / self.spare, self.error)

    def in_system(self) -> TailedCount:
        first, terms = Births(self.load, 0.0, 1.0).window(self.servers - 1)
        reached = first + terms.size == self.servers
        tail = GeometricTail(self.share if reached else 0.0, math.log1p(self.spare / self.load))
        return TailedCount(first, terms / self.total, self.error + EPSILON * terms.size, tail)

    def wait(self) -> ExponentialWait:
        return ExponentialWait(self.share, self.spare / self.service_time, self.error)

    def sojourn(self) -> ExponentialSojourn:
        return ExponentialSojourn(self.wait(), self.service_time)
