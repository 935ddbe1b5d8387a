"""A network that makes no sense, is past a limit or cannot keep up is refused, with the cure."""

import functools

import pytest

import sojourn
from sojourn.errors import SojournError, UnstableError
from tests.network.support import network, pool
from tests.simulation.support import deterministic, exponential, simulate
from tests.support import solve

STATIONS = {"web": pool(0.1, 4), "db": pool(0.1), "cache": {"servers": 1}}
USERS = {"arrival_rate": None, "population": 5}


def nested(depth):
    return functools.reduce(lambda route, _: [{"repeat": route, "times": 1}], range(depth), ["db"])


def branches(*shares):
    return [{"choose": [{"probability": share, "route": ["db"]} for share in shares]}]


INVALID = [
    ({"route": ["web", "bd"]}, "/route/1", "no station"),
    (
        {"route": [{"parallel": [["db"], [{"visit": "web", "calls": ["dbs"]}]]}]},
        "/route/0/parallel/1/0/calls/0",
        'mean "db"',
    ),
    ({"route": ["cache"]}, "/route/0", '"service"'),
    ({"route": [["db"]]}, "/route/0", "name of a station"),
    ({"route": "db"}, "/route", "list"),
    ({"route": [{}]}, "/route/0", "give one of"),
    ({"route": [{"visit": "db", "call": []}]}, "/route/0/call", 'mean "calls"'),
    ({"route": [{"visit": "db", "delay": exponential(1)}]}, "/route/0/delay", "their own"),
    ({"route": [{"visit": "db", "times": 2}]}, "/route/0/times", '"repeat"'),
    ({"route": [{"repeat": ["db"]}]}, "/route/0/times", "mean_times"),
    ({"route": [{"repeat": ["db"], "mean_times": 0.5}]}, "/route/0/mean_times", "1 or more"),
    (
        {"route": [{"repeat": [{"delay": exponential(-1)}], "times": 2}]},
        "/route/0/repeat/0/delay/mean",
        "above 0",
    ),
    ({"route": [{"parallel": []}]}, "/route/0/parallel", "at least one"),
    ({"route": branches(0.5, 0.3)}, "/route/0/choose", "add up to 0.8"),
    ({"route": branches(0.5, 0.6, None)}, "/route/0/choose", "not 1.1"),
    ({"route": branches(None, None)}, "/route/0/choose/1/probability", "only one"),
    ({"route": []}, "/route", "visits a station"),
    ({"route": None}, "/route", "steps"),
    ({"route": [{"visit": "db", "calls": ["db"]}]}, "/route/0/calls/0", '"db" calls "db"'),
    (
        {"route": [{"visit": "web", "calls": ["db"]}, {"visit": "db", "calls": ["web"]}]},
        "/route/1/calls/0",
        '"db" calls "web" calls "db"',
    ),
    ({"arrival_rate": None}, "/arrival_rate", "population"),
    ({"population": 3}, "/population", "think_time"),
    ({"think_time": exponential(1)}, "/think_time", "population"),
    ({"classes": {"x": {"population": 1}}}, "/arrival_rate", "each class"),
    (
        {"arrival_rate": None, "classes": {"x": {"population": 1, "route": ["no"]}}},
        "/classes/x/route/0",
        "no station",
    ),
    ({"stations": {"a.b": pool(1)}}, "/stations/a.b", "name"),
    (USERS | {"stations": {"db": pool(1, capacity=2)}}, "/think_time", "for ever"),
    (
        USERS | {"stations": {"db": pool(1, batching={"min_size": 6, "max_size": 6})}},
        "/stations/db/batching/min_size",
        "never fill",
    ),
    (
        USERS
        | {
            "stations": {"db": pool(1, batching={"min_size": 11, "max_size": 11})},
            "route": [{"parallel": [["db"], ["db", "db"]]}],
        },
        "/stations/db/batching/min_size",
        "every user",
    ),
    (
        {
            "stations": {"web": pool(1, 3), "db": pool(1, batching={"min_size": 4, "max_size": 4})},
            "route": [{"visit": "web", "calls": ["db", "db"]}],
        },
        "/stations/db/batching/min_size",
        'every server of "web"',
    ),
]
PAST_LIMITS = [
    ({"stations": {f"s{n}": pool(1) for n in range(101)}}, "/stations", "100"),
    ({"arrival_rate": None, "classes": {f"c{n}": {"population": 1} for n in range(51)}}, "/classes", "50"),
    ({"route": ["db"] * 501}, "/route", "500"),
    ({"route": [{"parallel": [[]] * 10_000}]}, "/route", "500"),
    (
        {"arrival_rate": None, "classes": {n: {"population": 1, "route": ["db"] * 300} for n in "xy"}},
        "/classes/y/route",
        "500",
    ),
    ({"route": nested(11)}, "/route" + "/0/repeat" * 11, "10 deep"),
    ({"route": [{"repeat": [{"repeat": ["db"], "times": 200}], "mean_times": 200}]}, "/route", "10,000"),
    ({"arrival_rate": None, "classes": {n: {"population": 60_000} for n in "xy"}}, "/classes", "100,000"),
]


@pytest.mark.parametrize(
    ("code", "change", "place", "words"),
    [("invalid", *row) for row in INVALID] + [("limit_exceeded", *row) for row in PAST_LIMITS],
)
def test_a_fault_is_pointed_at(code, change, place, words):
    with pytest.raises(SojournError) as raised:
        sojourn.solve({"system": network(STATIONS, ["db"], arrival_rate=1) | change})
    (error,) = raised.value.errors
    assert (raised.value.code, error["pointer"]) == (code, f"/system{place}")
    assert words in error["detail"]


@pytest.mark.parametrize("route", [nested(10), branches(0.25, None), branches(1, 0)])
def test_routes_at_the_edge_are_taken(route):
    assert solve(network(STATIONS, route, arrival_rate=5), distributions=[])["measures"][
        "mean_sojourn"
    ] == pytest.approx(0.2)


def unstable(system):
    with pytest.raises(UnstableError) as raised:
        simulate(system, 100_000, distributions=[])
    assert f'"{raised.value.problem["station"]}"' in raised.value.detail
    return raised.value.problem


def test_overload_names_the_station_the_rate_and_the_servers():
    problem = unstable(network(STATIONS, ["web", {"repeat": ["db"], "mean_times": 2.5}], arrival_rate=9))
    assert (problem["station"], problem["min_servers"]) == ("db", 3)
    assert problem["max_arrival_rate"] == pytest.approx(4)


def test_held_servers_saturate_at_the_throughput_of_a_closed_network():
    """Two threads that think for 1 and share a server of mean 1 leave it idle a fifth of the time."""
    problem = unstable(
        network({"web": pool(1, 2), "db": pool(1)}, [{"visit": "web", "calls": ["db"]}], arrival_rate=0.81)
    )
    assert problem["station"] == "web"
    assert problem["max_arrival_rate"] == pytest.approx(0.8)


def test_few_callers_keep_a_station_from_thrashing():
    """With one thread, the two stations are one server with two stages: an M/E2/1 queue."""
    stations = {"web": pool(1), "db": {"service": exponential(1), "contention": {"quadratic": 1}}}
    system = network(stations, [{"visit": "web", "calls": ["db"]}], arrival_rate=0.25)
    assert simulate(system, 100_000)["measures"]["mean_sojourn"] == pytest.approx(3.5, rel=0.04)
    assert unstable(system | {"route": ["web", "db"]})["max_arrival_rate"] == 0


def test_every_overloaded_station_is_named():
    problem = unstable(network(STATIONS, [{"visit": "web", "calls": ["db"]}], arrival_rate=15))
    assert problem["station"] == "web"
    assert 'too much for "db"' in problem["detail"]


def test_a_run_that_keeps_growing_is_unstable():
    """The same network, but for a capacity at `db` that is never reached, and leaves no formula."""
    stations = {"web": pool(1, 2), "db": pool(1, capacity=5)}
    problem = unstable(network(stations, [{"visit": "web", "calls": ["db"]}], arrival_rate=0.95))
    assert problem["station"] == "web"
    assert problem["max_arrival_rate"] == pytest.approx(0.8, rel=0.03)


def test_a_bounded_station_shields_those_behind_it():
    stations = {"gate": pool(1, capacity=1), "db": pool(0.5)}
    reply = simulate(network(stations, ["gate", "db"], arrival_rate=4), 50_000, distributions=[])
    assert reply["measures"]["prob_failure"] == pytest.approx(0.8, rel=0.02)
    assert unstable(network(stations | {"db": pool(2)}, ["gate", "db"], arrival_rate=4))["station"] == "db"


def test_a_long_delay_that_is_filling_up_is_not_unstable():
    route = [{"visit": "web", "calls": ["db"]}, {"delay": deterministic(30_000)}, "db"]
    reply = simulate(network(STATIONS, route, arrival_rate=1), 20_000, distributions=[])
    assert reply["measures"]["mean_in_system"] == pytest.approx(30_000, rel=0.03)
    assert reply["simulation"]["warm_up"] > 30_000
