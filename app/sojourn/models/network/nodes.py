"""A station as the product form sees it: work that is done at a speed which depends on the number present.

A station keeps the product form in either of two cases (the BCMP and Kelly theorems).

- Nobody waits, and all who are present advance at one pace. Then only the means of the laws matter.
- Every visit has the same exponential law, and the order of service looks at no class and no service time.

Replicas behind a random balancer are independent copies, each with an equal share of the visits.
"""

import math
from collections.abc import Sequence

import numpy as np

from sojourn.models.multi_server.plain import is_exponential
from sojourn.models.network.flows import Demands, Flow
from sojourn.numerics.arrays import EPSILON, Floats

# One mean may have been given as a rate, or in another unit.
_SAME_MEAN = 1 + 4 * EPSILON


def has_product_form(demands: Demands, name: str) -> bool:
    station, visits = demands.stations[name], demands.at[name]
    if station.batching or station.scaling or (station.replicas > 1 and station.balancer != "random"):
        return False
    if demands.holds(name) or demands.may_refuse(name) or demands.may_give_up(name):
        return False
    if not demands.may_wait(name):
        return True
    means = [visit.law.moment(1) for _, visit in visits]
    return (
        station.order != "shortest_first"
        and len({flow.priority for flow, _ in visits}) == 1
        and all(is_exponential(visit.law) for _, visit in visits)
        and max(means) <= _SAME_MEAN * min(means)
    )


class Node:
    """`visits` and `work` are the means for one request of each of `flows`."""

    def __init__(self, demands: Demands, name: str, flows: Sequence[Flow]) -> None:
        self.station = station = demands.stations[name]
        self.laws = [visit.law for _, visit in demands.at[name]]
        self.may_wait = demands.may_wait(name)
        own = [[visit for visit in flow.visits if visit.station == name] for flow in flows]
        self.visits = np.array([math.fsum(visit.count for visit in part) for part in own])
        self.work = np.array([math.fsum(visit.count * visit.law.moment(1) for visit in part) for part in own])
        contention = station.contention
        cores = contention.cores if contention else None
        self.servers = station.servers or math.inf
        self.width = station.servers or cores or 1
        """What its utilisation is a share of."""
        evenly = cores and contention and not (contention.linear or contention.quadratic)
        self.flat: float = station.servers or (math.ceil(self.width) if evenly else math.inf)
        """With this many present or more, the speed stays the same."""

    def speeds(self, present: Floats) -> Floats:
        """The work that one replica does per unit of time."""
        serving = np.minimum(present, self.servers)
        if not (contention := self.station.contention):
            return serving
        growth = 1 + (serving - 1) * (contention.linear + contention.quadratic * serving)
        return np.asarray(np.minimum(serving, contention.cores or math.inf) / growth)
