"""Costly Laplace transforms, rebuilt from few samples when their functions vanish after some time T.

This is Shannon's sampling theorem with time and frequency exchanged, and a Gaussian window for speed.
Samples on the imaginary axis, 2 pi / (T + G) apart, are the Fourier coefficients of a function repeated
with gaps of length G. A window that is 1 up to T, and falls smoothly within the gaps, cuts one copy out.
Its transform falls like a Gaussian, so each value is a short sum of samples. Inversion asks for points
several times closer than these, and in heavy traffic for thousands of times closer.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sojourn.numerics.arrays import Complexes

# In periods: the gap, and the standard deviation of the window's edges. An edge lies 7.5 of those from
# either copy, where a Gaussian tail is 3e-14.
_GAP = 1 / 3
_EDGE = _GAP / 15
# Past 8.3 standard deviations the window's transform is below 1e-15.
_NEIGHBOURS = math.ceil(8.3 / (2 * math.pi * _EDGE))
# More damping than this, per period, would magnify the noise in the gap.
_MOST_DAMPING = 24.0
# In sample spacings: points far from any sample, where too short a period shows most.
_PROBES = np.array([0.37, 0.5, 1.61])

Transforms = Callable[[Complexes], Complexes]


def in_parts(transforms: Transforms, size: int) -> Transforms:
    """Computes the rows of `size` values of s at a time."""
    return lambda s: np.concatenate([transforms(s[start : start + size]) for start in range(0, s.size, size)])


def remembered(transforms: Transforms) -> Transforms:
    """Computes the row of each s only once."""
    known: dict[complex, Complexes] = {}

    def recall(s: Complexes) -> Complexes:
        points = s.tolist()
        if missing := [point for point in points if point not in known]:
            known.update(zip(missing, transforms(np.array(missing)), strict=True))
        return np.array([known[point] for point in points])

    return recall


class InterpolatedTransform:
    """`transforms` gives a row for each s. `support` is a first guess at T."""

    def __init__(self, transforms: Transforms, support: float, tolerance: float) -> None:
        self._transforms = remembered(transforms)
        self._period = support / (1 - _GAP)
        self._tolerance = tolerance
        self._checked = False

    def covers(self, damping: float) -> bool:
        """Whether `at` holds up to this Re s. T doubles until probes between the samples come out right."""
        while damping * self._period <= _MOST_DAMPING:
            if self._checked:
                return True
            probes = 2j * math.pi * _PROBES / self._period
            rebuilt, exact = self.at(probes), self._transforms(probes)
            self._checked = bool(np.abs(rebuilt - exact).max() <= self._tolerance * np.abs(exact).max())
            if not self._checked:
                self._period *= 2
        return False

    def samples_to_reach(self, frequency: float) -> float:
        """How many samples serve every s whose imaginary part is at most this."""
        return frequency * self._period / (2 * math.pi) + _NEIGHBOURS

    def prepare(self, s: Complexes) -> None:
        """Take all the samples that these points need at once, which is cheaper than a few at a time."""
        self._samples(np.unique(np.abs(self._around(s)[1])))

    def _around(self, s: Complexes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The index of the sample nearest to each point, and of all samples near any."""
        nearest = np.rint(s.imag * self._period / (2 * math.pi)).astype(np.intp)
        return nearest, np.unique(np.unique(nearest)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1))

    def _samples(self, indices: NDArray[np.intp]) -> Complexes:
        return self._transforms(2j * math.pi * indices / self._period)

    def at(self, s: Complexes) -> Complexes:
        """At points that lie close together, and not on a sample."""
        scaled = s * self._period
        nearest, indices = self._around(s)
        needed, places = np.unique(np.abs(indices), return_inverse=True)
        samples = self._samples(needed)[places]
        samples[indices < 0] = samples[indices < 0].conj()
        offsets = scaled[:, None] - 2j * math.pi * indices
        # Whole turns drop out of exp(-offset), and leaving them out keeps its digits.
        box = -special.expm1(2j * math.pi * nearest - scaled)[:, None] / offsets
        return np.asarray((box * np.exp(offsets * _GAP / 2 + (offsets * _EDGE) ** 2 / 2)) @ samples)
