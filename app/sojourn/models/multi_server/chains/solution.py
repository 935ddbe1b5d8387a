"""The measures of an exponential pool with options, and the choice of a method for each time.

Every measure is a ratio of means of positive functions of the state. Shares of customers are counted as they
leave: as many wait as leave the queue, and as many are admitted as are served or give up. That needs no sum
over the places in a group, and leaves the arrival rate to test the law.
"""

from functools import cached_property

import numpy as np

from sojourn.distributions.base import Distribution
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.errors import UnsupportedError
from sojourn.models.base import Solution
from sojourn.models.multi_server.chains.occupancy import Occupancy
from sojourn.models.multi_server.chains.passage import DensePassage, Passage, passage
from sojourn.models.multi_server.chains.pool import OPTIONS, Pool, has_exponential_laws
from sojourn.models.multi_server.chains.tagged import under_contention, under_scaling
from sojourn.models.multi_server.solution import RESIDUAL_MARGIN
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.stages import StagedSojourn, StagedWait, Stages
from sojourn.models.multi_server.times import NO_WAIT, NOBODY
from sojourn.numerics.arrays import Floats

Figure = tuple[float, float]
"""A value and its relative error."""


def _over(top: Figure, bottom: Figure) -> Figure:
    return top[0] / bottom[0], top[1] + bottom[1]


class PoolChain(Solution):
    @staticmethod
    def applies(system: MultiServer) -> bool:
        # With no memory in any law, taking the newest first changes only the times.
        options = system.options - {"order"} if system.order == "lifo" else system.options
        return bool(system.options) and options <= OPTIONS and has_exponential_laws(system)

    @staticmethod
    def past_limit(system: MultiServer) -> str | None:
        pool = Pool(system)
        if (states := pool.states(pool.first_top)) <= pool.most_states:
            return None
        return (
            f"With these options, a pool's chain is solved for up to {pool.most_states:,} states; "
            f"this one has at least {states:,.0f}."
        )

    def __init__(self, system: MultiServer) -> None:
        self.system, self.pool = system, Pool(system)
        super().__init__("matrix-geometric method" if self.pool.repeats else "finite Markov chain")
        self.occupancy = Occupancy(self.pool)
        self._figures: dict[str, Figure] = {}

    def measure(self, name: str) -> float:
        return self._figure(name)[0]

    def measure_error(self, name: str) -> float:
        return self._figure(name)[1] + self._residual

    def _figure(self, name: str) -> Figure:
        if name not in self._figures:
            self._figures[name] = self._computed(name)
        return self._figures[name]

    def _computed(self, name: str) -> Figure:
        pool, state = self.pool, self.occupancy
        queued, unit = state.present - state.busy, pool.unit
        match name:
            case "utilization" if self.system.servers is None:
                # With no cores, a pool that serves everyone at once counts as one core.
                cores = (self.system.contention.cores if self.system.contention else None) or 1.0
                return state.mean(np.minimum(state.busy / cores, 1.0))
            case "utilization":
                return state.mean(state.busy / pool.servers)
            case "throughput":
                return state.mean(state.serving / unit)
            case "prob_empty":
                return state.mean(1.0 * (state.present == 0))
            case "mean_in_system":
                return state.mean(state.present, 1.0)
            case "mean_in_queue":
                return state.mean(queued, 1.0)
            case "mean_wait":
                return _over(state.mean(queued * unit, unit), self._admitted)
            case "mean_sojourn":
                return _over(state.mean(state.present * unit, unit), self._admitted)
            case "prob_wait":
                freed = state.serving + (state.total - state.on) * pool.starting
                return _over(state.mean((queued > 0) * freed + queued * pool.leaving), self._admitted)
            case "prob_abandon":
                return _over(state.mean(queued * pool.leaving), self._admitted)
            case "prob_blocking":
                return _over(self._refused, self._offered)
            case "mean_servers":
                return state.mean(state.total)
            case "switch_rate":
                return state.mean((state.total - state.on) * pool.starting / unit)
        raise UnsupportedError(f"This method gives no {name}.")

    @cached_property
    def _admitted(self) -> Figure:
        """Customers in a mean service time, as are the next two."""
        state = self.occupancy
        return state.mean(state.serving + (state.present - state.busy) * self.pool.leaving)

    @cached_property
    def _offered(self) -> Figure:
        state, pool = self.occupancy, self.pool
        return state.mean(pool.arrival_rate(state.present, state.phase) * pool.mean_size)

    @cached_property
    def _refused(self) -> Figure:
        state, pool = self.occupancy, self.pool
        if pool.capacity != state.top:
            return 0.0, 0.0
        free, (head, ratio, fall) = state.top - state.present, pool.sizes
        if pool.geometric:
            excess = ratio**free / fall
        else:
            excess = np.append(head[::-1].cumsum().cumsum()[::-1], 0.0)[np.minimum(free, head.size)]
        return state.mean(pool.arrival_rate(state.present, state.phase) * excess)

    @cached_property
    def _residual(self) -> float:
        """All who come are admitted or refused. In an unlimited queue, the idle servers test the tail."""
        state, pool = self.occupancy, self.pool
        residual = abs((self._admitted[0] + self._refused[0]) / self._offered[0] - 1)
        if pool.repeats and not pool.contention:
            spare = pool.servers - pool.rate * pool.mean_size
            residual += abs(state.mean(pool.servers - state.busy)[0] / spare - 1)
        return RESIDUAL_MARGIN * residual

    @cached_property
    def _error(self) -> float:
        """Of the shares that start a customer's time."""
        return self.occupancy.pmf_error + self.measure_error("prob_wait")

    @property
    def _at_once(self) -> float:
        """The share of admitted customers who do not wait, with its digits if it is small."""
        state = self.occupancy
        if self.measure("prob_wait") < 0.5:
            return 1 - self.measure("prob_wait")
        return (
            sum(
                float(flows @ (state.present < np.minimum(state.on, state.top)))
                for _, flows in state.finding()
            )
            / self._admitted[0]
        )

    @cached_property
    def _stages(self) -> Stages:
        """Without scaling, a queue moves at one pace whoever joins it."""
        pool, found = self.pool, self.occupancy.found / self._admitted[0]
        service_time = pool.unit * pool.servers / pool.drain
        idle, queue = float(found[: pool.servers].sum()), found[pool.servers :]
        return Stages(pool.servers, service_time, pool.leaving / pool.unit, idle, 0, queue, self._error)

    @cached_property
    def _wait(self) -> Passage:
        pool, state, share = self.pool, self.occupancy, self.measure("prob_wait")
        if not pool.scales:
            return DensePassage(state.age.wait, state.age.wait.exits, self._at_once, pool.unit, self._error)
        tagged = under_scaling(state, self._admitted[0], self._admitted[0] * share)
        return passage(tagged, self._slowest_wait, self._at_once, pool.unit, self._error)

    @property
    def _slowest_wait(self) -> float:
        """In mean services: the mean of a wait above 0, or that from an unlimited queue's slowest phase."""
        mean = self.measure("mean_wait") / self.pool.unit / self.measure("prob_wait")
        return max(mean, float(self.occupancy.age.wait.remaining(1).max())) if self.pool.repeats else mean

    @property
    def _staged(self) -> bool:
        return not (self.pool.scales or self.pool.repeats)

    def _anyone_waits(self) -> bool:
        waits = self.measure("prob_wait") > NOBODY
        if waits and self.system.order != "fcfs":
            raise UnsupportedError("With these options, times are computed only for the order fcfs.")
        return waits

    def distribution(self, name: str) -> Distribution:
        pool, state = self.pool, self.occupancy
        if name == "in_system":
            return TabulatedCount(state.pmf, state.pmf_error + self._residual, tail=state.tail)
        waits, mean = self._anyone_waits(), self.measure(f"mean_{name}")
        if name == "wait":
            return (
                NO_WAIT if not waits else StagedWait(self._stages) if self._staged else self._wait.time(mean)
            )
        if pool.contention:
            slowest = max(mean / pool.unit, self._slowest_wait if waits else 0.0)
            tagged = under_contention(state, self._admitted[0])
            return passage(tagged, slowest, 0.0, pool.unit, self._error).time(mean)
        if not waits:
            assert self.system.service
            return LawTime(self.system.service)
        return StagedSojourn(self._stages) if self._staged else self._wait.with_service(mean)

    def service_level(self, times: Floats) -> Floats:
        admitted = self._admitted[0] / self._offered[0]
        if not times.size or not self._anyone_waits():
            return np.full(times.size, admitted)
        if self._staged:
            return np.array([admitted * self._stages.started_by(time) for time in times.tolist()])
        served = self.measure("throughput") * self.pool.unit / self._admitted[0]
        return np.array([admitted * (served - self._wait.served_after(time)) for time in times.tolist()])
