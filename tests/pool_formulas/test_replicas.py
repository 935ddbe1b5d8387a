"""Random replicas, and options that change nothing."""

import numpy as np
import pytest
from scipy import stats

from sojourn.errors import UnsupportedError
from sojourn.laws.batch import FixedBatch, GeometricBatch, PmfBatch
from sojourn.laws.exponential import Exponential
from sojourn.laws.geometric_sum import GeometricSum
from sojourn.models.multi_server.formulas.replicas import _thinned_groups
from tests.pool_formulas.checks import (
    assert_count,
    assert_simulation_agrees,
    exactly,
    exponential,
    fixed,
    gamma,
    pool,
    random_law,
)
from tests.support import solve

FOURS = {"type": "fixed", "value": 4}
BURST = {"factor": 3, "share": 0.2, "mean_duration": 2}
BASE = pool(arrival_rate=2.5, service=gamma(1, 0.5), servers=3)


@pytest.mark.parametrize(("copies", "load"), [(4, 0.7), (10_000, 0.3), (50, 0.99)])
def test_copies_of_one_server_are_negative_binomial(copies, load):
    system = pool(arrival_rate=copies * load, service=exponential(1), servers=1, replicas=copies)
    reply = exactly(system)
    law = stats.nbinom(copies, 1 - load)
    found = reply["distributions"]["in_system"]
    assert_count(found, dict(enumerate(law.pmf(np.arange(20_000)))), int)
    assert [row["value"] for row in found["quantiles"]] == list(law.ppf([0.5, 0.9, 0.95, 0.99]))
    assert reply["measures"]["prob_empty"] == pytest.approx((1 - load) ** copies, rel=1e-9)
    assert reply["measures"]["mean_sojourn"] == pytest.approx(1 / (1 - load))


def test_thinned_fixed_gaps_solve_their_own_equation():
    system = pool(interarrival=fixed(0.5), service=exponential(1), servers=1, replicas=3)
    root = 0.0
    for _ in range(500):
        gap = np.exp(-0.5 * (1 - root))
        root = gap / (3 - 2 * gap)
    found = solve(system, distributions=["wait"])["measures"]
    assert found["prob_wait"] == pytest.approx(root, rel=1e-10)
    assert found["prob_empty"] is None
    with pytest.raises(UnsupportedError, match="total over replicas"):
        solve(system, distributions=["in_system"])


def test_a_geometric_sum_of_exponentials_is_exponential():
    summed = GeometricSum(term=Exponential(type="exponential", mean=0.5), stop=0.25)
    truth, points = Exponential(type="exponential", mean=2), np.array([1e-9, 0.3 + 2j, 50j])
    for order in range(3):
        assert summed.transform(points, order) == pytest.approx(truth.transform(points, order))
        assert summed.moment(order + 1) == pytest.approx(truth.moment(order + 1))
    assert np.array(summed.arrivals(1.5, 40)) == pytest.approx(np.array(truth.arrivals(1.5, 40)))
    assert summed.phases(1).generator[0, 0] == pytest.approx(-0.5)
    assert summed.sample(np.random.default_rng(0), 20_000).mean() == pytest.approx(2, rel=0.03)


def test_groups_are_thinned_binomially():
    chances = stats.binom.pmf(np.arange(1, 6), 5, 0.25)
    found = _thinned_groups(FixedBatch(type="fixed", value=5), 0.25)
    assert found.sizes().head == pytest.approx(chances / chances.sum())
    table = PmfBatch(type="pmf", probabilities=tuple(0.5 ** np.arange(1.0, 70)))
    geometric = _thinned_groups(GeometricBatch(type="geometric", mean=2), 0.25)
    assert geometric.mean_size() == pytest.approx(_thinned_groups(table, 0.25).mean_size())


@pytest.mark.parametrize(
    ("option", "more"),
    [
        ({"preemptive": True}, {}),
        ({"burst": {"factor": 1, "share": 0.2, "mean_duration": 3}}, {}),
        ({"batch_size": {"type": "geometric", "mean": 1}}, {}),
        ({"batching": {"max_size": 1, "max_delay": 2}}, {"mean_batch_size": 1}),
        ({"contention": {"cores": 3}}, {}),
        ({"scaling": {"setup": fixed(4), "min_servers": 3}}, {"mean_servers": 3, "switch_rate": 0}),
        ({"replicas": 1, "balancer": "two_choices"}, {}),
        ({"arrival_rate": None, "classes": {"only": {"arrival_rate": 2.5, "priority": 3}}}, {}),
    ],
)
def test_an_option_that_changes_nothing_gives_the_plain_pool(option, more):
    plain, reply = exactly(BASE), exactly(BASE | option)
    assert reply["measures"] == plain["measures"] | more
    assert reply["distributions"] == plain["distributions"]
    assert all(part["distributions"] == plain["distributions"] for part in reply.get("classes", {}).values())


@pytest.mark.parametrize("seed", range(10))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    copies = int(rng.integers(2, 5))
    rate = copies * float(rng.uniform(0.4, 0.7))

    def two(priority):
        return {"a": {"arrival_rate": rate / 3}, "b": {"arrival_rate": rate * 2 / 3, "priority": priority}}

    options = [
        {"interarrival": random_law(rng, 1 / rate), "service": exponential(1.5), "servers": 2, "capacity": 5},
        {"classes": two(1), "service": random_law(rng, 1), "servers": 1, "preemptive": True},
        {"classes": two(0), "service": exponential(2), "servers": 2, "patience": random_law(rng, 2)},
        {"interarrival": gamma(1 / rate, 0.5), "service": gamma(2, 0.5), "servers": 2},
        {"arrival_rate": rate, "service": exponential(1), "contention": {"cores": 1}},
        {"arrival_rate": rate / 4, "service": random_law(rng, 1), "servers": 1, "batch_size": FOURS},
        {
            "arrival_rate": rate / 2,
            "service": exponential(1),
            "servers": 2,
            "batch_size": FOURS,
            "capacity": 4,
        },
        {"arrival_rate": rate, "service": exponential(1), "servers": 2, "burst": BURST},
        {"arrival_rate": rate, "service": exponential(1), "servers": 2, "scaling": {"setup": exponential(1)}},
        {"arrival_rate": 2 * rate, "service": random_law(rng, 1), "servers": 1, "batching": {"max_size": 3}},
    ]
    assert_simulation_agrees(pool(replicas=copies, **options[seed % 10]), seed, [0, 1.1, 4.3])
