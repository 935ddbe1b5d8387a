"""What happens between two idle periods at the slow speed, from which every time average follows.

With H = 1 + rate (survival * H), the slow phase's workload has the density u = H' - H H'(top) / H(top) per
unit of idle time, where top is the threshold. None of this depends on the fast speed.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.ladder import LAYER, OVERHANG, ladder, tilt_for, times_exponential
from sojourn.models.workload_threshold.spec import WorkloadThreshold
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.piecewise import Piecewise, convolution_at
from sojourn.numerics.volterra import MOST_CELLS, Equation, fewest_cells, halving_steps, solve_on_grid

_TOLERANCE = 3e-10
_MOST_ATOMS = 4096
_UNDERFLOW = 1e-280


class Cycle(NamedTuple):
    """Amounts per unit of idle time, but for `switch_level`."""

    slow_time: float
    slow_work: float
    """The integral of the workload over the slow phase."""
    slow_square: float
    """That of its square."""
    switches: float
    switched_work: float
    """The work handed to the fast phase."""
    switch_level: float
    """The mean workload just after a switch, which is known even if `switches` underflows."""
    edge: float
    """The ladder's renewal density at the threshold."""


def marks(system: WorkloadThreshold) -> Floats:
    """The amounts of work at which the solver needs a panel's edge."""
    rate, top = system.arrival_rate, system.threshold
    lengths = np.array([system.service.moment(1), 1 / rate, top, OVERHANG * top, *(top + LAYER / rate)])
    return lengths[lengths > 0]


def growing_part(renewal: Piecewise, growth: float) -> tuple[Piecewise, float]:
    """H / H(top), and exp(-growth top) H(top), from the ladder's renewal density up to top."""
    top = renewal.end
    if growth:
        renewal = renewal.between(0.0, top, top - LAYER / growth)
    damped = renewal.having(renewal.values * np.exp(-growth * renewal.nodes))
    height = 1 + damped.moment()
    shape = (1 + damped.running_integral().values) * np.exp(growth * (renewal.nodes - top))
    return renewal.having(shape / height), height


def solve_cycle(system: WorkloadThreshold) -> tuple[Cycle, Cycle]:
    """The cycle, and the absolute error of each of its parts."""
    law, rate, top = system.service, system.arrival_rate, system.threshold
    positive, exceeding = law.survival(np.array([0.0, top])).tolist()
    mean = law.moment(1)
    if exceeding < positive:
        return _SlowPhase(system).settled()
    # No work fits under the threshold, unless a smooth law hides some in the rounding of its survival.
    hidden = EPSILON * rate * top * law.smooth
    cycle = Cycle(0.0, 0.0, 0.0, rate * positive, rate * mean, mean / positive, 0.0)
    rounding = (4 * EPSILON * part for part in cycle[3:])
    return cycle, Cycle(hidden, hidden * top, hidden * top * top, *rounding)


class _SlowPhase:
    def __init__(self, system: WorkloadThreshold) -> None:
        self.law, self.rate, self.top = system.service, system.arrival_rate, system.threshold
        self.load = self.rate * self.law.moment(1)
        # Work above the threshold ends the slow phase whatever its size, so the law may be cut there.
        survival, self.blur = work.profile(self.law, marks(system), 2 * self.top, _UNDERFLOW, _MOST_ATOMS)
        self.ladder = ladder(survival.having(self.rate * survival.values))
        self.tilt = tilt_for(self.ladder, self.top, _UNDERFLOW * self.rate)
        drained = self.ladder.drain.at(self.top) if self.ladder.drain else 0.0
        direct = self.rate * work.survival_at(self.law, self.top) - drained
        self.direct = self.tilt.at(self.top, direct, self.tilt.density)
        self.excess = None
        if self.load < 1 and not self.ladder.growth:
            density = self.tilt.density
            beyond = self.rate * work.survival_at(self.law, density.end, 1)
            self.excess = density.remaining_integral(self.tilt.rate, self.tilt.excess_at_end(beyond))
            beyond = self.rate * work.survival_at(self.law, self.top, 1)
            self.direct_excess = self.tilt.at(self.top, beyond, self.excess)

    def settled(self) -> tuple[Cycle, Cycle]:
        unit = work.common_unit(self.law, self.top, MOST_CELLS) or self._deciding_atom()
        fewest = max(8.0, fewest_cells(self.tilt.density, self.top))
        if unit is not None and 64 * unit >= self.top:
            fewest = max(fewest, self.top / unit)
        steps = halving_steps(self.top, unit, fewest, MOST_CELLS)
        last, _ = self._on_grid(next(steps))
        # With kinks, two grids may agree by chance, so the change before the last counts too.
        earlier = np.zeros(last.size) if self.law.smooth else np.full(last.size, math.inf)
        for step in steps:
            values, rounding = self._on_grid(step)
            changes = np.abs(values - last)
            errors = np.maximum(changes, earlier / 2)
            if (errors <= _TOLERANCE * np.abs(values) + rounding).all():
                break
            last, earlier = values, changes
        errors += rounding
        if fewest * step > self.top:
            errors += np.abs(values) * min(1.0, self.law.moment(1) / self.top)
        return Cycle(*values.tolist()), Cycle(*errors.tolist())

    def _deciding_atom(self) -> float | None:
        """The atom that a grid should follow if it cannot follow all: that behind most rare switches."""
        values, masses = self.law.atoms()
        fitting = (values > 0) & (values <= self.top) & (masses > 1e-3)
        if not self.tilt.rate or not fitting.any():
            return None
        return float(values[fitting][np.argmax(np.log(masses[fitting]) + self.tilt.rate * values[fitting])])

    def _on_grid(self, step: float) -> tuple[Floats, Floats]:
        """The parts of a `Cycle` from one grid, and the errors in them that no finer grid would remove."""
        top, growth, tilt = self.top, self.ladder.growth, self.tilt
        renewal = _renewal_density(self.ladder.density, step, top)
        tilted = _renewal_density(tilt.density, step, top) if tilt.rate else renewal
        tilted_edge = self.direct + convolution_at(tilt.density, tilted, top)
        edge = float(times_exponential(np.array(tilted_edge), np.array(-tilt.rate * top)))
        shape, height = growing_part(renewal, growth)
        switches = growth + edge * math.exp(-growth * top) / height
        gross = np.array([renewal.moment(order) for order in range(3)])
        taken = np.array([shape.moment(order) for order in range(3)])
        slow = gross - edge * taken
        if self.excess is None:
            switched = self.load + (self.load - 1) * slow[0]
            level = switched / switches
        else:
            # The work balance would cancel here. This is the same sum, in positive terms.
            ruin = self.direct_excess + convolution_at(self.excess, tilted, top)
            level = height * (ruin / tilted_edge + (1 - self.load) * taken[0])
            switched = level * switches
        values = np.array([*slow, switches, switched, level, edge])

        relative = 32 * EPSILON * (4 + 12 * abs(tilted.moment()) + tilt.rate * top)
        relative += 8 * EPSILON * min(self.load, self.rate * top)
        # Under overload the ladder density is a small difference of terms as large as the arrival rate.
        cancelled = 4 * EPSILON * self.rate if growth else 0.0
        edge_error = relative * abs(edge) + cancelled + self._blur_error()
        slow_errors = relative * np.abs(gross) + edge_error * taken
        slow_errors += 32 * EPSILON * abs(gross[0]) * min(top, 4 * step) ** np.arange(3)
        slow_errors += cancelled * min(top, self.law.moment(1)) * top ** np.arange(3)
        switch_error = relative + (
            edge_error * math.exp(-growth * top) / height / switches if switches else 0.0
        )
        balance = abs(self.load - 1) * slow_errors[0] / switched if self.excess is None else 0.0
        fast_errors = np.abs(values[3:6]) * (switch_error + np.array([0.0, balance, balance + tilt.doubt]))
        return values, np.array([*slow_errors, *fast_errors, edge_error])

    def _blur_error(self) -> float:
        """What two light atoms that add up to nearly the threshold can do to the density there."""
        return self.rate**2 * convolution_at(self.blur, self.blur, self.top) if self.blur else 0.0


def _renewal_density(density: Piecewise, step: float, top: float) -> Piecewise:
    return solve_on_grid(Equation(density, density, density), step, top)
