"""A costly transform at many points of a line or a circle, from its values at a few of them.

An inversion's points lead evenly away from the transform's singularity, so the function is smooth on each
stretch from some place to twice that place. It is computed at the points nearest to the stretch's Chebyshev
nodes and interpolated, in barycentric form. Further points test the result, and a stretch that fails the test
is computed in full. So a function that oscillates gains nothing and loses nothing.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import Complexes
from sojourn.numerics.exponentials import chunks

# With a singularity at place 0, the error falls 5.8 times with each node, so 24 reach rounding with room to
# spare.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 24))) / 2
# These shares of a stretch lie between nodes, and at no simple ratio, so that no wave can hide from all.
_TESTS = np.array([0.118, 0.355, 0.611, 0.824])
# A shorter stretch has too few points near its ends to stand in for the nodes.
_SHORTEST = 64
# Interpolation magnifies the function's own rounding a few times.
_MAGNIFYING = 4


def _interpolated(nodes: Complexes, values: Complexes, points: Complexes) -> Complexes:
    """NaN at the nodes themselves."""
    gaps = np.subtract.outer(nodes, nodes) / (nodes[-1] - nodes[0])
    weights = 1 / np.prod(gaps + np.eye(nodes.size), axis=1)
    found = np.empty((*values.shape[:-1], points.size), dtype=np.complex128)
    with np.errstate(all="ignore"):
        for part in chunks(points.size, nodes.size):
            terms = weights[:, None] / (points[part] - nodes[:, None])
            found[..., part] = values[..., :1] + (values - values[..., :1]) @ terms / terms.sum(axis=0)
    return found


@lru_cache(maxsize=32)
def _layout(size: int) -> tuple[list[tuple[slice, NDArray[np.intp], NDArray[np.intp]]], NDArray[np.intp]]:
    """Each stretch with its nodes and its tests, and all the places at which the function is computed."""
    doublings = math.ceil(math.log2(size / _SHORTEST))
    edges = np.rint(np.geomspace(_SHORTEST, size, doublings + 1)).astype(np.intp).tolist()
    stretches = []
    for start, stop in pairwise(edges):
        nodes, tests = (start + np.rint(at * (stop - start - 1)).astype(np.intp) for at in (_NODES, _TESTS))
        stretches.append((slice(start, stop), np.unique(nodes), np.setdiff1d(tests, nodes)))
    places = [np.arange(_SHORTEST), *(places for _, *both in stretches for places in both)]
    return stretches, np.concatenate(places)


def along_path(function: Callable[[Complexes], Complexes], points: Complexes, noise: float) -> Complexes:
    """`function(points)`, whose last axis runs over a flat array of points. `noise` is its relative error."""
    if points.size < 3 * _SHORTEST:
        return function(points)
    stretches, chosen = _layout(points.size)
    computed = function(points[chosen])
    values = np.empty((*computed.shape[:-1], points.size), dtype=np.complex128)
    values[..., chosen] = computed
    failed = np.zeros(points.size, dtype=bool)
    for stretch, nodes, tests in stretches:
        known, truth = values[..., nodes], values[..., tests]
        misses = np.abs(_interpolated(points[nodes], known, points[tests]) - truth)
        if (misses <= _MAGNIFYING * noise * np.abs(known).max(axis=-1, keepdims=True)).all():
            values[..., stretch] = _interpolated(points[nodes], known, points[stretch])
        else:
            failed[stretch] = True
    values[..., chosen], failed[chosen] = computed, False
    if failed.any():
        values[..., failed] = function(points[failed])
    return values
