"""Where a reply's numbers come from: an exact solution, an approximation or a simulation.

A number belongs to a scope, which is the path of its part of the reply: `TOP` for the whole system, or a
path such as `classes.gold`, `stations.db` or `intervals.3`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.reply import Caveat, ShareAt, Terms

Scope = str
TOP: Scope = ""

Kind = Literal["measure", "mean", "variance", "quantile", "tail", "service_level"]

LEVEL = 0.95
"""The confidence of each interval on its own."""

# A plot ends where this share of the positive times remains, which is as far as a p99.99 reaches.
_BEYOND_CURVE = 1e-4
# Past this ratio of a plot's end to its median, even steps would put the whole bulk between two points.
_HEAVY_TAIL = 50


def path_of(scope: Scope, name: str) -> str:
    return f"{scope}.{name}" if scope else name


class Bounds(NamedTuple):
    """An estimate's interval. An end that cannot be bounded is None."""

    low: float | None
    high: float | None


class Result(NamedTuple):
    """One number."""

    value: float | None
    """None if it is infinite, or if a simulation saw nothing to estimate it from."""
    error: float = 0.0
    """Absolute for a tail or a service level, and relative for the rest."""
    bounds: Bounds | None = None
    """Given just when the number is an estimate."""


class Quantity(NamedTuple):
    """Names one number, apart from any source. It travels between processes as a JSON list."""

    kind: Kind
    subject: str
    """The name of the measure or of the distribution."""
    argument: float = 0.0
    """A quantile's level, or where a tail or the service level is taken."""
    scope: Scope = TOP

    def __str__(self) -> str:
        path = path_of(self.scope, self.subject)
        match self.kind:
            case "measure":
                return path
            case "service_level":
                return f"{path} at {self.argument:g}"
            case "quantile":
                return f"p{100 * self.argument:.12g} of {path}"
            case "tail":
                return f"the tail of {path} at {self.argument:g}"
        return f"the {self.kind} of {path}"

    def error_of(self, value: float, bounds: Bounds, negligible: float = 0.0) -> float:
        """The distance to the farther end of an interval, as `Result.error` states it. It stops at 1."""
        if bounds.low is None or bounds.high is None:
            return 1.0
        distance = max(value - bounds.low, bounds.high - value)
        size = 1.0 if self.kind in ("tail", "service_level") else max(value, negligible)
        return distance / size if distance < size else float(distance > 0)


class Source(ABC):
    """Gives results, and keeps account of the largest error and of the warnings among them.

    A result past a limit raises `LimitExceededError`, and one that the method lacks `UnsupportedError`.
    Another source may then supply it.
    """

    def __init__(self) -> None:
        self.error = EPSILON

    @property
    @abstractmethod
    def method(self) -> str: ...

    @property
    @abstractmethod
    def exact(self) -> bool: ...

    @property
    @abstractmethod
    def warnings(self) -> list[Caveat]:
        """About the results that have been read so far."""

    @abstractmethod
    def measure(self, measure: Measure, scope: Scope = TOP) -> Result: ...

    @abstractmethod
    def moments(self, variable: Variable, scope: Scope = TOP) -> tuple[Result, Result] | None:
        """The mean and the variance, or None if a simulation never saw the variable."""

    @abstractmethod
    def quantiles(self, variable: Variable, levels: Sequence[float], scope: Scope = TOP) -> list[Result]: ...

    @abstractmethod
    def tails(self, variable: Variable, points: Sequence[float], scope: Scope = TOP) -> list[Result]: ...

    @abstractmethod
    def service_level(self, times: Sequence[float], scope: Scope = TOP) -> list[Result]: ...

    @abstractmethod
    def terms(self, variable: Variable, max_points: int, scope: Scope = TOP) -> Terms:
        """The start of a count's pmf."""

    @abstractmethod
    def curve(self, variable: Variable, points: int, scope: Scope = TOP) -> list[ShareAt]:
        """A time's tail, for a plot."""

    def read(self, quantity: Quantity, declared: Measure | Variable) -> Result:
        """One number. `declared` is its subject."""
        kind, _, argument, scope = quantity
        if isinstance(declared, Measure):
            return (
                self.measure(declared, scope)
                if kind == "measure"
                else self.service_level([argument], scope)[0]
            )
        if kind in ("mean", "variance"):
            moments = self.moments(declared, scope)
            return moments[kind == "variance"] if moments else Result(None, 1.0, Bounds(None, None))
        return (self.quantiles if kind == "quantile" else self.tails)(declared, [argument], scope)[0]


def plotted(
    positive: float, quantiles: Callable[[Floats], Floats], tails: Callable[[Floats], Floats], points: int
) -> list[ShareAt]:
    """P(X > t) from 0 to where few of the positive times remain. `positive` is P(X > 0)."""
    # A level must stay below 1 when hardly any time is positive.
    levels = np.minimum(1 - positive * np.array([0.5, _BEYOND_CURVE]), 1 - 1e-12)
    median, end = quantiles(levels).tolist()
    times = np.linspace(0, end if 0 < end < math.inf else 1.0, points)
    if 0 < _HEAVY_TAIL * median < end < math.inf:
        # Six decades are as many as a plot can show.
        knee = max(median, end * 1e-6)
        times = knee * np.expm1(np.linspace(0, math.log1p(end / knee), points))
    falling = np.minimum.accumulate(tails(times).clip(0, 1))
    return [{"value": time, "p": p} for time, p in zip(times.tolist(), falling.tolist(), strict=True)]
