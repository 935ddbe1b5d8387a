"""A request that starts as one quick task, and may go on as a plan on the bulk lane."""

import concurrent.futures
import os

import pytest

import sojourn
from sojourn.operations import Continuation, start
from tests.servers import wait_until
from tests.service.deployment import deployed, ended, fresh_solve, metric, simulation, submit

QUICK, BULK = os.nice(0), min(os.nice(0) + 1, 19)
WORKERS = 2


@pytest.fixture(scope="module")
def site(backend):
    with deployed(backend, workers=WORKERS, queue_size=0, bulk_niceness=1) as site:
        yield site


def test_first_task_that_answers_needs_no_other_process(site):
    before = set(site.api.solvers())
    assert site.http.post("/v1/spread", json={"rounds": []}).json()["first"]["niceness"] == QUICK
    assert site.http.post("/v1/solve", json=fresh_solve()).status_code == 200
    assert set(site.api.solvers()) == before


def test_every_later_task_runs_on_the_bulk_lane(site):
    request = {"rounds": [[None], [None] * 5]}
    reply = site.http.post("/v1/spread", json=request).json()
    assert reply["first"]["niceness"] == QUICK
    assert [[task["niceness"] for task in tasks] for tasks in reply["rounds"]] == [[BULK], [BULK] * 5]
    again = site.http.post("/v1/spread", json=request)
    assert (again.headers["X-Cache"], again.json()) == ("hit", reply)


def test_job_is_spread_over_the_workers_and_shows_its_progress(site, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    location = submit(site.api, "spread", {"rounds": [[None], [str(first), str(second)]]})
    wait_until(lambda: len(list(tmp_path.glob("*.waiting"))) == 2, "both tasks to run at once")
    second.touch()
    wait_until(lambda: site.http.get(location).json()["progress"] == 0.75, "one of them to end")
    first.touch()
    assert len({task["process"] for task in ended(site.api, location)["result"]["rounds"][1]}) == 2


def test_long_simulation_is_spread_and_answers_as_the_library_does(site):
    request = simulation(8_000_001) | {"report": {"distributions": []}}
    assert isinstance(start("simulate", request), Continuation)
    assert ended(site.api, submit(site.api, "simulate", request))["result"] == sojourn.simulate(request)


def test_long_work_leaves_the_quick_line_and_is_shed_from_the_bulk_one(site, tmp_path):
    def post(name):
        return site.http.post("/v1/spread", json={"rounds": [[str(tmp_path / "gate")]], "name": name})

    def admitted():
        return [metric(site.api, "sojourn_computations", lane=lane) for lane in ("quick", "bulk")]

    with concurrent.futures.ThreadPoolExecutor(WORKERS) as threads:
        try:
            waiting = threads.map(post, range(WORKERS))
            wait_until(lambda: admitted() == [0, WORKERS], "the requests to change lanes")
            assert site.http.post("/v1/solve", json=fresh_solve()).status_code == 200
            assert post("one too many").json()["code"] == "overloaded"
        finally:
            (tmp_path / "gate").touch()
        assert [reply.status_code for reply in waiting] == [200] * WORKERS
    assert admitted() == [0, 0]
