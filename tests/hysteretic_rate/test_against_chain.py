"""The solver against a brute-force chain. Its true error must lie within its own estimate."""

import numpy as np
import pytest

from tests.hysteretic_rate.chain import Chain, Tagged
from tests.hysteretic_rate.systems import fixed, geometric, pmf, random_system, system
from tests.support import solve

LEVELS = (0.1, 0.5, 0.9, 0.99)
# The chain's own rounding.
SLACK = 2e-14


def check_counts(fields, chain):
    points = [0, 1, chain.upper, chain.upper + 7.5]
    reply = solve(fields, distributions=["in_system"], quantiles=LEVELS, tail_at=points)
    error = reply["accuracy"]["error_estimate"] + SLACK
    assert error < 1e-10
    for name, value in chain.measures().items():
        floor = 1e-4 * error if name == "prob_slow" else 0
        assert reply["measures"][name] == pytest.approx(value, rel=error, abs=floor), name
    found = reply["distributions"]["in_system"]
    size, counts = len(found["pmf"]), np.arange(chain.top + 1)
    assert found["pmf"] == pytest.approx(chain.pmf[:size], abs=error)
    assert found["pmf_by_speed"]["slow"] == pytest.approx(chain.by_speed[0, :size], abs=error)
    assert found["pmf_by_speed"]["fast"] == pytest.approx(chain.by_speed[1, :size], abs=error)
    assert found["tail_mass"] == pytest.approx(chain.pmf[size:].sum(), rel=1e-4, abs=0)
    assert found["variance"] == pytest.approx(
        chain.pmf @ (counts - chain.pmf @ counts) ** 2, rel=error, abs=0
    )
    assert [q["value"] for q in found["quantiles"]] == np.searchsorted(chain.pmf.cumsum(), LEVELS).tolist()
    tails = [chain.pmf[counts > point].sum() for point in points]
    assert [tail["p"] for tail in found["tail"]] == pytest.approx(tails, abs=error)


def check_time(fields, chain, name):
    tagged = Tagged(chain, name)
    mean, variance = tagged.mean_and_variance()
    points = [mean / tagged.start.sum() * factor for factor in (0.05, 1, 3)]
    reply = solve(fields, distributions=[name], quantiles=LEVELS, tail_at=points)
    error, found = reply["accuracy"]["error_estimate"], reply["distributions"][name]
    assert reply["warnings"] == []
    assert found["mean"] == pytest.approx(mean, rel=min(error, 1e-10), abs=0)
    assert found["variance"] == pytest.approx(variance, rel=error, abs=0)
    quantiles = [q for q in found["quantiles"] if q["value"]]
    assert [q["p"] for q in quantiles] == [p for p in LEVELS if p > 1 - tagged.start.sum()]
    tails, densities = tagged.tails_and_densities(points + [q["value"] for q in quantiles])
    assert [tail["p"] for tail in found["tail"]] == pytest.approx(tails[:3], abs=min(error, 1e-8))
    for quantile, tail, density in zip(quantiles, tails[3:], densities[3:], strict=True):
        assert abs(tail - (1 - quantile["p"])) / density <= error * quantile["value"]


@pytest.mark.parametrize("seed", range(64))
def test_random_systems_are_within_their_error_estimates(seed):
    fields, top = random_system(seed)
    chain = Chain(fields, top)
    check_counts(fields, chain)
    check_time(fields, chain, "wait" if seed // 4 % 2 else "sojourn")


@pytest.mark.parametrize("name", ["wait", "sojourn"])
@pytest.mark.parametrize(
    ("fields", "top"),
    [
        pytest.param(system(1e-9, 1, 2, 0, 1), 8, id="load 1e-9"),
        pytest.param(system(1e-9, 1, 2, 2, 5, pmf(0.5, 0.3, 0.2)), 24, id="load 1e-9, batches"),
        pytest.param(system(1, 1e-3, 4, 3, 9), 50, id="slow load 1000"),
        pytest.param(system(1, 3e-3, 12, 0, 7, fixed(3)), 110, id="slow load 1000, periodic"),
        pytest.param(system(0.5, 1, 5, 2, 9, fixed(2)), 70, id="slow load 1"),
        pytest.param(system(1, 1, 200, 4, 9), 25, id="far apart rates"),
        pytest.param(system(0.5, 2, 2, 3, 8), 45, id="equal rates"),
        pytest.param(system(0.001, 1, 3, 4, 9, fixed(25)), 330, id="batches past the threshold"),
        pytest.param(system(1.2, 1, 4, 10, 45), 85, id="resampled"),
        pytest.param(system(0.5, 0.8, 4, 30, 36, pmf(0.5, 0.3, 0.2)), 105, id="resampled, batches"),
        pytest.param(system(0.3, 1, 4, 5, 33, geometric(1.3)), 85, id="resampled, long support"),
    ],
)
def test_edges(fields, top, name):
    chain = Chain(fields, top)
    check_counts(fields, chain)
    check_time(fields, chain, name)


def test_times_at_a_threshold_of_hundreds():
    fields = system(1.2, 1, 2, 20, 300)
    check_time(fields, Chain(fields, 380), "wait")


@pytest.mark.parametrize("slow_load", [1e-2, 0.9, 1 - 1e-9, 1, 1 + 1e-9, 1.1, 30])
@pytest.mark.parametrize(("batch", "mean"), [(None, 1), (fixed(7), 7), (pmf(0.9, 0, 0, 0, 0.1), 1.4)])
def test_wide_bands_on_both_sides_of_slow_load_one(slow_load, batch, mean):
    fields = system(slow_load / mean, 1, 20 * max(slow_load, 1), 31, 120, batch)
    check_counts(fields, Chain(fields, 260))
