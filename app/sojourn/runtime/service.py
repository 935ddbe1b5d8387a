"""The one object that the routes talk to."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import NamedTuple

from sojourn.errors import DeadlineError, OverloadedError
from sojourn.models import reply
from sojourn.models.request import SolveRequest
from sojourn.planning.guard import as_problem
from sojourn.runtime import metrics
from sojourn.runtime.backend import Backend, Embedded
from sojourn.runtime.cache import Cache, Flights, canonical
from sojourn.runtime.conductor import Conductor, lane_of
from sojourn.runtime.jobs.runner import Runner
from sojourn.runtime.jobs.store import Job, new_job
from sojourn.runtime.pool import SLICE, Nursery, Pool
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import Message, checked, encode_reply
from sojourn.runtime.work import LANES, Work

CLERKS = 2

_HIT, _MISS, _JOINED = (metrics.CACHE.labels(result) for result in ("hit", "miss", "joined"))


class Answer(NamedTuple):
    body: bytes
    cached: bool


class Service:
    def __init__(self, settings: Settings, nursery: Nursery) -> None:
        self._settings = settings
        self._backend = _backend(settings, nursery)
        self._conductor = Conductor(self._backend, nursery, settings, for_jobs=False)
        self._runner = Runner(
            self._backend.jobs, Conductor(self._backend, nursery, settings, for_jobs=True), settings
        )
        # Jobs are checked and tabulated apart, so that they are accepted while every solver is busy.
        self._clerks = Pool(nursery, CLERKS)
        self._cache = Cache(settings.cache_bytes)
        self._flights = Flights()
        self._admitted: dict[str, int] = dict.fromkeys((*LANES, "clerk"), 0)
        metrics.CACHE_BYTES.set_function(self._cache.size)
        for lane in LANES:
            metrics.COMPUTATIONS.labels(lane).set_function(lambda lane=lane: self._admitted[lane])  # type: ignore[misc]

    async def start(self) -> None:
        await self._backend.start()
        await self._clerks.warm_up()
        self._runner.start()

    async def close(self) -> None:
        await self._runner.close()
        await self._backend.close()

    async def require_ready(self) -> None:
        await self._backend.require_ready()

    async def answer_at_once(self, work: Work) -> Answer | str:
        """The reply if it is cached or trivial, or else the key to `compute` it under."""
        spelling = await _digest(work)
        if (body := self._cache.get(spelling)) is not None:
            _HIT.inc()
            return Answer(body, True)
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
            if request is None or not _is_trivial(request):
                return key
            await asyncio.sleep(0)
            body = encode_reply(reply.solve(request))
            await asyncio.sleep(0)
        except Exception as error:
            raise as_problem(error) from None
        _MISS.inc()
        self._cache.put(key, body)
        return Answer(body, False)

    async def compute(self, key: str, work: Work) -> Answer:
        """Cancelling the call stops the work, unless another caller waits for the same reply."""
        joined = key in self._flights
        answer: Answer = await self._flights.join(key, lambda: self._compute(key, work))
        (_JOINED if joined else _HIT if answer.cached else _MISS).inc()
        return Answer(answer.body, joined or answer.cached)

    async def submit(self, work: Work, owner: str, idempotency_key: str | None) -> Job:
        """Store a job durably. A request that is plainly wrong is refused instead."""
        await self._ask_clerk([b"check", *work.parts()])
        fingerprint = await _digest(canonical(work)[0]) if idempotency_key else ""
        proposed = new_job(work.operation, owner, self._settings.job_ttl)
        job = await self._backend.jobs.add(proposed, work, idempotency_key, fingerprint)
        if job.id == proposed.id:
            metrics.JOBS.labels("accepted").inc()
            self._runner.wake()
        return job

    async def job(self, job_id: str, owner: str) -> Job:
        return await self._backend.jobs.get(job_id, owner)

    async def cancel(self, job_id: str, owner: str) -> Job:
        if await self._backend.jobs.cancel(job_id, owner):
            metrics.JOBS.labels("cancelled").inc()
            self._runner.abandon(job_id)
        return await self.job(job_id, owner)

    async def tabulate(self, sweep_reply: bytes) -> bytes:
        return (await self._ask_clerk([b"tabulate", sweep_reply]))[1]

    async def _compute(self, key: str, work: Work) -> Answer:
        async with self._admission(lane_of(work)):
            if (body := await self._backend.recall(key)) is not None:
                self._cache.put(key, body)
                return Answer(body, True)
            outcome, repeatable = await self._conductor.compute(work)
            _, body = checked(outcome)
            if repeatable:
                self._cache.put(key, body)
                await self._backend.remember(key, body)
            return Answer(body, False)

    async def _ask_clerk(self, message: Message) -> Message:
        async with self._admission("clerk"):
            return checked(await self._clerks.run(message))

    @contextlib.asynccontextmanager
    async def _admission(self, line: str) -> AsyncIterator[None]:
        """A place in a bounded line, and a deadline."""
        if self._admitted[line] >= max(self._backend.width, 1) + self._settings.queue_size:
            raise OverloadedError("Every worker is busy and the waiting line is full. Try again shortly.")
        seconds = self._settings.request_timeout
        self._admitted[line] += 1
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            raise DeadlineError(
                f"The work was stopped after {seconds:g} s. "
                'Send it as a job, with the header "Prefer: respond-async", or ask for less.'
            ) from None
        finally:
            self._admitted[line] -= 1


def _backend(settings: Settings, nursery: Nursery) -> Backend:
    if settings.redis_url is None:
        return Embedded(settings, nursery)
    from sojourn.runtime.distributed.backend import Distributed

    return Distributed(settings)


def _is_trivial(request: SolveRequest) -> bool:
    report = request.report
    return report.distributions == () and not report.tail_at and request.system.has_closed_form()


async def _digest(work: Work) -> str:
    # hashlib lets go of the interpreter's lock.
    return work.digest() if len(work.body) <= SLICE else await asyncio.to_thread(work.digest)
