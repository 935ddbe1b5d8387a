"""Rough guesses of how long a system takes to solve, in seconds of one core.

They only size tasks and choose between ways to search. They come from the request and never from a clock,
so the same request always takes the same steps. They read systems as sent, which may be invalid.
"""

from collections.abc import Mapping
from typing import Any

TASK_SECONDS = 0.2
"""The work in one task: far more than sending it costs, and little for a small request to wait behind."""
AT_ONCE = 1e-5
"""A row of a sweep whose measures come from `System.measures_over_rates`."""
SIZES = ("capacity", "start_threshold", "service_limit", "upper_threshold", "servers")
"""The fields that a guess depends on, besides the laws."""

_LAWS = ("service", "interarrival", "patience", "setup", "first_service")
_CLOSED_LAWS = ("deterministic", "exponential", "erlang", "gamma", "hyperexponential")


def solve_seconds(system: Any, distributions: int) -> float:
    """To solve for measures and this many distributions."""
    if not isinstance(system, Mapping):
        return 1e-4
    capacity, threshold, limit, band, servers = (_size(system.get(name)) for name in SIZES)
    kinds = [str(law.get("type")) for law in _laws(system)]
    model = system.get("model")
    each = 1e-3 if all(kind in _CLOSED_LAWS for kind in kinds) else 1e-2
    if model == "multi_server" and all(kind == "exponential" for kind in kinds):
        finite = any(system.get(name) for name in ("capacity", "patience", "population"))
        measures, each = (3e-4 + 2e-8 * max(capacity, servers) if finite else 1e-4), 2e-4
    elif model == "multi_server":
        measures = 3e-3 + 1e-8 * min(servers, 1e3) ** 3 + 1e-4 * capacity
    elif model == "hysteretic_rate":
        measures, each = 3e-4 + 2e-6 * band, 5e-3 + 3e-4 * min(band, 1e4)
    elif model == "mg1" and not (capacity or limit or threshold > 1):
        measures = 1e-4
    elif model == "mg1":
        states = min(max(limit, threshold, capacity if limit else 0), 2e3)
        measures = each / 2 + 5e-6 * (capacity + threshold) + (2e-3 + 2e-9 * states**3 if limit else 0)
        each *= 2 + min(max(limit, 1) * max(threshold, 1) + capacity, 1e4) / 4
    else:
        measures, each = 1e-2, 1e-1
    return measures + distributions * (each + reading_seconds(system))


def reading_seconds(system: Any) -> float:
    """To send and validate a system, which tells only when its laws hold many samples."""
    if not isinstance(system, Mapping):
        return 0.0
    return 5e-7 * sum(_samples(law) for law in _laws(system))


def task_seconds(system: Any) -> float:
    """The work for one task, such that reading the system anew is a small part of it."""
    return max(TASK_SECONDS, 20 * reading_seconds(system))


def _size(value: object) -> float:
    return min(value, 1e7) if isinstance(value, int | float) and value > 0 else 0


def _laws(system: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    laws = [system.get(name) for name in _LAWS]
    if isinstance(vacation := system.get("vacation"), Mapping):
        laws.append(vacation.get("duration"))
    return [law for law in laws if law is not None and isinstance(law, Mapping)]


def _samples(law: Mapping[str, Any]) -> int:
    parts = law.get("components")
    laws = parts if isinstance(parts, list | tuple) else [law]
    lists = [part.get("samples") for part in laws if isinstance(part, Mapping)]
    return sum(len(items) for items in lists if isinstance(items, list | tuple))
