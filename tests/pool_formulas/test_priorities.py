"""Classes with priorities, against brute-force chains, mpmath, conservation laws and the simulator."""

import math

import mpmath
import numpy as np
import pytest

from sojourn.errors import UnsupportedError
from sojourn.numerics.transforms.paths import along_path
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
    parts,
    pool,
    random_law,
    tails,
)
from tests.support import solve


def classes(*rows, servers=1, **fields):
    named = {
        f"c{index}": {"arrival_rate": rate, "service": law, "priority": priority}
        for index, (rate, law, priority) in enumerate(rows)
    }
    return pool(servers=servers, classes=named, **fields)


def changed(counts, index, step):
    return (*counts[:index], counts[index] + step, *counts[index + 1 :])


@pytest.mark.parametrize("preemptive", [False, True])
def test_counts_match_a_chain(preemptive):
    rates, means = (0.05, 0.15, 0.05), (1.0, 0.3, 0.8)

    def head(counts):
        return next((index for index, count in enumerate(counts) if count), None)

    def moves(state):
        counts, serving = state
        for index, rate in enumerate(rates if sum(counts) < 18 else ()):
            more = changed(counts, index, 1)
            yield (more, head(more) if preemptive or serving is None else serving), rate
        if serving is not None:
            fewer = changed(counts, serving, -1)
            yield (fewer, head(fewer)), 1 / means[serving]

    law = long_run(((0, 0, 0), None), moves)
    rows = [(rates[index], exponential(means[index]), index) for index in range(3)]
    reply = exactly(classes(*rows, preemptive=preemptive), distributions=["in_system"])
    assert reply["distributions"]["in_system"]["pmf"][0] == pytest.approx(reply["measures"]["prob_empty"])
    for index, part in enumerate(parts(reply).values()):
        count = (lambda state, i=index - 1: state[0][i]) if index else (lambda state: sum(state[0]))
        found = part["distributions"]["in_system"]
        assert_count(found, law, count)
        serving = sum(chance for (_, own), chance in law.items() if own is not None and index in (0, own + 1))
        assert part["measures"]["utilization"] == pytest.approx(serving, rel=1e-8)
        assert part["measures"]["mean_in_queue"] == pytest.approx(found["mean"] - serving, rel=1e-7)


@pytest.mark.parametrize("preemptive", [False, True])
def test_the_total_has_its_moments_where_one_arrives_in_each_service(preemptive):
    """The textbook's form of the generating function has a double zero there."""
    system = classes((0.25, gamma(1, 0.5), 0), (0.75, fixed(0.5), 1), preemptive=preemptive)
    found = exactly(system, distributions=["in_system"])["distributions"]["in_system"]
    assert_count(found, dict(enumerate(found["pmf"])), int)


def test_times_on_many_servers_match_a_chain():
    servers, urgent, routine, times = 3, 0.8, 0.9, [0.1, 1, 4]

    def moves(ahead):
        if not ahead:
            return [(None, 1.0)]
        return [(ahead - 1, servers), (min(ahead + 1, 120), urgent)]

    present = long_run(0, lambda n: [(min(n + 1, 90), urgent + routine), (n - 1, min(n, servers))])
    start = {0: sum(present[n] for n in range(servers))} | {n - 2: present[n] for n in range(servers, 91)}
    system = classes((urgent, exponential(1), 0), (routine, exponential(1), 1), servers=servers)
    reply = exactly(system, distributions=["sojourn"], tail_at=times)
    assert_time(reply["classes"]["c1"], "sojourn", exit_time(start, moves, times))
    assert_count(solve(system)["distributions"]["in_system"], present, int)


@pytest.mark.parametrize("preemptive", [False, True])
def test_tails_match_mpmath_far_out(preemptive):
    rows = [(0.3, 1.0, 0.5, 0), (0.2, 0.5, 2.0, 1), (0.1, 1.5, 0.25, 1), (0.1, 1.0, 1.0, 2)]
    system = classes(
        *((rate, gamma(mean, scv), rank) for rate, mean, scv, rank in rows), preemptive=preemptive
    )
    times = [0.3, 5, 100]

    def lst(row, s):
        return (1 + s * row[1] * row[2]) ** (-1 / mpmath.mpf(row[2]))

    def transform(s):
        """The textbook's form, for the second class."""
        sigma = s
        for _ in range(50):
            sigma = s + rows[0][0] * (1 - lst(rows[0], sigma))
        met = rows[:3] if preemptive else rows
        slack = 1 - sum(mpmath.mpf(row[0]) * row[1] for row in met)
        lower = sum(row[0] * (1 - lst(row, sigma)) for row in met[3:])
        wait = (slack * sigma + lower) / (s - sum(row[0] * (1 - lst(row, sigma)) for row in rows[1:3]))
        return (1 - wait * lst(rows[1], sigma if preemptive else s)) / s

    with mpmath.workdps(25):
        truth = [float(mpmath.invertlaplace(transform, time, method="cohen")) for time in times]
    found = tails(exactly(system, distributions=["sojourn"], tail_at=times)["classes"]["c1"], "sojourn")
    assert truth[-1] < 1e-9
    assert found == pytest.approx(truth, abs=1e-9)
    assert found == pytest.approx(truth, rel=1e-3, abs=0)


def test_an_interrupted_fixed_service_has_atoms():
    system = classes((0.3, fixed(1), 0), (0.1, fixed(2), 1), preemptive=True)
    times = [1.999999, 2, 2.999999, 3, 3.999999, 4]
    part = exactly(system, distributions=["sojourn"], tail_at=times, quantiles=[0.2, 0.3])["classes"]["c1"]
    # Half start at once. They end at 4 if two come by 3, and the first of them by 2.
    chances = [math.exp(-0.6), 0.6 * math.exp(-0.9), (0.6**2 / 2 + 0.6 * 0.3) * math.exp(-1.2)]
    assert -np.diff(tails(part, "sojourn"))[::2] == pytest.approx(np.array(chances) / 2, abs=1e-5)
    assert part["distributions"]["sojourn"]["quantiles"][0]["value"] == 2


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.99999])
def test_twenty_priorities_conserve_work(load):
    means = np.geomspace(0.1, 10, 20)[::-1]
    rates = load / 20 / means
    rows = [(float(rates[k]), gamma(float(means[k]), 0.5), k // 2) for k in range(20)]
    reply = exactly(classes(*rows), distributions=["wait"], quantiles=[0.9])
    waits = np.array([reply["classes"][f"c{k}"]["measures"]["mean_wait"] for k in range(20)])
    residual = rates @ (1.5 * means**2) / 2
    assert rates * means @ waits == pytest.approx(load * residual / (1 - load), rel=1e-9)
    assert waits[0] == pytest.approx(residual / (1 - load / 10), rel=1e-12)
    with pytest.raises(UnsupportedError, match="20 classes"):
        solve(classes(*rows, (load * 1e-9, fixed(1), 3)))


def test_ten_thousand_servers_share_out_the_plain_wait():
    law = exponential(1)
    reply = exactly(
        classes((7000, law, 0), (2950, law, 1), servers=10_000), distributions=["wait", "sojourn"]
    )
    plain = exactly(pool(arrival_rate=9950, service=law, servers=10_000))
    assert reply["measures"] == pytest.approx(plain["measures"], rel=1e-10)


def test_a_heavy_tail_below_spares_those_who_preempt_it():
    heavy = {"type": "pareto", "scale": 0.3, "shape": 1.5}
    reply = solve(classes((0.3, exponential(1), 0), (0.2, heavy, 1), preemptive=True))
    assert {warning["code"] for warning in reply["warnings"]} == {"infinite_value"}
    assert reply["classes"]["c0"]["measures"]["mean_sojourn"] == pytest.approx(1 / 0.7)
    assert reply["classes"]["c1"]["measures"]["mean_wait"] is None


@pytest.mark.parametrize("seed", range(12))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    servers, count = (int(rng.integers(2, 9)) if seed % 3 == 2 else 1), int(rng.integers(2, 5))
    rows = []
    for load in rng.dirichlet([3] * count) * rng.uniform(0.3, 0.8) * servers:
        mean = float(rng.uniform(0.5, 2)) if servers == 1 else 1.0
        law = random_law(rng, mean) if servers == 1 else exponential(1)
        rows.append((float(load) / mean, law, int(rng.integers(3))))
    assert_simulation_agrees(classes(*rows, servers=servers, preemptive=seed % 3 == 0), seed, [0, 1.1, 4.3])


@pytest.mark.parametrize("frequency", [0, 40])
def test_a_path_is_interpolated_only_where_that_is_right(frequency):
    points, sizes = 0.01 + 0.003j * np.arange(5_000), []

    def function(s):
        sizes.append(s.size)
        return np.exp(-frequency * s) / np.sqrt(s)

    assert along_path(function, points, 1e-15) == pytest.approx(
        np.exp(-frequency * points) / np.sqrt(points), rel=1e-13
    )
    assert (sum(sizes) < 400) == (frequency == 0)
