"""An HTTP client on bare sockets. It shares the machine with the server, so it must cost next to nothing."""

import contextlib
import json
import select
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks.results import BenchmarkError

_PATIENCE = 60


class Target(NamedTuple):
    port: int
    path: str
    body: Callable[[], bytes]
    cache: str | None = None
    """What the X-Cache header of every reply must say."""


class Run(NamedTuple):
    latencies: list[float]
    seconds: float
    answer: Any


class Connection:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._head = (
            f"POST {target.path} HTTP/1.1\r\nHost: 127.0.0.1:{target.port}\r\n"
            "Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
        ).encode()
        self._cache = f"x-cache: {target.cache}".encode() if target.cache else b""
        self._socket = socket.create_connection(("127.0.0.1", target.port), _PATIENCE)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.fileno, self.close = self._socket.fileno, self._socket.close
        self.sent_at = 0.0

    def send(self) -> None:
        body = self._target.body()
        message = self._head % len(body) + body
        self.sent_at = time.perf_counter()
        self._socket.sendall(message)

    def _more(self) -> bytes:
        if not (data := self._socket.recv(1 << 16)):
            raise BenchmarkError("the server hung up")
        return data

    def receive(self) -> bytes:
        data = self._more()
        while b"\r\n\r\n" not in data:
            data += self._more()
        head, _, body = data.partition(b"\r\n\r\n")
        head = head.lower()
        length = int(head.partition(b"content-length:")[2].partition(b"\r")[0])
        while len(body) < length:
            body += self._more()
        if not head.startswith(b"http/1.1 200") or self._cache not in head:
            raise BenchmarkError(f"an unexpected reply: {head!r} {body[:300]!r}")
        return body


def run(target: Target, seconds: float, connections: int = 1, pause: float = 0) -> Run:
    """Keep one request in flight on each connection for this long, with a pause after each reply."""
    latencies, body = [], b""
    with contextlib.ExitStack() as stack:
        busy = [stack.enter_context(contextlib.closing(Connection(target))) for _ in range(connections)]
        start = time.perf_counter()
        for connection in busy:
            connection.send()
        while busy:
            if not (ready := select.select(busy, [], [], _PATIENCE)[0]):
                raise BenchmarkError(f"no reply in {_PATIENCE} s")
            for connection in ready:
                body = connection.receive()
                now = time.perf_counter()
                latencies.append(now - connection.sent_at)
                if now > start + seconds:
                    busy.remove(connection)
                    continue
                if pause:
                    time.sleep(pause)
                connection.send()
        return Run(latencies, time.perf_counter() - start, json.loads(body))
