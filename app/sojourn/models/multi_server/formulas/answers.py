"""What the formulas share: a solution made from its measures and from makers of its distributions."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from sojourn.distributions.base import Distribution
from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.table import TabulatedCount
from sojourn.errors import UnsupportedError
from sojourn.models.base import Solution
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.results.source import Scope

LAW_ROUNDING = 256 * EPSILON
"""The laws give their moments, arrival counts and transforms to about this, and a closed form keeps it."""


class Answers(Solution):
    """`error` is the relative error of each measure. A distribution that has no maker is simulated."""

    def __init__(
        self,
        method: str,
        measures: Mapping[str, float],
        error: float,
        makers: Mapping[str, Callable[[], Distribution]],
        parts: Callable[[Scope], Solution] | None = None,
    ) -> None:
        super().__init__(method)
        self.measures, self.error, self._makers, self._parts = measures, error, makers, parts
        self._made: dict[str, Distribution] = {}

    def measure(self, name: str) -> float:
        if name not in self.measures:
            raise UnsupportedError(f"No formula gives {name} for this system.")
        return self.measures[name]

    def measure_error(self, name: str) -> float:
        return self.error

    def distribution(self, name: str) -> Distribution:
        if name not in self._makers:
            raise UnsupportedError(f"No formula gives the distribution of {name} for this system.")
        if name not in self._made:
            self._made[name] = self._makers[name]()
            self._made[name].moment_error = max(self._made[name].moment_error, self.error)
        return self._made[name]

    def service_level(self, times: Floats) -> Floats:
        if not times.size:
            return np.empty(0)
        admitted = self.measures.get("prob_admitted", 1.0)
        return admitted * (1 - self.distribution("wait").survival(times).values)

    def part(self, scope: Scope) -> Solution:
        return self._parts(scope) if self._parts else super().part(scope)


def variance_from(square: float, mean: float) -> float:
    """From the second moment, which may be infinite along with the mean."""
    return square - mean * mean if square < math.inf else math.inf


def require_generated(count: Distribution) -> TabulatedCount | TransformedCount:
    if not isinstance(count, TabulatedCount | TransformedCount):
        raise UnsupportedError("This method gives no generating function for the number present.")
    return count


def thinned(whole: Distribution, share: float) -> Distribution:
    """Of a count, those who are each kept with the chance `share`. That turns 1 - z into `share` (1 - z)."""
    if share >= 1:
        return whole
    count = require_generated(whole)

    def decay() -> float:
        rate = count.decay() if callable(count.decay) else count.decay
        # log(1 + (exp(rate) - 1) / share), which cannot overflow.
        return rate + math.log1p(-math.expm1(-rate) * (1 - share) / share)

    kept = TransformedCount(
        lambda gap: share * count.tail_function(share * gap),
        share * count.mean,
        lambda: share * share * count.variance + share * (1 - share) * count.mean,
        noise=max(count.error, LAW_ROUNDING),
        decay=decay,
    )
    kept.moment_error = count.moment_error
    return kept
