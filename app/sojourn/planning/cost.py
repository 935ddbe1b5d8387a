"""Rough guesses of how long a system takes to solve, in seconds of one core.

They only size tasks and choose between ways to search. They come from the request and never from a clock,
so the same request always takes the same steps. They read systems as sent, which may be invalid.
"""

from collections.abc import Callable, Mapping
from typing import Any

TASK_SECONDS = 0.2
"""The work in one task: far more than sending it costs, and little for a small request to wait behind."""
AT_ONCE = 1e-5
"""A row of a sweep whose measures come from `System.measures_over_rates`."""
SIZES = ("capacity", "start_threshold", "service_limit", "upper_threshold", "servers")
"""The fields that a guess depends on, besides the laws."""

_CLOSED_FORM = 1e-4
_SECONDS_A_SAMPLE = 5e-7
_LAWS = ("service", "interarrival", "patience", "setup", "first_service")
_CLOSED_LAWS = {"deterministic", "exponential", "erlang", "gamma", "hyperexponential"}


def solve_seconds(system: Any, distributions: float) -> float:
    """To solve for measures and this many time distributions."""
    if not isinstance(system, Mapping):
        return _CLOSED_FORM
    return by_sizes(system, distributions)(*(system.get(name) for name in SIZES))


def by_sizes(system: Mapping[str, Any], distributions: float) -> Callable[..., float]:
    """`solve_seconds` as a function of the fields in `SIZES`."""
    laws = _laws(system)
    kinds = {str(law.get("type")) for law in laws}
    reading = distributions * _SECONDS_A_SAMPLE * sum(map(_samples, laws))
    return lambda *sizes: reading + _seconds(system, kinds, distributions, *map(_size, sizes))


def _seconds(system: Mapping[str, Any], kinds: set[str], distributions: float, *sizes: float) -> float:
    capacity, threshold, limit, band, servers = sizes
    closed = kinds <= _CLOSED_LAWS
    model, measures, each = system.get("model"), _CLOSED_FORM, 2e-3 if closed else 1e-2
    if model == "multi_server" and kinds == {"exponential"}:
        if capacity or system.get("patience") is not None or system.get("population") is not None:
            measures = 3e-4 + 2e-8 * max(capacity, servers)
        each = 2e-4
    elif model == "multi_server":
        measures = 3e-3 + 2e-8 * min(servers, 1e3) ** 3 + 1e-4 * min(capacity, 1e5)
    elif model == "hysteretic_rate":
        measures, each = 2e-4 + 1e-7 * band, 6e-3 + 1e-5 * min(band, 1e3) ** 2
    elif model == "mg1":
        measures += 2e-6 * threshold
        if capacity:
            measures += each / 4 + 5e-6 * capacity
        if limit:
            states = min(max(limit, threshold, capacity), 2e3)
            measures += (3e-3 if closed or capacity else 0.1) + 7e-5 * limit + 2e-9 * states**3
        each = each * (1 + capacity / 100 + min(limit, 5)) + 2e-4 * min(threshold, 300) ** 2
    else:
        measures, each = 1e-2, 1e-1
    return measures + distributions * each


def reading_seconds(system: Any) -> float:
    """To send and validate a system, which tells only when its laws hold many samples."""
    if not isinstance(system, Mapping):
        return 0.0
    return _SECONDS_A_SAMPLE * sum(map(_samples, _laws(system)))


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
