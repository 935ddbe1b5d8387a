"""Durations, arrays, data frames and scipy's distributions mean in a request what they mean in Python."""

import json
import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from sojourn.errors import InvalidError

MILLISECONDS = np.array([20, 50, 80], "timedelta64[ms]")
SERIES = pd.Series(MILLISECONDS.astype("timedelta64[ns]"), index=[7, 3, 5])
SAMPLES = {
    **{unit: MILLISECONDS.astype(f"timedelta64[{unit}]") for unit in ("10ms", "ms", "us", "ns", "ps")},
    "series": SERIES,
    "index": pd.TimedeltaIndex(SERIES),
    "extension array": SERIES.array,
    "objects": SERIES.astype(object),
    "categories": SERIES.astype("category"),
    "frame": SERIES.to_frame("took"),
    "numpy scalars": list(SERIES.to_numpy()),
    "pandas scalars": tuple(SERIES),
    "standard": MILLISECONDS.tolist(),
}


def queue(service, **members):
    return {"system": {"model": "mg1", "arrival_rate": "10/s", "service": service}} | members


def empirical(samples):
    return {"type": "empirical", "samples": samples}


@pytest.mark.parametrize("samples", SAMPLES.values(), ids=SAMPLES)
def test_durations_are_samples_in_every_form(samples):
    reply = sojourn.solve(queue(empirical(samples), time_unit="ms", report={"distributions": []}))
    # Pollaczek-Khinchine: 0.01 a ms, times a second moment of 3,100, over 2 (1 - 0.5).
    assert reply["measures"]["mean_wait"] == pytest.approx(31, rel=1e-12)
    fitted = sojourn.fit(samples)
    assert (fitted["time_unit"], fitted["summary"]["mean"]) == ("s", pytest.approx(0.05))


@pytest.mark.parametrize(
    ("duration", "nanoseconds"),
    [
        (timedelta(days=1, microseconds=1), 86_400e9 + 1e3),
        (np.timedelta64(7, "ns"), 7),
        (np.timedelta64(2, "m"), 120e9),
        (pd.Timedelta(1234, "ns"), 1234),
    ],
)
def test_a_duration_is_a_time_to_its_last_digit(duration, nanoseconds):
    system = {"model": "mg1", "arrival_rate": 1e-20, "service": {"type": "deterministic", "value": duration}}
    reply = sojourn.solve({"time_unit": "ns", "system": system, "report": {"distributions": []}})
    assert reply["measures"]["utilization"] == pytest.approx(1e-20 * nanoseconds, rel=1e-14, abs=0)


def test_durations_stand_in_reports_ranges_and_constraints():
    request = queue({"type": "exponential"}) | {
        "vary": {"service.mean": {"values": SERIES}},
        "maximize": {"service.mean": 1},
        "subject_to": [{"measure": "sojourn.tail", "at": timedelta(seconds=0.1), "max": 0.5}],
        "report": {"tail_at": (time for time in SERIES.to_numpy()), "distributions": ["sojourn"]},
    }
    reply = sojourn.optimize(request)
    assert sojourn.value(reply, "service.mean") == 0.05
    assert sojourn.value(reply, "sojourn.tail@80ms") == pytest.approx(math.exp(-10 * 0.08))


@pytest.mark.parametrize(
    ("samples", "pointer", "cure"),
    [
        (pd.Series([pd.Timedelta("1s"), pd.NaT]), "/1", "finite"),
        (pd.Series([1, None], dtype="Int64"), "/1", "finite"),
        (np.ma.array(MILLISECONDS, mask=[0, 1, 0]), "/1", "finite"),
        (-MILLISECONDS, "/0", "0 or more"),
        (np.array([1], "timedelta64[M]"), "", "fixed length"),
        (np.array([1], "timedelta64"), "", "fixed length"),
        (np.array([50], "datetime64[ns]"), "/0", "time"),
        (pd.Series(pd.to_datetime([50])), "/0", "time"),
        (pd.DataFrame({"a": [1], "b": [2]}), "/0", "number"),
    ],
)
def test_what_is_no_duration_is_refused(samples, pointer, cure):
    with pytest.raises(InvalidError, match=cure) as raised:
        sojourn.solve(queue(empirical(samples), time_unit="s"))
    assert raised.value.errors[0]["pointer"] == "/system/service/samples" + pointer


def test_a_duration_beside_a_plain_rate_is_ambiguous():
    with pytest.raises(InvalidError, match="ambiguous"):
        sojourn.solve({"system": queue(empirical(SERIES))["system"] | {"arrival_rate": 10}})


def test_a_data_frame_is_a_table_of_timings():
    frame = pd.DataFrame({"route": ["/a", "/b", "/a"], "took": SERIES.to_numpy(), 7: [1, 2, 9]})
    assert sojourn.fit(frame, column="took", labels="route=/b")["summary"]["mean"] == 0.05
    assert sojourn.fit(frame[[7]])["summary"]["mean"] == 4
    named = sojourn.fit(pd.DataFrame({"latency_ms": [1.5, 2.5]}))
    assert (named["time_unit"], named["summary"]["mean"]) == ("ms", 2)
    gaps = sojourn.fit(pd.Series([*SERIES, pd.NaT]))
    assert gaps["summary"]["mean"] == pytest.approx(0.05)
    assert any("missing" in warning["detail"] for warning in gaps["warnings"])


EQUALLED = [
    stats.expon(0, 0.5),
    stats.gamma(2.5, scale=0.2),
    stats.gamma(a=3, scale=0.2),
    stats.erlang(2),
    stats.chi2(3, scale=0.1),
    stats.lognorm(0.8, 0, 0.3),
    stats.gibrat(scale=0.1),
    stats.weibull_min(0.7, scale=0.3),
    stats.rayleigh(scale=0.3),
    stats.pareto(3.5, scale=0.2),
    stats.uniform(0.2, 0.5),
    stats.binom(4, 0.3, loc=1),
    stats.randint(1, 4),
    stats.rv_discrete(values=([0.1, 2.5], [0.9, 0.1])),
    stats.rv_discrete(values=([0.1, 2.5], [0.9, 0.1]))(loc=0.5),
]


@pytest.mark.parametrize("law", EQUALLED, ids=lambda law: getattr(law, "dist", law).name)
def test_a_scipy_distribution_is_the_same_law(law):
    times, rate = [0.25, 0.55, 1.3, 2.7], 1e-9
    system = {"model": "mg1", "arrival_rate": rate, "service": law}
    reply = sojourn.solve({"system": system, "report": {"distributions": ["sojourn"], "tail_at": times}})
    assert reply["accuracy"]["exact"]
    assert reply["measures"]["utilization"] / rate == pytest.approx(law.mean())
    assert 2 * reply["measures"]["mean_wait"] / rate == pytest.approx(law.var() + law.mean() ** 2)
    # With nobody to wait for, the sojourn is the service.
    tail = [entry["p"] for entry in reply["distributions"]["sojourn"]["tail"]]
    assert tail == pytest.approx(law.sf(times), abs=1e-6)


@pytest.mark.parametrize("law", [stats.geom(0.4), stats.randint(2, 5), stats.binom(3, 0.5, loc=1)])
def test_a_discrete_distribution_is_a_batch_size(law):
    system = {
        "model": "hysteretic_rate", "arrival_rate": 0.1, "service_rate": 1, "fast_service_rate": 2,
        "lower_threshold": 1, "upper_threshold": 3, "batch_size": law,
    }  # fmt: skip
    reply = sojourn.solve({"system": system, "report": {"distributions": []}})
    assert reply["measures"]["throughput"] == pytest.approx(0.1 * law.mean())


@pytest.mark.parametrize(
    ("law", "cure"),
    [
        (stats.norm(5, 1), "below 0"),
        (stats.lognorm(0.5, -0.01), "floc=0"),
        (stats.expon(0.05), "floc=0"),
        (stats.expon, "frozen"),
        (stats.Normal(), "frozen"),
        (stats.expon(scale=[1, 2]), "one distribution"),
        (stats.expon(scale=-1), "does not accept"),
        (stats.lognorm(40), "too variable"),
        (stats.halfcauchy(), "not finite"),
    ],
)
def test_a_distribution_that_no_law_equals_is_refused_with_a_cure(law, cure):
    with pytest.raises(InvalidError, match=cure) as raised:
        sojourn.solve(queue(law, time_unit="s"))
    assert raised.value.errors[0]["pointer"] == "/system/service"


@pytest.mark.parametrize(
    "law", [stats.fisk(4, scale=0.05), stats.rv_histogram(([1, 3], [0, 0.02, 0.1]), density=False)]
)
def test_the_cure_is_a_close_law_that_is_labelled(law):
    with pytest.raises(InvalidError) as raised:
        sojourn.solve(queue(law, time_unit="s"))
    offered = json.loads("{" + raised.value.detail.partition("{")[2])
    reply = sojourn.solve(queue(offered, time_unit="s", report={"distributions": []}))
    assert not reply["accuracy"]["exact"]
    exact = 10 * law.moment(2) / (2 * (1 - 10 * law.mean()))
    assert reply["measures"]["mean_wait"] == pytest.approx(exact, rel=0.02)
