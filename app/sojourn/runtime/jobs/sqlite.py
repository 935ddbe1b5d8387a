"""Jobs in one SQLite file, which several services may share."""

import asyncio
import contextlib
import functools
import secrets
import sqlite3
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Concatenate, ParamSpec, TypeVar

from sojourn.errors import UnavailableError, UnsupportedError
from sojourn.runtime.jobs.store import Claim, Job, Status, key_in_use, no_such_job, store_is_full
from sojourn.runtime.logs import log
from sojourn.runtime.settings import Settings
from sojourn.runtime.work import Work

FORMAT = 1
LOCK_SECONDS = 5
"""How long to wait for another service's write: far longer than the largest job takes to store."""

# A job's bulk stands apart, since SQLite rewrites a whole row at each change of progress.
_SCHEMA = (
    """CREATE TABLE jobs (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, operation TEXT NOT NULL, status TEXT NOT NULL,
        progress REAL NOT NULL, created_at REAL NOT NULL, expires_at REAL NOT NULL,
        idempotency_key TEXT, fingerprint TEXT NOT NULL, size INTEGER NOT NULL,
        token TEXT, leased_until REAL, fetched INTEGER NOT NULL,
        UNIQUE (owner, idempotency_key))""",
    "CREATE INDEX unfinished ON jobs (created_at) WHERE leased_until IS NOT NULL",
    "CREATE INDEX finished ON jobs (expires_at) WHERE leased_until IS NULL",
    "CREATE TABLE requests (id TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, options BLOB, body BLOB)",
    "CREATE TABLE outcomes (id TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, body BLOB)",
    f"PRAGMA user_version = {FORMAT}",
)
# `leased_until` is 0 for a job that nobody holds, and null once it has ended.
_EXPIRED = "leased_until IS NULL AND expires_at <= ?"
_CLAIMABLE = "SELECT id, operation FROM jobs WHERE leased_until < ? ORDER BY created_at LIMIT 1"

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _in_thread(
    method: Callable[Concatenate["SqliteJobs", Arguments], Result],
) -> Callable[Concatenate["SqliteJobs", Arguments], Coroutine[Any, Any, Result]]:
    """Run the method on the store's own thread, and turn its failures into problems."""

    async def run(self: "SqliteJobs", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = functools.partial(method, self, *args, **kwargs)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, call)
        except (sqlite3.Error, OSError, RuntimeError) as error:
            # Polls repeat a lasting fault many times a second.
            if str(error) != self._last_fault:
                self._last_fault = str(error)
                log.warning("The job store failed", cause=self._last_fault)
            raise UnavailableError(
                "The job store cannot be used: its disk may be full. "
                "Try again later, or send the request without Prefer."
            ) from error

    return run


class SqliteJobs:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last_fault = ""
        self._thread = ThreadPoolExecutor(1, "jobs")

    @functools.cached_property
    def _database(self) -> sqlite3.Connection:
        path = self._settings.data_dir.expanduser() / "jobs.sqlite3"
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        # The default rollback journal, unlike a write-ahead log, can be read on a full disk.
        database = sqlite3.connect(path, timeout=LOCK_SECONDS, isolation_level=None)
        database.execute("PRAGMA foreign_keys = ON")
        if not _format_of(database):
            database.execute("PRAGMA auto_vacuum = FULL")
            with _transaction(database):
                for statement in () if _format_of(database) else _SCHEMA:
                    database.execute(statement)
        if (found := _format_of(database)) != FORMAT:
            raise UnsupportedError(
                f"{path} holds jobs in format {found}, and this version reads format {FORMAT}. "
                "Upgrade Sojourn, or set SOJOURN_DATA_DIR to another folder."
            )
        return database

    async def open(self) -> None:
        try:
            await self.purge()
        except UnavailableError as error:
            log.warning(
                "Jobs are refused until SOJOURN_DATA_DIR can be written",
                data_dir=str(self._settings.data_dir),
                cause=str(error.__cause__),
            )

    @_in_thread
    def close(self) -> None:
        if "_database" in vars(self):
            self._database.close()

    @_in_thread
    def add(self, job: Job, work: Work, idempotency_key: str | None, fingerprint: str) -> Job:
        with _transaction(self._database) as database:
            database.execute(f"DELETE FROM jobs WHERE {_EXPIRED}", [time.time()])
            earlier = database.execute(
                "SELECT id, fingerprint FROM jobs WHERE owner = ? AND idempotency_key = ?",
                [job.owner, idempotency_key],
            ).fetchone()
            if earlier:
                if earlier[1] != fingerprint:
                    raise key_in_use()
                return self._read(earlier[0], job.owner)
            self._make_room(len(work.body))
            database.execute(
                "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL, 0, 0)",
                [*job[:-1], idempotency_key, fingerprint, len(work.body)],
            )
            database.execute("INSERT INTO requests VALUES (?, ?, ?)", [job.id, work.options, work.body])
        return job

    @_in_thread
    def get(self, job_id: str, owner: str) -> Job:
        return self._read(job_id, owner)

    @_in_thread
    def mark_fetched(self, job_id: str) -> None:
        self._database.execute(
            "UPDATE jobs SET fetched = 1 WHERE id = ? AND leased_until IS NULL AND NOT fetched", [job_id]
        )

    @_in_thread
    def cancel(self, job_id: str, owner: str) -> bool:
        return self._end(job_id, "owner", owner, "cancelled", None)

    @_in_thread
    def claim(self) -> Claim | None:
        # Looking first spares an idle service the write lock.
        if not self._database.execute(_CLAIMABLE, [time.time()]).fetchall():
            return None
        with _transaction(self._database) as database:
            if not (found := database.execute(_CLAIMABLE, [time.time()]).fetchone()):
                return None
            (job_id, operation), token = found, secrets.token_hex(8)
            database.execute(
                "UPDATE jobs SET status = 'running', token = ?, leased_until = ? WHERE id = ?",
                [token, time.time() + self._settings.lease, job_id],
            )
            request = database.execute("SELECT body, options FROM requests WHERE id = ?", [job_id])
            return Claim(job_id, token, Work(operation, *request.fetchone()))

    @_in_thread
    def renew(self, claim: Claim, progress: float, status: Status = "running") -> bool:
        changed = self._database.execute(
            "UPDATE jobs SET status = ?, progress = max(progress, ?), leased_until = ? "
            "WHERE id = ? AND token = ?",
            [status, progress, time.time() + self._settings.lease, claim.job_id, claim.token],
        )
        return changed.rowcount > 0

    @_in_thread
    def release(self, claim: Claim) -> None:
        self._database.execute(
            "UPDATE jobs SET status = 'queued', token = NULL, leased_until = 0 WHERE id = ? AND token = ?",
            [claim.job_id, claim.token],
        )

    @_in_thread
    def finish(self, claim: Claim, status: Status, outcome: bytes) -> bool:
        return self._end(claim.job_id, "token", claim.token, status, outcome)

    @_in_thread
    def purge(self) -> None:
        self._database.execute(f"DELETE FROM jobs WHERE {_EXPIRED}", [time.time()])

    def _make_room(self, needed: int) -> None:
        count, size = self._database.execute("SELECT count(*), total(size) FROM jobs").fetchone()
        while count >= self._settings.max_jobs or size + needed > self._settings.max_job_bytes:
            oldest = self._database.execute(
                "SELECT id, size FROM jobs WHERE leased_until IS NULL AND fetched ORDER BY expires_at LIMIT 1"
            ).fetchone()
            if not oldest:
                # The transaction is rolled back, which restores the jobs that were dropped.
                raise store_is_full(needed, self._settings.max_job_bytes)
            self._database.execute("DELETE FROM jobs WHERE id = ?", [oldest[0]])
            count, size = count - 1, size - oldest[1]

    def _read(self, job_id: str, owner: str) -> Job:
        rows = self._database.execute(
            "SELECT id, owner, operation, status, progress, created_at, expires_at, body "
            f"FROM jobs LEFT JOIN outcomes USING (id) WHERE id = ? AND owner = ? AND NOT ({_EXPIRED})",
            [job_id, owner, time.time()],
        ).fetchall()
        if not rows:
            raise no_such_job()
        return Job(*rows[0])

    def _end(self, job_id: str, column: str, proof: str, status: Status, outcome: bytes | None) -> bool:
        with _transaction(self._database) as database:
            changed = database.execute(
                "UPDATE jobs SET status = ?, progress = max(progress, ?), expires_at = ?, size = ?, "
                "token = NULL, leased_until = NULL "
                f"WHERE id = ? AND {column} = ? AND leased_until IS NOT NULL",
                [
                    *(status, status == "succeeded", time.time() + self._settings.job_ttl),
                    *(len(outcome or b""), job_id, proof),
                ],
            ).rowcount
            if changed:
                database.execute("DELETE FROM requests WHERE id = ?", [job_id])
                database.execute("INSERT INTO outcomes VALUES (?, ?)", [job_id, outcome])
        return changed > 0


def _format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


@contextlib.contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield database
