"""Writes a solution as the reply to `solve`, and keeps account of its accuracy."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from sojourn.distributions.base import CountDistribution, Distribution, TimeDistribution
from sojourn.errors import LimitExceededError, UnsupportedError
from sojourn.models.base import Solution
from sojourn.models.registry import solution_of
from sojourn.models.request import Report, SolveRequest
from sojourn.numerics.arrays import EPSILON

Reply = dict[str, Any]

CURVE_END = 0.9999
HEAVY_TAIL = 50
SMOOTH_TARGETS = (1e-8, 1e-6)
KINKED_TARGETS = (1e-5, 1e-4)
COUNT_TARGETS = (1e-8, 1e-4)
MOMENT_TARGET = 1e-6


def solve(request: SolveRequest) -> Reply:
    solution = solution_of(request.system, request.time_unit)
    reader = Reader(solution)
    measures: Reply = {}
    distributions: Reply = {}
    with np.errstate(all="ignore"):
        for name in request.system.measures():
            try:
                measures[name] = reader.measure(name)
            except (LimitExceededError, UnsupportedError) as error:
                # The first measure fails only when the whole system is out of reach.
                if not measures:
                    raise
                measures[name] = None
                solution.warn(error.code, f"{name} is null. {error.detail}")
        for name in request.distribution_names():
            try:
                distributions[name] = reader.distribution(name, request.report)
            except (LimitExceededError, UnsupportedError) as error:
                if request.report.distributions is not None:
                    raise
                solution.warn(error.code, f"{name} is left out. {error.detail}")
        try:
            levels = solution.service_level(np.array(request.report.tail_at))
        except (LimitExceededError, UnsupportedError) as error:
            levels = None
            solution.warn(error.code, f"service_level is left out. {error.detail}")
    reply: Reply = {"model": request.system.model}
    if request.time_unit:
        reply["time_unit"] = request.time_unit
    reply |= {"measures": measures, "distributions": distributions}
    if levels is not None:
        reply["service_level"] = _pairs(request.report.tail_at, np.clip(levels, 0, 1).tolist())
    reply["accuracy"] = {"method": solution.method, "exact": solution.exact, "error_estimate": reader.error}
    reply["warnings"] = solution.warnings
    return reply


def _pairs(values: Any, probabilities: Any) -> list[Reply]:
    return [{"value": value, "p": p} for value, p in zip(values, probabilities, strict=True)]


class Reader:
    """Reads numbers from a solution as JSON values. What is infinite or off target gets a warning."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.error = EPSILON

    def measure(self, name: str) -> float | None:
        value = float(self.solution.measure(name))
        if not math.isfinite(value):
            return self._finite(name, value)
        self._account(name, self.solution.measure_error(name), self.solution.measure_target(name))
        value = max(value, 0.0)
        return min(value, 1.0) if name.startswith("prob_") or name == "utilization" else value

    def quantiles(
        self, name: str, distribution: Distribution, levels: tuple[float, ...]
    ) -> list[float | None]:
        if not levels:
            return []
        ascending = sorted(set(levels))
        values, errors = (part.tolist() for part in distribution.quantiles(np.array(ascending)))
        relative = [
            error / value for value, error in zip(values, errors, strict=True) if 0 < value < math.inf
        ]
        self._account(f"a quantile of {name}", max(relative, default=0.0), _targets(distribution)[1])
        written = [self._finite(f"a quantile of {name}", value) for value in values]
        # Errors within the target must not make a higher level's quantile the lower.
        rising = dict(zip(ascending, accumulate(written, _higher), strict=True))
        found = [rising[level] for level in levels]
        if isinstance(distribution, CountDistribution):
            return [None if value is None else int(value) for value in found]
        return found

    def tails(self, name: str, distribution: Distribution, points: tuple[float, ...]) -> list[float]:
        if not points:
            return []
        ascending = sorted(set(points))
        values, errors = (part.tolist() for part in distribution.survival(np.array(ascending)))
        _require_numbers(f"the tail of {name}", sum(values) + sum(errors))
        self._account(f"a tail of {name}", max(errors), _targets(distribution)[0])
        # Errors within the target must not make a tail rise.
        falling = dict(zip(ascending, accumulate(values, min), strict=True))
        return [min(max(falling[point], 0.0), 1.0) for point in points]

    def distribution(self, name: str, report: Report) -> Reply:
        distribution = self.solution.distribution(name)
        written: Reply = {
            "mean": self._finite(f"the mean of {name}", distribution.mean),
            "variance": self._finite(f"the variance of {name}", max(distribution.variance, 0.0)),
        }
        target = max(MOMENT_TARGET, self.solution.measure_target(f"mean_{name}"))
        self._account(f"the variance of {name}", distribution.moment_error, target)
        if isinstance(distribution, CountDistribution):
            written |= self._pmf(name, distribution, report.max_points)
        quantiles = self.quantiles(name, distribution, report.quantiles)
        written["quantiles"] = [
            {"p": p, "value": x} for p, x in zip(report.quantiles, quantiles, strict=True)
        ]
        written["tail"] = _pairs(report.tail_at, self.tails(name, distribution, report.tail_at))
        if report.curve_points and isinstance(distribution, TimeDistribution):
            written["curve"] = _curve(name, distribution, report.curve_points)
        return written

    def _pmf(self, name: str, distribution: CountDistribution, max_points: int) -> Reply:
        head = distribution.head(max_points)
        _require_numbers(f"the pmf of {name}", head.pmf)
        self._account(f"the pmf of {name}", head.error, max(1e-11, 1e-8 * float(head.pmf.max())))
        written: Reply = {
            "pmf": head.pmf.clip(0, 1).tolist(),
            "tail_mass": min(max(head.tail_mass, 0.0), 1.0),
        }
        for field, parts in distribution.splits(head.pmf.size).items():
            written[field] = {part: terms.clip(0, 1).tolist() for part, terms in parts.items()}
        return written

    def _finite(self, what: str, value: float) -> float | None:
        if math.isfinite(value):
            return float(value)
        _require_numbers(what, value)
        self.solution.warn(
            "infinite_value",
            f"{what} is null: it is infinite, from a law's heavy tail, or too large for a double (1.8e308).",
        )
        return None

    def _account(self, what: str, error: float, target: float) -> None:
        if error <= self.error and error <= target:
            return
        _require_numbers(what, error)
        error = min(float(error), 1.0)
        self.error = max(self.error, error)
        if error > target:
            self.solution.warn(
                "accuracy_missed", f"{what} may be off by {error:.1e}, above the target of {target:.0e}."
            )


def _higher(last: float | None, value: float | None) -> float | None:
    return None if last is None or value is None else max(last, value)


def _targets(distribution: Distribution) -> tuple[float, float]:
    """The absolute target for tails and the relative one for quantiles."""
    if isinstance(distribution, TimeDistribution):
        return SMOOTH_TARGETS if distribution.smooth else KINKED_TARGETS
    return COUNT_TARGETS


def _require_numbers(what: str, values: Any) -> None:
    if math.isnan(values) if isinstance(values, float) else np.isnan(values).any():
        raise LimitExceededError(
            f"Double precision cannot resolve {what} for this system. "
            "Use less extreme parameters, or estimate it with /v1/simulate."
        )


def _curve(name: str, distribution: TimeDistribution, points: int) -> list[Reply]:
    """P(X > t) from 0 to where a ten-thousandth of the positive times remain."""
    positive = float(distribution.survival(np.zeros(1)).values[0])
    levels = np.minimum(1 - positive * np.array([0.5, 1 - CURVE_END]), 1 - 1e-12)
    median, end = distribution.quantiles(levels).values.tolist()
    times = np.linspace(0, end if 0 < end < math.inf else 1.0, points)
    if 0 < HEAVY_TAIL * median < end < math.inf:
        # Even steps would put the whole bulk between the first two points.
        knee = max(median, end * 1e-6)
        times = knee * np.expm1(np.linspace(0, math.log1p(end / knee), points))
    tails = distribution.curve(times)
    _require_numbers(f"the curve of {name}", tails)
    return _pairs(times.tolist(), np.minimum.accumulate(tails.clip(0, 1)).tolist())
