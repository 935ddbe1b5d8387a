"""Units, and refusals that point into the request as it was sent."""

import copy

import pytest

import sojourn
from sojourn.errors import SojournError
from tests.planning.support import ERLANG, exponential, pointers, refusal, span, through_json

SPELLED = {
    "system": {"model": "multi_server", "servers": 14, "service": exponential("3 min")},
    "vary": {"arrival_rate": span("100/h", "300/h", "5/30min")},
    "maximize": {"arrival_rate": 1},
    "subject_to": [
        {"measure": "wait.tail", "at": "20s", "max": 0.2},
        {"measure": "mean_wait", "max": "00:01:00"},
        {"measure": "throughput", "min": "1/min"},
    ],
    "report": {"tail_at": ["1 min"]},
}
PLAIN = {
    "system": ERLANG | {"arrival_rate": 3},
    "vary": {"servers": span(1, 9)},
    "minimize": {"servers": 1},
    "subject_to": [{"measure": "mean_wait", "max": 1}],
}
GONE = object()


def changed(request, where, value):
    request = holder = copy.deepcopy(request)
    *path, last = [int(key) if key.isdigit() else key for key in where.split("/")[1:]]
    for key in path:
        holder = holder[key]
    if value is GONE:
        del holder[last]
    else:
        holder[last] = value
    return request


@pytest.mark.parametrize(("unit", "hours"), [(None, 3600), ("min", 60), ("h", 1)])
def test_units_work_everywhere_and_the_reply_names_its_own(unit, hours):
    reply = sojourn.optimize(SPELLED | ({"time_unit": unit} if unit else {}))
    # 14 agents can take 217.4 calls an hour.
    assert reply["best"]["parameters"]["arrival_rate"] * hours == pytest.approx(210)
    assert reply["time_unit"] == reply["best"]["result"]["time_unit"] == (unit or "s")


def test_a_range_with_units_reaches_its_end():
    request = {"system": SPELLED["system"], "vary": {"arrival_rate": span("10/h", "270/h", "10/h")}}
    rates = [row["parameters"]["arrival_rate"] * 3600 for row in sojourn.sweep(request)["rows"]]
    assert rates == pytest.approx(range(10, 271, 10))


@pytest.mark.parametrize(
    "where",
    [
        "/system/service/mean",
        "/vary/arrival_rate/from",
        "/vary/arrival_rate/step",
        "/subject_to/0/at",
        "/subject_to/1/max",
        "/subject_to/2/min",
        "/report/tail_at/0",
    ],
)
def test_one_plain_quantity_among_written_ones_is_ambiguous(where):
    request = changed(SPELLED, where, 0.01)
    problem = refusal(sojourn.optimize, request)
    assert (problem["code"], pointers(problem)) == ("invalid", [where])
    assert "ambiguous" in problem["detail"]
    assert sojourn.optimize(changed(SPELLED, "/vary/arrival_rate/from", 0))["time_unit"] == "s"


def test_one_written_quantity_among_plain_ones_is_ambiguous():
    request = changed(PLAIN, "/subject_to/0/max", "1s")
    assert "ambiguous" in refusal(sojourn.optimize, request)["detail"]
    assert sojourn.optimize(request | {"time_unit": "s"})["best"]["parameters"] == {"servers": 4}
    assert "time_unit" not in sojourn.optimize(PLAIN)


@pytest.mark.parametrize(
    ("where", "value", "blamed"),
    [
        ("/system/model", "mm1", None),
        ("/system/service/mean", -1, None),
        ("/system/service/maen", 1, None),
        ("/system/service", GONE, None),
        ("/system/capacity", True, None),
        ("/vary", {}, None),
        ("/vary/sevrers", span(1, 2), None),
        ("/vary/service", span(1, 2), None),
        ("/vary/service.type", span(1, 2), None),
        ("/vary/service.mean.x", span(1, 2), None),
        ("/vary/patience.mean", span(1, 2), None),
        ("/vary/servers/to", GONE, None),
        ("/vary/servers/to", 0, None),
        ("/vary/servers/to", 9.5, None),
        ("/vary/servers/to", "9s", None),
        ("/vary/servers/from", True, None),
        ("/vary/servers/from", float("nan"), None),
        ("/vary/servers/step", 0, None),
        ("/vary/servers/values", [1], "/vary/servers/from"),
        ("/vary/servers", {"values": []}, "/vary/servers/values"),
        ("/vary/servers", {"values": [1, None]}, "/vary/servers/values/1"),
        ("/minimize", GONE, None),
        ("/maximize", {"servers": 1}, None),
        ("/minimize/servers", "1", None),
        ("/minimize/mean_wiat", 1, None),
        ("/minimize/arrival_rate", 1, None),
        ("/minimize/prob_blocking", 1, None),
        ("/minimize/wait.p100", 1, None),
        ("/minimize/workload.p99", 1, None),
        ("/minimize/wait.tail", 1, None),
        ("/subject_to/0/max", GONE, None),
        ("/subject_to/0/min", 2, "/subject_to/0/max"),
        ("/subject_to/0/at", 2, None),
        ("/subject_to/0/measure", "service_level", None),
        ("/subject_to/0", {"measure": "wait.tail", "at": -1, "max": 1}, "/subject_to/0/at"),
        ("/report", {"distributions": ["workload"]}, "/report/distributions/0"),
        ("/time_unit", "fortnight", None),
    ],
)
def test_a_fault_is_pointed_at(where, value, blamed):
    problem = refusal(sojourn.optimize, changed(PLAIN, where, value))
    assert (problem["code"], pointers(problem)) == ("invalid", [blamed or where])


@pytest.mark.parametrize(
    ("change", "blamed"),
    [
        ({"vary": {"arrival_rate": span(0.1, 0.9)}}, "/vary/arrival_rate/step"),
        ({"measures": ["mean_wait", 3]}, "/measures/1"),
        ({"measures": [{"measure": "wait.tail", "when": 3}]}, "/measures/0/when"),
        ({"measures": ["service_level@1"]}, "/measures/0"),
    ],
)
def test_a_fault_in_a_sweep_is_pointed_at(change, blamed):
    request = {
        "system": {"model": "mg1", "service": exponential(1)},
        "vary": {"arrival_rate": {"values": [0.5]}},
    }
    problem = refusal(sojourn.sweep, request | change)
    assert (problem["code"], pointers(problem)) == ("invalid", [blamed])


def every_place(value, where=""):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield f"{where}/{key}"
        yield from every_place(item, f"{where}/{key}")


ODD = [None, True, -1, 0, 1e-300, 1e29, 10**400, float("inf"), "", "1e999s", [], [[]], {}, {"type": []}, GONE]


@pytest.mark.parametrize("value", ODD, ids=lambda value: repr(value)[:8])
def test_no_value_anywhere_causes_an_internal_error(value):
    interval = changed(SPELLED, "/vary/arrival_rate/step", GONE)
    sweep = {
        "system": PLAIN["system"],
        "vary": PLAIN["vary"],
        "measures": [{"measure": "wait.tail", "at": 1}],
    }
    calls = [(sojourn.optimize, request) for request in (PLAIN, SPELLED, interval)]
    calls += [
        (sojourn.sweep, sweep),
        (sojourn.batch, {"requests": [PLAIN, {"system": SPELLED["system"], "report": {}}]}),
    ]
    for call, request in calls:
        for where in every_place(request):
            try:
                reply = call(changed(request, where, value))
            except SojournError as error:
                reply = error.problem
            assert "'internal'" not in repr(through_json(reply)), where


@pytest.mark.parametrize(
    ("measure", "cure"),
    [
        ("prob_failure", '"retry"'),
        ("response.p99", '"retry"'),
        ("prob_abandon", '"patience"'),
        ("p99", "sojourn.p99"),
    ],
)
def test_a_measure_that_cannot_be_had_names_its_cure(measure, cure):
    pool = {"model": "multi_server", "arrival_rate": 1, "service": {"type": "exponential", "mean": 1}}
    with pytest.raises(sojourn.errors.InvalidError, match=cure):
        sojourn.sweep({"system": pool, "vary": {"servers": {"values": [2, 3]}}, "measures": [measure]})
