"""Draws from a table of probabilities by inversion, in about constant time each.

This is Chen and Asau's indexed search. A guide gives the first outcome in each of many equal cells of [0, 1),
and few uniform numbers lie past it. Unlike the alias method it is monotone, so with common random numbers a
small change in the table changes few draws.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import Floats

# At most an eighth of the draws then need a second look.
_CELLS_PER_OUTCOME = 4
# So many fit the processor's first cache, and make a second look rare.
_FEWEST_CELLS = 2048


class IndexedSearch:
    def __init__(self, weights: Floats) -> None:
        """The weights are relative, and may be 0."""
        running = weights.cumsum()
        self.ends: Floats = running / running[-1]
        """Outcome k takes the numbers from `ends[k - 1]` up to `ends[k]`."""
        # A power of 2 scales a number without rounding it into the next cell.
        self._cells = 1 << (max(_CELLS_PER_OUTCOME * weights.size, _FEWEST_CELLS) - 1).bit_length()
        self._guide = self.ends.searchsorted(np.arange(self._cells) / self._cells, side="right")

    def __call__(self, uniforms: Floats) -> NDArray[np.intp]:
        """The outcome of each number in [0, 1)."""
        outcomes: NDArray[np.intp] = self._guide.take((uniforms * self._cells).astype(np.intp))
        late = np.flatnonzero(uniforms >= self.ends.take(outcomes))
        outcomes[late] += 1
        late = late[uniforms[late] >= self.ends[outcomes[late]]]
        outcomes[late] = self.ends.searchsorted(uniforms[late], side="right")
        return outcomes
