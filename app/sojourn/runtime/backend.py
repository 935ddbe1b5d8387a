"""What the service needs of a back end, and the one that needs no set-up."""

import asyncio
import contextlib
from typing import Protocol

from sojourn.runtime.jobs.sqlite import SqliteJobs
from sojourn.runtime.jobs.store import JobStore
from sojourn.runtime.pool import ForkServer, LostProcessError, Pool
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import Message
from sojourn.runtime.work import Lane


class Backend(Protocol):
    @property
    def jobs(self) -> JobStore: ...

    @property
    def concurrency(self) -> int:
        """How many tasks a lane runs side by side."""

    @property
    def available(self) -> bool:
        """Whether tasks could be run when it last looked."""

    async def start(self) -> None: ...

    async def close(self) -> None: ...

    async def require_ready(self) -> None:
        """Raise `UnavailableError` unless work can be done now."""

    async def run(self, message: Message, lane: Lane, retry_outages: bool) -> Message:
        """Have a solver process handle the message. Cancelling the call stops that process.

        A task that keeps killing its process has a problem as its outcome. An outage raises
        `UnavailableError`, or with `retry_outages` is waited out.
        """

    async def cache_get(self, key: str) -> bytes | None:
        """A reply from the cache that replicas share."""

    async def cache_put(self, key: str, reply: bytes) -> None: ...


class Embedded:
    """Processes on this machine, and jobs in SQLite."""

    available = True

    def __init__(self, settings: Settings, fork_server: ForkServer) -> None:
        self._settings, self._fork_server = settings, fork_server
        self._precompiling: asyncio.Task[None] | None = None
        self.jobs = SqliteJobs(settings)
        self.concurrency = settings.workers
        self._pools = {
            "quick": Pool(fork_server, settings.workers),
            "bulk": Pool(fork_server, settings.workers, settings.bulk_niceness),
        }

    async def start(self) -> None:
        await self.jobs.open()
        await self._pools["quick"].warm_up()
        if self._settings.precompile:
            self._precompiling = asyncio.create_task(self._precompile())

    async def _precompile(self) -> None:
        with contextlib.suppress(LostProcessError):
            process = await self._fork_server.spawn(self._settings.bulk_niceness)
            try:
                await process.call([b"precompile"])
            finally:
                process.kill()

    async def close(self) -> None:
        if self._precompiling:
            self._precompiling.cancel()
        await self.jobs.close()

    async def require_ready(self) -> None:
        """Processes are started on demand, and only jobs need the disk."""

    async def run(self, message: Message, lane: Lane, retry_outages: bool) -> Message:
        return await self._pools[lane].run(message)

    async def cache_get(self, key: str) -> bytes | None:
        return None

    async def cache_put(self, key: str, reply: bytes) -> None:
        """With no replicas, the service's own cache is enough."""
