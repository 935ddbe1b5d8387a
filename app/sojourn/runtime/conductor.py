"""Drives a request to its reply: the plan lives in a planner process, and its tasks go to the back end."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from sojourn.runtime.backend import Backend
from sojourn.runtime.pool import Nursery, Pool, Process
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import DONE, ROUND, Message, checked
from sojourn.runtime.work import PLANNED, Lane, Work

PLANS_AT_ONCE = 4
"""For requests, and as many again for jobs. One wide plan can keep every worker busy."""
PLANNER_NICENESS = 10
"""Small plans need a planner too, so it must not starve on a busy machine."""

Progress = Callable[[float], None]


class Computed(NamedTuple):
    outcome: Message
    """The reply or the problem."""
    repeatable: bool
    """False if a task failed, since another try may fare better."""


def lane_of(work: Work) -> Lane:
    return "quick" if work.operation in ("solve", "fit") else "bulk"


class Conductor:
    """There is one for requests and one for jobs, so that neither can take all the planners."""

    def __init__(self, backend: Backend, nursery: Nursery, settings: Settings, for_jobs: bool) -> None:
        self._backend, self._for_jobs = backend, for_jobs
        self._planners = Pool(nursery, PLANS_AT_ONCE, min(settings.bulk_niceness, PLANNER_NICENESS))

    @property
    def places(self) -> int:
        """How many jobs it takes to keep every worker busy, if each is a single task."""
        return max(PLANS_AT_ONCE, self._backend.width)

    async def compute(self, work: Work, on_progress: Progress = lambda share: None) -> Computed:
        if work.operation in PLANNED:
            return await self._planners.use(lambda planner: self._drive(planner, work, on_progress))
        return Computed(await self._run([b"answer", *work.parts()], lane_of(work)), True)

    async def _run(self, message: Message, lane: Lane) -> Message:
        return await self._backend.run(message, "bulk" if self._for_jobs else lane, patient=self._for_jobs)

    async def _drive(self, planner: Process, work: Work, on_progress: Progress) -> Computed:
        done, repeatable = 0.0, True
        step = await planner.call([b"begin", *work.parts()])
        while step[0] == ROUND:
            count, goal = int(step[1]), float(step[2])
            repeatable &= await self._play(planner, count, (done, goal), on_progress)
            done = goal
            step = await planner.call([b"resume"])
        return Computed(step, repeatable)

    async def _play(
        self, planner: Process, count: int, span: tuple[float, float], on_progress: Progress
    ) -> bool:
        """Run one round, and say whether every task gave a result."""
        waiting = iter(range(count))
        lane: Lane = "quick" if count == 1 else "bulk"
        succeeded: list[bool] = []

        async def feed() -> None:
            for index in waiting:
                _, task = checked(await planner.call([b"fetch", b"%d" % index]))
                outcome = await self._run([b"task", task], lane)
                checked(await planner.call([b"store", b"%d" % index, *outcome]))
                succeeded.append(outcome[0] == DONE)
                on_progress(span[0] + (span[1] - span[0]) * len(succeeded) / count)

        # Only a few tasks of a plan are ever in line, so plans take turns, and memory stays small.
        # There are more than workers, so that none idles while a result travels.
        feeders: set[asyncio.Task[None]] = set()
        try:
            while len(succeeded) < count:
                wanted = min(count - len(succeeded), self._backend.width * 3 // 2 + 1)
                feeders |= {asyncio.create_task(feed()) for _ in range(wanted - len(feeders))}
                # Workers may join meanwhile, so the width is read again each second.
                ended, feeders = await asyncio.wait(feeders, timeout=1, return_when=asyncio.FIRST_EXCEPTION)
                for error in [feeder.exception() for feeder in ended]:
                    if error:
                        raise error
        finally:
            for feeder in feeders:
                feeder.cancel()
        return all(succeeded)
