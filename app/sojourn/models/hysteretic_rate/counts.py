"""The distribution of the number present: a table, and then a geometric tail."""

import math

import numpy as np

from sojourn.distributions.base import NEGLIGIBLE_TAIL, CountDistribution, Head, cut, table_quantiles
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.numerics.arrays import Estimate, Floats
from sojourn.numerics.convolution import renewal

# Lengths of the table above the upper threshold, in largest batches, to try in turn.
_LENGTHS = (20, 80)
_LEAST_LENGTH = 256
_SETTLED = 1e-12
_UNSEEN = 1e-22


def _above(stationary: Stationary, decay: float) -> tuple[Floats, float]:
    """P(n = N + 1 + j) until it falls by exp(-decay) a step, and the relative error of going on so.

    Without that decay each term is an average of the last few, so their range holds all later ones.
    """
    inflow, steps = stationary.inflow, stationary.fast_kernel
    if steps.is_geometric:
        return inflow.head, 0.0
    reach = steps.head.size
    for length in _LENGTHS:
        table = renewal(inflow.terms(max(length * reach, _LEAST_LENGTH)), steps.head)
        if table[-reach:].max() < _UNSEEN * -math.expm1(-decay) / reach:
            return table, 1.0
        level = table[-reach:] * np.exp(decay * (np.arange(reach) - reach / 2))
        spread = 1 - float(level.min() / level.max())
        if spread < _SETTLED:
            break
    return table, spread


class InSystem(CountDistribution):
    def __init__(self, stationary: Stationary) -> None:
        self._stationary = stationary
        self._decay = stationary.fast_kernel.tilted()[1]
        above, self._spread = _above(stationary, self._decay)
        self._fast = np.append(stationary.fast, above)
        self._pmf = np.append(stationary.slow + stationary.fast, above)
        self._rest = float(above[-1]) / math.expm1(self._decay)
        self._tails = np.minimum(np.append(self._rest, self._pmf[:0:-1]).cumsum()[::-1], 1.0)
        # The table and the closed forms reach the total by different routes.
        self._error = stationary.error + abs(float(self._pmf.sum()) + self._rest - 1)
        self.moment_error = 2 * stationary.error

    @property
    def mean(self) -> float:
        return self._stationary.measures["mean_in_system"]

    @property
    def variance(self) -> float:
        return self._stationary.variance

    def _continued(self, table: Floats, size: int) -> Floats:
        steps = np.arange(1, size - table.size + 1)
        return np.append(table[:size], table[-1] * np.exp(-self._decay * steps))

    def head(self, max_points: int) -> Head:
        further = math.log(max(self._rest / NEGLIGIBLE_TAIL, 1.0)) / self._decay
        size = int(min(max_points, self._pmf.size + further + 2))
        error = self._error * float(self._pmf.max()) + self._spread * float(self._pmf[-1])
        return cut(self._continued(self._pmf, size), self._continued(self._tails, size), max_points, error)

    def splits(self, size: int) -> dict[str, dict[str, Floats]]:
        slow = self._stationary.slow[:size]
        parts = {"slow": np.pad(slow, (0, size - slow.size)), "fast": self._continued(self._fast, size)}
        return {"pmf_by_speed": parts}

    def survival(self, values: Floats) -> Estimate:
        counts = np.floor(values)
        listed = np.minimum(counts, self._tails.size - 1)
        exponents = self._decay * (counts - listed)
        tails = self._tails[listed.astype(np.intp)] * np.exp(-exponents)
        return Estimate(tails, tails * self._error * (1 + exponents) + self._spread * self._rest)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = table_quantiles(self._tails, levels), np.zeros(levels.size)
        # A tail near 1 has lost the digits that a small level needs.
        low = levels < 0.25
        values[low] = np.searchsorted(self._pmf.cumsum(), levels[low] * (1 - 1e-13))
        far = values >= self._tails.size
        if far.any():
            exponents = math.log(self._rest) - np.log1p(-levels[far])
            steps = exponents / self._decay
            doubt = (self._error * (1 + exponents) + self._spread) / self._decay
            values[far] = self._tails.size - 1 + np.maximum(np.ceil(steps * (1 - 1e-14)), 1)
            errors[far] = np.maximum(np.ceil(steps + doubt) - np.ceil(steps - doubt) - 1, 0)
        return Estimate(values, errors)
