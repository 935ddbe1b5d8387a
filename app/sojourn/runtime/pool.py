"""Solver processes, driven from the event loop.

Each has a socket of its own and shares no lock, so any of them may die at any moment. Cancelling a call
kills its process: that is how a deadline, a hang-up and a cancelled job all stop the work.
"""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Awaitable, Callable
from typing import TypeVar

from sojourn.errors import UnavailableError
from sojourn.runtime.logs import log
from sojourn.runtime.metrics import LOST_TASKS
from sojourn.runtime.settings import ONE_THREAD, Settings
from sojourn.runtime.wire import HEAD, Message, failure, head_of, lengths_in, pack

MAX_ATTEMPTS = 3
"""A process may die by chance, even twice. A task that kills three is taken to be the cause."""
SLICE_BYTES = 2**18
"""Large data is moved in slices of this size, so that other requests get their turn."""
REAP_SECONDS = 0.1
"""A dying fork server closes its sockets a moment before it can be reaped."""
EXIT_SECONDS = 5
"""How long the fork server gets to end its processes. It needs milliseconds, unless it is still loading."""

Result = TypeVar("Result")


class LostProcessError(Exception):
    """A solver process died."""

    def __init__(self, at_work: bool = True) -> None:
        self.at_work = at_work


def too_many_crashes() -> UnavailableError:
    return UnavailableError(
        f"The process that ran this work died {MAX_ATTEMPTS} times. "
        "It may need more memory than the machine has: try a smaller system."
    )


class Process:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._lock = asyncio.Lock()
        self._id: int | None = None
        self._died_at_work = False

    @property
    def alive(self) -> bool:
        return not (self._reader.at_eof() or self._writer.is_closing())

    async def handshake(self) -> None:
        self._id = int((await self._receive())[1])

    async def call(self, message: Message) -> Message:
        async with self._lock:
            if self.alive:
                try:
                    await self._send(message)
                    return await self._receive()
                except (EOFError, OSError):
                    self._died_at_work = True
            raise LostProcessError(self._died_at_work)

    def kill(self) -> None:
        # Once its socket has closed, the id may be another's.
        if self._id and self.alive:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._id, signal.SIGKILL)
        self._writer.transport.abort()

    async def _send(self, message: Message) -> None:
        if sum(map(len, message)) <= SLICE_BYTES:
            self._write(pack(message))
            return
        for part in (head_of(message), *message):
            for start in range(0, len(part), SLICE_BYTES):
                self._write(memoryview(part)[start : start + SLICE_BYTES])
                await self._writer.drain()

    def _write(self, data: bytes | memoryview) -> None:
        if not self.alive:
            raise EOFError
        self._writer.write(data)

    async def _receive(self) -> Message:
        read = self._reader.readexactly
        return [await read(length) for length in lengths_in(await read(HEAD.size))]


class ForkServer:
    """The service's end of the process in forkserver.py, which is started again if it dies."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._start()

    def _start(self) -> None:
        self._control, theirs = socket.socketpair()
        arguments = (theirs.fileno(), self._settings.worker_memory_bytes, self._settings.log_level)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sojourn.runtime.forkserver", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
                process_group=0,
            )

    async def spawn(self, niceness: int) -> Process:
        try:
            if self._process.poll() is not None:
                self._control.close()
                self._start()
            ours, theirs = socket.socketpair()
            with theirs:
                socket.send_fds(self._control, [bytes([niceness])], [theirs.fileno()])
            process = Process(*await asyncio.open_unix_connection(sock=ours, limit=SLICE_BYTES))
            try:
                await process.handshake()
            except BaseException:
                process.kill()
                raise
        except (EOFError, OSError):
            await asyncio.sleep(REAP_SECONDS)
            raise LostProcessError from None
        return process

    def close(self) -> None:
        self._control.close()
        try:
            self._process.wait(EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


class Pool:
    """At most `size` processes, started when first needed. Callers wait their turn in order."""

    def __init__(self, fork_server: ForkServer, size: int, niceness: int = 0) -> None:
        self._fork_server, self._niceness = fork_server, niceness
        self._slots = asyncio.Semaphore(size)
        self._idle: list[Process] = []

    async def warm_up(self) -> None:
        self._idle.append(await self._fork_server.spawn(self._niceness))

    async def run(self, message: Message) -> Message:
        try:
            return await self.use(lambda process: process.call(message))
        except UnavailableError as error:
            return failure(error)

    async def use(self, action: Callable[[Process], Awaitable[Result]]) -> Result:
        """Lend a process to `action`, and start over with a new one if it dies."""
        attempts = 0
        async with self._slots:
            while attempts < MAX_ATTEMPTS:
                try:
                    return await self._lend(action)
                except LostProcessError as loss:
                    # A planner mostly waits. If it dies then, its request is not to blame.
                    attempts += loss.at_work
                    LOST_TASKS.inc()
                    log.warning("A solver process died", attempts=attempts)
        raise too_many_crashes()

    async def _lend(self, action: Callable[[Process], Awaitable[Result]]) -> Result:
        while self._idle and not self._idle[-1].alive:
            self._idle.pop().kill()
        process = self._idle.pop() if self._idle else await self._fork_server.spawn(self._niceness)
        try:
            result = await action(process)
        except BaseException:
            process.kill()
            raise
        self._idle.append(process)
        return result
