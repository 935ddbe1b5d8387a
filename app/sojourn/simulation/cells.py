"""The cells in which a simulation counts times, so that its memory does not grow with its length.

Cell k holds the times from `edges[k]` up to, but without, `edges[k + 1]`. Cell 0 holds just 0. Most edges
divide each doubling evenly, so the leading bits of a double find its cell. Further edges stand at each time
whose tail is asked for, which is then counted exactly, and on both sides of each atom of a law.
"""

from collections.abc import Sequence

import numpy as np

from sojourn.laws import Law
from sojourn.numerics.arrays import TINY, Floats

TIE = 1 + 1e-9
"""Times within this ratio are equal: a sum of fixed times must not pass a limit that it meets exactly."""

_MANTISSA_BITS = 52
# Cells start this far below the shortest mean of a law, and end this far above the longest. No run is long
# enough to wait 1e10 mean times.
_BELOW, _ABOVE = 2.0**-20, 2.0**34
# An atom that is lighter than this is blurred over a cell, and the interval of a quantile allows for it.
_MOST_ATOMS = 2_000


class Cells:
    """`bits` gives 2**bits cells to each doubling."""

    def __init__(self, laws: Sequence[Law], marks: Sequence[float], bits: int) -> None:
        means = [mean for law in laws if (mean := law.moment(1)) > 0] or [1.0]
        self.shift = _MANTISSA_BITS - bits
        self.first, last = (
            np.array([min(means) * _BELOW, max(means) * _ABOVE]).view(np.int64) >> self.shift
        ).tolist()
        grid = (np.arange(self.first, last + 1) << self.shift).view(np.float64)
        atoms = heaviest_atoms(laws)
        inner = np.concatenate([grid, np.array(marks) * TIE])
        # No edge may divide an atom's cell.
        following = np.append(atoms, np.inf)[np.searchsorted(atoms * TIE, inner, side="right")]
        inner = inner[inner <= following / TIE]
        self.edges = np.unique(np.concatenate([[0, TINY], inner, atoms / TIE, atoms * TIE, [np.inf]]))
        self.starts = np.searchsorted(self.edges, np.append(TINY, grid), side="right") - 1
        """Where to start looking: for times below the grid, and then for each of its steps."""
        self.lows, self.highs = self.edges[:-1].copy(), self.edges[1:].copy()
        """The least and the greatest time in each cell. They are equal for an atom."""
        places = np.searchsorted(self.edges, atoms, side="right") - 1
        self.lows[places] = self.highs[places] = atoms
        self.highs[0] = self.lows[1] = 0.0


def heaviest_atoms(laws: Sequence[Law]) -> Floats:
    found = [law.atoms() for law in laws]
    values = np.concatenate([[0.0], *(atoms.values for atoms in found)])
    masses = np.concatenate([[0.0], *(atoms.masses for atoms in found)])
    if values.size > _MOST_ATOMS:
        values = values[np.argpartition(-masses, _MOST_ATOMS)[:_MOST_ATOMS]]
    return np.unique(values[values > 2 * TINY])
