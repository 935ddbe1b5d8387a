"""What a stretch of a run leaves behind: sums and histograms, which add up over stretches."""

import base64
import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats

CUSTOMERS = 0
"""The place, in a slice's sums, of its number of arrivals."""


class Histogram(NamedTuple):
    """The weights of the cells from `first` on. The cells of a count are the counts themselves."""

    first: int
    weights: Floats


def added(histograms: Sequence[Histogram], factors: Sequence[float] | None = None) -> Histogram:
    pairs = zip(histograms, factors or [1.0] * len(histograms), strict=True)
    seen = [(histogram, factor) for histogram, factor in pairs if histogram.weights.size]
    first = min((histogram.first for histogram, _ in seen), default=0)
    total = np.zeros(max((start + weights.size - first for (start, weights), _ in seen), default=0))
    for (start, weights), factor in seen:
        total[start - first : start - first + weights.size] += weights if factor == 1 else factor * weights
    return Histogram(first, total)


class Slice(NamedTuple):
    sums: Floats
    """`Recorder.columns` names them."""
    histograms: tuple[Histogram, ...]
    """`Recorder.watched` names them."""


def merged(slices: Sequence[Slice]) -> Slice:
    histograms = zip(*(part.histograms for part in slices), strict=True)
    return Slice(np.sum([part.sums for part in slices], axis=0), tuple(map(added, histograms)))


def regrouped(slices: Sequence[Slice], count: int) -> list[Slice]:
    """`count` slices of about equal length, each of at least one consecutive slice of as many or more."""
    ends = np.cumsum([part.sums[CUSTOMERS] for part in slices])
    groups, start = [], 0
    for index in range(1, count + 1):
        nearest = int(np.abs(ends - ends[-1] * index / count).argmin()) + 1 if index < count else len(slices)
        end = min(max(nearest, start + 1), len(slices) - (count - index))
        groups.append(merged(slices[start:end]))
        start = end
    return groups


def packed(slices: Sequence[Slice]) -> str:
    """As text, to travel between processes."""
    histograms = [histogram for part in slices for histogram in part.histograms]
    file = io.BytesIO()
    np.savez_compressed(
        file,
        sums=np.array([part.sums for part in slices]),
        spans=np.array([(first, weights.size) for first, weights in histograms], np.int64).reshape(-1, 2),
        weights=np.concatenate([np.empty(0), *(weights for _, weights in histograms)]),
    )
    return base64.b64encode(file.getvalue()).decode()


def unpacked(text: str) -> list[Slice]:
    with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as file:
        sums, (firsts, sizes), weights = file["sums"], file["spans"].T, file["weights"]
    histograms = list(map(Histogram, firsts.tolist(), np.split(weights, np.cumsum(sizes)[:-1])))
    each = len(histograms) // len(sums)
    return [
        Slice(row, tuple(histograms[index * each : (index + 1) * each])) for index, row in enumerate(sums)
    ]
