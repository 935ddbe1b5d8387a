"""A job's record, and what a store of them must do."""

import secrets
import time
from typing import Literal, NamedTuple, Protocol

from sojourn.errors import ConflictError, NotFoundError, OverloadedError
from sojourn.runtime.work import Work

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Job(NamedTuple):
    id: str
    owner: str
    """A digest of the API key that submitted it, or nothing."""
    operation: str
    status: Status
    progress: float
    created_at: float
    expires_at: float
    """It moves on when the job ends, and an unfinished job never expires."""
    outcome: bytes | None = None
    """The result or the problem, as JSON."""


class Claim(NamedTuple):
    """The right to run a job, for as long as its lease is renewed."""

    job_id: str
    token: str
    work: Work


class JobStore(Protocol):
    """Each method is atomic, and raises `UnavailableError` if the store is out of reach or out of room."""

    async def add(self, job: Job, work: Work, idempotency_key: str | None, fingerprint: str) -> Job:
        """Store the job, or return the one that its owner stored under the same key.

        It drops fetched jobs to make room, but none for a job that it then refuses.
        """

    async def get(self, job_id: str, owner: str) -> Job: ...

    async def mark_fetched(self, job_id: str) -> None:
        """Once a job that has ended is fetched, a full store may drop it to make room."""

    async def cancel(self, job_id: str, owner: str) -> bool:
        """False if there is no such job, or it has ended."""

    async def claim(self) -> Claim | None:
        """Lease the oldest unfinished job that nobody holds."""

    async def renew(self, claim: Claim, progress: float, status: Status = "running") -> bool:
        """False once the job is cancelled or another has claimed it. With no worker, it is `queued`."""

    async def release(self, claim: Claim) -> None: ...

    async def finish(self, claim: Claim, status: Status, outcome: bytes) -> bool:
        """Store the outcome, if the claim still holds."""

    async def purge(self) -> None:
        """Delete the jobs that have ended and expired."""


def label_of(job_id: str) -> str:
    """Enough of an id to follow a job through the logs, and too little to read it."""
    return job_id[:8]


def new_job(operation: str, owner: str, ttl: float) -> Job:
    now = time.time()
    return Job(secrets.token_hex(16), owner, operation, "queued", 0.0, now, now + ttl)


def no_such_job() -> NotFoundError:
    return NotFoundError("There is no such job. It may have expired, or belong to another API key.")


def key_in_use() -> ConflictError:
    return ConflictError("This Idempotency-Key was used for a different request. Send a new key.")


def store_is_full(size: int, capacity: int) -> OverloadedError:
    if size > capacity:
        return OverloadedError(
            f"The job store holds {capacity:,} bytes, and this request alone has {size:,}. "
            "Split it, or send it without Prefer."
        )
    return OverloadedError(
        "The job store is full. Fetch or cancel older jobs, or send the request without Prefer."
    )
