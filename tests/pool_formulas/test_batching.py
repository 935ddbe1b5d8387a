"""One server that takes batches, against brute-force chains, a reduction and the simulator."""

import numpy as np
import pytest

from tests.pool_formulas.checks import (
    assert_count,
    assert_simulation_agrees,
    assert_time,
    exactly,
    exit_time,
    exponential,
    fixed,
    gamma,
    long_run,
    pool,
    random_law,
    tails,
)
from tests.support import solve


def batched(rate, law, most, least=1, per_item=0):
    batching = {"max_size": most, "min_size": least, "per_item": per_item}
    return pool(arrival_rate=rate, service=law, servers=1, batching=batching)


@pytest.mark.parametrize(("least", "most"), [(1, 4), (3, 6), (5, 5)])
def test_a_chain_agrees(least, most):
    rate, top, times = 0.45 * most, 190, [0.1, 1.5, 7, 35]

    def started(queue):
        return (queue - min(queue, most), min(queue, most)) if queue >= least else (queue, 0)

    def moves(state):
        queue, serving = state
        if not serving:
            return [(started(queue + 1), rate)]
        return [((min(queue + 1, top), serving), rate), (started(queue), 1.0)]

    def tagged(state):
        """Its place in the queue, those behind it while they can matter, and whether the server is busy."""
        if state == "served":
            return [(None, 1.0)]
        place, behind, busy = state
        return [(settled(place, min(behind + 1, least), busy), rate), (settled(place, behind, False), busy)]

    def settled(place, behind, busy):
        if busy or place + behind < least:
            return place, behind, busy
        return (place - most, behind, True) if place > most else "served"

    law, start = long_run((0, 0), moves), {}
    for (queue, serving), chance in law.items():
        state = settled(queue + 1, 0, serving > 0)
        start[state] = start.get(state, 0) + chance
    reply = exactly(batched(rate, exponential(1), most, least), tail_at=times)
    assert_count(reply["distributions"]["in_system"], law, sum)
    assert_time(reply, "sojourn", exit_time(start, tagged, times))
    assert reply["measures"]["prob_wait"] == pytest.approx(1 - start["served"])
    assert reply["measures"]["mean_in_queue"] == pytest.approx(sum(p * q for (q, _), p in law.items()))


@pytest.mark.parametrize("rate", [1e-9, 0.5, 0.99999])
def test_a_batch_of_one_is_a_longer_service(rate):
    report = {"tail_at": [0.3, 1, 1.7], "max_points": 50}
    found = exactly(batched(rate, fixed(0.7), 1, per_item=0.3), distributions=["in_system"], max_points=50)
    plain = exactly(pool(arrival_rate=rate, service=fixed(1), servers=1), max_points=50)
    assert found["measures"] == pytest.approx(plain["measures"] | {"mean_batch_size": 1}, rel=1e-9, abs=0)
    for key in ("variance", "pmf"):
        expected = plain["distributions"]["in_system"][key]
        assert found["distributions"]["in_system"][key] == pytest.approx(expected, rel=1e-8, abs=1e-12)
    if rate > 1e-9:
        found, plain = (
            exactly(system, distributions=["sojourn"], **report)
            for system in (
                batched(rate, fixed(0.7), 1, per_item=0.3),
                pool(arrival_rate=rate, service=fixed(1), servers=1),
            )
        )
        assert tails(found, "sojourn") == pytest.approx(tails(plain, "sojourn"), abs=1e-5)


@pytest.mark.parametrize(("least", "most"), [(1, 16), (5, 24)])
def test_the_transforms_have_the_moments_of_the_formulas(least, most):
    """The two are derived apart, and with a time for each item no chain can check either."""
    system = batched(0.6 * most / (1 + 0.1 * most), gamma(1, 0.3), most, least, 0.1)
    reply = exactly(system, quantiles=[], curve_points=2)
    found = reply["distributions"]
    assert_count(found["in_system"], dict(enumerate(found["in_system"]["pmf"])), int)
    times = np.linspace(0, 2.2 * found["sojourn"]["curve"][-1]["value"], 1000)
    reply = solve(system, quantiles=[], distributions=["sojourn"], tail_at=times.tolist())
    tail = tails(reply, "sojourn")
    mean, square = np.trapezoid(tail, times), np.trapezoid(2 * times * tail, times)
    assert found["sojourn"]["mean"] == pytest.approx(mean, rel=1e-5)
    assert found["sojourn"]["variance"] == pytest.approx(square - mean**2, rel=1e-3)


def test_the_largest_batch_with_exponential_service_has_a_geometric_queue():
    rate, ratio = 300.0, 0.0
    for _ in range(20_000):
        ratio = (rate + ratio**513) / (rate + 1)
    reply = exactly(batched(rate, exponential(1), 512), distributions=["wait"], tail_at=[2])
    busy = 1 - reply["measures"]["prob_empty"]
    assert reply["measures"]["mean_in_queue"] == pytest.approx(busy * ratio / (1 - ratio), rel=1e-9)
    assert tails(reply, "wait") == pytest.approx([busy * np.exp(-2 * (1 - ratio**512))], abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    most, per_item = int(rng.integers(2, 12)), 0.07 * (seed % 3)
    rate = float(rng.uniform(0.2, 0.8)) * most / (1 + most * per_item)
    least = int(rng.integers(1, most + 1)) if seed % 2 == 0 else 1
    assert_simulation_agrees(batched(rate, random_law(rng, 1), most, least, per_item), seed, [0, 1.13, 2.61])
