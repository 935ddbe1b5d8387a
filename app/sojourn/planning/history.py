"""Every point that a search has tried.

A search is an ordinary function of its history. When a task has done its share, the history interrupts the
search; the next task runs it again from the top, and finds the earlier answers here.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from sojourn.planning.axis import Axis
from sojourn.planning.cost import TO_REFUSE
from sojourn.planning.evaluation import Evaluator, Outcome
from sojourn.planning.goal import Goal, Places, Status, Trial

MAX_SEARCH_POINTS = 100_000
# Guessed work. A job may take this long, and a caller who waits has given up by then.
_MAX_SEARCH_SECONDS = 300
# However costly its points, a search gets enough of them for a few bisections.
_ALWAYS_ALLOWED = 200
# On a real field, a runner-up nearer than this share to a better point is the same answer again.
_ALIKE = 0.01
# A few points with no exact method may yet be ruled out by their neighbours.
_FEW_UNSUPPORTED = 8


class Interrupted(Exception):
    """The search needs these points, and this task has no time left for them."""

    def __init__(self, needed: list[Places]) -> None:
        self.needed = needed


class Exhausted(Exception):
    """The search has done all the work that one request may ask for."""


class MostlyUnsolved(Exception):
    """Most of the points tried can only be simulated, which takes another kind of search."""


class History:
    """`seconds` is the guessed work that this task may do. With none, it solves nothing itself."""

    def __init__(self, goal: Goal, known: Iterable[Sequence[Any]], seconds: float) -> None:
        self.goal = goal
        self.study = goal.study
        self.evaluator = Evaluator(self.study.template, goal.quantities, goal.method)
        self.guess = self.study.cost_guess(goal.quantities)
        self.known = {tuple(places): Outcome(*outcome) for places, outcome in known}
        self.fresh: dict[Places, Outcome] = {}
        self.trials: dict[Places, Trial] = {}
        self.seconds = seconds
        self._spent_here = self._spent = 0.0
        self._unsupported = self._solved = 0

    def try_all(self, wanted: Sequence[Places]) -> list[Trial]:
        points = {places: self.study.point(places) for places in wanted if places not in self.trials}
        costs = {places: self.guess(point) for places, point in points.items()}
        tried = len(self.trials)
        if tried > _ALWAYS_ALLOWED and (self._spent > _MAX_SEARCH_SECONDS or tried > MAX_SEARCH_POINTS):
            raise Exhausted
        if needed := [places for places in points if places not in self.known]:
            alone = len(needed) == 1 and not self.fresh and self.seconds
            if not alone and self._spent_here + sum([costs[places] for places in needed]) > self.seconds:
                raise Interrupted(needed)
            outcomes = self.evaluator.evaluate([points[places] for places in needed])
            for places, outcome in zip(needed, outcomes, strict=True):
                self.known[places] = self.fresh[places] = outcome
                self._spent_here += costs[places] if outcome.values is not None else TO_REFUSE
        for places, point in points.items():
            trial = self.trials[places] = self.goal.judge(places, point, self.known[places])
            if trial.status <= Status.INFEASIBLE:
                self._spent += costs[places]
                self._solved += 1
            self._unsupported += _is_unsupported(trial.outcome)
        if self._unsupported > max(self._solved, _FEW_UNSUPPORTED):
            raise MostlyUnsolved
        return [self.trials[places] for places in wanted]

    def ranked(self, count: int) -> list[Trial]:
        return ranked(self.trials.values(), self.study.axes, count)


def ranked(trials: Iterable[Trial], axes: Sequence[Axis], count: int) -> list[Trial]:
    """The best trials that differ, in order. Of those that tie, the smallest parameters come first."""
    rest = sorted(trials, key=lambda trial: trial[:3])
    intervals = {index for index, axis in enumerate(axes) if axis.size == math.inf}
    found: list[Trial] = []
    while rest and len(found) < count:
        lead, choice = rest[0], 0
        for index, trial in enumerate(rest):
            if trial.status != lead.status or not trial.score <= lead.score + lead.tie:
                break
            choice = index if trial.places < rest[choice].places else choice
        found.append(rest.pop(choice))
        if intervals and len(found) < count:
            rest = [trial for trial in rest if not _alike(trial.places, found[-1].places, intervals)]
    return found


def _is_unsupported(outcome: Outcome) -> bool:
    return outcome.needs_simulation and (outcome.problem or {}).get("code") == "unsupported"


def _alike(places: Places, others: Places, intervals: set[int]) -> bool:
    return all(
        abs(place - other) <= (_ALIKE * abs(other) if index in intervals else 0)
        for index, (place, other) in enumerate(zip(places, others, strict=True))
    )
