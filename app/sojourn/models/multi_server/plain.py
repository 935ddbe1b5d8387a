"""A pool with none of the options, as the classical methods take it."""

import math
from dataclasses import dataclass

from sojourn.laws import Law
from sojourn.laws.exponential import Exponential

# A probability of 1, after a few roundings.
_WHOLE = 1 - 1e-15


def is_exponential(law: Law) -> bool:
    """Whether the law is memoryless, under whatever name."""
    if type(law) is Exponential:
        return True
    phases = law.phases(1)
    return phases is not None and phases.initial.size == 1 and bool(phases.initial[0] >= _WHOLE)


def is_fixed(law: Law) -> bool:
    """Whether the law is a constant, under whatever name."""
    masses = law.atoms().masses
    return masses.size == 1 and bool(masses[0] >= _WHOLE)


@dataclass(slots=True)
class PlainPool:
    """Identical servers and one first-come queue, for customers of one kind who come one at a time."""

    rate: float
    """The arrival rate, however it was given. With a population, that of each customer outside."""
    service: Law
    servers: int
    interarrival: Law | None = None
    capacity: int | None = None
    patience: Law | None = None
    population: int | None = None

    @property
    def unlimited(self) -> bool:
        """Whether every arrival joins the queue and stays, however long it is."""
        return self.capacity is None and self.patience is None and self.population is None

    @property
    def poisson(self) -> bool:
        return self.interarrival is None or is_exponential(self.interarrival)

    @property
    def room(self) -> float:
        """The most customers that can be present, which may be infinite."""
        return min(self.capacity or math.inf, self.population or math.inf)

    def offered_rate(self) -> float:
        return self.rate
