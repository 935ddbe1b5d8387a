"""Convolutions and renewal recursions in positive terms, so that tiny results keep their digits."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs, ztbtrs

from sojourn.numerics.arrays import Floats

# Long enough for a matrix product to run at full speed, and short enough to stay in the cache.
_BLOCK = 512
# A recursion that has fallen below this has only rounding left.
_UNDERFLOWED = 1e-318


def _support(terms: Floats) -> tuple[int, Floats]:
    """The first index that is not zero, and the terms from there to the last such."""
    used = np.flatnonzero(terms)
    return (int(used[0]), terms[used[0] : used[-1] + 1]) if used.size else (0, terms[:0])


def convolve(left: Floats, right: Floats, size: int) -> Floats:
    """The first `size` terms of a convolution. An FFT would bury the small ones in the large ones' noise."""
    (left_start, left), (right_start, right) = _support(left[:size]), _support(right[:size])
    result = np.zeros(size)
    start = left_start + right_start
    room = min(size - start, left.size + right.size - 1)
    if room > 0 and left.size and right.size:
        short, long = sorted((left[:room], right[:room]), key=len)
        terms = _by_blocks(short, long, room) if short.size > 4 * _BLOCK else np.convolve(short, long)
        result[start : start + room] = terms[:room]
    return result


def _by_blocks(short: Floats, long: Floats, size: int) -> Floats:
    """The same sums as matrix products, which run ten times faster than dot products."""
    rows = -(-size // _BLOCK)
    blocks = np.pad(long, (0, rows * _BLOCK - long.size)).reshape(rows, _BLOCK)
    windows = sliding_window_view(np.pad(short, (_BLOCK - 1, 2 * _BLOCK)), _BLOCK)
    result = np.zeros((rows, _BLOCK))
    for lag in range(min(rows, short.size // _BLOCK + 2)):
        toeplitz = np.ascontiguousarray(windows[lag * _BLOCK : (lag + 1) * _BLOCK][::-1])
        result[lag:] += blocks[: rows - lag] @ toeplitz
    return result.ravel()


def geometric_sums(terms: NDArray[Any], ratio: complex) -> NDArray[Any]:
    """Solve x[n] = terms[n] + ratio x[n-1] along the last axis, as a system with two diagonals."""
    bands = np.full((2, terms.shape[-1]), -ratio, order="F")
    solve: Any = ztbtrs if np.iscomplexobj(bands) or np.iscomplexobj(terms) else dtbtrs
    columns = terms.reshape(-1, terms.shape[-1]).T
    return np.asarray(solve(bands, columns, uplo="L", diag="U")[0].T.reshape(terms.shape))


def renewal(source: Floats, kernel: Floats) -> Floats:
    """Solve x[n] = source[n] + kernel[0] x[n-1] + kernel[1] x[n-2] + ...; the kernel sums to 1 or less."""
    size = source.size
    start, used = _support(kernel[: size - 1])
    kernel = kernel[: start + used.size]
    if not used.size:
        return source.copy()
    # Within a block, the recursion is a triangular system with the same numbers down each diagonal.
    bands = np.tile(np.append(1.0, -kernel[: _BLOCK - 1]), (min(size, _BLOCK), 1)).T
    result = np.zeros(size)
    for begin in range(0, size, _BLOCK):
        inflow = source[begin : begin + _BLOCK].copy()
        if begin:
            past = result[max(0, begin - kernel.size) : begin]
            reach = past.size + inflow.size - 1
            inflow += np.convolve(np.pad(kernel[:reach], (0, max(0, reach - kernel.size))), past, "valid")
            # Arithmetic on subnormal numbers is slow, and they never decay to zero.
            if max(past.max(), source[begin:].max()) < _UNDERFLOWED:
                break
        solved, _ = dtbtrs(bands[:, : inflow.size], inflow[:, None], uplo="L", diag="U")
        result[begin : begin + _BLOCK] = solved[:, 0]
    return result


class Growing(NamedTuple):
    """The sequence values[n] exp(growth n), which may be far outside the range of a double."""

    values: Floats
    growth: float


def growing_renewal(source: Floats, kernel: Floats, log_divisor: float) -> Growing:
    """Solve `renewal` for the kernel `kernel / exp(log_divisor)`, of any sum, by an exponential tilt."""
    kernel = kernel[: source.size - 1]
    if kernel.sum() <= math.exp(log_divisor):
        return Growing(renewal(source, kernel / math.exp(log_divisor) if kernel.any() else kernel), 0.0)
    lags = np.arange(1, kernel.size + 1)
    with np.errstate(divide="ignore"):
        logs = np.log(kernel) - log_divisor

    def log_sum(growth: float) -> float:
        exponents = logs - growth * lags
        return float(exponents.max() + math.log(np.exp(exponents - exponents.max()).sum()))

    growth = scipy.optimize.brentq(log_sum, 0, log_sum(0) + 1, xtol=1e-12) if log_sum(0) > 0 else 0.0
    tilted = renewal(source * np.exp(-growth * np.arange(source.size)), np.exp(logs - growth * lags))
    return Growing(tilted, growth)
