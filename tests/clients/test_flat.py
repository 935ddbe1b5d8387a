"""One number of a reply by its name, and any reply as a table."""

import math

import pandas as pd
import pytest

import sojourn
from sojourn.errors import InvalidError, UnstableError

SYSTEM = {"model": "multi_server", "servers": 1, "service": {"type": "exponential", "mean": "1s"}}
SOLVE = {
    "system": SYSTEM | {"arrival_rate": "0.5/s"},
    "report": {"tail_at": ["2s"], "quantiles": [0.99, 0.999]},
}
STUDY = {"system": SYSTEM, "vary": {"arrival_rate": {"values": ["0.25/s", "0.5/s", "2/s"]}}}
OPTIMIZE = STUDY | {
    "maximize": {"arrival_rate": 1},
    "subject_to": [{"measure": "sojourn.p99", "max": "1min"}],
}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sojourn.p99", 2 * math.log(100)),
        ("sojourn.p99.9", 2 * math.log(1000)),
        ("sojourn.variance", 4),
        ("mean_wait", 1),
        ("sojourn.tail@2", math.exp(-1)),
        ("sojourn.tail@2.0", math.exp(-1)),
        ("service_level@2000ms", 1 - math.exp(-1) / 2),
    ],
)
def test_a_number_is_one_call_away(name, expected):
    assert sojourn.value(sojourn.solve(SOLVE), name) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "cure"),
    [("sojourn.p95", 'list 0.95 in "quantiles"'), ("wait.tail@3", "tail_at"), ("mean_wiat", '"mean_wait"')],
)
def test_a_number_that_is_not_there_is_told_how_to_get_it(name, cure):
    with pytest.raises(InvalidError, match=cure):
        sojourn.value(sojourn.solve(SOLVE), name)


def test_the_best_point_and_the_rows_of_a_sweep_have_numbers_too():
    best = sojourn.optimize(OPTIMIZE)
    found = [sojourn.value(best, name) for name in ("arrival_rate", "objective", "mean_wait", "sojourn.p99")]
    assert found == pytest.approx([0.5, 0.5, 1, 2 * math.log(100)])
    sweep = sojourn.sweep(STUDY)
    assert sojourn.value(sweep["rows"][1], "mean_wait") == pytest.approx(1)
    with pytest.raises(UnstableError):
        sojourn.value(sweep["rows"][2], "mean_wait")
    with pytest.raises(InvalidError, match="many systems"):
        sojourn.value(sweep, "mean_wait")


def frame(reply):
    rows = sojourn.table(reply)
    assert all(list(row) == list(rows[0]) for row in rows)
    assert not any(isinstance(cell, dict | list | tuple) for row in rows for cell in row.values())
    return pd.DataFrame(rows)


def test_every_reply_is_a_data_frame():
    solved = frame(sojourn.solve(SOLVE))
    assert solved[["mean_wait", "time_unit", "exact"]].to_numpy().tolist() == [[1, "s", True]]
    swept = frame(sojourn.sweep(STUDY))
    assert swept["mean_wait"].tolist() == pytest.approx([1 / 3, 1, math.nan], nan_ok=True)
    assert swept["error"][2] == "unstable"
    assert frame(sojourn.optimize(OPTIMIZE))["arrival_rate"].tolist() == [0.5, 0.25]
    batch = frame(sojourn.batch({"requests": [SOLVE | {"id": "a"}, OPTIMIZE | {"id": "b"}, {"id": "c"}]}))
    assert batch.set_index("id")["mean_wait"].dropna().to_dict() == pytest.approx({"a": 1, "b": 1})
    assert batch["error"][2] == "invalid"
    assert "lognormal" in frame(sojourn.fit(range(1, 50)))["name"].tolist()
    assert "mg1" in frame(sojourn.catalog())["name"].tolist()


def test_estimates_keep_their_intervals():
    reply = sojourn.simulate(SOLVE | {"customers": 5_000})
    (row,) = sojourn.table(reply)
    for name in ("mean_wait", "sojourn.p99", "sojourn.tail@2", "service_level@2"):
        assert row[f"{name}.low"] < row[name] < row[f"{name}.high"]
    assert row["mean_wait.high"] == reply["confidence"]["measures"]["mean_wait"]["high"]


def test_each_class_station_and_interval_is_a_row():
    def part(wait):
        return {"measures": {"mean_wait": wait}, "distributions": {}}

    reply = part(1) | {
        "classes": {"gold": part(2)},
        "stations": {"db": part(3)},
        "intervals": [part(4) | {"label": "09:00"}, part(5)],
        "confidence": {
            "classes": {"gold": part({"low": 1.5, "high": 2.5})},
            "intervals": [{}, part({"low": 4.5, "high": 5.5})],
        },
    }
    rows = frame(reply).set_index("part")
    assert rows["mean_wait"].to_dict() == {
        "total": 1, "classes.gold": 2, "stations.db": 3, "intervals[0]": 4, "intervals[1]": 5,
    }  # fmt: skip
    assert rows["mean_wait.high"].dropna().to_dict() == {"classes.gold": 2.5, "intervals[1]": 5.5}
    assert rows["label"]["intervals[0]"] == "09:00"
    assert sojourn.value(reply, "stations.db.mean_wait") == 3
