"""The OpenAPI document. `python -m sojourn.api.openapi` prints it."""

import json
import sys
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from sojourn import __version__, operations
from sojourn.api import schemas
from sojourn.api.replies import CSV, JSON, PROBLEM
from sojourn.api.routes import JOB_ID
from sojourn.errors import SojournError
from sojourn.fitting import FitOptions
from sojourn.models.registry import MODELS

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_TEXT = {"type": "string"}
_DESCRIPTION = (
    "Exact answers to queueing questions: measures, latency percentiles and best settings.\n\n"
    "Plain numbers share one time unit, whichever you mean. With a `time_unit`, or with every quantity "
    'spelled out, times and rates may be text such as `"250ms"` and `"200/h"`.'
)
_SOLVE_EXAMPLES = {name: {"system": dict(model.system.example)} for name, model in MODELS.items()}
_CALL_CENTRE = {"model": "multi_server", "service": {"type": "exponential", "mean": "3 min"}}
_STAFFING = {
    "system": _CALL_CENTRE | {"arrival_rate": "200/h"},
    "vary": {"servers": {"from": 1, "to": 100}},
    "minimize": {"servers": 1},
    "subject_to": [{"measure": "service_level", "at": "20s", "min": 0.8}],
}
_LOAD_CURVE = {
    "system": _CALL_CENTRE | {"servers": 14},
    "vary": {"arrival_rate": {"from": "100/h", "to": "250/h", "step": "50/h"}},
    "measures": ["mean_wait", "wait.p99"],
}


class _Operation(NamedTuple):
    summary: str
    reply: type[BaseModel]
    examples: Json


_OPERATIONS = {
    "solve": _Operation("Measures and distributions of one system", schemas.SolveReply, _SOLVE_EXAMPLES),
    "batch": _Operation(
        "Many requests to solve or optimize",
        schemas.BatchReply,
        {"mixed": {"requests": [_SOLVE_EXAMPLES["mg1"], _STAFFING]}},
    ),
    "sweep": _Operation("A table of measures over a grid", schemas.SweepReply, {"load": _LOAD_CURVE}),
    "optimize": _Operation(
        "The best parameters under constraints", schemas.OptimizeReply, {"staffing": _STAFFING}
    ),
    "simulate": _Operation(
        "A second opinion, by simulation",
        schemas.SimulateReply,
        {"mg1": _SOLVE_EXAMPLES["mg1"] | {"customers": 50_000, "seed": 1}},
    ),
    "fit": _Operation(
        "From a file of measurements to a time law",
        schemas.FitReply,
        {"timings": "elapsed\n120\n95\n310\n142\n88\n"},
    ),
}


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


def _computing(name: str, operation: _Operation) -> Json:
    examples = {label: {"value": value} for label, value in operation.examples.items()}
    parameters: list[Json] = [{"$ref": f"#/components/parameters/{key}"} for key in ("prefer", "idempotency")]
    body = {JSON: _shape(operations.REQUESTS[name])[JSON] | {"examples": examples}}
    if name == "fit":
        file = {"schema": _TEXT | {"format": "binary"}}
        body = {"text/plain": {"schema": _TEXT, "examples": examples}, "application/octet-stream": file}
        for option, schema in FitOptions.model_json_schema(schema_generator=_Generator)["properties"].items():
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
                "description": operation.reply.__doc__,
                "headers": {
                    "X-Cache": _header("Whether it was computed for this request.", enum=["hit", "miss"])
                },
                "content": _shape(operation.reply) | ({CSV: {"schema": _TEXT}} if name == "sweep" else {}),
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
        **{f"/v1/{name}": {"post": _computing(name, operation)} for name, operation in _OPERATIONS.items()},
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
    requests = [kind for name, kind in operations.REQUESTS.items() if name != "fit"]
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
