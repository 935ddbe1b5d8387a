"""What happens to every request: its id, its API key, safe headers, its log line and its metrics."""

import asyncio
import functools
import hashlib
import hmac
import os
import re
import time
from typing import Any

from fastapi import FastAPI, Request
from starlette.routing import Route
from starlette.types import Message, Receive, Scope, Send

from sojourn.api.replies import problem_reply
from sojourn.errors import SojournError, UnauthorizedError, UnavailableError
from sojourn.runtime import metrics
from sojourn.runtime.logs import log, write_info
from sojourn.runtime.settings import Settings

HUNG_UP = 499
"""The status that logs and metrics give a request whose caller left."""

_REQUEST_ID = re.compile(rb"[\w.:-]{1,100}")
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")


class HungUpError(Exception):
    """The caller closed the connection."""


class Keys:
    def __init__(self, settings: Settings) -> None:
        secrets = [key.get_secret_value().encode() for key in settings.api_keys]
        # The owner's name is stored with each job, so it must be slow to turn back into the key.
        self._owners = [
            (hashlib.sha256(secret).digest(), hashlib.pbkdf2_hmac("sha256", secret, b"sojourn", 20_000).hex())
            for secret in secrets
        ]

    def owner(self, authorization: bytes) -> str:
        """Who owns the jobs that are submitted with this header."""
        if not self._owners:
            return ""
        scheme, _, secret = authorization.partition(b" ")
        # Digests are all of one length, and each is compared, so the time taken tells nothing.
        offered = hashlib.sha256(secret.strip()).digest()
        matches = [owner for known, owner in self._owners if hmac.compare_digest(known, offered)]
        if not matches or scheme.lower() != b"bearer":
            raise UnauthorizedError('Send a valid API key in the header "Authorization: Bearer KEY".')
        return matches[0]


class Gateway:
    def __init__(self, app: FastAPI, settings: Settings) -> None:
        routes = [route for route in app.routes if isinstance(route, Route)]
        self._app = app
        self._routes = {route.path.removesuffix("{id}"): route.path for route in routes}
        # The framework's layers would cost a cached reply more than all the rest does.
        self._shortcuts = {route.path: route.endpoint for route in routes if route.methods == {"POST"}}
        self._keys = Keys(settings)
        self._logs_requests = settings.log_level in ("debug", "info")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = os.urandom(12).hex().encode()
        status = None

        def send_marked(message: Message) -> Any:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id), _NO_SNIFFING]
            return send(message)

        details = scope["log"] = {"request_id": request_id.decode()}
        try:
            if scope["path"].startswith("/v1/"):
                scope["owner"] = self._keys.owner(headers.get(b"authorization", b""))
            if scope["method"] == "POST" and (endpoint := self._shortcuts.get(scope["path"])):
                await (await endpoint(Request(scope, receive)))(scope, receive, send_marked)
            else:
                await self._app(scope, receive, send_marked)
        except HungUpError:
            status = HUNG_UP
        except (Exception, asyncio.CancelledError) as error:
            problem = _problem_of(error, details)
            details["code"] = problem.code
            if status is None:
                await problem_reply(problem)(scope, receive, send_marked)
        seconds = time.perf_counter() - began
        route = self._route_of(scope["path"])
        counter, histogram = _meters(route, status)
        counter.inc()
        histogram.observe(seconds)
        if self._logs_requests:
            summary = {
                "method": scope["method"],
                "route": route,
                "status": status,
                "ms": round(seconds * 1e3, 2),
            }
            write_info({"event": "Request", **summary, **details})

    def _route_of(self, path: str) -> str:
        """The pattern, never the path: a path is the caller's text, and a job's id is its secret."""
        folder = path[: path.rfind("/") + 1]
        return self._routes.get(path) or (folder != "/" and self._routes.get(folder)) or "other"


def record_refusal(problem: SojournError) -> None:
    """Count and log a request that never reached the application."""
    metrics.REQUESTS.labels("other", problem.status).inc()
    log.info("Request refused", status=problem.status, code=problem.code)


def _problem_of(error: BaseException, details: dict[str, str]) -> SojournError:
    if isinstance(error, SojournError):
        return error
    if isinstance(error, asyncio.CancelledError):
        return UnavailableError("The service is shutting down. Send the request again.")
    log.error("A request failed", exc_info=error, **details)
    return SojournError("This is a fault in Sojourn: please report it, with the X-Request-Id header.")


@functools.cache
def _meters(route: str, status: int) -> tuple[Any, Any]:
    return metrics.REQUESTS.labels(route, status), metrics.DURATION.labels(route)
