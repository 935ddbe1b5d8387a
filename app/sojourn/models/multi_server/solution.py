"""What every `multi_server` solver shares: the measures that follow from a few by Little's law."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.distributions.base import CountDistribution, Distribution, TimeDistribution
from sojourn.models.base import Solution
from sojourn.models.multi_server.plain import PlainPool
from sojourn.numerics.arrays import EPSILON, TINY, Floats

RESIDUAL_MARGIN = 4
"""An identity that a method does not use tests one sum of its terms, and another sum may err more."""
LOG_UNDERFLOW = 745.0
"""exp(-x) is 0 from here on, and what underflows has no error to speak of."""
_ROUNDINGS_PER_STEP = 16
"""A step of a recursion rounds a few products and sums, and uses rates and counts that were rounded too."""
_FORMULA_ERROR = 4 * EPSILON
"""Of the two products and the quotient that give a throughput or a utilization."""


def rounding(steps: float, smallest: float = 1.0) -> float:
    """The relative error of a recursion in positive terms, whose least result is `smallest`.

    Errors add up over the steps. A result near exp(-x) also moves x times as much as the rates behind it.
    """
    return _ROUNDINGS_PER_STEP * EPSILON * (steps - math.log(max(smallest, TINY)))


def has_impatience(system: PlainPool) -> bool:
    """Whether anyone can give up. Patience does not matter where nobody can wait."""
    return system.patience is not None and system.room > system.servers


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
    """An exact method also has the static `applies` and `past_limit` of a `Method`."""

    @staticmethod
    def past_limit(system: PlainPool) -> str | None:
        return None

    def __init__(self, system: PlainPool, method: str) -> None:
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
        return _FORMULA_ERROR if exact else self.summary.error

    def distribution(self, name: str) -> Distribution:
        if name not in self._distributions:
            self._distributions[name] = getattr(self, name)()
        return self._distributions[name]

    def service_level(self, times: Floats) -> Floats:
        return self.summary.prob_admitted * self.started_by(times) if times.size else np.empty(0)

    def started_by(self, times: Floats) -> Floats:
        """The share of admitted customers whose service starts by each time."""
        return 1 - self.distribution("wait").survival(times).values
