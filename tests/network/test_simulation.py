"""Simulated networks, against the product form, single pools, closed forms and Ciw."""

from random import Random

import ciw
import numpy as np
import pytest

import sojourn
from sojourn.operations.flat import figures
from tests.network.support import network, outside_intervals, pool, values
from tests.simulation.support import codes, deterministic, simulate
from tests.support import solve

GAMMA = {"type": "gamma", "mean": 1.0, "scv": 0.5}


def random_steps(random, depth=2):
    def inner():
        return random_steps(random, depth - 1)

    kinds = [
        lambda: random.choice("ab"),
        lambda: {"visit": "cpu", "service": GAMMA | {"mean": random.uniform(0.1, 0.3)}},
        lambda: {"delay": deterministic(0.3)},
        lambda: {
            "choose": [
                {"probability": 0.3, "route": inner()},
                {"probability": 0.2, "route": []},
                {"route": inner()},
            ]
        },
        lambda: {"repeat": inner(), "times": 2},
        lambda: {"repeat": inner(), "mean_times": 1.5},
    ]
    return [random.choice(kinds[: 6 if depth else 3])() for _ in range(random.randint(1, 2))]


@pytest.mark.parametrize("seed", range(10))
def test_any_route_agrees_with_the_product_form(seed):
    random = Random(seed)
    stations = {"a": pool(0.4, 2), "b": pool(0.3, replicas=2), "cpu": {"contention": {"cores": 1}}}
    traffic = [{"arrival_rate": 0.25}, {"population": 4, "think_time": deterministic(2)}, {"population": 2}]
    classes = {
        f"c{n}": random.choice(traffic) | {"route": ["a", "b", *random_steps(random)]} for n in range(2)
    }
    system = network(stations, classes=classes)
    assert (
        outside_intervals(values(solve(system, distributions=[])), simulate(system, 60_000, distributions=[]))
        == []
    )


def test_a_line_agrees_with_its_exact_sojourn_and_shares():
    stations = {"a": pool(1.5, 3), "b": pool(0.6), "c": pool(1.0, 2)}
    system = network(stations, ["a", {"delay": deterministic(1)}, "b", "c"], arrival_rate=1)
    report = {"distributions": ["sojourn", "wait"], "tail_at": [3], "quantiles": [0.9, 0.99]}
    assert outside_intervals(values(solve(system, **report)), simulate(system, 200_000, **report)) == []


OPTIONS = {
    "capacity": {"capacity": 4},
    "patience": {"patience": GAMMA},
    "lifo": {"order": "lifo"},
    "shortest_first": {"order": "shortest_first"},
    "contention": {"servers": 4, "contention": {"cores": 2, "linear": 0.05}},
    "time slicing": {"servers": None, "contention": {"cores": 2}},
    "batching": {"batching": {"max_size": 4, "min_size": 2, "max_delay": 0.5, "per_item": 0.1}},
    "scaling": {"scaling": {"setup": GAMMA, "keep_alive": deterministic(1), "min_servers": 1}},
    **{
        name: {"servers": 1, "replicas": 3, "balancer": name}
        for name in ("random", "round_robin", "least_loaded", "two_choices")
    },
}
BURST = {"factor": 3, "share": 0.2, "mean_duration": 2}
RANKED = {"x": {"arrival_rate": 0.5}, "y": {"arrival_rate": 0.7, "priority": 1}}
TRAFFIC = {
    "burst": ({}, {"arrival_rate": 1.2, "burst": BURST}),
    "interarrival": ({}, {"interarrival": GAMMA}),
    "priorities": ({}, {"classes": RANKED}),
    "preemptive": ({"preemptive": True}, {"classes": RANKED}),
}
CASES = {name: (option, {"arrival_rate": 1.2}) for name, option in OPTIONS.items()} | TRAFFIC


@pytest.mark.parametrize(("option", "traffic"), CASES.values(), ids=CASES)
def test_one_station_agrees_with_a_pool(option, traffic):
    station, report = (
        {"servers": 2, "service": GAMMA} | option,
        {"distributions": ["wait", "sojourn"], "quantiles": [0.95], "tail_at": [0.7]},
    )
    alone = figures(simulate({"model": "multi_server", **station, **traffic}, 60_000, **report))
    found = figures(simulate(network({"a": station}, ["a"], **traffic), 60_000, **report))
    pairs = {name: found[f"stations.a.{name}"] for name in alone if not name.startswith("classes.")}
    pairs |= {name: found[name] for name in alone.keys() & found.keys() if name.startswith("classes.")}
    for name, (value, (low, high)) in pairs.items():
        other, (other_low, other_high) = alone[name]
        assert abs(value - other) <= high - low + other_high - other_low + 1e-4 * other, name


def test_parallel_branches_give_the_time_to_the_slowest():
    """With no waits, the longer of exponential times of rates 1 and 2 has the mean 8/9 + 5/18."""
    stations = {
        "slow": pool(1, 100),
        "quick": pool(0.5, 100),
        "web": {"servers": 100, "service": deterministic(1)},
    }
    route = [{"visit": "web", "calls": [{"parallel": [["slow"], ["quick"], []]}]}]
    truth = {
        "mean_sojourn": 13 / 6,
        "stations.web.mean_sojourn": 13 / 6,
        "stations.web.utilization": 13 / 600,
    }
    truth |= {
        f"stations.{name}.time_share": part * 6 / 13
        for name, part in {"slow": 8 / 9, "quick": 5 / 18, "web": 1}.items()
    }
    assert (
        outside_intervals(truth, simulate(network(stations, route, arrival_rate=1), 60_000, distributions=[]))
        == []
    )


def test_a_failed_request_goes_no_further_and_frees_its_caller():
    """`gate` is an Erlang loss system with a load of 1, so it refuses half."""
    stations = {"web": pool(1, 100), "gate": pool(1, capacity=1), "db": pool(1, 100)}
    route = [{"visit": "web", "calls": ["gate", "db"]}, "db"]
    truth = {"prob_failure": 0.5, "throughput": 0.5, "mean_sojourn": 4, "mean_in_system": 2.5}
    truth |= {"stations.db.visits": 1, "stations.web.mean_sojourn": 2, "stations.db.time_share": 0.5}
    assert (
        outside_intervals(truth, simulate(network(stations, route, arrival_rate=1), 60_000, distributions=[]))
        == []
    )


def test_a_service_that_ends_makes_room_for_one_who_comes_at_that_moment():
    stations = {name: {"servers": 1, "capacity": 1, "service": deterministic(0.1)} for name in "abc"}
    reply = simulate(network(stations, list("abc"), interarrival=deterministic(0.1)))
    assert reply["measures"]["prob_failure"] == 0
    assert reply["stations"]["b"]["measures"]["tail_share"] == pytest.approx(1 / 3)


def test_exact_means_stand_beside_simulated_percentiles():
    stations = {"web": pool(0.2, 2), "cpu": {"contention": {"cores": 1}, "service": GAMMA | {"mean": 0.1}}}
    system = network(stations, ["web", "cpu"], arrival_rate=3)
    reply = sojourn.solve({"system": system, "precision": 0.05})
    assert reply["measures"] == solve(system, distributions=[])["measures"]
    assert reply["confidence"]["measures"] == {}
    assert list(reply["confidence"]["stations"]["web"]["measures"]) == ["tail_share"]
    assert sum(part["measures"]["tail_share"] for part in reply["stations"].values()) == pytest.approx(1)
    assert (codes(reply), reply["accuracy"]["exact"]) == (["simulated"], False)


def assert_agrees_with_ciw(reply, sojourns, waits):
    """Within four standard errors of Ciw's batch means. Our run is far longer."""
    found = values(reply)
    for name, series in {
        "mean_sojourn": sojourns,
        "sojourn.tail@5": sojourns > 5,
        "stations.b.mean_wait": waits,
    }.items():
        means = [part.mean() for part in np.array_split(series[200:], 20)]
        error = np.std(means, ddof=1) / np.sqrt(20)
        assert abs(found[name] - np.mean(means)) < 4 * error < 0.3 * found[name], name


def played_by_ciw(nodes, time):
    ciw.seed(1)
    simulation = ciw.Simulation(ciw.create_network(**nodes))
    simulation.simulate_until_max_time(time)
    return sorted(simulation.get_all_records(only=["service"]), key=lambda record: record.arrival_date)


CIW_STATIONS = {
    "a": {"servers": 2, "service": GAMMA},
    "b": {"servers": 1, "service": {"type": "uniform", "low": 0.2, "high": 1.0}},
}
CIW_SERVICES = [ciw.dists.Gamma(2, 0.5), ciw.dists.Uniform(0.2, 1.0)]


def test_an_open_network_agrees_with_ciw():
    nodes = {
        "arrival_distributions": [ciw.dists.Exponential(0.7), None],
        "service_distributions": CIW_SERVICES,
        "number_of_servers": [2, 1],
        "routing": [[0.0, 1.0], [0.4, 0.0]],
    }
    records, sojourns = played_by_ciw(nodes, 15_000), {}
    for record in records:
        sojourns[record.id_number] = (
            sojourns.get(record.id_number, 0) + record.exit_date - record.arrival_date
        )
    waits = np.array([record.waiting_time for record in records if record.node == 2])
    system = network(CIW_STATIONS, [{"repeat": ["a", "b"], "mean_times": 1 / 0.6}], arrival_rate=0.7)
    assert_agrees_with_ciw(simulate(system, 100_000, tail_at=[5]), np.array(list(sojourns.values())), waits)


def test_a_closed_network_agrees_with_ciw():
    """Eight users enter Ciw's third node at the start, and never leave."""
    nodes = {
        "arrival_distributions": [None, None, ciw.dists.Sequential([0.1] * 8 + [np.inf])],
        "service_distributions": [*CIW_SERVICES, ciw.dists.Deterministic(1.0)],
        "number_of_servers": [2, 1, np.inf],
        "routing": [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]],
    }
    starts, sojourns, waits = {}, [], []
    for record in played_by_ciw(nodes, 4_000):
        if record.node == 1:
            starts[record.id_number] = record.arrival_date
        elif record.node == 2:
            sojourns.append(record.exit_date - starts[record.id_number])
            waits.append(record.waiting_time)
    system = network(CIW_STATIONS, ["a", "b"], population=8, think_time=deterministic(1.0))
    assert_agrees_with_ciw(simulate(system, 100_000, tail_at=[5]), np.array(sojourns), np.array(waits))


def test_a_refusal_does_not_spare_the_other_branches_their_first_visit():
    """Each station is M/M/1/1. By the chain of the number busy, both are free with the chance 1/3."""
    stations = {name: pool(1, capacity=1) for name in "ab"}
    reply = simulate(network(stations, [{"parallel": [["a"], ["b"]]}], arrival_rate=1), distributions=[])
    truth = {f"stations.{name}.prob_blocking": 1 / 2 for name in "ab"} | {"prob_failure": 2 / 3}
    assert not outside_intervals(truth, reply)
    assert [values(reply)[f"stations.{name}.visits"] for name in "ab"] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(("branches", "sojourn"), [([["a", "b"], ["a"]], 3), ([["a"], ["a", "b"]], 4)])
def test_branches_queue_in_the_order_given(branches, sojourn):
    stations = {name: {"servers": 1, "service": deterministic(time)} for name, time in (("a", 1), ("b", 2))}
    system = network(stations, [{"parallel": branches}], interarrival=deterministic(10))
    assert simulate(system, 2_000, distributions=[])["measures"]["mean_sojourn"] == pytest.approx(sojourn)


def test_a_batch_that_its_callers_can_just_fill_is_served():
    stations = {
        "web": {"servers": 2, "service": deterministic(1)},
        "gpu": {"servers": 1, "service": deterministic(2), "batching": {"min_size": 4, "max_size": 4}},
    }
    system = network(stations, [{"visit": "web", "calls": [{"parallel": [["gpu"], ["gpu"]]}]}], population=5)
    assert simulate(system, 2_560, distributions=[])["measures"]["throughput"] == pytest.approx(2 / 3, 1e-3)


@pytest.mark.parametrize("others", [{"arrival_rate": 0.3}, {"population": 2}])
def test_a_class_may_meet_only_delays(others):
    idle = {"population": 6, "think_time": deterministic(1), "route": [{"delay": deterministic(2)}]}
    system = network({"a": pool(1)}, classes={"busy": others | {"route": ["a"]}, "idle": idle})
    reply = sojourn.solve({"system": system, "report": {"distributions": []}})
    assert reply["classes"]["idle"]["measures"] == pytest.approx(
        {"throughput": 2, "mean_in_system": 4, "mean_sojourn": 2, "prob_failure": 0}
    )
