"""Work in tasks: the same reply however it is cut, and little harm from a lost task."""

import pytest

import sojourn
from sojourn import operations
from sojourn.errors import DeadlineError, OverloadedError, UnavailableError
from sojourn.planning import cost, history
from tests.planning.support import ERLANG, BackEnd, exponential, refusal, span

SYSTEM = ERLANG | {"arrival_rate": 20}
SWEEP = {"system": SYSTEM, "vary": {"servers": span(1, 400)}, "measures": ["mean_wait"]}
GRID = {"system": SYSTEM, "vary": {"servers": span(20, 35)}, "minimize": {"servers": 1, "mean_in_queue": 5}}
LINE = GRID | {"vary": {"servers": span(1, 5_000)}}
NESTED = {
    "system": ERLANG,
    "vary": {"servers": span(1, 6), "arrival_rate": span(0.1, 9)},
    "maximize": {"arrival_rate": 1, "mean_in_system": -0.2},
}
EVOLVED = {
    "system": ERLANG | {"arrival_rate": 5, "patience": exponential(1)},
    "vary": {"servers": span(1, 60), "capacity": span(1, 60), "population": span(1, 60)},
    "minimize": {"servers": 1, "capacity": 0.1, "throughput": -2},
}
BATCH = {"requests": [{"system": SYSTEM | {"servers": 21 + index}} for index in range(30)] + [LINE, GRID]}


@pytest.fixture
def short_tasks(monkeypatch):
    monkeypatch.setattr(cost, "TASK_SECONDS", 6e-4)


@pytest.mark.parametrize(
    ("operation", "sent"),
    [("sweep", SWEEP), ("batch", BATCH), *(("optimize", sent) for sent in (GRID, LINE, NESTED, EVOLVED))],
)
def test_the_reply_does_not_depend_on_how_the_work_is_cut(operation, sent, monkeypatch):
    whole = getattr(sojourn, operation)(sent)
    monkeypatch.setattr(cost, "TASK_SECONDS", 6e-4 if sent is not EVOLVED else 0.02)
    back_end = BackEnd()
    assert back_end.run(operation, sent) == whole
    assert len(back_end.tasks) > 2
    assert back_end.shares == sorted(back_end.shares)
    assert 0 <= back_end.shares[0] <= back_end.shares[-1] <= 1


@pytest.mark.parametrize(("operation", "sent"), [("sweep", SWEEP), ("optimize", LINE)])
def test_a_small_request_is_one_task(operation, sent):
    back_end = BackEnd()
    back_end.run(operation, sent)
    assert len(back_end.tasks) == 1


def kills_at(servers):
    def loses(task):
        if task.name == "batch.items":
            return any(item["system"].get("servers") == servers for item in task.payload)
        return task.payload.get("solve") or [servers] in task.payload.get("points", ())

    return loses


@pytest.mark.parametrize("error", [UnavailableError, DeadlineError])
def test_a_point_that_loses_its_task_spoils_one_row(error):
    rows = BackEnd(kills_at(123), error).run("sweep", SWEEP)["rows"]
    expected = sojourn.sweep(SWEEP)["rows"]
    expected[122] = {"parameters": {"servers": 123}, "error": error("The task was lost.").problem}
    assert rows == expected


def test_an_item_that_loses_its_task_spoils_one_result():
    results = BackEnd(kills_at(25)).run("batch", BATCH)["results"]
    expected = sojourn.batch(BATCH)["results"]
    expected[4] = {"error": UnavailableError("The task was lost.").problem}
    assert results == expected


@pytest.mark.parametrize("sent", [GRID, LINE])
def test_a_lost_best_point_costs_the_proof(sent):
    whole = sojourn.optimize(sent)
    reply = BackEnd(kills_at(whole["best"]["parameters"]["servers"])).run("optimize", sent)
    assert reply["best"]["parameters"] == whole["runners_up"][0]["parameters"]
    assert not reply["proven_optimal"]
    assert [warning["code"] for warning in reply["warnings"]] == ["points_unsolved"]


def test_a_lost_point_that_cannot_win_costs_nothing():
    reply = BackEnd(kills_at(35)).run("optimize", GRID)
    assert (reply["best"], reply["proven_optimal"]) == (sojourn.optimize(GRID)["best"], True)


@pytest.mark.parametrize(("operation", "sent"), [("sweep", SWEEP), ("optimize", LINE), ("solve", {})])
def test_a_request_whose_every_task_is_lost_fails(operation, sent):
    assert refusal(lambda sent: BackEnd(lambda _: True).run(operation, sent), sent)["code"] == "unavailable"


@pytest.mark.usefixtures("short_tasks")
def test_overload_fails_the_request_and_is_not_retried():
    back_end = BackEnd(kills_at(123), OverloadedError)
    assert refusal(lambda sent: back_end.run("sweep", sent), SWEEP)["code"] == "overloaded"


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    monkeypatch.setattr(history, "MAX_SEARCH_POINTS", 200)
    reply = sojourn.optimize(EVOLVED)
    assert (reply["proven_optimal"], reply["warnings"][-1]["code"]) == (False, "search_stopped")


@pytest.mark.usefixtures("short_tasks")
def test_progress_rises_to_one():
    shares = []
    operations.run(operations.plan("sweep", SWEEP), shares.append)
    assert shares == sorted(shares)
    assert len(set(shares)) > 10
    assert shares[-1] == 1
