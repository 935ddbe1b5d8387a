"""Replies already computed, and replies being computed."""

import asyncio
import json
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from cachetools import LRUCache
from pydantic import BaseModel

from sojourn.files import read_request
from sojourn.runtime.work import Work

SMALL_BODY = 4096
"""The event loop parses bodies up to this size. Larger ones are known by their bytes alone."""
ENTRY_OVERHEAD = 400
"""About what an entry's key and bookkeeping take, in bytes, so that tiny replies cannot swell a cache."""
LARGEST_SHARE = 4
"""No reply may take more than one part in this many of a cache, so that none can flush it."""


def canonical(work: Work) -> tuple[Work, BaseModel | None]:
    """The same request in one spelling, and its parsed form if that is cheap to get. It may refuse it."""
    row = work.row
    if len(work.body) > SMALL_BODY or row.takes_file:
        return work, None
    raw = read_request(work.body)
    parse = row.implementation.parse_if_light
    if parse and (request := parse(raw)) is not None:
        body = request.model_dump_json(warnings=False).encode()
        # Naming quantiles asks for their precision, so it matters even if they are the default ones.
        named = "quantiles" in (raw.get("report") or ())
        return work._replace(body=body + b" " if named else body), request
    if isinstance(raw, dict):
        # Order matters elsewhere: that of `vary` settles ties and lays out rows.
        raw = [(name, json.dumps(raw[name], sort_keys=name == "system")) for name in sorted(raw)]
        return work._replace(body=json.dumps(raw).encode()), None
    return work, None


class Cache:
    """Bounded in bytes. It drops the least recently used reply first."""

    def __init__(self, capacity: int) -> None:
        self._largest = capacity // LARGEST_SHARE - ENTRY_OVERHEAD
        self._replies: LRUCache[str, bytes] = LRUCache(capacity, lambda reply: len(reply) + ENTRY_OVERHEAD)

    def size(self) -> float:
        return self._replies.currsize

    def get(self, key: str) -> bytes | None:
        return self._replies.get(key)

    def put(self, key: str, reply: bytes) -> None:
        if len(reply) <= self._largest:
            self._replies[key] = reply


@dataclass
class _Computation:
    task: asyncio.Task[Any]
    waiters: int = 0


class Coalescer:
    """Identical requests share one computation, which is cancelled when the last of them leaves."""

    def __init__(self) -> None:
        self._running: dict[str, _Computation] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._running

    async def join(self, key: str, start: Callable[[], Coroutine[Any, Any, Any]]) -> Any:
        shared = self._running.get(key)
        if shared is None:
            shared = self._running[key] = _Computation(asyncio.create_task(start()))
        shared.waiters += 1
        try:
            return await asyncio.shield(shared.task)
        finally:
            shared.waiters -= 1
            if not shared.waiters:
                shared.task.cancel()
                del self._running[key]
