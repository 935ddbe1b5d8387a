"""Unlimited capacity: the transform of the wait.

A customer whose position has never been below the start threshold has never held up a rest, so Little's law
gives its weight from the counts' generating functions. The others are followed from there.
"""

from functools import cached_property

import numpy as np

from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import Functions, Transforms, exact_transforms
from sojourn.models.mg1.tagged import Clock, Waiting, Waits, circle_behind, idle_rest
from sojourn.models.mg1.unlimited import Boundary
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.taylor import polynomial

# The closed forms divide by powers of y. Where those fall below this, power series take over.
_LEAST_POWER = 0.1


class UnlimitedWaits:
    def __init__(self, cycle: Cycle, boundary: Boundary) -> None:
        self.cycle, self.boundary = cycle, boundary
        self.degree = cycle.threshold - cycle.floor + (cycle.limit or 0)
        self.inner_radius = _LEAST_POWER ** (1 / self.degree)
        self.followed = cycle.threshold > 1 and bool(cycle.vacation or cycle.limit)

    @property
    def cost(self) -> float:
        """Roughly the array elements touched for one s."""
        cycle = self.cycle
        if not self.followed:
            return 40 + 4 * cycle.threshold + self.degree
        return 100 + circle_behind(cycle)[0] * (60 + 5 * cycle.threshold + self.degree / 2)

    @property
    def memory(self) -> float:
        """The largest array for one s."""
        threshold = self.cycle.threshold
        return 16 + (threshold + 8) * (circle_behind(self.cycle)[0] if self.followed else 1)

    def _closed_forms(self, functions: Functions) -> tuple[Complexes, Complexes]:
        late = np.zeros_like(functions.y) if self.cycle.floor else functions.late_waits
        return functions.release, late

    @cached_property
    def _series(self) -> list[Floats]:
        circle = Circle(16 * self.degree)
        forms = self._closed_forms(Functions(self.cycle, self.boundary, circle.gaps))
        return [circle.coefficients(values) for values in forms]

    def _functions(self, clock: Clock) -> Functions:
        gap = clock.s / self.cycle.rate
        return Functions(self.cycle, self.boundary, gap, lambda law, _, order: clock.transform(law, order))

    def _by_little(self, functions: Functions) -> list[Complexes]:
        """The weight at the threshold's position when a rest ends, and `late_waits`."""
        inner = np.abs(functions.y) < self.inner_radius
        forms = list(self._closed_forms(functions))
        if inner.any():
            for values, series in zip(forms, self._series, strict=True):
                values[inner] = polynomial(series, functions.y[inner])
        return forms

    def _at_checks(self, s: Complexes, transforms: Transforms) -> Complexes:
        """By position from the floor up, the weights of those who reach a vacation's end with no stall yet.

        Neighbours obey w[p] = y w[p + 1] + source[p], run in the direction that is stable for each y.
        """
        cycle, rest = self.cycle, self.boundary.rest
        gap = s.ravel() / cycle.rate
        inner = np.abs(1 - gap) < self.inner_radius
        sources = rest.stalls if cycle.multiple else rest.checks
        weights = np.empty((sources.size, gap.size), dtype=np.complex128)
        for chosen in (inner, ~inner):
            if not chosen.any():
                continue
            at = Functions(cycle, self.boundary, gap[chosen], transforms)
            factor = at.gap * at.tail(cycle.vacation) if cycle.multiple else 1.0
            part = np.empty((sources.size, at.y.size), dtype=np.complex128)
            if chosen is inner:
                weight = polynomial(self._series[0], at.y) - (0 if cycle.multiple else rest.stalls[-1])
                for row in reversed(range(sources.size)):
                    part[row] = weight = at.y * weight + sources[row] * factor
            else:
                part[0], inverse = at.end * at.during(cycle.vacation), 1 / at.y
                for row in range(1, sources.size):
                    part[row] = (part[row - 1] - sources[row - 1] * factor) * inverse
            weights[:, chosen] = part
        return weights.reshape(sources.size, *s.shape)

    def _early_waits(self, clock: Clock) -> Waits:
        """The waits of those who stand below the threshold's position at some rest."""
        cycle = self.cycle
        if not self.followed:
            return idle_rest(clock, cycle.threshold - 1, 1.0)
        skip = 0 if cycle.floor else 1
        total = self._at_checks(clock.s, clock.transforms)[skip:]
        behind = clock.by_number_behind(self._at_checks(clock.marked, exact_transforms)[skip:])
        waiting = Waiting(clock, cycle.floor + skip, total, behind.swapaxes(0, 1))
        waits = np.zeros((2, clock.s.size), dtype=np.complex128)
        while waiting.total.size:
            waiting.finish_rest(self.boundary.rest.stalls)
            waits += waiting.serve_busy_period()
            waiting.wait_through(cycle.vacation)
        return waits[0], waits[1]

    def __call__(self, clock: Clock) -> Waits:
        cycle, functions = self.cycle, self._functions(clock)
        if cycle.threshold == 1 and cycle.limit is None and cycle.first is cycle.service:
            # Nothing divides by y, and the first customer need not be told from the others.
            return np.zeros_like(clock.s), functions.late_waits
        release, late = self._by_little(functions)
        if cycle.threshold == 1:
            first = release * clock.total(cycle.setup)
            return first, late - first
        first, others = self._early_waits(clock)
        return first, others + late
