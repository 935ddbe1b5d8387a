"""Handles the messages that a solver process gets. Parsing and encoding happen here, off the event loop."""

import contextlib
import gc
import time
from collections.abc import Callable
from typing import Any

from sojourn import operations
from sojourn.errors import SojournError, from_problem
from sojourn.operations import OPERATIONS, Continuation
from sojourn.planning.guard import as_problem
from sojourn.planning.plan import Plan, Task
from sojourn.runtime.logs import log
from sojourn.runtime.wire import (
    CONTINUATION,
    DONE,
    PROBLEM,
    ROUND,
    Message,
    decode,
    encode,
    encode_reply,
    failure,
)
from sojourn.runtime.work import Work


class Handler:
    """A message names a method, and gives its arguments.

    The only state is that of a planner process: one plan, which `open_plan` begins, and which `get_task`,
    `put_result` and `next_round` then drive.
    """

    def __init__(self) -> None:
        self._plan: Plan
        self._work: Work
        self._continued = False
        self._tasks: list[Task] = []
        self._results: list[Any] = []

    def handle(self, message: Message) -> Message:
        method: Callable[..., Message] = getattr(self, message[0].decode())
        try:
            return method(*message[1:])
        except Exception as error:
            outcome = failure(as_problem(error))
        # What the traceback held may be in a cycle, and would count against the next request's memory.
        gc.collect()
        return outcome

    def start(self, *parts: bytes) -> Message:
        """Run a request's first task, which as a rule is also its last."""
        work = Work.from_parts(*parts)
        found = operations.start(work.operation, work.request())
        if isinstance(found, Continuation):
            return [CONTINUATION, encode(found.state)]
        return _written(found, work)

    def run_task(self, task: bytes) -> Message:
        return [DONE, encode(operations.run_task(Task(*decode(task))))]

    def check(self, *parts: bytes) -> Message:
        """Refuse what is plainly wrong, without computing."""
        work = Work.from_parts(*parts)
        operations.check(work.operation, work.request())
        return [DONE]

    def to_csv(self, operation: bytes, reply: bytes) -> Message:
        return _written(decode(reply), Work(operation.decode(), b"", form="csv"))

    def precompile(self) -> Message:
        """Fill the cache of compiled code. The process should then end, which frees the compiler's memory."""
        from sojourn.operations.precompile import precompile

        try:
            precompile()
        except Exception as error:
            log.warning("Precompiling failed, so the first simulations will compile", exc_info=error)
        else:
            log.info("Compiled code is ready", cpu_seconds=round(time.process_time(), 1))
        return [DONE]

    def open_plan(self, state: bytes, *parts: bytes) -> Message:
        """`state` is that of the continuation which `start` gave, or else empty."""
        work = Work.from_parts(*parts)
        continuation = Continuation(decode(state)) if state else None
        self._plan = operations.plan(work.operation, work.request(), continuation)
        self._work, self._continued = work._replace(body=b""), bool(state)
        return self._advance(None)

    def get_task(self, index: bytes) -> Message:
        return [DONE, encode(list(self._tasks[int(index)]))]

    def put_result(self, index: bytes, outcome: bytes, data: bytes) -> Message:
        value = decode(data)
        self._results[int(index)] = from_problem(value) if outcome == PROBLEM else value
        return [DONE]

    def next_round(self) -> Message:
        return self._advance(self._results)

    def _advance(self, results: Any) -> Message:
        """The reply, or else the next round: its number of tasks, the progress at its end, and its lane."""
        self._tasks, self._results = [], []
        try:
            self._tasks, progress = self._plan.send(results)
        except StopIteration as end:
            return _written(end.value, self._work)
        self._results = [None] * len(self._tasks)
        # Each step of a bisection waits for the one before, so none should wait behind a sweep as well.
        quick = len(self._tasks) == 1 and not (self._continued or operations.is_long(self._tasks[0]))
        return [ROUND, b"%d" % len(self._tasks), b"%r" % float(progress), b"quick" if quick else b"bulk"]


def _written(reply: Any, work: Work) -> Message:
    if work.form == "csv":
        return [DONE, operations.to_csv(work.operation, reply).encode(errors="replace")]
    return [DONE, encode_reply(reply)]


def preload() -> None:
    """Load what quick requests import lazily, once, before the solver processes are forked."""
    operations.load()
    for row in OPERATIONS.values():
        if row.lane == "quick" and row.takes_json and not row.planned:
            for example in row.implementation.examples.values():
                with contextlib.suppress(SojournError):
                    operations.start(row.name, example)
