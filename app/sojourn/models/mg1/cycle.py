"""The server's cycle of rest, setup and busy period, in the terms that every solver here uses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.laws.base import Counts
from sojourn.numerics.arrays import Floats
from sojourn.numerics.convolution import renewal


class Rest(NamedTuple):
    """What happens in a cycle's rest at each count below the start threshold, from `Cycle.floor` up."""

    checks: Floats
    """How often the first vacation (or, with none, the busy period) ends there."""
    stalls: Floats
    """How often a further vacation starts there or, unless they are multiple, the server idles there."""


@dataclass
class Cycle:
    rate: float
    service: Law
    first: Law
    setup: Law | None
    vacation: Law | None
    multiple: bool
    threshold: int
    limit: int | None
    capacity: int | None

    def __post_init__(self) -> None:
        self._counts: dict[int, Counts] = {}

    @property
    def laws(self) -> list[Law]:
        laws = (self.service, self.first, self.setup, self.vacation)
        return list({id(law): law for law in laws if law}.values())

    @property
    def floor(self) -> int:
        """The fewest customers ever present."""
        return max(self.threshold - self.limit, 0) if self.limit else 0

    @property
    def once(self) -> list[Law]:
        """The times that every cycle holds once."""
        return [law for law in (self.vacation, self.setup, self.first) if law]

    def load(self, law: Law | None, order: int = 1) -> float:
        """E[(rate X)^order]: the factorial moments of the arrivals during X."""
        return self.rate**order * law.moment(order) if law else 0.0

    @property
    def drift(self) -> float:
        """How far a long queue falls in a cycle with a limit, or in a service without one."""
        slack = 1 - self.load(self.service)
        return (self.limit - 1) * slack + 1 - sum(map(self.load, self.once)) if self.limit else slack

    def has_moment(self, order: int, rests_only: bool = False) -> bool:
        laws = (self.vacation, self.setup) if rests_only else self.laws
        return all(law.moment(order) < np.inf for law in laws if law)

    def counts(self, law: Law | None, size: int) -> Counts:
        """The arrivals during a time, which is 0 if there is no law."""
        if law is None:
            return Counts(np.eye(1, size)[0], *np.zeros((3, size)))
        if id(law) not in self._counts or self._counts[id(law)].pmf.size < size:
            self._counts[id(law)] = law.arrivals(self.rate, size)
        return Counts(*(terms[:size] for terms in self._counts[id(law)]))

    def rest(self, checks: Floats) -> Rest:
        if not self.multiple:
            return Rest(checks, np.cumsum(checks))
        counts = self.counts(self.vacation, checks.size)
        return Rest(checks, renewal(checks / counts.tail[0], counts.pmf[1:] / counts.tail[0]))

    def rest_from_empty(self) -> Rest:
        return self.rest(self.counts(self.vacation, self.threshold).pmf)
