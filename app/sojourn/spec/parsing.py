"""Turns a request as it was sent into a frozen model, or into a problem that points at the fault."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from sojourn.errors import InvalidError, LimitExceededError, SojournError
from sojourn.spec.fields import Spec, TimeUnit, Units
from sojourn.spec.units import unit_name

MOST_ERRORS = 20
_TAGS = ("model", "type")


class Request(Spec):
    """A whole request. Once parsed, its quantities are plain numbers in `time_unit`."""

    time_unit: TimeUnit | None = None
    """The unit of plain numbers and of the reply: ns, us, ms, s, min, h, d or week."""


RequestType = TypeVar("RequestType", bound=Request)


def parse(kind: type[RequestType], raw: object) -> RequestType:
    """Validate `raw`. Written units with no `time_unit` set it to seconds."""
    units = Units()
    if isinstance(raw, Mapping) and isinstance(name := raw.get("time_unit"), str):
        # A bad name is reported by the field itself.
        with contextlib.suppress(ValueError):
            units.name = unit_name(name)
    try:
        request = kind.model_validate(raw, context=units)
        if request.time_unit is None and units.saw_text:
            if units.saw_plain:
                kind.model_validate(raw, context=Units(refuse_plain=True))
            return request.model_copy(update={"time_unit": units.name})
    except ValidationError as error:
        raise problem_of(error, raw) from None
    return request


def problem_of(error: ValidationError, raw: object, prefix: str = "") -> SojournError:
    """The problem for a failed validation of `raw`, which stands at the pointer `prefix`."""
    found = error.errors(include_url=False, include_input=False)[:MOST_ERRORS]
    errors = [{"pointer": prefix + _pointer(_path(item, raw)), "detail": _detail(item)} for item in found]
    past_limit = all(item.get("ctx", {}).get("code") == "limit_exceeded" for item in found)
    detail = "; ".join(f"{item['pointer'] or 'the request'}: {item['detail']}" for item in errors[:3])
    return (LimitExceededError if past_limit else InvalidError)(detail, errors=errors)


def _pointer(path: Iterable[str | int]) -> str:
    return "".join("/" + str(key).replace("~", "~0").replace("/", "~1") for key in path)


def _path(item: ErrorDetails, raw: Any) -> list[str | int]:
    """The error's location without the union tags that pydantic puts into it."""
    path: list[str | int] = []
    tag_may_follow = True
    for key in item["loc"]:
        if tag_may_follow and isinstance(raw, Mapping) and any(raw.get(tag) == key for tag in _TAGS):
            tag_may_follow = False
            continue
        path.append(key)
        tag_may_follow = True
        try:
            raw = raw[key]
        except (LookupError, TypeError):
            raw = None
    context = item.get("ctx", {})
    if item["type"] in ("union_tag_invalid", "union_tag_not_found"):
        path.append(context["discriminator"].strip("'"))
    return [*path, *context.get("path", ())]


def _detail(item: ErrorDetails) -> str:
    context = item.get("ctx", {})
    match item["type"]:
        case "missing" | "union_tag_not_found":
            return "add this field, which is required"
        case "extra_forbidden":
            return "remove this unknown field, or correct its spelling"
        case "union_tag_invalid":
            return f"use one of {context['expected_tags']}"
        case "value_error":
            return str(context["error"])
        case "model_type" | "model_attributes_type" | "dict_type":
            return "give an object"
        case "tuple_type" | "list_type":
            return "give a list"
    return item["msg"]


SpecType = TypeVar("SpecType", bound=Spec)


def validate(kind: type[SpecType], raw: object) -> SpecType:
    """Validate something that holds no times or rates."""
    try:
        return kind.model_validate(raw)
    except ValidationError as error:
        raise problem_of(error, raw) from None
