"""A law through given quantiles: straight lines on lognormal paper, held as uniform buckets.

The curve is cut into cells of the normal score. Spreading a cell evenly between its ends a and b would raise
the mean, since the density falls across most cells, and a pool near its limit magnifies that many times. So
each cell is split at its own mean m, and the part below m gets the share (b - m) / (b - a) of its mass. The
two buckets then have the mean m exactly, and the second moment errs only by the fourth power of the width.
"""

import math

import numpy as np
from scipy import special

from sojourn.laws.forms import Form
from sojourn.laws.pieces import pieces
from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import gauss_rule

# The curve is then a staircase to five digits, so no further bend would move its mean.
MOST_BEND = 12.0
# In sigmas. A steeper head would underflow, and a steeper tail has its mean beyond its end.
_STEEPEST_HEAD, _STEEPEST_TAIL = 30.0, 8.0
# In units of the normal score, how far an end stands beyond the other points and the median. An open tail
# also reaches `_LAST_SCORE`, where less than 1e-15 of the probability is left.
_OPEN_HEAD, _OPEN_TAIL, _CLOSED_END = 4.0, 2.0, 3.0
_LAST_SCORE = 8.0
_CELLS_PER_DEVIATION, _FEWEST_CELLS = 5, 2
# Exact to rounding on a cell of any straight piece, up to the steepest tail.
_NODES, _WEIGHTS = gauss_rule(8)


class QuantileCurve:
    """Log time against the normal score, through ascending probabilities and times that never fall.

    An open end carries on with the slope beside it, and the curve is level beyond its ends. A `bend` above 0
    moves every time up, and one below 0 moves it down, while the given points stay; so the mean grows with
    it.
    """

    def __init__(self, probabilities: Floats, times: Floats, least_slope: float = 0.0) -> None:
        self.open_below, self.open_above = probabilities[0] > 0, probabilities[-1] < 1
        inner = (probabilities > 0) & (probabilities < 1)
        scores = special.ndtri(probabilities[inner])
        lowest, highest = scores.min(initial=0), scores.max(initial=0)
        first = lowest - (_OPEN_HEAD if self.open_below else _CLOSED_END)
        last = max(highest + _OPEN_TAIL, _LAST_SCORE) if self.open_above else highest + _CLOSED_END
        self.scores = np.concatenate([[first], scores, [last]])
        self.times = np.concatenate([times[:1], times[inner], times[-1:]])
        given = (self.times > 0) & np.concatenate(
            [[not self.open_below], inner[inner], [not self.open_above]]
        )
        slopes = np.diff(np.log(self.times[given])) / np.diff(self.scores[given])
        self.slopes = (slopes[[0, -1]] if slopes.size else np.ones(2)).clip(least_slope)

        # Each cell is a row, of its two ends with its quadrature nodes between them.
        gaps = np.diff(self.scores)
        counts = np.maximum(np.ceil(gaps * _CELLS_PER_DEVIATION), _FEWEST_CELLS).astype(np.intp)
        self._piece = np.repeat(np.arange(counts.size), counts)[:, None]
        places = np.concatenate([np.arange(count) for count in counts])[:, None]
        self._fractions = (places + np.concatenate([[0], _NODES, [1]])) / counts[self._piece]
        points = self.scores[self._piece] + gaps[self._piece] * self._fractions
        weights = np.exp(-(points**2) / 2) * np.pad(_WEIGHTS, 1) * (gaps / counts)[self._piece]
        weights[0, 0], weights[-1, -1] = math.sqrt(2 * math.pi) * special.ndtr([first, -last])
        self._shares = weights / weights.sum(axis=1, keepdims=True)
        cuts = np.concatenate([[-np.inf], points[1:, 0], [np.inf]])
        self._masses = np.where(cuts[1:] > 0, -np.diff(special.ndtr(-cuts)), np.diff(special.ndtr(cuts)))

    def tail_slope(self, bend: float) -> float:
        """The sigma of the lognormal tail past the last point."""
        return min(float(self.slopes[1]) * math.exp(bend), _STEEPEST_TAIL)

    def _cells(self, bend: float) -> tuple[Floats, Floats]:
        """The times at the cells' edges, and the mean within each cell."""
        times, odds = self.times.copy(), np.full(self.times.size - 1, math.exp(bend))
        if self.open_below:
            slope = min(self.slopes[0] * math.exp(-bend), _STEEPEST_HEAD)
            times[0], odds[0] = times[1] * math.exp(slope * (self.scores[0] - self.scores[1])), 1
        if self.open_above:
            rise = self.tail_slope(bend) * (self.scores[-1] - self.scores[-2])
            times[-1], odds[-1] = times[-2] * math.exp(rise), 1
        low, high = times[self._piece], times[self._piece + 1]
        # A bend multiplies the odds of the way along a piece. One that starts at 0 rises in plain time.
        raised = odds[self._piece] * self._fractions
        way = raised / (1 - self._fractions + raised)
        ratio = np.divide(high, low, out=np.ones_like(low), where=low > 0)
        curve = np.where(low > 0, low * ratio**way, high * way).clip(low, high)
        edges = np.append(curve[:, 0], times[-1])
        return edges, (curve * self._shares).sum(axis=1).clip(edges[:-1], edges[1:])

    def mean(self, bend: float) -> float:
        return float(self._masses @ self._cells(bend)[1])

    def form(self, bend: float) -> Form:
        edges, means = self._cells(bend)
        widths = np.diff(edges)[:, None]
        shares = np.full((means.size, 2), 0.5)
        np.divide(
            np.column_stack([edges[1:] - means, means - edges[:-1]]), widths, out=shares, where=widths > 0
        )
        split = np.append(np.column_stack([edges[:-1], means]), edges[-1])
        return pieces(split, (self._masses[:, None] * shares).ravel())
