"""A worker's main process: it starts a consumer for each lane, and keeps the leases of their tasks.

It computes nothing, so it stays responsive while a solver is deep inside LAPACK, and can kill that solver.
"""

import contextlib
import gc
import multiprocessing
import os
import secrets
import select
import signal
import time

from celery.platforms import set_pdeathsig
from redis import Redis, RedisError

from sojourn.errors import UnavailableError
from sojourn.runtime.build import solver_version
from sojourn.runtime.distributed import scripts
from sojourn.runtime.distributed.broker import client_options, prepare_environment, queue_of, url_of
from sojourn.runtime.distributed.consumer import consume
from sojourn.runtime.handler import Handler, preload
from sojourn.runtime.logs import log
from sojourn.runtime.resources import confine
from sojourn.runtime.settings import Settings
from sojourn.runtime.work import LANES, Lane

TICK_SECONDS = 0.4
"""Leases are renewed five times within the shortest one, so that a late renewal or two loses nothing."""
REPORT_SECONDS = 0.05
"""How long a process gets to report the end of a task that has vanished from Redis, before it is killed."""
SIGNS_OF_READINESS = frozenset({"consuming", "started"})
"""A lane is ready once Celery is connected, and a process that can run a task has said so itself."""


def _lead_group(settings: Settings, lane: Lane, reports: int) -> None:
    # In a group of its own, a lane can be killed whole, and Ctrl-C reaches only the supervisor.
    os.setpgid(0, 0)
    consume(settings, lane, reports)


def _precompile(settings: Settings) -> None:
    os.setpgid(0, 0)
    set_pdeathsig("SIGKILL")
    confine(settings.worker_memory_bytes, settings.bulk_niceness)
    Handler().precompile()


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        prepare_environment(settings)
        url = url_of(settings)
        self._redis = Redis.from_url(url, **client_options(url))
        self._name = f"{settings.workers} {secrets.token_hex(8)}"
        self._signs: dict[str, set[str]] = {lane: set() for lane in LANES}
        self._build = solver_version()
        self._tasks: dict[int, list[str]] = {}
        """The id and the holder of each process's task."""
        self._unread = b""
        self._stopping = False

    def run(self) -> None:
        preload()
        gc.freeze()
        self._reports, pipe = os.pipe()
        fork = multiprocessing.get_context("fork")
        consumers = [fork.Process(target=_lead_group, args=(self._settings, lane, pipe)) for lane in LANES]
        for consumer in consumers:
            consumer.start()
        if self._settings.precompile:
            # As a daemon, it is stopped when the worker ends.
            fork.Process(target=_precompile, args=(self._settings,), daemon=True).start()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        try:
            while not self._stopping and all(consumer.is_alive() for consumer in consumers):
                self._tick(present=True)
            broken = not self._stopping
            for consumer in consumers:
                consumer.terminate()
            deadline = time.monotonic() + self._settings.drain_timeout
            while time.monotonic() < deadline and any(consumer.is_alive() for consumer in consumers):
                self._tick(present=False)
        finally:
            for consumer in consumers:
                assert consumer.pid
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(consumer.pid, signal.SIGKILL)
                consumer.kill()
                consumer.join()
        self._read_reports(0)
        with contextlib.suppress(RedisError):
            for task in self._tasks.values():
                self._call(scripts.RELEASE, *task, 1)
        if broken:
            raise UnavailableError("One of the worker's Celery processes ended, so the worker stopped too.")
        log.info("Stopped")

    def _tick(self, present: bool) -> None:
        self._read_reports(TICK_SECONDS)
        # This reaps the process that precompiled.
        multiprocessing.active_children()
        # During an outage the work goes on, since it may well be wanted afterwards.
        with contextlib.suppress(RedisError):
            for process, task in list(self._tasks.items()):
                self._renew_or_kill(process, task)
            for lane in filter(self._is_ready, LANES):
                self._call(
                    scripts.HEARTBEAT, queue_of(lane), self._name, self._settings.lease if present else 0
                )

    def _renew_or_kill(self, process: int, task: list[str]) -> None:
        task_id, holder = task
        try:
            os.kill(process, 0)
            if self._call(scripts.RENEW, task_id, round(1000 * self._settings.lease), holder):
                return
            # A task that has just been delivered is unwanted too, and its process is about to say so.
            self._read_reports(REPORT_SECONDS)
            if self._tasks.get(process) is not task:
                return
            os.kill(process, signal.SIGKILL)
        except ProcessLookupError:
            log.warning("A solver process died", process=process)
        self._call(scripts.RELEASE, task_id, holder, 0)
        if self._tasks.get(process) is task:
            del self._tasks[process]

    def _read_reports(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while select.select([self._reports], [], [], max(deadline - time.monotonic(), 0))[0]:
            *lines, self._unread = (self._unread + os.read(self._reports, 2**16)).split(b"\n")
            for line in lines:
                process, event, *words = line.decode().split()
                if event in SIGNS_OF_READINESS:
                    self._note_sign(words[0], event)
                elif event == "began":
                    self._tasks[int(process)] = words
                else:
                    self._tasks.pop(int(process), None)

    def _note_sign(self, lane: str, sign: str) -> None:
        if not self._is_ready(lane):
            self._signs[lane].add(sign)
            if self._is_ready(lane):
                log.info("Worker ready", lane=lane, processes=self._settings.workers, build=self._build)

    def _is_ready(self, lane: str) -> bool:
        return self._signs[lane] == SIGNS_OF_READINESS

    def _call(self, script: str, *arguments: str | float) -> object:
        return self._redis.register_script(script)(args=arguments)
