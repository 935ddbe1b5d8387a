"""The exact methods, against a brute-force chain, long arithmetic and closed forms."""

import math
from random import Random

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import sojourn
from sojourn.errors import UnsupportedError
from sojourn.models.network import closed
from tests.network.support import brute_force, network, pool, values
from tests.simulation.support import deterministic, exponential
from tests.support import solve


def random_station(random, bounded_speed=False):
    mean = random.uniform(0.3, 1.5)
    kinds = [
        pool(mean),
        pool(mean, 2),
        pool(mean, random.randint(1, 2), order="lifo"),
        pool(mean, replicas=2),
        pool(mean, 3, contention={"cores": 1.5, "quadratic": 0.1}),
        {"service": exponential(mean), "contention": {"cores": random.choice([0.8, 1, 2.5])}},
        {"service": exponential(mean), "contention": {"linear": 0.3, "quadratic": 0.2}},
        {"service": exponential(mean), "contention": {}},
    ]
    return random.choice(kinds[:6] if bounded_speed else kinds)


def random_route(random, stations, length):
    """Where nobody waits, each visit has a mean of its own."""
    return [
        {"visit": name}
        | ({} if "servers" in stations[name] else {"service": exponential(random.uniform(0.3, 1.5))})
        for name in random.choices(list(stations), k=length)
    ]


def users(random, stations, population, length):
    thinking = {"think_time": exponential(random.uniform(0.5, 3))} if random.random() < 0.7 else {}
    return {"population": population, "route": random_route(random, stations, length), **thinking}


def assert_agrees(system, truth, tolerance):
    reply = solve(system, distributions=[])
    found = values(reply)
    assert reply["accuracy"]["exact"]
    assert reply["warnings"] == []
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=tolerance, abs=1e-13)


@pytest.mark.parametrize("seed", range(40))
def test_closed_networks_agree_with_a_chain(seed):
    random = Random(seed)
    stations = {name: random_station(random) for name in "abc"}
    populations = [(5,), (2, 2), (3, 1), (1, 2, 1)][seed % 4]
    classes = {
        f"c{n}": users(random, stations, size, random.randint(1, 3)) for n, size in enumerate(populations)
    }
    system = network(stations, classes=classes)
    assert_agrees(system, brute_force(system), 1e-10)


@pytest.mark.parametrize("seed", range(15))
def test_mixed_networks_agree_with_a_chain(seed):
    random = Random(seed)
    stations = {
        "a": random_station(random, bounded_speed=True) | {"replicas": 1},
        "b": random_station(random),
    }
    classes = {
        "outside": {"arrival_rate": 0.1 / stations["a"]["service"]["mean"], "route": [{"visit": "a"}]},
        "users": users(random, stations, 2, 1),
    }
    classes["users"]["route"].append({"visit": "a"})
    if seed % 2:
        classes["more"] = {"population": 1, "think_time": exponential(1.0), "route": [{"visit": "b"}]}
    system = network(stations, classes=classes)
    assert_agrees(system, brute_force(system, most_outside=13), 1e-8)


@pytest.mark.parametrize("station", [pool(1.0, 10**6), {"service": exponential(1.0), "contention": {}}])
def test_a_station_that_is_never_crowded_may_be_shared(station):
    route = [{"visit": "a"}, {"visit": "b"}]
    classes = {
        "outside": {"arrival_rate": 0.5, "route": route[:1]},
        "users": {"population": 3, "route": route},
    }
    system = network({"a": station, "b": pool(0.5)}, classes=classes)
    assert_agrees(system, brute_force(system, most_outside=14), 1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_open_networks_agree_with_a_chain(seed):
    random = Random(seed)
    stations = {name: random_station(random, bounded_speed=True) for name in "ab"}
    if stations["a"].get("replicas"):
        stations["b"] = pool(0.5, 2)
    system = network(
        stations, classes={"x": {"arrival_rate": 0.05, "route": [{"visit": "a"}, {"visit": "b"}]}}
    )
    assert_agrees(system, brute_force(system, most_outside=11), 1e-8)


def in_long_arithmetic(population, think_time, stations):
    """The throughput, and the mean number at the first station. Each station is a mean and its speeds."""

    def weights(mean, speed):
        terms = [mpmath.mpf(1)]
        for count in range(1, population + 1):
            terms.append(terms[-1] * mean / speed(mpmath.mpf(count)))
        return terms

    with mpmath.workdps(40):
        first, second = (weights(*station) for station in stations)
        thinking = weights(think_time, lambda count: count)
        rest = [mpmath.fdot(thinking[: n + 1], second[n::-1]) for n in range(population + 1)]
        whole = mpmath.fdot(first, rest[::-1])
        present = mpmath.fdot([count * term for count, term in enumerate(first)], rest[::-1])
        return float(mpmath.fdot(first[:-1], rest[-2::-1]) / whole), float(present / whole)


@pytest.mark.parametrize("think_time", [0.01, 2.0, 2.2, 50.0])
def test_wide_stations_keep_their_digits_around_saturation(think_time):
    stations = {"a": pool(1.0, 100), "b": pool(0.39, 40)}
    reply = solve(
        network(stations, ["a", "b"], population=350, think_time=deterministic(think_time)), distributions=[]
    )
    truth = in_long_arithmetic(350, think_time, [(1.0, lambda n: min(n, 100)), (0.39, lambda n: min(n, 40))])
    found = reply["measures"]["throughput"], reply["stations"]["a"]["measures"]["mean_in_system"]
    assert found == pytest.approx(truth, rel=reply["accuracy"]["error_estimate"], abs=0)
    assert reply["accuracy"]["error_estimate"] < 1e-10


@pytest.mark.parametrize("think_time", [3.0, 30.0, 100.0, 300.0])
def test_a_station_that_thrashes_is_exact_on_both_sides_of_its_collapse(think_time):
    stations = {"a": {"service": exponential(1.0), "contention": {"quadratic": 0.002}}, "b": pool(0.02)}
    reply = solve(
        network(stations, ["a", "b"], population=350, think_time=exponential(think_time)), distributions=[]
    )
    truth = in_long_arithmetic(
        350, think_time, [(1.0, lambda n: n / (1 + 0.002 * n * (n - 1))), (0.02, lambda n: 1)]
    )
    found = reply["measures"]["throughput"], reply["stations"]["a"]["measures"]["mean_in_system"]
    assert found == pytest.approx(truth, rel=reply["accuracy"]["error_estimate"], abs=0)


def test_sums_in_logarithms_agree_with_scaled_ones(monkeypatch):
    random = Random(3)
    stations = {"a": pool(0.4, 3), "b": pool(0.2, replicas=2), "c": random_station(random)}
    system = network(stations, classes={name: users(random, stations, 6, 3) for name in "xy"})
    scaled = values(solve(system, distributions=[]))
    monkeypatch.setattr(closed, "_by_probabilities", lambda *_: None)
    assert values(solve(system, distributions=[])) == pytest.approx(scaled, rel=1e-12)


def test_ten_thousand_users_on_fifty_equal_stations():
    """All states of a balanced cycle are equally likely."""
    stations = {f"s{n}": pool(0.01) for n in range(50)}
    reply = solve(network(stations, list(stations), population=10_000), distributions=[])
    assert reply["measures"]["throughput"] == pytest.approx(100 * 10_000 / 10_049, rel=1e-11)
    assert reply["stations"]["s7"]["measures"]["prob_wait"] == pytest.approx(9_999 / 10_048, rel=1e-11)


@pytest.mark.parametrize("traffic", [{"arrival_rate": 990.0}, {"population": 1_500}], ids=["open", "closed"])
def test_one_station_has_the_distributions_of_a_pool(traffic):
    report = {"tail_at": [0.01, 1.5]}
    alone = solve({"model": "multi_server", **pool(1.0, 1_000), "arrival_rate": 2.0, **traffic}, **report)
    thinking = {"think_time": exponential(0.5)} if "population" in traffic else {}
    found = values(solve(network({"a": pool(1.0, 1_000)}, ["a"], **traffic, **thinking), **report))
    truth = {f"stations.a.{name}": value for name, value in values(alone).items()}
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=1e-9, abs=1e-100)


def test_a_line_has_its_exact_sojourn_and_its_share_of_the_slowest():
    """The sojourn is 0.5, plus exponential times of rates 1 and 3."""
    route = ["a", {"delay": deterministic(0.5)}, "b"]
    reply = solve(network({"a": pool(1 / 3), "b": pool(1 / 5)}, route, arrival_rate=2), tail_at=[2.5])
    sojourn_ = reply["distributions"]["sojourn"]
    assert reply["accuracy"]["exact"]
    assert sojourn_["tail"][0]["p"] == pytest.approx(1.5 * math.exp(-2) - 0.5 * math.exp(-6), rel=1e-12)
    slow = sojourn_["quantiles"][-1]["value"] - 0.5

    def part(own, other):
        def weighted(x):
            return x * own * math.exp(-own * x) * math.exp(-other * max(slow - x, 0))

        return integrate.quad(weighted, 0, slow)[0] + integrate.quad(weighted, slow, np.inf)[0]

    whole = part(1, 3) + part(3, 1) + 0.5 * 0.01
    assert reply["stations"]["a"]["measures"]["tail_share"] == pytest.approx(part(1, 3) / whole, rel=1e-7)
    assert reply["stations"]["a"]["measures"]["time_share"] == pytest.approx(1 / (1 + 1 / 3 + 0.5))
    assert reply["bottleneck"] == "a"


def test_a_wait_that_just_a_tenth_have_has_a_p90_of_0():
    reply = solve(network({"a": pool(0.1, 2)}, ["a"], arrival_rate=5), quantiles=[0.9])
    assert reply["stations"]["a"]["distributions"]["wait"]["quantiles"][0]["value"] == 0
    assert reply["warnings"] == []


def test_a_line_of_equal_stations_is_erlang():
    stations = {f"s{n}": pool(0.5) for n in range(30)}
    reply = solve(
        network(stations, list(stations), arrival_rate=1), distributions=["sojourn"], quantiles=[0.999]
    )
    assert reply["distributions"]["sojourn"]["quantiles"][0]["value"] == pytest.approx(
        stats.gamma(30).ppf(0.999)
    )
    assert reply["stations"]["s3"]["measures"]["tail_share"] == pytest.approx(1 / 30)


LOGNORMAL = {"type": "lognormal", "mean": 0.1, "scv": 2}
NOT_PRODUCT_FORM = {
    "a general law in a queue": ({"service": LOGNORMAL}, {}),
    "two means in a queue": ({}, {"route": ["a", {"visit": "a", "service": exponential(0.2)}]}),
    "a capacity": ({"capacity": 3}, {}),
    "patience": ({"patience": exponential(1)}, {}),
    "shortest first": ({"order": "shortest_first"}, {}),
    "batching": ({"batching": {"max_size": 2}}, {}),
    "scaling": ({"scaling": {"setup": exponential(1)}}, {}),
    "a balancer that looks": ({"replicas": 2, "balancer": "least_loaded"}, {}),
    "a burst": ({}, {"burst": {"factor": 2, "share": 0.1, "mean_duration": 1}}),
    "regular arrivals": ({}, {"arrival_rate": None, "interarrival": deterministic(1)}),
    "calls": ({}, {"route": [{"visit": "a", "calls": [{"delay": exponential(0.1)}]}]}),
    "a fork": ({}, {"route": [{"parallel": [["a"], ["b"]]}]}),
    "priorities": (
        {},
        {"arrival_rate": None, "classes": {str(n): {"arrival_rate": 1, "priority": n} for n in (0, 1)}},
    ),
}


@pytest.mark.parametrize(("station", "rest"), NOT_PRODUCT_FORM.values(), ids=NOT_PRODUCT_FORM)
def test_no_other_network_is_called_exact(station, rest):
    system = network({"a": pool(0.1) | station, "b": pool(0.1)}, ["a", "b"], arrival_rate=1) | rest
    with pytest.raises(UnsupportedError):
        solve(system, distributions=[])


def test_overtaking_leaves_the_sojourn_to_a_simulation():
    system = network({"a": pool(0.1), "b": pool(0.1, 2), "c": pool(0.1)}, ["a", "b", "c"], arrival_rate=1)
    with pytest.raises(UnsupportedError):
        solve(system, distributions=["sojourn"])


def test_the_order_of_keys_changes_nothing():
    stations = {"a": pool(0.3, 2), "b": pool(0.15), "idle": pool(1)}
    classes = {"x": {"population": 4, "route": ["a", "b"]}, "y": {"arrival_rate": 1, "route": ["b", "a"]}}
    turned = network(dict(reversed(stations.items())), classes=dict(reversed(classes.items())))
    assert solve(turned, distributions=[]) == solve(network(stations, classes=classes), distributions=[])


def test_a_sweep_over_the_population_draws_a_load_test():
    system = network({"a": pool(0.1, 4), "b": pool(0.01)}, ["a", "b"], think_time=deterministic(1))
    reply = sojourn.sweep({"system": system, "vary": {"population": {"values": [1, 40, 400]}}})
    first, knee, last = (row["measures"] for row in reply["rows"])
    assert first["throughput"] == pytest.approx(1 / 1.11)
    assert first["throughput"] < knee["throughput"] < last["throughput"] == pytest.approx(40)
    assert last["mean_sojourn"] == pytest.approx(400 / 40 - 1)
