"""One interval of a pool with exponential laws, as a birth-death chain."""

import math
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

    def fluid_end(self, present: float) -> float:
        """About how many are present at the end, if they flow like a liquid and keep the servers busy."""
        room = min(math.inf if self.capacity is None else self.capacity, self.population or math.inf)
        excess = self.rate * (self.population or 1) - self.servers * self.service_rate
        kept = math.exp(-self.patience_rate * self.duration)
        span = self.duration if kept > 1 - 1e-9 else (1 - kept) / self.patience_rate
        return min(max(present * kept + excess * span, 0.0), max(room, present))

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
