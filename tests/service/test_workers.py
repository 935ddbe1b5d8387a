"""Workers that are missing, of another build, on macOS, or among another application's Celery settings."""

import contextlib
import shutil
import time
from pathlib import Path

import pytest

import sojourn
from tests.servers import running_redis, running_server, running_worker, wait_until
from tests.service.deployment import TOYS, ended, fresh_solve, submit

JOB_TIMEOUT = 4

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def settings():
    with running_redis() as redis:
        yield {
            "redis_url": redis.url,
            "workers": 1,
            "lease": 2,
            "job_timeout": JOB_TIMEOUT,
            "drain_timeout": 1,
        }


def status_of(server, location):
    return server.http.get(location).json()["status"]


def assert_stays_queued(server, location):
    end = time.monotonic() + JOB_TIMEOUT + 1
    while time.monotonic() < end:
        assert status_of(server, location) == "queued"
        time.sleep(0.2)


def test_job_waits_for_a_worker_past_its_timeout(settings, tmp_path):
    settings = settings | {"python_path": [TOYS]}
    gate = tmp_path / "gate"
    with running_server(**settings) as server:
        location = submit(server, "spread", {"rounds": [[None], [str(gate)]]})
        assert_stays_queued(server, location)
        with running_worker(**settings) as worker:
            wait_until(lambda: server.http.get(location).json()["progress"] == 0.5, "the job to begin")
            worker.kill()
        wait_until(lambda: status_of(server, location) != "running", "the worker to be missed")
        assert_stays_queued(server, location)
        gate.touch()
        with running_worker(**settings):
            assert ended(server, location)["status"] == "succeeded"
            # With a worker, the deadline runs.
            endless = submit(server, "spread", {"rounds": [[str(tmp_path / "never")]]})
            assert ended(server, endless)["error"]["code"] == "timeout"


def test_worker_of_another_build_gets_no_task(settings, tmp_path):
    """The two have the same version number, as any two commits between releases do."""
    other = shutil.copytree(Path(sojourn.__file__).parent, tmp_path / "sojourn")
    with (other / "errors.py").open("a") as source:
        source.write("# Another build.\n")
    request = fresh_solve()
    with running_worker(**settings, python_path=[tmp_path]), running_server(**settings) as server:
        refusal = server.http.post("/v1/solve", json=request)
        assert refusal.status_code == server.http.get("/readyz").status_code == 503
        assert server.events("Listening")[0]["build"] in refusal.json()["detail"]
        with running_worker(**settings):
            wait_until(lambda: server.http.get("/readyz").is_success, "the service to be ready")
            assert server.http.post("/v1/solve", json=request).headers["X-Cache"] == "miss"


@contextlib.contextmanager
def answering(settings, for_server, for_worker):
    with (
        running_server(**settings, **for_server) as server,
        running_worker(**settings, **for_worker) as worker,
    ):
        wait_until(lambda: server.http.get("/readyz").is_success, "the service to be ready")
        request = fresh_solve()
        assert server.http.post("/v1/solve", json=request, timeout=30).json() == sojourn.solve(request)
        yield server, worker


def test_worker_works_where_billiard_would_spawn(settings, tmp_path):
    as_on_macos = "import billiard.context as c\nc._default_context._default_context = c.SpawnContext()\n"
    (tmp_path / "sitecustomize.py").write_text(as_on_macos)
    # This variable is the usual advice for Celery on macOS.
    macos = {"python_path": [tmp_path], "variables": {"FORKED_BY_MULTIPROCESSING": "1"}}
    with answering(settings, {}, macos) as (_, worker):
        assert len(worker.events("Worker ready")) == 2


def test_celery_variables_override_nothing(settings):
    def elsewhere(database, *names):
        return {"variables": dict.fromkeys(names, settings["redis_url"].removesuffix("0") + database)}

    for_server = elsewhere("1", "CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL")
    for_worker = elsewhere("2", "CELERY_BROKER_READ_URL", "CELERY_BROKER_URL", "CELERY_CONFIG_MODULE")
    with answering(settings, for_server, for_worker) as programs:
        for program, given in zip(programs, (for_server, for_worker), strict=True):
            (warning,) = program.events("Celery's own variables are ignored")
            assert warning["variables"] == list(given["variables"])
