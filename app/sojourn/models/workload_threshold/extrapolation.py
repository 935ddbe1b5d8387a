"""Chooses the lattices for a system, and extrapolates across them to a step of 0."""

import math
from collections.abc import Callable

import numpy as np

from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.backlog import Backlog
from sojourn.models.workload_threshold.lattice import Lattice
from sojourn.numerics.arrays import Floats
from sojourn.numerics.volterra import halving_steps

_FIRST_ROWS = 16
_MOST_ENTRIES = 2.6e7
# The most columns to a row. Past that, several rows share one step of headroom.
_MOST_STRETCH, _SMOOTH_STRETCH, _ATOM_STRETCH = 128, 32, 256


class Lattices:
    """Ever finer lattices, each built when first used, and extrapolation across them."""

    first = 3
    """The coarsest level with enough others below it for an error estimate."""

    def __init__(self, backlog: Backlog) -> None:
        self.backlog = backlog
        rate, top = backlog.rate, backlog.top
        self._atoms = bool(backlog.law.atoms().values.any())
        # Under overload the slow phase is short, and the tables trade rows for columns.
        cut = backlog.survival.between(0.0, top)
        climb = rate * cut.moment() - 1
        self.lasting = min(top, (top + 15 * cut.moment(1) / cut.moment()) / climb) if climb > 0 else top
        stretch = top / self.lasting
        if stretch > _MOST_STRETCH:
            stretch = min(stretch, _ATOM_STRETCH if self._atoms else _SMOOTH_STRETCH)
        self.ticks = round(top / self.lasting / stretch)
        most = int(math.sqrt(_MOST_ENTRIES * stretch / (1 if self.lasting == top else 2)))
        unit = work.common_unit(backlog.law, top, most)
        self.steps = list(halving_steps(top, unit, _FIRST_ROWS * stretch, most))
        # How much a level is trusted to improve on the last: less if atoms may fall between nodes.
        self._gain = 3 if self._atoms else 6
        self._built: dict[int, Lattice] = {}

    def __getitem__(self, level: int) -> Lattice:
        if level not in self._built:
            backlog, step = self.backlog, self.steps[level]
            most = math.ceil(3 * self.lasting / step * self.ticks) + 8
            self._built[level] = Lattice(
                backlog.survival, backlog.rate, backlog.top, step, self.ticks, most, self._atoms
            )
        return self._built[level]

    def extrapolated(self, of_level: Callable[[int], Floats], level: int) -> Floats:
        return (4 * of_level(level) - of_level(level - 1)) / 3

    def error(self, of_level: Callable[[int], Floats], level: int) -> Floats:
        """The last change in the extrapolated value, or a share of the one before in case that was luck."""
        fine, middle, coarse = (self.extrapolated(of_level, level - back) for back in range(3))
        # Interpolation leaves a part of the squared step's term too irregular to extrapolate.
        irregular = np.abs(fine - of_level(level)) / 6
        return irregular + 1.5 * np.maximum(np.abs(fine - middle), np.abs(middle - coarse) / self._gain)
