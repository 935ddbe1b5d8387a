"""Where in a request a validation error lies.

Pydantic's locations also name the branches of unions, and a caller's key may look just like one. Following
the location through the model's own schema tells them apart.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from pydantic import BaseModel

from sojourn.spec.fields import Spec

Key = str | int

_LONGEST_KEY = 200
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
    choices: list[str]
    """The tags of the union at this place, if there is one."""


def pointer(path: Iterable[Key]) -> str:
    """The JSON pointer. It stops above a key that is too long to repeat, or that UTF-8 cannot carry."""
    written = ""
    for key in map(str, path):
        if len(key) > _LONGEST_KEY or "\ufffd" in key or key.encode(errors="ignore").decode() != key:
            break
        written += "/" + key.replace("~", "~0").replace("/", "~1")
    return written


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
    return Place(path, siblings, list(schema["choices"]) if schema.get("type") == "tagged-union" else [])


def _unwrapped(schema: Mapping[str, Any], known: dict[str, Any]) -> Mapping[str, Any]:
    while True:
        known.update({definition["ref"]: definition for definition in schema.get("definitions", ())})
        if schema.get("type") == "definition-ref":
            schema = known.get(schema["schema_ref"], {})
        elif schema.get("type") in _WRAPPERS:
            schema = schema["schema"]
        else:
            return schema
