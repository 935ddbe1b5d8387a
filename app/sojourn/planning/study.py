"""What sweeps and searches share: the family of systems and its axes, read with their units."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import ValidationError

from sojourn.models.base import System
from sojourn.planning import cost
from sojourn.planning.axis import read_axis
from sojourn.planning.family import Family, Point, model_of
from sojourn.planning.fields import find_field
from sojourn.planning.quantities import Quantity, read_quantity
from sojourn.planning.request import StudyRequest
from sojourn.spec.fields import Units
from sojourn.spec.parsing import problem_of
from sojourn.spec.units import unit_name

Kind = TypeVar("Kind", bound=StudyRequest)
Read = TypeVar("Read")


class Study:
    def __init__(self, request: StudyRequest, units: Units) -> None:
        self.request = request
        self.units = units
        self.model = model_of(request.system)
        self.axes = [
            read_axis(find_field(request.system, name), given, units) for name, given in request.vary.items()
        ]
        self.names = list(request.vary)
        self.family = Family(request.system, [axis.field.path for axis in self.axes], units)
        # The first values go in as they were sent, or they would count as plain numbers.
        first = [given.values[0] if given.values else given.start for given in request.vary.values()]
        self._first = self.family.check(first)
        self._looked = False
        self.time_unit = request.time_unit

    def quantity(self, name: str, at: object, *path: str | int) -> Quantity:
        return read_quantity(self.model, self.units, name, at, path)

    def sample(self) -> System | None:
        """A valid member of the family, which shows its options, if a corner or the middle has one."""
        if self._first is None and not self._looked:
            self._looked = True
            places = ((axis.first, axis.last, axis.between(axis.first, axis.last)) for axis in self.axes)
            for corner in itertools.product(*places):
                self._first = self.family.check(self.point(corner))
                if self._first is not None:
                    break
        return self._first

    def require(self, quantities: Sequence[Quantity]) -> None:
        """Refuses a measure that these systems lack the option for."""
        if sample := self.sample():
            for quantity in quantities:
                quantity.require_of(sample)

    def cost_guess(self, quantities: Sequence[Quantity]) -> Callable[[Point], float]:
        """The seconds that a point is likely to take."""
        distributions = sum(quantity.kind != "measure" for quantity in quantities)
        slots = [slot for slot, name in enumerate(self.names) if name in cost.SIZES]
        reading = cost.reading_seconds(
            {str(path[0]): self.request.system.get(str(path[0])) for path in self.family.paths}
        )

        @cache
        def guess(*sizes: float) -> float:
            varied = {self.names[slot]: size for slot, size in zip(slots, sizes, strict=True)}
            return reading + cost.solve_seconds(self.request.system | varied, distributions)

        # Three significant bits of a size are enough for a guess, and keep the guesses few.
        return lambda point: guess(*[_coarse(point[slot]) for slot in slots])

    def point(self, places: tuple[float, ...]) -> Point:
        return tuple([axis.value(place) for axis, place in zip(self.axes, places, strict=True)])


def read_study(kind: type[Kind], raw: Any, read_rest: Callable[[Kind, Study], Read]) -> tuple[Study, Read]:
    """Reads a whole request under one rule of units. `read_rest` reads what the operation adds."""

    def read(units: Units) -> tuple[Study, Read]:
        try:
            request = kind.model_validate(raw, context=units)
        except ValidationError as error:
            raise problem_of(error, raw) from None
        study = Study(request, units)
        return study, read_rest(request, study)

    units = Units(_named_unit(raw))
    study, rest = read(units)
    if study.time_unit is None and units.saw_text:
        if units.saw_plain:
            read(Units(refuse_plain=True))
        study.time_unit = units.name
    return study, rest


def _coarse(size: float) -> float:
    spare = max(int(size).bit_length() - 3, 0)
    return int(size) >> spare << spare


def _named_unit(raw: Any) -> str:
    try:
        return unit_name(raw["time_unit"])
    except (LookupError, TypeError, ValueError, AttributeError):
        # There is none, or the field itself will be refused.
        return Units.name
