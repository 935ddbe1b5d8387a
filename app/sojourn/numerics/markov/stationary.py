"""The stationary law of a finite Markov chain."""

import math

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.chain import Chain

_BLOCK = 48
"""States removed between two matrix products: enough for those to run at full speed."""
_UNREACHABLE = 1e-290
"""Dividing by a smaller rate could overflow. The states below such a one get nothing."""


def stationary(transitions: Floats) -> Floats:
    """The stationary law of a chain with one closed class, from its probabilities or its rates.

    This is the elimination of Grassmann, Taksar and Heyman. It never reads the diagonal and never subtracts,
    so every term keeps its relative accuracy. States are removed from the last, a block at a time, and a
    chain that moves down at most b states a step costs b n^2 rather than n^3.
    """
    matrix = np.array(transitions, dtype=np.float64)
    size = matrix.shape[0]
    leaving = np.zeros(size)
    lowest = 0
    for end in range(size, 1, -_BLOCK):
        begin = max(1, end - _BLOCK)
        reached = np.flatnonzero(matrix[begin:end, :begin].any(axis=0))
        left = int(reached[0]) if reached.size else begin
        for state in range(end - 1, begin - 1, -1):
            # The removals earlier in this block reach this state's row and column only now.
            done = slice(state + 1, end)
            matrix[state, left:state] += matrix[state, done] @ matrix[done, left:state]
            matrix[:state, state] += matrix[:state, done] @ matrix[done, state]
            leaving[state] = matrix[state, left:state].sum()
            if leaving[state] < _UNREACHABLE:
                lowest = state
                break
            matrix[state, left:state] /= leaving[state]
        if lowest:
            break
        matrix[:begin, left:begin] += matrix[:begin, begin:end] @ matrix[begin:end, left:begin]
    law = np.zeros(size)
    law[lowest] = 1.0
    for state in range(lowest + 1, size):
        law[state] = law[:state] @ matrix[:state, state] / leaving[state]
        if law[state] > 1:
            law[: state + 1] /= law[state]
    return law / float(law.sum())


def banded_stationary(chain: Chain) -> Floats:
    """The same elimination within a sparse chain's band, for one whose first state is in the closed class.

    Each probability has its own power of two, so two likely regions may have any depth between them.
    """
    (down, up), size = chain.reach, chain.size
    width = down + up
    # Rows that overlap in memory but for their bands, so that the band can be indexed as a full matrix.
    cells = np.bincount(chain.sources * width + chain.targets, chain.rates, size * (width + 1))
    matrix = np.lib.stride_tricks.as_strided(cells, (size, size), (width * cells.itemsize, cells.itemsize))
    leaving = np.ones(size)
    for state in range(size - 1, 0, -1):
        sources, targets = slice(max(state - up, 0), state), slice(max(state - down, 0), state)
        leaving[state] = max(matrix[state, targets].sum(), _UNREACHABLE)
        matrix[sources, targets] += matrix[sources, state, None] * (matrix[state, targets] / leaving[state])
    law, exponents = np.ones(size), np.zeros(size, dtype=np.intc)
    for state in range(1, size):
        sources = slice(max(state - up, 0), state)
        largest = exponents[sources].max()
        inflow = np.ldexp(law[sources], exponents[sources] - largest) @ matrix[sources, state]
        law[state], exponent = math.frexp(inflow / leaving[state])
        exponents[state] = largest + exponent
    law = np.ldexp(law, exponents - exponents.max())
    return np.asarray(law / law.sum())
