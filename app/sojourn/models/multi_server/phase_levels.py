"""The Markov chain of a queue with phase-type arrivals and service, level by level.

A level is a number present. Its states are the arrival phase and how many servers are in each service phase.
Time is counted in mean services.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn.laws.base import Phases
from sojourn.models.multi_server import limits
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.absorbing import occupation
from sojourn.numerics.markov.stationary import stationary

_INSTANT = 1e-16
_ROUNDED_ATOM = 1e-14


class Clock(NamedTuple):
    """A phase-type law whose every phase can be reached."""

    initial: Floats
    moves: Floats
    exits: Floats
    instant: bool = False
    """Whether the last phase stands for an atom at 0."""

    @classmethod
    def of(cls, phases: Phases, unit: float, instant: float) -> "Clock":
        """An atom at 0 becomes a phase that lasts `instant`, which is too brief to show in a double."""
        moves = phases.generator * unit
        exits = -np.array([math.fsum(row) for row in phases.generator.tolist()]) * unit
        np.fill_diagonal(moves, 0.0)
        used = phases.initial > 0
        while ((reached := used | moves[used].any(axis=0)) != used).any():
            used = reached
        initial, moves, exits = phases.initial[used], moves[np.ix_(used, used)], np.maximum(exits[used], 0.0)
        atom = 1 - math.fsum(initial)
        if atom > _ROUNDED_ATOM:
            return cls(np.append(initial, atom), np.pad(moves, (0, 1)), np.append(exits, 1 / instant), True)
        return cls(initial / (1 - atom), moves, exits)

    @property
    def size(self) -> int:
        return self.initial.size

    def without_instant(self) -> "Clock":
        """With the atom at 0 as what `initial` lacks of 1 again."""
        return Clock(self.initial[:-1], self.moves[:-1, :-1], self.exits[:-1]) if self.instant else self

    @property
    def generator(self) -> Floats:
        return np.asarray(self.moves - np.diag(self.moves.sum(axis=1) + self.exits))


def poisson_phases(rate: float) -> Phases:
    return Phases(np.ones(1), np.full((1, 1), -rate))


def clocks(arrivals: Phases, service: Phases, rate: float, service_time: float) -> tuple[Clock, Clock]:
    instant = _INSTANT * min(1.0, 1 / (rate * service_time))
    # A service of no length must end before the next arrival of a batch, or that one would seem to wait.
    return Clock.of(arrivals, service_time, instant), Clock.of(service, service_time, instant * _INSTANT)


def spreads(servers: int, phases: int) -> int:
    """The ways to spread busy servers over phases."""
    return math.comb(servers + phases - 1, phases - 1)


def within_limits(
    arrival_phases: int, service_phases: int, servers: int, top: float, share: float = 1
) -> bool:
    """Whether the chain up to the level `top` takes at most this share of the limits on its size."""
    if top > limits.CHAIN_LEVELS * share:
        return False
    widest = arrival_phases * spreads(servers, service_phases)
    if widest > limits.LEVEL_STATES * math.sqrt(share):
        return False
    if service_phases == 1:
        return top * widest**2 <= limits.CHAIN_ENTRIES * share
    lower = sum((arrival_phases * spreads(busy, service_phases)) ** 2 for busy in range(servers))
    return lower + (top - servers) * widest**2 <= limits.CHAIN_ENTRIES * share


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
    """Rates between states that pair a service state with an arrival phase."""
    return np.asarray(np.kron(service, arrivals))


class Levels:
    """The rates within and between levels. Each is a corner of a matrix made once, for all servers busy."""

    def __init__(self, arrivals: Clock, service: Clock, servers: int) -> None:
        self.arrivals, self.service, self.servers = arrivals, service, servers
        states = list(_later_phases(service.size, servers))
        index = {state: position for position, state in enumerate(states)}
        size, fewer = len(states), spreads(servers - 1, service.size)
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
        renewal = np.outer(arrivals.exits, arrivals.initial)
        self._first: Floats = np.repeat(first - servers, arrivals.size, axis=0)
        self._start = _pair(start, renewal)
        self._ends, self._first_ends = _pair(ends, same), _pair(first_ends, same)
        self._moves = _pair(moves, same) + _pair(np.eye(size), arrivals.moves)
        self._first_moves = _pair(first_moves, same)
        self.join: Floats = _pair(np.eye(size), renewal)
        self._advance = _pair(self.departures, same)
        self._busy_moves = self._moves + (servers + self._first) * self._first_moves

    def size(self, level: int) -> int:
        return self.arrivals.size * spreads(min(level, self.servers), self.service.size)

    def up(self, level: int) -> Floats:
        return self.join if level >= self.servers else self._start[: self.size(level), : self.size(level + 1)]

    def down(self, level: int) -> Floats:
        if level > self.servers:
            return self._advance
        corner = slice(self.size(level)), slice(self.size(level - 1))
        return self._ends[corner] + (level + self._first[corner[0]]) * self._first_ends[corner]

    def moves(self, level: int) -> Floats:
        if level >= self.servers:
            return self._busy_moves
        states = slice(self.size(level))
        return self._moves[states, states] + (level + self._first[states]) * self._first_moves[states, states]

    def arriving(self, shares: Floats) -> Floats:
        """The rate of arrivals that find each service state, from one level's shares of time."""
        return shares.reshape(*shares.shape[:-1], -1, self.arrivals.size) @ self.arrivals.exits

    def shares(self, top: int, returns: Floats, sources: Floats) -> list[Floats]:
        """The shares of time in levels 0 to `top`, but for a factor.

        `returns` has the rates of leaving the top level upward and coming back, by the state of return.
        `sources[n]` multiplies the arrival rates at level n.
        """
        steps = []
        for level in range(top, 0, -1):
            down = self.down(level)
            step = (
                sources[level - 1]
                * self.up(level - 1)
                @ occupation(self.moves(level) + returns, down.sum(axis=1))
            )
            returns = step @ down
            steps.append(step)
        shares = stationary(self.moves(0) + returns)
        # Powers of two carry the scale, which may span more than a double does.
        found, exponents = [shares], [0]
        while steps:
            shares = shares @ steps.pop()
            exponent = math.frexp(shares.sum())[1]
            shares = np.ldexp(shares, -exponent)
            found.append(shares)
            exponents.append(exponents[-1] + exponent)
        largest = max(exponents)
        return [
            np.ldexp(shares, exponent - largest) for shares, exponent in zip(found, exponents, strict=True)
        ]
