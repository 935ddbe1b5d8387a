"""Turns a request as it was sent into a frozen model, or into a problem that points at the fault."""

import contextlib
from collections.abc import Mapping
from typing import TypeVar

from pydantic import ValidationError

from sojourn.spec.fields import Spec, TimeUnit, Units
from sojourn.spec.problems import problem_of
from sojourn.spec.units import unit_name

__all__ = ["Request", "parse", "problem_of", "units_of", "validate"]


class Request(Spec):
    """A whole request. Once parsed, its quantities are plain numbers in `time_unit`."""

    time_unit: TimeUnit | None = None
    """The unit of plain numbers and of the reply: ns, us, ms, s, min, h, d or week."""


RequestType = TypeVar("RequestType", bound=Request)


def units_of(raw: object) -> Units:
    """The context in which to read a request. A bad `time_unit` is left for its field to report."""
    if isinstance(raw, Mapping) and isinstance(name := raw.get("time_unit"), str):
        with contextlib.suppress(ValueError):
            return Units(unit_name(name))
    return Units()


def parse(kind: type[RequestType], raw: object) -> RequestType:
    """Validate `raw`. Written units with no `time_unit` set it to seconds."""
    units = units_of(raw)
    try:
        request = kind.model_validate(raw, context=units)
        if request.time_unit is None and units.saw_text:
            if units.ambiguous:
                kind.model_validate(raw, context=Units(refuse_plain=True))
            return request.model_copy(update={"time_unit": units.name})
    except ValidationError as error:
        raise problem_of(error, raw, kind=kind) from None
    return request


SpecType = TypeVar("SpecType", bound=Spec)


def validate(kind: type[SpecType], raw: object) -> SpecType:
    """Validate something that holds no times or rates."""
    try:
        return kind.model_validate(raw)
    except ValidationError as error:
        raise problem_of(error, raw, kind=kind) from None
