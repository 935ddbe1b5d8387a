"""What every method for the wait gives: the weights of a cycle's customers.

The aim is E[exp(-sW)], the Laplace-Stieltjes transform (LST) of the wait W. Give each customer the value
exp(-st), where t is the time that it has waited so far. The **weight** of a set of customers is the sum of
their values, averaged over cycles, so at s = 0 it is just how many of them a cycle has. Weights of separate
sets add up, and waiting through an independent time multiplies a weight by that time's LST.

The LST of the wait is then the weight of all who are served in a cycle, taken as each one's service starts,
divided by their mean number. Service is in order of arrival, so a wait is made of

1. the remainder of whatever the server was doing at the arrival;
2. the services of those ahead and, under a limit, the vacations and setups between them;
3. the stalls: every time that a rest goes on because fewer than N are present.

Only the stalls depend on those who arrive later. `threshold` deals with them, or `tagged` where there are
both a capacity and a limit. Methods: "Wait and sojourn" in docs/methods/mg1.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import Transforms
from sojourn.models.mg1.transforms import MARK_NOISE, CycleTransforms, Waits
from sojourn.numerics.arrays import Complexes

# The elements in the largest array for one batch of points: 16 MB.
_BATCH = 1_000_000


class WaitTransform(ABC):
    served: float
    """The mean number served in a cycle."""
    triggers: float
    """The mean number in a cycle whose arrival starts an idle server."""
    left_out = 0.0
    """The weight of customers who are served first and at once, if the weights leave them out."""
    depth: int
    """The length of the longest sum or product, along which rounding builds up."""
    cost: float
    """Roughly the array elements touched for one s."""
    memory: float
    """The elements in the largest array for one s."""
    largest_radius: float
    """The formulas are analytic in s within this distance of 0, given analytic transforms of the laws."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle = cycle

    @abstractmethod
    def weights(self, at: CycleTransforms) -> Waits:
        """Of those served in one cycle."""

    @property
    def noise(self) -> float:
        """The absolute error of the wait's LST."""
        return self.cycle.noise(self.depth) + (MARK_NOISE if self.cycle.threshold > 2 else 0.0)

    def shares(self, s: Complexes, transforms: Transforms) -> Iterator[tuple[CycleTransforms, Complexes]]:
        """Batch by batch, the two weights over the number served, without those who are left out."""
        step = max(1, int(_BATCH // self.memory))
        for start in range(0, s.size, step):
            at = CycleTransforms(self.cycle, s[start : start + step], transforms)
            yield at, np.array(self.weights(at)) / self.served
