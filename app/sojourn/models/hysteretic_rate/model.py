"""The `hysteretic_rate` model, as the registry finds it."""

from sojourn.models.base import Method, Model, Seconds, Sketch
from sojourn.models.hysteretic_rate import solver
from sojourn.models.hysteretic_rate.spec import HystereticRate


def _cost(sketch: Sketch, upper_threshold: float) -> Seconds:
    """Measures take one pass over the slow states, and times one pass for each place in the queue."""
    return Seconds(2e-4 + 1e-7 * upper_threshold, 6e-3 + 1e-5 * min(upper_threshold, 1e3) ** 2)


MODEL = Model(
    HystereticRate,
    label="Two speeds, by queue length",
    rank=2,
    methods=[Method(solver.solve)],
    simulator="sojourn.models.hysteretic_rate.simulator",
    cost=_cost,
    sizes=("upper_threshold",),
)
