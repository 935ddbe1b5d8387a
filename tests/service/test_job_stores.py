"""One contract for both stores of jobs."""

import asyncio
import sqlite3

import pytest

from sojourn.errors import ConflictError, NotFoundError, OverloadedError, UnavailableError, UnsupportedError
from sojourn.runtime.distributed import scripts
from sojourn.runtime.distributed.connection import Connection
from sojourn.runtime.distributed.jobs import RedisJobs
from sojourn.runtime.jobs.sqlite import SqliteJobs
from sojourn.runtime.jobs.store import new_job
from sojourn.runtime.settings import Settings
from sojourn.runtime.work import Work
from tests.servers import running_redis

WORK = Work("fit", b"\xff\x00 1", b'{"unit":"ms"}')


@pytest.fixture(scope="module")
def redis():
    with running_redis() as server:
        yield server


@pytest.fixture
def with_store(backend, request, tmp_path):
    """Runs a coroutine function on an empty store with these settings."""
    redis = request.getfixturevalue("redis") if backend == "redis" else None

    def run(scenario, **settings):
        # Leases far shorter than a service would accept keep the tests quick.
        settings = Settings(data_dir=tmp_path).model_copy(update=settings)

        async def play():
            closable = Connection(redis.url) if redis else SqliteJobs(settings)
            try:
                await scenario(RedisJobs(closable, settings) if redis else closable)
            finally:
                await closable.close()

        if redis:
            redis.client.flushall()
        asyncio.run(play())

    return run


async def add(store, key=None, fingerprint="", ttl=100):
    return await store.add(new_job("fit", "owner", ttl), WORK, key, fingerprint)


async def finished(store, outcome=b"{}"):
    job = await add(store)
    assert await store.finish(await store.claim(), "succeeded", outcome)
    return job


def test_jobs_are_claimed_once_and_in_order(with_store):
    async def scenario(store):
        jobs = [await add(store) for _ in range(3)]
        assert await store.get(jobs[0].id, "owner") == jobs[0]
        claims = [await store.claim() for _ in jobs]
        assert [(claim.job_id, claim.work) for claim in claims] == [(job.id, WORK) for job in jobs]
        assert await store.claim() is None
        await store.release(claims[1])
        assert (await store.get(jobs[1].id, "owner")).status == "queued"
        assert (await store.claim()).job_id == jobs[1].id

    with_store(scenario, lease=1000)


def test_only_the_latest_claim_may_finish(with_store):
    async def scenario(store):
        job, stale = await add(store), await store.claim()
        assert await store.renew(stale, 0.5)
        await asyncio.sleep(0.05)
        latest = await store.claim()
        assert not await store.renew(stale, 0.9)
        assert not await store.finish(stale, "failed", b"1")
        assert await store.renew(latest, 0.25)
        assert (await store.get(job.id, "owner")).progress == 0.5
        assert await store.finish(latest, "succeeded", b"2")
        assert not await store.cancel(job.id, "owner")
        found = await store.get(job.id, "owner")
        assert (found.status, found.progress, found.outcome) == ("succeeded", 1, b"2")

    with_store(scenario, lease=0.01)


def test_cancelled_job_stays_cancelled(with_store):
    async def scenario(store):
        job, claim = await add(store), await store.claim()
        assert not await store.cancel(job.id, "another")
        assert await store.cancel(job.id, "owner")
        await store.release(claim)
        assert not await store.renew(claim, 0.5)
        assert not await store.finish(claim, "succeeded", b"{}")
        assert await store.claim() is None
        found = await store.get(job.id, "owner")
        assert (found.status, found.outcome) == ("cancelled", None)

    with_store(scenario)


def test_job_expires_only_after_it_ends_and_then_frees_its_key(with_store):
    async def scenario(store):
        job = await add(store, "key", "first", ttl=-1)
        await store.purge()
        assert (await add(store, "key", "first")).id == job.id
        with pytest.raises(ConflictError):
            await add(store, "key", "second")
        await store.cancel(job.id, "owner")
        await asyncio.sleep(0.05)
        with pytest.raises(NotFoundError):
            await store.get(job.id, "owner")
        assert (await add(store, "key", "second")).id != job.id

    with_store(scenario, job_ttl=0.01, max_jobs=1)


@pytest.mark.parametrize("limit", [{"max_jobs": 2}, {"max_job_bytes": 2 * 50 + 3}])
def test_full_store_drops_only_what_was_fetched(with_store, limit):
    async def scenario(store):
        unread, read = [await finished(store, b"1" * 50) for _ in range(2)]
        with pytest.raises(OverloadedError):
            await add(store)
        await store.get(unread.id, "owner")
        await store.mark_fetched(read.id)
        await add(store)
        with pytest.raises(NotFoundError):
            await store.get(read.id, "owner")
        assert (await store.get(unread.id, "owner")).outcome == b"1" * 50

    with_store(scenario, **limit)


@pytest.mark.parametrize("size", [80, 1000], ids=["for lack of fetched jobs", "larger than the store"])
def test_refused_job_drops_no_other(with_store, size):
    async def scenario(store):
        jobs = [await finished(store, b"1" * 30) for _ in range(3)]
        for job in jobs[:2]:
            await store.mark_fetched(job.id)
        with pytest.raises(OverloadedError, match="alone has" if size > 100 else "is full"):
            await store.add(new_job("fit", "owner", 100), Work("fit", b"1" * size), None, "")
        assert [(await store.get(job.id, "owner")).outcome for job in jobs] == [b"1" * 30] * 3
        # One that fits drops just as many as it must, the oldest first.
        await store.add(new_job("fit", "owner", 100), Work("fit", b"1" * 40), None, "")
        with pytest.raises(NotFoundError):
            await store.get(jobs[0].id, "owner")
        assert [(await store.get(job.id, "owner")).status for job in jobs[1:]] == ["succeeded"] * 2

    with_store(scenario, max_job_bytes=100)


def test_file_of_a_later_format_is_left_alone(tmp_path):
    path = tmp_path / "jobs.sqlite3"
    database = sqlite3.connect(path)
    database.execute("PRAGMA user_version = 2")
    database.close()
    before = path.read_bytes()
    with pytest.raises(UnsupportedError, match="format 2"):
        asyncio.run(SqliteJobs(Settings(data_dir=tmp_path)).open())
    assert path.read_bytes() == before


def test_unusable_folder_refuses_jobs_but_lets_the_service_start(tmp_path):
    (tmp_path / "file").touch()
    store = SqliteJobs(Settings(data_dir=tmp_path / "file"))
    asyncio.run(store.open())
    with pytest.raises(UnavailableError):
        asyncio.run(add(store))


def test_shared_cache_drops_its_oldest(redis):
    redis.client.flushall()
    for name in "abcde":
        redis.client.eval(scripts.CACHE_PUT, 0, name, b"x" * 600, 3_500, 60)
    kept = sorted(redis.client.keys("*:cache:*"))
    assert [key[-1:] for key in kept] == [b"c", b"d", b"e"]
    assert all(0 < redis.client.ttl(key) <= 60 for key in kept)
