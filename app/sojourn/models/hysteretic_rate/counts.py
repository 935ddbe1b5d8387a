"""The distribution of the number present: a table, and then a geometric tail.

Above N, level crossing is the renewal equation a = inflow + fast_kernel * a for a[j] = P(N + 1 + j present),
where the kernel acts one step back. Let t be the decay rate that makes the tilted kernel add up to 1. Once
the inflow has ended, each a[j] exp(t j) is an average of the few before it. So the range of those bounds all
later ones, and is the error of going on geometrically. See "Number present" in
docs/methods/hysteretic_rate.md.
"""

import math

import numpy as np

from sojourn.distributions.table import GeometricTail, TabulatedCount
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Floats
from sojourn.numerics.convolution import renewal

# Lengths of the table above the upper threshold, in largest batches, to try in turn. If the last has not
# settled, its range is the tail's error.
_LENGTHS = (20, 80)
_LEAST_LENGTH = 256
# Near the rounding of a long recursion.
_SETTLED = 1e-12
# A tail with less mass than this cannot move one of 1e-15, so it need not settle.
_UNSEEN = 1e-22


def _above(stationary: Stationary, decay: float) -> tuple[Floats, float]:
    """a[j] until it falls by exp(-decay) a step, and the relative error of going on so."""
    inflow, kernel = stationary.inflow, stationary.fast_kernel
    if kernel.is_geometric:
        return inflow.head, 0.0
    reach = kernel.head.size
    for length in _LENGTHS:
        table = renewal(inflow.terms(max(length * reach, _LEAST_LENGTH)), kernel.head)
        if table[-reach:].max() < _UNSEEN * -math.expm1(-decay) / reach:
            return table, 1.0
        detrended = table[-reach:] * np.exp(decay * (np.arange(reach) - reach / 2))
        spread = 1 - float(detrended.min() / detrended.max())
        if spread < _SETTLED:
            break
    return table, spread


class InSystem(TabulatedCount):
    def __init__(self, stationary: Stationary) -> None:
        decay = stationary.fast_kernel.tilted()[1]
        above, spread = _above(stationary, decay)
        pmf = np.append(stationary.slow + stationary.fast, above)
        rest = float(above[-1]) / math.expm1(decay)
        super().__init__(
            pmf,
            # The table and the closed forms reach the total by different routes.
            stationary.error + abs(float(pmf.sum()) + rest - 1),
            tail=GeometricTail(rest, decay, spread),
            mean=stationary.measures["mean_in_system"],
            variance=stationary.variance,
        )
        # A variance is quadratic in the mean.
        self.moment_error = 2 * stationary.error
        self._slow, self._fast = stationary.slow, np.append(stationary.fast, above)

    def splits(self, size: int) -> dict[str, dict[str, Floats]]:
        slow = self._slow[:size]
        fast = np.append(self._fast[:size], self.tail.terms(max(size - self.end, 0)))
        return {"pmf_by_speed": {"slow": np.pad(slow, (0, size - slow.size)), "fast": fast}}
