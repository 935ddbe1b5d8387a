"""Real processes are killed while they work. With -rP, each test tells how many jobs it saw through."""

import concurrent.futures
import contextlib
import resource
import signal
import sys

import psutil
import pytest

from tests.servers import wait_until
from tests.service.deployment import (
    ASYNC,
    deployed,
    ended,
    fresh_solve,
    metric,
    spin,
    submit,
    sweep,
    swept,
    wait_until_gone,
)

SERVERS = range(10, 16)
"""One job for each: more than a replica runs at once, so that some are still queued at the fault."""

pytestmark = pytest.mark.slow


def assert_all_succeed(server, jobs):
    for servers, location in jobs.items():
        job = ended(server, location)
        assert job["status"] == "succeeded", job
        assert job["result"] == swept(servers)
    print(f"Jobs accepted, and finished with the right result: {len(jobs)}")


@contextlib.contextmanager
def mid_sweep(site):
    """Submit the jobs, and hold every solver still once they are under way, so that no fault comes late."""
    before = site.cpu_so_far()
    jobs = {servers: submit(site.api, "sweep", sweep(servers)) for servers in SERVERS}
    wait_until(lambda: site.busy_solvers(before, 0.05), "the sweeps to begin")
    solvers = site.computer.solvers()
    for solver in solvers:
        solver.suspend()
    assert "running" in {site.http.get(location).json()["status"] for location in jobs.values()}
    try:
        yield jobs
    finally:
        for solver in solvers:
            with contextlib.suppress(psutil.NoSuchProcess):
                solver.resume()


@pytest.fixture(scope="module")
def site(backend):
    """Each test leaves it working, so the later ones also show that the earlier faults did no harm."""
    with deployed(backend, lease=3) as site:
        yield site


only_redis = pytest.mark.parametrize("backend", ["redis"], indirect=True)


def test_every_solver_process_is_killed(site):
    with mid_sweep(site) as jobs:
        for solver in site.computer.solvers():
            solver.kill()
    assert_all_succeed(site.api, jobs)


def test_task_that_always_kills_its_worker_fails_alone(site):
    before, deaths = site.cpu_so_far(), []
    lost = metric(site.api, "sojourn_lost_tasks_total")
    poison = submit(site.api, "spin", spin())
    jobs = {10: submit(site.api, "sweep", sweep(10))}

    def kill_what_runs_it():
        # The sweep as a whole takes less time than this.
        for solver in set(site.busy_solvers(before, 1.0)) - set(deaths):
            solver.kill()
            deaths.append(solver)
        return site.http.get(poison).json()["status"] == "failed"

    wait_until(kill_what_runs_it, "the job to be given up")
    assert len(deaths) == metric(site.api, "sojourn_lost_tasks_total") - lost == 3
    assert ended(site.api, poison)["error"]["code"] == "unavailable"
    assert_all_succeed(site.api, jobs)
    site.assert_idle()


def test_replica_is_killed_and_started_again(site):
    with mid_sweep(site) as jobs:
        family = site.api.descendants()
        site.api.kill()
    wait_until_gone(*family)
    site.api.restart()
    assert_all_succeed(site.api, jobs)


def test_replica_is_killed_and_another_takes_over(site):
    with mid_sweep(site) as jobs:
        site.api.kill()
    embedded = site.computer is site.api
    site.api = site.add_replica()
    site.computer = site.api if embedded else site.computer
    assert_all_succeed(site.api, jobs)


@only_redis
def test_replicas_share_the_cache_and_the_jobs(site):
    other, request, before = site.add_replica(), fresh_solve(), site.cpu_so_far()
    assert site.http.post("/v1/solve", json=request).headers["X-Cache"] == "miss"
    assert other.http.post("/v1/solve", json=request).headers["X-Cache"] == "hit"
    location = submit(site.api, "spin", spin())
    solver = site.wait_for_busy_solver(before)
    assert other.http.delete(location).json()["status"] == "cancelled"
    wait_until_gone(solver)
    assert other.stop() == 0


@only_redis
def test_whole_worker_is_killed(site):
    with mid_sweep(site) as jobs:
        family = site.computer.descendants()
        site.computer.kill()
    wait_until_gone(*family)
    wait_until(lambda: site.http.get("/readyz").status_code == 503, "the worker to be missed")
    assert site.http.post("/v1/solve", json=fresh_solve()).json()["code"] == "unavailable"
    site.computer = site.add_worker()
    assert_all_succeed(site.api, jobs)


def assert_refuses_promptly(site, location):
    """Far sooner than the request's own deadline, with room for a busy machine."""
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        replies = [
            threads.submit(site.http.get, "/readyz", timeout=30),
            threads.submit(site.http.get, location, timeout=30),
            threads.submit(site.http.post, "/v1/solve", json=fresh_solve(), timeout=30),
            threads.submit(site.http.post, "/v1/solve", json=fresh_solve(), headers=ASYNC, timeout=30),
        ]
    for reply in (each.result() for each in replies):
        assert (reply.status_code, reply.json()["code"], reply.headers["Retry-After"]) == (
            503,
            "unavailable",
            "1",
        )
    assert site.http.get("/healthz").status_code == 200
    assert (
        site.http.post("/v1/solve", json=fresh_solve() | {"report": {"distributions": []}}).status_code == 200
    )


@only_redis
def test_redis_is_killed_and_started_again(site):
    with mid_sweep(site) as jobs:
        site.redis.kill()
    assert_refuses_promptly(site, jobs[10])
    site.redis.start()
    site.wait_until_ready()
    assert_all_succeed(site.api, jobs)


@only_redis
def test_redis_stops_answering_for_longer_than_a_lease(site):
    with mid_sweep(site) as jobs:
        site.redis.process.send_signal(signal.SIGSTOP)
    try:
        assert_refuses_promptly(site, jobs[10])
    finally:
        site.redis.process.send_signal(signal.SIGCONT)
    site.wait_until_ready()
    assert_all_succeed(site.api, jobs)


@contextlib.contextmanager
def full_store(site):
    if site.redis:
        site.redis.client.config_set("maxmemory", 1)
        yield
        site.redis.client.config_set("maxmemory", 0)
    else:
        # No file of the service may grow, its logs included.
        before = resource.prlimit(site.api.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        yield
        resource.prlimit(site.api.process.pid, resource.RLIMIT_FSIZE, before)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit a process that is already running")
def test_full_store_refuses_new_jobs_and_damages_no_old_one(site):
    old = submit(site.api, "sweep", sweep())
    wait_until(
        lambda: metric(site.api, "sojourn_running_jobs") == 0 and ended(site.api, old), "the job to end"
    )
    with contextlib.ExitStack() as stack:
        with mid_sweep(site) as jobs:
            stack.enter_context(full_store(site))
        refusal = site.http.post("/v1/sweep", json=sweep(), headers=ASYNC)
        assert (refusal.status_code, refusal.json()["code"]) == (503, "unavailable")
        site.assert_idle()
        assert site.http.get(old).json()["result"] == swept()
    assert_all_succeed(site.api, jobs)


def test_sigterm_drains_and_leaves_no_process(backend):
    with deployed(backend, drain_timeout=100) as site, concurrent.futures.ThreadPoolExecutor() as threads:
        before = site.cpu_so_far()
        in_flight = threads.submit(site.http.post, "/v1/spin", json=spin(1.5))
        site.wait_for_busy_solver(before)
        programs = list(dict.fromkeys([site.api, site.computer]))
        with mid_sweep(site) as jobs:
            family = [process for program in programs for process in program.descendants()]
            site.api.process.terminate()
        assert in_flight.result().status_code == 200
        assert [program.stop() for program in programs] == [0] * len(programs)
        wait_until_gone(*family)
        for program in programs:
            program.start()
        assert_all_succeed(site.api.wait_until_listening(), jobs)


def test_sigterm_cuts_off_work_that_outlasts_the_drain(site):
    before = site.cpu_so_far()
    location = submit(site.api, "spin", spin())
    with concurrent.futures.ThreadPoolExecutor() as threads:
        in_flight = threads.submit(site.http.post, "/v1/spin", json=spin())
        wait_until(lambda: len(site.busy_solvers(before)) == 2, "both to begin")
        programs = list(dict.fromkeys([site.computer, site.api]))
        family = [process for program in programs for process in program.descendants()]
        assert [program.stop() for program in programs] == [0] * len(programs)
    assert in_flight.result().json()["code"] == "unavailable"
    wait_until_gone(*family)
    for program in programs:
        program.start()
    site.api.wait_until_listening()
    assert site.http.delete(location).json()["status"] == "cancelled"
    site.wait_until_ready()
