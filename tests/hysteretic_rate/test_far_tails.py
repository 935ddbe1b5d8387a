"""Tails down to 1e-15 keep three digits, against a tagged customer's chain; or the error says otherwise."""

import numpy as np
import pytest

from sojourn.models.hysteretic_rate import correction
from sojourn.models.hysteretic_rate.solver import solve
from sojourn.models.hysteretic_rate.spec import HystereticRate
from tests.hysteretic_rate.chain import Chain, Tagged
from tests.hysteretic_rate.systems import fixed, geometric, pmf, system

LEVELS = 1 - np.array([1e-9, 1e-12, 1e-15])
SYSTEMS = {
    "a long fast queue": (system(1, 1.5, 4, 2, 6, pmf(0.5, 0.3, 0.2)), 130),
    "a long slow spell": (system(0.5, 1, 30, 20, 45), 70),
    "a slow rate near 0": (system(1, 0.01, 100, 20, 30), 50),
    "overloaded, in pairs": (system(0.1, 0.05, 5, 10, 30, fixed(2)), 80),
    "geometric batches": (system(1, 1.2, 9, 0, 12, geometric(1.1)), 60),
    "a light load": (system(1e-4, 1, 2, 1, 3), 15),
    "one speed": (system(1, 3, 3, 2, 4), 70),
}


def distribution(fields, name):
    return solve(HystereticRate(**fields)).distribution(name)


@pytest.mark.parametrize("name", ["wait", "sojourn"])
@pytest.mark.parametrize("case", SYSTEMS)
def test_far_times_keep_their_digits(case, name):
    fields, top = SYSTEMS[case]
    values, errors = distribution(fields, name).quantiles(LEVELS)
    expected, densities = Tagged(Chain(fields, top), name).tails_and_densities(values)
    assert (np.abs(expected - (1 - LEVELS)) / densities <= errors).all()
    assert (errors < 1e-6 * values).all()
    tails, errors = distribution(fields, name).survival(values)
    assert (np.abs(tails - expected) <= errors).all()
    assert (errors < 1e-3 * expected).all()


@pytest.mark.parametrize("case", SYSTEMS)
def test_far_counts_keep_their_digits(case):
    fields, top = SYSTEMS[case]
    expected = Chain(fields, top).pmf[:0:-1].cumsum()[::-1]
    found = distribution(fields, "in_system")
    counts = np.flatnonzero(expected > 1e-15)
    assert found.survival(counts.astype(float)).values == pytest.approx(expected[counts], rel=1e-6, abs=0)
    assert found.quantiles(LEVELS).values.tolist() == [(expected > 1 - level).sum() for level in LEVELS]


def test_past_the_limit_for_far_tails_the_error_still_holds(monkeypatch):
    monkeypatch.setattr(correction.Correction, "affords_far_tails", False)
    fields, top = SYSTEMS["a long slow spell"]
    chain = Tagged(Chain(fields, top), "sojourn")
    values, errors = distribution(fields, "sojourn").quantiles(LEVELS)
    assert (chain.tails_and_densities(values + errors)[0] <= 1 - LEVELS).all()
    assert (chain.tails_and_densities(np.maximum(values - errors, 0))[0] >= 1 - LEVELS).all()
    tails, errors = distribution(fields, "sojourn").survival(values)
    assert (np.abs(tails - chain.tails_and_densities(values)[0]) <= errors).all()
