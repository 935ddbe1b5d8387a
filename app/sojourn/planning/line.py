"""The best point along one axis.

Each round probes the middle of every gap that might still hold a better point. Where trends are known, all
but one gap are ruled out each time, and this is bisection. Where they are not, the rounds make an ever finer
scan, whose best dips are then followed down. The answer is proven when no gap is left.
"""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from sojourn.planning.axis import Stepped
from sojourn.planning.descent import descend
from sojourn.planning.goal import Places, Standing, Trial
from sojourn.planning.outlook import Gap, Outlook
from sojourn.spec.fields import LARGEST

_ROUND_FOR_ENDS = 3
_CHEAP_SECONDS = 0.05
_DEAR_SECONDS = 0.25
_GALLOP = 8


class Effort(NamedTuple):
    gaps: int
    """The scan ends when this many gaps are open."""
    dips: int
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
        outlook: Outlook,
        probe: Callable[[Sequence[float]], list[Trial]],
        costs: Costs,
        effort: Effort,
        direct: bool,
    ) -> None:
        self.outlook = outlook
        self.axis = outlook.axis
        self.probe = probe
        self.costs = costs
        self.effort = effort
        self.direct = direct
        self.gaps = [Gap(self.axis.first, self.axis.last, [], [])]
        self.tried: dict[float, Trial] = {}
        self.best_place = math.nan
        # Only places strictly between these can be valid and stable.
        self.walls = [-math.inf, math.inf]
        self._brink = math.inf
        """A guess at the last unstable place, where stability comes with size."""
        self._valid: float | None = None
        self._looked_for_tie = False

    def search(self) -> Trial:
        self._split(self.effort.gaps)
        if self.gaps and not self._can_finish():
            self._follow_dips(self.effort.dips)
        if self.gaps and self._can_finish():
            self._split(math.inf)
        if not self.tried or self.tried[self.best_place].standing != Standing.FEASIBLE:
            self._follow_dips(1)
        return self.tried[self.best_place]

    def ruled_out(self) -> Iterator[Places]:
        """The points that could not be solved, where their neighbours show that it does not matter."""
        unknown = [place for place, trial in self.tried.items() if trial.standing == Standing.UNKNOWN]
        solved = sorted(place for place, trial in self.tried.items() if trial.numbers) if unknown else []
        sides = [[], *(self.tried[place].numbers for place in solved), []]
        for place in unknown:
            index = bisect.bisect(solved, place)
            if self._prospect(Gap(place, place, sides[index], sides[index + 1])) is None:
                yield self.tried[place].places

    def _prospect(self, gap: Gap) -> Literal["better", "tie"] | None:
        """The most that the gap may hold, against the best point so far."""
        floor = self.outlook.best_case(gap) if self.walls[0] < gap.low < self.walls[1] else None
        if floor is None:
            return None
        best = self.tried.get(self.best_place)
        if best is None or best.standing != Standing.FEASIBLE or floor < best.score - best.tie:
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
                ends = [end for end in self._open_ends() if not self._too_bold(self.gaps[-1], end)]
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
            if prospect := self._prospect(gap):
                kept.append(gap)
            if prospect == "better":
                hopeful.append(gap)
        self.gaps = kept
        if kept and not hopeful and not self._looked_for_tie:
            # Only a tie is left to find, and the best point's neighbour usually rules it out.
            self._looked_for_tie = True
            return [kept[-1].high]
        return [self._middle(gap) for gap in hopeful or kept]

    def _middle(self, gap: Gap) -> float:
        """Where nothing so large has been solved yet, it gallops up from the cheap end."""
        brink = self._brink
        if gap.high > brink:
            # Just past saturation, measures change on the scale of the distance from it.
            place = brink + round(math.sqrt(max(gap.low - brink, 1) * (gap.high - brink)))
            place = min(max(place, gap.low), gap.high)
        else:
            place = gap.high if gap.high == brink else self.axis.between(gap.low, gap.high)
        while place > gap.low and self._too_bold(gap, place):
            place = self.axis.between(gap.low, self.axis.before(place))
        return place

    def _too_bold(self, gap: Gap, place: float) -> bool:
        if gap.right or (seconds := self.costs.seconds_at(place)) < _CHEAP_SECONDS:
            return False
        return seconds > _GALLOP * self.costs.seconds_at(gap.low)

    def _worth_scanning(self, place: float) -> bool:
        """A scan leaves out what costs far more than a feasible best, unless that lies right beside it."""
        best = self.tried.get(self.best_place)
        if best is None or best.standing != Standing.FEASIBLE:
            return True
        if self.costs.seconds_at(place) < max(
            _DEAR_SECONDS, _GALLOP * self.costs.seconds_at(self.best_place)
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
                numbers = self.tried[place].numbers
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
        if trial.standing == Standing.UNSTABLE and self.outlook.stability is not None:
            self._wall_off(place, below=self.outlook.stability >= 0, above=self.outlook.stability <= 0)
            if self.outlook.stability > 0 and self._brink == math.inf and isinstance(self.axis, Stepped):
                needed = self.axis.value(place) * min(trial.score, LARGEST)
                self._brink = min(self.axis.place(needed), self.axis.last)
        # Every rule of validity holds on an interval of each field: past an invalid point, all are invalid.
        invalid = [place] if trial.standing == Standing.INVALID else []
        if self._valid is None and trial.standing <= Standing.UNSTABLE:
            self._valid = place
            invalid = [other for other, found in self.tried.items() if found.standing == Standing.INVALID]
        if self._valid is not None:
            for other in invalid:
                self._wall_off(other, below=other < self._valid, above=other > self._valid)

    def _wall_off(self, place: float, below: bool, above: bool) -> None:
        if below:
            self.walls[0] = max(self.walls[0], place)
        if above:
            self.walls[1] = min(self.walls[1], place)

    def _follow_dips(self, count: int) -> None:
        if not self.gaps:
            # Nothing is feasible, and the nearest miss may lie anywhere.
            self._try([self.axis.first, self.axis.last])
        elif ends := [end for end in self._open_ends() if self._worth_scanning(end)]:
            self._try(sorted(set(ends)))
        places = sorted(self.tried)
        dips = [
            (left, middle, right)
            for left, middle, right in zip(
                [places[0], *places], places, [*places[1:], places[-1]], strict=False
            )
            if not (self._beats(left, middle) or self._beats(right, middle))
        ]
        dips.sort(key=lambda dip: self.tried[dip[1]][:3])
        for dip in dips[:count]:
            if self.tried[dip[1]].standing < Standing.UNKNOWN:
                descend(self.axis, self._trial_at, *dip)
        self._prune()

    def _beats(self, place: float, other: float) -> bool:
        return self.tried[place].beats(self.tried[other])

    def _trial_at(self, place: float) -> Trial:
        if place not in self.tried:
            self._try([place])
        return self.tried[place]
