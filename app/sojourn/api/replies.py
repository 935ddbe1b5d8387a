"""Replies: bytes as they are, problem documents, and jobs."""

import asyncio
from collections.abc import Mapping
from datetime import UTC, datetime

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from sojourn.errors import SojournError
from sojourn.runtime.jobs.store import Job
from sojourn.runtime.pool import SLICE_BYTES
from sojourn.runtime.wire import encode

JSON, CSV, PROBLEM = "application/json", "text/csv", "application/problem+json"
RETRY_AFTER = "1"
"""The least that the header can say. A full line or a lost worker often clears within it."""

_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": RETRY_AFTER}}


class Reply(Response):
    """Sends a large body in slices, so that it is neither copied whole nor holds up other requests."""

    media_type = JSON

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        start = 0
        while len(self.body) - start > SLICE_BYTES:
            await send(
                {
                    "type": "http.response.body",
                    "body": self.body[start : start + SLICE_BYTES],
                    "more_body": True,
                }
            )
            await asyncio.sleep(0)
            start += SLICE_BYTES
        await send({"type": "http.response.body", "body": self.body[start:]})


def problem_reply(error: SojournError, headers: Mapping[str, str] | None = None) -> Reply:
    headers = {**_HEADERS_BY_STATUS.get(error.status, {}), **(headers or {})}
    return Reply(encode(error.problem), error.status, headers, PROBLEM)


def job_reply(job: Job, status: int = 200, headers: Mapping[str, str] | None = None) -> Reply:
    body = encode(
        {
            "id": job.id,
            "operation": job.operation,
            "status": job.status,
            "progress": job.progress,
            "created_at": _written(job.created_at),
            "expires_at": _written(job.expires_at),
        }
    )
    if job.outcome is not None:
        # The outcome may be large, so it is spliced in unread.
        member = b',"result":' if job.status == "succeeded" else b',"error":'
        body = b"".join([body[:-1], member, job.outcome, b"}"])
    return Reply(body, status, {"Cache-Control": "no-store", **(headers or {})})


def _written(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
