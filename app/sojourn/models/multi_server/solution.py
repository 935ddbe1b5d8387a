"""What every `multi_server` solver shares: the measures that follow from a few by Little's law."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.distributions.base import CountDistribution, Distribution, TimeDistribution
from sojourn.models.base import Solution
from sojourn.models.multi_server.spec import MultiServer
from sojourn.numerics.arrays import EPSILON, Floats

SIMULATE = "Estimate it with /v1/simulate, which takes every system."


class Summary(NamedTuple):
    """A share and its complement are both kept, as either may be too small to get by subtraction."""

    admitted_rate: float
    prob_empty: float
    prob_wait: float
    mean_wait: float
    error: float
    """The relative error of these figures."""
    prob_blocking: float = 0.0
    prob_admitted: float = 1.0
    prob_abandon: float = 0.0
    prob_served: float = 1.0


class ServersSolution(Solution):
    def __init__(self, system: MultiServer, method: str) -> None:
        super().__init__(method)
        self.system = system
        self.servers = system.servers
        self.service_time = system.service.moment(1)
        self.rate = system.offered_rate()
        self._distributions: dict[str, Distribution] = {}

    @abstractmethod
    def summarize(self) -> Summary: ...

    @abstractmethod
    def in_system(self) -> CountDistribution: ...

    @abstractmethod
    def wait(self) -> TimeDistribution: ...

    @abstractmethod
    def sojourn(self) -> TimeDistribution: ...

    @cached_property
    def summary(self) -> Summary:
        return self.summarize()

    def measure(self, name: str) -> float:
        summary = self.summary
        throughput = summary.admitted_rate * summary.prob_served
        match name:
            case "throughput":
                return throughput
            case "utilization":
                return throughput * self.service_time / self.servers
            case "mean_in_queue":
                return summary.admitted_rate * summary.mean_wait
            case "mean_in_system":
                return summary.admitted_rate * summary.mean_wait + throughput * self.service_time
            case "mean_sojourn":
                return summary.mean_wait + summary.prob_served * self.service_time
        return float(getattr(summary, name))

    def measure_error(self, name: str) -> float:
        exact = self.system.unlimited and name in ("throughput", "utilization")
        return 4 * EPSILON if exact else self.summary.error

    def distribution(self, name: str) -> Distribution:
        if name not in self._distributions:
            self._distributions[name] = getattr(self, name)()
        return self._distributions[name]

    def service_level(self, times: Floats) -> Floats:
        return self.summary.prob_admitted * self.started_by(times) if times.size else np.empty(0)

    def started_by(self, times: Floats) -> Floats:
        """The share of admitted customers whose service starts by each time."""
        return 1 - self.distribution("wait").survival(times).values
