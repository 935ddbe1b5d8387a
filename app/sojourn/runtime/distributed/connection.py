"""A replica's connection to Redis, whose every failure is prompt and is an `UnavailableError`."""

import asyncio
import functools
from collections.abc import Awaitable
from typing import Any

from redis import RedisError
from redis.asyncio import BlockingConnectionPool, Redis

from sojourn.errors import UnavailableError
from sojourn.runtime.distributed.broker import TIMEOUT_SECONDS, client_options

MAX_CONNECTIONS = 64
"""Redis runs one command at a time, so more would gain nothing, and many replicas would use up its limit."""


def out_of_reach() -> UnavailableError:
    return UnavailableError("The store, Redis, is out of reach or out of room. Try again shortly.")


class Connection:
    def __init__(self, url: str) -> None:
        pool = BlockingConnectionPool.from_url(
            url, max_connections=MAX_CONNECTIONS, timeout=TIMEOUT_SECONDS, **client_options(url)
        )
        self._redis = Redis.from_pool(pool)
        self._registered = functools.cache(self._redis.register_script)

    async def command(self, *words: Any) -> Any:
        return await _guarded(self._redis.execute_command(*words))  # type: ignore[no-untyped-call]

    async def script(self, source: str, *arguments: Any) -> Any:
        return await _guarded(self._registered(source)(args=arguments))

    async def close(self) -> None:
        await self._redis.aclose()


async def _guarded(reply: Awaitable[Any]) -> Any:
    try:
        return await reply
    except (RedisError, OSError) as error:
        raise out_of_reach() from error
    finally:
        # The client's own timeouts can swallow a cancellation that arrives together with a reply.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
