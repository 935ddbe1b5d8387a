"""Plain queues, against most-queue, line-solver and pyworkforce."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import sojourn
from benchmarks.peers import Peers
from benchmarks.results import Comparison, check_agreement
from benchmarks.systems import GAMMA, H2, LOAD, Json, nudged, with_vacations
from benchmarks.timing import Timed, in_turns, timed

SWEEP_POINTS = 10_000


def _ours(call: Callable[[], Any]) -> Callable[[], Timed]:
    return partial(timed, call)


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
            peers.time,
            "formulas.most_queue_vacations",
            rates=rates,
            service=[1, 1 + GAMMA["scv"]],
            vacation=[1, 2],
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
            partial(
                peers.time,
                "formulas.most_queue_phases",
                rate=LOAD * 50,
                stages=stages,
                service=H2,
                servers=50,
            ),
        )
        check_agreement(ours.answer["measures"]["mean_wait"], theirs.answer)
        yield Comparison(f"Mean wait of {name}", ours.seconds, "most-queue", theirs.seconds, "as fast", 5)


def tail(peers: Peers) -> Iterator[Comparison]:
    times = [0.1, 0.5, 1, 2]
    ours, theirs = in_turns(
        _ours(partial(_solve_phases, 20, 1, {"distributions": ["wait"], "quantiles": [], "tail_at": times})),
        partial(peers.time, "formulas.line_wait_tail", rate=LOAD * 20, service=H2, servers=20, times=times),
    )
    wait = ours.answer["distributions"]["wait"]
    check_agreement([wait["mean"], *(point["p"] for point in wait["tail"])], theirs.answer)
    yield Comparison("M/H2/20 with a wait tail", ours.seconds, "line-solver", theirs.seconds, "as fast", 10)


def agents(peers: Peers) -> Iterator[Comparison]:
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
        _ours(optimize), partial(ask, "formulas.line_staffing"), partial(ask, "formulas.pyworkforce_staffing")
    )
    check_agreement([ours.answer] * 2, [line.answer, workforce.answer], 0)
    (seconds, faster), (_, slower) = sorted(
        [(line.seconds, "line-solver"), (workforce.seconds, "pyworkforce")]
    )
    against = f"{faster} (faster than {slower})"
    yield Comparison("Fewest agents for 10,000 erlangs", ours.seconds, against, seconds, "as fast", 3)
