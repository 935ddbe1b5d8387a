"""line-solver, on pools with priorities, time slicing and bursts. Every mean service time is 1."""

import numpy as np
from line_solver.api.qsys.mapphc import qsys_mapphc
from line_solver.api.qsys.mg1ps import qsys_mg1_ps
from line_solver.lib.thirdparty.butools.queues.npprio import MMAPPH1NPPR

from benchmarks.peer_work import Call

_EXPONENTIAL = np.array([1.0]), np.array([[-1.0]])


def line_priorities(rates: list[float], times: list[float]) -> Call:
    """The peer lists the lowest class first, and Sojourn the highest."""
    arrivals = [np.matrix([[rate]]) for rate in (-sum(rates), *reversed(rates))]
    initial, generator = np.matrix([[1.0, 0.0]]), np.matrix([[-2.0, 2.0], [0.0, -2.0]])

    def tails() -> list[list[float]]:
        shares = MMAPPH1NPPR(arrivals, [initial] * len(rates), [generator] * len(rates), "stDistr", times)
        return (1 - np.array(shares[::-1])).tolist()

    return tails


def line_slicing(rate: float, times: list[float]) -> Call:
    return lambda: (1 - qsys_mg1_ps(rate, *_EXPONENTIAL, t=times)["cdfUncond"]).tolist()


def line_bursts(rate: float, burst: dict[str, float], servers: int, times: list[float]) -> Call:
    factor, share = burst["factor"], burst["share"]
    arriving = np.diag([1, factor]) * rate / (1 - share + share * factor)
    begins, ends = np.array([share / (1 - share), 1]) / burst["mean_duration"]
    hidden = np.array([[-begins, begins], [ends, -ends]]) - arriving

    def tail() -> list[float]:
        result = qsys_mapphc(
            hidden, arriving, *_EXPONENTIAL, servers, max_num_comp=1, num_w_moms=1, w_points=times
        )
        return [result.meanWaitingTime, *result.waitingTimeCCDF]

    return tail
