"""Chooses among a model's methods."""

from importlib import import_module
from typing import TYPE_CHECKING

from sojourn.errors import UnsupportedError
from sojourn.laws.percentiles import Percentiles
from sojourn.models.base import Solution, System, first_solution
from sojourn.models.registry import MODELS
from sojourn.results.reply import Caveat

if TYPE_CHECKING:
    from sojourn.simulation.draws import Seed
    from sojourn.simulation.recorder import Watch
    from sojourn.simulation.simulator import Simulator

_LATENCY = (
    "Percentiles from a dashboard are of latency, which includes queueing, so they overstate a service time. "
    "Use figures taken at low load, or the queue is counted twice."
)


def about_laws(system: System) -> tuple[bool, list[Caveat]]:
    """Whether every law is just what its fields define, and a warning for each assumption."""
    exact, warnings, typed = True, [], []
    for path, law in system.laws().items():
        exact &= law.exact
        for code, detail in law.assumptions():
            warnings.append(Caveat(code=code, detail=f"{path}: {detail}"))
        if type(law) is Percentiles and path.endswith("service"):
            typed.append(path)
    if typed:
        warnings.append(Caveat(code="latency_is_not_service_time", detail=f"{', '.join(typed)}: {_LATENCY}"))
    return exact, warnings


def solution_of(system: System, time_unit: str | None = None, method: str = "auto") -> Solution:
    """The system's lazy solution, with its laws' assumptions noted. Raises `UnstableError`.

    It is exact, unless the request's `method` allows an approximation and no exact method applies.
    """
    system.require_stable(time_unit)
    model = MODELS[system.model]
    methods = (*model.methods, *model.approximations) if method == "approximate" else model.methods
    solution = first_solution(system, methods)
    exact, warnings = about_laws(system)
    solution.exact &= exact
    for warning in warnings:
        solution.warn(**warning)
    return solution


def simulator_of(system: System, seed: "Seed", watch: "Watch") -> "Simulator":
    """This loads the compiler."""
    if not (module := MODELS[system.model].simulator):
        raise UnsupportedError(f"{system.model} has no simulator.")
    simulator: Simulator = import_module(module).simulator(system, seed, watch)
    return simulator
