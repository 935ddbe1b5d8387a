import json
import math

import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.errors import InvalidError
from sojourn.fitting import fit
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse

BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25]


def fitted(content, **options):
    reply = fit((content if isinstance(content, str) else json.dumps(content)).encode(), options)
    assert json.loads(json.dumps(reply, allow_nan=False)) == reply
    return reply


def pasted(law, time_unit="s"):
    system = {"model": "mg1", "arrival_rate": 1e-9, "service": law}
    return parse(SolveRequest, {"system": system, "time_unit": time_unit}).system.service


def codes(reply):
    return {warning["code"] for warning in reply["warnings"]}


def exposition(reached, total, labels="", name="rpc_seconds", bounds=BOUNDS):
    lines = [
        f'{name}_bucket{{le="{bound}",{labels}}} {count}'
        for bound, count in zip([*bounds, "+Inf"], reached, strict=True)
    ]
    lines += [] if total is None else [f"{name}_sum{{{labels}}} {total}"]
    return "\n".join([*lines, f"{name}_count{{{labels}}} {reached[-1]}", ""])


def test_samples_come_back_as_measured():
    reply = fitted([4, 1, 2, 1], unit="ms")
    assert reply["law"] == {
        "type": "empirical",
        "samples": ["4ms", "1ms", "2ms", "1ms"],
        "default_time_unit": "s",
    }
    assert reply["summary"] == {
        "count": 4, "mean": 2, "std": math.sqrt(1.5), "scv": 0.375,
        "min": 1, "p50": 1, "p90": 4, "p95": 4, "p99": 4, "max": 4,
    }  # fmt: skip
    assert reply["time_unit"] == "ms"
    assert {"latency_is_not_service_time", "few_samples"} == codes(reply)


def test_a_law_with_a_unit_cannot_be_pasted_into_the_wrong_one():
    reply = fitted([100, 200, 600, 250, 0], unit="ms")
    for unit, mean in {"ms": 230, "s": 0.23, "min": 0.23 / 60}.items():
        assert pasted(reply["law"], unit).moment(1) == pytest.approx(mean, rel=1e-14)
    for entry in reply["fits"]:
        assert pasted(entry["law"]).moment(1) == pytest.approx(entry["mean"] / 1000, rel=1e-8)
    system = {"model": "mg1", "arrival_rate": 2, "service": reply["law"]}
    solved = sojourn.solve({"system": system})
    assert (solved["time_unit"], solved["measures"]["utilization"]) == ("s", pytest.approx(0.46))
    swept = sojourn.sweep({"system": system, "vary": {"arrival_rate": {"values": [1]}}})
    assert (swept["time_unit"], swept["rows"][0]["measures"]["utilization"]) == ("s", pytest.approx(0.23))
    with pytest.raises(InvalidError, match=r'ambiguous.*as in "1e-09/s"'):
        pasted(reply["law"] | {"default_time_unit": None}, None)
    assert "unit_unknown" in codes(fitted([100, 200]))


def test_ties_in_a_long_file_become_weights_and_change_nothing():
    values = np.random.default_rng(0).integers(1, 300, 20_000)
    law = fitted(values.tolist())["law"]
    assert len(law["samples"]) == 299
    assert pasted(law).moment(2) == pytest.approx(np.mean(values**2.0), rel=1e-13)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("exponential", stats.expon(scale=3e-6)),
        ("lognormal", stats.lognorm(1.2, scale=200)),
        ("gamma", stats.gamma(3, scale=0.1)),
        ("weibull", stats.weibull_min(0.6, scale=5)),
        ("pareto", stats.pareto(2.5, scale=40)),
        ("uniform", stats.uniform(1000, 10)),
    ],
)
def test_the_true_family_ranks_first(name, truth):
    values = truth.rvs(20_000, random_state=1)
    fits = fitted(values.tolist())["fits"]
    assert fits[0]["name"] == name
    assert fits[0]["mean"] == pytest.approx(truth.mean(), rel=0.04)
    assert fits[0]["p99"] == pytest.approx(truth.ppf(0.99), rel=0.04)
    assert [entry["bic"] for entry in fits] == sorted(entry["bic"] for entry in fits)
    for entry in fits:
        distance = stats.kstest(values, lambda x, law=entry["law"]: 1 - pasted(law).survival(x)).statistic
        assert entry["ks_distance"] == pytest.approx(distance, abs=1e-3)


def test_two_phases_and_zeros_are_recovered():
    generator = np.random.default_rng(2)
    values = generator.exponential(generator.choice([0, 1, 20], 30_000, p=[0.5, 0.4, 0.1]))
    law = fitted(values.tolist())["fits"][0]["law"]
    assert law["probabilities"] == pytest.approx([0.5, 0.5], abs=0.01)
    assert sorted(law["components"][1]["means"]) == pytest.approx([1, 20], rel=0.05)


def test_degenerate_and_ill_fitting_data_say_so():
    assert fitted([2, 2, 2])["fits"][0]["law"] == {"type": "deterministic", "value": 2}
    assert "all_zero" in codes(fitted([0, 0]))
    humps = np.random.default_rng(3).normal([10, 100], 1, (500, 2))
    assert "poor_fit" in codes(fitted(humps.ravel().tolist()))


@pytest.mark.parametrize("beyond", [0, 3])
@pytest.mark.parametrize("share", [0.001, 0.3, 0.5, 0.8, 0.999])
def test_a_histogram_keeps_its_counts_and_takes_the_mean_of_its_sum(share, beyond):
    counts = np.array([10, 0, 130, 50, 8, 2])
    total = counts @ (BOUNDS - (1 - share) * np.diff(BOUNDS, prepend=0)) + beyond * 0.9
    reached = np.cumsum([*counts, beyond])
    reply = fitted(exposition(reached, total))
    law = pasted(reply["law"])
    assert law.moment(1) == pytest.approx(total / reached[-1], rel=1e-10)
    assert law.survival(np.array(BOUNDS)) == pytest.approx(1 - reached[:-1] / reached[-1], abs=1e-11)
    assert reply["summary"]["count"] == reached[-1]
    assert ("open_bucket" in codes(reply)) == bool(beyond)


@pytest.mark.parametrize("total", [3.601, 3.7, 5, 8, 12, 40, 1e4])
def test_an_open_bucket_is_still_an_assumption_once_pasted(total):
    reply = fitted(exposition([10, 40, 140, 190, 195, 197, 200], total))
    assert [warning["code"] for warning in reply["warnings"]].count("open_bucket") == 1
    system = {"model": "mg1", "arrival_rate": 80 / total, "service": reply["law"]}
    solved = sojourn.solve({"system": system, "time_unit": "s"})
    assert solved["measures"]["utilization"] == pytest.approx(0.4, rel=1e-10)
    assert codes(solved) == {"open_bucket"}


def test_buckets_recover_the_law_that_filled_them():
    truth = stats.lognorm(0.9, scale=0.03)
    reached = np.round(1e6 * truth.cdf([*BOUNDS, math.inf]))
    best = fitted(exposition(reached, 1e6 * truth.mean()))["fits"][0]
    assert best["name"] == "lognormal"
    assert best["p99"] == pytest.approx(truth.ppf(0.99), rel=1e-4)


@pytest.mark.parametrize(
    ("total", "code"), [(None, "sum_missing"), (1000, "sum_ignored"), (0.001, "sum_ignored")]
)
def test_without_a_usable_sum_the_buckets_stand_alone(total, code):
    reply = fitted(exposition([10, 40, 140, 190, 198, 200, 200], total))
    assert code in codes(reply)
    assert reply["summary"]["mean"] == pytest.approx(0.024125)


SCRAPE = (
    "# HELP rpc_seconds A {brace}.\n# TYPE up gauge\nup 1 1700000000000\n"
    + exposition([1, 2, 3, 4, 5, 6, 6], 0.3, 'route="/a,\\"}",code="200"')
    + exposition([0, 0, 4, 4, 4, 4, 4], 0.08, 'route="/b",code="200"')
    + exposition([0, 5, 5], 75, name="db_milliseconds", bounds=[10, 20]).replace(
        "} 5\n", '} 5 # {id="7"} 12\n', 1
    )
    + 'gc_seconds{quantile="0.5"} 0.2\ngc_seconds{quantile="0.99"} 0.8\n'
    + "gc_seconds_sum 250\ngc_seconds_count 1000\n"
)


@pytest.mark.parametrize(
    ("options", "mean", "added"),
    [
        ({"metric": "rpc_seconds", "labels": "route=/b"}, 0.02, False),
        ({"metric": "RPC_seconds_bucket", "labels": '{code="200", route="/a,\\"}"}'}, 0.05, False),
        ({"metric": "rpc_seconds", "labels": "route!=/b"}, 0.05, False),
        ({"metric": "rpc_seconds"}, 0.038, True),
        ({"metric": "db_milliseconds"}, 0.015, False),
        ({"metric": "gc_seconds"}, 0.25, False),
    ],
)
def test_a_scrape_is_picked_from_by_metric_and_labels(options, mean, added):
    reply = fitted(SCRAPE, **options)
    assert pasted(reply["law"]).moment(1) == pytest.approx(mean, rel=1e-10)
    assert ("series_added" in codes(reply)) == added


def test_a_summary_passes_through_its_quantiles():
    law = pasted(fitted(SCRAPE, metric="gc_seconds")["law"])
    assert law.survival(np.array([0.2, 0.8])) == pytest.approx([0.5, 0.01])


POINT = {"count": "10", "sum": 260, "explicitBounds": [0, 10, 50], "bucketCounts": ["1", "2", "6", "1"]}


def export(points, kind="histogram", temporality=2):
    metric = {
        "name": "rpc",
        "unit": "ms",
        kind: {"aggregationTemporality": temporality, "dataPoints": points},
    }
    return {"resourceMetrics": [{"scopeMetrics": [{"scope": {"name": "sdk"}, "metrics": [metric]}]}]}


def test_a_telemetry_point_keeps_its_zeros_its_mean_and_its_extremes():
    console = {
        "count": 10,
        "sum": 260,
        "explicit_bounds": [0, 10, 50],
        "bucket_counts": [1, 2, 6, 1],
        "max": 80,
    }
    law = pasted(fitted(console, unit="ms")["law"], "ms")
    assert law.moment(1) == pytest.approx(26, rel=1e-10)
    assert law.survival(np.array([0.0, 10, 50, 80])) == pytest.approx([0.9, 0.7, 0.1, 0])


def test_delta_points_add_up_and_cumulative_ones_do_not():
    points = [POINT | {"timeUnixNano": "2", "sum": 300}, POINT | {"timeUnixNano": "1"}]
    latest, added = fitted(export(points)), fitted(export(points, temporality=1))
    assert (latest["summary"]["count"], latest["summary"]["mean"]) == (10, pytest.approx(30))
    assert (added["summary"]["count"], added["summary"]["mean"]) == (20, pytest.approx(28))
    assert added["time_unit"] == "ms"


def test_telemetry_attributes_are_labels():
    points = [
        POINT | {"attributes": [{"key": "code", "value": {"intValue": str(code)}}], "sum": code}
        for code in (200, 500)
    ]
    assert fitted(export(points), labels="code=500")["summary"]["mean"] == pytest.approx(50)


def test_exponential_buckets_of_two_scales_hold_the_values_that_made_them():
    values = np.random.default_rng(4).lognormal(0, 1.5, (2, 500))
    points = []
    for scale, part in zip((1, 3), values, strict=True):
        indices = np.ceil(np.log2(part) * 2**scale).astype(int) - 1
        positive = {
            "offset": int(indices.min()),
            "bucketCounts": np.bincount(indices - indices.min()).tolist(),
        }
        points.append({"scale": scale, "zeroCount": 100, "sum": part.sum(), "positive": positive})
    law = pasted(fitted(export(points, "exponentialHistogram", 1))["law"], "ms")
    edges = np.append(0, 2 ** (np.arange(-12, 12) / 2))
    assert law.survival(edges) == pytest.approx([(values > edge).sum() / 1200 for edge in edges], abs=1e-10)
    assert law.moment(1) == pytest.approx(values.sum() / 1200, rel=1e-10)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (SCRAPE, {}, 'Give metric.*"rpc_seconds", "db_milliseconds"'),
        (SCRAPE, {"metric": "rpc_secnds"}, 'did you mean "rpc_seconds"'),
        (SCRAPE, {"metric": "rpc_seconds", "labels": "path=/b"}, 'No series has the label "path"'),
        (SCRAPE, {"metric": "rpc_seconds", "labels": "code=404"}, 'values are "200"'),
        (SCRAPE, {"metric": "rpc_seconds", "labels": "code=~2.."}, "Write labels as"),
        (SCRAPE * 2, {"metric": "rpc_seconds"}, "repeats line 4"),
        (SCRAPE + 'x_bucket{le="1', {}, "is not a sample"),
        (exposition([5, 4, 6, 6, 6, 6, 6], 1), {}, "Line 2: buckets are cumulative"),
        (exposition([0] * 7, 0), {}, "empty"),
        ("# TYPE up gauge\nup 1\n", {}, "no histogram"),
        (POINT | {"bucketCounts": [1, 2]}, {}, "need 4 bucketCounts"),
        (POINT | {"count": 11}, {}, "count is 11"),
        ({"bucketCounts": [3]}, {}, "no finite bound"),
        ({"unit": "By", "dataPoints": [POINT]}, {}, "no time"),
        ([1], {"colum": "a"}, 'did you mean "column"'),
        ([1], {"encoding": "hex"}, "character set"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_measurements_are_refused_with_their_cause(content, options, cause):
    with pytest.raises(InvalidError, match=cause):
        fitted(content, **options)
