"""The stationary law of the workload, which is also the law that an arrival finds (PASTA).

Let f be its density, and f1 = P(idle) u that of the slow phase. The workload falls at the speed 1 while slow
and M while fast, so level crossing gives

    f = (1 - 1 / M) f1 + (lam / M) (P(idle) G + G * f).

That is the equation of an M/G/1 queue that is always fast, with one more source. So the workload is the sum
of two independent parts: the workload V of that queue, and an extra that is 0 or has a density proportional
to u. This replaces the paper's F_2, which needs the law of the overshoot.

With k = (lam / M) G and e(x) its integral beyond x, the tails of V and of V + B solve the renewal equations

    y = e + k * y    (Pollaczek and Khinchine),        y = e + (1 - rho / M) G + k * y.

All their terms are positive and k has a mass below 1, so they are stable, and nothing rings at a kink. See
"Workload" in docs/methods/workload_threshold.md.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sojourn.distributions.quantile import FARTHEST
from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.scale_function import ladder_heights, relative_scale_function
from sojourn.models.workload_threshold.search import Budget, CostlyTime
from sojourn.models.workload_threshold.slow_phase import SlowPhase, required_edges
from sojourn.models.workload_threshold.spec import WorkloadThreshold
from sojourn.numerics.arrays import EPSILON, TINY, Floats
from sojourn.numerics.piecewise import POINTS, Piecewise, convolution
from sojourn.numerics.volterra import MOST_CELLS, Bounded, Equations, ScaledSolution

# Every tail costs a sum over the panels, so fewer atoms keep an edge than for the time averages.
_MOST_ATOMS = 256
# The law is cut where its tail falls to this over 1 + scv, which no tail of 1e-15 can feel at any load.
_CUT_TAIL = 1e-40
# The first scale of V's tail ends after this many mean jobs, and holds most quantiles.
_FIRST_SCALE = 8
# A grid is refined until it changes by a tolerance times (the value + a floor times the value at 0). The
# tolerances are a few hundredths of the promised 1e-8 and 1e-5, which leaves room for the quantiles.
_SMOOTH_GRIDS, _KINKED_GRIDS = (3e-11, 1e-5), (1e-7, 0.03)
# Tails down to the least keep three digits, so the aim for them is a little less than 1e-3 of their size.
_LEAST_TAIL, _RELATIVE_AIM = 1e-15, 3e-4
# The ordinary grids meet that above this tail. Below it they may have to settle to this tolerance.
_FAR_TAIL, _FAR_TOLERANCE = 1e-4, 1e-6
# For tails and for quantiles: a tenth of what is promised.
_SMOOTH_AIMS, _KINKED_AIMS = (1e-9, 1e-7), (1e-6, 1e-5)
# A sum over a panel's nodes. The slack 1 - rho / M magnifies it.
_KERNEL_ROUNDING = POINTS * EPSILON
# Atoms this many mean jobs out are too rare for their kinks to show.
_KINKS_FADE = 4096


def with_leading_digits(aims: Floats, tails: Floats) -> Floats:
    """Absolute aims, made small enough for tails of these sizes."""
    return np.minimum(aims, _RELATIVE_AIM * np.maximum(tails, _LEAST_TAIL))


class StationaryWorkload:
    """The workload that an arrival finds, and that which it leaves."""

    def __init__(
        self, system: WorkloadThreshold, phase: SlowPhase, errors: SlowPhase, far: bool = False
    ) -> None:
        self._far = far
        self.system, self.phase, self.errors = system, phase, errors
        self.law, self.rate, self.threshold = system.service, system.arrival_rate, system.threshold
        speed, load = system.fast_speed, self.rate * self.law.moment(1)
        self.fast_load, self.fast_slack = load / speed, (speed - load) / speed
        self.saving = (speed - 1) / speed
        """The share of its time that work saves by being done fast."""
        self.no_extra = 1 / (1 + self.saving * phase.time)
        """The chance that the extra is 0."""
        self.idle = self.no_extra * self.fast_slack
        self._phase_error = _KERNEL_ROUNDING / self.fast_slack + self.no_extra * self.saving * errors.time

    @cached_property
    def _approximation(self) -> work.Survival:
        floor = max(_CUT_TAIL * self.law.moment(1) ** 2 / self.law.moment(2), work.UNDERFLOW)
        return work.approximate_survival(
            self.law, required_edges(self.system), 10 * FARTHEST, floor, _MOST_ATOMS
        )

    @property
    def survival(self) -> Piecewise:
        return self._approximation.function

    @cached_property
    def shared_error(self) -> float:
        """The relative error of every probability, from rounding and from approximating G."""
        _, residual, misfit = self._approximation
        error = self._phase_error + misfit / self.fast_slack
        if residual is None:
            return error
        # Light atoms act in pairs, or alone over the distance between two nodes.
        heights, spans = residual.values[:, 0], residual.widths / (POINTS * self.law.moment(1))
        return error + float((heights * (heights + spans)).max())

    def _scaled(self, equations: Equations, which: int, anchor: float, size: float) -> ScaledSolution:
        """`size` is about the solution's value at 0."""
        tolerance, floor = _SMOOTH_GRIDS if self.law.smooth else _KINKED_GRIDS

        def allowed(values: Floats) -> Floats:
            change = tolerance * (values + floor * size)
            return np.minimum(change, _FAR_TOLERANCE * (values + _LEAST_TAIL * size)) if self._far else change

        def unit(end: float) -> float | None:
            return work.common_unit(self.law, end, MOST_CELLS)

        return ScaledSolution(equations, which, anchor, unit, allowed)

    @cached_property
    def _slow_renewal(self) -> tuple[ScaledSolution, float]:
        """v and phi of `scale_function`."""
        survival = self.survival.between(0.0, min(2 * self.threshold, self.survival.end))
        growth, density, _ = ladder_heights(survival.having(self.rate * survival.values))
        size = min(self.rate, 1 / self.law.moment(1))
        return self._scaled(Equations.of_renewal_density(density), 0, self.threshold, size), growth

    @cached_property
    def slow_density(self) -> Bounded | None:
        """u, up to the threshold. There is none if no customer's work fits under it."""
        if not self.phase.time:
            return None
        solution, growth = self._slow_renewal
        renewal, error = solution.covering(np.array([self.threshold]), self.threshold)
        shape, _ = relative_scale_function(renewal, growth)
        return Bounded(
            shape.having(renewal.on(shape.edges).values - self.phase.boundary * shape.values),
            shape.having(error.on(shape.edges).values + self.errors.boundary * shape.values),
        )

    def slow_density_correction(self, points: Floats) -> Floats:
        """What `slow_density` lacks at these points, where it has smoothed over kinks and light atoms."""
        solution, _ = self._slow_renewal
        inside = np.minimum(points, math.nextafter(self.threshold, 0))
        plain = solution.covering(inside).value.at_each(inside)
        return solution.at(points, iterated=True) - plain + self.rate * self._light_atoms(points)

    @cached_property
    def slow_beyond(self) -> Bounded:
        """The integrals of `slow_density` and of its error, from each point up to the threshold."""
        assert self.slow_density
        return Bounded(*(part.remaining_integral() for part in self.slow_density))

    @cached_property
    def _fast_equations(self) -> Equations:
        """For the tails of V and of V + B, in terms of G and e."""
        rate, slack, survival = self.rate / self.system.fast_speed, self.fast_slack, self.survival
        kernel = survival.having(rate * survival.values)
        excess = kernel.remaining_integral(0.0, rate * work.survival_at(self.law, kernel.end, 1))
        functions = survival.having(np.array([survival.values, excess.values]))
        return Equations(
            functions, [rate, 0], forcings=[[0.0, 1.0], [slack, 1]], roughs=[[0, slack], [slack, 0]]
        )

    @cached_property
    def _found(self) -> ScaledSolution:
        return self._scaled(self._fast_equations, 0, _FIRST_SCALE * self.law.moment(1), self.fast_load)

    @cached_property
    def _left(self) -> ScaledSolution:
        size = work.survival_at(self.law, 0.0)
        return self._scaled(self._fast_equations, 1, _FIRST_SCALE * self.law.moment(1), size)

    def _light_atoms(self, points: Floats) -> Floats | float:
        """What light atoms add to P(work > x), beyond the polynomial that stands for them."""
        if not self._approximation.residual:
            return 0.0
        return self.law.survival(points) - self.survival.at_each(points)

    def _with_kinks(self, read: Callable[[Floats, bool], Floats], points: Floats) -> Floats:
        """Reads a solution or its error, by Sloan's iteration wherever the law's kinks may show."""
        if self.law.smooth:
            return read(points, False)
        values, near = np.empty(points.size), points < _KINKS_FADE * self.law.moment(1)
        for chosen, iterated in ((near, True), (~near, False)):
            if chosen.any():
                values[chosen] = read(points[chosen], iterated)
        return values

    def tails(self, points: Floats, own_work: bool = False, rough: bool = False) -> Floats:
        """P(workload > x), before an arrival or with its own work added. See `convolution` for `rough`."""
        points, solution = np.minimum(points, FARTHEST), self._left if own_work else self._found
        total = self._with_kinks(partial(solution.at, rough=rough), points)
        if own_work:
            total += self.fast_slack * self._light_atoms(points)
        if slow := self.slow_density:
            fast = solution.covering(points, self.threshold)
            extra = convolution(slow.value, fast.value, points, rough)
            total += self.saving * (extra + self.slow_beyond.value.at_each(points))
        return self.no_extra * total

    def grid_errors(self, points: Floats, own_work: bool = False) -> Floats:
        """The part of those tails' errors that finer grids would lessen."""
        points, solution = np.minimum(points, FARTHEST), self._left if own_work else self._found
        errors = self._with_kinks(solution.error_at, points)
        if slow := self.slow_density:
            fast = solution.covering(points, self.threshold)
            pairs = (slow.value, fast.error), (slow.error, fast.value)
            both = sum(np.abs(convolution(*pair, points, rough=True)) for pair in pairs)
            errors += self.saving * (both + np.abs(self.slow_beyond.error.at_each(points)))
        return self.no_extra * np.abs(errors)

    def rounding_errors(self, tails: Floats) -> Floats:
        """The rest of them. Rounding moves the rate of decay too, and that error grows with the exponent."""
        sizes = np.abs(tails)
        exponents = -np.log(np.minimum(np.maximum(sizes, TINY), 1.0))
        return np.asarray(sizes * (self.shared_error + exponents * (_KERNEL_ROUNDING / self.fast_slack)))

    def is_too_coarse_for(self, tails: Floats, errors: Floats, aims: Floats) -> bool:
        """Whether `for_far_tails` could lessen a grid error that is above its aim."""
        return not self._far and bool(((tails < _FAR_TAIL) & (errors > aims)).any())

    @cached_property
    def for_far_tails(self) -> "StationaryWorkload":
        """The same, on grids that keep the leading digits of tiny tails. With atoms they cost more."""
        return StationaryWorkload(self.system, self.phase, self.errors, far=True)

    @cached_property
    def mean(self) -> float:
        return self._fast_moment(2) + self.no_extra * self.saving * self.phase.work

    @cached_property
    def variance(self) -> float:
        extra, square = (self.no_extra * self.saving * part for part in self.phase[1:3])
        fast = self._fast_moment(2)
        return fast * fast + self._fast_moment(3) + max(square - extra * extra, 0.0)

    @cached_property
    def moment_error(self) -> float:
        """The relative error of the mean and the variance."""
        weight = self.no_extra * self.saving
        mean = weight * self.errors.work / self.mean
        square = weight * self.errors.square / self.variance if self.variance else 0.0
        # The variance is quadratic in the mean and in the normalisation.
        return 4 * (self._phase_error + mean) + square

    def _fast_moment(self, order: int) -> float:
        """The terms of Takacs's formulas: E[V] at order 2, and Var V - E[V]^2 at order 3."""
        moment = self.law.moment(order)
        if math.isinf(moment):
            return math.inf
        return self.rate / self.system.fast_speed * moment / (order * self.fast_slack)


class WorkloadDistribution(CostlyTime):
    def __init__(self, workload: StationaryWorkload, busy: float) -> None:
        self.workload = workload
        self.smooth = workload.law.smooth
        self.moment_error = workload.moment_error
        typical = workload.mean / busy if workload.variance < math.inf else workload.law.moment(1)
        super().__init__(busy, typical, _SMOOTH_AIMS if self.smooth else _KINKED_AIMS)

    @property
    def mean(self) -> float:
        return self.workload.mean

    @property
    def variance(self) -> float:
        return self.workload.variance

    def tails(self, times: Floats, rough: bool = False) -> Floats:
        return self.workload.tails(times, rough=rough)

    def _budget(self, times: Floats, tails: Floats) -> Budget:
        grids, rest = self.workload.grid_errors(times), self.workload.rounding_errors(tails)
        return Budget(tails, grids, np.zeros(times.size), rest)

    def refine(self, times: Floats, aims: Floats) -> bool:
        tails, grids, _, _ = self.budget(times)
        if coarse := self.workload.is_too_coarse_for(tails, grids, with_leading_digits(aims, tails)):
            self.workload = self.workload.for_far_tails
            self.forget_budget()
        return coarse
