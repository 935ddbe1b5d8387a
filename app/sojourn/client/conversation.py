"""What a client says to the service, and when: retries, jobs and their cancelling. It does no I/O.

A conversation is a generator. It yields a `Send` or a `Pause`, and is sent the response, or thrown whatever
was raised. So the blocking client and the asynchronous one share all of it.
"""

import contextlib
import random
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, TypeVar

import httpx

from sojourn import errors
from sojourn.files.content import as_json, as_query, file_content
from sojourn.operations import OPERATIONS, Operation

Json = dict[str, Any]
Progress = Callable[[float], None]

_CANCEL_SECONDS = 3.0
_LONGEST_PAUSE = 60.0
_POLL_SECONDS = (0.01, 1.0)
_LOST_CONTACT_SECONDS = 120.0
# What a proxy in front of the service means by a status, when it sends no problem document.
_BY_STATUS: dict[int, type[errors.SojournError]] = {
    401: errors.UnauthorizedError,
    403: errors.UnauthorizedError,
    404: errors.NotFoundError,
    405: errors.MethodNotAllowedError,
    413: errors.TooLargeError,
    429: errors.OverloadedError,
    502: errors.UnavailableError,
    503: errors.UnavailableError,
    504: errors.DeadlineError,
}


class Send(NamedTuple):
    method: str
    path: str
    arguments: Mapping[str, Any]
    """For httpx's `request`."""


class Pause(NamedTuple):
    seconds: float


Result = TypeVar("Result")
Conversation = Generator[Send | Pause, Any, Result]


class Turns:
    """A conversation's steps. Whatever is raised while one is taken `with` this goes back into it."""

    def __init__(self, conversation: Conversation[Json]) -> None:
        self._conversation = conversation
        self._error: BaseException | None = None
        self.response: httpx.Response | None = None
        self.reply: Json | None = None

    def __iter__(self) -> Iterator[Send | Pause]:
        try:
            yield next(self._conversation)
            while True:
                error = self._error
                yield (
                    self._conversation.send(self.response)
                    if error is None
                    else self._conversation.throw(error)
                )
        except StopIteration as end:
            self.reply = end.value

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self._error = error
        return True


@dataclass(frozen=True)
class Caller:
    """The conversations of one client."""

    shown_url: str
    retries: int
    jobs: bool
    on_progress: Progress | None

    def catalog(self) -> Conversation[Json]:
        return (yield from self._send("GET", "v1/models"))[1]

    def compute(self, operation: str, given: Any, options: Mapping[str, Any]) -> Conversation[Json]:
        row = OPERATIONS[operation]
        if row.is_file(given):
            content, headers = file_content(given), {"Content-Type": "application/octet-stream"}
        else:
            content, headers = as_json(given), {"Content-Type": "application/json"}
        if self.jobs and _may_be_long(row, given):
            headers |= {"Prefer": "respond-async", "Idempotency-Key": uuid.uuid4().hex}
        status, body = yield from self._send(
            "POST", f"v1/{operation}", content=content, headers=headers, params=as_query(options) or None
        )
        if status != httpx.codes.ACCEPTED:
            return body
        if not str(body.get("id", "")).isalnum():
            raise self._stranger(status)
        path = f"v1/jobs/{body['id']}"
        try:
            return (yield from self._follow(path, body))
        except (errors.SojournError, GeneratorExit):
            # The job has ended or cannot be reached, or nobody is left to send a request.
            raise
        except BaseException:
            with contextlib.suppress(httpx.HTTPError):
                yield Send("DELETE", path, {"timeout": _CANCEL_SECONDS})
            raise

    def _follow(self, path: str, job: Json) -> Conversation[Json]:
        started = heard = time.monotonic()
        while job.get("status") in ("queued", "running"):
            self._report(job.get("progress") or 0.0)
            # Waiting a fifth of the time so far delays no answer by more than that.
            yield Pause(min(max((time.monotonic() - started) / 5, _POLL_SECONDS[0]), _POLL_SECONDS[1]))
            try:
                _, job = yield from self._send("GET", path)
                heard = time.monotonic()
            except (errors.UnavailableError, errors.OverloadedError) as error:
                # A job outlives a restart of the service.
                if not self.retries or time.monotonic() - heard > _LOST_CONTACT_SECONDS:
                    raise type(error)(f"{error.detail} The job may yet end at /{path}.") from error
        if job.get("status") == "succeeded":
            self._report(1.0)
            return dict(job["result"])
        if job.get("error"):
            raise errors.from_problem(job["error"])
        raise errors.SojournError("The job was cancelled before it ended.")

    def _report(self, share: float) -> None:
        if self.on_progress:
            self.on_progress(share)

    def _send(self, method: str, path: str, **arguments: Any) -> Conversation[tuple[int, Json]]:
        """Every request is safe to repeat: it computes and changes nothing, or has an idempotency key."""
        attempt = 0
        while True:
            last, pause = attempt >= self.retries, min(0.1 * 2.0 ** min(attempt, 10), _LONGEST_PAUSE)
            try:
                response: httpx.Response = yield Send(method, path, arguments)
            except httpx.RequestError as error:
                if isinstance(error, httpx.ReadTimeout) and method == "POST":
                    detail = f"{self.shown_url} did not answer within the timeout."
                    raise errors.DeadlineError(detail) from error
                if last:
                    cause = str(error) or type(error).__name__
                    raise errors.UnavailableError(f"{self.shown_url} cannot be reached: {cause}.") from error
            else:
                pause = _retry_after(response, pause)
                if last or response.status_code not in (429, 502, 503) or pause > _LONGEST_PAUSE:
                    return response.status_code, self._body(response)
            # Callers that were shed together must not all come back together.
            yield Pause(pause * random.uniform(1, 1.2))
            attempt += 1

    def _body(self, response: httpx.Response) -> Json:
        try:
            body = response.json()
        except ValueError:
            body = None
        if isinstance(body, dict) and response.is_success:
            return body
        if isinstance(body, dict) and isinstance(body.get("code"), str) and "detail" in body:
            raise errors.from_problem(body)
        raise self._stranger(response.status_code)

    def _stranger(self, status: int) -> errors.SojournError:
        detail = f"{self.shown_url} answered {status}, but not as Sojourn does: check the URL and any proxy."
        return _BY_STATUS.get(status, errors.SojournError)(detail)


def _may_be_long(row: Operation, given: Any) -> bool:
    return row.lane == "bulk" or (isinstance(given, Mapping) and given.get("precision") is not None)


def _retry_after(response: httpx.Response, default: float) -> float:
    """The header holds seconds or a date."""
    header = response.headers.get("Retry-After")
    if header is None:
        return default
    with contextlib.suppress(ValueError):
        return max(0.0, float(header))
    with contextlib.suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds())
    return default
