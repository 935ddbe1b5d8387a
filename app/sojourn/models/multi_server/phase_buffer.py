"""Phase-type arrivals and service with a capacity or a population: a finite chain, solved level by level."""

import math
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.models.multi_server.buffer_times import BufferTimes
from sojourn.models.multi_server.counts import TailedCount
from sojourn.models.multi_server.phase_levels import Clock, Levels
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.times import NO_WAIT, ServiceTime
from sojourn.numerics.arrays import EPSILON

_NOBODY = 1e-250


class PhaseBuffer(ServersSolution):
    def __init__(self, system: MultiServer, arrivals: Clock, service: Clock) -> None:
        super().__init__(system, "finite quasi-birth-death chain")
        servers, top = self.servers, int(system.room)
        self.levels = levels = Levels(arrivals, service, servers)
        present = np.arange(top + 1.0)
        sources = system.population - present if system.population else np.ones(top + 1)
        shares = levels.shares(top, sources[top] * levels.join, sources)
        table = np.array([level.sum() for level in shares])
        total = float(table.sum())
        self.table = table / total
        flows = [
            source / total * levels.arriving(level) for source, level in zip(sources, shares, strict=True)
        ]
        arriving = np.array([flow.sum() for flow in flows])
        admitted, refused = float(arriving[:-1].sum()), float(arriving[-1])
        self.found = np.array(flows[servers:-1]) / admitted
        """For each number that an admitted arrival finds waiting, the chance of each service state."""
        rate = admitted / self.service_time
        # The busy servers must average the admitted load.
        busy = np.minimum(present, servers)
        error = 4 * abs(float(self.table @ busy) / admitted - 1)
        error += 16 * EPSILON * (16 + top + levels.size(top) - math.log(max(refused / admitted, 1e-300)))
        self._summary = Summary(
            admitted_rate=rate,
            prob_empty=float(self.table[0]),
            prob_wait=float(self.found.sum()),
            mean_wait=float(self.table @ (present - busy)) / rate,
            error=error,
            prob_blocking=refused / (admitted + refused),
            prob_admitted=admitted / (admitted + refused),
        )

    def summarize(self) -> Summary:
        return self._summary

    def in_system(self) -> TailedCount:
        return TailedCount(0, self.table, self.summary.error)

    @cached_property
    def times(self) -> BufferTimes:
        return BufferTimes(self.levels, self.found, self.summary, self.system.service)

    def wait(self) -> TimeDistribution:
        return self.times.wait() if self.summary.prob_wait > _NOBODY else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return self.times.sojourn() if self.summary.prob_wait > _NOBODY else ServiceTime(self.system.service)
