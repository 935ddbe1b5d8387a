"""pyworkforce and scipy, on a load that changes from one interval to the next."""

import numpy as np
from pyworkforce.queuing import ErlangC
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.peer_work import Call


def pyworkforce_plan(volumes: list[float], duration: float, mean: float, within: float, level: float) -> Call:
    def plan() -> list[tuple[float, float]]:
        found = (ErlangC(volume, mean, within, duration).required_positions(level) for volume in volumes)
        return [(one["raw_positions"], one["service_level"]) for one in found]

    return plan


def scipy_present(
    intervals: list[dict[str, float]], mean: float, states: int, method: str, tolerance: float
) -> Call:
    """The mean number present at the end of each interval."""
    counts = np.arange(states)

    def advance(law: np.ndarray, duration: float, arrival_rate: float, servers: int) -> np.ndarray:
        up, down = arrival_rate * (counts < states - 1), np.minimum(counts, servers) / mean
        bands = np.array([down, -up - down, up])
        matrix = sparse.dia_array((bands, [1, 0, -1]), shape=(states, states))
        # LSODA takes its Jacobian as bands, and the other implicit methods as a sparse matrix.
        jacobian = {"LSODA": {"jac": lambda *_: bands, "lband": 1, "uband": 1}, "RK45": {}}
        options = jacobian.get(method, {"jac": matrix}) | {"rtol": tolerance, "atol": tolerance / 1000}
        return solve_ivp(lambda _, law: matrix @ law, (0, duration), law, method, **options).y[:, -1]

    def present() -> list[float]:
        law, means = np.eye(1, states)[0], []
        for interval in intervals:
            law = advance(law, **interval)
            means.append(float(law @ counts))
        return means

    return present
