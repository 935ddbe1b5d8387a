"""Keep-alives, backoffs and bursts that are long beside a run."""

import pytest

import sojourn
from tests.simulation.support import codes, deterministic, exponential, simulate

POOL = {"model": "multi_server", "arrival_rate": 100, "service": exponential(0.05), "servers": 500}
SCALING = {"setup": deterministic(1), "keep_alive": deterministic(60)}
SLOW = {
    "keep-alives": {"scaling": SCALING | {"keep_alive": deterministic(600)}},
    "backoffs": {"servers": 6, "capacity": 6, "retry": {"attempts": 2, "backoff": deterministic(600)}},
    "rare long services": {
        "arrival_rate": None,
        "classes": {
            "web": {"arrival_rate": 100},
            "cron": {"arrival_rate": 1e-3, "service": deterministic(5)},
        },
    },
    "bursts": {"burst": {"factor": 4, "share": 0.01, "mean_duration": 600}},
}


def too_short(reply):
    return next((one["detail"] for one in reply["warnings"] if one["code"] == "run_too_short"), "")


@pytest.mark.parametrize("name", SLOW)
def test_a_run_that_a_slow_time_outlasts_says_so(name):
    reply = simulate(POOL | SLOW[name], 10_000, distributions=[])
    assert name in too_short(reply)
    assert reply["accuracy"]["error_estimate"] == 1


def test_a_network_has_slow_times_too():
    station = {"service": POOL["service"], "servers": 500} | SLOW["keep-alives"]
    system = {"model": "network", "arrival_rate": 100, "stations": {"a": station}, "route": ["a"]}
    assert "bursts and keep-alives" in too_short(simulate(system | SLOW["bursts"], 10_000, distributions=[]))


def test_the_servers_of_a_cold_start_are_not_measured():
    """About 100 start in the first second. Later, a minute's peak of a Poisson(5) count is near 15."""
    reply = simulate(POOL | {"scaling": SCALING}, 20_000, distributions=[])
    assert 13 < reply["measures"]["mean_servers"] < 19


def test_retries_that_are_slow_to_return_are_waited_for_and_are_no_collapse():
    """So long after a refusal, retries are Poisson arrivals, and Erlang's loss formula holds."""
    system = POOL | {"servers": 1, "capacity": 1, "arrival_rate": 10}
    system["retry"] = {"attempts": 2, "backoff": exponential(300)}
    reply = sojourn.solve({"system": system, "report": {"distributions": []}})
    # The share refused solves b = a / (1 + a) with a = (1 + b) / 2.
    assert reply["measures"]["mean_attempts"] == pytest.approx(2**0.5, rel=0.01)
    assert "metastable" not in codes(reply)


def test_a_collapse_is_found_behind_a_long_backoff():
    """Three attempts for each request keep the queue full, and then all of them time out."""
    retry = {"attempts": 3, "timeout": 1, "backoff": exponential(5)}
    system = POOL | {"arrival_rate": 450, "service": exponential(0.1), "servers": 50, "capacity": 2_000}
    assert "metastable" in codes(simulate(system | {"retry": retry}, 10_000, distributions=[]))


def test_a_keep_alive_that_never_runs_out_is_not_waited_for():
    system = POOL | {"servers": 8, "scaling": SCALING | {"keep_alive": deterministic(1e9)}}
    reply = simulate(system, 20_000, distributions=[])
    assert reply["measures"]["mean_servers"] == pytest.approx(8)
    assert "run_too_short" not in codes(reply)
