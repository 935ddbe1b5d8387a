"""A replica's side of the distributed back end. It keeps nothing that another replica could need."""

import asyncio
import contextlib
import io
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from kombu.exceptions import KombuError
from redis import RedisError

from sojourn.errors import UnavailableError
from sojourn.runtime.build import solver_version
from sojourn.runtime.cache import ENTRY_OVERHEAD, LARGEST_SHARE
from sojourn.runtime.distributed import scripts
from sojourn.runtime.distributed.broker import (
    PREFIX,
    TASK_NAME,
    celery_app,
    prepare_environment,
    queue_of,
    url_of,
)
from sojourn.runtime.distributed.connection import Connection, out_of_reach
from sojourn.runtime.distributed.jobs import RedisJobs
from sojourn.runtime.logs import log
from sojourn.runtime.metrics import LOST_TASKS
from sojourn.runtime.pool import MAX_ATTEMPTS, too_many_crashes
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import Message, failure, pack, unpack
from sojourn.runtime.work import LANES, Lane

TICK_SECONDS = 0.5
"""How often a task is polled, which renews its lease: four times within the shortest one."""
CACHE_SECONDS = 3600
"""Replies never go stale. They expire so that those of a retired version do not stay for ever."""
MAX_RESEND_SECONDS = 60
"""Resends back off, since a task is mostly just in line. This bounds what a lost message then costs."""


@dataclass
class _Task:
    message: Message
    lane: Lane
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    created: bool = False
    attempts: int = 0
    """How many are known to have been lost."""
    sends: int = 0
    send_at: float = 0.0


class Distributed:
    def __init__(self, settings: Settings) -> None:
        prepare_environment(settings)
        self._settings = settings
        self._lease = round(1000 * settings.lease)
        self._redis = Connection(url_of(settings))
        self._celery = celery_app(settings, max_retries=0)
        self._publisher = ThreadPoolExecutor(1, "publisher")
        self._inbox = f"{PREFIX}inbox:{secrets.token_hex(8)}"
        self._wakeups: dict[str, asyncio.Event] = {}
        self._revoked: list[str] = []
        self._reachable = True
        self.jobs = RedisJobs(self._redis, settings)
        self.concurrency = 0

    @property
    def available(self) -> bool:
        return self._reachable and self.concurrency > 0

    async def start(self) -> None:
        self._background = [asyncio.create_task(loop()) for loop in (self._listen, self._monitor)]

    async def close(self) -> None:
        for loop in self._background:
            loop.cancel()
        await asyncio.wait(self._background)
        with contextlib.suppress(UnavailableError):
            await self._revoke()
        await self._redis.close()
        self._publisher.shutdown(wait=False, cancel_futures=True)

    async def require_ready(self) -> None:
        try:
            self.concurrency = min(await self._redis.script(scripts.COUNT_WORKERS, *map(queue_of, LANES)))
        except UnavailableError as error:
            if self._reachable:
                log.warning("Redis cannot be used", cause=str(error.__cause__))
            self._reachable = False
            raise
        if not self._reachable:
            log.info("Redis is back")
        self._reachable = True
        if not self.concurrency:
            raise UnavailableError(
                f"No worker of this build, {solver_version()}, is running. Start one with `sojourn worker`, "
                "from the same code and the same versions of its numerical packages."
            )

    async def run(self, message: Message, lane: Lane, retry_outages: bool) -> Message:
        task = _Task(message, lane)
        wakeup = self._wakeups[task.id] = asyncio.Event()
        outcome = None
        try:
            while True:
                wakeup.clear()
                try:
                    if not retry_outages and not self.available:
                        await self.require_ready()
                    if outcome := await self._poll(task):
                        return outcome
                except UnavailableError:
                    if not retry_outages:
                        raise
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(TICK_SECONDS):
                        await wakeup.wait()
        finally:
            del self._wakeups[task.id]
            if task.created and not outcome:
                self._revoked.append(task.id)

    async def cache_get(self, key: str) -> bytes | None:
        reply: bytes | None = await self._redis.command("GET", f"{PREFIX}cache:{solver_version()}:{key}")
        return reply

    async def cache_put(self, key: str, reply: bytes) -> None:
        capacity = self._settings.cache_bytes
        if len(reply) + ENTRY_OVERHEAD <= capacity // LARGEST_SHARE:
            with contextlib.suppress(UnavailableError):
                name = f"{solver_version()}:{key}"
                await self._redis.script(scripts.CACHE_PUT, name, reply, capacity, CACHE_SECONDS)

    async def _poll(self, task: _Task) -> Message | None:
        """Do whatever the task needs next, and return its outcome if there is one."""
        state, detail = b"missing", b""
        if task.created:
            state, detail = await self._redis.script(scripts.POLL, task.id, self._lease)
        if state == b"done":
            return unpack(io.BytesIO(detail).read)
        if state == b"missing":
            await self._redis.script(scripts.CREATE, task.id, self._lease, pack(task.message), self._inbox)
            task.created, task.attempts, task.sends, task.send_at = True, 0, 0, 0.0
        elif state == b"free" and int(detail) > task.attempts:
            LOST_TASKS.inc(int(detail) - task.attempts)
            log.warning("A solver process died", attempts=int(detail))
            task.attempts, task.sends, task.send_at = int(detail), 0, 0.0
            if task.attempts >= MAX_ATTEMPTS:
                return failure(too_many_crashes())
        # A task that nobody has taken is probably in line, but its message may have died with a worker.
        if state != b"held" and time.monotonic() >= task.send_at:
            await self._send(task)
            pause = min(self._settings.lease * 2 ** min(task.sends, 6), MAX_RESEND_SECONDS)
            task.sends, task.send_at = task.sends + 1, time.monotonic() + pause
        return None

    async def _send(self, task: _Task) -> None:
        def publish() -> None:
            self._celery.send_task(TASK_NAME, [task.id], queue=queue_of(task.lane), ignore_result=True)

        try:
            async with asyncio.timeout(self._settings.lease / 2 + 2):
                await asyncio.get_running_loop().run_in_executor(self._publisher, publish)
        except (KombuError, RedisError, OSError) as error:
            raise out_of_reach() from error

    async def _listen(self) -> None:
        """Wake each task as soon as its outcome is in. A notice that is lost costs only a tick."""
        while True:
            try:
                found = await self._redis.command("BLPOP", self._inbox, 1)
            except UnavailableError:
                await asyncio.sleep(TICK_SECONDS)
                continue
            if found and (wakeup := self._wakeups.get(found[1].decode())):
                wakeup.set()

    async def _monitor(self) -> None:
        while True:
            with contextlib.suppress(UnavailableError):
                await self._revoke()
                await self.require_ready()
            await asyncio.sleep(TICK_SECONDS)

    async def _revoke(self) -> None:
        """Tell the workers what to stop. If this fails, the leases tell them a little later."""
        revoked, self._revoked = self._revoked, []
        if revoked:
            await self._redis.command("DEL", *(f"{PREFIX}task:{task_id}" for task_id in revoked))
