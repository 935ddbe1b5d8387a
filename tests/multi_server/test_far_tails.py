"""With light-tailed laws, a tail and its quantile keep their digits down to 1e-15."""

import numpy as np
import pytest

from sojourn.models.multi_server import buffer_times
from tests.multi_server import truth
from tests.multi_server.truth import balanced, erlang, exponential, fixed, mp, system
from tests.support import solve

LEVELS = [1 - 1e-12, 1 - 1e-15]
DIGITS = 1e-3


def assert_far_tails_hold(spec, wanted):
    reply = solve(spec, quantiles=LEVELS)
    assert reply["warnings"] == []
    for name, tail in wanted.tails.items():
        times = [row["value"] for row in reply["distributions"][name]["quantiles"]]
        found = solve(spec, distributions=[name], quantiles=[], tail_at=times)["distributions"][name]["tail"]
        for level, time, row in zip(LEVELS, times, found, strict=True):
            true = float(tail(time))
            assert row["p"] == pytest.approx(true, rel=DIGITS, abs=0), name
            assert true == pytest.approx(1 - level, rel=DIGITS, abs=0) if time else true < 1 - level, name
    if len(wanted.pmf):
        tails = np.cumsum(np.array(wanted.pmf, dtype=float)[:0:-1])[::-1]
        counts = [int((tails > 1 - level).sum()) for level in LEVELS]
        assert [row["value"] for row in reply["distributions"]["in_system"]["quantiles"]] == counts
        found = solve(spec, distributions=["in_system"], tail_at=[counts[-1] - 1])["distributions"][
            "in_system"
        ]
        assert found["tail"][0]["p"] == pytest.approx(tails[counts[-1] - 1], rel=DIGITS, abs=0)


@pytest.mark.parametrize(
    ("servers", "load"),
    [
        (1, 0.001),
        (1, 0.1),
        (1, 0.2),
        (1, 0.8),
        (2, 0.3),
        (3, 0.9),
        (10, 0.1),
        (10, 0.6),
        (40, 0.78),
        (40, 0.82),
    ],
)
def test_fixed_service(servers, load):
    spec = system(servers, servers * load, fixed(1))
    assert_far_tails_hold(spec, truth.crommelin(servers, servers * load, 320))


def test_the_sojourn_of_m_d_1_once_in_a_million_million():
    found = solve(system(1, 0.8, fixed(1)), quantiles=[1 - 1e-12])["distributions"]["sojourn"]
    assert found["quantiles"][0]["value"] == pytest.approx(64.80, abs=0.005)


@pytest.mark.parametrize(
    "spec",
    [
        system(4, 2, exponential(1)),
        system(1, 0.5, exponential(1), capacity=90),
        system(4, 9, exponential(1), capacity=20),
        system(20, 3, exponential(1), patience=exponential(2)),
        system(3, 9, exponential(1), patience=exponential(0.3)),
        system(3, 0.2, exponential(1), patience=exponential(30), population=25),
    ],
)
def test_exponential_laws(spec):
    assert_far_tails_hold(spec, truth.birth_death(spec))


def test_general_arrivals():
    assert_far_tails_hold(system(5, fixed(0.25), exponential(1)), truth.takacs(5, lambda s: mp.exp(-s / 4)))


@pytest.mark.parametrize(
    ("spec", "cut"),
    [
        (system(3, erlang(0.4, 3), exponential(1), capacity=40), None),
        (system(2, erlang(1.5, 2), erlang(1, 3)), 60),
        (system(3, 0.8, balanced(3)), 150),
        (system(3, erlang(0.3, 2), balanced(3), capacity=11), None),
        (system(2, 0.3, erlang(1, 3), capacity=40), None),
        (system(2, 0.4, erlang(1, 2), population=12), None),
    ],
)
def test_phase_type_laws(spec, cut):
    assert_far_tails_hold(spec, truth.whole_chain(spec, cut))


@pytest.mark.parametrize(
    "spec",
    [
        system(3, erlang(0.3, 2), balanced(3), capacity=11),
        system(2, 0.3, erlang(1, 3), capacity=40),
        system(2, 8, erlang(1, 2), capacity=50),
    ],
)
def test_a_finite_wait_by_its_transform(spec, monkeypatch):
    monkeypatch.setattr(buffer_times, "_MOST_TICKS", 0)
    assert_far_tails_hold(spec, truth.whole_chain(spec))
