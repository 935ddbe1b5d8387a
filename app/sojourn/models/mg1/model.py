"""The `mg1` model, as the registry finds it."""

from sojourn.models.base import Method, Model, Seconds, Sketch
from sojourn.models.mg1 import solver
from sojourn.models.mg1.spec import MG1


def _cost(sketch: Sketch, capacity: float, threshold: float, limit: float) -> Seconds:
    """A service limit brings a dense chain, whose cost is cubic."""
    closed = sketch.has_closed_laws
    inversion = 2e-3 if closed else 1e-2
    measures = 1e-4 + 2e-6 * threshold
    if sketch.system.get("batch_size"):
        measures += 3e-4
    if capacity:
        measures += inversion / 4 + 5e-6 * capacity
    if limit:
        states = min(max(limit, threshold, capacity), 2e3)
        measures += (3e-3 if closed or capacity else 0.1) + 7e-5 * limit + 2e-9 * states**3
    return Seconds(
        measures, inversion * (1 + capacity / 100 + min(limit, 5)) + 1.5e-5 * min(threshold, 300) ** 2
    )


MODEL = Model(
    MG1,
    label="One server",
    rank=1,
    methods=[Method(solver.solve)],
    simulator="sojourn.models.mg1.simulator",
    cost=_cost,
    sizes=("capacity", "start_threshold", "service_limit"),
)
