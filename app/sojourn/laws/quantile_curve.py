"""A law through given quantiles: straight lines on lognormal paper, held as fine uniform buckets."""

import itertools
import math

import numpy as np
from scipy import special

from sojourn.laws.forms import Form
from sojourn.laws.piecewise import pieces
from sojourn.numerics.arrays import Floats

MOST_BEND = 12.0
_STEEPEST_HEAD, _STEEPEST_TAIL = 30.0, 8.0
_BUCKETS_PER_DEVIATION = 8


class QuantileCurve:
    """Log time against the normal score, through ascending probabilities and times that never fall.

    An open end carries on with the slope beside it. A `bend` above 0 moves every time up, and one below 0
    moves it down, while the given points stay; so the mean grows with it.
    """

    def __init__(self, probabilities: Floats, times: Floats, least_slope: float = 0.0) -> None:
        self.open_below, self.open_above = probabilities[0] > 0, probabilities[-1] < 1
        inner = (probabilities > 0) & (probabilities < 1)
        scores = special.ndtri(probabilities[inner])
        lowest, highest = scores.min(initial=0), scores.max(initial=0)
        self.scores = np.concatenate(
            [
                [lowest - (4 if self.open_below else 3)],
                scores,
                [max(highest + 2, 8) if self.open_above else highest + 3],
            ]
        )
        self.times = np.concatenate([times[:1], times[inner], times[-1:]])
        given = (self.times > 0) & np.concatenate(
            [[not self.open_below], inner[inner], [not self.open_above]]
        )
        slopes = np.diff(np.log(self.times[given])) / np.diff(self.scores[given])
        self.slopes = (slopes[[0, -1]] if slopes.size else np.ones(2)).clip(least_slope)

        self.fractions = [
            np.linspace(0, 1, 1 + max(4, math.ceil(gap * _BUCKETS_PER_DEVIATION)))
            for gap in np.diff(self.scores)
        ]
        cuts = [
            low + (high - low) * fractions[:-1]
            for (low, high), fractions in zip(itertools.pairwise(self.scores), self.fractions, strict=True)
        ]
        grid = np.concatenate([[-np.inf], np.concatenate(cuts)[1:], [np.inf]])
        self.masses = np.where(grid[1:] > 0, -np.diff(special.ndtr(-grid)), np.diff(special.ndtr(grid)))

    def tail_slope(self, bend: float) -> float:
        """The sigma of the lognormal tail past the last point."""
        return min(float(self.slopes[1]) * math.exp(bend), _STEEPEST_TAIL)

    def edges(self, bend: float) -> Floats:
        times, odds = self.times.copy(), np.full(len(self.fractions), math.exp(bend))
        if self.open_below:
            slope = min(self.slopes[0] * math.exp(-bend), _STEEPEST_HEAD)
            times[0], odds[0] = times[1] * math.exp(slope * (self.scores[0] - self.scores[1])), 1
        if self.open_above:
            rise = self.tail_slope(bend) * (self.scores[-1] - self.scores[-2])
            times[-1], odds[-1] = times[-2] * math.exp(rise), 1
        edges = []
        for (low, high), fractions, ratio in zip(
            itertools.pairwise(times), self.fractions, odds, strict=True
        ):
            bent = (ratio * fractions / (1 - fractions + ratio * fractions))[:-1]
            edges.append((low * (high / low) ** bent if low else high * bent).clip(low, high))
        return np.append(np.concatenate(edges), times[-1])

    def mean(self, bend: float) -> float:
        edges = self.edges(bend)
        return float(self.masses @ (edges[:-1] + edges[1:])) / 2

    def form(self, bend: float) -> Form:
        return pieces(self.edges(bend), self.masses)
