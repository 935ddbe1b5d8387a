"""Runs any row of the table. The library does so in its own process, and the service on its workers."""

import re
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from sojourn.errors import InvalidError, SojournError
from sojourn.operations.table import OPERATIONS, Json
from sojourn.planning.plan import Plan, Round, Task, checked

# After a byte order mark and white space, in any of the encodings that a request may have.
_JSON_OBJECT = re.compile(rb"[\xef\xbb\xbf\xfe\xff\0\s]*\{")
_SECONDS_TO_CHECK = 0.01
_LOADED_ON_FIRST_USE = ("scipy.optimize", "scipy.interpolate")


class Continuation(NamedTuple):
    """What a first task hands back when long work remains. `state` is JSON."""

    state: Any


def load() -> None:
    """Import now all that a request may need, as a service does before it takes any."""
    for module in _LOADED_ON_FIRST_USE:
        import_module(module)
    for row in OPERATIONS.values():
        _ = row.implementation


def is_json_object(body: bytes) -> bool:
    return bool(_JSON_OBJECT.match(body))


def request_of(operation: str, body: bytes, options: Mapping[str, Any]) -> Any:
    """The request that a body and its query parameters stand for."""
    from sojourn.files import read_request

    row = OPERATIONS[operation]
    read_file = row.implementation.read_file
    if read_file and not (row.takes_json and is_json_object(body)):
        return read_file(body, options)
    if options:
        raise InvalidError(f"Options such as {min(options)!r} go with a file. Put them in the JSON request.")
    return read_request(body)


def check(operation: str, request: Any) -> None:
    """Refuse a request that is wrong as a whole, without computing."""
    from sojourn.spec.parsing import parse

    code = OPERATIONS[operation].implementation
    if code.check:
        code.check(request)
    elif code.request:
        parse(code.request, request)


def start(operation: str, request: Any) -> Json | Continuation:
    """Run here the first task of a row that is not `planned`. It raises nothing but `SojournError`."""
    return _reply_or_continuation(run_task(Task(operation, request)))


def plan(
    operation: str, request: Any, continuation: Continuation | None = None, *, check: bool = True
) -> Plan:
    """The plan for a request as it was sent, or for what `start` left of it.

    Driving it raises `SojournError` if there is no answer. With `check`, a bad request is refused before any
    task is asked for, unless it holds so many samples that reading it is slow.
    """
    code = OPERATIONS[operation].implementation
    if code.plan:
        if check and code.check and _is_quick_to_read(request):
            code.check(request)
        return (yield from code.plan(request))
    if continuation is None:
        (result,) = checked((yield Round([Task(operation, request)], 0.0 if code.resume else 1.0)))
        found = _reply_or_continuation(result)
        if not isinstance(found, Continuation):
            return found
        continuation = found
    assert code.resume, f"{operation} gave a continuation, but cannot resume one"
    return (yield from code.resume(request, continuation.state))


def answer(operation: str, request: Any) -> Json:
    """The whole reply, in this process."""
    if OPERATIONS[operation].planned:
        return run(plan(operation, request, check=False))
    found = start(operation, request)
    return run(plan(operation, request, found)) if isinstance(found, Continuation) else found


def run_task(task: Task) -> Any:
    """A task's result, as JSON. It raises nothing but `SojournError`."""
    name, payload = task
    operation, dot, _ = name.partition(".")
    try:
        code = OPERATIONS[operation].implementation
        function = (code.tasks.get(name) or code.long_tasks[name]) if dot else code.start
        assert function, f"{operation} has no first task"
        return function(payload)
    except SojournError:
        raise
    except Exception as error:
        from sojourn.planning.guard import as_problem

        raise as_problem(error) from error


def is_long(task: Task) -> bool:
    """Whether the task belongs on the bulk lane, even when it is alone in its round."""
    return task.name in OPERATIONS[task.name.partition(".")[0]].implementation.long_tasks


def run(plan: Plan, on_progress: Callable[[float], None] | None = None) -> Json:
    """Drive a plan in this process. `on_progress` is told the share that is done, after each task."""
    done = 0.0
    try:
        tasks, progress = next(plan)
        while True:
            results: list[Any] = []
            for task in tasks:
                try:
                    results.append(run_task(task))
                except SojournError as error:
                    results.append(error)
                if on_progress:
                    on_progress(done + (progress - done) * len(results) / len(tasks))
            done = progress
            tasks, progress = plan.send(results)
    except StopIteration as end:
        if on_progress:
            on_progress(1.0)
        answer: Json = end.value
        return answer


def to_csv(operation: str, reply: Json) -> str:
    """The reply of a row that `has_csv`, as CSV."""
    write = OPERATIONS[operation].implementation.to_csv
    assert write, f"{operation} has no CSV form"
    return write(reply)


def catalog() -> Json:
    """The body of `GET /v1/models`: the models' own part, and the limits and measures of each operation."""
    from sojourn.models.catalog import catalog as of_models

    body: Json = dict(of_models(item for row in OPERATIONS.values() for item in row.implementation.declared))
    limits = {name: row.implementation.limits for name, row in OPERATIONS.items()}
    body["limits"] |= {name: dict(found) for name, found in limits.items() if found}
    return body


def _reply_or_continuation(result: Mapping[str, Any]) -> Json | Continuation:
    return Continuation(result["continuation"]) if "continuation" in result else dict(result)


def _is_quick_to_read(request: Any) -> bool:
    from sojourn.planning import cost

    system = request.get("system") if isinstance(request, Mapping) else None
    return cost.reading_seconds(system) < _SECONDS_TO_CHECK
