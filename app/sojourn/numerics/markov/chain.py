"""A sparse Markov chain, from a function that gives the transitions of all its states at once.

A state is a few whole numbers. The function gets an array for each, and yields a target and a rate for each
kind of event. This is a queue with bursts, whose arrival rate depends on a phase:

    def transitions(present, phase):
        yield (present + 1, phase), rates[phase] * (present < capacity)
        yield (present - 1, phase), np.minimum(present, servers) / mean_service
        yield (present, 1 - phase), switches[phase]

    law = steady_state(Chain(grid(range(capacity + 1), range(2)), transitions))

- A rate of 0 is no transition, whatever its target.
- Targets and rates are broadcast against the states. With a first axis for its sizes, one event is a batch:
  `yield (present + sizes[:, None], phase), rate * chances[:, None]`.
- A target that is a string is an absorbing outcome: `yield "served", rate * (ahead == 0)`.
- A target that is not among the states is the outcome `CUT`. That is how an endless level is truncated, and
  each solver says what the cut may have cost.

The function is called once, so a chain costs a few array operations for each kind of event. List the level
first, since the solvers are quickest when transitions join states that are near in the order.
"""

import copy
import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sojourn.numerics.arrays import Floats

Ints = NDArray[np.intp]
States = tuple[Ints, ...]
Transition = tuple[tuple[ArrayLike, ...] | str, ArrayLike]

CUT = "cut"
_CELLS_PER_STATE, _FEW_CELLS = 16, 100_000
"""States are looked up in a table of the box around them, or by bisection if it is emptier than this."""


def grid(*axes: range, where: Callable[..., NDArray[np.bool_]] | None = None) -> States:
    """Every combination of the axes' values for which `where` holds, with the last axis changing fastest."""
    values = [np.arange(axis.start, axis.stop, axis.step) for axis in axes]
    states = tuple(part.ravel() for part in np.meshgrid(*values, indexing="ij"))
    if where is None:
        return states
    kept = where(*states)
    return tuple(part[kept] for part in states)


def nested(*axes: Callable[..., tuple[ArrayLike, ArrayLike]]) -> States:
    """The states of nested loops. Each axis gets the outer coordinates, and gives its first and last value.

    Unlike `grid`, it never builds the box around the states, which may be far larger than they are.
    """
    states: States = ()
    for axis in axes:
        first, last = (np.broadcast_to(end, states[0].shape if states else 1) for end in axis(*states))
        counts = np.maximum(last - first + 1, 0)
        values = np.arange(counts.sum()) + np.repeat(first + counts - counts.cumsum(), counts)
        states = (*(np.repeat(part, counts) for part in states), values)
    return states


def nonzero_by_row(matrix: Floats) -> tuple[Ints, Floats]:
    """Each row's nonzero columns and entries, along a first axis that zeros pad: a matrix as one event."""
    most = int(np.count_nonzero(matrix, axis=1).max())
    columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :most]
    return columns.T, np.take_along_axis(matrix, columns, axis=1).T


class Chain:
    """`sources`, `targets` and `rates` list the moves between states. `outcomes` has the rates of exit.

    The states are `ordered` if elimination should take them as they are listed, and not seek its own order.
    """

    def __init__(
        self, states: States, transitions: Callable[..., Iterable[Transition]], ordered: bool = False
    ) -> None:
        self.states, self.ordered = states, ordered
        self.size = size = states[0].size
        self._lowest = [int(part.min()) for part in states]
        self._shape = [int(part.max()) - low + 1 for part, low in zip(states, self._lowest, strict=True)]
        own, cells = np.arange(size), self._cells(states)
        self._sorted_cells: Ints | None = None
        if math.prod(self._shape) > _CELLS_PER_STATE * size + _FEW_CELLS:
            self._positions = np.argsort(cells)
            self._sorted_cells = cells[self._positions]
        else:
            # The box around the states has a last cell for everything outside it.
            self._positions = np.full(math.prod(self._shape) + 1, -1)
            self._positions[cells] = own
        self.outcomes: dict[str, Floats] = {}
        moves = [(own[:0], own[:0], np.empty(0))]
        for target, rate in transitions(*states):
            found = -1 if isinstance(target, str) else self.index(*target)
            sources, targets, rates = np.broadcast_arrays(own, found, np.asarray(rate, dtype=np.float64))
            if not rates.min(initial=0) >= 0:
                raise ValueError("A transition's rate is negative, or not a number.")
            used = (rates > 0) & (targets != sources)
            leaving = used & (targets < 0)
            if isinstance(target, str) or leaving.any():
                name = target if isinstance(target, str) else CUT
                exits = self.outcomes.setdefault(name, np.zeros(size))
                exits += np.bincount(sources[leaving], rates[leaving], size)
                used &= ~leaving
            moves.append((sources[used], targets[used], rates[used]))
        self.sources: Ints = np.concatenate([move[0] for move in moves])
        self.targets: Ints = np.concatenate([move[1] for move in moves])
        self.rates: Floats = np.concatenate([move[2] for move in moves])

    def _cells(self, state: tuple[ArrayLike, ...]) -> Ints:
        cells, inside = np.zeros((), dtype=np.intp), np.ones((), dtype=np.bool_)
        for part, low, length in zip(state, self._lowest, self._shape, strict=True):
            offset = np.asarray(part) - low
            cells, inside = cells * length + offset, inside & (offset >= 0) & (offset < length)
        return np.where(inside, cells, -1)

    def index(self, *state: ArrayLike) -> Ints:
        """The positions of these states, or -1 for those that the chain lacks."""
        cells = self._cells(state)
        if self._sorted_cells is None:
            return self._positions[cells]
        places = np.minimum(np.searchsorted(self._sorted_cells, cells), self.size - 1)
        return np.where(self._sorted_cells[places] == cells, self._positions[places], -1)

    def with_moves(self, sources: Ints, targets: Ints, rates: Floats) -> "Chain":
        """A copy with these further moves, between positions."""
        chain, used = copy.copy(self), (rates > 0) & (sources != targets)
        chain.sources = np.append(self.sources, sources[used])
        chain.targets = np.append(self.targets, targets[used])
        chain.rates = np.append(self.rates, rates[used])
        for name in ("moving", "reach", "entries"):
            vars(chain).pop(name, None)
        return chain

    def law(self, state: tuple[ArrayLike, ...], chances: ArrayLike = 1.0) -> Floats:
        """A vector over the chain's states, from chances of some of them, which may repeat."""
        positions, weights = np.broadcast_arrays(self.index(*state), np.asarray(chances, dtype=np.float64))
        used = weights != 0
        if (positions[used] < 0).any():
            raise ValueError("A chance is given for a state that the chain lacks.")
        return np.asarray(np.bincount(positions[used], weights[used], self.size), dtype=np.float64)

    @cached_property
    def exits(self) -> Floats:
        return sum(self.outcomes.values(), np.zeros(self.size))

    @cached_property
    def moving(self) -> Floats:
        """The rate from each state to all others."""
        return np.asarray(np.bincount(self.sources, self.rates, self.size), dtype=np.float64)

    @cached_property
    def reach(self) -> tuple[int, int]:
        """The farthest that one move goes down the order of the states, and up it."""
        jumps = self.targets - self.sources
        return -int(jumps.min(initial=0)), int(jumps.max(initial=0))

    @cached_property
    def entries(self) -> int:
        """Of the generator. Moves between the same two states count once."""
        return int(self.inflows(self.moving).nnz)

    def inflows(self, diagonal: Floats, scale: float = 1.0) -> sparse.csr_array:
        """The rates times `scale`, with a row for each target, and this diagonal."""
        own = np.arange(self.size)
        places = np.append(self.targets, own), np.append(self.sources, own)
        return sparse.csr_array((np.append(scale * self.rates, diagonal), places), (self.size, self.size))

    def dense(self) -> Floats:
        """The rates between states as a full matrix."""
        cells = self.sources * self.size + self.targets
        return np.bincount(cells, self.rates, self.size**2).astype(np.float64).reshape(self.size, self.size)
