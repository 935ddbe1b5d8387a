"""Spreads many items over tasks, so that each task is short and a lost one spoils few items."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from sojourn.errors import DeadlineError, SojournError, UnavailableError
from sojourn.planning.plan import Round, Task

Result = TypeVar("Result")
Steps = Generator[Round, list[Any], Result]
"""Part of a plan."""

TASKS_A_ROUND = 64
"""Enough to keep every worker busy, while the payloads of a round stay small."""
# A lost chunk is cut into this many, so that two or three retries isolate the item at fault.
_PIECES = 16


def was_lost(result: object) -> bool:
    """Whether the back end gave up on a task. Any other error is that of the request."""
    return isinstance(result, DeadlineError | UnavailableError)


def chunk_sizes(costs: Iterable[float], seconds: float) -> Iterator[int]:
    """The lengths of consecutive runs that each cost about `seconds`, or hold one item."""
    size, spent = 0, 0.0
    for cost in costs:
        if size and spent + cost > seconds:
            yield size
            size, spent = 0, 0.0
        size, spent = size + 1, spent + cost
    if size:
        yield size


def spread(
    items: Iterable[Any],
    sizes: Iterable[int],
    task_of: Callable[[list[Any]], Task],
    if_lost: Callable[[Any, SojournError], Any],
    progress: Callable[[int], float],
) -> Steps[list[Any]]:
    """A result for each item. `task_of` makes a task that gives one for each item of a chunk."""
    remaining = iter(items)
    results: list[Any] = []
    chunks = (list(itertools.islice(remaining, size)) for size in sizes)
    while group := list(itertools.islice(chunks, TASKS_A_ROUND)):
        share = progress(len(results) + sum(map(len, group)))
        for found in (yield from _run(group, task_of, if_lost, share)):
            results += found
    return results


def _run(
    chunks: Sequence[list[Any]],
    task_of: Callable[[list[Any]], Task],
    if_lost: Callable[[Any, SojournError], Any],
    share: float,
) -> Steps[list[list[Any]]]:
    """A lost chunk is tried again in pieces, until the item that loses it stands alone."""
    results = list((yield Round([task_of(chunk) for chunk in chunks], share)))
    pieces: list[tuple[int, list[Any]]] = []
    for index, (chunk, result) in enumerate(zip(chunks, results, strict=True)):
        if not isinstance(result, SojournError):
            continue
        if not was_lost(result):
            raise result
        if len(chunk) == 1:
            results[index] = [if_lost(chunk[0], result)]
        else:
            results[index], size = [], -(-len(chunk) // _PIECES)
            pieces += [(index, chunk[start : start + size]) for start in range(0, len(chunk), size)]
    if pieces:
        again = yield from _run([piece for _, piece in pieces], task_of, if_lost, share)
        for (index, _), found in zip(pieces, again, strict=True):
            results[index] += found
    return results


def together(plans: Sequence[Steps[Any]], progress: Callable[[int], float]) -> Steps[list[Any]]:
    """Runs plans side by side. Gives each one's reply, or the error that it raised."""
    replies: list[Any] = [None] * len(plans)
    waiting = iter(range(len(plans)))
    running: dict[int, Any] = {}
    finished = 0
    while finished < len(plans):
        running |= dict.fromkeys(itertools.islice(waiting, TASKS_A_ROUND - len(running)))
        rounds: dict[int, list[Task]] = {}
        for index, results in running.items():
            try:
                rounds[index] = plans[index].send(results).tasks
            except StopIteration as end:
                replies[index] = end.value
            except SojournError as error:
                replies[index] = error
        finished += len(running) - len(rounds)
        tasks = [task for part in rounds.values() for task in part]
        found = iter((yield Round(tasks, progress(finished))) if tasks else ())
        running = {index: list(itertools.islice(found, len(part))) for index, part in rounds.items()}
    return replies
