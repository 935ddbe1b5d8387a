"""Drives a request to its reply. Tasks go to the back end, and a plan lives in a planner process."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from sojourn.runtime.backend import Backend
from sojourn.runtime.pool import ForkServer, Pool, Process
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import CONTINUATION, DONE, ROUND, Message, checked
from sojourn.runtime.work import Lane, Work

MAX_PLANS = 4
"""For requests, and as many again for jobs. One wide plan can keep every worker busy, so few are needed."""
MAX_PLANNER_NICENESS = 10
"""Small plans need a planner too, so it must not starve even where the bulk lane gets only idle time."""
RESIZE_SECONDS = 1
"""How soon a round that is under way makes use of workers that have joined."""

Progress = Callable[[float], None]


class Computed(NamedTuple):
    outcome: Message
    """The reply or the problem."""
    repeatable: bool
    """False if a task failed, since another try may fare better."""


class Executor:
    """There is one for requests and one for jobs, so that neither can take all the planners."""

    def __init__(self, backend: Backend, fork_server: ForkServer, settings: Settings, for_jobs: bool) -> None:
        self._backend, self._for_jobs = backend, for_jobs
        self._planners = Pool(fork_server, MAX_PLANS, min(settings.bulk_niceness, MAX_PLANNER_NICENESS))

    @property
    def concurrency(self) -> int:
        """How many jobs it takes to keep every worker busy, if each is a single task."""
        return max(MAX_PLANS, self._backend.concurrency)

    async def compute(
        self,
        work: Work,
        on_progress: Progress = lambda share: None,
        on_continuation: Callable[[], None] = lambda: None,
    ) -> Computed:
        """`on_continuation` is called if the first task leaves long work for the bulk lane. It may refuse."""
        state = b""
        if not work.row.planned:
            outcome = await self._run([b"start", *work.parts()], work.row.lane)
            if outcome[0] != CONTINUATION:
                return Computed(outcome, True)
            on_continuation()
            state = outcome[1]
        opening = [b"open_plan", state, *work.parts()]
        return await self._planners.use(lambda planner: self._run_plan(planner, opening, on_progress))

    async def _run(self, message: Message, lane: Lane) -> Message:
        lane = "bulk" if self._for_jobs else lane
        return await self._backend.run(message, lane, retry_outages=self._for_jobs)

    async def _run_plan(self, planner: Process, opening: Message, on_progress: Progress) -> Computed:
        done, repeatable = 0.0, True
        step = await planner.call(opening)
        while step[0] == ROUND:
            count, goal = int(step[1]), float(step[2])
            lane: Lane = "quick" if step[3] == b"quick" else "bulk"
            repeatable &= await self._run_round(planner, count, lane, (done, goal), on_progress)
            done = goal
            step = await planner.call([b"next_round"])
        return Computed(step, repeatable)

    async def _run_round(
        self, planner: Process, count: int, lane: Lane, span: tuple[float, float], on_progress: Progress
    ) -> bool:
        """Whether every task gave a result. `span` is the progress at the round's start and at its end."""
        waiting = iter(range(count))
        succeeded: list[bool] = []

        async def dispatch() -> None:
            for index in waiting:
                _, task = checked(await planner.call([b"get_task", b"%d" % index]))
                outcome = await self._run([b"run_task", task], lane)
                checked(await planner.call([b"put_result", b"%d" % index, *outcome]))
                succeeded.append(outcome[0] == DONE)
                on_progress(span[0] + (span[1] - span[0]) * len(succeeded) / count)

        # Only a few tasks of a plan are ever in line, so plans take turns, and memory stays small.
        # There are half as many again as workers, so that none idles while a result travels.
        running: set[asyncio.Task[None]] = set()
        try:
            while len(succeeded) < count:
                wanted = min(count - len(succeeded), self._backend.concurrency * 3 // 2 + 1)
                running |= {asyncio.create_task(dispatch()) for _ in range(wanted - len(running))}
                ended, running = await asyncio.wait(
                    running, timeout=RESIZE_SECONDS, return_when=asyncio.FIRST_EXCEPTION
                )
                for error in [dispatcher.exception() for dispatcher in ended]:
                    if error:
                        raise error
        finally:
            for dispatcher in running:
                dispatcher.cancel()
        return all(succeeded)
