"""Bad systems, systems past a limit and systems that no method covers."""

import pytest

from sojourn.errors import InvalidError, LimitExceededError, UnstableError, UnsupportedError
from tests.multi_server.truth import balanced, exponential, fixed, system
from tests.support import solve

SERVICE = exponential(1)
LOGNORMAL = {"type": "lognormal", "mean": 1, "scv": 2}


@pytest.mark.parametrize(
    ("spec", "kind", "field"),
    [
        ({"model": "multi_server", "servers": 2, "service": SERVICE}, InvalidError, "arrival_rate"),
        (system(2, 1, SERVICE, interarrival=SERVICE), InvalidError, "interarrival"),
        (system(2, fixed(1), SERVICE, population=5), InvalidError, "interarrival"),
        (system(3, 1, SERVICE, capacity=2), InvalidError, "capacity"),
        (system(0, 1, SERVICE), InvalidError, "servers"),
        (system(3, 3, SERVICE), UnstableError, "arrival_rate"),
        (system(3, fixed(0.3), balanced(4)), UnstableError, "interarrival"),
        (system(10**6 + 1, 1, SERVICE), LimitExceededError, "servers"),
    ],
)
def test_a_refusal_names_its_field(spec, kind, field):
    with pytest.raises(kind) as caught:
        solve(spec)
    assert caught.value.errors[0]["pointer"] == f"/system/{field}"


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (system(2, 2, SERVICE, capacity=10**7), "3,000,000 values"),
        (system(2, 3, SERVICE, patience=exponential(1e9)), "may pass 100,000,000"),
        (system(2000, 2000, balanced(4), capacity=2100), "1,000 states in a level"),
        (system(2, fixed(1), SERVICE, capacity=10**6), "capacity of 100,000"),
        (system(2, 1, LOGNORMAL, capacity=5), "No formula"),
        (system(2, 1, LOGNORMAL, population=5), "No formula"),
        (system(2, 1, LOGNORMAL, patience=SERVICE), "No formula"),
        (system(2, fixed(1), SERVICE, patience=fixed(1)), "No formula"),
    ],
)
def test_a_system_with_no_exact_answer_says_why(spec, reason):
    with pytest.raises(UnsupportedError, match=reason):
        solve(spec, "exact")


def test_past_the_limit_on_times_a_default_report_keeps_the_rest():
    reply = solve(system(200, 200, balanced(1e4), capacity=210))
    assert list(reply["distributions"]) == ["in_system"]
    assert {warning["code"] for warning in reply["warnings"]} == {"limit_exceeded"}
