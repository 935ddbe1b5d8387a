"""Costly Laplace transforms, rebuilt from few samples when their functions vanish after some time T.

Samples on the imaginary axis, 2 pi / (T + G) apart, are the Fourier coefficients of a function repeated
with gaps of length G. A window that is 1 up to T, and falls smoothly within the gaps, cuts one copy out.
Its transform falls like a Gaussian, so each value is a short sum of samples. Inversion asks for points
several times closer than these, and in heavy traffic for thousands of times closer.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from sojourn.numerics.arrays import Complexes

# In periods: the gap, and the standard deviation of the window's edges.
_GAP = 1 / 3
_EDGE = _GAP / 15
_NEIGHBOURS = math.ceil(8.3 / (2 * math.pi * _EDGE))
# More damping than this, per period, would magnify the noise in the gap.
_MOST_DAMPING = 24.0
_PROBES = np.array([0.37, 0.5, 1.61])

Transforms = Callable[[Complexes], Complexes]


def remembered(transforms: Transforms, step: int) -> Transforms:
    """Computes the row of each s only once, `step` of them at a time."""
    known: dict[complex, Complexes] = {}

    def recall(s: Complexes) -> Complexes:
        points = s.tolist()
        missing = [point for point in points if point not in known]
        for start in range(0, len(missing), step):
            part = missing[start : start + step]
            known.update(zip(part, transforms(np.array(part)), strict=True))
        return np.array([known[point] for point in points])

    return recall


class Resampled:
    """`transforms` gives a row for each s, and is `remembered`. `support` is a first guess at T."""

    def __init__(self, transforms: Transforms, support: float, tolerance: float) -> None:
        self._transforms = transforms
        self._period = support / (1 - _GAP)
        self._tolerance = tolerance
        self._checked = False

    def covers(self, s: Complexes) -> bool:
        """Whether `at` holds for these points. T doubles until probes between the samples come out right."""
        while s.real.max() * self._period <= _MOST_DAMPING:
            if self._checked:
                return True
            probes = 2j * math.pi * _PROBES / self._period
            rebuilt, exact = self.at(probes), self._transforms(probes)
            self._checked = bool(np.abs(rebuilt - exact).max() <= self._tolerance * np.abs(exact).max())
            if not self._checked:
                self._period *= 2
        return False

    def at(self, s: Complexes) -> Complexes:
        """At points that lie close together, and not on a sample."""
        scaled = s * self._period
        nearest = np.rint(scaled.imag / (2 * math.pi)).astype(np.intp)
        indices = np.unique(nearest[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1))
        needed, places = np.unique(np.abs(indices), return_inverse=True)
        samples = self._transforms(2j * math.pi * needed / self._period)[places]
        samples[indices < 0] = samples[indices < 0].conj()
        offsets = scaled[:, None] - 2j * math.pi * indices
        # Whole turns drop out of exp(-offset), and leaving them out keeps its digits.
        box = -special.expm1(2j * math.pi * nearest - scaled)[:, None] / offsets
        return np.asarray((box * np.exp(offsets * _GAP / 2 + (offsets * _EDGE) ** 2 / 2)) @ samples)
