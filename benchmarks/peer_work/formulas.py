"""most-queue, line-solver and pyworkforce, on plain queues. Each function imports only its own peer."""

from typing import Any

import numpy as np

from benchmarks.peer_work import Call


def most_queue_vacations(rates: list[float], service: list[float], vacation: list[float]) -> Call:
    from most_queue.theory.vacations.mg1_vacations import MG1MultipleVacationsCalc

    def wait(rate: float) -> float:
        queue = MG1MultipleVacationsCalc()
        queue.set_sources(rate)
        queue.set_servers(service)
        queue.set_vacations(vacation)
        return float(queue.get_w(1)[0])

    return lambda: [wait(rate) for rate in rates]


def _matrices(rate: float, stages: int, service: dict[str, Any]) -> tuple[Any, ...]:
    """Erlang arrivals as (D0, D1), and hyperexponential service as (initial, generator)."""
    hidden = rate * stages * (np.eye(stages, k=1) - np.eye(stages))
    arriving = rate * stages * np.eye(stages, k=1 - stages)
    return hidden, arriving, np.array(service["probabilities"]), np.diag(-1 / np.array(service["means"]))


def most_queue_phases(rate: float, stages: int, service: dict[str, Any], servers: int) -> Call:
    from most_queue.random.map_ph import MAPParams, PHParams
    from most_queue.theory.matrix.map_phc import MapPhCCalc

    hidden, arriving, initial, generator = _matrices(rate, stages, service)

    def wait() -> float:
        queue = MapPhCCalc(servers)
        queue.set_sources(MAPParams(hidden, arriving))
        queue.set_servers(PHParams(initial, generator))
        return float(queue.get_w()[0])

    return wait


def line_wait_tail(rate: float, service: dict[str, Any], servers: int, times: list[float]) -> Call:
    from line_solver.api.qsys.mapphc import qsys_mapphc

    matrices = _matrices(rate, 1, service)

    def tail() -> list[float]:
        result = qsys_mapphc(*matrices, servers, num_w_moms=1, w_points=times)
        return [result.meanWaitingTime, *result.waitingTimeCCDF]

    return tail


def line_staffing(rate: float, mean: float, within: float, level: float) -> Call:
    from line_solver.api.qsys.qed import qsys_mmk_qed_staffing

    target = {"deadline": within, "level": level}
    return lambda: qsys_mmk_qed_staffing(rate, 1 / mean, target, "servicelevel", exact=True)["numServers"]


def pyworkforce_staffing(rate: float, mean: float, within: float, level: float) -> Call:
    from pyworkforce.queuing import ErlangC

    return lambda: ErlangC(rate, mean, within, 1).required_positions(level)["raw_positions"]
