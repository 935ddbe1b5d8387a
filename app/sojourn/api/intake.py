"""Takes a request in: its headers, its body within limits, and word that its caller has left."""

import asyncio
import contextlib
import gc
import re
from collections.abc import Awaitable, Iterator
from typing import TypeVar
from urllib.parse import parse_qsl

from starlette.types import Receive

from sojourn.api.gateway import HungUpError
from sojourn.api.replies import CSV, JSON
from sojourn.errors import (
    InvalidError,
    MalformedError,
    OverloadedError,
    TooLargeError,
    UnsupportedMediaTypeError,
    at,
)
from sojourn.operations import OPERATIONS
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import encode
from sojourn.spec.echo import quoted

Headers = dict[bytes, bytes]
Result = TypeVar("Result")

BODIES_HELD = 4
"""All bodies in memory together may be this many times the largest one."""
FREE_BYTES = 2**14
"""So much of each body is not counted, so that large uploads cannot shut out small requests."""
JOIN_IN_THREAD_BYTES = 2**22
"""Joining more than this takes milliseconds, and lets go of the interpreter's lock."""
COLLECT_AFTER_BYTES = 2**24
"""A collection takes milliseconds, so it waits until there is this much to free."""
WATCH_AFTER_SECONDS = 0.05
"""Watching for a hang-up costs a task, which is not worth it for work that ends sooner than this."""

_FORM = b"application/x-www-form-urlencoded"
_IDEMPOTENCY_KEY = re.compile(rb"[ -~]{1,255}")
# The closing quote is optional, so that a line of unclosed ones is still read in one pass.
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_WEIGHT = re.compile(r"q=([01](?:\.\d*)?)")


class Intake:
    """Bounds each body, and all that are held at once."""

    def __init__(self, settings: Settings) -> None:
        self._largest, self._seconds = settings.max_body_bytes, settings.request_timeout
        self._room = BODIES_HELD * self._largest
        self._garbage = 0

    async def read(self, headers: Headers, receive: Receive) -> bytes:
        declared = headers.get(b"content-length")
        if declared is not None and int(declared) > self._largest:
            raise self._too_large()
        chunks: list[bytes] = []
        size = 0
        try:
            async with asyncio.timeout(self._seconds):
                while True:
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        raise HungUpError
                    chunks.append(message["body"])
                    size += len(chunks[-1])
                    self._room -= len(chunks[-1])
                    if size > self._largest:
                        raise self._too_large()
                    if size > FREE_BYTES and self._room < 0:
                        raise OverloadedError("Too many large requests are in progress. Try again shortly.")
                    if not message["more_body"]:
                        break
            if size > JOIN_IN_THREAD_BYTES:
                return await asyncio.to_thread(b"".join, chunks)
            return b"".join(chunks)
        except TimeoutError:
            raise MalformedError(f"The body did not arrive within {self._seconds:g} s.") from None
        finally:
            self._room += size
            chunks.clear()

    @contextlib.contextmanager
    def holding(self, body: bytes) -> Iterator[None]:
        self._room -= len(body)
        try:
            yield
        except BaseException:
            self._note_garbage(len(body))
            raise
        finally:
            self._room += len(body)

    def _note_garbage(self, size: int) -> None:
        """A failed request's traceback holds its body in a cycle, and Python counts objects, not bytes."""
        self._garbage += size
        if self._garbage > COLLECT_AFTER_BYTES:
            self._garbage = 0
            asyncio.get_running_loop().call_later(0.01, gc.collect)

    def _too_large(self) -> TooLargeError:
        return TooLargeError(
            f"The body is over the limit of {self._largest:,} bytes. "
            "Split the request, or send a histogram in place of raw samples."
        )


async def unless_hung_up(receive: Receive, waiting: Awaitable[Result]) -> Result:
    """Await, but cancel if the caller leaves. Most requests end before the watch begins."""
    task = asyncio.current_task()
    assert task is not None
    watcher: asyncio.Task[None] | None = None

    async def watch() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        task.cancel()

    def begin() -> None:
        nonlocal watcher
        watcher = asyncio.create_task(watch())

    timer = task.get_loop().call_later(WATCH_AFTER_SECONDS, begin)
    try:
        return await waiting
    except asyncio.CancelledError:
        if watcher and watcher.done():
            task.uncancel()
            raise HungUpError from None
        raise
    finally:
        timer.cancel()
        if watcher:
            watcher.cancel()


def require_readable(operation: str, headers: Headers, body: bytes) -> None:
    if headers.get(b"content-encoding", b"identity").lower() != b"identity":
        raise UnsupportedMediaTypeError("Send the body uncompressed, with no Content-Encoding.")
    kind = headers.get(b"content-type", b"").partition(b";")[0].strip().lower()
    row = OPERATIONS[operation]
    if row.takes_file and not (row.takes_json and _is_labelled_json(kind)):
        _require_file(kind, body)
    elif not _is_labelled_json(kind):
        # curl calls every body a form. A browser, which may be on any site, always names its origin.
        unlabelled = not kind or (kind == _FORM and b"{" in body[:64])
        if not unlabelled or b"origin" in headers:
            raise UnsupportedMediaTypeError(
                'Send JSON, with the header "Content-Type: application/json". '
                "With curl, that is --json @request.json."
            )


def _is_labelled_json(kind: bytes) -> bool:
    return kind == b"application/json" or kind.endswith(b"+json")


def _require_file(kind: bytes, body: bytes) -> None:
    if kind.startswith(b"multipart/"):
        raise UnsupportedMediaTypeError(
            "Send the file itself as the body, not a form. With curl, that is --data-binary @FILE."
        )
    # curl -d @FILE drops the line ends, which would run the numbers together.
    one_line = body and b"\n" not in body and b"\r" not in body
    if kind == _FORM and one_line and not re.search(rb"[\[{]", body[:8]):
        raise UnsupportedMediaTypeError(
            "The file has no line ends, which curl -d removes. Send it with --data-binary @FILE, "
            'or with the header "Content-Type: text/plain" if it really is one line.'
        )


def options_of(query: bytes) -> bytes:
    """The query parameters as JSON, in one order."""
    options: dict[str, str] = {}
    for name, value in parse_qsl(query.decode(errors="replace"), keep_blank_values=True):
        if name in options:
            pointer = "/" + name.replace("~", "~0").replace("/", "~1")
            raise InvalidError(
                f"The parameter {quoted(name)} stands twice.", errors=at(pointer, "give it once")
            )
        options[name] = value
    return encode(dict(sorted(options.items())))


def wants_job(raw_headers: list[tuple[bytes, bytes]]) -> bool:
    """By RFC 7240, section 2, an empty value is no value, and only a preference's first mention counts."""
    for header, line in raw_headers:
        for preference, *_ in _elements(line) if header == b"prefer" else ():
            name, _equals, value = preference.partition("=")
            if name.strip() == "respond-async":
                return value.strip() in ("", '""')
    return False


def _elements(line: bytes) -> list[list[str]]:
    """A header's list in lower case, each element with its parameters. What is quoted separates nothing."""
    text = _QUOTED.sub(lambda found: '""' if found[0] == '""' else '"text"', line.decode("latin-1").lower())
    return [[part.strip() for part in element.split(";")] for element in text.split(",")]


def wants_csv(headers: Headers) -> bool:
    """Whether `Accept` ranks CSV above JSON, or names it first at the same rank."""
    weights: dict[str, float] = {}
    for kind, *parameters in _elements(headers.get(b"accept", b"")):
        weight = next(filter(None, map(_WEIGHT.match, parameters)), None)
        weights.setdefault(kind, float(weight[1]) if weight else 1.0)
    named = [kind for kind, weight in weights.items() if kind in (CSV, JSON) and weight > 0]
    return max(named, key=weights.__getitem__, default=JSON) == CSV


def idempotency_key_of(headers: Headers) -> str | None:
    key = headers.get(b"idempotency-key")
    if key is not None and not _IDEMPOTENCY_KEY.fullmatch(key):
        raise MalformedError(
            "Give an Idempotency-Key of 1 to 255 printable ASCII characters, such as a UUID."
        )
    return None if key is None else key.decode()
