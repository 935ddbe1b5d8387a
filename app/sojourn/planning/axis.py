"""The values that one varied field takes: a list, even steps, or a whole interval."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from sojourn.planning.fields import Field
from sojourn.planning.reading import fail, pointer, read_amount
from sojourn.planning.request import Range
from sojourn.spec.fields import LARGEST, Units

RESOLUTION = 1e-8
"""On an interval, values closer than this share of their size count as neighbours. Measures are no
more accurate."""
# A step of this share of a bracket moves an objective by far more than its error.
_FIRST_STEP = 1e-5
# A range that starts at 0 has no logarithm, so its scale is even below its length over this.
_LINEAR_BELOW = 1000


class Axis(ABC):
    """A search moves over places, from `first` to `last`: indices, or an interval's own values."""

    first: float = 0
    last: float
    size: float
    """How many values there are, which is infinite on an interval."""
    offset: float
    """Searches halve on the scale of log(place + offset), since large values tend to cost more to solve."""

    def __init__(self, field: Field) -> None:
        self.field = field

    @abstractmethod
    def value(self, place: float) -> float: ...

    def values(self) -> Sequence[float]:
        """All of a finite axis, in the order of the request."""
        return [self.value(place) for place in range(int(self.size))]

    def after(self, place: float) -> float:
        return place + 1

    def before(self, place: float) -> float:
        return place - 1

    def count(self, low: float, high: float) -> float:
        return high - low + 1

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        """The place that lies this share of the way from `low` to `high`, on the scale of the search."""
        base = low + self.offset
        return min(low + self._rounded(base * math.expm1(share * math.log1p((high - low) / base))), high)

    def first_step(self, near: float, far: float) -> float:
        """A place just far enough from `near` for a change to stand out from rounding."""
        return near + self._rounded(_FIRST_STEP * (far - near))

    def _rounded(self, distance: float) -> float:
        return round(distance)


class Listed(Axis):
    def __init__(self, field: Field, values: list[float]) -> None:
        super().__init__(field)
        self.given = values
        self.ascending = sorted(set(values))
        self.size = self.offset = len(self.ascending)
        self.last = self.size - 1

    def value(self, place: float) -> float:
        return self.ascending[int(place)]

    def values(self) -> Sequence[float]:
        return self.given


class Stepped(Axis):
    """Steps are taken in exact decimals, so that three of 0.1 make 0.3."""

    def __init__(self, field: Field, start: float, end: float, step: float) -> None:
        super().__init__(field)
        self.start, self.end, self.step = start, end, step
        if field.whole:
            self.last = (end - start) // step
            self.offset = max(start / step, 1)
        else:
            origin, stop, stride = (Fraction(repr(number)) for number in (start, end, step))
            self.scale = math.lcm(origin.denominator, stride.denominator)
            self.origin, self.stride = int(origin * self.scale), int(stride * self.scale)
            # A change of unit may leave the end a rounding error short of the last step.
            self.last = math.floor((stop - origin) / stride + Fraction(1, 10**9))
            self.offset = max(start / step, self.last / _LINEAR_BELOW, 1)
        self.size = self.last + 1

    def value(self, place: float) -> float:
        if self.field.whole:
            return self.start + place * self.step
        return min((self.origin + place * self.stride) / self.scale, self.end)

    def place(self, value: float) -> float:
        """The last place at or below `value`, but for rounding."""
        return math.floor((value - self.start) / self.step + 1e-6)


class Interval(Axis):
    size = math.inf

    def __init__(self, field: Field, start: float, end: float) -> None:
        super().__init__(field)
        self.first, self.last = start, end
        self.offset = max((end - start) / _LINEAR_BELOW - start, 0.0)
        self.floor = start if start > 0 else 1e-12 * (end - start)

    def value(self, place: float) -> float:
        return place

    def after(self, place: float) -> float:
        moved = place + RESOLUTION * max(abs(place), self.floor)
        return min(moved, self.last) if place < self.last else moved

    def before(self, place: float) -> float:
        moved = place - RESOLUTION * max(abs(place), self.floor)
        return max(moved, self.first) if place > self.first else moved

    def count(self, low: float, high: float) -> float:
        return math.inf

    def _rounded(self, distance: float) -> float:
        return distance


def _plain_sizes(values: Sequence[Any]) -> bool:
    if set(map(type, values)) != {float}:
        return False
    # A NaN or an infinity shows in the sum.
    return math.isfinite(sum(values)) and min(values) > 0 and max(values) <= LARGEST


def read_axis(field: Field, given: Range, units: Units) -> Axis:
    """Values outside the field's domain are let through: they spoil only their own points."""

    def read(value: object, *path: str | int) -> float:
        number = read_amount(value, field.dimension, units, "vary", field.name, *path)
        return int(number) if field.whole and number.is_integer() else number

    if given.values is not None:
        if not field.whole and _plain_sizes(given.values):
            # They differ in nothing that reading looks at, so one stands for all.
            read(given.values[0], "values", 0)
            return Listed(field, list(given.values))
        return Listed(field, [read(value, "values", index) for index, value in enumerate(given.values)])
    ends = {"from": read(given.start, "from"), "to": read(given.to, "to")}
    ends["step"] = 1 if given.step is None else read(given.step, "step")
    for name, number in ends.items():
        if field.whole and not isinstance(number, int):
            fail(pointer("vary", field.name, name), f"give a whole number, as {field.name} is one")
    start, end, step = ends.values()
    if end < start:
        fail(pointer("vary", field.name, "to"), 'give a number no less than "from"')
    if step <= 0:
        fail(pointer("vary", field.name, "step"), "give a number above 0")
    if start == end:
        return Listed(field, [start])
    if given.step is None and not field.whole:
        return Interval(field, start, end)
    if not field.whole and step < 1e-14 * max(abs(start), abs(end)):
        fail(pointer("vary", field.name, "step"), "give a larger step: this one is lost to rounding")
    return Stepped(field, start, end, step)
