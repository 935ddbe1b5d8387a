"""What is proven about the untried points along one axis, from the tried ones and the model's trends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sojourn.models.base import System, Trend
from sojourn.planning.goal import Goal, Trial


class Gap(NamedTuple):
    """Untried places from `low` to `high`, with the numbers of the nearest solved point on each side."""

    low: float
    high: float
    left: list[float]
    right: list[float]


class Trends:
    """How stability and each number move as axis `index` grows, where all of `samples` agree on it."""

    def __init__(self, goal: Goal, index: int, samples: Sequence[System]) -> None:
        def agreed(subject: str) -> Trend | None:
            answers = {sample.trend(goal.study.names[index], subject) for sample in samples}
            return answers.pop() if len(answers) == 1 else None

        self.stability = agreed("stability")
        self.slots: list[Trend | None] = [1 if slot == index else 0 for slot in range(len(goal.study.axes))]
        self.slots += [agreed(quantity.path) for quantity in goal.quantities]
        terms = [(self.slots[slot], weight > 0) for slot, weight in goal.weights.items()]
        self.bisects = (
            all(self.slots[bound.slot] is not None for bound in goal.bounds)
            and all(trend is not None for trend, _ in terms)
            and len({(trend > 0) == rises for trend, rises in terms if trend}) <= 1
        )
        """Whether the objective and every constraint are monotone, so that each probe halves the range."""


class LineBounds:
    """For a line along axis `index`. `spans` holds the least and greatest value of each other field on it."""

    def __init__(self, goal: Goal, index: int, trends: Trends, spans: Sequence[tuple[float, float]]) -> None:
        self.goal = goal
        self.index = index
        self.axis = goal.study.axes[index]
        self.stability = trends.stability
        self.spans = [*spans, *((0.0, quantity.ceiling) for quantity in goal.quantities)]
        self.trends = [None] * len(spans) + trends.slots[len(spans) :]

    def numbers_of(self, trial: Trial) -> list[float]:
        """As the constraints see them: of an approximation, the end of its interval that breaks a bound."""
        if not trial.outcome.intervals:
            return trial.numbers
        numbers = list(trial.numbers)
        for bound, end in zip(self.goal.bounds, self.goal.ends(trial), strict=True):
            if bound.excess(end):
                numbers[bound.slot] = end
        return numbers

    def lower_bound(self, gap: Gap) -> float | None:
        """A floor under the objective in the gap, or None if no point in it can meet the constraints."""
        for bound in self.goal.bounds:
            if bound.excess(self._extreme(gap, bound.slot, -bound.sign)):
                return None
        floor = 0.0
        for slot, weight in self.goal.weights.items():
            floor += weight * self._extreme(gap, slot, -1 if weight > 0 else 1)
        return -math.inf if math.isnan(floor) else floor

    def _extreme(self, gap: Gap, slot: int, side: int) -> float:
        """The greatest (`side` 1) or least (-1) that a number can be in the gap."""
        if slot == self.index:
            return self.axis.value(gap.high if side > 0 else gap.low)
        trend = self.trends[slot]
        if trend is not None:
            neighbour = (gap.right if trend == side else gap.left) if trend else gap.left or gap.right
            if neighbour:
                return neighbour[slot]
        return self.spans[slot][side > 0]
