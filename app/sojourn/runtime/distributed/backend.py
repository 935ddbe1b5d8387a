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
from sojourn.runtime.cache import ENTRY_OVERHEAD, LARGEST_SHARE, solver_version
from sojourn.runtime.distributed import scripts
from sojourn.runtime.distributed.broker import PREFIX, TASK_NAME, celery_app, queue_of, url_of
from sojourn.runtime.distributed.connection import Connection, out_of_reach
from sojourn.runtime.distributed.jobs import RedisJobs
from sojourn.runtime.logs import log
from sojourn.runtime.metrics import LOST_TASKS
from sojourn.runtime.pool import MOST_ATTEMPTS, kept_dying
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import Message, failure, pack, unpack
from sojourn.runtime.work import LANES, Lane

TICK_SECONDS = 0.5
CACHE_SECONDS = 3600
LONGEST_RESEND_SECONDS = 60


@dataclass
class _Task:
    message: Message
    lane: Lane
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    offered: bool = False
    attempts: int = 0
    """How many are known to have been lost."""
    sends: int = 0
    send_at: float = 0.0


class Distributed:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lease = round(1000 * settings.lease)
        self._redis = Connection(url_of(settings))
        self._celery = celery_app(settings, max_retries=0)
        self._publisher = ThreadPoolExecutor(1, "publisher")
        self._inbox = f"{PREFIX}inbox:{secrets.token_hex(8)}"
        self._news: dict[str, asyncio.Event] = {}
        self._unwanted: list[str] = []
        self._reachable = True
        self.jobs = RedisJobs(self._redis, settings)
        self.width = 0

    async def start(self) -> None:
        solver_version()
        self._chores = [asyncio.create_task(chore()) for chore in (self._listen, self._keep_watch)]

    async def close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        await asyncio.wait(self._chores)
        with contextlib.suppress(UnavailableError):
            await self._withdraw()
        await self._redis.close()
        self._publisher.shutdown(wait=False, cancel_futures=True)

    async def require_ready(self) -> None:
        try:
            self.width = min(await self._redis.script(scripts.ROLL_CALL, *map(queue_of, LANES)))
        except UnavailableError as error:
            if self._reachable:
                log.warning("Redis cannot be used", cause=str(error.__cause__))
            self._reachable = False
            raise
        if not self._reachable:
            log.info("Redis is back")
        self._reachable = True
        if not self.width:
            raise UnavailableError("No worker is running: start one with `sojourn worker`.")

    async def run(self, message: Message, lane: Lane, patient: bool) -> Message:
        task = _Task(message, lane)
        news = self._news[task.id] = asyncio.Event()
        outcome = None
        try:
            while True:
                news.clear()
                try:
                    if not patient and not (self.width and self._reachable):
                        await self.require_ready()
                    if outcome := await self._follow(task):
                        return outcome
                except UnavailableError:
                    if not patient:
                        raise
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(TICK_SECONDS):
                        await news.wait()
        finally:
            del self._news[task.id]
            if task.offered and not outcome:
                self._unwanted.append(task.id)

    async def recall(self, key: str) -> bytes | None:
        reply: bytes | None = await self._redis.command("GET", f"{PREFIX}cache:{solver_version()}:{key}")
        return reply

    async def remember(self, key: str, reply: bytes) -> None:
        capacity = self._settings.cache_bytes
        if len(reply) + ENTRY_OVERHEAD <= capacity // LARGEST_SHARE:
            with contextlib.suppress(UnavailableError):
                name = f"{solver_version()}:{key}"
                await self._redis.script(scripts.REMEMBER, name, reply, capacity, CACHE_SECONDS)

    async def _follow(self, task: _Task) -> Message | None:
        """Do whatever the task needs next, and return its outcome if there is one."""
        state, detail = b"missing", b""
        if task.offered:
            state, detail = await self._redis.script(scripts.FOLLOW, task.id, self._lease)
        if state == b"done":
            return unpack(io.BytesIO(detail).read)
        if state == b"missing":
            await self._redis.script(scripts.OFFER, task.id, self._lease, pack(task.message), self._inbox)
            task.offered, task.attempts, task.sends, task.send_at = True, 0, 0, 0.0
        elif state == b"free" and int(detail) > task.attempts:
            LOST_TASKS.inc(int(detail) - task.attempts)
            log.warning("A solver process died", attempts=int(detail))
            task.attempts, task.sends, task.send_at = int(detail), 0, 0.0
            if task.attempts >= MOST_ATTEMPTS:
                return failure(kept_dying())
        # A task that nobody has taken is probably in line, but its message may have died with a worker.
        if state != b"held" and time.monotonic() >= task.send_at:
            await self._send(task)
            pause = min(self._settings.lease * 2 ** min(task.sends, 6), LONGEST_RESEND_SECONDS)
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
        """Wake each task as soon as its outcome is in. Word that is lost costs only a tick."""
        while True:
            try:
                found = await self._redis.command("BLPOP", self._inbox, 1)
            except UnavailableError:
                await asyncio.sleep(TICK_SECONDS)
                continue
            if found and (news := self._news.get(found[1].decode())):
                news.set()

    async def _keep_watch(self) -> None:
        while True:
            with contextlib.suppress(UnavailableError):
                await self._withdraw()
                await self.require_ready()
            await asyncio.sleep(TICK_SECONDS)

    async def _withdraw(self) -> None:
        """Tell the workers what to stop. If this fails, the leases tell them a little later."""
        unwanted, self._unwanted = self._unwanted, []
        if unwanted:
            await self._redis.command("DEL", *(f"{PREFIX}task:{task_id}" for task_id in unwanted))
