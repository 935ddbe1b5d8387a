"""Shared by the tests of the formulas: laws, a brute-force chain, and a comparison with the simulator."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sojourn
from tests.support import solve


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def fixed(value):
    return {"type": "deterministic", "value": value}


def gamma(mean, scv):
    return {"type": "gamma", "mean": mean, "scv": scv}


def pool(**fields):
    return {"model": "multi_server", **fields}


def random_law(rng, mean):
    """Smooth, kinked, or with atoms, one of them at 0."""
    laws = [
        exponential(mean),
        gamma(mean, float(rng.uniform(0.2, 2))),
        {"type": "lognormal", "mean": mean, "scv": 0.5},
        fixed(mean),
        {"type": "uniform", "low": mean / 2, "high": 1.5 * mean},
        {"type": "empirical", "samples": [0, 0.7 * mean, 2.3 * mean]},
    ]
    return laws[rng.integers(len(laws))]


def exactly(system, **report):
    reply = solve(system, **report)
    assert reply["accuracy"]["exact"]
    assert reply["warnings"] == []
    return reply


def tails(part, name):
    return np.array([row["p"] for row in part["distributions"][name]["tail"]])


def parts(reply):
    return {"": reply, **reply.get("classes", {})}


def generator(start, moves):
    """The states that `moves(state)`, a list of (state, rate), reaches, and their generator. None exits."""
    states, places, entries = list(start), {state: place for place, state in enumerate(start)}, []
    for place, state in enumerate(states):
        for target, rate in moves(state):
            entries.append((place, place, -rate))
            if target is not None and rate:
                if target not in places:
                    places[target] = len(states)
                    states.append(target)
                entries.append((place, places[target], rate))
    rows, columns, rates = zip(*entries, strict=True)
    return states, sparse.csc_array((rates, (rows, columns)), shape=(len(states),) * 2)


def long_run(start, moves):
    states, matrix = generator([start], moves)
    law = np.append(1.0, spsolve(matrix.T[1:, 1:].tocsc(), -matrix[[0], 1:].toarray()[0]))
    return dict(zip(states, law / law.sum(), strict=True))


def exit_time(start, moves, times):
    """The tails, mean and variance of the time to exit, from a dict of first states and their chances."""
    states, matrix = generator(list(start), moves)
    law = np.array([start.get(state, 0.0) for state in states])
    means = spsolve(-matrix, np.ones(len(states)))
    found = [sparse.linalg.expm_multiply(matrix.T * time, law).sum() for time in times]
    return found, law @ means, 2 * law @ spsolve(-matrix, means) - (law @ means) ** 2


def assert_count(found, law, count):
    """`count` maps a state of `law` to the number in question."""
    pmf = np.bincount([count(state) for state in law], list(law.values()))
    size, values = min(pmf.size, len(found["pmf"])), np.arange(pmf.size)
    assert found["pmf"][:size] == pytest.approx(pmf[:size], abs=1e-10)
    assert found["mean"] == pytest.approx(pmf @ values, rel=1e-8)
    assert found["variance"] == pytest.approx(pmf @ (values - pmf @ values) ** 2, rel=1e-6)


def assert_time(part, name, truth):
    expected, mean, variance = truth
    assert tails(part, name) == pytest.approx(expected, abs=1e-9)
    assert tails(part, name) == pytest.approx(expected, rel=1e-3, abs=1e-18)
    assert part["distributions"][name]["mean"] == pytest.approx(mean, rel=1e-8)
    assert part["distributions"][name]["variance"] == pytest.approx(variance, rel=1e-7)


def assert_simulation_agrees(system, seed, times, least=8):
    """Every number that has a formula lies within three half-widths of a simulation's estimate."""
    found = solve(system, tail_at=times)
    assert "accuracy_missed" not in [warning["code"] for warning in found["warnings"]]
    run = sojourn.simulate(
        {"system": system, "report": {"tail_at": times}, "seed": seed, "customers": 150_000}
    )
    compared = 0
    for name, part in parts(found).items():
        seen, bounds = parts(run)[name], parts(run["confidence"])[name]
        rows = [
            (key, value, seen["measures"][key], bounds["measures"][key])
            for key, value in part["measures"].items()
        ]
        for key in part["distributions"]:
            estimates = zip(
                tails(part, key), tails(seen, key), bounds["distributions"][key]["tail"], strict=True
            )
            rows += [(key, *row) for row in estimates]
        levels = (holder.get("service_level", []) for holder in (part, seen, bounds))
        rows += [("service_level", a["p"], b["p"], c) for a, b, c in zip(*levels, strict=True)]
        for key, value, estimate, interval in rows:
            if value is not None and interval["high"] is not None:
                width = max(interval["high"] - estimate, estimate - interval["low"])
                assert abs(value - estimate) <= 3 * width + 1e-4 * (1 + value), (name, key)
                compared += 1
    assert compared >= least
