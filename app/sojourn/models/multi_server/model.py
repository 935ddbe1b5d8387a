"""The `multi_server` model, as the registry finds it."""

from collections.abc import Mapping

from sojourn.models.base import Model, Seconds, Sketch
from sojourn.models.multi_server import limits, solver
from sojourn.models.multi_server.chains.methods import chain_cost
from sojourn.models.multi_server.spec import MultiServer

_PLAIN_FIELDS = frozenset({"model", "arrival_rate", "service", "servers", "capacity", "patience"})


def _cost_by_formula(sketch: Sketch, servers: float) -> Seconds | None:
    """Each priority solves for the busy periods of those above it. A batch's cost grows with its size."""
    classes, batching = sketch.system.get("classes"), sketch.system.get("batching")
    inversion = 3e-3 if sketch.has_closed_laws else 1e-2
    count = min(len(classes), limits.PRIORITY_CLASSES) if isinstance(classes, Mapping) else 0
    if sketch.system.get("contention") is not None and not servers:
        return Seconds(4e-4 + 1e-4 * count, 1e-2)
    if count:
        return Seconds(2e-4 * count, inversion * count * (1 + count / 5))
    if isinstance(batching, Mapping) and isinstance(size := batching.get("max_size"), int):
        size = min(max(size, 1), limits.EXACT_BATCH)
        return Seconds(2e-3 + 1e-6 * size**2, inversion + 2e-3 * size)
    return None


def _cost(sketch: Sketch, servers: float, capacity: float) -> Seconds:
    """Exponential laws give a closed form or a birth-death chain, and others a chain with phases."""
    plain = _PLAIN_FIELDS.issuperset(sketch.system)
    if not plain and (seconds := _cost_by_formula(sketch, servers) or chain_cost(sketch, servers, capacity)):
        return seconds
    if sketch.system.get("patience") is not None and sketch.law_types != {"exponential"}:
        return Seconds(4e-3, 5e-3)
    if sketch.law_types == {"exponential"}:
        bounded = capacity or any(sketch.system.get(name) is not None for name in ("patience", "population"))
        return Seconds(3e-4 + 2e-8 * max(capacity, servers) if bounded else 1e-4, 2e-4)
    measures = 3e-3 + 2e-8 * min(servers, 1e3) ** 3 + 1e-4 * min(capacity, 1e5)
    return Seconds(measures, 2e-3 if sketch.has_closed_laws else 1e-2)


MODEL = Model(
    MultiServer,
    label="Several servers",
    rank=4,
    methods=solver.EXACT,
    approximations=solver.APPROXIMATE,
    simulator="sojourn.models.multi_server.simulator",
    cost=_cost,
    sizes=("servers", "capacity"),
)
