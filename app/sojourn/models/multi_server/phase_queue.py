"""Phase-type arrivals and service with an unlimited queue, by the matrix-geometric method.

An arrival finds j waiting, and the servers in each state, with the probabilities x R^j. While it waits, the
servers change state at the rates C and finish at the rates D. R commutes with T = C + R D, so the wait has
the density x exp(T t) D 1: a phase-type law with no more phases than the servers have states.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.models.multi_server.counts import MatrixTail, TailedCount
from sojourn.models.multi_server.phase_levels import Clock, Levels
from sojourn.models.multi_server.phase_time import PhaseTime
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.markov.absorbing import first_passage, occupation


class PhaseQueue(ServersSolution):
    def __init__(self, system: MultiServer, arrivals: Clock, service: Clock) -> None:
        super().__init__(system, "matrix-geometric method")
        servers = self.servers
        self.levels = levels = Levels(arrivals, service, servers)
        moves, down = levels.moves(servers), levels.down(servers + 1)
        returns = levels.join @ first_passage(levels.join, moves, down)
        times = occupation(moves + returns, down.sum(axis=1))
        # Each arrival starts the arrival phase afresh, so the service state is all that it hands on.
        after_arrival = arrivals.initial @ times.reshape(-1, arrivals.size, times.shape[1])
        self.ratio = levels.arriving(after_arrival)
        self.sums = _power_sums(self.ratio)
        shares = levels.shares(servers, returns, np.ones(servers))
        flow = levels.arriving(shares[-1])
        table = np.array([level.sum() for level in shares])
        holding = after_arrival.sum(axis=1)
        total = float(table.sum() + flow @ self.sums @ holding)
        self.table = table / total
        self.queue = MatrixTail(flow / total, self.ratio, self.sums, holding)
        self.load = self.rate * self.service_time
        self.found = flow / total / self.load
        self.ahead = self.sums.sum(axis=1)

    def summarize(self) -> Summary:
        prob_wait = float(self.found @ self.ahead)
        queued = self.queue.mass_from(0)
        mean_queue = queued + self.queue.moments()[0]
        # The free servers must average c less the load, which tests the sum of the geometric series.
        spare = self.servers - self.load
        free = float(self.table @ np.arange(self.servers, -1, -1))
        length = mean_queue / queued if queued else 0.0
        steps = 16 + self.servers + self.levels.size(self.servers) - math.log(max(prob_wait, 1e-300))
        error = 4 * abs(free / spare - 1) + EPSILON * (16 * steps + 4 * length + 16 * self.servers / spare)
        return Summary(self.rate, float(self.table[0]), prob_wait, mean_queue / self.rate, error)

    def in_system(self) -> TailedCount:
        return TailedCount(0, self.table, self.summary.error, self.queue)

    @cached_property
    def _waiting(self) -> tuple[Floats, Floats, Floats]:
        """The wait's initial probabilities, generator and exit rates."""
        levels, ahead = self.levels, self.ahead
        ending = levels.departures.sum(axis=1)
        moves = (levels.changes + self.ratio @ levels.departures) * ahead / ahead[:, None]
        np.fill_diagonal(moves, 0.0)
        return self.found * ahead, moves, ending / ahead

    def wait(self) -> PhaseTime:
        start, moves, exits = self._waiting
        times = occupation(moves, exits)
        mean = self.summary.mean_wait
        variance = 2 * float(start @ times @ times.sum(axis=1)) * self.service_time**2 - mean**2
        generator = Clock(start, moves, exits).generator
        return PhaseTime(start, generator, self.service_time, mean, variance, self.summary.error)

    def sojourn(self) -> TimeDistribution:
        wait, service = Clock(*self._waiting), self.levels.service.without_instant()
        generator = np.block(
            [
                [wait.generator, np.outer(wait.exits, service.initial)],
                [np.zeros((service.size, wait.size)), service.generator],
            ]
        )
        start = np.append(wait.initial, max(1 - self.summary.prob_wait, 0.0) * service.initial)
        variance = self.distribution("wait").variance + self.system.service.moment(2) - self.service_time**2
        mean = self.summary.mean_wait + self.service_time
        return PhaseTime(start, generator, self.service_time, mean, variance, self.summary.error)


def _power_sums(ratio: Floats) -> Floats:
    """The sum of all powers, as a product of positive factors, so that small entries keep their digits."""
    sums, power = np.eye(ratio.shape[0]) + ratio, ratio
    for _ in range(64):
        power = power @ power
        sums = sums + sums @ power
        if not power.sum(axis=1).max() > 1e-9:
            break
    return sums
