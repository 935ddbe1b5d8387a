"""HTTP/1.1 with bounds on all that is not a body, of which uvicorn and httptools take any amount.

That is the request line and the headers, and also blank lines, chunk extensions, trailers and pipelined
requests. `intake` bounds the body.
"""

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from sojourn.api.gateway import record_refusal
from sojourn.api.replies import PROBLEM
from sojourn.api.transport import JoiningTransport
from sojourn.errors import MalformedError, SojournError, TooLargeError
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import encode

MAX_TARGET_BYTES = 8192
"""The path and the query. RFC 9110, section 4.1, asks that 8,000 be supported."""
MAX_HEAD_BYTES = 65_536
"""Ample for a browser's cookies and a chain of proxies, and parsed in well under a millisecond."""
MAX_HEADERS = 256
"""Each costs far more than its bytes. Real requests have a few dozen."""
MAX_PIPELINED = 256
"""Requests that wait on one connection behind the one being answered. Each holds a few kilobytes."""
LINGER_SECONDS = 2
"""Closing on unread input resets the connection, which can destroy a refusal before its caller reads it."""


class HeadTimeoutError(MalformedError):
    status, title = 408, "The request did not arrive in time"


class TargetTooLongError(TooLargeError):
    status, title = 414, "The URL is too long"


class HeadTooLargeError(TooLargeError):
    status, title = 431, "The headers are too large"


class BoundedProtocol(HttpToolsProtocol):
    def __init__(self, settings: Settings, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._settings = settings
        self._in_head = self._in_body = self._refused = False
        self._pending = 0
        """The bytes read since the parser last gave a whole head, some body, or the end of a request."""
        self._problem: SojournError | None = None
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = self._joining = JoiningTransport(transport)  # type: ignore[assignment]
        self._start_timer(self._settings.header_timeout)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        self._pending += len(data)
        super().data_received(data)
        if self._refused:
            return
        # The parser keeps an unfinished header to itself, so only this count can stop an endless one.
        if self._pending > MAX_HEAD_BYTES:
            self._refuse(_head_too_large())
        elif self._in_body:
            if self.cycle.response_complete:
                # The request was refused before its body ended, so `intake` no longer times it.
                self._start_timer(self._settings.request_timeout)
        elif self._pending or self._in_head:
            # Most heads come in one read, and need no timer.
            self._start_timer(self._settings.header_timeout)
        elif self.cycle.response_complete:
            # That was the end of a refused body. Reading it stopped uvicorn's timer for idle connections.
            self.timeout_keep_alive_task = self.loop.call_later(
                self.timeout_keep_alive, self.timeout_keep_alive_handler
            )

    def on_message_begin(self) -> None:
        self._in_head = True
        super().on_message_begin()

    def on_url(self, url: bytes) -> None:
        super().on_url(url)
        if len(self.url) > MAX_TARGET_BYTES:
            self._stop_parsing(
                TargetTooLongError(
                    f"The path and the query are over the limit of {MAX_TARGET_BYTES:,} bytes. "
                    "Send data in the body."
                )
            )

    def on_headers_complete(self) -> None:
        size = len(self.url)
        for name, value in self.headers:
            size += len(name) + len(value) + len(b": \r\n")
        if size > MAX_HEAD_BYTES or len(self.headers) > MAX_HEADERS:
            self._stop_parsing(_head_too_large())
        if len(self.pipeline) >= MAX_PIPELINED:
            self._stop_parsing(TooLargeError(f"Pipeline at most {MAX_PIPELINED} requests."))
        super().on_headers_complete()
        self._in_head, self._in_body, self._pending = False, True, 0
        self._stop_timer()
        # The request keeps the old list. Trailers go to this one, and are never taken for headers.
        self.headers = []

    def on_body(self, body: bytes) -> None:
        self._pending = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._in_body, self._pending = False, 0
        self._stop_timer()
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._joining.flush()
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        """uvicorn calls this when the parser stops."""
        self._refuse(self._problem or MalformedError("This is not a valid HTTP/1.1 request."))

    def _stop_parsing(self, problem: SojournError) -> None:
        self._problem = problem
        raise problem

    def _start_timer(self, seconds: float) -> None:
        """A timer that runs already goes on, so that a trickle of bytes gains no time."""
        if self._timer is None:
            self._timer = self.loop.call_later(seconds, self._time_out)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _time_out(self) -> None:
        self._timer = None
        seconds = self._settings.header_timeout
        if self.cycle and not self.cycle.response_complete:
            # Reading may be paused until an earlier request is answered, which is no fault of the caller's.
            self._start_timer(seconds)
        elif self._in_head:
            self._refuse(HeadTimeoutError(f"The request line and the headers took over {seconds:g} s."))
        else:
            self.transport.close()

    def _refuse(self, problem: SojournError) -> None:
        self._refused = True
        self._stop_timer()
        record_refusal(problem)
        if not self._may_reply():
            self.transport.close()
            return
        if self._in_body:
            # The application is waiting for the rest of this body, and must not answer as well.
            self.cycle.disconnected = True
            self.cycle.message_event.set()
        body = encode(problem.problem)
        head = f"content-type: {PROBLEM}\r\ncontent-length: {len(body)}\r\nconnection: close\r\n"
        head += "x-content-type-options: nosniff\r\n\r\n"
        self.transport.write(STATUS_LINE[problem.status] + head.encode() + body)
        self.transport.write_eof()
        self._timer = self.loop.call_later(LINGER_SECONDS, self.transport.abort)

    def _may_reply(self) -> bool:
        """Whether a reply from here would be taken for that of the request at fault."""
        if self._in_body:
            return not (self.cycle.response_started or self.pipeline)
        return not self.cycle or self.cycle.response_complete


def _head_too_large() -> SojournError:
    return HeadTooLargeError(
        f"Send at most {MAX_HEADERS} headers, of at most {MAX_HEAD_BYTES:,} bytes with the request line."
    )
