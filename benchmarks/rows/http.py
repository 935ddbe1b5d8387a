"""The service, with its default settings, against a bare FastAPI route and against itself."""

import contextlib
import json
import select
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from benchmarks import load
from benchmarks.load import Connection, Target
from benchmarks.peers import ROOT
from benchmarks.results import BenchmarkError, Comparison, check_agreement
from benchmarks.systems import (
    GAMMA,
    LOAD,
    LOGNORMAL,
    Json,
    nudged,
    samples,
    wait_with_vacations,
    with_vacations,
)
from benchmarks.timing import Timed, in_turns
from tests.servers import running_server

CONNECTIONS = 16
ROUND_SECONDS = 0.4
MEASURES_ONLY: Json = {"distributions": []}
BARE = "bare FastAPI"


class Servers(NamedTuple):
    bare: Target
    port: int

    def uncached(self, service: Json, report: Json | None = None) -> Target:
        request = {"system": with_vacations(service) | {"arrival_rate": "RATE"}, "report": report or {}}
        before, after = json.dumps(request).encode().split(b'"RATE"')
        return Target(self.port, "/v1/solve", lambda: b"%b%r%b" % (before, nudged(LOAD), after), "miss")


@contextlib.contextmanager
def running_servers() -> Iterator[Servers]:
    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.bare"], cwd=ROOT, stdout=subprocess.PIPE
    ) as bare:
        try:
            # An empty setting is the default, in place of the tests' own choice.
            with running_server(workers="", bulk_niceness="") as server:
                assert bare.stdout
                echo = Target(int(bare.stdout.readline()), "/", lambda: b'{"value": 0.8}')
                yield Servers(echo, int(urlsplit(server.url).port or 0))
        finally:
            bare.terminate()


def _throughput(target: Target) -> Timed:
    run = load.run(target, ROUND_SECONDS, CONNECTIONS)
    return Timed(run.seconds / len(run.latencies), run.answer)


def _round_trip(target: Target) -> Timed:
    run = load.run(target, ROUND_SECONDS)
    return Timed(statistics.median(run.latencies), run.answer)


def _check(reply: Json, service: Json) -> None:
    check_agreement(reply["measures"]["mean_wait"], wait_with_vacations(service))


def _against_bare_rate(servers: Servers, work: str, target: Target, least: float) -> Comparison:
    ours, bare = in_turns(partial(_throughput, target), partial(_throughput, servers.bare))
    _check(ours.answer, GAMMA)
    return Comparison(work, ours.seconds, BARE, bare.seconds, "the rate", least)


def cached(servers: Servers) -> Iterator[Comparison]:
    body = servers.uncached(GAMMA).body()
    target = Target(servers.port, "/v1/solve", lambda: body)
    load.run(target, 0)
    yield _against_bare_rate(servers, "A cached default report", target._replace(cache="hit"), 0.8)


def measures(servers: Servers) -> Iterator[Comparison]:
    yield _against_bare_rate(
        servers, "Uncached closed-form measures", servers.uncached(GAMMA, MEASURES_ONLY), 0.5
    )


def report(servers: Servers) -> Iterator[Comparison]:
    services = {"gamma service": GAMMA, "lognormal service": LOGNORMAL, "10,000 samples": samples(10_000)}
    targets = [servers.bare, *map(servers.uncached, services.values())]
    bare, *ours = in_turns(*(partial(_round_trip, target) for target in targets))
    for (name, service), result in zip(services.items(), ours, strict=True):
        _check(result.answer, service)
        if result.answer["distributions"].keys() != {"in_system", "wait", "sojourn"}:
            raise BenchmarkError(f"the report with {name} lacks a distribution")
        against, other, most = (BARE, bare, 6) if service is GAMMA else ("gamma service", ours[0], 10)
        yield Comparison(
            f"Uncached default report, {name}", result.seconds, against, other.seconds, "as long", most
        )


@contextlib.contextmanager
def _sweeping(port: int) -> Iterator[None]:
    """Keep every worker busy with a sweep, and end it by hanging up."""
    request = {
        "system": with_vacations(LOGNORMAL),
        "vary": {"arrival_rate": {"from": nudged(0.1), "to": 0.9, "step": 1e-5}},
        "measures": ["sojourn.p99"],
    }
    with contextlib.closing(Connection(Target(port, "/v1/sweep", json.dumps(request).encode))) as connection:
        connection.send()
        time.sleep(1.5)
        yield
        if select.select([connection], [], [], 0)[0]:
            connection.receive()
            raise BenchmarkError("the sweep ended before the measurement did")


def busy(servers: Servers) -> Iterator[Comparison]:
    targets = {"measures": servers.uncached(GAMMA, MEASURES_ONLY), "default reports": servers.uncached(GAMMA)}

    def p99(target: Target) -> float:
        run = load.run(target, 6, pause=0.002)
        _check(run.answer, GAMMA)
        return float(np.quantile(run.latencies, 0.99))

    for target in targets.values():
        load.run(target, ROUND_SECONDS)
    idle = {name: p99(target) for name, target in targets.items()}
    with _sweeping(servers.port):
        loaded = {name: p99(target) for name, target in targets.items()}
    for name in targets:
        yield Comparison(
            f"p99 of uncached {name} during a sweep", loaded[name], "idle", idle[name], "as long", 5
        )
