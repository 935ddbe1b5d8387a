"""The `workload_threshold` model, as the registry finds it."""

from sojourn.models.base import Method, Model, Seconds, Sketch
from sojourn.models.workload_threshold import solver
from sojourn.models.workload_threshold.spec import WorkloadThreshold


def _cost(sketch: Sketch) -> Seconds:
    return Seconds(1e-2, 1e-1)


MODEL = Model(
    WorkloadThreshold,
    label="Two speeds, by backlog of work",
    rank=3,
    methods=[Method(solver.solve)],
    simulator="sojourn.models.workload_threshold.simulator",
    cost=_cost,
)
