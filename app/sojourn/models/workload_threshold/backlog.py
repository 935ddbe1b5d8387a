"""The distribution of the workload.

It is the sum of two independent parts: the workload of a queue that is always fast, and a lift, which is 0
or has the shape of the slow phase's density.
"""

import math
from functools import cached_property

from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.cycle import Cycle, growing_part, marks
from sojourn.models.workload_threshold.ladder import ladder
from sojourn.models.workload_threshold.search import FARTHEST, SearchedTime
from sojourn.models.workload_threshold.spec import WorkloadThreshold
from sojourn.numerics.arrays import EPSILON
from sojourn.numerics.piecewise import POINTS, Piecewise, convolution_at
from sojourn.numerics.volterra import MOST_CELLS, Bounded, Equation, ScaledSolution

_MOST_ATOMS = 256
_NEGLIGIBLE = 1e-40
# Atoms this many mean jobs out are too rare for their kinks to show.
_KINKS_FADE = 4096


class Backlog:
    """The workload that an arrival finds, and that which it leaves."""

    def __init__(self, system: WorkloadThreshold, cycle: Cycle, errors: Cycle) -> None:
        self.system, self.cycle, self.errors = system, cycle, errors
        self.law, self.rate, self.top = system.service, system.arrival_rate, system.threshold
        speed, load = system.fast_speed, self.rate * self.law.moment(1)
        self.fast_load, self.fast_slack = load / speed, (speed - load) / speed
        self.saving = (speed - 1) / speed
        """The share of its time that work saves by being done fast."""
        self.unlifted = 1 / (1 + self.saving * cycle.slow_time)
        """The chance that the lift is 0."""
        self.idle = self.unlifted * self.fast_slack
        self.tolerance, self.floor = (3e-11, 1e-5) if self.law.smooth else (1e-7, 0.03)
        self._cycle_error = 16 * EPSILON / self.fast_slack + self.unlifted * self.saving * errors.slow_time

    @cached_property
    def _profile(self) -> work.Profile:
        floor = max(_NEGLIGIBLE * self.law.moment(1) ** 2 / self.law.moment(2), 1e-280)
        return work.profile(self.law, marks(self.system), 10 * FARTHEST, floor, _MOST_ATOMS)

    @property
    def survival(self) -> Piecewise:
        return self._profile.survival

    @cached_property
    def shared_error(self) -> float:
        """The relative error that every probability has, from rounding and from blurred atoms."""
        blur = self._profile.blur
        if blur is None:
            return self._cycle_error
        heights, spans = blur.values[:, 0], blur.widths / (POINTS * self.law.moment(1))
        return self._cycle_error + float((heights * (heights + spans)).max())

    def _scaled(self, equation: Equation, anchor: float, size: float) -> ScaledSolution:
        def unit(end: float) -> float | None:
            return work.common_unit(self.law, end, MOST_CELLS)

        return ScaledSolution(equation, anchor, unit, self.tolerance, self.floor * size)

    @cached_property
    def _slow_renewal(self) -> tuple[ScaledSolution, float]:
        """The ladder's renewal density, and its growth rate."""
        survival = self.survival.between(0.0, min(2 * self.top, self.survival.end))
        growth, density, _ = ladder(survival.having(self.rate * survival.values))
        size = min(self.rate, 1 / self.law.moment(1))
        return self._scaled(Equation(density, density, density), self.top, size), growth

    @cached_property
    def slow_density(self) -> Bounded | None:
        """Per unit of idle time, up to the threshold. There is none if no customer's work fits under it."""
        if not self.cycle.slow_time:
            return None
        solution, growth = self._slow_renewal
        renewal, error = solution.covering(0.0, self.top)
        shape, _ = growing_part(renewal, growth)
        return Bounded(
            shape.having(renewal.on(shape.edges).values - self.cycle.edge * shape.values),
            shape.having(error.on(shape.edges).values + self.errors.edge * shape.values),
        )

    def slow_detail(self, x: float) -> float:
        """What `slow_density` lacks at x, where it has smoothed over kinks and light atoms."""
        if self.law.smooth:
            return 0.0
        solution, _ = self._slow_renewal
        plain = solution.covering(0.0, self.top).value.at(min(x, math.nextafter(self.top, 0)))
        return solution.at(x, iterated=True)[0] - plain + self.rate * self._unblur(x)

    @cached_property
    def _slow_beyond(self) -> tuple[Piecewise, ...]:
        return tuple(part.remaining_integral() for part in self.slow_density or ())

    def _fast_equation(self, own_work: bool) -> ScaledSolution:
        """For the tail of the workload in a queue that is always fast, with or without an arrival's work."""
        rate = self.rate / self.system.fast_speed
        kernel = self.survival.having(rate * self.survival.values)
        excess = kernel.remaining_integral(0.0, rate * work.survival_at(self.law, kernel.end, 1))
        rough = kernel.having(self.fast_slack * (self.survival if own_work else excess).values)
        forcing = kernel.having(excess.values + rough.values) if own_work else excess
        size = work.survival_at(self.law, 0.0) if own_work else self.fast_load
        return self._scaled(Equation(kernel, forcing, rough), 8 * self.law.moment(1), size)

    @cached_property
    def _found(self) -> ScaledSolution:
        return self._fast_equation(own_work=False)

    @cached_property
    def _left(self) -> ScaledSolution:
        return self._fast_equation(own_work=True)

    def _unblur(self, x: float) -> float:
        """What light atoms add to P(work > x), beyond the polynomial that stands for them."""
        return work.survival_at(self.law, x) - self.survival.at(x) if self._profile.blur else 0.0

    def tail(self, x: float, own_work: bool = False, with_error: bool = False) -> tuple[float, float]:
        """P(workload > x), just before an arrival or with its own work added; and its error, if wanted."""
        x = min(x, FARTHEST)
        solution = self._left if own_work else self._found
        total, error = solution.at(x, iterated=not self.law.smooth and x < _KINKS_FADE * self.law.moment(1))
        if own_work:
            total += self.fast_slack * self._unblur(x)
        if slow := self.slow_density:
            fast = solution.covering(max(0.0, x - self.top), x)
            total += self.saving * (convolution_at(slow.value, fast.value, x) + self._slow_beyond[0].at(x))
            if with_error:
                pairs = (slow.value, fast.error), (slow.error, fast.value)
                both = sum(abs(convolution_at(*pair, x)) for pair in pairs)
                error += self.saving * (both + abs(self._slow_beyond[1].at(x)))
        return self.unlifted * total, self.unlifted * (abs(error) + self.shared_error * abs(total))

    @cached_property
    def mean(self) -> float:
        return self._fast_moment(2) + self.unlifted * self.saving * self.cycle.slow_work

    @cached_property
    def variance(self) -> float:
        lift, square = (self.unlifted * self.saving * part for part in self.cycle[1:3])
        fast = self._fast_moment(2)
        return fast * fast + self._fast_moment(3) + max(square - lift * lift, 0.0)

    @cached_property
    def moment_error(self) -> float:
        """The relative error of the mean and the variance."""
        weight = self.unlifted * self.saving
        mean = weight * self.errors.slow_work / self.mean
        square = weight * self.errors.slow_square / self.variance if self.variance else 0.0
        return 4 * (self._cycle_error + mean) + square

    def _fast_moment(self, order: int) -> float:
        moment = self.law.moment(order)
        if math.isinf(moment):
            return math.inf
        return self.rate / self.system.fast_speed * moment / (order * self.fast_slack)


class Workload(SearchedTime):
    def __init__(self, backlog: Backlog, busy: float) -> None:
        self.backlog = backlog
        self.smooth = backlog.law.smooth
        self.moment_error = backlog.moment_error
        typical = backlog.mean / busy if backlog.variance < math.inf else backlog.law.moment(1)
        super().__init__(busy, typical, (1e-9, 1e-7) if self.smooth else (1e-6, 1e-5))

    @property
    def mean(self) -> float:
        return self.backlog.mean

    @property
    def variance(self) -> float:
        return self.backlog.variance

    def tail(self, x: float) -> float:
        return self.backlog.tail(x)[0]

    def tail_error(self, x: float) -> float:
        return self.backlog.tail(x, with_error=True)[1]
