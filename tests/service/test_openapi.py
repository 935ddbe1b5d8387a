"""The OpenAPI file is current and complete, and the service keeps to it."""

import collections
import json
import os
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from sojourn.api.openapi import document
from tests.servers import running_server
from tests.service.deployment import ASYNC, QUEUE, ended

FILE = Path(__file__).parents[2] / "openapi" / "openapi.json"
DOCUMENT = json.loads(json.dumps(document()))
SCHEMAS = DOCUMENT["components"]["schemas"]
EXAMPLES = [
    pytest.param(path, media_type, example["value"], id=f"{path} {name}")
    for path, item in DOCUMENT["paths"].items()
    for media_type, content in item.get("post", {}).get("requestBody", {}).get("content", {}).items()
    for name, example in content.get("examples", {}).items()
]


def assert_matches(value, schema):
    """Here a reply may hold no field that the document leaves out. Clients must allow for new ones."""
    closed = {
        name: ({"additionalProperties": False} if "properties" in each else {}) | each
        for name, each in SCHEMAS.items()
    }
    jsonschema_rs.validate(schema | {"components": {"schemas": closed}}, value)


def named(name):
    return {"$ref": f"#/components/schemas/{name}"}


@pytest.fixture(scope="module")
def server():
    # Some generated requests are valid and very long.
    with running_server(request_timeout=20, job_timeout=20) as server:
        yield server


def test_file_is_current(server):
    assert json.loads(FILE.read_text()) == DOCUMENT, "run: make openapi"
    assert server.http.get("/openapi.json").json() == DOCUMENT


def test_every_model_and_law_has_a_description_and_a_valid_example():
    tagged = [
        name
        for name, schema in SCHEMAS.items()
        if not name.startswith("Partial")
        and any("const" in schema.get("properties", {}).get(tag, {}) for tag in ("model", "type"))
    ]
    assert len(tagged) >= 4 + 14 + 3
    for name in tagged:
        assert SCHEMAS[name]["description"], name
        assert_matches(SCHEMAS[name]["examples"][0], named(name))


@pytest.mark.parametrize(("path", "media_type", "example"), EXAMPLES)
def test_examples_are_answered_as_described(server, path, media_type, example):
    operation = DOCUMENT["paths"][path]["post"]
    assert_matches(example, operation["requestBody"]["content"][media_type]["schema"])
    body = example if isinstance(example, str) else json.dumps(example)
    reply = server.http.post(path, content=body)
    assert reply.status_code == 200, reply.text
    assert_matches(reply.json(), operation["responses"]["200"]["content"]["application/json"]["schema"])
    accepted = server.http.post(path, content=body, headers=ASYNC)
    assert_matches(ended(server, accepted.headers["Location"]), named("Job"))


@pytest.mark.parametrize(
    ("value", "shape"),
    [
        ({"system": {"model": "mg1", "capacty": 3}, "vary": {"capacity": {"values": [1]}}}, "SweepRequest"),
        (
            {"system": {"model": "mg1", "service": {"mean": 1}}, "vary": {"capacity": {"values": [1]}}},
            "SweepRequest",
        ),
        ({"requests": [{"sytem": QUEUE}]}, "BatchRequest"),
        ({"mean_wiat": 1}, "Measures"),
        ({"sojurn": None}, "Distributions"),
    ],
)
def test_a_misspelt_name_is_outside_the_schema(value, shape):
    with pytest.raises(jsonschema_rs.ValidationError):
        assert_matches(value, named(shape))


def test_no_field_has_a_default_since_generators_would_require_it():
    fields = [field for schema in SCHEMAS.values() for field in schema.get("properties", {}).values()]
    assert [field for field in fields if {"default", "x-default"} & set(field)] == []
    assert "[0.5, 0.9, 0.95, 0.99]" in SCHEMAS["Report"]["properties"]["quantiles"]["description"]


def test_optional_parts_of_replies_are_described(server):
    report = {"tail_at": [1], "curve_points": 3}
    loads = {"system": QUEUE, "vary": {"arrival_rate": {"values": [5, 50]}}}
    impossible = loads | {
        "maximize": {"arrival_rate": 1},
        "subject_to": [{"measure": "prob_wait", "max": 1e-9}],
    }
    for path, request, shape in (
        ("solve", {"system": QUEUE | {"arrival_rate": 5}, "report": report, "time_unit": "s"}, "SolveReply"),
        (
            "simulate",
            {"system": QUEUE | {"arrival_rate": 5}, "report": report, "customers": 9},
            "SimulateReply",
        ),
        ("solve", {"system": QUEUE | {"arrival_rate": 50}, "time_unit": "s"}, "Problem"),
        ("sweep", loads, "SweepReply"),
        ("optimize", impossible, "Problem"),
        ("batch", {"requests": [1, impossible | {"id": "a"}]}, "BatchReply"),
    ):
        assert_matches(server.http.post(f"/v1/{path}", json=request).json(), named(shape))
    assert_matches(server.http.get("/v1/models").json(), named("Catalog"))


@pytest.mark.slow
def test_generated_requests_get_no_500_and_no_reply_outside_the_schema(server, tmp_path):
    """For a long run, set SCHEMATHESIS_EXAMPLES, and SCHEMATHESIS_SEED for other requests."""
    checks = "status_code_conformance,content_type_conformance,response_headers_conformance,"
    checks += "response_schema_conformance"
    options = {
        "url": server.url,
        # 500 is no documented status, so the first check refuses it, and lets 503 and 504 pass.
        "checks": checks,
        "phases": "examples,fuzzing"
        + (",coverage,stateful" if "SCHEMATHESIS_EXAMPLES" in os.environ else ""),
        "seed": os.environ.get("SCHEMATHESIS_SEED", "1"),
        "max-examples": os.environ.get("SCHEMATHESIS_EXAMPLES", "15"),
        "generation-database": "none",
        "suppress-health-check": "all",
        "request-timeout": "120",
    }
    command = [str(Path(sys.executable).with_name("schemathesis")), "run", f"{server.url}/openapi.json"]
    command += [f"--{name}={value}" for name, value in options.items()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    print(run.stdout[-20_000:], collections.Counter(line["status"] for line in server.events("Request")))
    assert run.returncode == 0, run.stderr
    assert [line for line in server.output.splitlines() if '"level":"error"' in line] == []
