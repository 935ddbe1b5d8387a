"""Reads results from a solution, and compares each error with the promised accuracy of docs/methods.md."""

import math
from collections.abc import Sequence
from itertools import accumulate
from operator import attrgetter
from typing import Any

import numpy as np

from sojourn.distributions.base import (
    SMALL_TAIL_TARGET,
    SMALLEST_TAIL,
    CountDistribution,
    Distribution,
    TimeDistribution,
)
from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import Estimate, Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.reply import Caveat, ShareAt, Terms
from sojourn.results.solution import MEASURE_TARGET, Solution
from sojourn.results.source import TOP, Kind, Quantity, Result, Scope, Source, path_of, plotted

# Each pair is the absolute target for tails and the relative one for quantiles.
SMOOTH_TARGETS = (1e-8, 1e-6)
KINKED_TARGETS = (1e-5, 1e-4)
COUNT_TARGETS = (1e-8, 1e-4)
MOMENT_TARGET = 1e-6
TERM_FLOOR = 1e-11
"""A term of a pmf is right to `MEASURE_TARGET` of the largest term, or to this."""

_IS_EXACT = attrgetter("exact")


class Reader(Source):
    """What is infinite or off target gets a warning, and NaN is refused."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution
        self._parts = {TOP: solution}
        self._distributions: dict[tuple[Scope, str], Distribution] = {}

    @property
    def method(self) -> str:
        return self.solution.method

    @property
    def exact(self) -> bool:
        return all(map(_IS_EXACT, self._parts.values()))

    @property
    def warnings(self) -> list[Caveat]:
        for part in self._parts.values():
            for warning in list(part.warnings) if part is not self.solution else ():
                self.solution.warn(**warning)
        return self.solution.warnings

    def measure(self, measure: Measure, scope: Scope = TOP) -> Result:
        solution, name = self._part(scope) if scope else self.solution, measure.name
        value = float(solution.measure(name))
        if not math.isfinite(value):
            return Result(self._finite(path_of(scope, name), value))
        error, target = solution.measure_error(name), solution.measure_target(name)
        # Most errors are no news, and a closed form is so quick that each call here shows in its time.
        if not (error <= self.error and error <= target):
            error = self._account(path_of(scope, name), error, target)
        if value < 0 or (value > 1 and measure.dimension == "share"):
            value = min(max(value, 0.0), measure.ceiling)
        result = Result(value + 0.0, error)
        if solution.exact:
            return result
        return self._bounded(Quantity("measure", name, 0.0, scope), result, measure.negligible)

    def moments(self, variable: Variable, scope: Scope = TOP) -> tuple[Result, Result]:
        solution, name = self._part(scope), path_of(scope, variable.name)
        distribution = self._distribution(variable, scope)
        mean = self._finite(f"the mean of {name}", distribution.mean)
        variance = self._finite(f"the variance of {name}", max(distribution.variance, 0.0))
        target = max(MOMENT_TARGET, solution.measure_target(f"mean_{variable.name}"))
        error = self._account(f"the variance of {name}", distribution.moment_error, target)
        if solution.exact:
            return Result(mean, error), Result(variance, error)
        return (
            self._bounded(Quantity("mean", variable.name, 0.0, scope), Result(mean, error)),
            self._bounded(Quantity("variance", variable.name, 0.0, scope), Result(variance, error)),
        )

    def quantiles(self, variable: Variable, levels: Sequence[float], scope: Scope = TOP) -> list[Result]:
        if not levels:
            return []
        distribution = self._distribution(variable, scope)
        what = f"a quantile of {path_of(scope, variable.name)}"
        ascending = sorted(set(levels))
        values, errors = _as_lists(distribution.quantiles(np.array(ascending)))
        relative = [
            error / value for value, error in zip(values, errors, strict=True) if 0 < value < math.inf
        ]
        error = self._account(what, max(relative, default=0.0), _targets(distribution)[1])
        # Errors within the target must not make a higher level's quantile the lower.
        rising = list(accumulate([self._finite(what, value) for value in values], _higher))
        if not variable.is_time:
            rising = [None if value is None else int(value) for value in rising]
        found = dict(zip(ascending, rising, strict=True))
        results = [Result(found[level], error) for level in levels]
        return self._each_bounded("quantile", variable.name, scope, levels, results)

    def tails(self, variable: Variable, points: Sequence[float], scope: Scope = TOP) -> list[Result]:
        if not points:
            return []
        distribution, name = self._distribution(variable, scope), path_of(scope, variable.name)
        ascending = sorted(set(points))
        values, errors = _as_lists(distribution.survival(np.array(ascending)))
        _require_numbers(f"the tail of {name}", sum(values) + sum(errors))
        target = _targets(distribution)[0]
        error = self._account(f"a tail of {name}", max(errors), target)
        if min(values) < target and self._part(scope).exact:
            error = max(error, self._account_small_tails(name, values, errors, target))
        # Errors within the target must not make a tail rise.
        falling = dict(zip(ascending, accumulate(values, min), strict=True))
        results = [Result(min(max(falling[point], 0.0), 1.0), error) for point in points]
        return self._each_bounded("tail", variable.name, scope, points, results)

    def service_level(self, times: Sequence[float], scope: Scope = TOP) -> list[Result]:
        if not times:
            return []
        levels = self._part(scope).service_level(np.array(times)).tolist()
        _require_numbers("the service level", sum(levels))
        results = [Result(min(max(level, 0.0), 1.0)) for level in levels]
        return self._each_bounded("service_level", "service_level", scope, times, results)

    def terms(self, variable: Variable, max_points: int, scope: Scope = TOP) -> Terms:
        distribution = self._distribution(variable, scope)
        assert isinstance(distribution, CountDistribution)
        head, what = distribution.head(max_points), f"the pmf of {path_of(scope, variable.name)}"
        _require_numbers(what, head.pmf)
        self._account(what, head.error, max(TERM_FLOOR, MEASURE_TARGET * float(head.pmf.max())))
        written: Any = {"pmf": head.pmf.clip(0, 1).tolist(), "tail_mass": min(max(head.tail_mass, 0.0), 1.0)}
        for field, parts in distribution.splits(head.pmf.size).items():
            written[field] = {part: terms.clip(0, 1).tolist() for part, terms in parts.items()}
        found: Terms = written
        return found

    def curve(self, variable: Variable, points: int, scope: Scope = TOP) -> list[ShareAt]:
        distribution = self._distribution(variable, scope)
        assert isinstance(distribution, TimeDistribution)

        def tails(times: Floats) -> Floats:
            values = distribution.curve(times)
            _require_numbers(f"the curve of {path_of(scope, variable.name)}", values)
            return values

        positive = float(distribution.survival(np.zeros(1)).values[0])
        return plotted(positive, lambda levels: distribution.quantiles(levels).values, tails, points)

    def _distribution(self, variable: Variable, scope: Scope) -> Distribution:
        """Kept, so that its moments, quantiles and tails share their work."""
        if (scope, variable.name) not in self._distributions:
            self._distributions[scope, variable.name] = self._part(scope).distribution(variable.name)
        return self._distributions[scope, variable.name]

    def _part(self, scope: Scope) -> Solution:
        if scope not in self._parts:
            self._parts[scope] = self.solution.part(scope)
        return self._parts[scope]

    def _each_bounded(
        self, kind: Kind, subject: str, scope: Scope, arguments: Sequence[float], results: list[Result]
    ) -> list[Result]:
        if self._part(scope).exact:
            return results
        pairs = zip(arguments, results, strict=True)
        return [self._bounded(Quantity(kind, subject, argument, scope), result) for argument, result in pairs]

    def _bounded(self, quantity: Quantity, result: Result, negligible: float = 0.0) -> Result:
        """The result with the interval that an approximation gives it."""
        if result.value is None:
            return result
        bounds = self._part(quantity.scope).bounds(quantity, result.value)
        if bounds is None:
            return result
        error = max(result.error, quantity.error_of(result.value, bounds, negligible))
        self.error = max(self.error, error)
        return Result(result.value, error, bounds)

    def _finite(self, what: str, value: float) -> float | None:
        if math.isfinite(value):
            return float(value)
        _require_numbers(what, value)
        self.solution.warn(
            "infinite_value",
            f"{what} is null: it is infinite, from a law's heavy tail, or too large for a double (1.8e308).",
        )
        return None

    def _account_small_tails(self, name: str, tails: list[float], errors: list[float], small: float) -> float:
        """The absolute target says nothing of a tail below it, so that must have its digits or say so."""
        pairs = zip(tails, errors, strict=True)
        worst = max((error / max(tail, SMALLEST_TAIL) for tail, error in pairs if tail < small), default=0.0)
        if worst <= SMALL_TAIL_TARGET:
            return 0.0
        return self._account(
            f"a tail of {name} below {small:.0e}, relative to its size,", worst, SMALL_TAIL_TARGET
        )

    def _account(self, what: str, error: float, target: float) -> float:
        if error <= self.error and error <= target:
            return error
        if not error <= 1:
            _require_numbers(what, error)
            error = 1.0
        error = float(error)
        if error > self.error:
            self.error = error
        if error > target:
            self.solution.warn(
                "accuracy_missed", f"{what} may be off by {error:.1e}, above the target of {target:.0e}."
            )
        return error


def _as_lists(estimate: Estimate) -> tuple[list[Any], list[Any]]:
    return estimate[0].tolist(), estimate[1].tolist()


def _higher(last: float | None, value: float | None) -> float | None:
    return None if last is None or value is None else max(last, value)


def _targets(distribution: Distribution) -> tuple[float, float]:
    if isinstance(distribution, TimeDistribution):
        return SMOOTH_TARGETS if distribution.smooth else KINKED_TARGETS
    return COUNT_TARGETS


def _require_numbers(what: str, values: Any) -> None:
    if math.isnan(values) if isinstance(values, float) else np.isnan(values).any():
        raise LimitExceededError(
            f"Double precision cannot resolve {what} for this system. Use less extreme parameters."
        )
