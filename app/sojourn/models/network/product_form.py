"""The exact means of a network that has a product form: open, closed or mixed.

`nodes` says which stations keep the form. `open_queue` gives each one's law beside any number of users, and
`closed` the law of that number. Times follow by Little's law. See docs/methods/network.md.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sojourn.distributions.base import Distribution, TimeDistribution
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.errors import UnsupportedError
from sojourn.models.base import Solution
from sojourn.models.multi_server.stages import StagedSojourn, StagedWait, Stages
from sojourn.models.multi_server.times import NO_WAIT, ExponentialSojourn, ExponentialWait
from sojourn.models.network import closed, open_queue
from sojourn.models.network.closed import Marginal
from sojourn.models.network.line import Line, Stage, is_line
from sojourn.models.network.nodes import Node, has_product_form
from sojourn.models.network.spec import Network
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.results.source import Scope

_METHOD = "product form"


def applies(system: Network) -> bool:
    demands = system.demands
    return all(flow.poisson and not flow.forks for flow in demands.flows) and all(
        has_product_form(demands, name) for name in demands.at
    )


class _Part(Solution):
    """Answers that are known as a table of measures."""

    figures: Mapping[str, float]

    def __init__(self, error: float) -> None:
        super().__init__(_METHOD)
        self.error = error

    def measure(self, name: str) -> float:
        if name not in self.figures:
            raise UnsupportedError(f"No formula gives {name} for this network.")
        return float(self.figures[name])

    def measure_error(self, name: str) -> float:
        return self.error

    def distribution(self, name: str) -> Distribution:
        raise UnsupportedError(
            f"The product form gives the mean of {name} here, but not its distribution: "
            'ask for "distributions": [].'
        )


class _Unvisited(_Part):
    figures = dict.fromkeys(("utilization", "throughput", "visits", "time_share"), 0.0)


class _Requests(_Part):
    """Of one class, or of them all."""

    def __init__(self, throughput: float, present: float, line: Line | None, error: float) -> None:
        super().__init__(error)
        self.line = line
        self.figures = {
            "throughput": throughput,
            "mean_in_system": present,
            "mean_sojourn": present / throughput,
            "prob_failure": 0.0,
        }

    def distribution(self, name: str) -> Distribution:
        return self.line.sojourn() if self.line else super().distribution(name)


class _Station(_Part):
    """It is built in two steps, since the users' law needs the speeds that every station leaves them."""

    def __init__(self, name: str, node: Node, rates: Floats, populations: Floats) -> None:
        self.name, self.node, self.copies = name, node, node.station.replicas
        self.loads = rates * node.work / self.copies
        self.load, self.has_users = float(self.loads.sum()), bool(populations @ node.visits)
        self.count: TabulatedCount | None = None
        if not self.has_users:
            self.beside, self.count = open_queue.alone(node, self.load)
        elif self.load:
            self.beside = open_queue.mixed(node, self.load, int(populations.sum()))
        else:
            self.beside = open_queue.users_only(node, int(populations.sum()))
        super().__init__(self.beside.error)
        self.line: Line | None = None

    def settle(self, throughputs: Floats, is_closed: NDArray[np.bool_], users: Marginal | None) -> None:
        """Sets the measures, and `present`: the mean number there of each class."""
        beside, flows = self.beside, throughputs * self.node.visits
        pmf = users.pmf if users else np.ones(1)
        self.throughput = float(flows.sum())
        self.present = self.copies * (pmf @ beside.outsiders) * self.loads / (self.load or 1)
        # Poisson arrivals see the time average.
        self.found = flows[~is_closed].sum() / self.throughput * pmf
        if users:
            self.present[is_closed] = self.copies * users.means
            self.found += flows[is_closed] / self.throughput @ users.found
            if not self.load:
                self.count = TabulatedCount(pmf, self.error)
        waiting = self.copies * float(pmf @ beside.waiting)
        chances = {
            "prob_empty": (users.empty if users else 1.0) * beside.empty**self.copies,
            "prob_wait": self.found @ beside.full if self.node.may_wait else 0.0,
            "mean_in_queue": waiting,
        }
        if users:
            chances = {name: value * (value > closed.SMALLEST) for name, value in chances.items()}
        self.figures = chances | {
            "utilization": pmf @ beside.busy,
            "throughput": self.throughput,
            "mean_in_system": self.present.sum(),
            "mean_wait": chances["mean_in_queue"] / self.throughput,
            "mean_sojourn": self.present.sum() / self.throughput,
            "visits": self.throughput / throughputs.sum(),
            "prob_blocking": 0.0,
            "prob_abandon": 0.0,
        }

    def measure(self, name: str) -> float:
        return (
            self.line.tail_share(self.name)[0]
            if self.line and name == "tail_share"
            else super().measure(name)
        )

    def measure_error(self, name: str) -> float:
        if self.line and name == "tail_share":
            return self.line.tail_share(self.name)[1]
        is_power = name == "prob_empty" and self.figures[name] > 0
        return self.error + is_power * (self.copies - 1) * self.beside.error

    def distribution(self, name: str) -> Distribution:
        if name == "in_system":
            return self.count if self.count and self.copies == 1 else super().distribution(name)
        return self._time(name) or super().distribution(name)

    def service_level(self, times: Floats) -> Floats:
        return 1 - self.distribution("wait").survival(times).values

    def stages(self) -> list[Stage]:
        """Of a visit to an open first-come station. At one server, the whole visit is exponential."""
        wait, service = self._open_wait(), self.node.laws[0].moment(1)
        if self.node.servers == 1:
            return [Stage(1.0, wait.rate)]
        return [Stage(wait.share, wait.rate), Stage(1.0, 1 / service)]

    def _open_wait(self) -> ExponentialWait:
        speed = float(self.node.speeds(np.array([self.node.servers]))[0])
        rate = (speed - self.load) / self.node.laws[0].moment(1)
        return ExponentialWait(self.measure("prob_wait"), rate, self.error)

    def _time(self, name: str) -> TimeDistribution | None:
        node, law = self.node, self.node.laws[0]
        if name == "sojourn" and node.station.contention:
            return None
        if not node.may_wait:
            return (
                NO_WAIT
                if name == "wait"
                else LawTime(law)
                if node.laws.count(law) == len(node.laws)
                else None
            )
        if node.station.order != "fcfs" or (self.has_users and (self.load or node.station.contention)):
            return None
        if not self.has_users:
            return (
                self._open_wait() if name == "wait" else ExponentialSojourn(self._open_wait(), law.moment(1))
            )
        if not self.measure("prob_wait"):
            return NO_WAIT if name == "wait" else LawTime(law)
        servers = int(node.servers)
        idle, found = float(self.found[:servers].sum()), self.found[servers:]
        stages = Stages(servers, law.moment(1), 0.0, idle, 0, found, self.error)
        return StagedWait(stages) if name == "wait" else StagedSojourn(stages)


class ProductForm(_Requests):
    def __init__(self, system: Network) -> None:
        demands, flows = system.demands, system.demands.flows
        throughputs = np.array([flow.rate for flow in flows])
        populations = np.array([flow.population for flow in flows])
        is_closed, delays = populations > 0, np.array([flow.delay for flow in flows])
        stations = [
            _Station(name, Node(demands, name, flows), throughputs, populations) for name in demands.at
        ]
        shared = [station for station in stations if station.has_users]
        marginals: dict[str, Marginal] = {}
        away = delays + [flow.think_time for flow in flows]
        if shared:
            queues = [
                closed.Queue(
                    one.node.work[is_closed] / one.copies, one.beside.speeds, one.beside.flat, one.copies
                )
                for one in shared
            ]
            solved = closed.solve(populations[is_closed].tolist(), away[is_closed], queues)
            throughputs[is_closed] = solved.throughputs
            marginals = {one.name: marginal for one, marginal in zip(shared, solved.marginals, strict=True)}
            coupled = solved.error + max(one.error for one in shared)
            for one in shared:
                one.error = coupled
        else:
            # Any users meet only delays.
            throughputs[is_closed] = populations[is_closed] / away[is_closed]
        for one in stations:
            one.settle(throughputs, is_closed, marginals.get(one.name))
        present = throughputs * delays + sum(one.present for one in stations)
        error = max(one.error for one in stations) + EPSILON * sum(len(flow.visits) for flow in flows)
        line = (
            Line({one.name: one.stages() for one in stations}, delays[0], error) if is_line(demands) else None
        )
        super().__init__(throughputs.sum(), present.sum(), line, error)
        self._parts: dict[Scope, Solution] = {
            flow.scope: _Requests(throughput, number, line, error)
            for flow, throughput, number in zip(flows, throughputs, present, strict=True)
        }
        for one in stations:
            one.line, one.error = line, error
            one.figures = {**one.figures, "time_share": one.present.sum() / present.sum()}
            self._parts[f"stations.{one.name}"] = one

    def part(self, scope: Scope) -> Solution:
        return self._parts.get(scope) or _Unvisited(0.0)
