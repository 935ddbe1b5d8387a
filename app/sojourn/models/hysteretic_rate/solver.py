"""Solves `hysteretic_rate`: the measures at once, and each distribution when it is asked for.

The package's docstring gives the notation and the source, and says which module derives what.
"""

from functools import cached_property

from sojourn.distributions.base import Distribution
from sojourn.models.base import Solution
from sojourn.models.hysteretic_rate.counts import InSystem
from sojourn.models.hysteretic_rate.spec import HystereticRate
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.times import WaitAndSojourn


class HystereticSolution(Solution):
    def __init__(self, system: HystereticRate) -> None:
        super().__init__("level crossing; times by a tagged customer's transform")
        self._stationary = Stationary(system)

    def measure(self, name: str) -> float:
        return self._stationary.measures[name]

    def measure_error(self, name: str) -> float:
        return self._stationary.slow_share_error if name == "prob_slow" else self._stationary.error

    def distribution(self, name: str) -> Distribution:
        return InSystem(self._stationary) if name == "in_system" else self._times.distribution(name)

    @cached_property
    def _times(self) -> WaitAndSojourn:
        return WaitAndSojourn(self._stationary)


def solve(system: HystereticRate) -> Solution:
    return HystereticSolution(system)
