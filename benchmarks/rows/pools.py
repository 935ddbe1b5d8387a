"""Pools with priorities, time slicing and bursts, against line-solver."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import sojourn
from benchmarks import chains
from benchmarks.peers import Peers
from benchmarks.results import Comparison, check_agreement
from benchmarks.systems import EXPONENTIAL, LOAD, Json, nudged
from benchmarks.timing import in_turns, timed

TIMES = [1.0, 5.0, 20.0]


def _solve(variable: str, times: list[float], **fields: object) -> Json:
    report = {"distributions": [variable], "quantiles": [], "tail_at": times}
    return sojourn.solve({"system": {"model": "multi_server", **fields}, "report": report})


def _tail(part: Json, variable: str) -> list[float]:
    return [point["p"] for point in part["distributions"][variable]["tail"]]


def _judged(peer: str, ours: object, theirs: object, truth: object) -> str:
    """The peer's name and error, once a Markov chain has shown that Sojourn's tails are the right ones."""
    check_agreement(ours, truth, 1e-6)
    # Further off than this, the peer would have been asked another question.
    check_agreement(theirs, truth, 0.25)
    error = float(np.abs(np.divide(theirs, truth) - 1).max())
    return f"{peer} (up to {100 * error:.2g}% off; a Markov chain confirms Sojourn)"


def priorities(peers: Peers) -> Iterator[Comparison]:
    rates, service = [0.2, 0.3, 0.3], {"type": "erlang", "mean": 1, "shape": 2}

    def solve() -> Json:
        classes = {f"c{at}": {"arrival_rate": nudged(rate), "priority": at} for at, rate in enumerate(rates)}
        return _solve("sojourn", TIMES, servers=1, service=service, classes=classes)

    ours, theirs = in_turns(
        partial(timed, solve), partial(peers.time, "pools.line_priorities", rates=rates, times=TIMES)
    )
    tails = [_tail(part, "sojourn") for part in ours.answer["classes"].values()]
    against = _judged("line-solver", tails, theirs.answer, chains.priority_tails(rates, TIMES))
    work = "M/E2/1 with three priorities, tails at three times"
    yield Comparison(work, ours.seconds, against, theirs.seconds, "as fast", 100)


def slicing(peers: Peers) -> Iterator[Comparison]:
    def solve() -> Json:
        return _solve(
            "sojourn", TIMES, arrival_rate=nudged(LOAD), service=EXPONENTIAL, contention={"cores": 1}
        )

    ours, theirs = in_turns(
        partial(timed, solve), partial(peers.time, "pools.line_slicing", rate=LOAD, times=TIMES)
    )
    truth = chains.slicing_tails(LOAD, TIMES)
    against = _judged("line-solver", _tail(ours.answer, "sojourn"), theirs.answer, truth)
    work = "M/M/1 with time slicing, tails at three times"
    yield Comparison(work, ours.seconds, against, theirs.seconds, "as fast", 30)


def bursts(peers: Peers) -> Iterator[Comparison]:
    servers, burst, times = 10, {"factor": 2, "share": 0.1, "mean_duration": 5}, [0.1, 1.0, 5.0]
    rate = LOAD * servers

    def solve() -> Json:
        return _solve(
            "wait", times, arrival_rate=nudged(rate), service=EXPONENTIAL, servers=servers, burst=burst
        )

    ours, theirs = in_turns(
        partial(timed, solve),
        partial(peers.time, "pools.line_bursts", rate=rate, burst=burst, servers=servers, times=times),
    )
    check_agreement([ours.answer["measures"]["mean_wait"], *_tail(ours.answer, "wait")], theirs.answer)
    work = "Bursty arrivals at 10 servers, with a wait tail"
    yield Comparison(work, ours.seconds, "line-solver", theirs.seconds, "as fast", 2)
