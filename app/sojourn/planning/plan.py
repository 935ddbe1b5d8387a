"""Work as a plan: rounds of independent tasks, which any back end can run.

A plan only coordinates, and is deterministic, so it can be replayed. Tasks and their results are plain JSON.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

from sojourn.errors import SojournError


class Task(NamedTuple):
    """One unit of work for one process."""

    name: str
    payload: Any


class Round(NamedTuple):
    """Tasks that may run side by side."""

    tasks: list[Task]
    progress: float
    """The share of the whole plan that is done once these are."""


Plan = Generator[Round, list[Any], dict[str, Any]]
"""Yields rounds, is sent each round's results in order, and returns the reply.

A task that the back end could not finish (it timed out, or kept killing its worker) has that `SojournError`
in place of its result. The plan decides whether that spoils some rows or the whole request.
"""


def checked(results: list[Any]) -> list[Any]:
    """A round's results, for a plan in which any failed task spoils the whole request."""
    for result in results:
        if isinstance(result, SojournError):
            raise result
    return results
