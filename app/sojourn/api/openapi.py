"""The OpenAPI document. `python -m sojourn.api.openapi` prints it."""

import json
import sys
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from sojourn import __version__
from sojourn.api import schemas
from sojourn.api.replies import CSV, JSON, PROBLEM
from sojourn.api.routes import JOB_ID
from sojourn.errors import SojournError
from sojourn.models.registry import MODELS
from sojourn.operations import OPERATIONS, Operation

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_TEXT = {"type": "string"}
_DESCRIPTION = (
    "Exact answers to queueing questions: measures, latency percentiles and best settings.\n\n"
    "Plain numbers share one time unit, whichever you mean. With a `time_unit`, or with every quantity "
    'spelled out, times and rates may be text such as `"250ms"` and `"200/h"`.'
)


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        # "Absent by default" says nothing, and null is not always allowed.
        return {name: value for name, value in super().default_schema(schema).items() if value is not None}


def _shape(kind: type[BaseModel], media_type: str = JSON) -> Json:
    return {media_type: {"schema": {"$ref": _SCHEMAS + kind.__name__}}}


def _header(description: str, **schema: Any) -> Json:
    return {"description": description, "schema": _TEXT | schema}


def _problems(*statuses: int) -> Json:
    return {str(status): {"$ref": f"#/components/responses/{status}"} for status in statuses}


def _problem_responses() -> Json:
    titles: dict[str, list[str]] = {}
    for kind in SojournError.__subclasses__():
        titles.setdefault(str(kind.status), []).append(f"`{kind.code}`: {kind.title}.")
    responses: Json = {
        status: {"description": " ".join(lines), "content": _shape(schemas.Problem, PROBLEM)}
        for status, lines in titles.items()
        if status != "405"
    }
    responses["503"]["headers"] = {"Retry-After": _header("Seconds to wait before trying again.")}
    return responses


def _computing(name: str, operation: Operation) -> Json:
    code, reply = operation.implementation, getattr(schemas, f"{name.title()}Reply")
    examples = {label: {"value": value} for label, value in code.examples.items()}
    parameters: list[Json] = [{"$ref": f"#/components/parameters/{key}"} for key in ("prefer", "idempotency")]
    body = {JSON: _shape(code.request)[JSON] | {"examples": examples}} if code.request else {}
    if operation.options:
        file = {"schema": _TEXT | {"format": "binary"}}
        body |= {"text/plain": {"schema": _TEXT, "examples": examples}, "application/octet-stream": file}
        for option, schema in operation.options.model_json_schema(schema_generator=_Generator)[
            "properties"
        ].items():
            description = schema.pop("description")
            given = schema.get("anyOf", [schema])[0]
            parameters.append({"name": option, "in": "query", "description": description, "schema": given})
    links = {
        verb: {"operationId": f"{verb}_job", "parameters": {"id": "$response.body#/id"}}
        for verb in ("get", "cancel")
    }
    return {
        "operationId": name,
        "tags": ["compute"],
        "summary": operation.summary,
        "parameters": parameters,
        "requestBody": {"required": True, "content": body},
        "responses": {
            "200": {
                "description": reply.__doc__,
                "headers": {
                    "X-Cache": _header("Whether it was computed for this request.", enum=["hit", "miss"])
                },
                "content": _shape(reply) | ({CSV: {"schema": _TEXT}} if operation.has_csv else {}),
            },
            "202": {
                "description": "Accepted as a job, and stored durably.",
                "headers": {"Location": _header("Where to ask for the job.")},
                "content": _shape(schemas.Job),
                "links": links,
            },
            **_problems(400, 401, 409, 413, 415, 422, 503, 504),
        },
    }


def _reading(name: str, tag: str, summary: str, content: Json, *statuses: int) -> Json:
    responses = {"200": {"description": f"{summary}.", "content": content}, **_problems(*statuses)}
    security: Json = {} if 401 in statuses else {"security": []}
    return {"operationId": name, "tags": [tag], "summary": summary, "responses": responses, **security}


def _paths() -> Json:
    job, health = _shape(schemas.Job), _shape(schemas.Health)
    job_or_table = job | {CSV: {"schema": _TEXT}}
    return {
        **{f"/v1/{name}": {"post": _computing(name, operation)} for name, operation in OPERATIONS.items()},
        "/v1/models": {"get": _reading("models", "compute", "Every model", _shape(schemas.Catalog), 401)},
        "/v1/jobs/{id}": {
            "parameters": [
                {"name": "id", "in": "path", "required": True, "schema": _TEXT | {"pattern": JOB_ID}}
            ],
            "get": _reading(
                "get_job", "jobs", "A job, or a finished sweep as CSV", job_or_table, 401, 404, 503
            ),
            "delete": _reading("cancel_job", "jobs", "Cancel a job that has not ended", job, 401, 404, 503),
        },
        "/healthz": {"get": _reading("health", "probes", "Whether the process is alive", health)},
        "/readyz": {"get": _reading("readiness", "probes", "Whether work can be done now", health, 503)},
        "/metrics": {
            "get": _reading("metrics", "probes", "Prometheus metrics", {"text/plain": {"schema": _TEXT}})
        },
    }


def _component_schemas() -> Json:
    requests = [kind for row in OPERATIONS.values() if (kind := row.implementation.request)]
    kinds: list[type[BaseModel]] = [*requests, schemas.Job, schemas.Catalog, schemas.Health]
    _, found = models_json_schema(
        [(kind, "validation") for kind in kinds],
        ref_template=_SCHEMAS + "{model}",
        schema_generator=_Generator,
    )
    components: Json = found["$defs"]
    for model in MODELS.values():
        components[model.system.__name__]["examples"] = [dict(model.system.example)]
    return components


def document() -> Json:
    prefer = _header("`respond-async` makes the request a job, and the reply a 202.", enum=["respond-async"])
    idempotency = _header(
        "With `Prefer`: the same key and request give the same job, so a retry is safe.",
        pattern="^[!-~]([ -~]{0,253}[!-~])?$",
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sojourn", "version": __version__, "description": _DESCRIPTION},
        "security": [{}, {"apiKey": []}],
        "paths": _paths(),
        "components": {
            "schemas": _component_schemas(),
            "responses": _problem_responses(),
            "parameters": {
                "prefer": {"name": "Prefer", "in": "header", **prefer},
                "idempotency": {"name": "Idempotency-Key", "in": "header", **idempotency},
            },
            "securitySchemes": {
                "apiKey": {
                    "type": "http",
                    "scheme": "bearer",
                    "description": "Needed if the service has keys.",
                }
            },
        },
    }


if __name__ == "__main__":
    json.dump(document(), sys.stdout, indent=2)
    sys.stdout.write("\n")
