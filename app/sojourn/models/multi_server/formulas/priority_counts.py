"""The number present over all priorities, on one server with Poisson classes.

Let z = 1 - w mark each customer present. While priority k is served, nobody of a higher one is present. Those
of k and below arrive at the rate r(k), so a time of its own adds to them with its transform at
x(k) = sigma(r(k) w), where sigma is the stretch by the priorities above k (see `work`).

Follow one spell in which k and the priorities above keep the server busy. Each service of k takes one
customer off and adds the arrivals, and the spell ends when none of k is left. Summing over its services gives
F(k), the generating function of the others present when a customer of k starts:

    F(k) = source(k) / (1 - the sum of rate D over the classes of k and above),

where D is minus the divided difference of a class's transform between x(k) and x(k + 1). The source is what
the spell starts from. Without preemption that is an idle server, or a service of a lower class j:
1 - load + the sum of rate F(j) D. With preemption it is the time in which only lower classes are present.
Either way the priorities are solved from the lowest up, and the time in each service is then added up.

The code keeps 1 - F and mean - D, which are small near z = 1. It runs on arrays, and on power series in w for
the variance.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.distributions.generated import TransformedCount
from sojourn.laws import Law
from sojourn.models.mg1.generating import Value, exact_transforms, moment_transforms
from sojourn.models.multi_server.formulas.priority_times import NOISE, Level
from sojourn.models.multi_server.formulas.work import Work
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.roots import last_holding
from sojourn.numerics.transforms.paths import along_path
from sojourn.numerics.transforms.taylor import Jet

# Points closer than this share are moved that far apart. A divided difference then keeps ten digits.
_CLOSEST = 1e-5


class _Shortfalls:
    """For each law, mean - D between two points."""

    def __init__(self, first: Value, second: Value | None) -> None:
        if isinstance(second, np.ndarray):
            close, middle = np.abs(first - second) < _CLOSEST * np.abs(first), (first + second) / 2
            first = np.where(close, middle * (1 + _CLOSEST / 2), first)
            second = np.where(close, middle * (1 - _CLOSEST / 2), second)
        self.first, self.second = first, second
        self._known: dict[int, Value] = {}

    def __call__(self, law: Law) -> Value:
        if id(law) not in self._known:
            self._known[id(law)] = self._compute(law, self.first, self.second)
        return self._known[id(law)]

    @staticmethod
    def _compute(law: Law, a: Value, b: Value | None) -> Value:
        if isinstance(a, Jet):
            b = b or Jet(0.0)
            return (a + b) * (law.moment(2) / 2) - (a * a + a * b + b * b) * (law.moment(3) / 6)
        if b is None:
            return a * law.transform(a, 2)
        return (a * a * law.transform(a, 2) - b * b * law.transform(b, 2)) / (a - b)


class _Total:
    def __init__(self, levels: Sequence[tuple[Level, Work]]) -> None:
        self.levels = levels
        self.rates: list[float] = np.cumsum([own.rate for _, own in levels][::-1])[::-1].tolist()

    def _points(self, gap: Value) -> list[Value]:
        points = []
        for (level, _), rate in zip(self.levels, self.rates, strict=True):
            s, higher = gap * rate, level.higher
            if isinstance(gap, Jet):
                points.append(s / higher.slack - s * s * (higher.moment(2) / 2 / higher.slack**3))
            else:
                points.append(higher.sigma(s))
        return points

    def complement(self, gap: Value) -> tuple[Value, list[Value]]:
        """1 less the generating function, and the divisor of each F."""
        transforms: Any = moment_transforms if isinstance(gap, Jet) else exact_transforms
        points = self._points(gap)
        total, divisors = gap * 0.0, []
        lower: list[tuple[float, Law, Value]] = []
        for (level, own), point, following in reversed(
            list(zip(self.levels, points, [*points[1:], None], strict=True))
        ):
            shortfall = _Shortfalls(point, following)
            ahead = sum(rate * shortfall(law) for rate, law in level.ahead.parts)
            source = total
            if not level.preemptive:
                source = sum(
                    rate * (shortfall(law) * (1 - missing) + missing * law.moment(1))
                    for rate, law, missing in lower
                )
            divisors.append(ahead + level.ahead.slack)
            missing = (ahead + source) / divisors[-1]
            at, present = point if level.preemptive else points[0], gap + (1 - gap) * missing
            for rate, law in own.parts:
                total = total + rate * (at * transforms(law, at, 2) + transforms(law, at, 1) * present)
                lower.append((rate, law, missing))
        return total, divisors

    def decay(self) -> float:
        """Until a busy period or a law has no transform, or a divisor falls to 0."""
        laws = self.levels[-1][0].ahead.decay
        pairs = zip(self.levels, self.rates, strict=True)
        most = min(level.higher.stretched_decay(laws) / rate for (level, _), rate in pairs)

        def holds(excess: Floats) -> np.ndarray:
            return np.asarray((np.real(self.complement(-excess + 0j)[1]) > 0).all(axis=0))

        return math.log1p(last_holding(holds, 1.0, most * (1 - _CLOSEST) if most < math.inf else most))


def total_present(levels: Sequence[tuple[Level, Work]], mean: float) -> TransformedCount:
    """`levels` run from the highest priority, each with the work of its own classes."""
    total, noise = _Total(levels), NOISE * len(levels)

    def tail_function(gap: Complexes) -> Complexes:
        return along_path(lambda at: total.complement(at)[0] / at, gap, noise)

    def variance() -> float:
        if levels[-1][0].ahead.moment(3) == math.inf:
            return math.inf
        return float(mean - mean**2 - 2 * total.complement(Jet(0.0, 1.0))[0].square)

    return TransformedCount(tail_function, mean, variance, noise=noise, decay=total.decay)
