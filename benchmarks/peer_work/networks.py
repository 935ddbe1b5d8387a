"""line-solver, on closed networks."""

import math

import numpy as np
from line_solver.api.pfqn.mva import pfqn_mva
from line_solver.api.pfqn.ncld import pfqn_ncld

from benchmarks.peer_work import Call


def line_mva(demands: list[list[float]], users: list[int], think_times: list[float]) -> Call:
    """Each class's throughput, and then the mean number at each station."""
    arguments = np.array(demands), np.array(users), np.array(think_times)

    def solve() -> list[float]:
        throughputs, _, present, *_ = pfqn_mva(*arguments)
        return [*throughputs.ravel(), *present.sum(axis=1)]

    return solve


def line_throughput(demands: list[float], servers: list[int], users: int, think_time: float) -> Call:
    """The peer gives a normalising constant. The throughput is the ratio of two."""
    column, speeds = np.array(demands)[:, None], np.minimum.outer(servers, np.arange(1.0, users + 1))

    def log_constant(count: int) -> float:
        return float(pfqn_ncld(column, np.array([count]), np.array([think_time]), speeds).lG)

    return lambda: math.exp(log_constant(users - 1) - log_constant(users))
