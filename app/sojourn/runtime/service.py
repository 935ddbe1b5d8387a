"""The one object that the routes talk to."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator
from typing import NamedTuple

from sojourn import operations
from sojourn.errors import DeadlineError, UnavailableError
from sojourn.planning.guard import as_problem
from sojourn.runtime import metrics
from sojourn.runtime.admission import Admission
from sojourn.runtime.backend import Backend, Embedded
from sojourn.runtime.cache import Cache, Coalescer, canonical
from sojourn.runtime.executor import Executor
from sojourn.runtime.jobs.fingerprint import as_in_format_1
from sojourn.runtime.jobs.runner import Runner
from sojourn.runtime.jobs.store import Job, new_job
from sojourn.runtime.pool import SLICE_BYTES, ForkServer, Pool
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import Message, checked, encode_reply
from sojourn.runtime.work import LANES, Work

AUXILIARY_PROCESSES = 2
"""They check new jobs and write finished ones as CSV, so that neither waits for a busy solver. With two, one
large request does not hold up the rest."""

_HIT, _MISS, _JOINED = (metrics.CACHE.labels(result) for result in ("hit", "miss", "joined"))


class Answer(NamedTuple):
    body: bytes
    cached: bool


class Service:
    def __init__(self, settings: Settings, fork_server: ForkServer) -> None:
        self._settings = settings
        self._backend = _backend(settings, fork_server)
        self._executor = Executor(self._backend, fork_server, settings, for_jobs=False)
        self._runner = Runner(
            self._backend, Executor(self._backend, fork_server, settings, for_jobs=True), settings
        )
        self._auxiliary = Pool(fork_server, AUXILIARY_PROCESSES)
        self._cache = Cache(settings.cache_bytes)
        self._coalescer = Coalescer()
        self._arriving = 0
        self._admission = Admission(lambda: max(self._backend.concurrency, 1) + settings.queue_size)
        metrics.CACHE_BYTES.set_function(self._cache.size)
        for lane in LANES:
            metrics.COMPUTATIONS.labels(lane).set_function(
                functools.partial(self._admission.admitted.__getitem__, lane)
            )

    async def start(self) -> None:
        operations.load()
        await self._backend.start()
        await self._auxiliary.warm_up()
        self._runner.start()

    async def close(self) -> None:
        await self._runner.close()
        await self._backend.close()

    async def require_ready(self) -> None:
        await self._backend.require_ready()

    async def answer_at_once(self, work: Work) -> Answer | str:
        """The reply if it is cached or quick, or else the key to `compute` it under.

        Handing work to a process and back takes as long as a small report does. So that is computed here
        too, but only for a request that is alone: any more are better spread over the workers.
        """
        spelling = await _digest(work)
        if (body := self._cache.get(spelling)) is not None:
            _HIT.inc()
            return Answer(body, True)
        self._arriving += 1
        try:
            # With these pauses, requests that arrive together take each step together, while its code is
            # in the processor's cache. Under load that saves a fifth of the time.
            await asyncio.sleep(0)
            standard, request = canonical(work)
            key = spelling if standard is work else standard.digest()
            if (body := self._cache.get(key)) is not None:
                _HIT.inc()
                # The next request that is spelled this way needs no parsing.
                self._cache.put(spelling, body)
                return Answer(body, True)
            answer_if_quick = work.row.implementation.answer_if_quick
            if request is None or answer_if_quick is None:
                return key
            await asyncio.sleep(0)
            idle = self._arriving == 1 and not self._admission.admitted["quick"]
            if (reply := answer_if_quick(request, idle)) is None:
                return key
            body = encode_reply(reply)
            await asyncio.sleep(0)
        except Exception as error:
            raise as_problem(error) from None
        finally:
            self._arriving -= 1
        _MISS.inc()
        self._cache.put(key, body)
        return Answer(body, False)

    async def compute(self, key: str, work: Work) -> Answer:
        """Cancelling the call stops the work, unless another caller waits for the same reply."""
        joined = key in self._coalescer
        answer: Answer = await self._coalescer.join(key, lambda: self._compute(key, work))
        (_JOINED if joined else _HIT if answer.cached else _MISS).inc()
        return Answer(answer.body, joined or answer.cached)

    async def submit(self, work: Work, owner: str, idempotency_key: str | None) -> Job:
        """Store a job durably. A request that is plainly wrong is refused instead."""
        await self._run_auxiliary([b"check", *work.parts()])
        fingerprint = await _digest(as_in_format_1(work)) if idempotency_key else ""
        proposed = new_job(work.operation, owner, self._settings.job_ttl)
        job = await self._backend.jobs.add(proposed, work, idempotency_key, fingerprint)
        if job.id == proposed.id:
            metrics.JOBS.labels("accepted").inc()
            self._runner.wake()
        return job

    async def job(self, job_id: str, owner: str) -> Job:
        return await self._backend.jobs.get(job_id, owner)

    async def mark_fetched(self, job: Job) -> None:
        """Let a full store drop the job, if it has ended. A store that cannot be written stops no read."""
        if job.status not in ("queued", "running"):
            with contextlib.suppress(UnavailableError):
                await self._backend.jobs.mark_fetched(job.id)

    async def cancel(self, job_id: str, owner: str) -> None:
        if await self._backend.jobs.cancel(job_id, owner):
            metrics.JOBS.labels("cancelled").inc()
            self._runner.abandon(job_id)

    async def to_csv(self, operation: str, reply: bytes) -> bytes:
        return (await self._run_auxiliary([b"to_csv", operation.encode(), reply]))[1]

    async def _compute(self, key: str, work: Work) -> Answer:
        with self._admission.place(work.row.lane) as move:
            async with self._deadline():
                if (body := await self._backend.cache_get(key)) is not None:
                    self._cache.put(key, body)
                    return Answer(body, True)
                # Long work gives up its place in the quick line, or enough of it would shed small requests.
                outcome, repeatable = await self._executor.compute(work, on_continuation=lambda: move("bulk"))
                _, body = checked(outcome)
                if repeatable:
                    self._cache.put(key, body)
                    await self._backend.cache_put(key, body)
                return Answer(body, False)

    async def _run_auxiliary(self, message: Message) -> Message:
        with self._admission.place("auxiliary"):
            async with self._deadline():
                return checked(await self._auxiliary.run(message))

    @contextlib.asynccontextmanager
    async def _deadline(self) -> AsyncIterator[None]:
        seconds = self._settings.request_timeout
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            raise DeadlineError(
                f"The work was stopped after {seconds:g} s. "
                'Send it as a job, with the header "Prefer: respond-async", or ask for less.'
            ) from None


def _backend(settings: Settings, fork_server: ForkServer) -> Backend:
    if settings.redis_url is None:
        return Embedded(settings, fork_server)
    from sojourn.runtime.distributed.backend import Distributed

    return Distributed(settings)


async def _digest(work: Work) -> str:
    # hashlib lets go of the interpreter's lock.
    return work.digest() if len(work.body) <= SLICE_BYTES else await asyncio.to_thread(work.digest)
