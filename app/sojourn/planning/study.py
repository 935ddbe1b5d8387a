"""What sweeps and searches share: the system template and its axes, read with their units."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from pydantic import ValidationError

from sojourn.models.base import System
from sojourn.models.registry import MODELS
from sojourn.planning import cost
from sojourn.planning.axis import Axis, read_axis
from sojourn.planning.fields import find_field
from sojourn.planning.quantities import Quantity, read_quantity
from sojourn.planning.request import StudyRequest
from sojourn.planning.template import Point, SystemTemplate, model_of
from sojourn.spec.fields import Units
from sojourn.spec.parsing import problem_of, units_of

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
        self.template = SystemTemplate(request.system, [axis.field.path for axis in self.axes], units)
        # The first values go in as they were sent, or they would count as plain numbers.
        first = [given.values[0] if given.values else given.start for given in request.vary.values()]
        self.template.check(first)
        self.time_unit = request.time_unit

    def quantity(self, name: str, at: object, *path: str | int) -> Quantity:
        return read_quantity(self.model, self.units, name, at, path)

    def sample(self) -> System | None:
        """A valid system of the study, which shows its options, if a corner or the middle has one."""
        return self._valid_corner[1]

    def samples(self) -> list[System]:
        """Valid members that differ from `sample` in one field each."""
        places, sample = self._valid_corner
        if sample is None or len(self.axes) == 1:
            return [sample] if sample else []
        others = (
            self.template.check(self.point((*places[:index], place, *places[index + 1 :])))
            for index, axis in enumerate(self.axes)
            for place in (*_ends_and_middle(axis), min(axis.after(places[index]), axis.last))
        )
        return [sample, *filter(None, others)]

    @cached_property
    def _valid_corner(self) -> tuple[tuple[float, ...], System | None]:
        for places in itertools.product(*map(_ends_and_middle, self.axes)):
            if system := self.template.check(self.point(places)):
                return places, system
        return (), None

    @cached_property
    def lacks_exact_method(self) -> bool:
        """Whether no exact method applies in the middle of the ranges, nor at their far end.

        The near end often has a method of its own, as for a single server or no waiting room.
        """
        _, far, middle = zip(*map(_ends_and_middle, self.axes), strict=True)
        methods, lacks = MODELS[self.request.system["model"]].methods, False
        for places in (middle, far):
            if system := self.template.check(self.point(places)):
                if any(method.covers(system) for method in methods):
                    return False
                lacks = True
        return lacks

    def require(self, quantities: Sequence[Quantity]) -> None:
        """Refuses a measure that these systems lack the option for."""
        if sample := self.sample():
            for quantity in quantities:
                quantity.require_of(sample)

    @cached_property
    def reading_seconds(self) -> float:
        """To validate the varied parts of the system, which each point does anew."""
        varied = {str(path[0]) for path in self.template.paths}
        return cost.reading_seconds({name: self.request.system.get(name) for name in varied})

    def cost_guess(self, quantities: Sequence[Quantity]) -> Callable[[Point], float]:
        """The seconds that a point is likely to take, short of any simulation."""
        system, reading = self.request.system, self.reading_seconds
        if self.request.method == "simulate" or self.lacks_exact_method:
            flat = cost.TO_APPROXIMATE if self.request.method == "approximate" else cost.TO_REFUSE
            return lambda _: reading + flat
        distributions = sum(quantity.needs_times for quantity in quantities)
        seconds = cost.by_sizes(system, distributions)
        fields = cost.size_fields(system)
        sizes = [system.get(name) for name in fields]
        slots = [(fields.index(name), slot) for slot, name in enumerate(self.names) if name in fields]
        if not slots:
            flat = seconds(*sizes)
            return lambda _: reading + flat

        def guess(point: Point) -> float:
            for index, slot in slots:
                sizes[index] = point[slot]
            return reading + seconds(*sizes)

        return guess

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

    units = units_of(raw)
    study, rest = read(units)
    if study.time_unit is None and units.saw_text:
        if units.ambiguous:
            read(Units(refuse_plain=True))
        study.time_unit = units.name
    return study, rest


def _ends_and_middle(axis: Axis) -> tuple[float, ...]:
    return axis.first, axis.last, axis.between(axis.first, axis.last)
