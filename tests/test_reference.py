"""Cases computed by brute-force chains, long arithmetic and long simulations. Each names its method."""

import pytest

import sojourn
from sojourn.errors import SojournError
from tests.support import assert_case_holds, reference_cases


@pytest.mark.parametrize("case", reference_cases(), ids=lambda case: case["name"])
def test_reference_case(case):
    operation = getattr(sojourn, case["route"].removeprefix("/v1/"))
    try:
        status, body = 200, operation(case["request"])
    except SojournError as error:
        status, body = error.status, error.problem
    assert status == case.get("status", 200)
    assert_case_holds(case, body)
