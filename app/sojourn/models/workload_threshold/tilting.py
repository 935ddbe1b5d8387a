"""An exponential tilt that keeps the digits of a rare switch.

Under a light load, v(theta) of `scale_function` is so far below v(0) that it drowns in rounding, or
underflows. But exp(r x) v(x) solves the same renewal equation with the kernel exp(r x) d(x), for any r (the
Esscher transform). If r gives that kernel the mass 1 on [0, theta], the solution stays level. Only [0, theta]
counts, so such an r exists for heavy tails too.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.models.workload_threshold.scale_function import (
    LadderHeights,
    adjustment_coefficient,
    lundberg_root,
)
from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import WEIGHTS, Piecewise, nodes_between

# A grid's last cell may reach an eighth past the threshold, so the kernel is needed this far.
OVERHANG = 1.13
# A fall by less than exp(4) costs under two digits, and needs no tilt.
_LEAST_FALL = 4.0
# A panel's polynomial follows a rise by exp(3) to rounding.
_RISE_PER_PANEL = 3.0
# A density that ends within this factor of underflow was cut off by it, and did not end of itself.
_NEAR_UNDERFLOW = 1e30
# A cut tail with less tilted mass than this cannot move a result.
_UNSEEN_MASS = 1e-12
# exp() of these stays in range: alone, and in the products that the solver forms.
_LARGEST_EXPONENT, _LARGEST_LOG_DENSITY = 700.0, 600.0
_EXTENSION_PANELS = 256


def times_exponential(values: Floats, exponents: Floats) -> Floats:
    """values * exp(exponents), where the second factor alone might overflow."""
    half = np.exp(np.minimum(exponents / 2, _LARGEST_EXPONENT))
    return values * half * half


class Tilt(NamedTuple):
    rate: float
    """r, which is 0 if a switch is not rare."""
    density: Piecewise
    """exp(r x) d(x)."""
    known: float = math.inf
    """Where the law's tail underflows, if `density` goes on past that by extrapolation."""
    error: float = 0.0
    """What the extrapolation may do to the mean workload at a switch, relative to it."""

    def at(self, x: float, plain: float, extended: Piecewise) -> float:
        """The tilt at x of an exact plain value, or where that has underflowed, its extension."""
        if x > self.known:
            return extended.at(x)
        return float(times_exponential(np.array(plain), np.array(self.rate * x)))

    def excess_at_end(self, plain: float) -> float:
        """The tilted integral of the density beyond the last panel."""
        if self.density.end <= self.known:
            return self.at(self.density.end, plain, self.density)
        values, nodes = self.density.values[-1], self.density.nodes[-1]
        if values[-1] <= 0:
            return 0.0
        decay = self.rate + math.log(values[-2] / values[-1]) / (nodes[-1] - nodes[-2])
        return float(self.density.ends()[1][-1] / decay)


def tilt_for(ladder: LadderHeights, threshold: float, underflow: float) -> Tilt:
    """`underflow` is the value of d below which the law's tail was cut off."""
    reach = OVERHANG * threshold
    density = ladder.density.between(0.0, min(reach, ladder.density.end))
    if ladder.growth:
        return Tilt(0.0, density)
    rate = adjustment_coefficient(density.between(0.0, min(threshold, density.end)))
    if rate * threshold < _LEAST_FALL:
        return Tilt(0.0, density)
    density = density.split(rate * density.widths / _RISE_PER_PANEL)
    rate = adjustment_coefficient(density.between(0.0, min(threshold, density.end)))
    tilted = density.having(times_exponential(density.values, rate * density.nodes))
    cut_off = density.end < reach and density.values[-1, -1] < _NEAR_UNDERFLOW * underflow
    if cut_off and tilted.values[-1, 0] * tilted.end > _UNSEEN_MASS:
        return _extended(density, threshold, reach, underflow)
    return Tilt(rate, tilted)


def _extended(density: Piecewise, threshold: float, reach: float, underflow: float) -> Tilt:
    """The tilt of a tail still felt where it underflows, as a nearly exponential one is at light load.

    Its logarithm goes on as a + b x + c log x + d / x + e / x^2, which is how a gamma tail's expansion
    begins. The last term's effect estimates the error.
    """
    known = float(density.edges[np.flatnonzero(density.values[:, -1] > underflow)[-1] + 1])
    head = density.between(0.0, known)
    edges = np.linspace(known, reach, _EXTENSION_PANELS + 1)
    tail = nodes_between(edges[:-1], edges[1:])

    def log_tail(terms: int) -> Floats:
        def shapes(x: Floats) -> Floats:
            return np.stack([x**0, x, np.log(x), 1 / x, x**-2][:terms], axis=-1)

        anchors = np.linspace(0.999, 0.6, terms)
        return shapes(tail / known) @ np.linalg.solve(shapes(anchors), np.log(head(anchors * known)))

    whole = Piecewise.joined([head, Piecewise(edges, np.ones_like(tail))])
    logs = np.concatenate([np.log(np.maximum(head.values, underflow)), log_tail(5)])
    within = whole.nodes < threshold
    rate = lundberg_root(whole.nodes[within], (logs + np.log(WEIGHTS * whole.widths[:, None]))[within])
    tilted = whole.having(np.exp(np.minimum(logs + rate * whole.nodes, _LARGEST_LOG_DENSITY)))
    disagreement = min(1.0, float(np.abs(log_tail(5) - log_tail(4)).max()))
    share = float(tilted.masses[within & (whole.nodes > known)].sum())
    return Tilt(rate, tilted, known, disagreement * share / (rate * threshold))
