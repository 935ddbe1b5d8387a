"""Liu and Tseng's formulas as corrected, in many digits, and the simpler models that theirs reduces to."""

import math

import mpmath
import pytest

from tests.hysteretic_rate.chain import batch_pmf
from tests.hysteretic_rate.systems import fixed, geometric, pmf, system
from tests.support import measures, solve

WITH_BATCHES = system(1, 1.5, 3, 2, 6, pmf(0.5, 0.3, 0.2))


def by_the_paper(fields, *, misprint=False):
    """Equations 9 to 20, in the paper's own notation."""
    lower, upper = fields["lower_threshold"], fields["upper_threshold"]
    c = [mpmath.mpf(0), *(mpmath.mpf(float(share)) for share in batch_pmf(fields))]
    c = [share / sum(c) for share in c]
    phi = mpmath.mpf(fields["arrival_rate"]) / fields["service_rate"]
    t = mpmath.mpf(fields["fast_service_rate"]) / fields["service_rate"]

    def step(terms):
        arriving = sum(c[j] * terms[-1 - j] for j in range(1, min(len(c), len(terms))))
        terms.append((1 + phi) * terms[-1] - phi * arriving)

    plain, h = [mpmath.mpf(1), phi], [mpmath.mpf(0), -t]
    for _ in range(upper):
        step(plain)
    for _ in range(upper - lower):
        step(h)
    psi = -plain[-1] / h[-1]
    slow = [plain[n] + psi * h[max(n - lower, 0)] for n in range(upper + 1)]
    s, big_t = sum(slow), sum(n * weight for n, weight in enumerate(slow))
    rho1 = phi * sum(size * share for size, share in enumerate(c))
    rho2, pairs = rho1 / t, sum(size * (size - 1) * share for size, share in enumerate(c))
    empty = rho1 * (1 - rho2) / (rho2 + s * (rho1 - rho2))
    denominator = rho2 + s * ((1 if misprint else rho1) - rho2)
    mean = big_t * (rho1 - rho2) / denominator + rho2 * (2 * rho1 + phi * pairs) / (2 * rho1 * (1 - rho2))
    switches = psi * empty * fields["fast_service_rate"]
    return {
        "prob_empty": empty,
        "utilization": 1 - empty,
        "prob_slow": (s - 1) * empty,
        "prob_fast": 1 - s * empty,
        "mean_in_system": mean,
        "mean_in_queue": mean - 1 + empty,
        "switch_rate": switches,
        "mean_fast_period": (1 - s * empty) / switches,
    }


@pytest.mark.parametrize(
    ("fields", "digits"),
    [
        pytest.param(WITH_BATCHES, 30, id="batches"),
        pytest.param(system(1, 0.9, 2, 3, 10), 30, id="Gebhard"),
        pytest.param(system(0.5, 1, 2.5, 4, 4, geometric(2)), 30, id="equal thresholds"),
        pytest.param(system(1e-9, 1, 2, 40, 200, pmf(0.5, 0.3, 0.2)), 1400, id="switches underflow"),
        pytest.param(system(1e-9, 1, 2, 0, 0), 50, id="load 1e-9"),
        pytest.param(system(0.99999 / 1.7, 0.5, 1, 20, 300, pmf(0.5, 0.3, 0.2)), 90, id="load 0.99999"),
        pytest.param(system(1, 3e-3, 3.1, 50, 400, fixed(3)), 1200, id="slow load 1000"),
        pytest.param(system(1, 0.1, 200, 0, 250, fixed(100)), 350, id="large batches"),
        pytest.param(system(0.5, 1, 2, 3_000, 10_000, fixed(2)), 40, id="slow load 1"),
        pytest.param(system(0.5000001, 1, 2, 0, 10_000, fixed(2)), 40, id="slow load just above 1"),
    ],
)
def test_the_corrected_formulas_hold_within_the_error_estimate(fields, digits):
    with mpmath.workdps(digits):
        expected = {name: float(value) for name, value in by_the_paper(fields).items()}
    reply = solve(fields, distributions=[])
    error = reply["accuracy"]["error_estimate"]
    assert error < 1e-9
    assert {name: reply["measures"][name] for name in expected} == pytest.approx(
        expected, rel=error, abs=1e-300
    )


def test_equation_20_is_wrong_as_printed():
    assert float(by_the_paper(WITH_BATCHES, misprint=True)["mean_in_system"]) == pytest.approx(
        4.0925, abs=1e-4
    )
    assert measures(WITH_BATCHES)["mean_in_system"] == pytest.approx(3.6988, abs=1e-4)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.99999])
@pytest.mark.parametrize(("slow", "lower", "upper"), [(0.1, 0, 0), (1, 30, 100_000), (1 - 1e-13, 2, 5)])
def test_one_speed_is_mm1(load, slow, lower, upper):
    """Case (a), and equal rates. The last rates differ just enough to need the tagged customer."""
    levels, spare = [0.6, 0.99], 1 - load
    reply = solve(system(load, slow, 1, lower, upper), quantiles=levels, tail_at=[2 / spare])
    count, wait, sojourn = reply["distributions"].values()
    assert reply["warnings"] == []
    assert [q["value"] for q in count["quantiles"]] == [
        math.ceil(math.log(1 - p) / math.log(load)) - 1 for p in levels
    ]
    assert wait["variance"] == pytest.approx(load * (2 - load) / spare**2, rel=1e-8, abs=0)
    assert wait["tail"][0]["p"] == pytest.approx(load * math.exp(-2), rel=1e-8, abs=0)
    assert [q["value"] for q in sojourn["quantiles"]] == pytest.approx(
        [-math.log(1 - p) / spare for p in levels]
    )


def test_equal_thresholds_give_a_birth_and_death_chain():
    """Case (b)."""
    weights = [1.5 ** min(n, 4) * 0.5 ** max(n - 4, 0) for n in range(80)]
    found = solve(system(1.5, 1, 3, 4, 4), distributions=["in_system"])["distributions"]["in_system"]["pmf"]
    assert found == pytest.approx(
        [weight / sum(weights) for weight in weights[: len(found)]], rel=1e-12, abs=0
    )


@pytest.mark.parametrize("load", [0.3, 0.99999])
def test_zero_thresholds_with_geometric_batches_give_an_exponential_sojourn(load):
    """Case (c)."""
    sojourn = solve(system(load / 1000, 0.2, 1, 0, 0, geometric(1000)))["distributions"]["sojourn"]
    assert sojourn["quantiles"][-1]["value"] == pytest.approx(1000 / (1 - load) * math.log(100))
