"""Laplace transforms of analytic densities, by the trapezoid rule along a ray in the complex plane.

Turning the path by an angle damps the oscillation of exp(-sx) for every s in the upper right quadrant at
once, so one set of nodes serves all s. In log x the integrand is analytic in a strip as wide as that
angle, and the rule's error falls like exp(-2 pi angle / step).
"""

import cmath
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sojourn.numerics.arrays import Complexes
from sojourn.numerics.exponentials import in_chunks

STEPS_PER_ANGLE = 7
_TERMS = 20


class RayRule:
    """Node i is exp((first + i) * angle / STEPS_PER_ANGLE - 1j * angle), and has `weights[i]`.

    At each s only a window of nodes needs an exponential: the earlier ones are summed by a Taylor series,
    and the later ones have died away.
    """

    def __init__(self, first: int, angle: float, weights: Complexes) -> None:
        self.first, self.step, self.count = first, angle / STEPS_PER_ANGLE, weights.size
        self.width = min(self.count, math.ceil(math.log(40 / math.sin(angle)) / self.step))
        self.nodes = np.exp(self.step * (first + np.arange(self.count + 1))) * cmath.exp(-1j * angle)
        self.node_windows = sliding_window_view(np.pad(self.nodes, (0, self.width)), self.width)
        weights = np.append(weights, 0)
        self.weight_windows = sliding_window_view(np.pad(weights, (0, self.width)), self.width)
        self.later = [(weights * self.nodes**power)[::-1].cumsum()[::-1] for power in range(2)]
        # earlier[m, j] is the sum over i < j of weight i times (node i / node j)^m.
        decay = -self.step * np.arange(_TERMS + 2)[:, None]
        self.earlier = np.roll(weights, 1) * np.exp(decay)
        for digit in range(self.count.bit_length()):
            self.earlier[:, 2**digit :] += self.earlier[:, : -(2**digit)] * np.exp(decay * 2**digit)

    def transform(self, s: Complexes, order: int) -> Complexes:
        """The weighted sum of x^order exp_remainder(s x, order), for Re s >= 0."""
        upper = s.real + 1j * np.abs(s.imag)
        values = in_chunks(lambda part: self._upper(part, order), upper, self.width // 2)
        values.imag *= np.sign(s.imag)
        return values

    def _upper(self, s: Complexes, order: int) -> Complexes:
        with np.errstate(divide="ignore"):
            split = np.ceil(-np.log(np.abs(s)) / self.step - self.first).clip(0, self.count).astype(int)
        pivot = self.nodes[split]
        negated = -s * pivot
        values = np.zeros_like(s)
        for power in reversed(range(order, order + _TERMS)):
            values *= negated
            values += self.earlier[power, split] * (1 / math.factorial(power))
        values *= pivot**order

        inside = split < self.count
        s, split = s[inside], split[inside]
        width = min(self.width, self.count - split.min(initial=self.count))
        exponentials = np.exp(self.node_windows[split, :width] * -s[:, None])
        rest = np.einsum("ij,ij->i", exponentials, self.weight_windows[split, :width])
        for power in range(order):
            rest = (self.later[power][split] - rest) / s
        values[inside] += rest
        return values
