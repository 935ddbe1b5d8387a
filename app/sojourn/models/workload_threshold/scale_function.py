"""The scale function H, in a form that does not explode under overload.

Bae, Kim and Lee write H as a series of convolutions. Its derivative solves the renewal equation
H' = k + k * H', whose kernel k = lam G has the mass rho. For rho > 1, H grows like exp(phi x), where phi
makes the mass of exp(-phi x) k(x) equal to 1. The Wiener-Hopf factorisation takes that growth out. The
density of the ladder heights,

    d(x) = k(x) - phi * the integral over y > x of exp(-phi (y - x)) k(y),

has mass 1, and v = H' - phi H solves v = d + d * v. So v is bounded, and tends to a constant. Then

    H(x) = exp(phi x) (1 + the integral up to x of exp(-phi y) v(y)).

For rho <= 1 the same holds with phi = 0 and d = k.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import Piecewise

# Panel edges that resolve exp(-x) until it is lost to rounding. Panels widen as it matters less.
BOUNDARY_LAYER = np.array([4.0, 8.0, 14.0, 22.0, 32.0, 44.0])
# Newton's method converges monotonically here, so only a fault can reach this.
_MOST_NEWTON_STEPS = 200
# One more step follows a miss this small, and squares it.
_LAST_MISS = 1e-9


class LadderHeights(NamedTuple):
    growth: float
    """phi."""
    density: Piecewise
    """d."""
    deficit: Piecewise | None
    """k - d, if they differ."""


def lundberg_root(nodes: Floats, log_masses: Floats) -> float:
    """The r at which masses at these nodes, each times exp(r x), add up to 1."""
    # The log of the sum is convex in r, so Newton's method closes in from above after one step.
    rate = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        exponents = log_masses + rate * nodes
        largest = exponents.max()
        terms = np.exp(exponents - largest)
        miss = largest + math.log(terms.sum())
        rate -= miss * terms.sum() / float(terms @ nodes)
        if abs(miss) < _LAST_MISS:
            return float(rate)
    raise ArithmeticError("the root of Lundberg's equation did not converge")


def adjustment_coefficient(kernel: Piecewise) -> float:
    """The r at which exp(r x) kernel(x) has mass 1."""
    positive = kernel.masses > 0
    return lundberg_root(kernel.nodes[positive], np.log(kernel.masses[positive]))


def ladder_heights(kernel: Piecewise) -> LadderHeights:
    """From k."""
    if kernel.moment() <= 1:
        return LadderHeights(0.0, kernel, None)
    growth = -adjustment_coefficient(kernel)
    # That root left out the masses that rounding or light atoms made negative. Two Newton steps count them.
    for _ in range(2):
        terms = kernel.masses * np.exp(-growth * kernel.nodes)
        growth += float((terms.sum() - 1) / (terms * kernel.nodes).sum())
    # Before each edge, where k may jump, d has a boundary layer of width 1 / phi.
    steep = growth * kernel.widths > BOUNDARY_LAYER[0]
    layers = kernel.edges[1:][steep, None] - BOUNDARY_LAYER / growth
    kernel = kernel.between(0.0, kernel.end, layers[layers > kernel.edges[:-1][steep, None]])
    deficit = growth * kernel.remaining_integral(growth).values
    return LadderHeights(growth, kernel.having(kernel.values - deficit), kernel.having(deficit))


def relative_scale_function(renewal: Piecewise, growth: float) -> tuple[Piecewise, float]:
    """H(x) / H(theta) and exp(-phi theta) H(theta), from v up to theta. Neither can overflow."""
    threshold = renewal.end
    if growth:
        renewal = renewal.between(0.0, threshold, threshold - BOUNDARY_LAYER / growth)
    damped = renewal.having(renewal.values * np.exp(-growth * renewal.nodes))
    height = 1 + damped.moment()
    shape = (1 + damped.running_integral().values) * np.exp(growth * (renewal.nodes - threshold))
    return renewal.having(shape / height), height
