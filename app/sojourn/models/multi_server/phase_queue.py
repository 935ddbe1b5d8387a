"""PH/PH/c: phase-type arrivals and service with an unlimited queue, by the matrix-geometric method.

The states are those of `phase_levels`. From c present on, the rates no longer change, so `qbd` gives the law
there as p(c + j) = p(c) R^j, in positive terms. Each arrival starts the arrival phase afresh, and hands on
only the servers' state. So R is kept on those states alone, as seen by arrivals.

An arrival finds j waiting, and the servers in each state, with the probabilities x R^j. While it waits, the
servers change state at the rates C and finish at the rates D. R commutes with T = C + R D, so the wait has
the density x exp(T t) D 1: a phase-type law with no more phases than the servers have states.

Bursts are no renewal process: an arrival hands on their phase too, and R no longer commutes with T. So R is
kept on all states, and `age` gives the wait.

See "Phase-type laws" in docs/methods/multi_server.md.
"""

from functools import cached_property

import numpy as np

from sojourn.distributions.phase_type import PhaseTypeTime
from sojourn.distributions.table import MatrixTail, TabulatedCount
from sojourn.models.multi_server.age import SINGLY, Age
from sojourn.models.multi_server.phase_levels import (
    Levels,
    arrival_process,
    has_phases,
    past_chain_limit,
    phase_laws,
)
from sojourn.models.multi_server.plain import PlainPool
from sojourn.models.multi_server.solution import RESIDUAL_MARGIN, ServersSolution, Summary, rounding
from sojourn.models.multi_server.times import NOBODY
from sojourn.numerics.markov.phase_type import PH
from sojourn.numerics.markov.qbd import matrix_geometric, powers_felt, sum_of_powers
from sojourn.stations.traffic import Burst

_REDUCTION_STEPS = 16
"""About the rounds of logarithmic reduction."""
_STEPS_PER_POWER = 1 / 4
"""An error in R comes back in each of its powers, but there as four roundings, and not a whole step's 16."""


class PhPhc(ServersSolution):
    @staticmethod
    def applies(system: PlainPool) -> bool:
        return system.unlimited and has_phases(system)

    past_limit = staticmethod(past_chain_limit)

    def __init__(self, system: PlainPool, burst: Burst | None = None) -> None:
        super().__init__(system, "matrix-geometric method")
        self.laws = phase_laws(system)
        servers, gap = self.servers, self.laws.interarrival
        self.levels = levels = Levels(arrival_process(system, self.laws, burst), self.laws.service, servers)
        self.bursty = burst is not None
        boundary, up, after_arrival = matrix_geometric(levels, servers)
        if burst:
            self.ratio, flow = after_arrival @ up, boundary[-1] @ up
        else:
            after_arrival = gap.initial @ after_arrival.reshape(-1, gap.size, len(after_arrival))
            self.ratio, flow = levels.arriving(servers, after_arrival), levels.arriving(servers, boundary[-1])
        self.sums = sum_of_powers(self.ratio)
        table = np.array([law.sum() for law in boundary])
        holding = after_arrival.sum(axis=1)
        total = float(table.sum() + flow @ self.sums @ holding)
        self.table = table / total
        self.queue = MatrixTail(flow / total, self.ratio, self.sums, holding)
        self.load = self.rate * self.service_time
        self.found = flow / total / self.load
        self.ahead = self.sums.sum(axis=1)

    def summarize(self) -> Summary:
        prob_wait = float(self.found @ self.ahead)
        mean_queue = self.queue.mass_from(0) + self.queue.moments()[0]
        # The free servers must average c less the load, which tests the sum of the geometric series.
        spare = self.servers - self.load
        free = float(self.table @ np.arange(self.servers, -1, -1))
        steps = _REDUCTION_STEPS + self.servers + self.levels.size(self.servers)
        powers = powers_felt(self.sums)
        # Rounding the load moves the queue c / spare times as much.
        error = rounding(steps + _STEPS_PER_POWER * powers + self.servers / spare, prob_wait)
        error += RESIDUAL_MARGIN * abs(free / spare - 1)
        return Summary(self.rate, float(self.table[0]), prob_wait, mean_queue / self.rate, error)

    def in_system(self) -> TabulatedCount:
        return TabulatedCount(self.table, self.summary.error, tail=self.queue)

    @cached_property
    def _wait(self) -> PH:
        """Scaling state i by entry i of (I - R)^-1 1 makes T the generator of a phase-type law."""
        levels, ahead = self.levels, self.ahead
        if self.bursty:
            first = self.found.reshape(-1, levels.arrivals.size).T[None]
            age = Age(levels.arrivals, SINGLY, levels.changes, levels.departures, first)
            return age.wait.in_units_of(1 / self.service_time)
        moves = (levels.changes + self.ratio @ levels.departures) * ahead / ahead[:, None]
        np.fill_diagonal(moves, 0.0)
        wait = PH(self.found * ahead, moves, levels.departures.sum(axis=1) / ahead)
        return wait.in_units_of(1 / self.service_time)

    @cached_property
    def _wait_error(self) -> float:
        """The age is solved apart from the levels, so their mean wait tests it."""
        summary = self.summary
        if not (self.bursty and summary.prob_wait > NOBODY):
            return summary.error
        return summary.error + RESIDUAL_MARGIN * abs(self._wait.moment(1) / summary.mean_wait - 1)

    def wait(self) -> PhaseTypeTime:
        return PhaseTypeTime(self._wait, self._wait_error, self.summary.mean_wait)

    def sojourn(self) -> PhaseTypeTime:
        sojourn = self._wait.then(self.laws.true_service.in_units_of(1 / self.service_time))
        variance = self.distribution("wait").variance + self.system.service.moment(2) - self.service_time**2
        mean = self.summary.mean_wait + self.service_time
        return PhaseTypeTime(sojourn, self._wait_error, mean, variance)
