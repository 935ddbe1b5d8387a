"""Holds a reply against the truth, to within the error that the reply itself claims."""

import pytest

from tests.support import measures, solve


def assert_true_within_estimate(spec, truth, target=1e-8):
    plain = solve(spec, distributions=[])
    bound = plain["accuracy"]["error_estimate"]
    assert plain["accuracy"]["exact"]
    assert bound < target
    for name, value in truth.measures.items():
        floor = 1e-30 if name == "prob_empty" else 1e-300
        assert plain["measures"][name] == pytest.approx(float(value), rel=bound, abs=floor), name

    typical = measures(spec)["mean_sojourn"]
    times = [0.13 * typical, 1.7 * typical]
    names = [*truth.tails, *["in_system"] * (len(truth.pmf) > 0)]
    reply = solve(spec, distributions=names, quantiles=[0.97], tail_at=times)
    bound = reply["accuracy"]["error_estimate"]
    assert reply["warnings"] == []
    if len(truth.pmf):
        pmf = reply["distributions"]["in_system"]["pmf"][: len(truth.pmf)]
        assert pmf == pytest.approx([float(p) for p in truth.pmf[: len(pmf)]], rel=0, abs=min(bound, 1e-11))
        mean = truth.measures["mean_in_system"]
        variance = float(sum((n - mean) ** 2 * p for n, p in enumerate(truth.pmf)))
        assert reply["distributions"]["in_system"]["variance"] == pytest.approx(variance, rel=bound, abs=0)
    for name, tail in truth.tails.items():
        found = reply["distributions"][name]
        for point in found["tail"]:
            assert point["p"] == pytest.approx(float(tail(point["value"])), rel=0, abs=bound), name
        value = found["quantiles"][0]["value"]
        if value:
            assert tail(value * (1 + bound)) <= 1 - 0.97 <= tail(value * (1 - bound)), name
        else:
            assert truth.measures["prob_wait"] <= 0.03
        if name in truth.variances:
            wanted = pytest.approx(float(truth.variances[name]), rel=bound, abs=1e-17 * typical**2)
            assert found["variance"] == wanted, name
    if truth.service_level:
        wanted = float(truth.service_level(times[0]))
        assert reply["service_level"][0]["p"] == pytest.approx(wanted, rel=0, abs=bound)
