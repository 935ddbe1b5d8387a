"""Deadlines, the waiting line and memory, on both back ends."""

import asyncio
import collections
import sys

import httpx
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
    wait_until_gone,
)

QUEUE_SIZE = 4
MEBIBYTE = 2**20


@pytest.mark.slow
def test_deadlines_stop_the_work(backend):
    with deployed(backend, request_timeout=3, job_timeout=3) as site:
        before = site.cpu_so_far()
        location = submit(site.api, "spin", spin())
        reply = site.http.post("/v1/spin", json=spin())
        assert (reply.status_code, reply.json()["code"]) == (504, "timeout")
        assert ended(site.api, location)["error"]["code"] == "timeout"
        wait_until_gone(*site.busy_solvers(before))
        site.assert_idle()


@pytest.fixture(scope="module")
def site(backend):
    with deployed(
        backend, workers=1, queue_size=QUEUE_SIZE, worker_memory_bytes=256 * MEBIBYTE, max_jobs=1
    ) as site:
        yield site


async def flood(site, count, pause):
    """Requests at a steady rate, whatever the replies, with probes among them."""
    async with httpx.AsyncClient(base_url=site.api.url, trust_env=False, timeout=120) as http:
        requests, probes = [], []
        for index in range(count):
            requests.append(asyncio.create_task(http.post("/v1/spin", json=spin(0.05))))
            if index % 20 == 0:
                probes += [asyncio.create_task(http.get(path)) for path in ("/healthz", "/readyz")]
            await asyncio.sleep(pause)
        return await asyncio.gather(*requests), await asyncio.gather(*probes)


@pytest.mark.slow
def test_ten_times_the_load_is_shed(site):
    def cost():
        before = sum(site.cpu_so_far().values())
        site.http.post("/v1/spin", json=spin(0.05)).raise_for_status()
        return sum(site.cpu_so_far().values()) - before

    def memory():
        processes = {psutil.Process(site.api.process.pid), *site.computer.solvers()}
        return sum(process.memory_info().rss for process in processes)

    pause = min(cost() for _ in range(3)) / 10
    asyncio.run(flood(site, 50, pause))
    before = memory()
    replies, probes = asyncio.run(flood(site, 400, pause))
    statuses = collections.Counter(reply.status_code for reply in replies)
    print(f"{dict(statuses)}; memory grew by {(memory() - before) / MEBIBYTE:.1f} MiB")
    assert set(statuses) == {200, 503}
    assert statuses[503] > statuses[200] > QUEUE_SIZE
    for reply in replies:
        assert reply.is_success or (reply.json()["code"], reply.headers["Retry-After"]) == ("overloaded", "1")
    assert {probe.status_code for probe in probes} == {200}
    assert memory() - before < 20 * MEBIBYTE


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_worker_memory_is_bounded(site):
    # Each of these becomes a Python object of its own.
    body = b'{"system": [' + b"[]," * 8_000_000 + b"[]]}"
    for _ in range(2):
        reply = site.http.post("/v1/solve", content=body)
        assert (reply.status_code, reply.json()["code"]) == (422, "limit_exceeded")
        assert "memory" in reply.json()["detail"]
    assert site.http.post("/v1/solve", json=fresh_solve()).status_code == 200


def test_head_does_not_count_as_fetching_a_job(site):
    def submit_another():
        return site.http.post("/v1/solve", json=fresh_solve(), headers=ASYNC).status_code

    location = submit(site.api, "solve", fresh_solve())
    wait_until(lambda: metric(site.api, "sojourn_jobs_total", status="succeeded"), "the job to end")
    assert site.http.head(location).status_code == 200
    assert submit_another() == 503
    assert site.http.get(location).json()["status"] == "succeeded"
    assert submit_another() == 202
    assert site.http.get(location).status_code == 404


def test_refused_bodies_do_not_pile_up(site):
    def refuse(count):
        for index in range(count):
            assert (
                site.http.post("/v1/solve", content=b"x%d" % index + b" " * 10 * MEBIBYTE).status_code == 400
            )
        return psutil.Process(site.api.process.pid).memory_info().rss

    before = refuse(3)
    assert refuse(16) - before < 80 * MEBIBYTE
