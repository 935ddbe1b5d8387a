"""Mixtures of Poisson laws, in positive terms, so that the smallest probability keeps its digits.

Distances are taken between square roots, where every Poisson law has the same width:
P(count = k) <= exp(-(sqrt(k) - sqrt(mean))^2).
"""

import math

import numpy as np
from scipy import special

from sojourn.numerics.arrays import Floats
from sojourn.numerics.exponentials import chunks, log_poisson_peak

UNDERFLOW_DISTANCE = 28.0
"""exp(-28^2) underflows."""
ROUNDING_DISTANCE = 6.5
"""exp(-6.5^2) = 4e-19 does not show in a sum."""
_LOG_ROUNDING = 40
"""Nor does exp(-40)."""


def reach(count: float, distance: float) -> float:
    """The number whose square root is `distance` from that of `count`."""
    return max(math.sqrt(count) + distance, 0.0) ** 2


def mixed_poisson(means: Floats, log_weights: Floats, size: int) -> Floats:
    """The first `size` terms of a weighted sum of Poisson laws. The means ascend and are above 0."""
    pmf = np.zeros(size)
    start = 0
    while start < size and means.size:
        length = min(3 * start, max(256, 4 * math.isqrt(start))) or 32
        stop = min(start + length, size)
        window = slice(
            *means.searchsorted((reach(start, -UNDERFLOW_DISTANCE), reach(stop, UNDERFLOW_DISTANCE)))
        )
        if window.start < window.stop:
            pmf[start:stop] = _block(means[window], log_weights[window], start, stop - start)
        if stop > means[-1] + 1 and pmf[stop - 1] == 0:
            break
        start = stop
    return pmf


def _block(means: Floats, log_weights: Floats, start: int, length: int) -> Floats:
    """Terms from `start` on. Term start + j of each law is exp(level + j * slope + shared[j])."""
    columns = math.isqrt(length - 1) + 1
    rows = -(-length // columns)
    steps = np.arange(rows * columns, dtype=float)
    if start:
        gaps = means - start
        slopes = np.log(means / start)
        np.log1p(gaps / start, out=slopes, where=means > start / 2)
        levels = log_weights + (start * slopes - gaps)
        shared = log_poisson_peak(start) - np.cumsum(np.log1p(steps / start))
    else:
        slopes, levels, shared = np.log(means), log_weights - means, -special.gammaln(steps + 1)

    # The laws that matter move up with the count, so the block's two ends bound them.
    negligible = _LOG_ROUNDING + math.log(means.size)
    ends = levels + length * slopes
    first = (levels >= levels.max() - negligible).argmax()
    last = means.size - (ends[::-1] >= ends.max() - negligible).argmax()
    levels, slopes = levels[first:last], slopes[first:last]

    # With j = row * columns + column, the sum over the laws is a product of two small matrices.
    terms = np.zeros((rows, columns))
    for part in chunks(levels.size, columns):
        anchors = levels[part] + steps[::columns, None] * slopes[part]
        scales = anchors.max(axis=1, keepdims=True)
        anchors -= scales
        sums = np.exp(anchors, out=anchors) @ np.exp(steps[:columns, None] * slopes[part]).T
        with np.errstate(divide="ignore"):
            terms += np.exp(scales + shared.reshape(rows, columns) + np.log(sums))
    return terms.ravel()[:length]
