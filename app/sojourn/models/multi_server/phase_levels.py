"""The QBD of a pool with Markovian arrivals and phase-type service: MAP/PH/c.

A level is a number present. Its states pair the servers' state, which is how many are in each service phase,
with the arrival phase. Counting servers by phase, and not naming them, leaves C(c + s - 1, s - 1) states of c
servers with s phases in place of s^c. Time is counted in mean services.

- Up: an arrival, by the MAP's D1. Below c it also starts a service, by the law's initial probabilities.
- Within: a change of arrival phase, by D0, or of one server's phase.
- Down: a service ends. Above c the next one starts at once.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn.laws.base import Phases
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.plain import PlainPool
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.phase_type import MAP, PH
from sojourn.stations.traffic import Burst

_INSTANT = 1e-16
"""A time this much shorter than another does not show in their sum."""
_ROUNDED_ATOM = 1e-14
"""Up to 100 initial probabilities that should add up to 1 may miss it by this much."""


class PhaseLaws(NamedTuple):
    """A pool's laws, in mean services. A chain has no atom at 0, so that is a last and very brief phase."""

    interarrival: PH
    service: PH
    true_service: PH
    """With its atom at 0 as it was given."""

    @classmethod
    def of(cls, interarrival: Phases, service: Phases, rate: float, service_time: float) -> "PhaseLaws":
        gap, work = (
            PH.from_generator(*phases).trimmed().in_units_of(service_time)
            for phases in (interarrival, service)
        )
        instant = _INSTANT * min(1.0, 1 / (rate * service_time))
        # A service of no length must end before the next arrival of a batch, or that one would seem to wait.
        served = _without_atom(work, instant * _INSTANT)
        return cls(_without_atom(gap, instant), served, work if served.size > work.size else served)


def _without_atom(ph: PH, instant: float) -> PH:
    atom = 1 - math.fsum(ph.initial)
    if atom > _ROUNDED_ATOM:
        return PH(np.append(ph.initial, atom), np.pad(ph.moves, (0, 1)), np.append(ph.exits, 1 / instant))
    return PH(ph.initial / (1 - atom), ph.moves, ph.exits)


def bursty(rate: float, burst: Burst, unit: float) -> MAP:
    """Calm spells and bursts, with this mean `rate` of arrivals in each `unit` of time."""
    calm, busy = burst.durations
    return MAP.modulated(rate * np.array(burst.paces), np.array([[0.0, unit / calm], [unit / busy, 0.0]]))


def _phases(system: PlainPool) -> tuple[Phases, Phases] | None:
    most = limits.LEVEL_STATES
    poisson = Phases(np.ones(1), np.full((1, 1), -system.offered_rate()))
    interarrival = system.interarrival.phases(most) if system.interarrival else poisson
    service = system.service.phases(most)
    return None if interarrival is None or service is None else (interarrival, service)


def has_phases(system: PlainPool) -> bool:
    """Whether the arrivals and the service are both phase-type."""
    return _phases(system) is not None


def phase_laws(system: PlainPool) -> PhaseLaws:
    phases = _phases(system)
    assert phases is not None
    return PhaseLaws.of(*phases, system.offered_rate(), system.service.moment(1))


def arrival_process(system: PlainPool, laws: PhaseLaws, burst: Burst | None) -> MAP:
    """In mean services. Only Poisson arrivals may have a `burst`."""
    unit = system.service.moment(1)
    return bursty(system.offered_rate() * unit, burst, unit) if burst else MAP.renewal(laws.interarrival)


def past_chain_limit(system: PlainPool, burst: Burst | None = None) -> str | None:
    laws = phase_laws(system)
    top = system.servers if system.unlimited else system.room
    if within_limits(2 if burst else laws.interarrival.size, laws.service.size, system.servers, top):
        return None
    return (
        f"Phase-type chains are solved for up to {limits.CHAIN_LEVELS:,} levels, {limits.LEVEL_STATES:,} "
        f"states in a level and {limits.CHAIN_ENTRIES:,} matrix entries in all."
    )


def server_states(servers: int, phases: int) -> int:
    """The ways to spread busy servers over phases."""
    return math.comb(servers + phases - 1, phases - 1)


def within_limits(arrival_phases: int, service_phases: int, servers: int, top: float) -> bool:
    """Whether the chain up to the level `top` is within the limits on its size."""
    widest = arrival_phases * server_states(servers, service_phases)
    if top > limits.CHAIN_LEVELS or widest > limits.LEVEL_STATES:
        return False
    if service_phases == 1:
        return top * widest**2 <= limits.CHAIN_ENTRIES
    lower = sum((arrival_phases * server_states(busy, service_phases)) ** 2 for busy in range(servers))
    return lower + (top - servers) * widest**2 <= limits.CHAIN_ENTRIES


def _later_phases(phases: int, servers: int) -> Iterator[tuple[int, ...]]:
    """The servers in each phase but the first, by their total, so that a level's states lead the next's."""
    layer = [(0,) * (phases - 1)]
    yield from layer
    for _ in range(servers if phases > 1 else 0):
        layer = sorted({_one_more(state, phase) for state in layer for phase in range(1, phases)})
        yield from layer


def _one_more(state: tuple[int, ...], phase: int) -> tuple[int, ...]:
    return (*state[: phase - 1], state[phase - 1] + 1, *state[phase:]) if phase else state


def _pair(service: Floats, arrivals: Floats) -> Floats:
    """Rates between states that pair a service state with an arrival phase: the Kronecker product."""
    blocks = service[:, None, :, None] * arrivals[:, None, :]
    return blocks.reshape(service.shape[0] * arrivals.shape[0], service.shape[1] * arrivals.shape[1])


class Levels:
    """The rates within and between levels. Each is a corner of a matrix made once, for all servers busy.

    With a population, the arrivals have one phase, whose rate is that of each customer outside.
    """

    def __init__(self, arrivals: MAP, service: PH, servers: int, population: int | None = None) -> None:
        self.arrivals, self.service, self.servers, self.population = arrivals, service, servers, population
        self._arrival_rates = arrivals.arrivals.sum(axis=1)
        states = list(_later_phases(service.size, servers))
        index = {state: position for position, state in enumerate(states)}
        size, fewer = len(states), server_states(servers - 1, service.size)
        counts = np.array(states, dtype=np.float64).reshape(size, -1)
        rows = np.arange(fewer)
        grown = [
            np.array([index[_one_more(state, i)] for state in states[:fewer]]) for i in range(service.size)
        ]
        # The first phase holds however many servers the others leave, so its rates are kept per server.
        start, ends, first_ends = np.zeros((fewer, size)), np.zeros((size, fewer)), np.zeros((size, fewer))
        moves, first_moves = np.zeros((size, size)), np.zeros((size, size))
        for phase, targets in enumerate(grown):
            busy = counts[targets, phase - 1] if phase else 1.0
            start[rows, targets] = service.initial[phase]
            (ends if phase else first_ends)[targets, rows] = busy * service.exits[phase]
            for other in np.flatnonzero(service.moves[phase]):
                (moves if phase else first_moves)[targets, grown[other]] = busy * service.moves[phase, other]
        first = servers - counts.sum(axis=1, keepdims=True)
        self.departures: Floats = (ends + first * first_ends) @ start
        """With a queue: the rates at which a service ends and the next begins, between service states."""
        self.changes: Floats = moves + first * first_moves
        """With all servers busy: the rates of all other changes of service state."""

        same = np.eye(arrivals.size)
        self._first: Floats = np.repeat(first - servers, arrivals.size, axis=0)
        self._start = _pair(start, arrivals.arrivals)
        self._ends, self._first_ends = _pair(ends, same), _pair(first_ends, same)
        self._moves = _pair(moves, same) + _pair(np.eye(size), arrivals.moves)
        self._first_moves = _pair(first_moves, same)
        self._join = _pair(np.eye(size), arrivals.arrivals)
        self._advance = _pair(self.departures, same)
        self._busy_moves = self._moves + (servers + self._first) * self._first_moves

    def size(self, level: int) -> int:
        return self.arrivals.size * server_states(min(level, self.servers), self.service.size)

    def up(self, level: int) -> Floats:
        rates = (
            self._join if level >= self.servers else self._start[: self.size(level), : self.size(level + 1)]
        )
        return rates * (self.population - level) if self.population else rates

    def down(self, level: int) -> Floats:
        if level > self.servers:
            return self._advance
        corner = slice(self.size(level)), slice(self.size(level - 1))
        return self._ends[corner] + (level + self._first[corner[0]]) * self._first_ends[corner]

    def local(self, level: int) -> Floats:
        if level >= self.servers:
            return self._busy_moves
        states = slice(self.size(level))
        return self._moves[states, states] + (level + self._first[states]) * self._first_moves[states, states]

    def arriving(self, level: int, law: Floats) -> Floats:
        """The rate of arrivals that find each state of the servers, from the law on a level."""
        rates: Floats = law.reshape(*law.shape[:-1], -1, self.arrivals.size) @ self._arrival_rates
        return rates * (self.population - level) if self.population else rates
