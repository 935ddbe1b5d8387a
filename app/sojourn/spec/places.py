"""Where in a request a validation error lies.

Pydantic's locations also name the branches of unions, and a caller's key may look just like one. Following
the location through the model's own schema tells them apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from pydantic import BaseModel

from sojourn.spec.echo import Key, pointer
from sojourn.spec.fields import Spec

__all__ = ["Key", "Place", "find_place", "model_named", "pointer"]

_WRAPPERS = (
    "definitions",
    "model",
    "default",
    "nullable",
    "function-before",
    "function-after",
    "function-wrap",
)


class Place(NamedTuple):
    path: list[Key]
    siblings: list[str]
    """The fields of the object that holds the last key."""
    choices: dict[str, tuple[str, ...]]
    """The tags of the union at this place, if there is one, each with its aliases."""


@cache
def model_named(name: str) -> type[BaseModel] | None:
    return next((kind for kind in _descendants(Spec) if kind.__name__ == name), None)


def _descendants(kind: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def find_place(kind: type[BaseModel] | None, location: Sequence[Key]) -> Place:
    known: dict[str, Any] = {}
    schema = _unwrapped(kind.__pydantic_core_schema__ if kind else {}, known)
    path: list[Key] = []
    siblings: list[str] = []
    for key in location:
        if schema.get("type") == "tagged-union":
            inner = schema["choices"].get(key, {})
        elif schema.get("type") == "union":
            inner = {}
        else:
            path.append(key)
            fields = schema["fields"] if schema.get("type") == "model-fields" else {}
            named = {field.get("validation_alias", name): field["schema"] for name, field in fields.items()}
            siblings = list(named)
            inner = named.get(key) or schema.get("values_schema") or schema.get("items_schema") or {}
        schema = _unwrapped(inner[0] if isinstance(inner, list) else inner, known)
    choices = schema["choices"] if schema.get("type") == "tagged-union" else {}
    return Place(path, siblings, {tag: _aliases(choice, known) for tag, choice in choices.items()})


def _aliases(schema: Mapping[str, Any], known: dict[str, Any]) -> tuple[str, ...]:
    return tuple(getattr(_unwrapped(schema, known, "model").get("cls"), "aliases", ()))


def _unwrapped(schema: Mapping[str, Any], known: dict[str, Any], keep: str = "") -> Mapping[str, Any]:
    while True:
        known.update({definition["ref"]: definition for definition in schema.get("definitions", ())})
        if schema.get("type") == "definition-ref":
            schema = known.get(schema["schema_ref"], {})
        elif schema.get("type") in _WRAPPERS and schema["type"] != keep:
            schema = schema["schema"]
        else:
            return schema
