"""What the server does at the slow speed, per unit of idle time. None of it depends on the fast speed.

A busy period is slow until the workload exceeds theta. Level crossing (the paper's E[D_x]) gives the rate of
switches, and the density of the workload while slow:

    kappa = H'(theta) / H(theta),    u(x) = H'(x) - kappa H(x)    for 0 < x <= theta.

Under overload those two terms grow alike and cancel. With phi and v of `scale_function` they are bounded:

    kappa = phi + v(theta) / H(theta),    u(x) = v(x) - v(theta) H(x) / H(theta).

The paper needs the law of the overshoot of theta, and does not give it. The balance of work avoids it. With S
the integral of u, the work handed to the fast phase is rho + (rho - 1) S. For rho < 1 that cancels when
switches are rare. It then equals psi(theta) + (1 - rho) kappa times the integral of H, in positive terms,
where psi = 1 - (1 - rho) H is the tail of the workload of a queue that is always slow.

v comes from `numerics.volterra`, on grids that halve until the results settle. The last change is their error
estimate, so a result that has not settled on the finest grid says so. See "Time averages" in
docs/methods/workload_threshold.md.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.scale_function import (
    BOUNDARY_LAYER,
    ladder_heights,
    relative_scale_function,
)
from sojourn.models.workload_threshold.spec import WorkloadThreshold
from sojourn.models.workload_threshold.tilting import OVERHANG, tilt_for, times_exponential
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.piecewise import Piecewise, convolution_at
from sojourn.numerics.volterra import MOST_CELLS, Equations, fewest_cells, halving_steps

# A measure adds the errors of several totals, and is promised to 1e-8.
_TOLERANCE = 3e-10
# Each costs a panel, but only in the few solves here.
_MOST_ATOMS = 4096
# With fewer, the last cell could reach past `OVERHANG`.
_FEWEST_CELLS = 8.0
# If the atoms' unit gives no more cells than this, the first grid already follows them.
_CHEAP_CELLS = 64
# A lighter atom leaves too faint a kink to place a grid by.
_VISIBLE_ATOM = 1e-3

# The rounding model. Its factors are margins, which tests/workload_threshold checks against 60-digit oracles.
# One cell's solve: a sum over 16 nodes, and one over 10 to 20 terms.
_CELL_ROUNDING = 32 * EPSILON
# That is met a few times whatever the threshold, and then again at every renewal, since the kernel's mass is
# off by as much and the solution holds its powers.
_FIXED_PASSES, _PASSES_PER_RENEWAL = 4, 12
# A few plain operations.
_FORMULA_ROUNDING = 4 * EPSILON


class SlowPhase(NamedTuple):
    """Amounts per unit of idle time, but for `switch_level`."""

    time: float
    """S, the integral of u."""
    work: float
    """That of x u(x)."""
    square: float
    """That of x^2 u(x)."""
    switches: float
    """kappa."""
    switched_work: float
    """The work handed to the fast phase."""
    switch_level: float
    """The mean workload just after a switch, which is known even if `switches` underflows."""
    boundary: float
    """v(theta)."""


def required_edges(system: WorkloadThreshold) -> Floats:
    """The amounts of work at which the solver needs a panel's edge."""
    rate, threshold = system.arrival_rate, system.threshold
    scales = [system.service.moment(1), 1 / rate, threshold, OVERHANG * threshold]
    lengths = np.append(scales, threshold + BOUNDARY_LAYER / rate)
    return lengths[lengths > 0]


def solve_slow_phase(system: WorkloadThreshold) -> tuple[SlowPhase, SlowPhase]:
    """The totals, and the absolute error of each."""
    law, rate, threshold = system.service, system.arrival_rate, system.threshold
    positive, exceeding = law.survival(np.array([0.0, threshold])).tolist()
    mean = law.moment(1)
    if exceeding < positive:
        return _Solver(system).settled()
    # No work fits under the threshold, unless a smooth law hides some in the rounding of its survival.
    hidden = EPSILON * rate * threshold * law.smooth
    totals = SlowPhase(0.0, 0.0, 0.0, rate * positive, rate * mean, mean / positive, 0.0)
    rounding = (_FORMULA_ROUNDING * part for part in totals[3:])
    return totals, SlowPhase(hidden, hidden * threshold, hidden * threshold * threshold, *rounding)


class _Solver:
    def __init__(self, system: WorkloadThreshold) -> None:
        self.law, self.rate, self.threshold = system.service, system.arrival_rate, system.threshold
        self.load = self.rate * self.law.moment(1)
        # Work above the threshold ends the slow phase whatever its size, so the law may be cut there.
        survival, self.residual, self.misfit = work.approximate_survival(
            self.law, required_edges(system), 2 * self.threshold, work.UNDERFLOW, _MOST_ATOMS
        )
        self.ladder = ladder_heights(survival.having(self.rate * survival.values))
        self.tilt = tilt_for(self.ladder, self.threshold, work.UNDERFLOW * self.rate)
        deficit = self.ladder.deficit.at(self.threshold) if self.ladder.deficit else 0.0
        density = self.rate * work.survival_at(self.law, self.threshold) - deficit
        self.boundary_kernel = self.tilt.at(self.threshold, density, self.tilt.density)
        """d(theta), tilted. It comes from the law itself, since an atom may lie right there."""
        self.excess = None
        """e(x), the integral of k beyond x, tilted. Then psi = e + e * v."""
        if self.load < 1 and not self.ladder.growth:
            beyond = self.rate * work.survival_at(self.law, self.tilt.density.end, 1)
            self.excess = self.tilt.density.remaining_integral(
                self.tilt.rate, self.tilt.excess_at_end(beyond)
            )
            beyond = self.rate * work.survival_at(self.law, self.threshold, 1)
            self.boundary_excess = self.tilt.at(self.threshold, beyond, self.excess)

    def settled(self) -> tuple[SlowPhase, SlowPhase]:
        unit = work.common_unit(self.law, self.threshold, MOST_CELLS) or self._deciding_atom()
        fewest = max(_FEWEST_CELLS, fewest_cells(self.tilt.density, self.threshold))
        if unit is not None and _CHEAP_CELLS * unit >= self.threshold:
            fewest = max(fewest, self.threshold / unit)
        steps = halving_steps(self.threshold, unit, fewest, MOST_CELLS)
        last, _ = self._on_grid(next(steps))
        # With kinks, two grids may agree by chance, so half the change before the last counts too.
        earlier = np.zeros(last.size) if self.law.smooth else np.full(last.size, math.inf)
        for step in steps:
            values, rounding = self._on_grid(step)
            changes = np.abs(values - last)
            errors = np.maximum(changes, earlier / 2)
            if (errors <= _TOLERANCE * np.abs(values) + rounding).all():
                break
            last, earlier = values, changes
        errors += rounding
        if fewest * step > self.threshold:
            # No grid was fine enough to see the ripple, which shifts the threshold by up to one job.
            errors += np.abs(values) * min(1.0, self.law.moment(1) / self.threshold)
        return SlowPhase(*values.tolist()), SlowPhase(*errors.tolist())

    def _deciding_atom(self) -> float | None:
        """The atom that a grid should follow if it cannot follow all: that behind most rare switches."""
        values, masses = self.law.atoms()
        fitting = (values > 0) & (values <= self.threshold) & (masses > _VISIBLE_ATOM)
        if not self.tilt.rate or not fitting.any():
            return None
        return float(values[fitting][np.argmax(np.log(masses[fitting]) + self.tilt.rate * values[fitting])])

    def _on_grid(self, step: float) -> tuple[Floats, Floats]:
        """A `SlowPhase` from one grid, and the errors in it that no finer grid would remove."""
        threshold, growth, tilt = self.threshold, self.ladder.growth, self.tilt
        renewal = _renewal_density(self.ladder.density, step, threshold)
        tilted = _renewal_density(tilt.density, step, threshold) if tilt.rate else renewal
        # A point value is more accurate after one more pass through the equation (Sloan's iteration).
        tilted_boundary = self.boundary_kernel + convolution_at(tilt.density, tilted, threshold)
        boundary = float(times_exponential(np.array(tilted_boundary), np.array(-tilt.rate * threshold)))
        shape, height = relative_scale_function(renewal, growth)
        switches = growth + boundary * math.exp(-growth * threshold) / height
        of_renewal = np.array([renewal.moment(order) for order in range(3)])
        of_shape = np.array([shape.moment(order) for order in range(3)])
        slow = of_renewal - boundary * of_shape
        if self.excess is None:
            switched = self.load + (self.load - 1) * slow[0]
            level = switched / switches
        else:
            tilted_tail = self.boundary_excess + convolution_at(self.excess, tilted, threshold)
            level = height * (tilted_tail / tilted_boundary + (1 - self.load) * of_shape[0])
            switched = level * switches
        values = np.array([*slow, switches, switched, level, boundary])

        relative = self._relative_error(renewals=abs(tilted.moment()))
        # Under overload d is a small difference of terms as large as the arrival rate.
        cancelled = _FORMULA_ROUNDING * self.rate if growth else 0.0
        boundary_error = relative * abs(boundary) + cancelled + self._light_atom_error()
        slow_errors = relative * np.abs(of_renewal) + boundary_error * of_shape
        # Mass near 0 is rounded across the first few cells, which shows in the higher moments.
        slow_errors += _CELL_ROUNDING * abs(of_renewal[0]) * min(threshold, 4 * step) ** np.arange(3)
        slow_errors += cancelled * min(threshold, self.law.moment(1)) * threshold ** np.arange(3)
        switch_error = relative
        if switches:
            switch_error += boundary_error * math.exp(-growth * threshold) / height / switches
        balance = abs(self.load - 1) * slow_errors[0] / switched if self.excess is None else 0.0
        fast_errors = np.abs(values[3:6]) * (switch_error + np.array([0.0, balance, balance + tilt.error]))
        return values, np.array([*slow_errors, *fast_errors, boundary_error])

    def _relative_error(self, renewals: float) -> float:
        """Of v, from rounding: in the cells, in the tilt's exponent, and in both terms of d."""
        passes = _FIXED_PASSES + _PASSES_PER_RENEWAL * renewals + self.tilt.rate * self.threshold
        kernel_mass = min(self.load, self.rate * self.threshold)
        return _CELL_ROUNDING * passes + 2 * _FORMULA_ROUNDING * kernel_mass + self.misfit * (1 + renewals)

    def _light_atom_error(self) -> float:
        """What two light atoms that add up to nearly the threshold can do to the density there."""
        if self.residual is None:
            return 0.0
        return self.rate**2 * convolution_at(self.residual, self.residual, self.threshold)


def _renewal_density(density: Piecewise, step: float, end: float) -> Piecewise:
    return Equations.of_renewal_density(density).solution(0, step, end)
