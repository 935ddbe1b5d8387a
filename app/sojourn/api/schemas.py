"""The schemas of the OpenAPI document, made from the types of requests and replies.

Some types are looser than what they hold, because it is checked later or depends on the models. Generators
of clients need the whole truth, so those places are filled in here.
"""

import copy
import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal, NotRequired

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema
from typing_extensions import TypedDict

from sojourn.laws import TimeLaw
from sojourn.models.catalog import Catalog
from sojourn.models.registry import ALL_MEASURES, ALL_VARIABLES, MODELS, AnySystem
from sojourn.operations import OPERATIONS, batch
from sojourn.results.measures import SERVICE_LEVEL
from sojourn.results.problem import Problem
from sojourn.results.reply import Share, described
from sojourn.runtime.jobs.store import Status

Json = dict[str, Any]

_PLACE = "#/components/schemas/"
_TAGS = ("model", "type")
_NULL = {"type": "null"}


@described
class Job(TypedDict):
    """A request that is computed in the background."""

    id: str
    operation: str
    status: Status
    progress: Share
    created_at: datetime
    expires_at: datetime
    """When it is deleted. The time moves on as the job ends, and an unfinished job never expires."""
    result: NotRequired[Any]
    """Once it has succeeded: what the route would have answered."""
    error: NotRequired[Problem]
    """Once it has failed."""


class Health(TypedDict):
    """All is well."""

    status: Literal["ok"]


class Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """A default is told in words. Given one, generators make the field required, or drop its model."""
        found = super().default_schema(schema)
        if (default := found.pop("default", None)) is not None:
            found["x-default"] = default
        return found


def reference(name: str) -> Json:
    return {"$ref": _PLACE + name}


def components() -> Json:
    kinds: dict[str, Any] = {"law": TimeLaw, "system": AnySystem}
    for row in OPERATIONS.values():
        code = row.implementation
        kinds |= {kind.__name__: kind for kind in (code.request, code.reply) if kind}
    kinds |= {kind.__name__: kind for kind in (Job, Catalog, Health)}
    roots, found = TypeAdapter.json_schemas(
        [(name, "validation", TypeAdapter(kind)) for name, kind in kinds.items()],
        ref_template=_PLACE + "{model}",
        schema_generator=Generator,
    )
    schemas: Json = found["$defs"]
    for model in MODELS.values():
        schemas[model.system.__name__]["examples"] = [dict(model.system.example)]
    tell_defaults(schemas)
    _name_the_measures(schemas)
    for name in ("FitReply", "FittedLaw"):
        law = schemas[name]["properties"]["law"]
        schemas[name]["properties"]["law"] = roots["law", "validation"] | {"description": law["description"]}
    schemas["SimulateReply"]["required"] += ["confidence", "simulation"]
    _type_open_systems(schemas, roots["system", "validation"])
    _type_batch_items(schemas)
    _type_jobs(schemas)
    return dict(sorted(schemas.items()))


def _objects(value: Any) -> Iterator[Json]:
    """Every object inside a schema, itself included."""
    if isinstance(value, dict):
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _objects(inner)


def tell_defaults(schemas: Json) -> None:
    for field in _objects(schemas):
        default = field.pop("x-default", None)
        # The default of an object such as `report` is that of its fields.
        if default not in (None, []) and not (isinstance(default, dict) and "$ref" in field):
            told = f"{field.get('description', '')} The default is `{json.dumps(default)}`."
            field["description"] = told.strip()


def _name_the_measures(schemas: Json) -> None:
    """Add those that a model declares for itself, and give intervals the names of what they bound."""
    measures, laws = schemas["Measures"]["properties"], schemas["Distributions"]["properties"]
    for name, measure in ALL_MEASURES.items():
        if measure is not SERVICE_LEVEL:
            measures.setdefault(name, {"anyOf": [{"type": "number"}, _NULL], "description": measure.meaning})
    for name, variable in ALL_VARIABLES.items():
        laws.setdefault(name, {"anyOf": [reference("Distribution"), _NULL], "description": variable.meaning})
    for key, names in (("measures", measures), ("distributions", laws)):
        each = schemas["Confidence"]["properties"][key]["additionalProperties"]
        name = f"IntervalsOf{key.title()}"
        schemas[name] = {"type": "object", "title": name, "properties": dict.fromkeys(names, each)}
        for holder in ("Confidence", "PartIntervals"):
            schemas[holder]["properties"][key] = reference(name)


def _type_open_systems(schemas: Json, system: Json) -> None:
    """Where fields are varied or given apart, a `system` may lack any of them, at any depth."""

    def relax(schema: Json) -> Json:
        relaxed = copy.deepcopy(schema)
        for part in _objects(relaxed):
            if "$ref" in part:
                part["$ref"] = partial(part["$ref"])
            if "propertyName" in part:
                part["mapping"] = {tag: partial(place) for tag, place in part["mapping"].items()}
        return relaxed

    def partial(place: str) -> str:
        whole = schemas[place.removeprefix(_PLACE)]
        if "properties" not in whole:
            return place
        name = "Partial" + place.removeprefix(_PLACE)
        if name not in schemas:
            # The name is taken first, as a mixture holds mixtures.
            schemas[name] = {}
            required = [field for field in whole.get("required", ()) if field in _TAGS]
            schemas[name] = relax(whole) | {"title": name, "required": required}
        return _PLACE + name

    for row in OPERATIONS.values():
        request = row.implementation.request
        fields = schemas[request.__name__]["properties"] if request else {}
        if fields.get("system", {}).get("type") == "object":
            fields["system"] = relax(system) | {"description": fields["system"]["description"]}


def _type_batch_items(schemas: Json) -> None:
    label = {
        "anyOf": [
            {"type": "string", "maxLength": batch.LONGEST_ID},
            {"type": "integer", "minimum": -batch.LARGEST_ID, "maximum": batch.LARGEST_ID},
        ],
        "description": "Any label of your own. The item's result has it too.",
    }
    # A generated client takes the first that fits, and only a search requires `vary`.
    names = {"OptimizeItem": "OptimizeRequest", "SolveItem": "SolveRequest"}
    for name, request in names.items():
        schemas[name] = _with_fields(schemas[request], name, id=label)
    schemas["BatchRequest"]["properties"]["requests"]["items"] = {"anyOf": list(map(reference, names))}


def _type_jobs(schemas: Json) -> None:
    """A job's `operation` tells the type of its `result`."""
    job, names = schemas["Job"], {operation: f"{operation.title()}Job" for operation in OPERATIONS}
    for operation, name in names.items():
        result = job["properties"]["result"] | reference(OPERATIONS[operation].implementation.reply.__name__)
        schemas[name] = _with_fields(
            job, name, operation={"type": "string", "const": operation}, result=result
        )
    schemas["Job"] = {
        "description": job["description"],
        "oneOf": list(map(reference, names.values())),
        "discriminator": {
            "propertyName": "operation",
            "mapping": {operation: _PLACE + name for operation, name in names.items()},
        },
    }


def _with_fields(schema: Json, title: str, **fields: Json) -> Json:
    return schema | {"title": title, "properties": schema["properties"] | fields}
