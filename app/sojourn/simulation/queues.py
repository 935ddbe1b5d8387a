"""What is known of a queue before it is played. It guides the estimates of what a run never sees."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.results.source import Scope
from sojourn.stations.station import Station


class Queue(NamedTuple):
    """`servers` and `capacity` are those of one replica."""

    servers: float
    capacity: float = math.inf
    replicas: int = 1
    population: float = math.inf
    service: Law | None = None
    """Given if all share this law, and a sojourn is a wait followed by one draw of it."""
    patience: Law | None = None
    poisson: bool = False
    """Whether single customers arrive at a constant Poisson rate."""
    prompt: bool = True
    """Whether a free server starts at once, on one customer and at full speed."""
    first_come: bool = False
    class_patience: Mapping[Scope, Law | None] | None = None
    """In place of `patience`, where classes differ in it."""

    @property
    def has_room_to_wait(self) -> bool:
        """If not, a customer can wait only for a server that is not prompt."""
        return min(self.capacity, self.population) > self.servers

    def most(self, name: str) -> float:
        """The largest value that a distribution can take."""
        if name not in ("wait", "sojourn"):
            return min(self.capacity * self.replicas, self.population) if name == "in_system" else math.inf
        room, wait, service = (
            min(self.capacity, self.population),
            longest(self.patience),
            longest(self.service),
        )
        if self.first_come and self.prompt and room < math.inf:
            ahead = math.ceil(max(room - self.servers, 0) / self.servers)
            wait = min(wait, ahead * service if ahead else 0.0)
        return wait if name == "wait" else wait + service


def queue_of(station: Station) -> Queue:
    """What a station's own fields tell, whatever its traffic."""
    return Queue(
        station.servers or math.inf,
        station.places or math.inf,
        station.replicas,
        patience=station.patience,
        prompt=not (station.scaling or station.batching or station.contention),
    )


def shortest(law: Law) -> float:
    """A time below which the law has no mass."""
    start = float(np.concatenate([[law.moment(1)], law.atoms().values[:1], law.kinks()[:1]]).min())
    return 0.0 if law.cdf(np.nextafter([start], 0))[0] else start


def longest(law: Law | None) -> float:
    """The end of a bounded law. It is infinite for any other, and for none."""
    if law is None or law.decay < math.inf:
        return math.inf
    end = np.concatenate([[0.0], law.atoms().values[-1:], law.kinks()[-1:]]).max(keepdims=True)
    return math.inf if law.survival(end)[0] else float(end[0])
