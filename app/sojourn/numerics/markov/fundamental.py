"""The fundamental matrix of an absorbing chain, with each entry to full relative accuracy."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from sojourn.numerics.arrays import EPSILON, Floats

_LAPACK_BLOCK = 64
_HARMLESS_ROUNDINGS = 32
"""Beside one for each term of a row's sum. An inverse that misses by more has cancelled somewhere."""


def fundamental_matrix(moves: Floats, exits: Floats) -> Floats:
    """N = (-generator)^-1: the mean time in each state (column) from each start (row).

    The diagonal of `moves` is ignored. Elimination subtracts only on the diagonal, and whether that cost
    digits shows in the chances of exit, N exits, which must be 1. If it did, the chain is split in halves
    and inverted by Schur complements, whose exit rates are sums of positive terms.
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
        times: Floats = dgetri(factors, pivots, lwork=_LAPACK_BLOCK * size, overwrite_lu=True)[0].T
        if np.abs(times @ exits - 1).max() < (_HARMLESS_ROUNDINGS + size) * EPSILON and times.min() >= 0:
            return times
    half = size // 2
    onward, back = moves[:half, half:], moves[half:, :half]
    first = fundamental_matrix(moves[:half, :half], exits[:half] + onward.sum(axis=1))
    crossing, returning = first @ onward, back @ first
    second = fundamental_matrix(
        moves[half:, half:] + back @ crossing, exits[half:] + returning @ exits[:half]
    )
    across = crossing @ second
    return np.block([[first + across @ returning, across], [second @ returning, second]])
