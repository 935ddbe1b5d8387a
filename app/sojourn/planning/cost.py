"""Rough guesses of how long a system takes to solve, in seconds of one core.

They only size tasks and choose between ways to search. They come from the request and never from a clock,
so the same request always takes the same steps. They read systems as sent, which may be invalid.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sojourn.models.base import Sketch
from sojourn.models.registry import MODELS

TASK_SECONDS = 0.2
"""The work in one task: far more than sending it costs, and little for a small request to wait behind."""
AT_ONCE = 1e-5
"""A row of a sweep whose measures come from `System.measures_over_rates`."""
TO_APPROXIMATE = 1e-2
"""A point by a model's approximation, whose cost does not grow with its size."""
TO_REFUSE = 1e-4
"""Validating a system, which is all that a point costs if it is not solved."""

# Parsing and sorting one sample of an empirical law.
_SECONDS_A_SAMPLE = 5e-7
# A larger size is past every limit, and must not overflow a guess.
_LARGEST_SIZE = 1e7
# Reading a system may take a twentieth of a task.
_READINGS_A_TASK = 20


def size_fields(system: Any) -> tuple[str, ...]:
    """The fields that a guess depends on, besides the laws."""
    name = _model_name(system)
    return MODELS[name].sizes if name else ()


def solve_seconds(system: Any, distributions: float) -> float:
    """To solve for measures and this many time distributions."""
    return by_sizes(system, distributions)(*(system.get(name) for name in size_fields(system)))


def by_sizes(system: Any, distributions: float) -> Callable[..., float]:
    """`solve_seconds` as a function of the fields in `size_fields`."""
    if not (name := _model_name(system)):
        return lambda: TO_REFUSE
    laws = list(_laws(system))
    sketch, cost = Sketch(system, frozenset(str(law["type"]) for law in laws)), MODELS[name].cost
    reading = _SECONDS_A_SAMPLE * sum(map(_samples, laws))

    def seconds(*sizes: object) -> float:
        measures, each = cost(sketch, *map(_size, sizes))
        return measures + distributions * (each + reading)

    return seconds


def reading_seconds(system: Any) -> float:
    """To send and validate a system, which tells only when its laws hold many samples."""
    return _SECONDS_A_SAMPLE * sum(map(_samples, _laws(system)))


def task_seconds(system: Any) -> float:
    """The work for one task, such that reading the system anew is a small part of it."""
    return max(TASK_SECONDS, _READINGS_A_TASK * reading_seconds(system))


def _model_name(system: Any) -> str | None:
    name = system.get("model") if isinstance(system, Mapping) else None
    return name if isinstance(name, str) and name in MODELS else None


def _size(value: object) -> float:
    return min(value, _LARGEST_SIZE) if isinstance(value, int | float) and value > 0 else 0


def _laws(system: Any) -> Iterator[Mapping[str, Any]]:
    """Whatever has a `type`, at any depth."""
    pending = [system]
    while pending:
        part = pending.pop()
        if isinstance(part, Mapping) and "type" in part:
            yield part
        elif isinstance(part, Mapping | list | tuple):
            members = part.values() if isinstance(part, Mapping) else part
            pending += [member for member in members if not isinstance(member, int | float | str)]


def _samples(law: Mapping[str, Any]) -> int:
    parts = law.get("components")
    laws = parts if isinstance(parts, list | tuple) else [law]
    lists = [part.get("samples") for part in laws if isinstance(part, Mapping)]
    return sum(len(items) for items in lists if isinstance(items, list | tuple))
