"""Times spent in the states of a chain before it exits, with each entry to full relative accuracy."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from sojourn.numerics.arrays import EPSILON, Floats


def occupation(moves: Floats, exits: Floats) -> Floats:
    """The mean time in each state (column) from each start (row). The diagonal of `moves` is ignored.

    Elimination subtracts only on the diagonal, and whether that cost digits shows in the chances of exit,
    which must be 1. If it did, the chain is split in halves, whose exit rates are sums of positive terms.
    """
    size = exits.size
    if size == 1:
        return (1 / exits)[:, None]
    matrix = -moves
    diagonal = np.einsum("ii->i", matrix)
    diagonal[:] = 0
    diagonal[:] = exits - matrix.sum(axis=1)
    # The transpose is dominant by columns, so LAPACK has no need to swap rows.
    factors, pivots, failed = dgetrf(matrix.T, overwrite_a=True)
    if not failed:
        times: Floats = dgetri(factors, pivots, lwork=64 * size, overwrite_lu=True)[0].T
        if np.abs(times @ exits - 1).max() < (32 + size) * EPSILON and times.min() >= 0:
            return times
    half = size // 2
    onward, back = moves[:half, half:], moves[half:, :half]
    first = occupation(moves[:half, :half], exits[:half] + onward.sum(axis=1))
    crossing, returning = first @ onward, back @ first
    second = occupation(moves[half:, half:] + back @ crossing, exits[half:] + returning @ exits[:half])
    across = crossing @ second
    return np.block([[first + across @ returning, across], [second @ returning, second]])


def first_passage(up: Floats, moves: Floats, down: Floats) -> Floats:
    """The state in which a stable quasi-birth-death chain first reaches the level below, from each state.

    Logarithmic reduction: each round watches the chain at every second level of the round before.
    """
    times = occupation(moves, up.sum(axis=1) + down.sum(axis=1))
    up, down = times @ up, times @ down
    passage, pending = down, up
    for _ in range(200):
        twice_up, twice_down = up @ up, down @ down
        times = occupation(up @ down + down @ up, twice_up.sum(axis=1) + twice_down.sum(axis=1))
        up, down = times @ twice_up, times @ twice_down
        passage = passage + pending @ down
        pending = pending @ up
        if not pending.sum(axis=1).max() > 1e-22:
            break
    return np.asarray(passage / passage.sum(axis=1, keepdims=True))
