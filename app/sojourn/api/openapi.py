"""The OpenAPI document. `python -m sojourn.api.openapi` prints it."""

import json
import sys
from typing import Any

from pydantic import BaseModel

from sojourn import __version__
from sojourn.api import schemas
from sojourn.api.replies import CSV, JSON, PROBLEM
from sojourn.api.routes import JOB_ID
from sojourn.errors import SojournError
from sojourn.operations import OPERATIONS, Operation

Json = dict[str, Any]

_TEXT = {"type": "string"}
_TAGS = {
    "compute": "Questions about queueing systems.",
    "jobs": "Requests that run in the background.",
    "probes": "For orchestrators and monitoring.",
}
_DESCRIPTION = (
    "Exact answers to queueing questions: measures, latency percentiles and best settings.\n\n"
    "Plain numbers share one time unit, whichever you mean. With a `time_unit`, or with every quantity "
    'spelled out, times and rates may be text such as `"250ms"` and `"200/h"`.'
)


def _shape(name: str, media_type: str = JSON) -> Json:
    return {media_type: {"schema": schemas.reference(name)}}


def _header(description: str, **schema: Any) -> Json:
    return {"description": description, "schema": _TEXT | schema}


def _problems(*statuses: int) -> Json:
    return {str(status): {"$ref": f"#/components/responses/{status}"} for status in statuses}


def _problem_responses() -> Json:
    titles = {
        "408": ["`malformed`: The headers did not arrive in time."],
        "414": ["`too_large`: The request line is too long."],
        "431": ["`too_large`: The headers are too large."],
    }
    for kind in SojournError.__subclasses__():
        titles.setdefault(str(kind.status), []).append(f"`{kind.code}`: {kind.title}.")
    responses: Json = {
        status: {"description": " ".join(lines), "content": _shape("Problem", PROBLEM)}
        for status, lines in titles.items()
        if status != "405"
    }
    responses["503"]["headers"] = {"Retry-After": _header("Seconds to wait before trying again.")}
    return responses


def _query_parameters(options: type[BaseModel]) -> list[Json]:
    fields = options.model_json_schema(schema_generator=schemas.Generator)["properties"]
    schemas.tell_defaults(fields)
    return [
        {
            "name": name,
            "in": "query",
            "description": field.pop("description"),
            "schema": field.get("anyOf", [field])[0],
        }
        for name, field in fields.items()
    ]


def _computing(name: str, operation: Operation) -> Json:
    code, reply = operation.implementation, operation.implementation.reply
    files = {label: {"value": value} for label, value in code.examples.items() if isinstance(value, str)}
    requests = {label: {"value": value} for label, value in code.examples.items() if label not in files}
    parameters: list[Json] = [{"$ref": f"#/components/parameters/{key}"} for key in ("prefer", "idempotency")]
    body = {JSON: _shape(code.request.__name__)[JSON] | {"examples": requests}} if code.request else {}
    if operation.options:
        body["application/octet-stream"] = {"schema": _TEXT | {"format": "binary"}, "examples": files}
        parameters += _query_parameters(operation.options)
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
                "content": _shape(reply.__name__) | ({CSV: {"schema": _TEXT}} if operation.has_csv else {}),
            },
            "202": {
                "description": "Accepted as a job, and stored durably.",
                "headers": {"Location": _header("Where to ask for the job.")},
                "content": _shape("Job"),
                "links": links,
            },
            **_problems(400, 401, 408, 409, 413, 414, 415, 422, 431, 503, 504),
        },
    }


def _reading(name: str, tag: str, summary: str, content: Json, *statuses: int) -> Json:
    responses = {"200": {"description": f"{summary}.", "content": content}, **_problems(*statuses)}
    security: Json = {} if 401 in statuses else {"security": []}
    return {"operationId": name, "tags": [tag], "summary": summary, "responses": responses, **security}


def _paths() -> Json:
    job, health = _shape("Job"), _shape("Health")
    job_or_table = job | {CSV: {"schema": _TEXT}}
    return {
        **{f"/v1/{name}": {"post": _computing(name, operation)} for name, operation in OPERATIONS.items()},
        "/v1/models": {"get": _reading("models", "compute", "Every model", _shape("Catalog"), 401)},
        "/v1/jobs/{id}": {
            "parameters": [
                {"name": "id", "in": "path", "required": True, "schema": _TEXT | {"pattern": JOB_ID}}
            ],
            "get": _reading(
                "get_job",
                "jobs",
                "A job, or its result as CSV where its route has that form",
                job_or_table,
                401,
                404,
                503,
            ),
            "delete": _reading("cancel_job", "jobs", "Cancel a job that has not ended", job, 401, 404, 503),
        },
        "/healthz": {"get": _reading("health", "probes", "Whether the process is alive", health)},
        "/readyz": {"get": _reading("readiness", "probes", "Whether work can be done now", health, 503)},
        "/metrics": {
            "get": _reading("metrics", "probes", "Prometheus metrics", {"text/plain": {"schema": _TEXT}})
        },
    }


def document() -> Json:
    prefer = _header("`respond-async` makes the request a job, and the reply a 202.", enum=["respond-async"])
    idempotency = _header(
        "With `Prefer`: the same key and request give the same job, so a retry is safe.",
        pattern="^[!-~]([ -~]{0,253}[!-~])?$",
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sojourn", "version": __version__, "description": _DESCRIPTION},
        "servers": [{"url": "/", "description": "The service that gave this document."}],
        "tags": [{"name": name, "description": text} for name, text in _TAGS.items()],
        "security": [{}, {"apiKey": []}],
        "paths": _paths(),
        "components": {
            "schemas": schemas.components(),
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
