"""The options of a pool, simulated: against reductions, closed forms, conservation laws and Ciw."""

import json
import math

import ciw
import numpy as np
import pytest

import sojourn
from sojourn.errors import InvalidError, LimitExceededError, UnstableError
from tests.simulation.support import codes, deterministic, disagreements, exponential, random_law, simulate
from tests.support import solve

POOL = {"model": "multi_server", "arrival_rate": 2.4, "servers": 3, "service": exponential(1)}
BOUNDED = POOL | {"capacity": 8, "patience": exponential(3)}
REPORT = {"quantiles": [0.9], "tail_at": [1]}


def assert_near(part, intervals, **measures):
    """Within four standard errors."""
    for name, value in measures.items():
        interval = intervals["measures"][name]
        assert part["measures"][name] == pytest.approx(value, abs=interval["high"] - interval["low"]), name


def assert_measures(reply, **measures):
    assert_near(reply, reply["confidence"], **measures)


def without(system, *names):
    return {name: value for name, value in system.items() if name not in names}


@pytest.mark.parametrize(
    "option",
    [
        {"batch_size": {"type": "fixed", "value": 1}},
        {"burst": {"factor": 1, "share": 0.3, "mean_duration": 2}},
        {"batching": {"max_size": 1}},
        {"batching": {"max_size": 1, "max_delay": 0.5}},
        {"contention": {"cores": 3}},
        {"preemptive": True},
        {"retry": {"attempts": 1, "timeout": 1}},
        {"scaling": {"setup": exponential(5), "keep_alive": deterministic(1e9)}},
        {"scaling": {"setup": exponential(5), "min_servers": 3}},
        {"scaling": {"setup": deterministic(0)}},
        {"arrival_rate": None, "classes": {"only": {"arrival_rate": 2.4}}},
        {"arrival_rate": None, "classes": {"a": {"arrival_rate": 1.4}, "b": {"arrival_rate": 1}}},
    ],
    ids=json.dumps,
)
def test_an_option_that_changes_nothing_gives_the_plain_pool(option):
    reply = simulate(BOUNDED | option, 60_000, **REPORT)
    assert disagreements(solve(BOUNDED, **REPORT), reply, widening=2.2) == []


def test_a_population_on_the_general_engine_is_engsets():
    system = BOUNDED | {"population": 10, "arrival_rate": 0.5}
    reply = simulate(system | {"preemptive": True}, 60_000, **REPORT)
    assert disagreements(solve(system, **REPORT), reply, widening=2.2) == []


def test_the_order_of_service_leaves_the_mean_wait_and_changes_its_spread():
    exact, reply = solve(POOL), simulate(POOL | {"order": "lifo"}, 100_000)
    assert_measures(reply, **exact["measures"])
    assert reply["distributions"]["wait"]["variance"] > 3 * exact["distributions"]["wait"]["variance"]


def test_shortest_first_is_a_priority_by_size():
    """Cobham's formula, for two sizes."""
    service = {"type": "empirical", "samples": [1, 4], "weights": [3, 1]}
    system = POOL | {"servers": 1, "arrival_rate": 0.4, "service": service, "order": "shortest_first"}
    residual = 0.4 * (0.75 + 0.25 * 16) / 2
    assert_measures(simulate(system, 100_000), mean_wait=residual / 0.7 * (0.75 + 0.25 / 0.3))


@pytest.mark.parametrize("seed", range(5))
def test_priorities_conserve_work(seed):
    """On one server, the sum of load times mean wait is the same in any order that ignores service times."""
    generator = np.random.default_rng(seed)
    means, loads = generator.uniform(0.3, 2, 3), generator.uniform(0.1, 0.25, 3)
    classes = {
        name: {"arrival_rate": load / mean, "service": random_law(generator, mean), "priority": rank}
        for name, mean, load, rank in zip(
            "abc", means, loads, generator.integers(0, 3, 3).tolist(), strict=True
        )
    }
    reply = simulate({"model": "multi_server", "servers": 1, "classes": classes}, 100_000, seed)
    rates = loads / means
    mixture = {
        "type": "mixture",
        "probabilities": (rates / rates.sum()).tolist(),
        "components": [kind["service"] for kind in classes.values()],
    }
    in_order = solve({"model": "mg1", "arrival_rate": rates.sum(), "service": mixture}, distributions=[])
    waits = [reply["classes"][name]["measures"]["mean_wait"] for name in classes]
    intervals = [reply["confidence"]["classes"][name]["measures"]["mean_wait"] for name in classes]
    slack = loads @ [interval["high"] - interval["low"] for interval in intervals]
    assert loads @ waits == pytest.approx(loads.sum() * in_order["measures"]["mean_wait"], abs=slack)


def test_the_first_class_under_preemption_has_the_pool_to_itself():
    classes = {"first": {"arrival_rate": 1.5}, "rest": {"arrival_rate": 1, "priority": 1}}
    reply = simulate(without(POOL, "arrival_rate") | {"classes": classes, "preemptive": True}, 100_000)
    alone = without(solve(POOL | {"arrival_rate": 1.5})["measures"], "prob_empty")
    assert_near(reply["classes"]["first"], reply["confidence"]["classes"]["first"], **alone)
    assert_measures(reply, mean_in_system=solve(POOL | {"arrival_rate": 2.5})["measures"]["mean_in_system"])


def test_time_slicing_ignores_the_law_and_counts_cores():
    service = {"type": "lognormal", "mean": 1, "scv": 2}
    system = without(POOL, "servers") | {"service": service, "contention": {"cores": 3}}
    reply = simulate(system, 100_000)
    plain = solve(POOL)["measures"]
    assert_measures(reply, utilization=0.8, mean_sojourn=plain["mean_sojourn"], mean_wait=0)
    assert "rare_event" not in codes(reply)


def test_round_robin_gives_each_replica_erlang_gaps():
    one = without(POOL, "arrival_rate") | {"interarrival": {"type": "erlang", "mean": 1 / 2.4, "shape": 4}}
    reply = simulate(POOL | {"arrival_rate": 9.6, "replicas": 4, "balancer": "round_robin"}, 100_000)
    exact = solve(one)["measures"]
    assert_measures(reply, mean_wait=exact["mean_wait"], mean_in_system=4 * exact["mean_in_system"])


def test_the_least_loaded_of_servers_with_no_queue_is_erlangs_loss_system():
    system = POOL | {"servers": 1, "capacity": 1, "replicas": 3, "balancer": "least_loaded"}
    assert_measures(simulate(system, 60_000), **solve(POOL | {"capacity": 3})["measures"])


def test_two_choices_of_two_is_the_least_loaded():
    system = POOL | {"arrival_rate": 1.5, "servers": 1, "replicas": 2}
    least = simulate(system | {"balancer": "least_loaded"}, 200_000)["measures"]
    assert_measures(simulate(system | {"balancer": "two_choices"}, 50_000), mean_wait=least["mean_wait"])


def test_a_batch_that_is_never_full_leaves_after_its_delay():
    """With servers to spare, a batch holds its first customer and the Poisson arrivals of one delay."""
    system = POOL | {"servers": 50, "batching": {"max_size": 99, "min_size": 99, "max_delay": 2}}
    reply = simulate(system, 60_000, quantiles=[0.9])
    assert_measures(reply, mean_batch_size=5.8, mean_wait=(2 + 4.8 * 1) / 5.8)
    assert reply["distributions"]["wait"]["quantiles"][0]["value"] == 2


def test_a_group_that_comes_together_is_batched_together():
    system = POOL | {"servers": 50, "batch_size": {"type": "fixed", "value": 5}, "batching": {"max_size": 8}}
    assert_measures(simulate(system), mean_batch_size=5)


def test_a_server_that_stops_at_once_is_mg1_with_a_setup():
    service, setup = {"type": "gamma", "mean": 1, "scv": 0.5}, deterministic(3)
    exact = solve({"model": "mg1", "arrival_rate": 0.5, "service": service, "setup": setup})["measures"]
    system = POOL | {"servers": 1, "arrival_rate": 0.5, "service": service, "scaling": {"setup": setup}}
    assert_measures(
        simulate(system, 60_000),
        mean_wait=exact["mean_wait"],
        switch_rate=exact["switch_rate"],
        mean_servers=1 - exact["prob_empty"],
    )


def test_timeouts_at_a_pool_with_no_queueing_are_independent_trials():
    retry = {"attempts": 3, "timeout": 1, "backoff": deterministic(0.5), "multiplier": 4}
    reply = simulate(POOL | {"servers": 60, "retry": retry}, 60_000, distributions=["response"])
    late = math.exp(-1)
    attempts = 1 + late + late**2
    assert_measures(
        reply,
        prob_failure=late**3,
        mean_attempts=attempts,
        goodput=2.4 * (1 - late**3),
        throughput=2.4 * attempts,
    )
    # A success takes (1 - 2 late) / (1 - late) on average, after 0, 1.5 or 4.5 of timeouts and pauses.
    mean = (1 - 2 * late) / (1 - late) + (1.5 * late + 4.5 * late**2) / attempts
    interval = reply["confidence"]["distributions"]["response"]["mean"]
    assert reply["distributions"]["response"]["mean"] == pytest.approx(
        mean, abs=interval["high"] - interval["low"]
    )


def random_options(generator):
    def maybe(name, value):
        return {name: value} if generator.random() < 0.4 else {}

    law = lambda mean: random_law(generator, mean)  # noqa: E731
    exclusive = [
        {"preemptive": True},
        {"contention": {"cores": 1.5, "linear": 0.05}},
        {"batching": {"max_size": 4, "min_size": 2, "per_item": 0.1, **maybe("max_delay", 0.7)}},
        {
            "scaling": {
                "setup": law(2),
                **maybe("keep_alive", law(1)),
                **maybe("target", 0.7),
                **maybe("min_servers", 1),
            }
        },
    ]
    classes = {
        "a": {"arrival_rate": 0.7, **maybe("patience", law(2))},
        "b": {"arrival_rate": 0.6, "priority": 1},
    }
    return {
        "model": "multi_server",
        "servers": 2,
        "capacity": 7,
        "service": law(1),
        "classes": classes,
        "order": str(generator.choice(["fcfs", "lifo", "shortest_first"])),
        "replicas": int(generator.integers(1, 4)),
        "balancer": str(generator.choice(["random", "round_robin", "least_loaded", "two_choices"])),
        **exclusive[generator.integers(4)],
        **maybe("burst", {"factor": 4, "share": 0.2, "mean_duration": 3}),
        **maybe("batch_size", {"type": "geometric", "mean": 2}),
        **maybe("retry", {"attempts": 2, "timeout": 3, "backoff": law(1)}),
    }


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_options_obeys_littles_law_and_its_classes_add_up(seed):
    reply = simulate(random_options(np.random.default_rng(seed)), 20_000, seed)
    json.dumps(reply, allow_nan=False)
    for part in (reply, *reply["classes"].values()):
        found = part["measures"]
        admitted = found["throughput"] / (1 - found.get("prob_abandon", 0))
        assert found["mean_in_system"] == pytest.approx(admitted * found["mean_sojourn"], rel=0.01)
    for name in ("throughput", "mean_in_system", "utilization"):
        total = sum(part["measures"][name] for part in reply["classes"].values())
        assert reply["measures"][name] == pytest.approx(total, rel=0.01)


def test_the_order_of_classes_in_the_request_changes_nothing():
    system = random_options(np.random.default_rng(0))
    assert simulate(system) == simulate(system | {"classes": dict(reversed(system["classes"].items()))})


@pytest.mark.parametrize("rate", [1e-9, 1e-20])
def test_a_tiny_load_loses_no_digits_on_the_general_engine(rate):
    scaling = {"setup": deterministic(0.25), "keep_alive": exponential(1)}
    found = simulate(POOL | {"arrival_rate": rate, "scaling": scaling}, 5_000)["measures"]
    assert found["mean_wait"] == pytest.approx(0.25, rel=1e-9)


def test_priorities_groups_and_impatience_agree_with_ciw():
    classes = {
        "a": {"arrival_rate": 0.5, "service": {"type": "uniform", "low": 0.5, "high": 1.5}},
        "b": {
            "arrival_rate": 0.4,
            "service": deterministic(1.2),
            "patience": deterministic(4.05),
            "priority": 1,
        },
    }
    system = {"model": "multi_server", "servers": 2, "capacity": 9, "order": "lifo", "classes": classes}
    reply = simulate(system | {"batch_size": {"type": "fixed", "value": 2}}, 200_000)
    network = ciw.create_network(
        arrival_distributions={"a": [ciw.dists.Exponential(0.5)], "b": [ciw.dists.Exponential(0.4)]},
        service_distributions={"a": [ciw.dists.Uniform(0.5, 1.5)], "b": [ciw.dists.Deterministic(1.2)]},
        batching_distributions={name: [ciw.dists.Deterministic(2)] for name in "ab"},
        reneging_time_distributions={"a": [None], "b": [ciw.dists.Deterministic(4.05)]},
        priority_classes={"a": 0, "b": 1},
        service_disciplines=[ciw.disciplines.LIFO],
        number_of_servers=[2],
        queue_capacities=[7],
    )
    ciw.seed(0)
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(20_000)
    for name in classes:
        records = [record for record in peer.get_all_records() if record.customer_class == name]
        admitted = sorted(
            (record for record in records if record.record_type != "rejection"), key=lambda r: r.arrival_date
        )
        waits = [np.mean(part) for part in np.array_split([record.waiting_time for record in admitted], 20)]
        error = np.std(waits, ddof=1) / math.sqrt(20)
        found = reply["classes"][name]["measures"]
        assert found["mean_wait"] == pytest.approx(np.mean(waits), abs=4 * error)
        assert error < 0.03 * found["mean_wait"]
        assert found["prob_blocking"] == pytest.approx(1 - len(admitted) / len(records), rel=0.2)


STORM = POOL | {
    "arrival_rate": 300,
    "servers": 50,
    "service": {"type": "gamma", "mean": 0.1, "scv": 0.3},
    "capacity": 2000,
    "retry": {"attempts": 3, "timeout": 1, "backoff": deterministic(0.1)},
}


def metastable(reply):
    return next((warning["detail"] for warning in reply["warnings"] if warning["code"] == "metastable"), None)


@pytest.mark.parametrize("system", [STORM, without(STORM, "capacity")], ids=["bounded", "unbounded"])
def test_a_retry_storm_is_found_beside_the_healthy_figures(system):
    """The servers clear 500 requests within the timeout, so the tipping backlog is a little above that."""
    reply = simulate(system, distributions=[])
    assert_measures(reply, goodput=300)
    assert "goodput is 0 and 100% of requests fail" in metastable(reply)
    backlog = int(metastable(reply).split("about ")[1].split()[0].replace(",", ""))
    assert 400 < backlog < 1000


@pytest.mark.parametrize(
    "change",
    [{"capacity": 300}, {"retry": {"attempts": 1, "timeout": 1}}, {"arrival_rate": 150}],
    ids=json.dumps,
)
def test_a_pool_that_always_recovers_is_not_called_metastable(change):
    assert metastable(simulate(STORM | change, 5_000, distributions=[])) is None


def test_a_pool_that_collapses_by_chance_still_shows_its_healthy_state():
    system = POOL | {
        "arrival_rate": 0.7,
        "servers": 1,
        "capacity": 500,
        "retry": {"attempts": 3, "timeout": 26},
    }
    reply = simulate(system, 400_000, distributions=[])
    assert "collapsed by chance" in metastable(reply)
    assert reply["measures"]["goodput"] == pytest.approx(0.7, rel=0.01)
    assert reply["measures"]["mean_sojourn"] == pytest.approx(1 / 0.3, rel=0.15)


def test_a_pool_that_contention_can_jam_says_so():
    """Ten in service do 5.3 units of work, but all 400 together do only 0.25."""
    system = POOL | {"servers": 400, "capacity": 400, "contention": {"quadratic": 0.01}}
    reply = simulate(system, distributions=[])
    assert_measures(reply, throughput=2.4)
    assert "fewer be in service" in metastable(reply)
    assert float(metastable(reply).split("goodput is ")[1].split()[0]) == pytest.approx(0.25, rel=0.05)


def test_retries_that_leave_no_healthy_state_are_unstable():
    with pytest.raises(UnstableError, match="kept growing") as caught:
        sojourn.solve({"system": POOL | {"retry": {"attempts": 4, "timeout": 1}}})
    assert caught.value.errors[0]["pointer"] == "/system/retry"


@pytest.mark.parametrize(
    ("change", "most"),
    [
        ({"batch_size": {"type": "geometric", "mean": 2}}, 1.5),
        ({"replicas": 2}, 6),
        ({"contention": {"cores": 2, "linear": 0.25}}, 3 / (1.5 * 1.5)),
        ({"servers": None, "contention": {"linear": 0.1}}, 10),
        ({"servers": None, "contention": {"quadratic": 0.001}}, 0),
        ({"batching": {"max_size": 4, "per_item": 0.25}}, 6),
        ({"scaling": {"setup": exponential(9)}}, 3),
    ],
)
def test_each_option_has_its_stability_limit(change, most):
    with pytest.raises(UnstableError) as caught:
        sojourn.solve({"system": POOL | change | {"arrival_rate": 50}})
    assert caught.value.max_arrival_rate == pytest.approx(most)


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"servers": None}, "servers"),
        ({"service": None}, "service"),
        ({"preemptive": True, "batching": {"max_size": 2}}, "preemptive"),
        ({"population": 9, "retry": {"attempts": 2}}, "retry"),
        ({"classes": {"a": {"arrival_rate": 1}}}, "classes"),
        ({"arrival_rate": None, "classes": {"a.b": {"arrival_rate": 1}}}, "classes/a.b"),
        ({"arrival_rate": None, "service": None, "classes": {"a": {"arrival_rate": 1}}}, "classes/a/service"),
        ({"capacity": 4, "batching": {"max_size": 9, "min_size": 5}}, "batching/min_size"),
        ({"population": 4, "batching": {"max_size": 9, "min_size": 5}}, "batching/min_size"),
        ({"capacity": 4, "max_queue": 1}, "max_queue"),
        ({"scaling": {"setup": exponential(1), "min_servers": 4}}, "scaling/min_servers"),
        ({"burst": {"factor": 2, "share": 1, "mean_duration": 1}}, "burst/share"),
    ],
)
def test_options_that_do_not_fit_are_named(change, pointer):
    with pytest.raises(InvalidError) as caught:
        sojourn.solve({"system": POOL | change})
    assert caught.value.errors[0]["pointer"] == f"/system/{pointer}"


def test_too_many_classes_are_refused_at_once():
    classes = {str(number): {"arrival_rate": 0.01} for number in range(101)}
    with pytest.raises(LimitExceededError, match="100 classes"):
        sojourn.solve({"system": without(POOL, "arrival_rate") | {"classes": classes}})


def test_max_queue_counts_only_those_who_wait():
    assert solve(POOL | {"max_queue": 5}) == solve(POOL | {"capacity": 8})


@pytest.mark.parametrize(
    ("options", "wait"),
    [
        ({"service": deterministic(4), "batching": {"min_size": 4, "max_size": 4}}, 1.5),
        ({"service": deterministic(0.5), "batch_size": {"type": "fixed", "value": 2}}, 0.25),
        ({"service": deterministic(2), "replicas": 2, "balancer": "round_robin"}, 0),
        ({"service": deterministic(1), "retry": {"attempts": 1, "timeout": 2}}, 0),
    ],
)
def test_with_no_chance_in_it_a_pool_is_stable_at_a_load_of_1(options, wait):
    system = {"model": "multi_server", "interarrival": deterministic(1), "servers": 1} | options
    found = simulate(system, 2_048, distributions=[])["measures"]
    assert (found["utilization"], found["mean_wait"]) == pytest.approx((1, wait), abs=1e-3)
    with pytest.raises(UnstableError):
        simulate(system | {"replicas": 3, "balancer": "random", "interarrival": deterministic(1 / 3)})


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"max_queue": 10, "batching": {"max_size": 16}}, "/system/max_queue"),
        ({"scaling": {"setup": deterministic(0), "target": 0.5}}, "/system/scaling/keep_alive"),
    ],
)
def test_options_that_would_mislead_or_never_end_are_refused(options, pointer):
    with pytest.raises(InvalidError) as refusal:
        solve(POOL | options)
    assert refusal.value.errors[0]["pointer"] == pointer


def test_the_order_of_the_classes_does_not_show_even_in_the_warnings():
    law = {"type": "percentiles", "values": {"p50": 0.5, "p99": 4}}
    classes = {name: {"arrival_rate": 0.2, "service": law} for name in ("b", "a")}
    first, second = (
        simulate(without(BOUNDED, "arrival_rate") | {"classes": dict(order(classes.items()))}, 2_000)
        for order in (list, sorted)
    )
    assert {"assumed_tail", "rare_event"} <= set(codes(first))
    assert first == second
