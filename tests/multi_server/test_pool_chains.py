"""Exponential pools with bursts, groups, contention and scaling."""

from dataclasses import replace

import numpy as np
import pytest

from sojourn.errors import UnsupportedError
from sojourn.models.multi_server.chains import passage, solution
from sojourn.models.multi_server.chains.methods import CHAINS
from sojourn.models.registry import MODELS
from tests.multi_server.brute_pool import BrutePool
from tests.simulation.support import disagreements, simulate
from tests.support import measures, solve

BURST = {"factor": 4, "share": 0.1, "mean_duration": 3}
PHASED = [
    {"type": "erlang", "mean": 1, "shape": 3},
    {"type": "hyperexponential", "probabilities": [0.8, 0.2], "means": [0.5, 2]},
    {"type": "phase_type", "initial": [0.7], "generator": [[-1]]},
]


def exponential(mean):
    return {"type": "exponential", "mean": float(mean)}


def pool(rate, servers=None, mean=1, **options):
    spec = {"model": "multi_server", "arrival_rate": rate, "service": exponential(mean), **options}
    return spec | ({"servers": servers} if servers else {})


def random_pool(seed, bounded):
    """The seed's remainder picks what the servers do, so that a few seeds cover every kind."""
    rng = np.random.default_rng([seed, bounded])
    servers, mean, options, size = int(rng.integers(1, 4)), 10 ** rng.uniform(-2, 2), {}, 1.0
    if rng.random() < 0.5:
        spell = mean * rng.uniform(0.2, 2)
        options["burst"] = {
            "factor": rng.uniform(0.3, 3),
            "share": rng.uniform(0.1, 0.6),
            "mean_duration": spell,
        }
    if rng.random() < 0.5 or (seed % 3 == 0 and not options):
        options["batch_size"], size = [
            ({"type": "fixed", "value": 2}, 2),
            ({"type": "geometric", "mean": 1.2}, 1.2),
            ({"type": "pmf", "probabilities": [0.8, 0, 0.2]}, 1.4),
        ][rng.integers(3)]
    if rng.random() < 0.4:
        options["patience"] = exponential(mean * rng.uniform(0.3, 3))
    speed = servers
    if seed % 3 == 1:
        options["contention"] = {
            "cores": rng.uniform(0.7, 2.5),
            "linear": rng.uniform(0, 0.1),
            "quadratic": 0.01,
        }
        speed = min(servers, options["contention"]["cores"]) / 1.2
    if seed % 3 == 2:
        options["scaling"] = {
            "setup": exponential(mean * rng.uniform(0.1, 1)),
            "min_servers": int(rng.integers(servers)),
            "target": float(rng.choice([0.5, 1, 1, 1.5, 3])),
        } | ({"keep_alive": exponential(mean * rng.uniform(0.2, 5))} if rng.random() < 0.6 else {})
    load = rng.uniform(0.3, 2) if bounded else rng.uniform(0.1, 0.25)
    if bounded:
        options["capacity"] = servers + int(rng.integers(0, 9))
        if not {"burst", "batch_size"} & options.keys() and rng.random() < 0.6:
            options["population"] = size = options["capacity"] + int(rng.integers(3))
            if rng.random() < 0.5:
                del options["capacity"]
        if seed % 9 == 4:
            servers = None
    return pool(load * speed / size / mean, servers, mean, **options)


def assert_matches(spec, brute, within, estimate=1e-9):
    truth = brute.measures()
    time = 0.8 * truth["mean_sojourn"]
    reply = solve(spec, quantiles=[0.99], tail_at=[time])
    assert reply["accuracy"]["exact"]
    assert reply["accuracy"]["error_estimate"] < estimate
    assert reply["warnings"] == []
    for name, value in reply["measures"].items():
        assert value == pytest.approx(truth[name], rel=within, abs=1e-14), name
    pmf = reply["distributions"]["in_system"]["pmf"][: len(brute.pmf)]
    assert pmf == pytest.approx(brute.pmf[: len(pmf)], abs=within)
    for name in ("wait", "sojourn"):
        found, (mean, variance, tail, level) = reply["distributions"][name], brute.time(name, time)
        assert (found["mean"], found["variance"]) == pytest.approx((mean, variance), rel=10 * within), name
        assert found["tail"][0]["p"] == pytest.approx(tail, abs=within), name
        if name == "wait":
            assert reply["service_level"][0]["p"] == pytest.approx(level, abs=within)


@pytest.mark.parametrize("seed", range(60))
def test_a_bounded_pool_matches_its_whole_chain(seed, monkeypatch):
    # A formula for time slicing would take some of these pools first.
    model = MODELS["multi_server"]
    monkeypatch.setitem(MODELS, "multi_server", replace(model, methods=[*CHAINS, *model.methods]))
    spec = random_pool(seed, bounded=True)
    assert_matches(spec, BrutePool(spec), 1e-11)


@pytest.mark.parametrize("seed", range(18))
def test_an_unbounded_pool_matches_a_long_chain(seed):
    spec = random_pool(seed, bounded=False)
    assert_matches(spec, BrutePool(spec, cut=24 if "patience" in spec else 50), 1e-8)


def numbers(reply):
    """The measures, and the moments, quantiles and tails of the times."""
    found = dict(reply["measures"]) | {f"level {k}": row["p"] for k, row in enumerate(reply["service_level"])}
    for name in ("wait", "sojourn"):
        time = reply["distributions"][name]
        found |= {f"{name} variance": time["variance"], f"{name} tail": time["tail"][0]["p"]}
        found |= {f"{name} p{row['p']}": row["value"] for row in time["quantiles"]}
    return found


def assert_same(spec, other, time=1.5, within=1e-8):
    found, wanted = (numbers(solve(each, quantiles=[0.9, 0.999], tail_at=[time])) for each in (spec, other))
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=within, abs=1e-12)


@pytest.mark.parametrize("bound", [{}, {"capacity": 9}, {"patience": exponential(2)}])
@pytest.mark.parametrize(
    "option",
    [
        {"burst": BURST | {"factor": 1}},
        {"batch_size": {"type": "fixed", "value": 1}},
        {"contention": {"cores": 4}},
        {"burst": BURST | {"factor": 1 + 1e-9}},
        {"batch_size": {"type": "geometric", "mean": 1 + 1e-12}},
        {"batch_size": {"type": "pmf", "probabilities": [1 - 1e-12, 1e-12]}},
        {"contention": {"cores": 4, "linear": 1e-12}},
        {"scaling": {"setup": exponential(2), "keep_alive": exponential(1e13)}},
    ],
)
def test_an_option_that_vanishes_or_nearly_leaves_the_plain_pool(option, bound):
    assert_same(pool(3, 4, **option, **bound), pool(3, 4, **bound))


@pytest.mark.parametrize("load", [1e-9, 0.999, 0.99999])
def test_geometric_groups_at_one_server_have_an_exponential_sojourn(load):
    spec = pool(load / 5, 1, batch_size={"type": "geometric", "mean": 5})
    reply = solve(spec, quantiles=[0.5, 1 - 1e-12])
    mean, found = 5 / (1 - load), reply["distributions"]["sojourn"]
    assert reply["warnings"] == []
    assert reply["measures"]["mean_sojourn"] == pytest.approx(mean, rel=reply["accuracy"]["error_estimate"])
    for row in found["quantiles"]:
        assert row["value"] == pytest.approx(-mean * np.log1p(-row["p"]), rel=1e-6)


def test_one_server_with_a_setup_adds_it_to_the_sojourn_even_near_saturation():
    reply = solve(pool(0.999, 1, scaling={"setup": exponential(30)}), tail_at=[20, 30_000])
    for row in reply["distributions"]["sojourn"]["tail"]:
        wanted = (1000 * np.exp(-row["value"] / 1000) - 30 * np.exp(-row["value"] / 30)) / 970
        assert row["p"] == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(
    "option", [{}, {"contention": {"cores": 2}}, {"scaling": {"setup": exponential(3), "target": 1.5}}]
)
def test_an_unlimited_queue_matches_one_with_a_distant_capacity(option):
    spec = pool(0.5, 3, burst=BURST | {"factor": 2}, batch_size={"type": "fixed", "value": 2}, **option)
    assert_same(spec | {"capacity": 200}, spec)


@pytest.mark.parametrize(
    "spec",
    [
        pool(900, 1000, burst=BURST, patience=exponential(2)),
        pool(999, 1000, burst=BURST),
        pool(60, 256, contention={"linear": 0.01}),
        pool(3.996, 12, burst=BURST, contention={"cores": 4}),
        pool(9.99, 10, burst=BURST, scaling={"setup": exponential(5), "keep_alive": exponential(10)}),
        pool(35, 50, scaling={"setup": exponential(5)}),
    ],
)
def test_large_and_nearly_saturated_pools_meet_the_targets(spec):
    """The estimates include Little's law, which tests each customer's chain against the pool's."""
    reply = solve(spec, quantiles=[0.99], tail_at=[2])
    assert reply["warnings"] == []
    assert reply["distributions"].keys() == {"in_system", "wait", "sojourn"}


@pytest.mark.parametrize("seed", [1, 2, 5, 7, 8, 10, 11, 14, 16, 17])
@pytest.mark.parametrize("way", ["UniformizedPassage", "LaguerrePassage"])
def test_each_way_to_a_customers_time_matches_the_whole_chain(monkeypatch, way, seed):
    def forced(tagged, slowest, *others):
        return getattr(passage, way)(tagged, *[2.0] * (way == "LaguerrePassage"), *others)

    monkeypatch.setattr(solution, "passage", forced)
    spec = random_pool(seed, bounded=True)
    assert_matches(spec, BrutePool(spec), 1e-9, estimate=1e-7)


@pytest.mark.parametrize(
    ("rate", "servers", "capacity", "quadratic"),
    [(3.45, 150, 4_000, 1 / 500), (30, 2_500, 3_900, 1 / 50_000)],
)
def test_a_long_chain_with_two_peaks_keeps_both(rate, servers, capacity, quadratic):
    """With many in service less is done, so a second peak lies at the capacity, past a deep valley."""
    busy = np.minimum(np.arange(1, capacity + 1), servers)
    logs = np.append(0, np.log(rate * (1 + quadratic * busy * (busy - 1)) / busy).cumsum())
    law = np.exp(logs - logs.max())
    found = measures(pool(rate, servers, capacity=capacity, contention={"quadratic": quadratic}))
    assert [found["prob_empty"], found["prob_blocking"]] == pytest.approx(
        law[[0, -1]] / law.sum(), rel=1e-9, abs=0
    )


def test_blocking_keeps_its_digits():
    spec = pool(0.5, 1, capacity=700, contention={"cores": 0.8})
    assert measures(spec)["prob_blocking"] == pytest.approx(0.375 * 0.625**700, rel=1e-9, abs=0)


def test_taking_the_newest_first_changes_only_the_times():
    spec = pool(3, 4, burst=BURST, patience=exponential(2))
    assert measures(spec | {"order": "lifo"}) == measures(spec)
    with pytest.raises(UnsupportedError, match="fcfs"):
        solve(spec | {"order": "lifo"}, distributions=["wait"])


@pytest.mark.parametrize("bound", [{}, {"capacity": 9}])
def test_so_it_does_in_a_pool_with_no_other_option(bound):
    assert measures(pool(3, 4, order="lifo", **bound)) == pytest.approx(
        measures(pool(3, 4, **bound)), rel=1e-12
    )


@pytest.mark.parametrize(
    ("spec", "asked", "words"),
    [
        (pool(300, 1_000, scaling={"setup": exponential(1)}), [], "500,000 states"),
        (pool(20, 10, burst=BURST, capacity=10**8), [], "1,000,000 states"),
        (pool(5, 8, capacity=5_000, contention={"cores": 4}), ["sojourn"], "states of one customer"),
    ],
)
def test_what_is_too_large_is_refused_with_its_limit(spec, asked, words):
    with pytest.raises(UnsupportedError, match=words):
        solve(spec, distributions=asked)


@pytest.mark.parametrize("bound", [{}, {"capacity": 12}])
def test_bursts_at_servers_with_two_like_phases_match_exponential_ones(bound):
    """Whichever phase it is in, this service ends at the rate 1."""
    service = {"type": "phase_type", "initial": [0.3, 0.7], "generator": [[-3, 2], [0.5, -1.5]]}
    spec = pool(3.9, 4, burst=BURST, **bound)
    assert_same(spec | {"service": service}, spec)


@pytest.mark.parametrize("service", PHASED)
def test_bursts_at_phase_type_servers(service):
    spec = pool(1.5, 3, burst=BURST | {"factor": 2, "mean_duration": 1}) | {"service": service}
    assert_same(spec | {"capacity": 250}, spec)
    calm = {name: value for name, value in spec.items() if name != "burst"}
    assert_same(calm | {"burst": BURST | {"factor": 1 + 1e-9}}, calm)


@pytest.mark.parametrize("seed", range(24))
def test_the_simulator_agrees(seed):
    spec = random_pool(100 + seed, bounded=seed % 2 == 0)
    if "capacity" not in spec and "population" not in spec:
        spec["arrival_rate"] *= 2.5
    if seed % 4 == 3:
        spec = pool(1.8, 3, burst=BURST | {"factor": 2}) | {"service": PHASED[seed // 4 % 2]}
    report = {"quantiles": [0.9], "tail_at": [spec["service"].get("mean", 1)]}
    assert disagreements(solve(spec, **report), simulate(spec, 100_000, seed, **report), widening=2.5) == []
