"""The server's cycle, and the terms that every module here uses.

A **cycle** runs from the end of one busy period to the end of the next. It has a rest, a setup, a first
service and further services. N is the start threshold, K the service limit and C the capacity.

| Term | Meaning |
|---|---|
| count | The number present, the one in service included |
| position | A customer's rank among those present, from 1 for the oldest |
| place | A service's rank in its busy period, from 1 |
| rest | The time from the end of a busy period until the server finds N present, and begins its setup |
| idle gap | In a rest, the time until the next arrival, while the server is present and not on vacation |
| activity | One vacation, setup or service. Its length is independent of all else. |
| check | The end of a vacation or, if there are none, of the busy period. The rest ends if N are present. |
| stall | What follows while fewer are: a further vacation if they are multiple, or else an idle gap |
| trigger | The customer whose arrival brings an idle server's count to N |
| floor | The fewest ever present: max(N - K, 0), since a busy period starts with N and serves at most K |
| load | The mean number of arrivals in an activity |

Every result is a ratio of two means over one cycle, by the renewal-reward theorem. Under a limit the cycles
are not independent, and the means are over their stationary law.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.laws.base import Counts
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.convolution import renewal


class Rest(NamedTuple):
    """What happens in a cycle's rest at each count below the start threshold, from `Cycle.floor` up."""

    checks: Floats
    """How often the first vacation (or, with none, the busy period) ends there."""
    stalls: Floats
    """How often a further vacation starts there or, unless they are multiple, the server idles there."""


@dataclass
class Cycle:
    """An `mg1` system, with its defaults filled in."""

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

    @staticmethod
    def noise(depth: int) -> float:
        """The rounding in a generating function: some 16 operations, and four for each term of a sum."""
        return EPSILON * (16 + 4 * depth)

    def triggers(self, rest: Rest) -> float:
        """How often an arrival starts an idle server: once for each idle gap at the count N - 1."""
        return 0.0 if self.multiple else float(rest.stalls[-1])

    def rest(self, checks: Floats) -> Rest:
        """An idle server passes every count from its check up to N - 1.

        Multiple vacations stall at n once for each check there, so with v[k] the chance of k arrivals in one,
        stalls[n] = checks[n] + the sum of stalls[n - k] v[k]. That renewal equation has only positive terms.
        """
        if not self.multiple:
            return Rest(checks, np.cumsum(checks))
        counts = self.counts(self.vacation, checks.size)
        return Rest(checks, renewal(checks / counts.tail[0], counts.pmf[1:] / counts.tail[0]))

    def rest_from_empty(self) -> Rest:
        return self.rest(self.counts(self.vacation, self.threshold).pmf)
