"""Finds the field that a dotted path names, in a model's JSON schema."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from sojourn.models.base import System
from sojourn.models.registry import MODELS
from sojourn.planning.reading import Dimension, fail, pointer

Schema = Mapping[str, Any]


class Field(NamedTuple):
    """A number in a system."""

    name: str
    path: tuple[str | int, ...]
    whole: bool
    dimension: Dimension


def find_field(system: Mapping[str, Any], name: str) -> Field:
    """The field `name` of a system as it was sent. The field may be absent, but not what holds it."""
    root = _schema(system["model"])
    where = pointer("vary", name)
    schema: Schema = root
    holder: Any = system
    path: list[str | int] = []
    parts = name.split(".")
    while parts:
        owner = ".".join(map(str, path)) or system["model"]
        shape = _shape_of(holder, _choices(schema, root))
        if shape is None:
            cure = 'give it in "system", with its "type" if it is a law'
            fail(where, f"this path leads through {owner}, which is missing or holds no fields: {cure}")
        key: str | int = parts.pop(0)
        if shape["type"] == "array":
            if str(key) not in map(str, range(len(holder))):
                fail(where, f"{owner} is a list: name an item by its place, from 0 to {len(holder) - 1}")
            key, schema = int(key), shape["items"]
        elif "properties" not in shape:
            schema = shape.get("additionalProperties", {})
            # The name of a number, such as the percentile 99.9, may hold a dot. That of a class may not.
            if not any(choice.get("type") == "object" for choice in _choices(schema, root)):
                key, parts = ".".join([str(key), *parts]), []
        elif key in shape["properties"]:
            schema = shape["properties"][key]
        else:
            known = ", ".join(field for field in shape["properties"] if field not in ("model", "type"))
            fail(where, f"{owner} has no such field: its fields are {known}")
        path.append(key)
        holder = holder[key] if isinstance(key, int) else holder.get(key)
    numeric = [choice for choice in _choices(schema, root) if choice.get("type") in ("integer", "number")]
    if not numeric:
        fail(where, "only numbers can vary: name one, by a dotted path such as service.mean if it is nested")
    return Field(name, tuple(path), numeric[0]["type"] == "integer", numeric[0].get("x-dimension", "none"))


@cache
def _schema(model: str) -> Schema:
    system: type[System] = MODELS[model].system
    return system.model_json_schema()


def _choices(schema: Schema, root: Schema) -> list[Schema]:
    """The schema's alternatives, with references followed."""
    if not isinstance(schema, Mapping):
        return []
    if "$ref" in schema:
        return _choices(root["$defs"][schema["$ref"].rpartition("/")[2]], root)
    parts = schema.get("anyOf") or schema.get("oneOf")
    if not parts:
        return [schema]
    choices = [choice for part in parts for choice in _choices(part, root)]
    if "x-dimension" in schema:
        return [{**choice, "x-dimension": schema["x-dimension"]} for choice in choices]
    return choices


def _shape_of(value: object, choices: list[Schema]) -> Schema | None:
    """The alternative that describes this list or object."""
    for choice in choices:
        if choice.get("type") == "array" and isinstance(value, list | tuple):
            return choice
        if choice.get("type") == "object" and isinstance(value, Mapping):
            tag = choice.get("properties", {}).get("type", {}).get("const")
            if tag is None or (isinstance(value.get("type"), str) and tag == value["type"]):
                return choice
    return None
