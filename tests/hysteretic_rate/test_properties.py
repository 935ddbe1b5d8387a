"""Laws that hold for every system, the far edges, and the limits."""

import numpy as np
import pytest

from sojourn.errors import InvalidError, LimitExceededError, UnstableError, UnsupportedError
from sojourn.models.hysteretic_rate import correction
from sojourn.models.hysteretic_rate.ballot import BallotSums
from sojourn.models.hysteretic_rate.spec import HystereticRate
from sojourn.models.hysteretic_rate.stationary import Stationary
from sojourn.models.hysteretic_rate.tagged import TaggedRecursion
from sojourn.models.hysteretic_rate.times import WaitAndSojourn
from tests.hysteretic_rate.systems import fixed, geometric, pmf, random_system, system
from tests.support import measures, solve

RATES = ("arrival_rate", "service_rate", "fast_service_rate")


@pytest.mark.parametrize(
    "fields",
    [
        system(0.99999, 0.5, 1, 40, 60),
        system(0.99999 / 1.7, 0.2, 1, 8, 20, pmf(0.5, 0.3, 0.2)),
        system(0.004, 0.5, 1, 30, 50, geometric(200)),
        system(0.002, 0.5, 1, 30, 50, fixed(300)),
        system(1, 1e-3, 2, 70, 100),
    ],
)
def test_the_tagged_customer_obeys_littles_law(fields):
    """The transform at 0 is the mean. It comes from the tagged customer, and the measures do not."""
    stationary = Stationary(HystereticRate(**fields))
    times, zero = WaitAndSojourn(stationary), np.array([1e-30 + 0j])
    for column, count in enumerate(["mean_in_queue", "mean_in_system"]):
        mean = times.transform(zero, column)[0].real
        assert mean * stationary.throughput == pytest.approx(stationary.measures[count], rel=1e-10)


@pytest.mark.parametrize(
    "fields",
    [
        system(1, 0.8, 2, 0, 1),
        system(1, 0.8, 2, 9, 9),
        system(1, 1e-9, 1e3, 70, 100),
        system(0.99999, 0.5, 1, 290, 300),
        system(12, 10, 20, 20, 1000),
    ],
)
def test_ballot_sums_and_the_recursion_agree_on_single_arrivals(fields):
    stationary = Stationary(HystereticRate(**fields))
    rows = TaggedRecursion(stationary, lambda work: None)
    s = np.array([1j, 5j, 3 + 40j, 500j, 1e5 + 1e6j]) / rows.longest_mean()
    assert np.abs((BallotSums(stationary).evaluate(s) - rows.evaluate(s)) * s[:, None]).max() < 3e-13


@pytest.mark.parametrize("unit", [1e-9, 604_800])
@pytest.mark.parametrize("seed", range(4))
def test_the_time_unit_changes_nothing(seed, unit):
    fields = random_system(seed)[0]
    plain, scaled = solve(fields), solve(fields | {name: fields[name] / unit for name in RATES})
    for name, value in plain["measures"].items():
        is_time = name.endswith(("wait", "sojourn", "period")) and name.startswith("mean")
        power = 1 if is_time else -1 if name in ("throughput", "switch_rate") else 0
        assert scaled["measures"][name] == pytest.approx(value * unit**power, rel=1e-12, abs=0)
    for name, factor in [("in_system", 1), ("wait", unit), ("sojourn", unit)]:
        expected = [q["value"] * factor for q in plain["distributions"][name]["quantiles"]]
        found = [q["value"] for q in scaled["distributions"][name]["quantiles"]]
        assert found == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "fields",
    [
        system(1, 1, 2, 0, 100_000),
        system(1, 1e-3, 2, 50_000, 100_000),
        system(0.99999 / 3, 0.9, 1, 100_000, 100_000, fixed(3)),
        system(0.01, 1, 2, 70_000, 100_000, geometric(100)),
        system(0.0005, 0.5, 1, 100, 20_000, fixed(1000)),
    ],
)
def test_large_tables_agree_with_the_closed_forms(fields):
    reply = solve(fields, distributions=["in_system"], max_points=130_000, tail_at=[129_999])
    found, fast_rate = reply["distributions"]["in_system"], fields["fast_service_rate"]
    slow, fast = (np.array(terms) for terms in found["pmf_by_speed"].values())
    assert reply["accuracy"]["error_estimate"] < 1e-9
    assert slow + fast == pytest.approx(np.array(found["pmf"]), rel=1e-14, abs=1e-300)
    assert fast.sum() + found["tail_mass"] == pytest.approx(reply["measures"]["prob_fast"], rel=1e-9)
    served = slow[1:].sum() * fields["service_rate"] + (fast.sum() + found["tail_mass"]) * fast_rate
    assert served == pytest.approx(reply["measures"]["throughput"], rel=1e-9)
    assert found["tail"][0]["p"] == pytest.approx(found["tail_mass"], abs=1e-12)


def test_a_far_quantile_is_where_the_tail_crosses_its_level():
    fields = system(0.99999 / 3, 0.5, 1, 5, 50, fixed(3))
    quantile = solve(fields, distributions=["in_system"], quantiles=[0.99])["distributions"]["in_system"]
    count = quantile["quantiles"][0]["value"]
    tails = solve(fields, distributions=["in_system"], tail_at=[count - 1, count])["distributions"][
        "in_system"
    ]
    assert count == pytest.approx(quantile["mean"] * np.log(100), rel=1e-3)
    assert tails["tail"][0]["p"] > 0.01 >= tails["tail"][1]["p"]


def test_batches_that_skip_the_slow_states_leave_none():
    assert measures(system(0.01, 1, 1e6, 0, 20, fixed(21)))["prob_slow"] == 0


def test_times_past_their_limit_are_left_out_or_refused():
    fields = system(1.5, 1, 2, 10, 1_001)
    reply = solve(fields)
    assert list(reply["distributions"]) == ["in_system"]
    assert {warning["code"] for warning in reply["warnings"]} == {"limit_exceeded"}
    with pytest.raises(UnsupportedError, match="1,000"):
        solve(fields, distributions=["wait"])
    with pytest.raises(UnsupportedError, match="batches of 2,000 give at most 500"):
        solve(system(1e-4, 1, 2, 501, 600, fixed(2_000)), distributions=["wait"])


def test_the_bound_on_work_first_costs_accuracy_and_then_the_times(monkeypatch):
    fields = system(0.6, 0.6, 2, 0, 300, fixed(2))
    free = solve(fields)
    monkeypatch.setattr(correction, "MOST_WORK", 16_000_000)
    bounded = solve(fields)
    error = bounded["accuracy"]["error_estimate"]
    assert "accuracy_missed" in {warning["code"] for warning in bounded["warnings"]}
    assert free["warnings"] == []
    found, truth = (reply["distributions"]["wait"]["quantiles"] for reply in (bounded, free))
    assert [q["value"] for q in found] == pytest.approx([q["value"] for q in truth], rel=error)
    monkeypatch.setattr(correction, "MOST_WORK", 2_000_000)
    reply = solve(fields)
    assert list(reply["distributions"]) == ["in_system"]
    assert {warning["code"] for warning in reply["warnings"]} == {"limit_exceeded"}
    with pytest.raises(UnsupportedError, match="more work"):
        solve(fields, distributions=["wait"])


def test_times_have_no_limit_if_the_threshold_is_never_reached():
    sojourn = solve(system(0.5, 1, 2, 10, 100_000))["distributions"]["sojourn"]
    assert sojourn["quantiles"][0]["value"] == pytest.approx(2 * np.log(2))


@pytest.mark.parametrize(
    ("fields", "error", "pointer"),
    [
        (system(1, 1, 2, 6, 2), InvalidError, "lower_threshold"),
        (system(1, 3, 2, 2, 6), InvalidError, "fast_service_rate"),
        (system(1, 1, 2, 2, 100_001), LimitExceededError, "upper_threshold"),
        (system(1, 1, 2, 2, 6, fixed(2)), UnstableError, "arrival_rate"),
        (system(1, 1, 2, 2, 6, fixed(0)), InvalidError, "batch_size/value"),
        (system(1, 1, 2, 2, 6, geometric(0.5)), InvalidError, "batch_size/mean"),
        (system(1, 1, 2, 2, 6, geometric(1e5)), LimitExceededError, "batch_size/mean"),
        (system(1, 1, 2, 2, 6, pmf()), InvalidError, "batch_size/probabilities"),
        (system(1, 1, 2, 2, 6, pmf(0.5, 0.4)), InvalidError, "batch_size/probabilities"),
        (system(1, 1, 2, 2, 6, pmf(1.5, -0.5)), InvalidError, "batch_size/probabilities/1"),
        (system(1, 1, 2, 2, 6, pmf(1, *[0] * 10_000)), LimitExceededError, "batch_size/probabilities"),
    ],
)
def test_refusals_name_the_field(fields, error, pointer):
    with pytest.raises(error) as caught:
        solve(fields)
    assert caught.value.errors[0]["pointer"] == f"/system/{pointer}"


@pytest.mark.parametrize("batch", [fixed(1), geometric(1), pmf(1, 0, 0)])
def test_every_way_to_write_single_arrivals_is_the_same(batch):
    assert solve(system(1, 0.9, 2, 3, 10, batch)) == solve(system(1, 0.9, 2, 3, 10))
