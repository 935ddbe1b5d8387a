"""Extreme loads, sizes and tails, each against a closed form or a simpler model."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from sojourn.errors import UnsupportedError
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse
from tests.mg1.systems import exponential, fixed, gamma, mg1, vacations, values
from tests.support import measures, solve

LEVELS = [0.5, 0.99, 0.99999]
TIMES = ["wait", "sojourn"]


@pytest.mark.parametrize("load", [1e-9, 1e-4, 0.5, 0.999, 0.99999])
@pytest.mark.parametrize("options", [{}, {"service_limit": 3}, {"first_service": exponential(1.0)}])
def test_mm1_in_three_guises(load, options):
    reply = solve(mg1(load, exponential(1), **options), quantiles=LEVELS, tail_at=[2, 3e5], max_points=50)
    found, slack = reply["distributions"], 1 - load
    assert reply["warnings"] == []
    assert reply["measures"]["mean_in_queue"] == pytest.approx(load**2 / slack, rel=1e-9, abs=0)
    assert reply["measures"]["prob_wait"] == pytest.approx(load, rel=1e-9, abs=0)
    assert found["wait"]["variance"] == pytest.approx(load * (2 - load) / slack**2, rel=1e-7, abs=0)
    assert found["in_system"]["variance"] == pytest.approx(load / slack**2, rel=1e-6, abs=0)
    sojourns = [-math.log1p(-p) / slack for p in LEVELS]
    assert values(found["sojourn"]["quantiles"], "value") == pytest.approx(sojourns, rel=1e-6)
    assert values(found["wait"]["tail"], "p") == pytest.approx(
        load * np.exp(-slack * np.array([2, 3e5])), abs=1e-9
    )
    counts = [math.ceil(math.log1p(-p) / math.log(load)) - 1 for p in LEVELS]
    assert values(found["in_system"]["quantiles"], "value") == counts


def test_a_level_that_a_count_meets_exactly():
    found = solve(mg1(0.5, exponential(1)), quantiles=[0.5, 0.75, 0.875])["distributions"]
    assert values(found["in_system"]["quantiles"], "value") == [0, 1, 2]


def erlangs_md1_tail(rate, time):
    with mpmath.workdps(60):
        left = [rate * (k - mpmath.mpf(time)) for k in range(int(time) + 1)]
        return float(
            1 - (1 - rate) * sum(mpmath.exp(-x) * x**k / mpmath.factorial(k) for k, x in enumerate(left))
        )


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.95])
def test_md1_on_and_beside_its_kinks(rate):
    times = [0.5, 0.999999, 1, 1.000001, 2, 2.01, 3, 17]
    reply = solve(
        mg1(rate, fixed(1)), distributions=TIMES, tail_at=times, quantiles=[0.99 * (1 - rate), 0.999]
    )
    found, error = reply["distributions"], reply["accuracy"]["error_estimate"]
    assert reply["warnings"] == []
    waits = [erlangs_md1_tail(rate, time) for time in times]
    sojourns = [erlangs_md1_tail(rate, time - 1) if time >= 1 else 1 for time in times]
    assert values(found["wait"]["tail"], "p") == pytest.approx(waits, abs=min(error, 1e-5))
    assert values(found["sojourn"]["tail"], "p") == pytest.approx(sojourns, abs=min(error, 1e-5))
    atom, far = values(found["sojourn"]["quantiles"], "value")
    assert atom == 1
    assert (
        erlangs_md1_tail(rate, far * (1 - error) - 1) > 0.001 > erlangs_md1_tail(rate, far * (1 + error) - 1)
    )


def jump(system, name, time):
    found = solve(system, distributions=[name], tail_at=[time * (1 - 1e-9), time], quantiles=[])
    before, after = values(found["distributions"][name]["tail"], "p")
    return before - after


def test_whoever_starts_the_server_waits_a_fixed_time():
    system = mg1(0.4, fixed(0.1), start_threshold=3, setup=fixed(0.2), first_service=fixed(0.7))
    share = 1 / measures(system)["mean_served_per_busy_period"]
    assert jump(system, "wait", 1.0) == pytest.approx(share, abs=1e-7)
    assert jump(system, "sojourn", 1.1) == pytest.approx(share, abs=1e-7)


def test_an_atom_above_the_limit_needs_an_arrival_in_time():
    """Second in line at a limit of 1, the customer who starts the server stalls unless another comes."""
    system = mg1(0.4, fixed(1), start_threshold=2, service_limit=1)
    assert jump(system, "wait", 1.0) == pytest.approx(0.6 * -math.expm1(-0.4), abs=1e-7)


@pytest.mark.parametrize("samples", [[1, 2], [0.3, 0.7]])
def test_a_full_buffer_of_two_valued_services_is_a_staircase(samples):
    """Each departure is replaced at once, so a wait is 199 services less one gap between arrivals."""
    (short, long), rate = samples, 2000
    times = 199 * short + (long - short) * np.array([92.2, 99.8, 107.3])
    system = mg1(rate, {"type": "empirical", "samples": samples}, capacity=200)
    found = solve(system, distributions=["wait"], tail_at=times.tolist(), quantiles=[])["distributions"][
        "wait"
    ]
    assert values(found["tail"], "p") == pytest.approx(stats.binom.sf([92, 99, 107], 199, 0.5), abs=1e-5)
    assert found["variance"] == pytest.approx(199 * (long - short) ** 2 / 4 + rate**-2, rel=1e-7)


@pytest.mark.parametrize("load", [0.9999, 1, 1.0001, 1000])
def test_mm1_with_room_for_100000(load):
    weights = np.exp((np.arange(100_001) - 100_000 * (load > 1)) * math.log(load))
    pmf = weights / weights.sum()
    reply = solve(mg1(load, exponential(1), capacity=100_000), quantiles=[0.5])
    assert reply["measures"]["prob_blocking"] == pytest.approx(pmf[-1], rel=1e-9, abs=0)
    assert reply["measures"]["mean_in_system"] == pytest.approx(pmf @ np.arange(pmf.size), rel=1e-9)
    median = reply["distributions"]["sojourn"]["quantiles"][0]["value"]
    assert pmf[:-1] @ stats.gamma.sf(median, np.arange(1, pmf.size)) / pmf[:-1].sum() == pytest.approx(
        0.5, abs=1e-7
    )


def test_a_far_quantile_of_a_busy_period_with_a_capacity():
    """Capacity 2 makes the number served geometric."""
    found = solve(mg1(12, fixed(1), capacity=2), distributions=["served_per_busy_period"], quantiles=[0.99])
    served, ends = found["distributions"]["served_per_busy_period"], math.exp(-12)
    assert served["quantiles"][0]["value"] == math.ceil(math.log(0.01) / math.log1p(-ends))
    assert served["variance"] == pytest.approx((1 - ends) / ends**2, rel=1e-9)


@pytest.mark.parametrize(("shape", "finite"), [(1.5, 0), (2.5, 1), (3.5, 2)])
@pytest.mark.parametrize("options", [{}, {"service_limit": 5}])
def test_a_heavy_tail_takes_the_moments_and_leaves_the_quantiles(shape, finite, options):
    """With no rest to follow it, a limit changes nothing, but it takes the other solver."""
    service = {"type": "pareto", "scale": 1, "shape": shape}
    reply, plain = (solve(mg1(0.2, service, **more), max_points=200) for more in (options, {}))
    for name, found in reply["distributions"].items():
        assert [found["mean"] is not None, found["variance"] is not None] == [finite > 0, finite > 1]
        expected = values(plain["distributions"][name]["quantiles"], "value")
        assert values(found["quantiles"], "value") == pytest.approx(expected, rel=1e-4)
    assert {warning["code"] for warning in reply["warnings"]} == ({"infinite_value"} if finite < 2 else set())
    assert reply["measures"]["prob_empty"] == pytest.approx(1 - 0.2 * shape / (shape - 1), rel=1e-9)
    if finite:
        wait = 0.2 * shape / (shape - 2) / (2 * reply["measures"]["prob_empty"])
        assert reply["measures"]["mean_wait"] == pytest.approx(wait, rel=1e-8)


def test_a_limit_of_1_makes_the_vacation_part_of_the_service():
    rate = 0.99999 / 3
    found = measures(mg1(rate, fixed(1), vacation=vacations(fixed(2)), service_limit=1))
    assert found["mean_wait"] == pytest.approx(rate * 9 / (2 * (1 - 3 * rate)) + 1, rel=1e-9)


def test_a_large_buffer_is_as_good_as_none():
    system = mg1(0.7, gamma(1, 0.5), vacation=vacations(gamma(4, 1.5)), service_limit=24, start_threshold=30)
    free, bounded = (solve(system | more, tail_at=[30]) for more in ({}, {"capacity": 400}))
    assert bounded["measures"].pop("prob_blocking") < 1e-13
    assert free["measures"] == pytest.approx(bounded["measures"], rel=1e-9, abs=1e-13)
    for name in TIMES:
        left, right = free["distributions"][name], bounded["distributions"][name]
        assert left["variance"] == pytest.approx(right["variance"], rel=1e-7)
        assert left["tail"][0]["p"] == pytest.approx(right["tail"][0]["p"], abs=1e-9)


def test_a_light_first_service_lets_the_others_load_reach_1():
    system = mg1(1, exponential(1), first_service=exponential(0.1), service_limit=2, start_threshold=2)
    free, bounded = (solve(system | more, quantiles=[0.9]) for more in ({}, {"capacity": 150}))
    for name, found in free["distributions"].items():
        other = bounded["distributions"][name]
        assert (found["variance"], found["quantiles"][0]["value"]) == pytest.approx(
            (other["variance"], other["quantiles"][0]["value"]), rel=1e-7
        )


@pytest.mark.parametrize("unit", [1e-9, 604_800])
@pytest.mark.parametrize("options", [{}, {"service_limit": 3, "start_threshold": 4}, {"capacity": 6}])
def test_the_time_unit_does_not_matter(unit, options):
    def sojourn(unit):
        system = mg1(0.4 / unit, gamma(unit, 2), vacation=vacations(exponential(unit), "single"), **options)
        found = solve(system, distributions=["sojourn"])["distributions"]["sojourn"]
        return (
            np.array([found["mean"], found["variance"] ** 0.5, *values(found["quantiles"], "value")]) / unit
        )

    assert sojourn(unit) == pytest.approx(sojourn(1), rel=1e-8)


def test_services_of_no_length_thin_the_arrivals():
    mixture = {"type": "mixture", "components": [fixed(0), exponential(1)], "probabilities": [0.75, 0.25]}
    found = solve(mg1(2, mixture), tail_at=[0, 3], quantiles=[0.3])["distributions"]
    assert values(found["wait"]["tail"], "p") == pytest.approx([0.5, 0.5 * math.exp(-1.5)], abs=1e-9)
    assert found["sojourn"]["tail"][0]["p"] == pytest.approx(1 - 0.5 * 0.75)
    assert found["sojourn"]["quantiles"][0]["value"] == 0


def test_times_past_their_limit_leave_the_rest_of_a_default_report():
    system = mg1(0.5, exponential(1), vacation=vacations(fixed(1)), start_threshold=10_000)
    reply = solve(system)
    assert list(reply["distributions"]) == ["in_system"]
    assert values(reply["warnings"], "code") == ["limit_exceeded"] * 2
    with pytest.raises(UnsupportedError, match="start_threshold"):
        solve(system, distributions=["wait"])


@pytest.mark.parametrize("policy", ["single", "multiple"])
def test_many_rates_at_once_equal_one_at_a_time(policy):
    system = mg1(0.5, gamma(1, 2), vacation=vacations(fixed(2), policy), setup=exponential(0.3))
    parsed, rates = parse(SolveRequest, {"system": system}).system, np.array([1e-9, 0.3, 0.999])
    columns = parsed.measures_over_rates(rates, parsed.measures())
    for row, rate in enumerate(rates):
        expected = measures(system | {"arrival_rate": rate})
        assert {name: column[row] for name, column in columns.items()} == pytest.approx(
            expected, rel=1e-13, abs=0
        )


@pytest.mark.parametrize("rate", [1e-9, 0.5, 0.8])
def test_a_limit_of_1000_that_is_seldom_reached(rate):
    system = mg1(rate, exponential(1), service_limit=1000)
    reply = solve(system, distributions=["in_system", "served_per_busy_period"], max_points=40)
    assert reply["measures"]["mean_in_queue"] == pytest.approx(rate**2 / (1 - rate), rel=1e-9, abs=0)
    present, served = (found["pmf"] for found in reply["distributions"].values())
    assert present == pytest.approx((1 - rate) * rate ** np.arange(len(present)), abs=1e-12)
    assert served[1] == pytest.approx(1 / (1 + rate), rel=1e-6)


def test_a_median_that_misses_the_atom_only_by_rounding_is_on_it():
    reply = solve(mg1(0.5000000000001, exponential(1)), distributions=["wait"], quantiles=[0.5])
    assert (reply["distributions"]["wait"]["quantiles"][0]["value"], reply["warnings"]) == (0, [])
