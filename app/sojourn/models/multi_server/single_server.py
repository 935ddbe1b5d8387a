"""One server with Poisson arrivals is the `mg1` model with none of its options: see docs/methods/mg1.md."""

from typing import Any, cast

import numpy as np

from sojourn.distributions.base import Distribution
from sojourn.models.base import Solution
from sojourn.models.mg1 import solver
from sojourn.models.mg1.spec import MAX_CAPACITY, MG1
from sojourn.models.multi_server.plain import PlainPool
from sojourn.numerics.arrays import Floats


class SingleServer(Solution):
    @staticmethod
    def applies(system: PlainPool) -> bool:
        return (
            system.servers == 1 and system.poisson and system.patience is None and system.population is None
        )

    @staticmethod
    def past_limit(system: PlainPool) -> str | None:
        if (system.capacity or 0) <= MAX_CAPACITY:
            return None
        return f"One server with general service is solved up to a capacity of {MAX_CAPACITY:,}."

    def __init__(self, system: PlainPool) -> None:
        self.system = system
        self.inner = solver.solve(
            MG1.model_construct(
                model="mg1",
                arrival_rate=system.offered_rate(),
                service=cast(Any, system.service),
                capacity=system.capacity,
            )
        )
        super().__init__(self.inner.method)
        self.exact, self.warnings = self.inner.exact, self.inner.warnings

    def measure(self, name: str) -> float:
        return self.inner.measure(name)

    def measure_error(self, name: str) -> float:
        return self.inner.measure_error(name)

    def measure_target(self, name: str) -> float:
        return self.inner.measure_target(name)

    def distribution(self, name: str) -> Distribution:
        return self.inner.distribution(name)

    def service_level(self, times: Floats) -> Floats:
        if not times.size:
            return np.empty(0)
        admitted = self.measure("throughput") / self.system.offered_rate()
        return admitted * (1 - self.distribution("wait").survival(times).values)
