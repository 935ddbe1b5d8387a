"""Chooses the lattices for a system, and extrapolates across them to a step of 0.

A lattice's error is nearly proportional to its squared step, so Richardson's (4 fine - coarse) / 3 removes
most of it. If the finest lattice that memory allows still misses its aim, the error estimate says so.
"""

import math
from collections.abc import Callable

import numpy as np

from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.lattice import Lattice
from sojourn.models.workload_threshold.workload import StationaryWorkload
from sojourn.numerics.arrays import Floats
from sojourn.numerics.volterra import halving_steps

_FIRST_ROWS = 16
# Of one table: about 100 MB.
_MOST_ENTRIES = 2.6e7
# The most columns to a row. Past that, several rows share one step of headroom.
_MOST_STRETCH, _SMOOTH_STRETCH, _ATOM_STRETCH = 128, 32, 256
# Under overload the slow phase lasts about the time to climb to the threshold and this many residual jobs
# more. The tables run to a multiple of that, and report the chance that they leave out.
_SPARE_JOBS, _SPARE_DURATIONS = 15, 3
# How much a level is trusted to improve on the last. It is three quarters of what an error of the third
# order gives, or of the second if atoms may fall between nodes.
_SMOOTH_GAIN, _ATOM_GAIN = 6, 3
# Interpolation leaves a part of the squared step's term too irregular to extrapolate. That share, and the
# margin on the last change, are checked against Seal's formula in tests/workload_threshold.
_IRREGULAR_SHARE, _MARGIN = 1 / 6, 1.5


class Lattices:
    """Ever finer lattices, each built when first used, and extrapolation across them."""

    first = 3
    """The coarsest level with enough others below it for an error estimate."""

    def __init__(self, workload: StationaryWorkload) -> None:
        self.workload = workload
        rate, threshold = workload.rate, workload.threshold
        self._atoms = bool(workload.law.atoms().values.any())
        # Under overload the slow phase is short, and the tables trade rows for columns.
        cut = workload.survival.between(0.0, threshold)
        climb = rate * cut.moment() - 1
        self.duration = (
            min(threshold, (threshold + _SPARE_JOBS * cut.moment(1) / cut.moment()) / climb)
            if climb > 0
            else threshold
        )
        stretch = threshold / self.duration
        if stretch > _MOST_STRETCH:
            stretch = min(stretch, _ATOM_STRETCH if self._atoms else _SMOOTH_STRETCH)
        self.ticks = round(threshold / self.duration / stretch)
        most = int(math.sqrt(_MOST_ENTRIES * stretch / (1 if self.duration == threshold else 2)))
        unit = work.common_unit(workload.law, threshold, most)
        self.steps = list(halving_steps(threshold, unit, _FIRST_ROWS * stretch, most))
        self._gain = _ATOM_GAIN if self._atoms else _SMOOTH_GAIN
        self._built: dict[int, Lattice] = {}

    def __getitem__(self, level: int) -> Lattice:
        if level not in self._built:
            workload, step = self.workload, self.steps[level]
            most = math.ceil(_SPARE_DURATIONS * self.duration / step * self.ticks) + 8
            self._built[level] = Lattice(
                workload.survival, workload.rate, workload.threshold, step, self.ticks, most, self._atoms
            )
        return self._built[level]

    def error(self, of_level: Callable[[int], Floats], level: int) -> Floats:
        """The last change in the extrapolated value, or a share of the one before in case that was luck."""
        fine, middle, coarse = (extrapolated(of_level, level - back) for back in range(3))
        irregular = _IRREGULAR_SHARE * np.abs(fine - of_level(level))
        return irregular + _MARGIN * np.maximum(np.abs(fine - middle), np.abs(middle - coarse) / self._gain)


def extrapolated(of_level: Callable[[int], Floats], level: int) -> Floats:
    return (4 * of_level(level) - of_level(level - 1)) / 3
