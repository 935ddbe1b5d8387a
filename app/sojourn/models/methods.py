"""Chooses among a model's methods."""

from collections.abc import Sequence
from typing import Any

from sojourn.errors import LimitExceededError, UnsupportedError
from sojourn.models.base import Method, Solution, System
from sojourn.models.registry import MODELS
from sojourn.results.reply import Caveat


def first_solution(system: System, methods: Sequence[Method[Any]]) -> Solution:
    """By the first method that applies within its limits."""
    passed = None
    for method in methods:
        if method.applies(system):
            if not (limit := method.past_limit(system)):
                return method.solve(system)
            passed = passed or limit
    if passed:
        raise LimitExceededError(passed)
    raise UnsupportedError("No exact method covers these laws and options together.")


def about_laws(system: System) -> tuple[bool, list[Caveat]]:
    """Whether every law is just what its fields define, and a warning for each assumption."""
    exact, warnings = True, []
    for path, law in system.laws().items():
        exact &= law.exact
        warnings += [Caveat(code=code, detail=f"{path}: {detail}") for code, detail in law.assumptions()]
    return exact, warnings


def solution_of(system: System, time_unit: str | None = None) -> Solution:
    """The system's lazy solution, with its laws' assumptions noted. Raises `UnstableError`."""
    system.require_stable(time_unit)
    solution = first_solution(system, MODELS[system.model].methods)
    exact, warnings = about_laws(system)
    solution.exact &= exact
    for warning in warnings:
        solution.warn(**warning)
    return solution
