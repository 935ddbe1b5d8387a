"""An objective with its constraints, and how good one point is by them."""

import math
from enum import IntEnum
from typing import NamedTuple

from sojourn.models.registry import ALL_MEASURES, ALL_VARIABLES
from sojourn.planning.evaluation import Outcome
from sojourn.planning.quantities import Quantity, split_scope
from sojourn.planning.reading import Dimension, fail, pointer, read_amount
from sojourn.planning.request import OptimizeRequest
from sojourn.planning.study import Study
from sojourn.planning.template import Point

ROUNDING = 1e-12
"""Numbers closer than this share of their size are equal: objectives tie, and on a grid a bound is met."""

# Its exponential is near the largest double.
_LARGEST_LOG = 700.0

Places = tuple[float, ...]


class Status(IntEnum):
    """From best to worst."""

    FEASIBLE = 0
    INFEASIBLE = 1
    UNSTABLE = 2
    UNSOLVED = 3
    """Past a limit, unsupported or lost: the point may be the best, for all that is known."""
    INVALID = 4


_STATUSES = {"unstable": Status.UNSTABLE, "invalid": Status.INVALID}


class Trial(NamedTuple):
    """A point that was tried. Trials sort from best to worst, ties in rounding apart."""

    status: Status
    score: float
    """The objective to minimise, or else the relative miss, or the load of an unstable point."""
    places: Places
    point: Point
    numbers: list[float]
    """The varied fields and then the quantities, if the point was solved."""
    tie: float
    outcome: Outcome

    def beats(self, other: "Trial") -> bool:
        if self.status != other.status:
            return self.status < other.status
        if self.score == other.score or abs(self.score - other.score) <= other.tie:
            return self.places < other.places
        return self.score < other.score


class Bound(NamedTuple):
    """One side of a constraint on `numbers[slot]`."""

    slot: int
    sign: int
    """1 for a `max` and -1 for a `min`."""
    limit: float
    slack: float
    label: str

    def excess(self, value: float) -> float:
        """How far `value` is past the limit, as a share of it; or 0."""
        past = self.sign * (value - self.limit)
        return past / (abs(self.limit) or 1) if past > self.slack else 0.0


def _is_result(name: str) -> bool:
    """Whether a name within a part is that of a result, and not of a field."""
    subject = name.partition("@")[0].partition(".")[0]
    return subject in ALL_MEASURES or subject in ALL_VARIABLES


class Goal:
    def __init__(self, request: OptimizeRequest, study: Study) -> None:
        self.study = study
        self.report = request.report
        self.method, self.precision = request.method, request.precision
        self.quantities: list[Quantity] = []
        self.sense = 1 if request.minimize else -1
        member = "minimize" if request.minimize else "maximize"
        self.weights: dict[int, float] = {}
        for name, weight in (request.minimize or request.maximize or {}).items():
            slot = self._slot(name, None, member, name)
            self.weights[slot] = self.weights.get(slot, 0.0) + self.sense * weight
        self.weights = {slot: weight for slot, weight in self.weights.items() if weight}

        # On an interval the answer stays strictly on the feasible side.
        rounding = ROUNDING if all(axis.size < math.inf for axis in study.axes) else 0.0
        self.bounds: list[Bound] = []
        for index, given in enumerate(request.subject_to):
            slot = self._slot(given.measure, given.at, "subject_to", index, "measure")
            label = given.measure if given.at is None else f"{given.measure}@{given.at}"
            for side, sign, amount in (("min", -1, given.min), ("max", 1, given.max)):
                if amount is not None:
                    limit = read_amount(amount, self._dimension(slot), study.units, "subject_to", index, side)
                    self.bounds.append(Bound(slot, sign, limit, rounding * abs(limit), label))
            if None not in (given.min, given.max) and self.bounds[-2].limit > self.bounds[-1].limit:
                fail(pointer("subject_to", index, "max"), 'give a number no less than "min"')

    def judge(self, places: Places, point: Point, outcome: Outcome, caution: float = 1.0) -> Trial:
        """An estimate meets a bound if `caution` times its interval does."""
        if outcome.values is None:
            status = _STATUSES.get((outcome.problem or {})["code"], Status.UNSOLVED)
            return Trial(status, outcome.error, places, point, [], 0.0, outcome)
        numbers = [*point, *[math.inf if value is None else value for value in outcome.values]]
        miss = 0.0
        for bound in self.bounds:
            number = numbers[bound.slot]
            if outcome.intervals:
                number = self.end(numbers, outcome, bound.slot, bound.sign, caution)
            miss += bound.excess(number)
        if miss:
            return Trial(Status.INFEASIBLE, miss, places, point, numbers, 0.0, outcome)
        terms = [weight * numbers[slot] for slot, weight in self.weights.items()]
        total = sum(terms, 0.0)
        if math.isfinite(total):
            tie = ROUNDING * sum(map(abs, terms))
            return Trial(Status.FEASIBLE, total, places, point, numbers, tie, outcome)
        # Infinity less infinity is no better than infinity.
        total = total if total < 0 else math.inf
        return Trial(Status.FEASIBLE, total, places, point, numbers, 0.0, outcome)

    def end(self, numbers: list[float], outcome: Outcome, slot: int, side: int, factor: float = 1.0) -> float:
        """The upper (`side` 1) or lower (-1) end of a number's interval, made `factor` times as long.

        It is stretched on a log scale, on which a rare event's interval is about even.
        """
        value, index = numbers[slot], slot - len(self.study.axes)
        interval = outcome.intervals[index] if outcome.intervals and index >= 0 else None
        if interval is None:
            return value
        ceiling = self.quantities[index].ceiling
        given = interval["high"] if side > 0 else interval["low"]
        end = given if given is not None else ceiling if side > 0 else 0.0
        if factor == 1 or not (0 < value < math.inf and 0 < end < math.inf):
            return end if factor >= 1 else value
        return min(value * math.exp(min(factor * (math.log(end) - math.log(value)), _LARGEST_LOG)), ceiling)

    def ends(self, trial: Trial, factor: float = 1.0) -> list[float]:
        """For each bound, the end of its number's interval towards it, or away from it if `factor` < 0."""
        side = 1 if factor >= 0 else -1
        return [
            self.end(trial.numbers, trial.outcome, bound.slot, side * bound.sign, abs(factor))
            for bound in self.bounds
        ]

    def broken(self, trial: Trial, factor: float = 1.0) -> list[Bound]:
        """The bounds that those `ends` break."""
        pairs = zip(self.bounds, self.ends(trial, factor), strict=True)
        return [bound for bound, end in pairs if bound.excess(end)]

    def could_beat(self, places: Places, point: Point, best: Trial) -> bool:
        """By its parameters alone, with every quantity at its most favourable."""
        fields = len(point)
        if any(bound.slot < fields and bound.excess(point[bound.slot]) for bound in self.bounds):
            return False
        favourable = [*point, *(quantity.ceiling for quantity in self.quantities)]
        floor = sum(
            weight * favourable[slot] for slot, weight in self.weights.items() if slot < fields or weight < 0
        )
        return best._replace(status=Status.FEASIBLE, score=floor, places=places).beats(best)

    def _slot(self, name: str, at: object, *path: str | int) -> int:
        fields = self.study.names
        if name in fields and at is None:
            return fields.index(name)
        if name in fields:
            fail(
                pointer(*path[:-1], "at"), f"{name} is not taken at a time: only a tail and service_level are"
            )
        scope, local = split_scope(self.study.model, name)
        if name.partition(".")[0] in self.study.model.model_fields and not (scope and _is_result(local)):
            fail(pointer(*path), f'{name} is not varied: add it to "vary", or leave it out here')
        quantity = self.study.quantity(name, at, *path)
        known = [(other.kind, other.path, other.argument) for other in self.quantities]
        key = (quantity.kind, quantity.path, quantity.argument)
        if key not in known:
            known.append(key)
            self.quantities.append(quantity)
        return len(fields) + known.index(key)

    def _dimension(self, slot: int) -> Dimension:
        axes = self.study.axes
        return axes[slot].field.dimension if slot < len(axes) else self.quantities[slot - len(axes)].dimension
