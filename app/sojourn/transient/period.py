"""One interval of a pool with exponential laws, as a birth-death chain."""

from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats


class Service(NamedTuple):
    """All that bears on someone who already waits."""

    servers: int
    service_rate: float
    patience_rate: float


class Period(NamedTuple):
    duration: float
    rate: float
    """Of arrivals. With a population, that of each customer outside."""
    servers: int
    service_rate: float
    patience_rate: float = 0.0
    capacity: int | None = None
    population: int | None = None

    @property
    def service(self) -> Service:
        return Service(self.servers, self.service_rate, self.patience_rate)

    @property
    def is_overloaded(self) -> bool:
        """Whether the queue would grow without bound if the period went on."""
        bounded = self.capacity is not None or self.population or self.patience_rate or not self.rate
        return not bounded and self.rate >= self.servers * self.service_rate

    def offered(self, counts: Floats) -> Floats:
        """The arrival rate with each number present."""
        if self.population is None:
            return np.full(counts.size, float(self.rate))
        return self.rate * np.maximum(self.population - counts, 0.0)

    def births(self, counts: Floats) -> Floats:
        offered = self.offered(counts)
        return offered if self.capacity is None else offered * (counts < self.capacity)

    def deaths(self, counts: Floats) -> Floats:
        busy = np.minimum(counts, self.servers)
        rates: Floats = busy * self.service_rate + (counts - busy) * self.patience_rate
        return rates
