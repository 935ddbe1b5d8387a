"""Replies already computed, and replies being computed."""

import asyncio
import functools
import hashlib
import json
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy
import scipy
from cachetools import LRUCache

import sojourn
from sojourn.files import read_request
from sojourn.models.request import SolveRequest
from sojourn.runtime.work import Work
from sojourn.spec.parsing import parse

SMALL_BODY = 4096
"""The event loop parses bodies up to this size. Larger ones are known by their bytes alone."""
ENTRY_OVERHEAD = 400
LARGEST_SHARE = 4
"""No reply may take more than one part in this many of a cache."""

_LIGHT_TYPES = (
    *(None, "deterministic", "exponential", "erlang", "gamma", "lognormal", "hyperexponential", "uniform"),
    *("weibull", "pareto", "empirical", "histogram", "fixed", "geometric", "pmf"),
)


@functools.cache
def solver_version() -> str:
    """Changes with anything that could change a reply."""
    digest = hashlib.sha256(f"{numpy.__version__} {scipy.__version__}".encode())
    for path in sorted(Path(sojourn.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{sojourn.__version__}-{digest.hexdigest()[:12]}"


def canonical(work: Work) -> tuple[Work, SolveRequest | None]:
    """The same request in one spelling, and for a light `solve` its parsed form. It may refuse it."""
    if len(work.body) > SMALL_BODY or work.operation == "fit":
        return work, None
    raw = read_request(work.body)
    if work.operation == "solve" and _is_light(raw):
        request = parse(SolveRequest, raw)
        return Work("solve", request.model_dump_json(warnings=False).encode()), request
    if isinstance(raw, dict):
        # Order matters elsewhere: that of `vary` settles ties and lays out rows.
        raw = [(name, json.dumps(raw[name], sort_keys=name == "system")) for name in sorted(raw)]
        return work._replace(body=json.dumps(raw).encode()), None
    return work, None


def _is_light(raw: Any) -> bool:
    """Whether validation is trivial. Other laws solve equations as they are built."""
    system = raw.get("system") if isinstance(raw, dict) else None
    pending = [system]
    while pending:
        if isinstance(part := pending.pop(), dict):
            if part.get("type") not in _LIGHT_TYPES:
                return False
            pending += part.values()
    return True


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
class _Flight:
    task: asyncio.Task[Any]
    waiters: int = 0


class Flights:
    """Identical requests share one computation, which is cancelled when the last of them leaves."""

    def __init__(self) -> None:
        self._flights: dict[str, _Flight] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._flights

    async def join(self, key: str, start: Callable[[], Coroutine[Any, Any, Any]]) -> Any:
        flight = self._flights.get(key)
        if flight is None:
            flight = self._flights[key] = _Flight(asyncio.create_task(start()))
        flight.waiters += 1
        try:
            return await asyncio.shield(flight.task)
        finally:
            flight.waiters -= 1
            if not flight.waiters:
                flight.task.cancel()
                del self._flights[key]
