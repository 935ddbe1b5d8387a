"""Time shares, switch rate, periods and mean workload, against the paper's formulas in many digits."""

import math

import mpmath as mp
import numpy as np
import pytest

from tests.workload_threshold.oracles import paper_measures
from tests.workload_threshold.systems import (
    EXPONENTIAL,
    FIXED,
    assert_measures_hold,
    discrete,
    erlang,
    hyperexponential,
    solution,
    system,
)

LOADS = [1e-9, 0.3, 0.999, 1.5, 30]


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("threshold", [1e-9, 3, 100, 1000])
def test_exponential_work(load, threshold):
    oracle = erlang(1, load, threshold, 2 + 2 * load, digits=int(100 + threshold * (1 + load) / 2))
    assert_measures_hold(oracle.system, oracle.measures)


@pytest.mark.parametrize("threshold", [0.5, 7, 1000])
def test_load_of_exactly_one(threshold):
    # Here H(x) = 1 + x.
    def scale():
        x = mp.mpf(threshold)
        return 1, 1 + x, x + x**2 / 2, x**2 / 2 + x**3 / 6

    fields = system(EXPONENTIAL, 1, threshold)
    assert_measures_hold(fields, paper_measures(fields, scale, lambda: 1, lambda: 2, 40))


@pytest.mark.parametrize("load", [*LOADS, 1000])
@pytest.mark.parametrize("threshold", [0.3, 1, 2, 3, 3.7, 20])
def test_fixed_work_on_and_off_its_multiples(load, threshold):
    if load * threshold > 4000:
        threshold = 2.5
    oracle = discrete([1], [1], load, threshold, 2 + 2 * load, digits=int(100 + threshold * (12 + load)))
    assert_measures_hold(oracle.system | {"service": FIXED}, oracle.measures)


@pytest.mark.parametrize("load", [1e-9, 1e-4, 0.8, 3])
@pytest.mark.parametrize("threshold", [math.pi / 2, 2, math.pi / 2 + 1, 3 * math.pi / 2, 4.1])
def test_atoms_that_share_no_unit(load, threshold):
    oracle = discrete([0.5**0.5, 1, math.pi / 2], [1, 2, 1], load, threshold, 4, digits=150)
    assert_measures_hold(oracle.system, oracle.measures)


def test_work_equal_to_the_threshold_does_not_switch():
    on, under = (solution(system(FIXED, 0.5, top)).measure("prob_goes_fast") for top in (1, 1 - 1e-12))
    assert on == pytest.approx(1 - math.exp(-0.5), rel=1e-12)
    assert under == 1


@pytest.mark.parametrize(
    "oracle",
    [
        erlang(4, 1e-9, 1000, 2, digits=3000),
        erlang(4, 1.99998, 50, 2, digits=200),
        erlang(2, 0.5, 4, 1 + 1e-12),
        erlang(2, 0.5, 4, 1e12),
        erlang(2, 1e6, 1e-4, 3e6, digits=200),
        hyperexponential([0.75, 0.25], [1024, 0.25], 1e-3, 1000, 2, digits=400),
        hyperexponential([0.75, 0.25], [1024, 0.25], 1.2, 30, 2),
        hyperexponential([0.5, 0.5], [2, 1], 1e-9, 750, 2, digits=800),
    ],
    ids=lambda oracle: f"{oracle.law['type']}-{oracle.rate}-{oracle.top}-{oracle.speed}",
)
def test_extremes(oracle):
    assert_measures_hold(oracle.system, oracle.measures)


@pytest.mark.parametrize(("scv", "rate", "threshold"), [(4, 0.7, 5), (32, 1.5, 0.01), (2, 1, 60)])
def test_singular_gamma_density_against_transform_inversion(scv, rate, threshold):
    def transform(s):
        return 1 / (s - rate * (1 - (1 + scv * s) ** (-1 / mp.mpf(scv))))

    def scale():
        forms = [lambda s: s * transform(s) - 1] + [lambda s, k=k: transform(s) / s**k for k in range(3)]
        return [mp.invertlaplace(form, threshold, method="talbot") for form in forms]

    fields = system({"type": "gamma", "mean": 1, "scv": scv}, rate, threshold)
    assert_measures_hold(fields, paper_measures(fields, scale, lambda: 1, lambda: 1 + scv, 30))


def one_job_fits(fields, density, mean, square):
    """For work of at least 1 and a threshold below 2, the series for H ends after two terms."""
    rate, top = fields["arrival_rate"], fields["threshold"]

    def scale():
        def later(term):
            return mp.quad(lambda size: density(size) * term(rate * (top - size)), [1, top])

        y = mp.mpf(rate) * top
        return [
            rate * (mp.exp(y) - later(lambda z: (1 + z) * mp.exp(z))),
            mp.exp(y) - later(lambda z: z * mp.exp(z)),
            (mp.expm1(y) - later(lambda z: (z - 1) * mp.exp(z) + 1)) / rate,
            (mp.expm1(y) - y - later(lambda z: (z - 2) * mp.exp(z) + z + 2)) / rate**2,
        ]

    return paper_measures(fields, scale, lambda: mp.mpf(mean), lambda: mp.mpf(square), 30)


@pytest.mark.parametrize("rate", [0.01, 0.6])
def test_pareto_work_with_infinite_variance(rate):
    fields = system({"type": "pareto", "scale": 1, "shape": 1.5}, rate, 1.9)
    expected = one_job_fits(fields, lambda size: 1.5 * size**-2.5, 3, mp.inf)
    assert solution(fields).measure("mean_workload") == expected.pop("mean_workload") == math.inf
    assert_measures_hold(fields, expected)


def test_many_samples_approach_the_law_that_they_spread_over():
    count = 100_000
    fields = system({"type": "uniform", "low": 1, "high": 2}, 0.9, 1.75)
    expected = one_job_fits(fields, lambda size: 1, 1.5, mp.mpf(7) / 3)
    assert_measures_hold(fields, expected)
    samples = {"type": "empirical", "samples": (1 + (np.arange(count) + 0.5) / count).tolist()}
    found = solution(fields | {"service": samples})
    assert {name: found.measure(name) for name in expected} == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_error_estimates_cover_random_discrete_laws(seed):
    random = np.random.default_rng(seed)
    values = np.sort(random.uniform([0.4, 0.9, 1.4], [0.8, 1.3, 2])).round(random.choice([1, 3, 15]))
    threshold = random.choice(
        [random.choice(values) * random.integers(1, 4), values.sum(), random.uniform(0.4, 5)]
    )
    rate = random.choice([1e-6, 0.1, 0.8, 3])
    oracle = discrete(
        values.tolist(), random.integers(1, 9, 3).tolist(), float(rate), float(threshold), 8, digits=120
    )
    assert_measures_hold(oracle.system, oracle.measures)


def test_measures_are_smooth_in_the_threshold():
    law = {"type": "lognormal", "mean": 1, "scv": 2}
    values = [solution(system(law, 0.9, top)).measure("mean_workload") for top in 8 + 1e-3 * np.arange(-4, 5)]
    assert np.abs(np.diff(values, 4)).max() < 1e-11
