"""No capacity: the transform of the wait.

The customers fall into two sets, whose weights are added.

- The **late** ones are served in place N or later of a busy period. In every rest that they sat through, they
  and those ahead of them were at least N, so they were never stalled. `little` gives their weight in closed
  form. With N = 1 that is everybody: the Pollaczek-Khinchine formula with vacations, or Babitsky's equation 8
  under a limit.
- The **early** ones are at a position below N in some rest, and `threshold` gives their weight. If N exceeds
  the limit K, no busy period has a place N, and everybody is early.
"""

import numpy as np

from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.little import LittleWeights
from sojourn.models.mg1.threshold import early_cost, early_waits
from sojourn.models.mg1.transforms import CycleTransforms, Waits
from sojourn.models.mg1.unlimited import Boundary
from sojourn.models.mg1.waits import WaitTransform


class UnlimitedWaits(WaitTransform):
    def __init__(self, cycle: Cycle, boundary: Boundary, served: float) -> None:
        super().__init__(cycle)
        self.boundary, self.little = boundary, LittleWeights(cycle, boundary)
        self.served, self.triggers = served, cycle.triggers(boundary.rest)
        self.depth = cycle.threshold + (cycle.limit or 0)
        self.largest_radius = self.little.largest_radius
        cost, memory = early_cost(cycle, self.little.degree)
        self.cost, self.memory = 40 + self.little.degree + cost, 24 + memory

    def weights(self, at: CycleTransforms) -> Waits:
        cycle, functions = self.cycle, self.little.functions(at)
        if cycle.threshold == 1 and cycle.limit is None and cycle.first is cycle.service:
            # Nothing divides by y, and the first customer need not be told from the others.
            return Waits(np.zeros_like(at.s), functions.late_waits)
        late = self.little.late(functions)
        if cycle.threshold == 1:
            first = self.little.released(functions) * at.lst(cycle.setup)
            return Waits(first, late - first)
        first, others = early_waits(self.little, at)
        return Waits(first, others + late)
