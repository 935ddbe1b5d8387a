"""The `network` model, as the registry finds it."""

import math
from collections.abc import Mapping

from sojourn.models.base import Method, Model, Seconds, Sketch
from sojourn.models.network import limits, product_form
from sojourn.models.network.spec import Network


def _cost(sketch: Sketch, population: float) -> Seconds:
    """Users bring convolutions over all the ways to split them among their classes."""
    stations, classes = (sketch.system.get(name) for name in ("stations", "classes"))
    count = min(len(stations), limits.STATIONS) if isinstance(stations, Mapping) else 1
    points = population
    for kind in classes.values() if isinstance(classes, Mapping) else ():
        users = kind.get("population") if isinstance(kind, Mapping) else None
        if isinstance(users, int | float) and 0 < users <= limits.POPULATION:
            points = min(max(points, 1) * (users + 1), limits.TABLE)
    closed = 1e-3 + 1e-7 * points * count * math.log2(2 + count) if points else 0.0
    return Seconds(2e-4 * (1 + count) + min(closed, limits.EXACT_SECONDS), 1e-3)


MODEL = Model(
    Network,
    label="Network of pools",
    rank=5,
    methods=[Method(product_form.ProductForm, product_form.applies)],
    simulator="sojourn.models.network.simulator",
    cost=_cost,
    sizes=("population",),
)
