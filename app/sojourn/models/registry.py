"""Every model, by name. A new model is one folder, and its entry in `MODELS` and `AnySystem`."""

from typing import Annotated

from pydantic import Field

from sojourn.models.base import Model, Solution, System
from sojourn.models.hysteretic_rate import simulator as hysteretic_simulator
from sojourn.models.hysteretic_rate import solver as hysteretic_solver
from sojourn.models.hysteretic_rate.spec import HystereticRate
from sojourn.models.mg1 import simulator as mg1_simulator
from sojourn.models.mg1 import solver as mg1_solver
from sojourn.models.mg1.spec import MG1
from sojourn.models.multi_server import simulator as multi_server_simulator
from sojourn.models.multi_server import solver as multi_server_solver
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.workload_threshold import simulator as workload_simulator
from sojourn.models.workload_threshold import solver as workload_solver
from sojourn.models.workload_threshold.spec import WorkloadThreshold

MODELS = {
    "mg1": Model(MG1, mg1_solver.solve, mg1_simulator.simulate),
    "hysteretic_rate": Model(HystereticRate, hysteretic_solver.solve, hysteretic_simulator.simulate),
    "workload_threshold": Model(WorkloadThreshold, workload_solver.solve, workload_simulator.simulate),
    "multi_server": Model(MultiServer, multi_server_solver.solve, multi_server_simulator.simulate),
}

AnySystem = Annotated[MG1 | HystereticRate | WorkloadThreshold | MultiServer, Field(discriminator="model")]


def solution_of(system: System, time_unit: str | None = None) -> Solution:
    """The system's lazy solution, with its laws' assumptions noted. Raises `UnstableError`."""
    system.require_stable(time_unit)
    solution = MODELS[system.model].solver(system)
    for path, law in system.laws().items():
        solution.exact &= law.exact
        for code, detail in law.assumptions():
            solution.warn(code, f"{path}: {detail}")
    return solution
