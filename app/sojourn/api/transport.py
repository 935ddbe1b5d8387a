"""Sends a reply's head together with its body.

uvicorn writes them apart. Each write is a system call and a packet, and wakes the caller, which is a good
part of the time that a small request takes.
"""

import asyncio
from typing import Any

_SUCCESS = b"HTTP/1.1 2"


class JoiningTransport:
    """Holds back the head of a success until the next write. `flush` sends one that has no body."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self._head:
            data, self._head = self._head + data, b""
        elif data[: len(_SUCCESS)] == _SUCCESS:
            self._head = data
            return
        self._transport.write(data)

    def flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()
