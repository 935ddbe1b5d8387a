"""What a run cannot have seen of a heavy tail.

A run of n services rarely holds one longer than the time x that has the tail 1 / n. The share of E[S^k] that
lies beyond x is then missing from the run, and the spread of its batches does not show that. By the
Pollaczek-Khinchine formula, a single server's mean wait is proportional to E[S^2], and its second moment
grows with E[S^3]. So the upper end of their intervals is divided by one minus that share.

With spare servers, a queue builds up only while several long services overlap, and the share is raised to the
power of their number. This is an allowance, not a theorem: the coverage in docs/methods/simulation.md tests
it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.results.source import Quantity

_QUEUEING = ("wait", "sojourn", "response", "in_system", "in_queue", "workload", "at_departure")
_WITH_OWN_SERVICE = ("sojourn", "response")
_WITH_THOSE_SERVED = ("in_system", "utilization")
# A moment of the wait counts as bounded if one of this many times its order is finite too.
_MARGIN = 2
# Multiples of a law's mean, among which to look for the longest time that a run sees. Ten make a decade.
_MULTIPLES = np.geomspace(1, 1e12, 121)


class LongService(NamedTuple):
    law: Law
    overlap: float
    """How many long services at once make the queue grow. It is infinite where the queue is bounded."""


class Unseen:
    def __init__(self, services: list[LongService], customers: float) -> None:
        self._services, self._customers = services, max(customers, 1.0)
        self._shares = functools.cache(self._shares_of)

    def share(self, quantity: Quantity) -> float:
        """The share of a mean or a variance that may be missing. It is 1 if that may be infinite."""
        subject = quantity.subject.removeprefix("mean_")
        if quantity.kind not in ("measure", "mean", "variance") or subject not in (*_QUEUEING, "utilization"):
            return 0.0
        order, most = 2 if quantity.kind == "variance" else 1, 0.0
        for index, (law, overlap) in enumerate(self._services):
            shares = self._shares(index)
            most = max(most, shares[order] if subject in _WITH_OWN_SERVICE else 0.0)
            most = max(most, shares[1] if subject in _WITH_THOSE_SERVED else 0.0)
            if overlap < math.inf and subject in _QUEUEING:
                # What is left of a service has a tail of power a - 1, and k at once one of k (a - 1).
                finite = shares[order + 1] == 1 and overlap * (_power(law) - 1) >= _MARGIN * order
                most = max(most, shares[1] if finite else shares[order + 1] ** overlap)
        return most

    def _shares_of(self, index: int) -> list[float]:
        """E[S^k - min(S, x)^k] / E[S^k], for k from 0 to 3."""
        law = self._services[index].law
        times = law.moment(1) * _MULTIPLES
        seen = times[law.survival(times) * self._customers >= 1]
        end = seen[-1:] * _MULTIPLES[1] if seen.size else times[:1]
        shares = [0.0]
        for order in (1, 2, 3):
            if not 0 < (moment := law.moment(order)) < math.inf:
                shares.append(float(moment > 0))
                continue
            # The binomial theorem, where survival(x, j) is E[max(S - x, 0)^j] / j!.
            terms = (
                math.perm(order, j) * end[0] ** (order - j) * law.survival(end, j)[0]
                for j in range(1, order + 1)
            )
            shares.append(min(float(sum(terms)) / moment, 1.0))
        return shares


def _power(law: Law) -> float:
    """The a in P(S > t) ~ t^-a, for a law with an infinite moment."""
    near, far = law.survival(law.moment(1) * _MULTIPLES[[-11, -1]]).tolist()
    return math.log10(near / far) if far else 1.0
