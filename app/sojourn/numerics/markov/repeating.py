"""The stationary law of an endless sparse chain whose levels repeat: any boundary, and then a QBD.

The chain is built up to two of the QBD's levels, which give its matrices. Each trip above them comes back by
the matrix G, so with those returns as moves the chain is finite, and `steady_state` solves it. The law on the
levels above is matrix-geometric. See `qbd`.
"""

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.chain import Chain, Ints
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.qbd import g_matrix
from sojourn.numerics.markov.steady_state import SteadyState, steady_state


def repeating_steady_state(chain: Chain, lower: Ints, upper: Ints) -> tuple[SteadyState, Floats]:
    """The law given that the chain is not above `upper`, and the matrix R that takes it a level higher.

    `lower` and `upper` are the positions of the two highest levels, with like states in the same order.
    """
    size = lower.size
    places = np.full(chain.size, -1)
    places[np.append(lower, upper)] = np.arange(2 * size)
    rows, columns = places[chain.sources], places[chain.targets]
    inside = (rows >= 0) & (columns >= 0)
    cells = (rows * 2 * size + columns)[inside]
    rates = np.bincount(cells, chain.rates[inside], 4 * size**2).astype(np.float64).reshape(2 * size, -1)
    up, local, down = rates[:size, size:], rates[size:, size:], rates[size:, :size]
    returns = up @ g_matrix(up, local, down)
    sources, targets = np.nonzero(returns)
    solved = steady_state(chain.with_moves(upper[sources], upper[targets], returns[sources, targets]))
    return solved, up @ fundamental_matrix(local + returns, down.sum(axis=1))
