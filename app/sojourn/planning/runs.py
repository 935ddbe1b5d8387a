"""Every run that a search over estimates has made, and what each says of its point.

Runs come in levels, each four times as long as the one before. As with `History`, the search is an ordinary
function of its runs: a task that has done its share interrupts it, and the next one replays it from the top.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from sojourn.models.request import Report
from sojourn.planning.budget import Budget
from sojourn.planning.cost import TO_APPROXIMATE, TO_REFUSE
from sojourn.planning.evaluation import Estimate, Evaluator, Outcome
from sojourn.planning.goal import Bound, Goal, Places, Status, Trial

APPROXIMATION = -1
"""The level below the shortest runs."""

# A point is looked at after each level, and short runs' intervals are the least reliable. So it is decided
# early only by an interval this many times as long, which is three standard errors.
_EARLY = 1.5
# A short run that is further off than this has met something that its neighbours need not.
_MOST_FACTOR = 5.0
# A point that is still undecided at a third of the precision lies on its bound, for all practical purposes.
_ON_THE_BOUND = 1 / 3**2
_OF_A_COLD_START = ("mean_servers", "switch_rate")


class OutOfTime(Exception):
    """This task has no time left for the run that `key` names."""

    def __init__(self, key: list[float]) -> None:
        self.key = key


class Runs:
    """This task may start runs until it has done `seconds` of work, or made `most_runs`."""

    def __init__(
        self,
        goal: Goal,
        report: Report,
        budget: Budget,
        known: Iterable[Sequence[Any]],
        seconds: float,
        most_runs: int | None,
    ) -> None:
        self.goal, self.report, self.budget = goal, report, budget
        self.levels = budget.levels()
        self.top = len(self.levels) - 1
        self.fresh: list[Any] = []
        """The runs of this task, as `known` takes them."""
        self.spent = 0.0
        self.made: dict[Places, dict[int, Estimate]] = {}
        """The runs that the search has asked for so far, by point and level."""
        self._known = {tuple(key): Estimate.from_json(found) for key, found in known}
        self._factors: dict[tuple[int, int, int], float] = {}
        """In place of `_EARLY`, by level, slot and side."""
        self._seconds, self._most_runs = seconds, most_runs
        self._guess = goal.study.cost_guess(goal.quantities)
        self._exact = Evaluator(goal.study.template, goal.quantities, goal.method)
        self._approximate = Evaluator(goal.study.template, goal.quantities, "approximate")

    def at(self, places: Places, level: int) -> Estimate:
        made = self.made.setdefault(places, {})
        if level not in made:
            final = (found for lower, found in made.items() if lower >= 0 and not found.customers)
            made[level] = next(final, None) or self._run(places, level)
            for lower in made:
                if APPROXIMATION < lower < level:
                    self._calibrate(lower, made[lower].outcome, made[level].outcome)
        return made[level]

    def level(self, places: Places) -> int:
        """That of the point's longest run."""
        return max(self.made.get(places) or [APPROXIMATION])

    def latest(self, places: Places) -> Estimate:
        return self.made[places][self.level(places)]

    def trial(self, places: Places, level: int) -> Trial:
        """The point as its longest run would probably judge it, whose intervals are narrower than these."""
        found = self.at(places, level)
        return self.goal.judge(
            places, self.goal.study.point(places), found.outcome, self.caution(found, level)
        )

    def caution(self, found: Estimate, level: int) -> float:
        if level == APPROXIMATION:
            return 0.0
        if self._is_last(found, level):
            return 1.0
        return math.sqrt(self.levels[level] / self.levels[-1])

    def is_decided(self, trial: Trial, level: int) -> bool:
        """Whether a longer run would say no more of the point's feasibility."""
        found = self.at(trial.places, level)
        if self._is_last(found, level):
            return True

        def breaks(bound: Bound, side: int) -> bool:
            factor = self._factors.get((level, bound.slot, side), _EARLY)
            return bool(bound.excess(self.goal.end(trial.numbers, trial.outcome, bound.slot, side, factor)))

        if found.settled and not any(breaks(bound, bound.sign) for bound in self.goal.bounds):
            return True
        return any(
            breaks(bound, -bound.sign)
            for bound in self.goal.bounds
            if found.settled or self._only_worsens(bound)
        )

    def _only_worsens(self, bound: Bound) -> bool:
        """A queue that is still filling up can only grow further past a `max`. Servers may yet stop."""
        index = bound.slot - len(self.goal.study.axes)
        return bound.sign > 0 and (index < 0 or self.goal.quantities[index].subject not in _OF_A_COLD_START)

    def _calibrate(self, level: int, shorter: Outcome, longer: Outcome) -> None:
        """Lengthens a level's intervals by as much as a longer run shows it to be off.

        With common random numbers, a run that is unlucky at one point is as unlucky at all that are near it.
        """
        for index, interval in enumerate(shorter.intervals or () if longer.values else ()):
            value, truer = (
                outcome.values[index] if outcome.values else None for outcome in (shorter, longer)
            )
            if not (interval and value and truer):
                continue
            side, end = (1, interval["high"]) if truer > value else (-1, interval["low"])
            if end and end != value:
                key = (level, len(self.goal.study.axes) + index, side)
                needed = min(1 + math.log(truer / value) / math.log(end / value), _MOST_FACTOR)
                self._factors[key] = max(self._factors.get(key, _EARLY), needed)

    def _is_last(self, found: Estimate, level: int) -> bool:
        return (
            level == self.top or not found.customers or (found.settled and found.shortfall <= _ON_THE_BOUND)
        )

    def _run(self, places: Places, level: int) -> Estimate:
        key = (level, *places)
        if key not in self._known:
            if self._seconds <= 0 or len(self.fresh) == self._most_runs:
                raise OutOfTime(list(key))
            found = self._known[key] = self._estimate(places, level)
            self.fresh.append([list(key), found.as_json()])
            self._seconds -= found.seconds
        self.spent += self._known[key].seconds
        return self._known[key]

    def _estimate(self, places: Places, level: int) -> Estimate:
        goal, point = self.goal, self.goal.study.point(places)
        if level == APPROXIMATION:
            found = Estimate(self._approximate.one(point))
        else:
            from sojourn.planning.sampling import Sampler

            found = Sampler(self._exact, goal.precision, goal.study.time_unit).estimate(
                point,
                self.levels[level],
                self.report,
                lambda run: goal.judge(places, point, run.outcome).status == Status.FEASIBLE,
                level == self.top,
            )
        if found.seconds:
            return found
        solved = TO_APPROXIMATE if found.outcome.intervals else self._guess(point)
        return found._replace(seconds=TO_REFUSE if found.outcome.values is None else solved)
