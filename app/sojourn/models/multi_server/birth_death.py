"""Erlang B and A, Engset and M/M/c/K: one birth-death chain with a capacity, patience and a population.

The state is the number present, n. Arrivals come at the rate lambda, or lambda (N - n) from a population of
N. Departures come at the rate min(n, c) mu + max(n - c, 0) theta, where theta is the rate of giving up. The
flows between n and n + 1 balance, so P(n + 1) / P(n) is the arrival rate at n over the departure rate at n +
1.

That ratio never rises, so the probabilities have one peak. Running products from the peak outward neither
overflow nor cancel, and they stop where nothing is left. `stages` has the waits.

See "Birth-death chain" in docs/methods/multi_server.md.
"""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.errors import LimitExceededError, at
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.stages import StagedSojourn, StagedWait, Stages
from sojourn.models.multi_server.times import NO_WAIT
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.birth_counts import NEGLIGIBLE, products

_UNDERFLOW = 1e-306
"""Near the least double that still has all its digits."""
_SETUP_ROUNDINGS, _ROUNDINGS_PER_RATIO = 16, 2
"""The rates are rounded once, so each ratio errs by up to two roundings, and all in the same direction."""
_DEVIATIONS_TO_UNDERFLOW = 40
"""Of a normal law. It sizes the first batch of terms."""


def number_present(system: PlainPool, room: float, leaving: float) -> tuple[int, Floats, float]:
    """With this room and rate of giving up: the pmf's first count, the pmf, and its relative error."""
    servers, rate, service_time = system.servers, system.offered_rate(), system.service.moment(1)

    def ratio(present: Floats) -> Floats:
        """P(n + 1) / P(n)."""
        serving = np.minimum(present + 1, servers)
        births = rate * (system.population - present) if system.population else rate
        return births / (serving / service_time + (present + 1 - serving) * leaving)

    most = int(min(room, limits.PRESENT + 1))
    peak = bisect_left(range(most), True, key=lambda count: bool(ratio(np.array(count)) < 1))
    guess = 200 + int(_DEVIATIONS_TO_UNDERFLOW * math.sqrt(peak))
    steps = min(peak, limits.STATES)
    below = products(lambda step: 1 / ratio(peak - 1 - step), steps, _UNDERFLOW, guess)
    first = peak - below.size
    most = min(most, first + limits.STATES)
    # Blocking keeps its digits however small it is, and so do the waits of the few who wait.
    needed = min(most, max(peak, system.capacity or servers))
    above = products(lambda step: ratio(peak + step), needed - peak, _UNDERFLOW, guess)
    height = above[-1] if above.size else 1.0
    rest = np.empty(0)
    if height >= _UNDERFLOW:
        rest = height * products(lambda step: ratio(needed + step), most - needed, NEGLIGIBLE)
    weights = np.concatenate([below[::-1], [1.0], above, rest])
    if weights.size > limits.STATES or first + weights.size > limits.PRESENT + 1:
        cure = "give a smaller capacity, more servers or a lighter load"
        raise LimitExceededError(
            f"The number present may pass {limits.PRESENT:,}, or range over more than "
            f"{limits.STATES:,} values, which are the limits: {cure}.",
            errors=at("/system/capacity", cure),
        )
    return first, weights / weights.sum(), EPSILON * (_SETUP_ROUNDINGS + _ROUNDINGS_PER_RATIO * weights.size)


class BirthDeath(ServersSolution):
    """Also takes any service law where nobody can wait, since only its mean matters there."""

    @staticmethod
    def applies(system: PlainPool) -> bool:
        memoryless = all(law is None or is_exponential(law) for law in (system.service, system.patience))
        return system.poisson and not system.unlimited and (system.room <= system.servers or memoryless)

    def __init__(self, system: PlainPool) -> None:
        self.queues = system.room > system.servers
        patience = system.patience if self.queues else None
        super().__init__(system, "birth-death chain" if self.queues else "Erlang B and Engset loss chain")
        self.leaving = 1 / patience.moment(1) if patience else 0.0
        self.first, self.pmf, self.error = number_present(system, system.room, self.leaving)
        self.counts = np.arange(self.first, self.first + self.pmf.size, dtype=np.float64)

    @cached_property
    def flows(self) -> tuple[Floats, float]:
        """The rate of admissions at each number present, and the rate of refusals, both over `rate`."""
        population = self.system.population
        flows = self.pmf * (population - self.counts) if population else self.pmf
        if self.counts[-1] == self.system.capacity:
            return flows[:-1], float(flows[-1])
        return flows, 0.0

    @cached_property
    def stages(self) -> Stages:
        flows = self.flows[0]
        seen = flows / flows.sum()
        free = max(self.servers - self.first, 0)
        ahead = max(self.first - self.servers, 0)
        idle = float(seen[:free].sum())
        return Stages(self.servers, self.service_time, self.leaving, idle, ahead, seen[free:], self.error)

    def summarize(self) -> Summary:
        admitted, refused = float(self.flows[0].sum()), self.flows[1]
        stages = self.stages
        return Summary(
            admitted_rate=self.rate * admitted,
            prob_empty=0.0 if self.first else float(self.pmf[0]),
            prob_wait=stages.prob_wait,
            mean_wait=stages.mean_wait,
            error=self.error,
            prob_blocking=refused / (admitted + refused),
            prob_admitted=admitted / (admitted + refused),
            prob_abandon=stages.mean_wait * self.leaving,
            prob_served=stages.prob_served,
        )

    def in_system(self) -> TabulatedCount:
        return TabulatedCount(self.pmf, self.error, first=self.first)

    def wait(self) -> TimeDistribution:
        return StagedWait(self.stages) if self.stages.prob_wait else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return StagedSojourn(self.stages) if self.stages.prob_wait else LawTime(self.system.service)

    def started_by(self, times: Floats) -> Floats:
        if not self.stages.prob_wait:
            return np.ones(times.size)
        return np.array([self.stages.started_by(time) for time in times.tolist()])
