"""Shared by the tests: solving a system in one line, and checking a reference case."""

import json
from pathlib import Path

import pytest

from sojourn.models import reply
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse

REFERENCE = Path(__file__).parent / "reference"


def solve(system, method="exact", **report):
    """By default a system that no solver covers is refused, so that no test passes on a simulation."""
    return reply.solve(parse(SolveRequest, {"system": system, "report": report, "method": method}))


def measures(system):
    return solve(system, distributions=[])["measures"]


def reference_cases():
    return [case for path in sorted(REFERENCE.glob("*.json")) for case in json.loads(path.read_text())]


def assert_case_holds(case, body):
    for row in case["expect"]:
        found = body
        for key in row["path"].split("."):
            found = found[int(key)] if isinstance(found, list) else found[key]
        wanted = row["value"]
        if type(wanted) in (int, float):
            wanted = pytest.approx(wanted, rel=0, abs=row.get("abs", 0) + row.get("rel", 0) * abs(wanted))
        assert found == wanted, row["path"]
