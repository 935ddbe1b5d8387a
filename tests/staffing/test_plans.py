"""The plain plan, against Erlang's formulas in 40 digits and against `solve` and `optimize`."""

import csv
import io
import math
import random
from functools import partial

import mpmath
import pytest

import sojourn
from sojourn import operations
from sojourn.errors import SojournError
from sojourn.laws.exponential import Exponential
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.plain import PlainPool
from sojourn.spec.parsing import parse
from sojourn.staffing.outcome import UNSTABLE, Outcome
from sojourn.staffing.request import StaffRequest
from sojourn.staffing.search import need_of
from sojourn.staffing.steady import plain_plan

HALF_HOUR = {"duration": 1800, "volume": 100, "handle_time": 180}
TARGET = {"min": 0.8, "at": 20}
LAWS = [
    {"type": "exponential", "mean": 120},
    {"type": "deterministic", "value": 45},
    {"type": "lognormal", "mean": 90, "scv": 2},
    {"type": "uniform", "low": 5, "high": 200},
]


def planned(interval=HALF_HOUR, **members):
    return sojourn.staff({"intervals": [interval], **members})["intervals"][0]


def level(part):
    return part["service_level"][0]["p"]


def erlang_c(agents, load, handle_time, at):
    """The service level and the mean wait."""
    if agents <= load:
        return 0, mpmath.inf
    with mpmath.workdps(40):
        blocking = mpmath.mpf(1)
        for servers in range(1, agents + 1):
            blocking = load * blocking / (servers + load * blocking)
        waits = blocking / (1 - mpmath.mpf(load) / agents * (1 - blocking))
        pace = (agents - mpmath.mpf(load)) / handle_time
        return 1 - waits * mpmath.exp(-pace * at), waits / pace


@pytest.mark.parametrize("seed", range(20))
def test_a_plan_is_erlang_c(seed):
    draw = random.Random(seed)
    least, at, shrinkage = (
        draw.choice([0.05, 0.5, 0.8, 0.95, 0.9999]),
        draw.choice([0, 20, 600]),
        draw.random() / 2,
    )
    intervals = [
        {"duration": 900, "volume": 10 ** draw.uniform(-2, 3.5), "handle_time": draw.uniform(30, 900)}
        for _ in range(4)
    ]
    reply = sojourn.staff(
        {"intervals": intervals, "service_level": {"min": least, "at": at}, "shrinkage": shrinkage}
    )
    for row in reply["intervals"]:
        agents, load = row["agents"], row["volume"] * row["handle_time"] / 900
        (low, _), (high, wait) = (erlang_c(agents - fewer, load, row["handle_time"], at) for fewer in (1, 0))
        assert low < least <= high
        fractional = float(agents - 1 + (least - low) / (high - low))
        assert row["fractional_agents"] == pytest.approx(fractional, rel=1e-10)
        assert row["staff"] == math.ceil(fractional / (1 - shrinkage))
        found = level(row), row["measures"]["mean_wait"]
        assert found == pytest.approx((float(high), float(wait)), rel=reply["accuracy"]["error_estimate"] * 4)


def pool(**fields):
    service = {"type": "exponential", "mean": 180}
    return {"model": "multi_server", "arrival_rate": 100 / 1800, "service": service, **fields}


@pytest.mark.parametrize("patience", LAWS, ids=lambda law: law["type"])
@pytest.mark.parametrize(
    ("members", "bound"),
    [
        ({"service_level": TARGET}, {"measure": "service_level@20", "min": 0.8}),
        ({"max_abandon": 0.01}, {"measure": "prob_abandon", "max": 0.01}),
        ({"max_mean_wait": 30}, {"measure": "mean_wait", "max": 30}),
    ],
)
def test_the_agents_are_those_of_optimize(patience, members, bound):
    search = {"vary": {"servers": {"from": 1, "to": 30}}, "minimize": {"servers": 1}, "subject_to": [bound]}
    best = sojourn.optimize({"system": pool(patience=patience), **search})["best"]
    row = planned(patience=patience, **members)
    assert row["agents"] == best["parameters"]["servers"] == math.ceil(row["fractional_agents"])
    assert row["measures"] == pytest.approx(
        {name: best["result"]["measures"][name] for name in row["measures"]}
    )


@pytest.mark.parametrize(("patience", "staying"), [(LAWS[0], math.exp(-20 / 120)), (LAWS[3], 180 / 195)])
def test_the_five_formulas(patience, staying):
    solved = sojourn.solve({"system": pool(servers=9, patience=patience), "report": {"tail_at": [20]}})
    answered, waiting = level(solved), sojourn.value(solved, "wait.tail@20")
    formulas = {
        "offered": answered,
        "excluding_short_abandons": answered / (answered + waiting),
        "answered": answered / (1 - solved["measures"]["prob_abandon"]),
        "short_abandons_count": 1 - waiting,
        "virtual": 1 - waiting / staying,
    }
    for formula, wanted in formulas.items():
        row = planned(
            HALF_HOUR | {"agents": 9}, patience=patience, service_level={"at": 20, "formula": formula}
        )
        assert level(row) == pytest.approx(wanted, rel=1e-9)


def test_the_last_target_to_be_met_sets_the_fraction():
    (_, fewer), (_, more) = erlang_c(15, 10, 180, 20), erlang_c(16, 10, 180, 20)
    row = planned(service_level=TARGET, max_mean_wait=2)
    assert row["fractional_agents"] == pytest.approx(float(15 + (fewer - 2) / (fewer - more)))
    assert planned(max_mean_wait=1e6)["fractional_agents"] == planned(max_occupancy=1)["agents"] == 11


def test_rounding_adds_no_agent():
    row = planned(HALF_HOUR | {"volume": 210}, max_occupancy=0.7, shrinkage=0.4)
    assert (row["fractional_agents"], row["agents"], row["staff"]) == (30, 30, 50)


def test_given_agents_are_evaluated_and_totals_weigh_by_volume():
    intervals = [HALF_HOUR | {"agents": 12}, HALF_HOUR | {"volume": 300}, {"duration": 1800, "volume": 0}]
    reply = sojourn.staff({"intervals": intervals, "service_level": TARGET, "shrinkage": 0.25})
    assert [(row["agents"], row["meets_targets"]) for row in reply["intervals"]] == [
        (12, False),
        (35, True),
        (0, True),
    ]
    (quiet, _), (busy, _) = erlang_c(12, 10, 180, 20), erlang_c(35, 30, 180, 20)
    assert erlang_c(34, 30, 180, 20)[0] < 0.8 <= busy
    assert level(reply) == pytest.approx(float(quiet + 3 * busy) / 4)
    assert reply["measures"]["utilization"] == pytest.approx(40 / 47)
    assert (reply["totals"]["agent_time"], reply["totals"]["intervals_missed"]) == (47 * 1800, 1)
    assert [warning["code"] for warning in reply["warnings"]] == ["target_missed"]


@pytest.mark.parametrize("agents", [0, 10])
def test_too_few_agents_have_no_mean_wait(agents):
    reply = sojourn.staff({"intervals": [HALF_HOUR | {"agents": agents}], "service_level": {"at": 20}})
    assert (level(reply), reply["measures"]["mean_wait"], reply["warnings"][0]["code"]) == (
        0,
        None,
        "unstable",
    )


@pytest.mark.parametrize(
    ("change", "code", "pointer"),
    [
        ({"service_level": None}, "invalid", "/service_level"),
        ({"service_level": {"min": 80, "at": 20}}, "invalid", "/service_level/min"),
        ({"shrinkage": 1}, "invalid", "/shrinkage"),
        ({"max_abandon": 0.05}, "invalid", "/max_abandon"),
        ({"max_occupancy": 1e-9}, "limit_exceeded", "/max_occupancy"),
        ({"intervals": [{"duration": 900, "volume": 3}]}, "invalid", "/intervals/0/handle_time"),
        ({"intervals": [HALF_HOUR | {"volume": 1e7}]}, "limit_exceeded", "/intervals/0/volume"),
        ({"intervals": [HALF_HOUR] * 50_001}, "limit_exceeded", "/intervals"),
        ({"intervals": [HALF_HOUR] * 701, "carry_over": True}, "limit_exceeded", "/intervals"),
    ],
)
def test_a_refusal_names_its_field(change, code, pointer):
    with pytest.raises(SojournError) as raised:
        sojourn.staff({"intervals": [HALF_HOUR], "service_level": TARGET} | change)
    assert (raised.value.code, raised.value.errors[0]["pointer"]) == (code, pointer)


def test_csv_keeps_labels_as_text():
    intervals = [{"duration": 60, "volume": 0}, HALF_HOUR | {"label": "=1+1"}]
    text = operations.to_csv("staff", sojourn.staff({"intervals": intervals, "service_level": TARGET}))
    empty, row = csv.DictReader(io.StringIO(text))
    assert (row["label"], row["agents"], empty["agents"], empty["service_level"]) == ("'=1+1", "14", "0", "")


@pytest.mark.parametrize("seed", range(30))
def test_all_intervals_at_once_get_the_plan_of_the_search(seed):
    draw = random.Random(seed)
    targets = {
        "service_level": {"min": draw.choice([0.05, 0.8, 0.999999]), "at": draw.choice([0, 20])},
        "max_mean_wait": 10 ** draw.uniform(-6, 3),
        "max_occupancy": draw.choice([0.2, 0.9, 1]),
    }
    intervals = [
        HALF_HOUR | {"volume": volume, "agents": draw.choice([None, None, None, 0, 11, 10**6])}
        for volume in (0, 100, 1e-20, 1e6, *(10 ** draw.uniform(-1, 5) for _ in range(8)))
    ]
    request = parse(
        StaffRequest, {"intervals": intervals, **dict(draw.sample([*targets.items()], 1 + seed % 3))}
    )
    at = request.service_level.at if request.service_level else 0

    def one_pool(interval, agents):
        if agents <= interval.load:
            return UNSTABLE
        queue = ErlangC(PlainPool(interval.load, Exponential(type="exponential", mean=1.0), agents))
        pace = queue.spare / interval.handle_time
        late = queue.share * math.exp(-pace * at)
        return Outcome(
            1 - late, late, 1 - late, queue.share, queue.share / pace, 0, 1, interval.load / agents
        )

    for interval, found in zip(request.intervals, plain_plan(request), strict=True):
        expected = need_of(request, interval, partial(one_pool, interval), 1)
        assert found[:2] == pytest.approx(expected[:2], rel=1e-10)
        if interval.volume:
            assert found.outcome[:-1] == pytest.approx(expected.outcome[:-1], rel=1e-10, abs=1e-300)
            assert 0 <= found.outcome.error < 1e-9
