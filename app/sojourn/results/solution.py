"""What a solver returns."""

from abc import ABC, abstractmethod

from sojourn.distributions.base import Distribution
from sojourn.errors import UnsupportedError
from sojourn.numerics.arrays import Floats
from sojourn.results.reply import Caveat
from sojourn.results.source import Bounds, Quantity, Scope

MEASURE_TARGET = 1e-8
"""The promised relative accuracy of a measure: see docs/methods.md."""


class Solution(ABC):
    """A stable system's answers, each computed when first asked for.

    What lies past a limit raises `LimitExceededError` at once, and what the method does not cover raises
    `UnsupportedError`. Unless the request insists on an exact method, that number is then simulated.
    """

    def __init__(self, method: str) -> None:
        self.method = method
        self.exact = True
        self.warnings: list[Caveat] = []

    def warn(self, code: str, detail: str) -> None:
        warning: Caveat = {"code": code, "detail": detail}
        if warning not in self.warnings:
            self.warnings.append(warning)

    @abstractmethod
    def measure(self, name: str) -> float:
        """One of `System.measures()`. It may be infinite."""

    @abstractmethod
    def measure_error(self, name: str) -> float:
        """A computed estimate of that measure's relative error."""

    def measure_target(self, name: str) -> float:
        """The relative error above which the reply warns."""
        return MEASURE_TARGET

    @abstractmethod
    def distribution(self, name: str) -> Distribution:
        """One of `System.variables()`."""

    def service_level(self, times: Floats) -> Floats:
        """The share of all arrivals whose service starts by each time, in models that report it."""
        raise UnsupportedError("This method gives no service level.")

    def part(self, scope: Scope) -> "Solution":
        """The answers for one of `System.scopes()`, such as `classes.gold`."""
        raise UnsupportedError(f"This method gives no results for {scope}.")

    def bounds(self, quantity: Quantity, value: float) -> Bounds | None:
        """For an approximation: an interval that holds the true value of what it puts at `value`."""
        return None
