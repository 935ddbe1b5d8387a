"""What a solver process can be asked to do. Parsing and encoding happen here, away from the event loop."""

import contextlib
import gc
import os
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sojourn import operations
from sojourn.errors import SojournError, from_problem
from sojourn.fitting import FitOptions
from sojourn.planning.guard import as_problem
from sojourn.planning.plan import Plan, Task
from sojourn.planning.table import to_csv
from sojourn.runtime.wire import DONE, PROBLEM, ROUND, Message, decode, encode, encode_reply, failure
from sojourn.runtime.work import Work
from sojourn.spec.parsing import validate

LEAST_PRIORITY = 19


class Verbs:
    """A process's state is at most one plan, which is driven by `begin`, `fetch`, `store` and `resume`."""

    def __init__(self) -> None:
        self._plan: Plan
        self._form = "json"
        self._tasks: list[Task] = []
        self._results: list[Any] = []

    def obey(self, message: Message) -> Message:
        verb: Callable[..., Message] = getattr(self, message[0].decode())
        try:
            return verb(*message[1:])
        except Exception as error:
            outcome = failure(as_problem(error))
        # What the traceback held may be in a cycle, and would count against the next request's memory.
        gc.collect()
        return outcome

    def answer(self, *parts: bytes) -> Message:
        """Compute a whole request."""
        work = Work.from_parts(*parts)
        return _written(operations.run(operations.plan(work.operation, work.request())), work.form)

    def task(self, task: bytes) -> Message:
        return [DONE, encode(operations.run_task(Task(*decode(task))))]

    def check(self, *parts: bytes) -> Message:
        """Refuse what is plainly wrong, without computing."""
        work = Work.from_parts(*parts)
        if work.operation == "fit":
            validate(FitOptions, decode(work.options))
        else:
            operations.check(work.operation, work.request())
        return [DONE]

    def tabulate(self, reply: bytes) -> Message:
        return _written(decode(reply), "csv")

    def begin(self, *parts: bytes) -> Message:
        work = Work.from_parts(*parts)
        self._plan, self._form = operations.plan(work.operation, work.request()), work.form
        return self._advance(None)

    def fetch(self, index: bytes) -> Message:
        return [DONE, encode(list(self._tasks[int(index)]))]

    def store(self, index: bytes, outcome: bytes, data: bytes) -> Message:
        value = decode(data)
        self._results[int(index)] = from_problem(value) if outcome == PROBLEM else value
        return [DONE]

    def resume(self) -> Message:
        return self._advance(self._results)

    def _advance(self, results: Any) -> Message:
        self._tasks, self._results = [], []
        try:
            self._tasks, progress = self._plan.send(results)
        except StopIteration as end:
            return _written(end.value, self._form)
        self._results = [None] * len(self._tasks)
        return [ROUND, b"%d" % len(self._tasks), b"%r" % float(progress)]


def _written(reply: Any, form: str) -> Message:
    return [DONE, to_csv(reply).encode(errors="replace") if form == "csv" else encode_reply(reply)]


def warm_up() -> None:
    """Load what the solvers import lazily, once, before the processes are forked."""
    for model in operations.catalog()["models"]:
        with contextlib.suppress(SojournError):
            operations.run_task(Task("solve", model["example"]))


def confine(memory_bytes: int, niceness: int) -> None:
    """Bound this process's memory, and let it give way to others."""
    os.nice(niceness)
    if sys.platform == "linux":
        if niceness == LEAST_PRIORITY:
            # However nice, a process keeps its core to the end of its time slice. In this class it does not.
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        # What is loaded already is shared with the other processes, and is not counted.
        limit = memory_bytes + int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        limit = limit if hard == resource.RLIM_INFINITY else min(limit, hard)
        resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
