"""Claims jobs, keeps their leases alive and stores their outcomes.

A job whose lease runs out is claimed by another runner and started over. Plans are deterministic, and only
the holder of the latest claim may store an outcome, so no row is ever missing or doubled.

While there is no worker, or no way to reach one, a job waits: it is `queued`, and its deadline stands still.
"""

import asyncio
import contextlib
import time

from sojourn.errors import DeadlineError, SojournError
from sojourn.planning.guard import as_problem
from sojourn.runtime import metrics
from sojourn.runtime.backend import Backend
from sojourn.runtime.executor import Executor, Progress
from sojourn.runtime.jobs.store import Claim, Status, label_of
from sojourn.runtime.logs import log
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import DONE, Message, failure

POLL_SECONDS = 1.0
"""How soon a job that another service accepted or dropped is noticed. One accepted here starts at once."""
RENEW_SECONDS = 0.4
"""Five renewals fit in the shortest lease. Each also stores the progress, and learns of a cancellation."""
PURGE_SECONDS = 30.0
"""An expired job is hidden at once, so deleting it only frees room, and can wait."""
MAX_PROGRESS = 0.999
"""A progress of 1 says that the result can be fetched."""


class Runner:
    def __init__(self, backend: Backend, executor: Executor, settings: Settings) -> None:
        self._backend, self._store = backend, backend.jobs
        self._executor, self._settings = executor, settings
        self._running: dict[asyncio.Task[None], Claim] = {}
        self._wakeup = asyncio.Event()
        metrics.RUNNING_JOBS.set_function(lambda: len(self._running))

    def start(self) -> None:
        self._poller = asyncio.create_task(self._poll())

    def wake(self) -> None:
        self._wakeup.set()

    def abandon(self, job_id: str) -> None:
        """Stop the job's work, if it runs here. Another runner would find out when it renews its lease."""
        for task, claim in self._running.items():
            if claim.job_id == job_id:
                task.cancel()

    async def close(self) -> None:
        """Hand unfinished jobs back, so that nobody waits for their leases to run out."""
        tasks, claims = [self._poller, *self._running], list(self._running.values())
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        with contextlib.suppress(SojournError):
            for claim in claims:
                await self._store.release(claim)

    async def _poll(self) -> None:
        purged = time.monotonic()
        while True:
            self._wakeup.clear()
            try:
                while self._can_take_a_job() and (claim := await self._store.claim()):
                    self._begin(claim)
                if time.monotonic() - purged > PURGE_SECONDS:
                    purged = time.monotonic()
                    await self._store.purge()
            except Exception as error:
                # An outage has its own report. Whatever the cause, the next round may go better.
                if not isinstance(error, SojournError):
                    log.error("Looking for jobs failed", exc_info=error)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS):
                    await self._wakeup.wait()

    def _can_take_a_job(self) -> bool:
        """A replica that has no workers leaves the jobs to those that have."""
        return self._backend.available and len(self._running) < self._executor.concurrency

    def _begin(self, claim: Claim) -> None:
        for task, earlier in self._running.items():
            if earlier.job_id == claim.job_id:
                # The lease ran out during an outage, but the work went on, and need not start over.
                self._running[task] = claim
                return
        task = asyncio.create_task(self._run(claim))
        self._running[task] = claim
        task.add_done_callback(self._forget)

    def _forget(self, task: asyncio.Task[None]) -> None:
        del self._running[task]
        self.wake()

    async def _run(self, claim: Claim) -> None:
        this = asyncio.current_task()
        assert this is not None
        progress = 0.0

        def on_progress(share: float) -> None:
            nonlocal progress
            progress = min(share, MAX_PROGRESS)

        log.info("Job started", job=label_of(claim.job_id), operation=claim.work.operation)
        computing = asyncio.create_task(self._compute(claim, on_progress))
        try:
            while True:
                await asyncio.wait([computing], timeout=RENEW_SECONDS)
                claim = self._running[this]
                status: Status = "running" if self._backend.available else "queued"
                try:
                    if computing.done():
                        if await self._finish(claim, computing.result()):
                            return
                    elif await self._store.renew(claim, progress, status):
                        continue
                except SojournError:
                    # Work goes on while the store is down or full, and its outcome waits here.
                    await asyncio.sleep(RENEW_SECONDS)
                    continue
                if claim is self._running[this]:
                    return
        finally:
            computing.cancel()

    async def _compute(self, claim: Claim, on_progress: Progress) -> Message:
        seconds = self._settings.job_timeout
        try:
            async with asyncio.timeout(seconds) as deadline:
                pausing = asyncio.create_task(self._pause_during_outages(deadline))
                try:
                    return (await self._executor.compute(claim.work, on_progress)).outcome
                finally:
                    pausing.cancel()
        except TimeoutError:
            return failure(
                DeadlineError(f"The job was stopped after {seconds:g} s. Split it, or ask for less.")
            )
        except Exception as error:
            return failure(as_problem(error))

    async def _pause_during_outages(self, deadline: asyncio.Timeout) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            while self._backend.available:
                await asyncio.sleep(RENEW_SECONDS)
            if deadline.expired() or (when := deadline.when()) is None:
                return
            # A worker that was killed is missed only after a lease, which the job gets back.
            left = min(when - clock() + self._settings.lease, self._settings.job_timeout)
            deadline.reschedule(None)
            while not self._backend.available:
                await asyncio.sleep(RENEW_SECONDS)
            deadline.reschedule(clock() + left)

    async def _finish(self, claim: Claim, outcome: Message) -> bool:
        status: Status = "succeeded" if outcome[0] == DONE else "failed"
        stored = await self._store.finish(claim, status, outcome[1])
        if stored:
            metrics.JOBS.labels(status).inc()
            log.info("Job ended", job=label_of(claim.job_id), status=status)
        return stored
