"""Random combinations of every option, against a brute-force chain."""

import numpy as np
import pytest

from tests.mg1.brute_force import BruteForce
from tests.mg1.systems import random_system
from tests.support import solve

EVERYTHING = ["in_system", "at_departure", "at_busy_start", "served_per_busy_period", "wait", "sojourn"]
# The chain's own rounding, in a sparse solve of some thousand states.
CHAIN_ERROR = 2e-12


@pytest.mark.parametrize("seed", range(200))
def test_the_true_error_is_within_the_estimate(seed):
    system = random_system(seed)
    truth = BruteForce(system, room=80)
    times = [0.3, 2.0, 9.0, 30.0]
    reply = solve(system, distributions=EVERYTHING, tail_at=times, quantiles=[0.5, 0.99], max_points=60)
    found, estimate = reply["distributions"], reply["accuracy"]["error_estimate"] + CHAIN_ERROR
    assert reply["warnings"] == []
    assert estimate < 1e-6

    counts_only = solve(system, distributions=EVERYTHING[:4], max_points=60)
    tight = counts_only["accuracy"]["error_estimate"] + CHAIN_ERROR
    for name, value in truth.measures().items():
        if name in reply["measures"]:
            assert reply["measures"][name] == pytest.approx(value, rel=min(tight, 1e-8), abs=1e-13), name
    present, starts = truth.in_system(), truth.at_busy_start()
    admitted = present[: truth.room] / present[: truth.room].sum()
    for name, pmf in zip(
        EVERYTHING, [present, admitted, starts / starts.sum(), truth.served(60)], strict=False
    ):
        listed = found[name]["pmf"]
        assert listed == pytest.approx(pmf[: len(listed)], abs=min(tight, 1e-11)), name
        if abs(pmf.sum() - 1) < 1e-13:
            counts = np.arange(pmf.size)
            assert found[name]["mean"] == pytest.approx(pmf @ counts, rel=1e-8), name
            assert found[name]["variance"] == pytest.approx(pmf @ (counts - pmf @ counts) ** 2, rel=1e-7), (
                name
            )
            assert found[name]["quantiles"][1]["value"] == np.searchsorted(np.cumsum(pmf), 0.99), name

    for name in ("wait", "sojourn"):
        time = truth.time(name)
        if time is None:
            assert found[name]["mean"] == found[name]["variance"] == reply["measures"]["prob_wait"] == 0
            continue
        assert found[name]["mean"] == pytest.approx(time.mean, rel=1e-9)
        assert found[name]["variance"] == pytest.approx(time.variance, rel=estimate)
        assert [row["p"] for row in found[name]["tail"]] == pytest.approx(
            time.tails(times), abs=min(estimate, 1e-8)
        )
        for row in found[name]["quantiles"]:
            early, late = time.tails([row["value"] * (1 - estimate), row["value"] * (1 + estimate)])
            assert late <= 1 - row["p"]
            assert early >= 1 - row["p"] or row["value"] == 0
        if name == "wait":
            assert reply["measures"]["prob_wait"] == pytest.approx(time.initial.sum(), rel=1e-9)
