"""`carry_over`, against matrix exponentials of the whole chain and a tagged contact."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

import sojourn

STATES, LENGTH, HANDLE, AT = 60, 600.0, 240.0, 20.0
VOLUMES = [6, 24, 8, 3]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def levels(plan, giving_up):
    """Each interval's share answered by AT, from an empty start."""
    present, found = np.eye(STATES)[0], []
    counts = np.arange(STATES)
    for volume, (agents, later) in zip(VOLUMES, pairwise([*plan, plan[-1]]), strict=True):

        def leaving(servers):
            return np.minimum(counts, servers) / HANDLE + np.maximum(counts - servers, 0) * giving_up

        def started(servers, time, then):
            """The chance of starting, by the number ahead. `then` is that chance once `time` is over."""
            waits = counts >= servers
            rates = np.diag((leaving(servers) * waits)[1:], -1) - np.diag(
                (leaving(servers) + giving_up) * waits
            )
            return expm(rates * time) @ np.where(waits, then, 1.0)

        chain = np.diag(np.full(STATES - 1, volume / LENGTH), 1) + np.diag(leaving(agents)[1:], -1)
        chain -= np.diag(chain.sum(axis=1))
        total = 0.0
        for low, high in pairwise([0, 60, 240, LENGTH - AT, LENGTH]):
            for time, weight in zip(
                low + (high - low) * (NODES + 1) / 2, WEIGHTS * (high - low) / 2, strict=True
            ):
                left = min(LENGTH - time, AT)
                afterwards = started(later, AT - left, 0.0) if left < AT else 0.0
                total += weight * present @ expm(chain * time) @ started(agents, left, afterwards)
        found.append(total / LENGTH)
        present = present @ expm(chain * LENGTH)
    return found


def request(volumes=VOLUMES, **members):
    intervals = [{"duration": LENGTH, "volume": volume, "handle_time": HANDLE} for volume in volumes]
    return {"intervals": intervals, "service_level": {"min": 0.8, "at": AT}, "carry_over": True, **members}


def column(rows):
    return [row["agents"] for row in rows], [row["service_level"][0]["p"] for row in rows]


@pytest.mark.parametrize("patience", [None, 150])
def test_both_plans_achieve_what_the_reply_says(patience):
    law, giving_up = ({"type": "exponential", "mean": patience}, 1 / patience) if patience else (None, 0.0)
    rows = sojourn.staff(request(patience=law))["intervals"]
    (plan, achieved), (plain, real) = column(rows), column([row["plain"] for row in rows])
    assert plain == column(sojourn.staff(request(patience=law, carry_over=False))["intervals"])[0]
    assert achieved == pytest.approx(levels(plan, giving_up), abs=1e-7)
    assert real == pytest.approx(levels(plain, giving_up), abs=1e-7)
    assert min(real) < 0.8 <= min(achieved)
    fewer = levels([plan[0], plan[1], plan[2] - 1, plan[3]], giving_up)[2]
    assert rows[2]["fractional_agents"] == pytest.approx(
        plan[2] - (achieved[2] - 0.8) / (achieved[2] - fewer)
    )


def test_a_steady_load_needs_the_plain_plan():
    rows = sojourn.staff(request([20] * 3, start="steady"))["intervals"]
    agents, wanted = column(sojourn.staff(request([20] * 3, carry_over=False))["intervals"])
    assert column(rows) == (agents, pytest.approx(wanted, abs=1e-8))


def test_nights_and_other_queues_pass_on_no_backlog():
    day = request([24, 8])["intervals"]
    alone = column(sojourn.staff(request([24, 8]))["intervals"])
    closed = {"duration": 50_000, "volume": 0}
    for intervals in (
        [*day, closed, *day],
        [*day, day[0] | {"starts_at": 86_400}, day[1]],
        [*day, *(interval | {"queue": "other"} for interval in day)],
    ):
        rows = [
            row for row in sojourn.staff(request() | {"intervals": intervals})["intervals"] if row["volume"]
        ]
        assert column(rows) == (alone[0] * 2, pytest.approx(alone[1] * 2, abs=1e-8))


def test_a_long_wait_does_not_put_the_work_off():
    slack = request([6, 6], service_level={"min": 0.8, "at": 900})
    assert all(row["agents"] == row["plain"]["agents"] == 3 for row in sojourn.staff(slack)["intervals"])


@pytest.mark.parametrize("volume", [24.5, 25])
def test_a_steady_start_may_be_close_to_overload(volume):
    crowded = request([volume], start="steady", service_level={"min": 0.1, "at": 0})
    (row,) = sojourn.staff(crowded)["intervals"]
    assert row["fractional_agents"] == pytest.approx(row["plain"]["fractional_agents"], rel=1e-7)


@pytest.mark.parametrize(
    "law", [{"type": "deterministic", "value": 60}, {"type": "lognormal", "mean": 120, "scv": 3}]
)
def test_any_patience_is_within_its_stated_error_of_a_simulation(law):
    day = [(10, 4), (70, 18), (30, 9)]
    asked = [{"duration": 900, "volume": volume, "handle_time": 200, "agents": n} for volume, n in day]
    reply = sojourn.staff(
        {"intervals": asked, "service_level": {"at": 20}, "patience": law, "carry_over": True}
    )
    played = sojourn.timeline(
        {
            "system": {
                "model": "multi_server",
                "service": {"type": "exponential", "mean": 200},
                "patience": law,
            },
            "intervals": [{"duration": 900, "arrival_rate": volume / 900, "servers": n} for volume, n in day],
            "report": {"tail_at": [20]},
        }
    )
    assert not reply["accuracy"]["exact"]
    assert "approximation" in [warning["code"] for warning in reply["warnings"]]
    half = reply["accuracy"]["error_estimate"] / 2
    assert half < 0.15
    for ours, theirs in zip(reply["intervals"], played["intervals"], strict=True):
        assert ours["service_level"][0]["p"] == pytest.approx(theirs["service_level"][0]["p"], abs=half)
        assert ours["measures"]["prob_abandon"] == pytest.approx(theirs["measures"]["prob_abandon"], abs=half)


def test_any_patience_is_exact_where_nothing_is_inherited():
    asked = {
        "intervals": [{"duration": 900, "volume": 30, "handle_time": 200}],
        "service_level": {"min": 0.8, "at": 20},
        "patience": {"type": "deterministic", "value": 60},
    }
    plain, carried = sojourn.staff(asked), sojourn.staff(asked | {"carry_over": True, "start": "steady"})
    assert carried["intervals"][0]["fractional_agents"] == pytest.approx(
        plain["intervals"][0]["fractional_agents"], rel=1e-6
    )
    assert carried["accuracy"]["error_estimate"] < 1e-6
