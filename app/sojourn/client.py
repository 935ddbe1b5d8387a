"""The library's functions, answered by a running service."""

import contextlib
import os
import random
import time
import uuid
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Self

import httpx

from sojourn import errors
from sojourn.files.content import Timings, as_json, as_query, file_content
from sojourn.operations import OPERATIONS

Json = dict[str, Any]
Progress = Callable[[float], None]

API_KEY_VARIABLE = "SOJOURN_API_KEY"
_CONNECT_SECONDS = 10.0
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


class Client:
    """A connection to a service. Its methods take, return and raise what the library's functions do.

    `api_key` is by default the variable SOJOURN_API_KEY. `timeout` is the seconds to wait for one reply.
    `retries` is how often to try again after a 503 or a lost connection. With `jobs`, each batch, sweep,
    optimisation and simulation runs as a job, which no timeout cuts short and which Ctrl-C cancels;
    `on_progress` is then told the share that is done.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 130.0,
        retries: int = 5,
        jobs: bool = True,
        on_progress: Progress | None = None,
    ) -> None:
        key = (os.environ.get(API_KEY_VARIABLE, "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise errors.InvalidError("An API key has only printable ASCII characters.")
        self._http = httpx.Client(
            base_url=_base_url(url),
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
        )
        self._shown_url = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        self._retries, self._jobs, self._on_progress = retries, jobs, on_progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def solve(self, request: Mapping[str, Any]) -> Json:
        """The measures and distributions of one system."""
        return self._compute("solve", request)

    def batch(self, request: Mapping[str, Any]) -> Json:
        """The `results` of many `requests`, in order."""
        return self._compute("batch", request)

    def sweep(self, request: Mapping[str, Any]) -> Json:
        """A table of measures over a grid of parameters."""
        return self._compute("sweep", request)

    def optimize(self, request: Mapping[str, Any]) -> Json:
        """The best parameters under constraints."""
        return self._compute("optimize", request)

    def simulate(self, request: Mapping[str, Any]) -> Json:
        """The reply of `solve`, estimated by simulation."""
        return self._compute("simulate", request)

    def fit(self, data: Timings, **options: Any) -> Json:
        """A time law from a file's content, a `pathlib.Path` to the file, or the timings themselves."""
        content, query = file_content(data), as_query(options)
        headers = {"Content-Type": "application/octet-stream"}
        return self._send("POST", "v1/fit", content=content, params=query, headers=headers)[1]

    def catalog(self) -> Json:
        """Each model with its schema, measures, limits and an example."""
        return self._send("GET", "v1/models")[1]

    def _compute(self, operation: str, request: Mapping[str, Any]) -> Json:
        headers = {"Content-Type": "application/json"}
        if self._jobs and OPERATIONS[operation].lane == "bulk":
            headers |= {"Prefer": "respond-async", "Idempotency-Key": uuid.uuid4().hex}
        submission = {"content": as_json(request), "headers": headers}
        status, body = self._send("POST", f"v1/{operation}", **submission)
        if status != httpx.codes.ACCEPTED:
            return body
        if not str(body.get("id", "")).isalnum():
            raise self._stranger(status)
        path = f"v1/jobs/{body['id']}"
        try:
            return self._follow(path, body)
        except errors.SojournError:
            # The job has ended, or cannot be reached.
            raise
        except BaseException:
            with contextlib.suppress(httpx.HTTPError):
                self._http.delete(path, timeout=_CANCEL_SECONDS)
            raise

    def _follow(self, path: str, job: Json) -> Json:
        started = heard = time.monotonic()
        while job.get("status") in ("queued", "running"):
            self._report(job.get("progress") or 0.0)
            # Waiting a fifth of the time so far delays no answer by more than that.
            time.sleep(min(max((time.monotonic() - started) / 5, _POLL_SECONDS[0]), _POLL_SECONDS[1]))
            try:
                job, heard = self._send("GET", path)[1], time.monotonic()
            except (errors.UnavailableError, errors.OverloadedError) as error:
                # A job outlives a restart of the service.
                if not self._retries or time.monotonic() - heard > _LOST_CONTACT_SECONDS:
                    raise type(error)(f"{error.detail} The job may yet end at /{path}.") from error
        if job.get("status") == "succeeded":
            self._report(1.0)
            return dict(job["result"])
        if job.get("error"):
            raise errors.from_problem(job["error"])
        raise errors.SojournError("The job was cancelled before it ended.")

    def _report(self, share: float) -> None:
        if self._on_progress:
            self._on_progress(share)

    def _send(self, method: str, path: str, **arguments: Any) -> tuple[int, Json]:
        """Every request is safe to repeat: it computes and changes nothing, or has an idempotency key."""
        attempt = 0
        while True:
            last, pause = attempt >= self._retries, min(0.1 * 2.0 ** min(attempt, 10), _LONGEST_PAUSE)
            try:
                response = self._http.request(method, path, **arguments)
            except httpx.RequestError as error:
                if isinstance(error, httpx.ReadTimeout) and method == "POST":
                    raise errors.DeadlineError(
                        f"{self._shown_url} did not answer within the timeout."
                    ) from error
                if last:
                    cause = str(error) or type(error).__name__
                    raise errors.UnavailableError(f"{self._shown_url} cannot be reached: {cause}.") from error
            else:
                pause = _retry_after(response, pause)
                if last or response.status_code not in (429, 502, 503) or pause > _LONGEST_PAUSE:
                    return response.status_code, self._body(response)
            # Callers that were shed together must not all come back together.
            time.sleep(pause * random.uniform(1, 1.2))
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
        detail = f"{self._shown_url} answered {status}, but not as Sojourn does: check the URL and any proxy."
        return _BY_STATUS.get(status, errors.SojournError)(detail)


def _base_url(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        parsed = httpx.URL(url.strip())
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16:
            return parsed
    raise errors.InvalidError("Give the service's URL with its scheme, such as http://127.0.0.1:8000.")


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
