"""Reads the numbers of a request whose meaning depends on a field or a measure, and points at faults."""

from typing import Any, Literal, NoReturn, get_args

from pydantic_core import PydanticCustomError

from sojourn.errors import InvalidError, LimitExceededError, SojournError, at
from sojourn.spec import places
from sojourn.spec.fields import Quantity, Units

Dimension = Literal["time", "rate", "none"]
Problem = dict[str, Any]

_SIGNED = {name: Quantity(name, "any") for name in get_args(Dimension)}


def pointer(*path: str | int) -> str:
    return places.pointer(path)


def fail(where: str, detail: str, kind: type[SojournError] = InvalidError) -> NoReturn:
    raise kind(f"{where}: {detail}", errors=at(where, detail)) from None


def read_amount(value: object, dimension: Dimension, units: Units, *path: str | int) -> float:
    """A number of any sign, in the request's time unit."""
    try:
        return _SIGNED[dimension].read(value, units)
    except PydanticCustomError as error:
        past_limit = (error.context or {}).get("code") == "limit_exceeded"
        fail(pointer(*path), error.message(), LimitExceededError if past_limit else InvalidError)
    except ValueError as error:
        fail(pointer(*path), str(error))


def repointed(problem: Problem, moves: dict[str, str], prefix: str = "") -> Problem:
    """The problem with the pointers in `moves` replaced, and with `prefix` before each."""
    if "errors" not in problem:
        return problem
    errors = [
        item | {"pointer": prefix + moves.get(item["pointer"], item["pointer"])} for item in problem["errors"]
    ]
    detail = problem["detail"]
    for old, new in zip(problem["errors"], errors, strict=True):
        said = f"{old['pointer'] or 'the request'}: {old['detail']}"
        detail = detail.replace(said, f"{new['pointer'] or 'the request'}: {new['detail']}", 1)
    return problem | {"detail": detail, "errors": errors}
