"""The quantiles of the workload, the wait and the sojourn, whose tails are costly and best computed together.

The general search of `distributions.quantile` needs about eight tails for a level, and its first steps may
overshoot onto a grid that nothing else needs. So a shorter way is tried first, for all levels at once.

1. Guesses come from rough tails, interpolated on the Weibull plot, which shows log t against the height
   log(-log(P(X > t) / P(X > 0))). For most tails that is nearly straight, so two or three rounds suffice.
2. The true tail is computed at each guess, and a small step before and after it. If those three values
   enclose the target and lie on a line, they give the quantile and the tail's slope there. What they
   lack of a line is added to the error.

A level that fails this test, as one does at an atom, a kink or a flat stretch, goes to the general search.
"""

import math
from abc import abstractmethod
from bisect import bisect, insort
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.distributions.base import LEVEL_ROUNDING
from sojourn.distributions.quantile import FARTHEST
from sojourn.distributions.tail import RefinableTime
from sojourn.numerics.arrays import EPSILON, TINY, Estimate, Floats

# Each round about squares the miss of the last. A guess that needs more is not on a smooth stretch.
_MOST_GUESSES, _MOST_MISSES = 4, 2
# Three tails are trusted to correct a guess by up to this share.
_LARGEST_CORRECTION = 0.01
# The bend of a smooth tail grows with the square of the step, so the step is this share of the aim's root.
_STEP = 1 / 30
# The tails lie on a line if their bend moves the quantile by less than this share of its aim.
_STRAIGHT = 0.1
# Their fall gives a slope only if it is this many times their error.
_CLEAR_OF_ERROR = 2.0
# The Weibull shape is near this power of the scv. Outside this range of scv, moments say little of quantiles.
_SHAPE_POWER, _LEAST_SCV, _MOST_SCV = -0.543, 0.05, 4.0
# The plot is not trusted further than this ratio from the last point, in logarithms.
_LONGEST_STEP = math.log(4.0)
_LOG_FARTHEST = math.log(FARTHEST)


class Budget(NamedTuple):
    """Tails, and the parts of their absolute errors by what would lessen them."""

    tails: Floats
    grids: Floats
    lattice: Floats
    rest: Floats


class CostlyTime(RefinableTime):
    points_per_round = 2
    _last_budget: tuple[list[float], Budget] | None = None

    @abstractmethod
    def tails(self, times: Floats, rough: bool = False) -> Floats:
        """`rough` ones are quicker, and have no promised accuracy."""

    def _rough_moments(self) -> Sequence[float]:
        """The mean and the variance, to a digit or two."""
        return self.mean, self.variance

    @abstractmethod
    def _budget(self, times: Floats, tails: Floats) -> Budget: ...

    def budget(self, times: Floats, tails: Floats | None = None) -> Budget:
        """`tails` may be given if known. The last budget is kept, since it is asked for more than once."""
        if not self._last_budget or self._last_budget[0] != times.tolist():
            tails = np.array(self._search.tails(times.tolist())) if tails is None else tails
            self._last_budget = times.tolist(), self._budget(times, tails)
        return self._last_budget[1]

    def forget_budget(self) -> None:
        self._last_budget = None

    def tail_errors(self, times: Floats) -> Floats:
        _, grids, lattice, rest = self.budget(times)
        return grids + lattice + rest

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors, targets = np.full(levels.size, math.nan), np.zeros(levels.size), 1 - levels
        # A level that the atom at 0 misses only by rounding is met there.
        if (above_zero := targets < self.positive * (1 - LEVEL_ROUNDING) - EPSILON).any():
            values[above_zero], errors[above_zero] = self._on_lines(targets[above_zero])
        if (left := np.isnan(values)).any():
            values[left], errors[left] = super().quantiles(levels[left])
        return Estimate(values, errors)

    @property
    def _step(self) -> float:
        return _STEP * math.sqrt(self.quantile_aim)

    def _on_lines(self, targets: Floats) -> Estimate:
        """Step 2. A quantile that fails its test is NaN."""
        times, places = self._guesses(targets), np.arange(targets.size)
        values, errors = np.full(targets.size, math.nan), np.zeros(targets.size)
        while True:
            times, slopes, bends = self._lines(times, targets[places])
            places, times, slopes, bends = (part[slopes > 0] for part in (places, times, slopes, bends))
            if not places.size:
                return Estimate(values, errors)
            self.budget(times, targets[places])
            if not self._refine_fully(times, self.quantile_aim * slopes):
                break
        shares = (self.tail_errors(times) + EPSILON * targets[places] + bends) / slopes + 2 * EPSILON
        values[places] = np.where(_CLEAR_OF_ERROR * shares < self._step, times, math.nan)
        errors[places] = times * shares
        return Estimate(values, errors)

    def _lines(self, guesses: Floats, targets: Floats) -> Floats:
        """Three rows: the crossings, the tail's slopes against log t (0 for a failure), and its bends."""
        found, step = np.zeros((3, guesses.size)), self._step
        places, sides = np.arange(guesses.size), np.array([[1 - step], [1], [1 + step]])
        for _ in range(1 + _MOST_MISSES):
            before, at, after = self.tails((sides * guesses).ravel()).reshape(3, -1)
            bends, falls = before - 2 * at + after, np.minimum(before - at, at - after)
            straight = np.abs(bends) * step < _STRAIGHT * self.quantile_aim * falls
            # In steps: where the parabola through the three tails meets the target.
            fall, excess = np.where(straight, before - after + TINY, 1.0) / 2, at - targets[places]
            shifts = np.minimum(np.maximum(excess / fall, -1 / step), 1 / step)
            shifts += bends / fall * shifts**2 / 2
            guesses = guesses * (1 + step * shifts)
            enclosed = straight & (np.abs(shifts) <= 1)
            found[:, places[enclosed]] = np.array([guesses, falls / step, np.abs(bends)])[:, enclosed]
            missed = straight & ~enclosed & (np.abs(excess) * step < _LARGEST_CORRECTION * fall)
            if not missed.any():
                break
            places, guesses = places[missed], guesses[missed]
        return found

    def _height(self, tail: float) -> float:
        """On the Weibull plot, for a tail between 0 and P(X > 0)."""
        return math.log(math.log1p((self.positive - tail) / tail))

    def _first_line(self) -> tuple[float, float]:
        """Log t at the plot's height 0, and its slope, for the Weibull law with the same two moments."""
        mean, variance = self._rough_moments()
        if not (mean > 0 and variance < math.inf):
            return math.log(max(self.typical, TINY)), 1.0
        scv = (variance / mean / mean + 1) * self.positive - 1
        slope = min(max(scv, _LEAST_SCV), _MOST_SCV) ** -_SHAPE_POWER
        return math.log(mean / self.positive) - math.lgamma(1 + slope), slope

    def _guesses(self, targets: Floats) -> Floats:
        """Step 1."""
        (start, slope), heights = self._first_line(), list(map(self._height, targets.tolist()))
        logs = np.minimum(start + slope * np.array(heights), _LOG_FARTHEST)
        plot: list[tuple[float, float]] = []
        for done in range(_MOST_GUESSES):
            for log, tail in zip(logs.tolist(), self.tails(np.exp(logs), rough=True).tolist(), strict=True):
                if TINY < tail < self.positive:
                    insort(plot, (self._height(tail), log))
            if not plot:
                break
            guesses, doubts = np.array([_interpolated(plot, height, slope) for height in heights]).T
            highest = np.minimum(logs + _LONGEST_STEP, _LOG_FARTHEST)
            logs = np.minimum(np.maximum(guesses, logs - _LONGEST_STEP), highest)
            # The first round's points are too far apart for their doubts to be trusted.
            if done and doubts.max() < self._step:
                break
        return np.asarray(np.exp(logs))


def _interpolated(plot: list[tuple[float, float]], height: float, slope: float) -> tuple[float, float]:
    """By Neville's scheme on the four nearest points, and what the last of those changed."""
    place = bisect(plot, (height,))
    points = sorted(plot[max(place - 4, 0) : place + 4], key=lambda point: abs(point[0] - height))[:4]
    misses, values = [point[0] - height for point in points], [point[1] for point in points]
    guess, doubt = values[0] - slope * misses[0], math.inf
    for span in range(1, len(points)):
        for k in range(len(points) - span):
            if not (gap := misses[k] - misses[k + span]):
                return guess, doubt
            values[k] += (values[k + 1] - values[k]) * misses[k] / gap
        change = abs(values[0] - guess)
        # A term that changes more than the one before is past where the series helps.
        if span > 1 and change > doubt:
            break
        guess, doubt = values[0], change if span > 1 else abs(misses[0])
    return guess, doubt
