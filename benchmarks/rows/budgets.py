"""Costly reports that have no peer, and so are held to a time."""

from collections.abc import Iterator
from functools import partial

import sojourn
from benchmarks.results import BenchmarkError, Budget, check_agreement
from benchmarks.systems import GAMMA, Json, nudged, with_vacations, workload_threshold
from benchmarks.timing import in_turns, timed


def _default_report(work: str, system: Json, most: float) -> Budget:
    def solve() -> Json:
        return sojourn.solve({"system": system | {"arrival_rate": nudged(system["arrival_rate"])}})

    ((seconds, reply),) = in_turns(partial(timed, solve))
    if reply["warnings"] or not reply["accuracy"]["exact"]:
        raise BenchmarkError(f"the report is not whole and exact: {reply['warnings']}")
    # Little's law ties the distribution of a time to the mean of a count.
    sojourn_time = reply["distributions"]["sojourn"]["mean"]
    check_agreement(system["arrival_rate"] * sojourn_time, reply["measures"]["mean_in_system"], 1e-6)
    return Budget(work, seconds, most)


def start_threshold(_: object) -> Iterator[Budget]:
    system = with_vacations(GAMMA) | {"start_threshold": 200}
    yield _default_report("Default report, start threshold of 200", system, 1)


def workload(_: object) -> Iterator[Budget]:
    yield _default_report("Default report, workload threshold of 1", workload_threshold(1), 0.02)
