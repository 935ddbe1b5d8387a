"""Customers who arrive in groups, against a brute-force chain and the simulator."""

import numpy as np
import pytest

import sojourn
from sojourn.errors import UnstableError, UnsupportedError
from tests.pool_formulas.checks import (
    assert_count,
    assert_simulation_agrees,
    assert_time,
    exactly,
    exit_time,
    exponential,
    fixed,
    long_run,
    random_law,
    tails,
)
from tests.support import measures, solve

PAIRS = {"type": "fixed", "value": 2}


@pytest.mark.parametrize("policy", ["multiple", "single", None])
@pytest.mark.parametrize("geometric", [False, True])
def test_a_chain_agrees(policy, geometric):
    rate, top, times = 0.15, 110, [0.2, 3, 12]
    sizes = 0.6 * 0.4 ** np.arange(40) if geometric else np.array([0.2, 0.0, 0.8])
    means = {"away": 1.3, "setup": 0.6, "first": 1.7, "serving": 0.9}

    def following(phase, present):
        """When a phase ends with this many present."""
        if phase == "away":
            return (present, "setup") if present else (0, "away" if policy == "multiple" else "idle")
        if phase == "setup":
            return present, "first"
        return (present - 1, "serving") if present > 1 else (0, "away" if policy else "idle")

    def moves(state):
        present, phase = state
        woken = "setup" if phase == "idle" else phase
        found = [((min(present + size, top), woken), rate * p) for size, p in enumerate(sizes, 1)]
        return found if phase == "idle" else [*found, (following(phase, present), 1 / means[phase])]

    def tagged(state):
        after = following(state[1], state[0])
        return [(after if after[0] else None, 1 / means[state[1]])]

    law, start = long_run((0, "away" if policy else "idle"), moves), {}
    places = sizes[::-1].cumsum()[::-1] / (sizes @ np.arange(1, sizes.size + 1))
    for (present, phase), chance in law.items():
        for place, share in enumerate(places, 1):
            state = present + place, "setup" if phase == "idle" else phase
            start[state] = start.get(state, 0) + chance * share
    system = {
        "model": "mg1",
        "arrival_rate": rate,
        "service": exponential(means["serving"]),
        "first_service": exponential(means["first"]),
        "setup": exponential(means["setup"]),
        "vacation": policy and {"policy": policy, "duration": exponential(means["away"])},
        "batch_size": {"type": "geometric", "mean": 1 / 0.6}
        if geometric
        else {"type": "pmf", "probabilities": [0.2, 0, 0.8]},
    }
    names = ["in_system", "wait", "sojourn", "at_departure", "at_busy_start", "served_per_busy_period"]
    reply = exactly(system, distributions=names, tail_at=times)
    found, starts = reply["distributions"], {state: p for state, p in law.items() if state[1] == "setup"}
    assert_count(found["in_system"], law, lambda state: state[0])
    assert_count(found["at_departure"], start, lambda state: state[0] - 1)
    assert_count(found["at_busy_start"], {n: p / sum(starts.values()) for (n, _), p in starts.items()}, int)
    assert_time(reply, "sojourn", exit_time(start, tagged, times))
    served = found["served_per_busy_period"]
    assert served["mean"] == pytest.approx(reply["measures"]["mean_served_per_busy_period"])
    assert_count(served, dict(enumerate(served["pmf"])), int)
    truth = {
        "switch_rate": sum(starts.values()) / means["setup"],
        "utilization": sum(p for (_, phase), p in law.items() if phase in ("first", "serving")),
        "prob_empty": sum(p for (present, _), p in law.items() if not present),
        "mean_in_system": found["in_system"]["mean"],
    }
    assert {name: reply["measures"][name] for name in truth} == pytest.approx(truth, rel=1e-9)


def test_a_lone_group_is_served_in_steps():
    system = {
        "model": "mg1",
        "arrival_rate": 1e-9,
        "service": fixed(0.1),
        "batch_size": {"type": "fixed", "value": 4},
    }
    reply = solve(system, tail_at=[0.1, 0.25, 0.3], quantiles=[0.6], distributions=["wait", "sojourn"])
    assert tails(reply, "sojourn") == pytest.approx([0.75, 0.5, 0.25], abs=1e-8)
    assert reply["distributions"]["wait"]["quantiles"][0]["value"] == 0.2
    assert reply["distributions"]["wait"]["variance"] == pytest.approx(0.0125)


def test_groups_count_towards_the_load():
    system = {"model": "mg1", "arrival_rate": 0.6, "service": exponential(1)}
    with pytest.raises(UnstableError, match=r"below 0\.5"):
        solve(system | {"batch_size": PAIRS})
    assert measures(system | {"batch_size": {"type": "fixed", "value": 1}}) == measures(system)


def test_other_options_are_simulated():
    system = {
        "model": "mg1",
        "arrival_rate": 0.6,
        "service": exponential(1),
        "batch_size": PAIRS,
        "capacity": 3,
    }
    with pytest.raises(UnsupportedError, match="groups"):
        solve(system)
    law = long_run(0, lambda n: [(min(n + 2, 3), 0.6), (n - 1, min(n, 1))])
    found = sojourn.simulate({"system": system, "customers": 100_000})["measures"]
    assert found["prob_blocking"] == pytest.approx(law[3] + law[2] / 2, rel=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    system = {
        "model": "mg1",
        "arrival_rate": float(rng.uniform(0.1, 0.25)),
        "service": random_law(rng, 1),
        "batch_size": {"type": "geometric", "mean": 3} if seed % 2 else {"type": "fixed", "value": 3},
        "vacation": {"policy": ("single", "multiple")[seed % 3 - 1], "duration": random_law(rng, 2)}
        if seed % 3
        else None,
        "setup": random_law(rng, 1) if rng.random() < 0.5 else None,
        "first_service": random_law(rng, 2) if rng.random() < 0.5 else None,
    }
    assert_simulation_agrees(system, seed, [0, 2.13, 6.61])
