"""PH/PH/c/K: phase-type or bursty arrivals and phase-type service, with a capacity or a population.

The states are those of `phase_levels`, up to the most that can be present. Linear level reduction (`qbd`)
solves the balance equations with no subtraction, so the chance of blocking keeps its digits however small it
is. Weighting that law by each state's arrival rate gives what arrivals find, and `buffer_times` their waits.

See "Phase-type laws" in docs/methods/multi_server.md.
"""

from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.models.multi_server.buffer_times import BufferTimes
from sojourn.models.multi_server.phase_levels import (
    Levels,
    arrival_process,
    has_phases,
    past_chain_limit,
    phase_laws,
)
from sojourn.models.multi_server.plain import PlainPool
from sojourn.models.multi_server.solution import (
    RESIDUAL_MARGIN,
    ServersSolution,
    Summary,
    has_impatience,
    rounding,
)
from sojourn.models.multi_server.times import NO_WAIT, NOBODY
from sojourn.numerics.markov.qbd import level_laws
from sojourn.stations.traffic import Burst

_SETUP_STEPS = 16
"""For building the rates and normalising the law, however small the chain."""


class PhPhcK(ServersSolution):
    @staticmethod
    def applies(system: PlainPool) -> bool:
        return not system.unlimited and not has_impatience(system) and has_phases(system)

    past_limit = staticmethod(past_chain_limit)

    def __init__(self, system: PlainPool, burst: Burst | None = None) -> None:
        super().__init__(system, "finite quasi-birth-death chain")
        servers, top, laws = self.servers, int(system.room), phase_laws(system)
        self.levels = levels = Levels(
            arrival_process(system, laws, burst), laws.service, servers, system.population
        )
        present = np.arange(top + 1.0)
        # A refused arrival still restarts the arrival phase.
        shares = level_laws(levels, top, levels.up(top))
        table = np.array([level.sum() for level in shares])
        total = float(table.sum())
        self.table = table / total
        flows = [levels.arriving(level, law) / total for level, law in enumerate(shares)]
        arriving = np.array([flow.sum() for flow in flows])
        admitted, refused = float(arriving[:-1].sum()), float(arriving[-1])
        self.found = np.array(flows[servers:-1]) / admitted
        """For each number that an admitted arrival finds waiting, the chance of each service state."""
        rate = admitted / self.service_time
        # The busy servers must average the admitted load.
        busy = np.minimum(present, servers)
        error = RESIDUAL_MARGIN * abs(float(self.table @ busy) / admitted - 1)
        error += rounding(_SETUP_STEPS + top + levels.size(top), refused / admitted)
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

    def in_system(self) -> TabulatedCount:
        return TabulatedCount(self.table, self.summary.error)

    @cached_property
    def times(self) -> BufferTimes:
        return BufferTimes(self.levels, self.found, self.summary, self.system.service)

    def wait(self) -> TimeDistribution:
        return self.times.wait() if self.summary.prob_wait > NOBODY else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return self.times.sojourn() if self.summary.prob_wait > NOBODY else LawTime(self.system.service)
