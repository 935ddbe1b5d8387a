"""Phase-type arrivals and service with a capacity or a population: a finite chain, solved level by level."""

import math
from functools import cached_property

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.models.distributions import TimeDistribution
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.counts import TailedCount
from sojourn.models.multi_server.phase_levels import Clock, Levels
from sojourn.models.multi_server.solution import SIMULATE, ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.times import NO_WAIT, ServiceTime
from sojourn.models.transformed import TransformedTime
from sojourn.numerics.absorbing import occupation
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.exponentials import in_chunks
from sojourn.numerics.inversion import Transform

_MULTIPLICATIONS = 2e10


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
    def _at_least(self) -> Floats:
        """`found`, summed from each number waiting on, for as long as that matters."""
        sums = np.cumsum(self.found[::-1], axis=0)[::-1]
        sums = sums[sums.sum(axis=1) > 1e-24 * self.summary.prob_wait]
        places, states = sums.shape
        if places > limits.WAITING_PLACES or states > limits.SERVICE_STATES:
            raise LimitExceededError(
                f"With phase-type laws and limited room, times are computed for up to "
                f"{limits.WAITING_PLACES:,} waiting and {limits.SERVICE_STATES} states of the servers; "
                f"here they are {places:,} and {states:,}. {SIMULATE}"
            )
        return sums

    def _wait_variance(self) -> float:
        departures = self.levels.departures
        times = occupation(self.levels.changes, departures.sum(axis=1))
        gap, following = times.sum(axis=1), times @ departures
        means, squares, total = np.zeros(gap.size), np.zeros(gap.size), 0.0
        for found in self.found[: len(self._at_least)]:
            means = gap + following @ means
            squares = 2 * times @ means + following @ squares
            total += float(found @ squares)
        return total * self.service_time**2 - self.summary.mean_wait**2

    def _wait_transform(self, s: Complexes) -> Complexes:
        """Of P(W > t): over k, the chance of needing more than k departures and having had just k."""
        changes, departures = self.levels.changes, self.levels.departures
        places, states = self._at_least.shape
        leaving = changes.sum(axis=1) + departures.sum(axis=1)
        ends = np.column_stack([np.ones(states), departures])

        def chunk(points: Complexes) -> Complexes:
            # Dividing each row by its diagonal keeps the fastest phases from swamping the rest.
            diagonal = (points[:, None] * self.service_time + leaving)[:, :, None]
            solved = np.linalg.solve(np.eye(states) - changes / diagonal, ends / diagonal)
            columns, power = solved[:, :, :1], solved[:, :, 1:]
            while (known := columns.shape[2]) < places:
                power = power @ power if known > 1 else power
                columns = np.concatenate([columns, power @ columns[:, :, : places - known]], axis=2)
            return np.asarray(columns.reshape(points.size, -1) @ self._at_least.T.ravel() * self.service_time)

        return in_chunks(chunk, s, states * (states + places) // 4)

    def _inverted(self, transform: Transform, mean: float, variance: float, zero: float) -> TransformedTime:
        places, states = self._at_least.shape
        cost = states * (states + 16) * (places + 12 * states)
        time = TransformedTime(
            transform,
            mean,
            variance,
            zero=zero,
            noise=EPSILON * (8 + places / 4),
            most_terms=int(min(max(_MULTIPLICATIONS / cost, 1024), 1 << 16)),
        )
        time.moment_error = self.summary.error * max(1.0, mean**2 / variance)
        return time

    def wait(self) -> TimeDistribution:
        summary = self.summary
        if summary.prob_wait < 1e-300:
            return NO_WAIT
        zero = max(1 - summary.prob_wait, 0.0)
        return self._inverted(self._wait_transform, summary.mean_wait, self._wait_variance(), zero)

    def sojourn(self) -> TimeDistribution:
        summary, law = self.summary, self.system.service
        if summary.prob_wait < 1e-300:
            return ServiceTime(law)

        def transform(s: Complexes) -> Complexes:
            waiting = self._wait_transform(s)
            return waiting + (1 - s * waiting) * law.transform(s, 1)

        variance = self.distribution("wait").variance + law.moment(2) - self.service_time**2
        zero = max(1 - summary.prob_wait, 0.0) * float(law.atoms().masses.sum())
        return self._inverted(transform, summary.mean_wait + self.service_time, variance, zero)
