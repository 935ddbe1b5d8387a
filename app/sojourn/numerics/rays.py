"""Laplace transforms of analytic densities, by the trapezoid rule along a ray in the complex plane.

Turning the path by an angle damps the oscillation of exp(-sx) for every s in the upper right quadrant at
once, so one set of nodes serves all s. In log x the integrand is analytic in a strip as wide as that
angle, and the rule's error falls like exp(-2 pi angle / step).
"""

import cmath
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from sojourn.numerics.arrays import Complexes
from sojourn.numerics.exponentials import in_chunks

# The error is then exp(-14 pi), or 1e-19.
_STEPS_PER_ANGLE = 7
# Of the Taylor series of exp(-sx) for |sx| < 1, which leaves 1 / 20!, or 4e-19.
_TERMS = 20
# exp(-40) is below rounding.
_DEAD = 40


def ray_step(angle: float) -> float:
    """The step in log x for a ray at this angle. A whole number of them doubles x."""
    return math.log(2) / math.ceil(math.log(2) * _STEPS_PER_ANGLE / angle)


class RayRule:
    """Node i is exp((first + i) * ray_step(angle) - 1j * angle), and has `weights[i]`.

    At each s only a window of nodes needs exp(-sx): the earlier ones are summed by a Taylor series, and the
    later ones have died away. Past the window's first octave, each is the square of the one an octave below.
    """

    def __init__(self, first: int, angle: float, weights: Complexes) -> None:
        self.first, self.step, self.count = first, ray_step(angle), weights.size
        self.width = min(self.count, math.ceil(math.log(_DEAD / math.sin(angle)) / self.step))
        self.octave = min(self.width, round(math.log(2) / self.step))
        self.nodes = np.exp(self.step * (first + np.arange(self.count + 1))) * cmath.exp(-1j * angle)
        self.first_octave = np.exp(self.step * np.arange(self.octave))
        weights = np.append(weights, 0)
        self.weight_windows = sliding_window_view(np.pad(weights, (0, self.width - 1)), self.count + 1).copy()
        self.later = [(weights * self.nodes**power)[::-1].cumsum()[::-1] for power in range(2)]
        # earlier[m, j] is the sum over i < j of weight i times (node i / node j)^m / m!.
        decay = -self.step * np.arange(_TERMS + 2)[:, None]
        self.earlier = np.roll(weights, 1) * np.exp(decay)
        for digit in range(self.count.bit_length()):
            self.earlier[:, 2**digit :] += self.earlier[:, : -(2**digit)] * np.exp(decay * 2**digit)
        self.earlier /= special.factorial(np.arange(_TERMS + 2))[:, None]

    def transform(self, s: Complexes, order: int) -> Complexes:
        """The weighted sum of x^order exp_remainder(s x, order), for Re s >= 0."""
        upper = s.real + 1j * np.abs(s.imag)
        values = in_chunks(lambda part: self._upper(part, order), upper, 2 * self.octave)
        values.imag *= np.sign(s.imag)
        return values

    def _upper(self, s: Complexes, order: int) -> Complexes:
        with np.errstate(divide="ignore"):
            split = np.ceil(-np.log(np.abs(s)) / self.step - self.first).clip(0, self.count).astype(int)
        pivot = self.nodes[split]
        negated = -s * pivot
        values = np.zeros_like(s)
        for sums in self.earlier[order : order + _TERMS][::-1]:
            values *= negated
            values += sums.take(split)
        values *= pivot**order

        inside = split < self.count
        s, split = s[inside], split[inside]
        exponentials = np.exp(np.multiply.outer(self.first_octave, negated[inside]))
        terms = np.zeros_like(exponentials)
        for start in range(0, min(self.width, self.count - split.min(initial=self.count)), self.octave):
            weighted = self.weight_windows[start : start + self.octave].take(split, axis=1)
            weighted *= exponentials[: len(weighted)]
            terms[: len(weighted)] += weighted
            exponentials *= exponentials
        rest = terms.sum(axis=0)
        for power in range(order):
            rest = (self.later[power][split] - rest) / s
        values[inside] += rest
        return values
