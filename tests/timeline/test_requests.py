"""How a timeline is asked for, refused and written."""

import csv
import io

import pytest

import sojourn
from sojourn import operations
from sojourn.errors import SojournError
from tests.timeline.support import exponential, fixed, timeline

POOL = {"servers": 2, "arrival_rate": 1}
ONE = [{"duration": 5}]
GENERAL = POOL | {"service": fixed(1)}


@pytest.mark.parametrize(
    ("system", "intervals", "members", "code", "pointer"),
    [
        (POOL, [], {}, "invalid", "/intervals"),
        (POOL, ONE * 10_001, {}, "limit_exceeded", "/intervals"),
        (GENERAL, ONE * 1_001, {}, "limit_exceeded", "/intervals"),
        (GENERAL, [{"duration": 1e9}], {}, "limit_exceeded", "/intervals"),
        (POOL, [{"duration": 0}], {}, "invalid", "/intervals/0/duration"),
        (POOL, [{"duration": 1, "arrival_rate": -1}], {}, "invalid", "/intervals/0/arrival_rate"),
        (POOL, [{"duration": 1, "server": 1}], {}, "invalid", "/intervals/0/server"),
        ({"arrival_rate": 1}, [{"duration": 1, "servers": 1}, *ONE], {}, "invalid", "/intervals/1/servers"),
        (POOL | {"capacity": 1}, ONE, {}, "invalid", "/system/capacity"),
        (POOL | {"model": "mg1"}, ONE, {}, "invalid", "/system/model"),
        (POOL, [{"duration": 1, "servers": 0}], {}, "invalid", "/intervals/0/servers"),
        (POOL, ONE, {"start": "full"}, "invalid", "/start"),
        (POOL | {"capacity": 3}, ONE, {"start": {"in_system": 4}}, "invalid", "/start/in_system"),
        (POOL, ONE, {"start": {"in_system": 1e7}}, "limit_exceeded", "/start"),
        (POOL | {"arrival_rate": 2}, ONE, {"start": "steady"}, "unstable", "/start"),
        (POOL, [*ONE, {"duration": 5, "arrival_rate": 3}], {"start": "periodic"}, "unstable", "/start"),
        (POOL, ONE, {"drain_to": 0, "drain_from": 1}, "invalid", "/drain_from"),
        (POOL, ONE, {"report": {"distributions": ["drain"]}}, "invalid", "/drain_to"),
        (GENERAL, ONE, {"method": "exact"}, "unsupported", "/method"),
        (POOL, [*ONE, {"duration": 1, "replicas": 2}], {}, "unsupported", "/intervals/1/replicas"),
        (POOL, [{"duration": 1, "order": "lifo"}, *ONE], {}, "unsupported", "/intervals/0/order"),
    ],
)
def test_a_refusal_names_the_field(system, intervals, members, code, pointer):
    with pytest.raises(SojournError) as caught:
        timeline(system, intervals, **members)
    assert (caught.value.code, caught.value.errors[0]["pointer"]) == (code, pointer)


def test_units_labels_and_csv():
    intervals = [
        {"label": "=09:00", "duration": "30min", "arrival_rate": "200/h", "servers": 12},
        {"label": "night", "duration": "1h", "arrival_rate": 0, "servers": 1},
    ]
    reply = timeline({"service": exponential("3min")}, intervals, time_unit="min")
    plain = [
        {"duration": 30, "arrival_rate": 10 / 3, "servers": 12},
        {"duration": 60, "arrival_rate": 0, "servers": 1},
    ]
    assert reply["measures"] == pytest.approx(timeline({"service": exponential(3)}, plain)["measures"])
    rows = list(csv.DictReader(io.StringIO(operations.to_csv("timeline", reply))))
    assert [(row["label"], row["start"]) for row in rows] == [("'=09:00", "0.0"), ("night", "30.0"), ("", "")]
    assert [row["mean_wait"] == "" for row in rows] == [False, True, False]
    assert float(rows[-1]["mean_wait"]) == reply["measures"]["mean_wait"]


def test_a_file_of_rates_stands_for_its_intervals():
    reply = sojourn.timeline("Time,Calls,AHT\n09:00,90,3:00\n09:30,180,3:00\n", servers=14, at="20s")
    intervals = [{"duration": 1800, "arrival_rate": rate} for rate in (0.05, 0.1)]
    same = timeline({"service": exponential(180), "servers": 14}, intervals, report={"tail_at": [20]})
    assert reply["service_level"] == same["service_level"]
    assert [part["label"] for part in reply["intervals"]] == ["09:00", "09:30"]


def test_a_file_takes_any_other_member_as_json():
    members = '{"system": {"max_queue": 0}, "start": "steady"}'
    reply = sojourn.timeline("Time,Calls,AHT\n09:00,10,3:00\n09:30,10,3:00\n", servers=1, members=members)
    assert reply["measures"]["prob_blocking"] == pytest.approx(1 / 2)
