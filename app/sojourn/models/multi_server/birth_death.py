"""Erlang B and A, Engset and M/M/c/K: one birth-death chain with a capacity, patience and a population.

The ratio of each probability to the one before never rises, so they have one peak. Running products from the
peak outward neither overflow nor cancel, and they stop where nothing is left.
"""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.errors import LimitExceededError, at
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.counts import TailedCount
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.stages import StagedSojourn, StagedWait, Stages
from sojourn.models.multi_server.times import NO_WAIT, ServiceTime
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.birth_counts import NEGLIGIBLE, products

_UNDERFLOW = 1e-306


class BirthDeath(ServersSolution):
    """Also takes any service law where nobody can wait, since only its mean matters there."""

    def __init__(self, system: MultiServer) -> None:
        self.queues = system.room > system.servers
        patience = system.patience if self.queues else None
        super().__init__(system, "birth-death chain" if self.queues else "Erlang B and Engset loss chain")
        self.leaving = 1 / patience.moment(1) if patience else 0.0
        self.first, weights = self._weights()
        self.pmf = weights / weights.sum()
        self.counts = np.arange(self.first, self.first + weights.size, dtype=np.float64)
        # Each ratio is rounded a few times, and in the same direction at worst.
        self.error = EPSILON * (16 + 2 * weights.size)

    def _ratio(self, present: Floats) -> Floats:
        """P(n + 1) / P(n)."""
        serving = np.minimum(present + 1, self.servers)
        births = self.rate * (self.system.population - present) if self.system.population else self.rate
        return births / (serving / self.service_time + (present + 1 - serving) * self.leaving)

    def _weights(self) -> tuple[int, Floats]:
        most = int(min(self.system.room, limits.PRESENT + 1))
        peak = bisect_left(range(most), True, key=lambda count: bool(self._ratio(np.array(count)) < 1))
        guess = 200 + int(40 * math.sqrt(peak))
        steps = min(peak, limits.STATES)
        below = products(lambda step: 1 / self._ratio(peak - 1 - step), steps, _UNDERFLOW, guess)
        first = peak - below.size
        most = min(most, first + limits.STATES)
        # Blocking keeps its digits however small it is, and so do the waits of the few who wait.
        needed = min(most, max(peak, self.system.capacity or self.servers))
        above = products(lambda step: self._ratio(peak + step), needed - peak, _UNDERFLOW, guess)
        height = above[-1] if above.size else 1.0
        rest = np.empty(0)
        if height >= _UNDERFLOW:
            rest = height * products(lambda step: self._ratio(needed + step), most - needed, NEGLIGIBLE)
        weights = np.concatenate([below[::-1], [1.0], above, rest])
        if weights.size > limits.STATES or first + weights.size > limits.PRESENT + 1:
            cure = "give a smaller capacity, more servers or a lighter load"
            raise LimitExceededError(
                f"The number present may pass {limits.PRESENT:,}, or range over more than "
                f"{limits.STATES:,} values, which are the limits: {cure}.",
                errors=at("/system/capacity", cure),
            )
        return first, weights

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

    def in_system(self) -> TailedCount:
        return TailedCount(self.first, self.pmf, self.error)

    def wait(self) -> TimeDistribution:
        return StagedWait(self.stages) if self.stages.prob_wait else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return StagedSojourn(self.stages) if self.stages.prob_wait else ServiceTime(self.system.service)

    def started_by(self, times: Floats) -> Floats:
        if not self.stages.prob_wait:
            return np.ones(times.size)
        return np.array([self.stages.started_by(time) for time in times.tolist()])
