"""Chooses how to search: try every point, nest line searches, or evolve a population."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.planning.bounding import LineBounds, Trends
from sojourn.planning.goal import Places, Status, Trial
from sojourn.planning.history import History
from sojourn.planning.line import Costs, Line, ScanLimits

# Every point is tried if there are at most this many, and they are guessed to take at most these seconds.
SMALL_GRIDS = ((100, math.inf), (1_000, 30.0))
# The same for a grid with no axis to bisect, and for a single line.
CHEAP_GRID = (20_000, 5.0)
_CHEAP_LINE = (1_000, 1.0)
# Up to this many values, bisection saves too few solves to be worth its rougher runners-up.
_SHORT_LINE = 16
# About what a scan and its descents take on one line.
_PROBES_A_LINE = 50
# Nested lines take that many points to the power of the fields. Past this, evolution needs fewer.
_MOST_NESTED = 30_000
_ALONE = ScanLimits(gaps=32, minima=3)
# For the outer and the innermost lines of a nest. Scans are coarser if fine ones would take too long.
_FINE = (ScanLimits(gaps=16, minima=2), ScanLimits(gaps=8, minima=1))
_COARSE = (ScanLimits(gaps=8, minima=1), ScanLimits(gaps=4, minima=1))
_FINE_SECONDS = 20
# Differential evolution is usually run with 10 to 15 members a field. It gets the generations that fit in
# these seconds, but no fewer than it takes to leave its random start, and no more than it takes to converge.
_MEMBERS_A_FIELD, _EVOLUTION_SECONDS, _GENERATIONS = 12, 30, (25, 300)


class Search:
    def __init__(self, history: History) -> None:
        self.history = history
        self.goal = history.goal
        self.axes = history.study.axes
        samples = history.study.samples()
        self.trends = [Trends(self.goal, index, samples) for index in range(len(self.axes))]
        middle = tuple(axis.between(axis.first, axis.last) for axis in self.axes)
        self._nested = math.prod(map(self._probes, range(len(self.axes))))
        self._typical_seconds = self._seconds_at(middle)
        coarse = self._nested * self._typical_seconds > _FINE_SECONDS
        self._outer, self._inner = _COARSE if coarse else _FINE
        self.proven = True
        self.ruled_out: set[Places] = set()
        """Points that could not be solved, but that are proven not to be the answer."""
        self.method = ""
        self.expected = 0.0
        """Roughly how many points the search will try."""

    def run(self) -> None:
        size = math.prod(axis.size for axis in self.axes)
        # The innermost line is searched most often, so it goes to the axis that gains most by it.
        order = sorted(range(len(self.axes)), key=lambda index: (self._bisects(index), self.axes[index].size))
        if self._worth_enumerating(size, self._bisects(order[-1])):
            self.method, self.expected = "enumeration", size
            self.history.try_all(list(itertools.product(*(range(int(axis.size)) for axis in self.axes))))
            return
        if self._nested <= _MOST_NESTED:
            self.method, self.expected = (
                "bisection" if self._bisects(order[-1]) else "line search",
                self._nested,
            )
            self._nest(order, {}, 1)
        else:
            self.method, self.proven = "differential evolution", False
            self._evolve()
            for index in reversed(order):
                self._nest([index], dict(enumerate(self._best().places)), len(order))
        if not self.proven and len(self.axes) > 1:
            self._local_search()

    def _bisects(self, index: int) -> bool:
        return self.trends[index].bisects and self.axes[index].size > _SHORT_LINE

    def _probes(self, index: int) -> float:
        return min(self.axes[index].size, _PROBES_A_LINE)

    def _best(self) -> Trial:
        return self.history.ranked(1)[0]

    def _worth_enumerating(self, size: float, bisects: bool) -> bool:
        if size > CHEAP_GRID[0] or (bisects and len(self.axes) == 1):
            return False
        seconds = self._seconds_at(tuple(axis.last * 2 // 3 for axis in self.axes))
        if len(self.axes) == 1:
            # A line search proves as much, and may need far fewer points. But its runners-up are rougher.
            return _within(size, seconds, (_SHORT_LINE, math.inf), _CHEAP_LINE)
        return _within(size, seconds, *SMALL_GRIDS) or (not bisects and _within(size, seconds, CHEAP_GRID))

    def _seconds_at(self, places: Places) -> float:
        return self.history.guess(self.history.study.point(places))

    def _nest(self, order: Sequence[int], fixed: dict[int, float], repeats: float) -> Trial:
        """The best over the axes in `order`, the others being `fixed`: one of about `repeats` such calls."""
        index, *inner = order
        spans = [
            (axis.value(fixed.get(slot, axis.first)), axis.value(fixed.get(slot, axis.last)))
            for slot, axis in enumerate(self.axes)
        ]

        def places_at(place: float) -> Places:
            given = fixed | {index: place}
            return tuple([given.get(slot, axis.first) for slot, axis in enumerate(self.axes)])

        def probe(places: Sequence[float]) -> list[Trial]:
            if not inner:
                return self.history.try_all([places_at(place) for place in places])
            return [self._nest(inner, fixed | {index: at}, repeats * self._probes(index)) for at in places]

        def seconds_at(place: float) -> float:
            return self._seconds_at(places_at(place))

        def affordable(count: float, place: float) -> bool:
            points = count * repeats * math.prod(map(self._probes, inner))
            return count <= 2 * _SHORT_LINE or _within(points, seconds_at(place), *SMALL_GRIDS, CHEAP_GRID)

        trends = Trends(self.goal, index, ()) if inner else self.trends[index]
        limits = self._outer if inner else self._inner if repeats > 1 else _ALONE
        line = Line(
            LineBounds(self.goal, index, trends, spans),
            probe,
            Costs(seconds_at, affordable),
            limits,
            not inner,
        )
        best = line.search()
        self.proven &= not line.gaps
        self.ruled_out.update(line.ruled_out() if not inner else ())
        return best

    def _evolve(self) -> None:
        from scipy.optimize import Bounds, differential_evolution

        def merits(shares: Floats) -> Floats:
            wanted = [
                tuple(axis.between(axis.first, axis.last, u) for axis, u in zip(self.axes, row, strict=True))
                for row in shares.T.tolist()
            ]
            return np.array([_merit(trial) for trial in self.history.try_all(wanted)])

        population = _MEMBERS_A_FIELD * len(self.axes)
        generations = int(np.clip(_EVOLUTION_SECONDS / (population * self._typical_seconds), *_GENERATIONS))
        self.expected = population * generations
        differential_evolution(
            merits,  # type: ignore[arg-type]  # The stubs lack the vectorized form.
            Bounds(np.zeros(len(self.axes)), np.ones(len(self.axes))),
            strategy="randtobest1bin",
            maxiter=generations,
            popsize=population // len(self.axes),
            tol=1e-9,
            recombination=0.9,
            rng=0,
            polish=False,
            updating="deferred",
            vectorized=True,
        )

    def _local_search(self) -> None:
        """Moves to a better neighbour while there is one, along one or two axes of a grid at a time."""
        finite = [index for index, axis in enumerate(self.axes) if axis.size < math.inf]
        best, previous = self._best(), None
        while best is not previous:
            near: list[Places] = []
            for moved in itertools.combinations(finite, min(2, len(finite))):
                choices = [
                    range(max(int(place) - 2, 0), min(int(place) + 3, int(axis.size)))
                    if index in moved
                    else [place]
                    for index, (axis, place) in enumerate(zip(self.axes, best.places, strict=True))
                ]
                near += itertools.product(*choices)
            previous = best
            best = min(self.history.try_all(near), key=lambda trial: trial[:3])


def _within(points: float, seconds_each: float, *limits: tuple[float, float]) -> bool:
    return any(points <= most and points * seconds_each <= seconds for most, seconds in limits)


def _merit(trial: Trial) -> float:
    """One number that orders trials. The inverse sinh keeps a score's digits and brings it within 711."""
    squeezed = max(min(math.asinh(trial.score), 999.0), -999.0)
    return 2000 * (trial.status - Status.FEASIBLE) + squeezed
