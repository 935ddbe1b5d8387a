"""pyworkforce and scipy, on a load that changes from one interval to the next."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pyworkforce.queuing import ErlangC
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.peer_work import Call

_GAUSS_POINTS = 64


def pyworkforce_plan(volumes: list[float], duration: float, mean: float, within: float, level: float) -> Call:
    def plan() -> list[tuple[float, float]]:
        found = (ErlangC(volume, mean, within, duration).required_positions(level) for volume in volumes)
        return [(one["raw_positions"], one["service_level"]) for one in found]

    return plan


def _integrate(
    up: np.ndarray,
    stay: np.ndarray,
    down: np.ndarray,
    source: float,
    method: str,
    tolerance: float,
    **problem: Any,
) -> np.ndarray:
    """Solves y' = y Q + source, where Q has these three diagonals."""
    bands = np.array([down, stay, up])
    matrix = sparse.dia_array((bands, [1, 0, -1]), shape=(stay.size, stay.size))
    # LSODA takes its Jacobian as bands, and the other implicit methods as a sparse matrix.
    jacobians = {"LSODA": {"jac": lambda *_: bands, "lband": 1, "uband": 1}, "RK45": {}}
    options = jacobians.get(method, {"jac": matrix}) | {"rtol": tolerance, "atol": tolerance / 1000}
    slope = (lambda _, y: matrix @ y + source) if source else (lambda _, y: matrix @ y)
    return solve_ivp(slope, method=method, **problem, **options).y


def scipy_timeline(
    intervals: list[dict[str, Any]], mean: float, states: int, waits: bool, method: str, tolerance: float
) -> Call:
    """The mean number present at the end of each interval, and with `waits` each interval's mean wait too.

    The mean wait from each place in the queue obeys a backward equation. It is averaged over the law that
    arrivals find, by Gauss's rule.
    """
    counts, solve = np.arange(states), partial(_integrate, method=method, tolerance=tolerance)
    roots, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    nodes = np.append((roots + 1) / 2, 1.0)

    def span(duration: float) -> dict[str, Any]:
        return {"t_span": (0, duration), "t_eval": duration * nodes if waits else [duration]}

    def laws() -> Iterator[np.ndarray]:
        law = np.eye(1, states)[0]
        for one in intervals:
            up, down = one["arrival_rate"] * (counts < states - 1), np.minimum(counts, one["servers"]) / mean
            found = solve(up, -up - down, down, 0, y0=law, **span(one["duration"]))
            law = found[:, -1]
            yield found

    def mean_waits(found: list[np.ndarray]) -> Iterator[float]:
        """From the last interval to the first. The state is the number ahead."""
        servers = intervals[-1]["servers"]
        left = np.maximum(counts + 1 - servers, 0) * mean / servers
        for one, law in zip(intervals[::-1], found[::-1], strict=True):
            servers = one["servers"]
            rates = np.full(states - servers, servers / mean)
            ahead = solve(rates, -rates, 0 * rates, 1, y0=left[servers:], **span(one["duration"]))
            left = np.append(np.zeros(servers), ahead[:, -1])
            yield float((law[servers:, :-1] * ahead[:, -2::-1]).sum(axis=0) @ weights / 2)

    def measures() -> list[float]:
        found = list(laws())
        return [float(counts @ law[:, -1]) for law in found] + (
            list(mean_waits(found))[::-1] if waits else []
        )

    return measures
