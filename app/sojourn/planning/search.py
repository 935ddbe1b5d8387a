"""Chooses how to search: try every point, nest line searches, or evolve a population."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.planning.goal import Places, Standing, Trial
from sojourn.planning.ledger import Ledger
from sojourn.planning.line import Costs, Effort, Line
from sojourn.planning.outlook import Outlook, Trends

# Every point is tried if there are at most this many, and they are guessed to take at most these seconds.
SMALL_GRIDS = ((100, math.inf), (1_000, 30.0))
CHEAP_GRID = (20_000, 5.0)
_CHEAP_LINE = (1_000, 1.0)
_SHORT_LINE = 16
_MOST_NESTED = 30_000
_ALONE = Effort(gaps=32, dips=3)
# For the outer and the innermost lines of a nest. Scans are coarser if thorough ones would take too long.
_THOROUGH = (Effort(gaps=16, dips=2), Effort(gaps=8, dips=1))
_BRISK = (Effort(gaps=8, dips=1), Effort(gaps=4, dips=1))
_THOROUGH_SECONDS = 20


class Search:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.goal = ledger.goal
        self.axes = ledger.study.axes
        samples = ledger.study.samples()
        self.trends = [Trends(self.goal, index, samples) for index in range(len(self.axes))]
        middle = tuple(axis.between(axis.first, axis.last) for axis in self.axes)
        self._nested = math.prod(map(self._probes, range(len(self.axes))))
        self._typical_seconds = self._seconds_at(middle)
        brisk = self._nested * self._typical_seconds > _THOROUGH_SECONDS
        self._outer, self._inner = _BRISK if brisk else _THOROUGH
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
            self.ledger.try_all(list(itertools.product(*(range(int(axis.size)) for axis in self.axes))))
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
            self._settle()

    def _bisects(self, index: int) -> bool:
        return self.trends[index].bisects and self.axes[index].size > _SHORT_LINE

    def _probes(self, index: int) -> float:
        return min(self.axes[index].size, 50)

    def _best(self) -> Trial:
        return self.ledger.ranked(1)[0]

    def _worth_enumerating(self, size: float, bisects: bool) -> bool:
        if size > CHEAP_GRID[0] or (bisects and len(self.axes) == 1):
            return False
        seconds = self._seconds_at(tuple(axis.last * 2 // 3 for axis in self.axes))
        if len(self.axes) == 1:
            # A line search proves as much, and may need far fewer points. But its runners-up are rougher.
            return _within(size, seconds, (_SHORT_LINE, math.inf), _CHEAP_LINE)
        return _within(size, seconds, *SMALL_GRIDS) or (not bisects and _within(size, seconds, CHEAP_GRID))

    def _seconds_at(self, places: Places) -> float:
        return self.ledger.guess(self.ledger.study.point(places))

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
                return self.ledger.try_all([places_at(place) for place in places])
            return [self._nest(inner, fixed | {index: at}, repeats * self._probes(index)) for at in places]

        def seconds_at(place: float) -> float:
            return self._seconds_at(places_at(place))

        def affordable(count: float, place: float) -> bool:
            points = count * repeats * math.prod(map(self._probes, inner))
            return count <= 2 * _SHORT_LINE or _within(points, seconds_at(place), *SMALL_GRIDS, CHEAP_GRID)

        trends = Trends(self.goal, index, ()) if inner else self.trends[index]
        effort = self._outer if inner else self._inner if repeats > 1 else _ALONE
        line = Line(
            Outlook(self.goal, index, trends, spans), probe, Costs(seconds_at, affordable), effort, not inner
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
            return np.array([_merit(trial) for trial in self.ledger.try_all(wanted)])

        population = 12 * len(self.axes)
        generations = int(min(max(30 / (population * self._typical_seconds), 25), 300))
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

    def _settle(self) -> None:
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
            best = min(self.ledger.try_all(near), key=lambda trial: trial[:3])


def _within(points: float, seconds_each: float, *limits: tuple[float, float]) -> bool:
    return any(points <= most and points * seconds_each <= seconds for most, seconds in limits)


def _merit(trial: Trial) -> float:
    """One number that orders trials. The inverse sinh keeps a score's digits and brings it within 711."""
    squeezed = max(min(math.asinh(trial.score), 999.0), -999.0)
    return 2000 * (trial.standing - Standing.FEASIBLE) + squeezed
