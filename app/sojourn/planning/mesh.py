"""The steps of a direct search. Each axis is taken on its log scale, where a step is a ratio."""

import copy
import itertools
import math
from collections.abc import Sequence

from sojourn.planning.axis import Axis
from sojourn.planning.goal import Places

# Places on an interval are rounded to this many parts of it, so that two ways to one point meet exactly.
_PARTS = 2**30
# A scan of one field cuts it into this many parts, and a scan of several has this many points for each.
_SCAN = 8
_MOST_FIELDS_FOR_CORNERS = 3
# Multiples of the roots of primes spread evenly over a cube, in any dimension: a Kronecker sequence.
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)
# A narrow interval is resolved to this share of itself, whatever the precision.
_LEAST_RESOLUTION = 1 / 256


class Mesh:
    """`resolution` is the relative step at which a real field is known well enough."""

    def __init__(self, axes: Sequence[Axis], resolution: float) -> None:
        self.axes = axes
        self._spans = [math.log1p((axis.last - axis.first) / (axis.first + axis.offset)) for axis in axes]
        self._finest = [min(resolution / span, _LEAST_RESOLUTION) if span else 1.0 for span in self._spans]
        self.steps: list[float] = []
        """For each axis, as a share of its whole range."""
        self._fixed: int | None = None
        self.reset()

    def reset(self) -> None:
        """Half the distance between the points of a scan."""
        self.steps = [1 / (2 * _SCAN) if len(self.axes) == 1 else 1 / _SCAN] * len(self.axes)

    def without(self, index: int) -> "Mesh":
        """With long steps again, but none along this axis."""
        mesh = copy.copy(self)
        mesh.steps, mesh._fixed = [1 / (2 * _SCAN)] * len(self.axes), index
        return mesh

    def scan(self) -> list[Places]:
        """Points all over the ranges: along the diagonal, at the corners and in between."""
        fields = len(self.axes)
        shares: list[Sequence[float]] = [[part / _SCAN] * fields for part in range(_SCAN + 1)]
        if 1 < fields <= _MOST_FIELDS_FOR_CORNERS:
            shares += itertools.product((0.0, 0.5, 1.0), repeat=fields)
        if fields > 1:
            roots = [math.sqrt(prime) for prime in _PRIMES[:fields]]
            shares += ([(count * root) % 1 for root in roots] for count in range(1, _SCAN * fields + 1))
        return list(dict.fromkeys(tuple(map(self._place, range(fields), row)) for row in shares))

    def moved(self, index: int, place: float, steps: float) -> float:
        """The place this many steps away, within the range. A whole step on a grid always moves."""
        if index == self._fixed or not steps:
            return place
        axis = self.axes[index]
        found = self._place(index, self.share(index, place) + steps * self.steps[index])
        if found == place and axis.size < math.inf and abs(steps) >= 1:
            return min(max(place + (1 if steps > 0 else -1), axis.first), axis.last)
        return found

    def neighbour(self, places: Places, index: int, side: int) -> Places:
        return (*places[:index], self.moved(index, places[index], side), *places[index + 1 :])

    def strode(self, places: Places, index: int, share: float, side: int) -> Places:
        """Moved by this share of an axis; but on a grid, by at least one place to that side."""
        axis, place = self.axes[index], places[index]
        found = self._place(index, self.share(index, place) + share) if share else place
        if found == place and axis.size < math.inf:
            found = min(max(place + side, axis.first), axis.last)
        return (*places[:index], found, *places[index + 1 :])

    def reach(self, index: int, place: float) -> float:
        """On a grid, how many places a step covers."""
        return max(abs(self.moved(index, place, side) - place) for side in (-1, 1))

    def refine(self, index: int, place: float) -> bool:
        """Halves a step, unless it is as small as it need be."""
        on_grid = self.axes[index].size < math.inf
        if self.reach(index, place) <= 1 if on_grid else self.steps[index] <= self._finest[index]:
            return False
        self.steps[index] /= 2
        return True

    def coarsen(self, index: int) -> None:
        self.steps[index] = min(2 * self.steps[index], 0.5)

    def share(self, index: int, place: float) -> float:
        axis, span = self.axes[index], self._spans[index]
        return math.log1p((place - axis.first) / (axis.first + axis.offset)) / span if span else 0.0

    def _place(self, index: int, share: float) -> float:
        axis, share = self.axes[index], round(share * _PARTS) / _PARTS
        return axis.last if share >= 1 else axis.between(axis.first, axis.last, max(share, 0.0))
