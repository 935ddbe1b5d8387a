"""Library calls against the peers' library calls."""

import math
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import sojourn
from benchmarks.peers import Peers
from benchmarks.results import Comparison, check_agreement
from benchmarks.systems import GAMMA, H2, LOAD, LOGNORMAL, Json, nudged, with_vacations
from benchmarks.timing import Timed, in_turns, timed

SWEEP_POINTS = 10_000
CIW_CUSTOMERS, CIW_WARM_UP, CIW_LEAST_RUNS = 100_000, 1_000, 10
SIMULATED_CUSTOMERS = 2_000_000


def _ours(call: Callable[[], Any]) -> Callable[[], Timed]:
    return partial(timed, call)


def p99(peers: Peers, ciw_seconds: float) -> Iterator[Comparison]:
    def solve() -> Any:
        system = {"model": "mg1", "arrival_rate": nudged(LOAD), "service": GAMMA}
        reply = sojourn.solve(
            {"system": system, "report": {"distributions": ["sojourn"], "quantiles": [0.99]}}
        )
        return reply["distributions"]["sojourn"]["quantiles"][0]["value"]

    settings = {"rate": LOAD, "shape": 1 / GAMMA["scv"], "customers": CIW_CUSTOMERS, "warm_up": CIW_WARM_UP}
    runs: list[Timed] = []
    ours: list[Timed] = []
    while True:
        runs.append(peers.time("ciw_p99", **settings, seed=len(runs)))
        ours.append(timed(solve, 0.1))
        if len(runs) < CIW_LEAST_RUNS:
            continue
        spent, estimates = sum(run.seconds for run in runs), [run.answer for run in runs]
        error = statistics.stdev(estimates) / statistics.mean(estimates) / math.sqrt(len(runs))
        half_width = float(special.stdtrit(len(runs) - 1, 0.975)) * error
        if half_width <= 0.01 or spent >= ciw_seconds:
            break
    check_agreement(ours[-1].answer, statistics.mean(estimates), 4 * error)
    against = f"Ciw, {len(runs) * CIW_CUSTOMERS:,} customers"
    if half_width > 0.01:
        against = f"Ciw, scaled from ±{half_width:.1%} in {spent:.0f} s"
        spent *= max(1, (float(special.ndtri(0.975)) * error / 0.01) ** 2)
    seconds = statistics.median(turn.seconds for turn in ours)
    yield Comparison("Sojourn p99 of M/G/1", seconds, against, spent, "as fast", 5000)


def sweep(peers: Peers) -> Iterator[Comparison]:
    rates = np.linspace(0.05, 0.95, SWEEP_POINTS).tolist()
    request = {
        "system": with_vacations(GAMMA),
        "vary": {"arrival_rate": {"values": rates}},
        "measures": ["mean_wait"],
    }
    ours, theirs = in_turns(
        _ours(lambda: sojourn.sweep(request)),
        partial(
            peers.time, "most_queue_vacations", rates=rates, service=[1, 1 + GAMMA["scv"]], vacation=[1, 2]
        ),
    )
    check_agreement([row["measures"]["mean_wait"] for row in ours.answer["rows"]], theirs.answer)
    work = f"Mean wait with vacations, per point of {SWEEP_POINTS:,}"
    yield Comparison(
        work, ours.seconds / SWEEP_POINTS, "most-queue", theirs.seconds / SWEEP_POINTS, "as fast", 1
    )


def _solve_phases(servers: int, stages: int, report: Json) -> Json:
    rate = nudged(LOAD * servers)
    erlang = {"type": "erlang", "mean": 1 / rate, "shape": stages}
    arrivals = {"arrival_rate": rate} if stages == 1 else {"interarrival": erlang}
    system = {"model": "multi_server", "service": H2, "servers": servers, **arrivals}
    return sojourn.solve({"system": system, "report": report})


def phases(peers: Peers) -> Iterator[Comparison]:
    for name, stages in (("M/H2/50", 1), ("E2/H2/50", 2)):
        ours, theirs = in_turns(
            _ours(partial(_solve_phases, 50, stages, {"distributions": []})),
            partial(peers.time, "most_queue_phases", rate=LOAD * 50, stages=stages, service=H2, servers=50),
        )
        check_agreement(ours.answer["measures"]["mean_wait"], theirs.answer)
        yield Comparison(f"Mean wait of {name}", ours.seconds, "most-queue", theirs.seconds, "as fast", 5)


def tail(peers: Peers) -> Iterator[Comparison]:
    times = [0.1, 0.5, 1, 2]
    ours, theirs = in_turns(
        _ours(partial(_solve_phases, 20, 1, {"distributions": ["wait"], "quantiles": [], "tail_at": times})),
        partial(peers.time, "line_wait_tail", rate=LOAD * 20, service=H2, servers=20, times=times),
    )
    wait = ours.answer["distributions"]["wait"]
    check_agreement([wait["mean"], *(point["p"] for point in wait["tail"])], theirs.answer)
    yield Comparison("M/H2/20 with a wait tail", ours.seconds, "line-solver", theirs.seconds, "as fast", 10)


def staffing(peers: Peers) -> Iterator[Comparison]:
    rate, mean, within, level = 10_000 / 180, 180, 20, 0.8

    def optimize() -> Any:
        service = {"type": "exponential", "mean": mean}
        request = {
            "system": {"model": "multi_server", "arrival_rate": nudged(rate), "service": service},
            "vary": {"servers": {"from": 1, "to": 100_000}},
            "minimize": {"servers": 1},
            "subject_to": [{"measure": "wait.tail", "at": within, "max": 1 - level}],
        }
        return sojourn.optimize(request)["best"]["parameters"]["servers"]

    ask = partial(peers.time, rate=rate, mean=mean, within=within, level=level)
    ours, line, workforce = in_turns(
        _ours(optimize), partial(ask, "line_staffing"), partial(ask, "pyworkforce_staffing")
    )
    check_agreement([ours.answer] * 2, [line.answer, workforce.answer], 0)
    (seconds, faster), (_, slower) = sorted(
        [(line.seconds, "line-solver"), (workforce.seconds, "pyworkforce")]
    )
    against = f"{faster} (faster than {slower})"
    yield Comparison("Fewest agents for 10,000 erlangs", ours.seconds, against, seconds, "as fast", 3)


def simulation(_: Peers) -> Iterator[Comparison]:
    """Losses are too rare to be seen with the first capacity, and few with the second."""
    yield from map(_against_draws, (116, 32))


def _against_draws(capacity: int) -> Comparison:
    """The yardstick is numpy's time for one gap and one service time a customer."""
    servers = 16
    rate, log_variance = LOAD * servers, math.log1p(LOGNORMAL["scv"])
    system = {"model": "multi_server", "arrival_rate": rate, "service": LOGNORMAL, "servers": servers}
    request = {"system": system | {"capacity": capacity}, "customers": SIMULATED_CUSTOMERS}

    def draw() -> tuple[Any, Any]:
        generator = np.random.default_rng(0)
        gaps = generator.exponential(1 / rate, SIMULATED_CUSTOMERS)
        return gaps, generator.lognormal(-log_variance / 2, math.sqrt(log_variance), SIMULATED_CUSTOMERS)

    ours, theirs = in_turns(_ours(lambda: sojourn.simulate(request)), partial(timed, draw))
    measures, (gaps, services) = ours.answer["measures"], theirs.answer
    offered = measures["utilization"] / (1 - measures["prob_blocking"])
    check_agreement(offered, services.sum() / gaps.sum() / servers, 0.01)
    work = f"Simulating {SIMULATED_CUSTOMERS:,} customers, {servers} lognormal servers, capacity {capacity}"
    return Comparison(work, ours.seconds, "numpy, drawing their times", theirs.seconds, "as long", 6)
