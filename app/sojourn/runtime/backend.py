"""What the service needs of a back end, and the one that needs no set-up."""

from typing import Protocol

from sojourn.runtime.jobs.sqlite import SqliteJobs
from sojourn.runtime.jobs.store import JobStore
from sojourn.runtime.pool import Nursery, Pool
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import Message
from sojourn.runtime.work import Lane


class Backend(Protocol):
    @property
    def jobs(self) -> JobStore: ...

    @property
    def width(self) -> int:
        """How many tasks a lane runs side by side."""

    async def start(self) -> None: ...

    async def close(self) -> None: ...

    async def require_ready(self) -> None:
        """Raise `UnavailableError` unless work can be done now."""

    async def run(self, message: Message, lane: Lane, patient: bool) -> Message:
        """Have a solver process obey the message. Cancelling the call stops that process.

        A task that keeps killing its process has a problem as its outcome. An outage raises
        `UnavailableError`, unless the caller is `patient` and waits it out.
        """

    async def recall(self, key: str) -> bytes | None:
        """A reply from the cache that replicas share."""

    async def remember(self, key: str, reply: bytes) -> None: ...


class Embedded:
    """Processes on this machine, and jobs in SQLite."""

    def __init__(self, settings: Settings, nursery: Nursery) -> None:
        self.jobs = SqliteJobs(settings)
        self.width = settings.workers
        self._pools = {
            "quick": Pool(nursery, settings.workers),
            "bulk": Pool(nursery, settings.workers, settings.bulk_niceness),
        }

    async def start(self) -> None:
        await self.jobs.open()
        await self._pools["quick"].warm_up()

    async def close(self) -> None:
        await self.jobs.close()

    async def require_ready(self) -> None:
        """Processes are started on demand, and only jobs need the disk."""

    async def run(self, message: Message, lane: Lane, patient: bool) -> Message:
        return await self._pools[lane].run(message)

    async def recall(self, key: str) -> bytes | None:
        return None

    async def remember(self, key: str, reply: bytes) -> None:
        """With no replicas, the service's own cache is enough."""
