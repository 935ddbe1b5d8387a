"""A job file and Redis keys that a killed release left behind still open, and their work goes on."""

import contextlib
import shutil
import sqlite3
import time
from operator import attrgetter

import pytest

from tests.compatibility.releases import API_KEY, RELEASES, changes, read
from tests.servers import Program, running_redis, running_server
from tests.service.deployment import ASYNC, BACKENDS, ended

UNFINISHED = ("queued", "running")


def restore_file(release, folder, age):
    path = shutil.copy(release / "jobs.sqlite3", folder)
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE jobs SET expires_at = expires_at + ?", [age])
        database.execute("UPDATE jobs SET leased_until = leased_until + ? WHERE leased_until > 0", [age])


def restore_keys(keys, client, age):
    for key, (kind, value) in keys.items():
        if kind == "hash":
            moved = {"expires_at": float(value["expires_at"]) + age} if "expires_at" in value else {}
            client.hset(key, mapping=value | moved)
        elif kind == "zset":
            client.zadd(key, {member: moment + age for member, moment in value.items()})
        elif kind == "list":
            client.rpush(key, *value)
        else:
            client.set(key, value)


@pytest.fixture(scope="module", params=RELEASES, ids=attrgetter("name"))
def release(request):
    return request.param


@pytest.fixture(scope="module", params=BACKENDS)
def upgraded(request, release, tmp_path_factory):
    """Today's service on the release's store, and the jobs in it. Only deadlines are changed, so that the
    release seems to have died a minute ago: its leases have run out, and its results have not expired.
    """
    recorded = read(release, f"{request.param}.json")
    age = time.time() - 60 - recorded["written_at"]
    settings = {"api_keys": [API_KEY, "another-key"], "data_dir": tmp_path_factory.mktemp("data")}
    settings["drain_timeout"] = 1
    with contextlib.ExitStack() as stack:
        if request.param == "redis":
            redis = stack.enter_context(running_redis())
            restore_keys(recorded["keys"], redis.client, age)
            settings["redis_url"] = redis.url
            stack.enter_context(contextlib.closing(Program("worker", **settings)))
        else:
            restore_file(release, settings["data_dir"], age)
        server = stack.enter_context(running_server(**settings))
        server.http.headers["Authorization"] = f"Bearer {API_KEY}"
        for sent in recorded["jobs"]:
            sent["place"] = f"/v1/jobs/{sent['job']['id']}"
            if sent["outcome"] is None and sent["job"]["status"] in UNFINISHED:
                # The long simulation that held up the rest.
                assert server.http.delete(sent["place"]).json()["status"] == "cancelled"
        yield server, recorded["jobs"]


def test_finished_jobs_are_read_whole(upgraded):
    server, jobs = upgraded
    finished = [sent for sent in jobs if sent["job"]["status"] not in UNFINISHED]
    assert {sent["job"]["status"] for sent in finished} == {"succeeded", "failed", "cancelled"}
    for sent in finished:
        found = server.http.get(sent["place"]).json()
        assert found == found | sent["job"] | {"expires_at": found["expires_at"]}


def test_unfinished_jobs_are_finished(upgraded):
    server, jobs = upgraded
    unfinished = [sent for sent in jobs if sent["job"]["status"] in UNFINISHED and sent["outcome"]]
    assert {sent["job"]["status"] for sent in unfinished} == set(UNFINISHED)
    for sent in unfinished:
        found = ended(server, sent["place"])
        assert changes(found["operation"], sent["outcome"], found.get("result") or found["error"]) == []


def test_a_stored_sweep_is_still_given_as_csv(upgraded):
    server, jobs = upgraded
    sent = next(sent for sent in jobs if sent["job"]["operation"] == "sweep")
    header, *rows = server.http.get(sent["place"], headers={"Accept": "text/csv"}).text.splitlines()
    assert header.startswith("servers,mean_wait,wait.p99")
    assert len(rows) == len(sent["outcome"]["rows"])


def test_a_retry_with_its_idempotency_key_finds_the_stored_job(upgraded):
    server, jobs = upgraded
    for sent in jobs:
        headers = ASYNC | {"Idempotency-Key": sent["key"]}
        route = f"/v1/{sent['job']['operation']}"
        reply = server.http.post(route, content=sent["body"], params=sent["query"], headers=headers)
        assert (reply.status_code, reply.json().get("id")) == (202, sent["job"]["id"]), route


def test_stored_jobs_still_belong_to_their_key(upgraded):
    server, jobs = upgraded
    assert (
        server.http.get(jobs[0]["place"], headers={"Authorization": "Bearer another-key"}).status_code == 404
    )
