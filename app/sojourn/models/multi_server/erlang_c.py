"""M/M/c: Poisson arrivals, exponential service and an unlimited queue, by Erlang's C formula.

The state is the number present. With A a Poisson count whose mean is the load a, its law is proportional to
P(A = n) up to c, and from there falls by a / c a step. So the chance of waiting is q / (P(A < c) + q), where
q = P(A = c) c / (c - a), and those who wait do so for an exponential time of rate (c - a) mu. Both terms are
positive, and neither needs a factorial or a power that could overflow.

See "Erlang C" in docs/methods/multi_server.md.
"""

import math

import numpy as np
from scipy.special import gammaincc

from sojourn.distributions.table import GeometricTail, TabulatedCount
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.models.multi_server.solution import LOG_UNDERFLOW, ServersSolution, Summary
from sojourn.models.multi_server.times import ExponentialSojourn, ExponentialWait
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.birth_counts import NEGLIGIBLE, Births, log_poisson, products

SCIPY_SERVERS, _SCIPY_DEVIATIONS = 100_000, 4
"""With more servers, and the load further below them, scipy cuts a series short and loses five digits."""
GAMMA_ROUNDINGS = 64
"""The error of the incomplete gamma function."""
LOAD_ROUNDINGS = 4
"""In the rate, the mean service, their product and its logarithm."""


def poisson_terms(servers: float, load: float) -> tuple[float, float]:
    """log P(A = c) and P(A < c)."""
    log_full = log_poisson(servers, load)
    if servers > SCIPY_SERVERS and servers - load > _SCIPY_DEVIATIONS * math.sqrt(servers):
        rest = products(lambda step: load / (servers + 1 + step), math.inf, NEGLIGIBLE)
        return log_full, 1 - math.exp(log_full) * (1 + float(rest.sum()))
    return log_full, float(gammaincc(servers, load))


class ErlangC(ServersSolution):
    @staticmethod
    def applies(system: PlainPool) -> bool:
        return system.unlimited and system.poisson and is_exponential(system.service)

    def __init__(self, system: PlainPool) -> None:
        super().__init__(system, "Erlang C")
        servers = self.servers
        self.load = load = self.rate * self.service_time
        self.spare = spare = servers - load
        log_full, below = poisson_terms(servers, load)
        full = math.exp(log_full)
        queued = full * servers / spare
        self.total = below + queued
        self.share = queued / self.total
        # Rounding the load moves each figure by its elasticity: through 1 / spare, P(A = c) and P(A = 0).
        elasticity = servers / spare + (spare - log_full if full else 0.0) + min(load, LOG_UNDERFLOW)
        self.error = EPSILON * (GAMMA_ROUNDINGS + LOAD_ROUNDINGS * elasticity)

    def summarize(self) -> Summary:
        empty = math.exp(-self.load) / self.total
        return Summary(self.rate, empty, self.share, self.share * self.service_time / self.spare, self.error)

    def in_system(self) -> TabulatedCount:
        first, terms = Births(self.load, 0.0, 1.0).window(self.servers - 1)
        reached = first + terms.size == self.servers
        tail = GeometricTail(self.share if reached else 0.0, math.log1p(self.spare / self.load))
        return TabulatedCount(terms / self.total, self.error + EPSILON * terms.size, first=first, tail=tail)

    def wait(self) -> ExponentialWait:
        return ExponentialWait(self.share, self.spare / self.service_time, self.error)

    def started_by(self, times: Floats) -> Floats:
        return 1 - self.share * np.exp(-self.spare / self.service_time * times)

    def sojourn(self) -> ExponentialSojourn:
        return ExponentialSojourn(self.wait(), self.service_time)
