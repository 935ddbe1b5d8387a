"""The weights of customers who have not yet been stalled, by the distributional form of Little's law.

Those behind a customer are the Poisson arrivals during the time t that it has waited. As long as t has not
depended on them, E[y^behind] = E[exp(-st)] at y = 1 - s / rate. So if c[n] is how often n are present at some
point of the cycle, then the customer at position p has n - p behind it, and its weight there is

    w[p] = c[p] + c[p + 1] y + c[p + 2] y^2 + ...

and the generating functions of the counts (see `generating`) are also transforms of waits. That covers every
customer up to its first stall, which cannot come before a check finds it at a position below N.

From here on, w[p] is the weight of the customers whom a check finds at position p, and who have not been
stalled before. The sum above then gives

    w[p] = y w[p + 1] + source[p],       for floor <= p < N.

Without multiple vacations there is one check to a cycle, and source[p] is the chance that it finds p present.
With them, every check that finds p present starts a stall. The next check sees the same customers again, with
their weight multiplied by LST(vacation), and that must be taken off. So source[p] is the number of stalls at
p, times 1 - LST(vacation).

Both ends are known: w[N] from the count when the rest ends, and w[floor] from the count when the busy period
ends. The recurrence runs down from N where |y| < 1, and up from the floor elsewhere, so that it never
magnifies an error by much.

None of this needs a stable queue if there is no limit, so it then serves a finite capacity too.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import GeneratingFunctions, Transforms
from sojourn.models.mg1.transforms import CycleTransforms
from sojourn.models.mg1.unlimited import Boundary
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.taylor import polynomial, power

# The closed forms divide by y^degree. Where that falls below 0.1, power series take over, and 16 degrees'
# worth of terms then reach rounding.
_LEAST_POWER, _SERIES_DEGREES = 0.1, 16


class LittleWeights:
    def __init__(self, cycle: Cycle, boundary: Boundary) -> None:
        self.cycle, self.boundary = cycle, boundary
        self.degree = cycle.threshold - cycle.floor + (cycle.limit or 0)
        self.largest_radius = cycle.rate / self.degree / 2
        """Within this distance of s = 0, the closed forms serve at every point."""
        self._inner_radius = _LEAST_POWER ** (1 / self.degree)
        self._series: dict[str, Floats] = {}

    def functions(self, at: CycleTransforms) -> GeneratingFunctions:
        gap = at.s / self.cycle.rate
        return GeneratingFunctions(
            self.cycle, self.boundary, gap, lambda law, _, order: at.of_tail(law, order)
        )

    def released(self, functions: GeneratingFunctions) -> Complexes:
        """The weight at position N when a rest ends."""
        return self._anywhere("release", functions)

    def late(self, functions: GeneratingFunctions) -> Complexes:
        """The weight, at the start of service, of those who are served in place N or later."""
        return np.zeros_like(functions.y) if self.cycle.floor else self._anywhere("late_waits", functions)

    def source_factor(self, vacation_complement: Complexes) -> Complexes | float:
        return vacation_complement if self.cycle.multiple else 1.0

    @property
    def sources(self) -> Floats:
        """source[p] from the floor up, but for `source_factor`."""
        rest = self.boundary.rest
        return rest.stalls if self.cycle.multiple else rest.checks

    def at_checks(self, positions: Sequence[int], s: Complexes, transforms: Transforms) -> Complexes:
        """w[p] at these ascending positions from the floor to N, along a new first axis."""
        gap = s.ravel() / self.cycle.rate
        inner = np.abs(1 - gap) < self._inner_radius
        weights = np.empty((len(positions), gap.size), dtype=np.complex128)
        for chosen, recur in ((inner, self._downward), (~inner, self._upward)):
            if chosen.any():
                at = GeneratingFunctions(self.cycle, self.boundary, gap[chosen], transforms)
                weights[:, chosen] = recur(
                    positions, at, self.source_factor(at.gap * at.tail(self.cycle.vacation))
                )
        return weights.reshape(len(positions), *s.shape)

    def _downward(
        self, positions: Sequence[int], at: GeneratingFunctions, factor: Complexes | float
    ) -> list[Complexes]:
        cycle = self.cycle
        # Whoever starts an idle server is at position N when the rest ends, but was not there at the check.
        triggers = 0.0 if cycle.multiple else self.boundary.rest.stalls[-1]
        weights = [polynomial(self._power_series("release"), at.y) - triggers]
        for high, low in pairwise([cycle.threshold, *reversed(positions)]):
            sources = self.sources[low - cycle.floor : high - cycle.floor]
            weights.append(power(at.y, high - low) * weights[-1] + factor * polynomial(sources, at.y))
        return weights[:0:-1]

    def _upward(
        self, positions: Sequence[int], at: GeneratingFunctions, factor: Complexes | float
    ) -> list[Complexes]:
        cycle, inverse = self.cycle, 1 / at.y
        weights = [at.end * at.during(cycle.vacation) * np.ones_like(inverse)]
        for low, high in pairwise([cycle.floor, *positions]):
            sources = self.sources[low - cycle.floor : high - cycle.floor][::-1]
            weights.append(
                power(inverse, high - low) * weights[-1] - factor * inverse * polynomial(sources, inverse)
            )
        return weights[1:]

    def _anywhere(self, name: str, functions: GeneratingFunctions) -> Complexes:
        values: Complexes = getattr(functions, name).copy()
        inner = np.abs(functions.y) < self._inner_radius
        if inner.any():
            values[inner] = polynomial(self._power_series(name), functions.y[inner])
        return values

    @cached_property
    def _on_a_circle(self) -> tuple[Circle, GeneratingFunctions]:
        circle = Circle(_SERIES_DEGREES * self.degree)
        return circle, GeneratingFunctions(self.cycle, self.boundary, circle.gaps)

    def _power_series(self, name: str) -> Floats:
        """Of one generating function. Its last terms are dropped if they are mere rounding."""
        if name not in self._series:
            circle, functions = self._on_a_circle
            terms, errors = circle.estimate(getattr(functions, name))
            self._series[name] = terms[: np.flatnonzero(np.abs(terms) > errors).max(initial=0) + 1]
        return self._series[name]
