"""The best point along one axis, by branch and bound.

Each round probes the middle of every gap that might still hold a better point. Where trends are known, all
but one gap are ruled out each time, and this is bisection. Where they are not, the rounds make an ever finer
scan, whose best local minima are then followed down. The answer is proven when no gap is left.
"""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from sojourn.planning.axis import Stepped
from sojourn.planning.bounding import Gap, LineBounds
from sojourn.planning.descent import descend
from sojourn.planning.goal import Places, Status, Trial
from sojourn.spec.fields import LARGEST

# By this round a bisection has shown which end, if either, it is heading for.
_ROUND_FOR_ENDS = 3
# A point that is guessed to cost less is always tried, and a scan may leave out one that costs more.
_CHEAP_SECONDS = 0.05
_COSTLY_SECONDS = 0.25
# A probe may cost this many times the nearest solved point: twice the size, for a cubic solver.
_GALLOP = 8


class ScanLimits(NamedTuple):
    gaps: int
    """The scan ends when this many gaps are open."""
    minima: int
    """How many of its local minima are followed."""


class Costs(NamedTuple):
    seconds_at: Callable[[float], float]
    affordable: Callable[[float, float], bool]
    """Whether this many more places may be tried, up to this place."""


class Line:
    """`probe` gives the trial at each place.

    With `direct`, a trial is that of one system, and not the best of a search over other axes.
    """

    def __init__(
        self,
        bounds: LineBounds,
        probe: Callable[[Sequence[float]], list[Trial]],
        costs: Costs,
        limits: ScanLimits,
        direct: bool,
    ) -> None:
        self.bounds = bounds
        self.axis = bounds.axis
        self.probe = probe
        self.costs = costs
        self.limits = limits
        self.direct = direct
        self.gaps = [Gap(self.axis.first, self.axis.last, [], [])]
        self.tried: dict[float, Trial] = {}
        self.best_place = math.nan
        # Only places strictly between these can be valid and stable.
        self.domain = [-math.inf, math.inf]
        self._saturation = math.inf
        """A guess at the last unstable place, where stability comes with size."""
        self._valid: float | None = None
        self._looked_for_tie = False

    def search(self) -> Trial:
        self._split(self.limits.gaps)
        if self.gaps and not self._can_finish():
            self._descend_to_minima(self.limits.minima)
        if self.gaps and self._can_finish():
            self._split(math.inf)
        if not self.tried or self.tried[self.best_place].status != Status.FEASIBLE:
            self._descend_to_minima(1)
        return self.tried[self.best_place]

    def ruled_out(self) -> Iterator[Places]:
        """The points that could not be solved, where their neighbours show that it does not matter."""
        unsolved = [place for place, trial in self.tried.items() if trial.status == Status.UNSOLVED]
        solved = sorted(place for place, trial in self.tried.items() if trial.numbers) if unsolved else []
        sides = [[], *(self.tried[place].numbers for place in solved), []]
        for place in unsolved:
            index = bisect.bisect(solved, place)
            if self._potential(Gap(place, place, sides[index], sides[index + 1])) is None:
                yield self.tried[place].places

    def _potential(self, gap: Gap) -> Literal["better", "tie"] | None:
        """The most that the gap may hold, against the best point so far."""
        floor = self.bounds.lower_bound(gap) if self.domain[0] < gap.low < self.domain[1] else None
        if floor is None:
            return None
        best = self.tried.get(self.best_place)
        if best is None or best.status != Status.FEASIBLE or floor < best.score - best.tie:
            return "better"
        return "tie" if floor <= best.score + best.tie and gap.low < self.best_place else None

    def _can_finish(self) -> bool:
        return self.costs.affordable(
            sum(self.axis.count(gap.low, gap.high) for gap in self.gaps), self.gaps[-1].high
        )

    def _split(self, most_gaps: float) -> None:
        rounds = 0
        while True:
            places = self._prune()
            if not places or len(self.gaps) >= most_gaps:
                return
            if rounds == _ROUND_FOR_ENDS:
                # A best point at an end is common, but the ends cost most and fail most: so not at once.
                ends = [end for end in self._open_ends() if not self._too_costly(self.gaps[-1], end)]
                places = sorted({*places, *ends})
            if most_gaps < math.inf and len(places) > 1:
                places = [place for place in places if self._worth_scanning(place)]
                if not places:
                    return
            self._try(places)
            rounds += 1

    def _prune(self) -> list[float]:
        """Drops the gaps that cannot hold the answer. Gives the places to probe next."""
        kept: list[Gap] = []
        hopeful: list[Gap] = []
        for gap in self.gaps:
            if potential := self._potential(gap):
                kept.append(gap)
            if potential == "better":
                hopeful.append(gap)
        self.gaps = kept
        if kept and not hopeful and not self._looked_for_tie:
            # Only a tie is left to find, and the best point's neighbour usually rules it out.
            self._looked_for_tie = True
            return [kept[-1].high]
        return [self._middle(gap) for gap in hopeful or kept]

    def _middle(self, gap: Gap) -> float:
        """Where nothing so large has been solved yet, it gallops up from the cheap end."""
        saturation = self._saturation
        if gap.high > saturation:
            # Just past saturation, measures change on the scale of the distance from it.
            place = saturation + round(math.sqrt(max(gap.low - saturation, 1) * (gap.high - saturation)))
            place = min(max(place, gap.low), gap.high)
        else:
            place = gap.high if gap.high == saturation else self.axis.between(gap.low, gap.high)
        while place > gap.low and self._too_costly(gap, place):
            place = self.axis.between(gap.low, self.axis.before(place))
        return place

    def _too_costly(self, gap: Gap, place: float) -> bool:
        if gap.right or (seconds := self.costs.seconds_at(place)) < _CHEAP_SECONDS:
            return False
        return seconds > _GALLOP * self.costs.seconds_at(gap.low)

    def _worth_scanning(self, place: float) -> bool:
        """A scan leaves out what costs far more than a feasible best, unless that lies right beside it."""
        best = self.tried.get(self.best_place)
        if best is None or best.status != Status.FEASIBLE:
            return True
        if self.costs.seconds_at(place) < max(
            _COSTLY_SECONDS, _GALLOP * self.costs.seconds_at(self.best_place)
        ):
            return True
        return not any(self.best_place < other < place for other in self.tried)

    def _open_ends(self) -> list[float]:
        ends = (self.axis.first, self.axis.last)
        return [place for place in (self.gaps[0].low, self.gaps[-1].high) if place in ends]

    def _try(self, places: Sequence[float]) -> None:
        """`places` ascend."""
        for place, trial in zip(places, self.probe(places), strict=True):
            self._note(place, trial)
        gaps: list[Gap] = []
        ahead = 0
        for low, high, left, right in self.gaps:
            while ahead < len(places) and (place := places[ahead]) <= high:
                ahead += 1
                if place < low:
                    continue
                numbers = self.bounds.numbers_of(self.tried[place])
                if low <= (end := self.axis.before(place)):
                    gaps.append(Gap(low, end, left, numbers or right))
                low, left = self.axis.after(place), numbers or left
            if low <= high:
                gaps.append(Gap(low, high, left, right))
        self.gaps = gaps

    def _note(self, place: float, trial: Trial) -> None:
        best = self.tried.get(self.best_place)
        self.tried[place] = trial
        if best is None or trial.beats(best):
            self.best_place = place
        if not self.direct:
            return
        if trial.status == Status.UNSTABLE and self.bounds.stability is not None:
            self._exclude(place, below=self.bounds.stability >= 0, above=self.bounds.stability <= 0)
            if self.bounds.stability > 0 and self._saturation == math.inf and isinstance(self.axis, Stepped):
                needed = self.axis.value(place) * min(trial.score, LARGEST)
                self._saturation = min(self.axis.place(needed), self.axis.last)
        # Every rule of validity holds on an interval of each field: past an invalid point, all are invalid.
        invalid = [place] if trial.status == Status.INVALID else []
        if self._valid is None and trial.status <= Status.UNSTABLE:
            self._valid = place
            invalid = [other for other, found in self.tried.items() if found.status == Status.INVALID]
        if self._valid is not None:
            for other in invalid:
                self._exclude(other, below=other < self._valid, above=other > self._valid)

    def _exclude(self, place: float, below: bool, above: bool) -> None:
        if below:
            self.domain[0] = max(self.domain[0], place)
        if above:
            self.domain[1] = min(self.domain[1], place)

    def _descend_to_minima(self, count: int) -> None:
        if not self.gaps:
            # Nothing is feasible, and the nearest miss may lie anywhere.
            self._try([self.axis.first, self.axis.last])
        elif ends := [end for end in self._open_ends() if self._worth_scanning(end)]:
            self._try(sorted(set(ends)))
        places = sorted(self.tried)
        minima = [
            (left, middle, right)
            for left, middle, right in zip(
                [places[0], *places], places, [*places[1:], places[-1]], strict=False
            )
            if not (self._beats(left, middle) or self._beats(right, middle))
        ]
        minima.sort(key=lambda bracket: self.tried[bracket[1]][:3])
        for bracket in minima[:count]:
            if self.tried[bracket[1]].status < Status.UNSOLVED:
                descend(self.axis, self._trial_at, *bracket)
        self._prune()

    def _beats(self, place: float, other: float) -> bool:
        return self.tried[place].beats(self.tried[other])

    def _trial_at(self, place: float) -> Trial:
        if place not in self.tried:
            self._try([place])
        return self.tried[place]
