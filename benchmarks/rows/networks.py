"""Closed networks, against line-solver."""

from collections.abc import Iterator
from functools import partial

import sojourn
from benchmarks.peers import Peers
from benchmarks.results import Comparison, check_agreement
from benchmarks.systems import Json, closed_network, exponential, nudged
from benchmarks.timing import in_turns, timed


def _solve(system: Json) -> Json:
    classes = {
        name: kind | {"think_time": exponential(nudged(kind["think_time"]["mean"]))}
        for name, kind in system["classes"].items()
    }
    return sojourn.solve({"system": system | {"classes": classes}, "report": {"distributions": []}})


def classes(peers: Peers) -> Iterator[Comparison]:
    system = closed_network([1] * 8, 3, 20)
    kinds = system["classes"].values()
    question = {
        "demands": [
            [station["service"]["mean"] * kind["route"].count(name) for kind in kinds]
            for name, station in system["stations"].items()
        ],
        "users": [kind["population"] for kind in kinds],
        "think_times": [kind["think_time"]["mean"] for kind in kinds],
    }
    ours, theirs = in_turns(
        partial(timed, partial(_solve, system)), partial(peers.time, "networks.line_mva", **question)
    )
    found = [
        *(part["measures"]["throughput"] for part in ours.answer["classes"].values()),
        *(part["measures"]["mean_in_system"] for part in ours.answer["stations"].values()),
    ]
    check_agreement(found, theirs.answer)
    work = "Closed network: three classes of 20 on eight stations"
    yield Comparison(work, ours.seconds, "line-solver", theirs.seconds, "as fast", 10)


def users(peers: Peers) -> Iterator[Comparison]:
    servers = [32, 8, 4]
    system = closed_network(servers, 1, 1000)
    (kind,) = system["classes"].values()
    question = {
        "demands": [station["service"]["mean"] for station in system["stations"].values()],
        "servers": servers,
        "users": kind["population"],
        "think_time": kind["think_time"]["mean"],
    }
    ours, theirs = in_turns(
        partial(timed, partial(_solve, system)), partial(peers.time, "networks.line_throughput", **question)
    )
    check_agreement(ours.answer["measures"]["throughput"], theirs.answer)
    work = "Closed network: 1,000 users on three multi-server stations"
    yield Comparison(work, ours.seconds, "line-solver", theirs.seconds, "as fast", 5)
