"""The rates and rules of a pool with exponential laws. Time is counted in mean services."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sojourn.laws import Law
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.age import SINGLY
from sojourn.models.multi_server.phase_levels import bursty
from sojourn.models.multi_server.plain import is_exponential
from sojourn.models.multi_server.spec import MultiServer
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.chain import Ints
from sojourn.numerics.markov.phase_type import MAP

OPTIONS = frozenset({"burst", "batch_size", "contention", "scaling"})
_NEARLY_WHOLE = 1 - 1e-12
"""A quotient such as 21 / 0.7 is whole on paper, and must not be rounded up."""
_EVERYONE = 1 << 40
"""The servers of a pool that serves all at once, and has no bound."""


def _keep_alive(system: MultiServer) -> Law | None:
    law = system.scaling.keep_alive if system.scaling else None
    return law if law and law.moment(1) else None


def _room(system: MultiServer) -> float:
    return min(system.places or math.inf, system.population or math.inf)


def _scales(system: MultiServer) -> bool:
    return system.scaling is not None and system.scaling.min_servers != system.servers


def _patience(system: MultiServer) -> Law | None:
    """It does not matter where nobody can wait."""
    queues = _scales(system) or _room(system) > (system.servers or math.inf)
    return system.patience if queues else None


def has_exponential_laws(system: MultiServer) -> bool:
    laws = [system.service, _patience(system)]
    if system.scaling and _scales(system):
        laws += [system.scaling.setup, _keep_alive(system)]
    return system.poisson and all(law is None or is_exponential(law) for law in laws)


class Pool:
    """A state has the number present, the servers that are on, and the `total` that are on or starting."""

    def __init__(self, system: MultiServer) -> None:
        assert system.service
        self.unit = unit = system.service.moment(1)
        self.rate = system.offered_rate() * unit
        self.arrivals = bursty(self.rate, system.burst, unit) if system.burst else MAP.poisson(self.rate)
        self.phases = self.arrivals.size
        self.sizes = system.batch_size.sizes() if system.batch_size else SINGLY
        self.mean_size = system.batch_size.mean_size() if system.batch_size else 1.0
        self.population, self.capacity, self.room = system.population, system.places, _room(system)
        self.servers = system.servers or int(min(self.room, _EVERYONE))
        self.leaving = unit / patience.moment(1) if (patience := _patience(system)) else 0.0
        """The rate at which each waiting customer gives up."""
        contention = system.contention
        self.contention = contention if contention and contention.slowdown(self.servers) > 1 else None
        self.drain = self.servers / float(self.slowdown(self.servers))
        """The rate at which services end while all servers are busy."""

        self.scales = _scales(system)
        self.least, self.target, self.starting, self.stopping = self.servers, 1.0, 0.0, 0.0
        if system.scaling and self.scales:
            self.least, self.target = system.scaling.min_servers, system.scaling.target
            self.starting = unit / system.scaling.setup.moment(1)
            self.stopping = unit / alive.moment(1) if (alive := _keep_alive(system)) else math.inf

    def arrival_rate(self, present: Ints, phase: Ints) -> Floats:
        """Of groups."""
        rates: Floats = self.arrivals.arrivals.diagonal()[phase]
        return rates * (self.population - present) if self.population else rates

    def switching(self, phase: Ints) -> Floats:
        """The rate at which a burst, or the calm between two, ends."""
        rates: Floats = self.arrivals.moves.sum(axis=1)[phase]
        return rates

    def slowdown(self, busy: ArrayLike) -> Floats:
        """`Contention.slowdown` for arrays. With nobody in service it is as with one."""
        count, contention = np.maximum(busy, 1.0), self.contention
        if not contention:
            return np.ones_like(count)
        growth = 1 + (contention.linear + contention.quadratic * count) * (count - 1)
        return np.asarray(growth * np.maximum(count / (contention.cores or math.inf), 1.0))

    def wanted(self, present: ArrayLike) -> Ints:
        """The fewest servers that are on or starting with this many present."""
        wanted = np.ceil(np.asarray(present) / self.target * _NEARLY_WHOLE)
        return np.asarray(wanted.clip(self.least, self.servers), dtype=np.intp)

    def most_present(self, total: Ints, top: int) -> Ints:
        """The most, up to `top`, who can be present with this many servers on or starting."""
        return np.searchsorted(self.wanted(np.arange(top + 1)), total, "right") - 1

    def settled(self, present: Ints, total: Ints, on: Ints) -> tuple[Ints, Ints]:
        """`total` and `on`, once servers with no keep-alive have stopped and those wanted have started."""
        if not self.scales:
            return total, on
        if self.stopping == math.inf:
            stopped = np.maximum(on - np.maximum(present, self.least), 0)
            total, on = total - stopped, on - stopped
        return np.maximum(total, self.wanted(present)), on

    @property
    def geometric(self) -> bool:
        return self.sizes.ratio > 0

    @property
    def reach(self) -> int:
        """The most by which one move of the pool's chain raises the number present."""
        return self.sizes.head.size

    @property
    def width(self) -> int:
        """The states for each number present, once the pool is `full`."""
        return self.phases * (1 + self.geometric) * (self.servers - self.least + 1)

    @cached_property
    def full(self) -> int:
        """From this many present on, all servers are wanted and none is idle."""
        if not self.scales:
            return self.servers
        return max(int(min((self.servers - 1) * self.target / _NEARLY_WHOLE, _EVERYONE)), self.servers) + 1

    @property
    def repeats(self) -> bool:
        """Whether the queue is unlimited, and is solved as a QBD rather than cut off."""
        unlimited = self.room == math.inf and not self.leaving and self.servers < _EVERYONE
        return unlimited and self.reach * self.width <= limits.REPEATING_STATES

    @cached_property
    def first_top(self) -> int:
        """The highest number present in the first chain to be solved.

        It lies beyond every peak of that number's law, of which contention can make two.
        """
        if self.repeats:
            return self.full + 2 * self.reach - 1
        rate = self.rate * self.mean_size
        if self.servers == _EVERYONE:
            return int(min(2 * rate + 64 * self.mean_size, _EVERYONE))
        # With all servers busy: how much faster customers come than go, and what each further one takes off.
        excess = rate * (self.population - self.servers if self.population else 1) - self.drain
        relief = self.leaving + (rate if self.population else 0.0)
        peak = 0.0 if excess <= 0 else excess / relief if relief else math.inf
        top = 1.5 * (self.full + peak) + 64 * self.mean_size + self.reach
        # Blocking is followed to 1e-290, which takes many times the range.
        return int(min(top * (16 if self.capacity else 1), self.room, _EVERYONE))

    def states(self, top: int) -> float:
        """The size of the pool's chain up to this many present, or a little more."""
        if not self.scales:
            return (top + 1.0) * self.width
        totals = np.arange(self.least, int(self.wanted(top)) + 1)
        present = np.where(totals < self.servers, np.minimum(totals * self.target, top), top) + 1
        return float(present @ (totals - self.least + 1)) * self.phases * (1 + self.geometric)

    @property
    def most_states(self) -> int:
        """Each size of a group adds a move from each state, and under scaling each step of it adds fill."""
        if self.scales:
            return limits.SCALING_STATES // (self.phases * self.reach)
        return min(limits.POOL_STATES, limits.POOL_MOVES // int(np.count_nonzero(self.sizes.head)))
