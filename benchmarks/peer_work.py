"""The peers' side of each row. It runs in their environment: a JSON line in, a JSON line out.

Each function prepares its inputs, and returns the call to time: the cheapest that gives the answer.
"""

import contextlib
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.timing import timed

Call = Callable[[], Any]


def ciw_p99(rate: float, shape: float, customers: int, warm_up: int, seed: int) -> Call:
    import ciw

    def run() -> float:
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(rate)],
            service_distributions=[ciw.dists.Gamma(shape, 1 / shape)],
            number_of_servers=[1],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(customers)
        records = [record for record in simulation.get_all_records() if record.id_number > warm_up]
        return float(np.quantile([record.exit_date - record.arrival_date for record in records], 0.99))

    return run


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


if __name__ == "__main__":
    for line in sys.stdin:
        work, arguments = json.loads(line)
        with contextlib.redirect_stdout(sys.stderr):
            result = timed(globals()[work](**arguments))
        print(json.dumps(result), flush=True)
