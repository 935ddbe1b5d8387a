"""`python -m benchmarks.scale_out`: the speed-up of a CPU-bound sweep on two workers against one.

Needs `redis-server` and two idle cores. The replica and Redis share those cores with the workers.
"""

import argparse
import contextlib
import os
import statistics
import time
from collections.abc import Iterator
from typing import Any

from tests.servers import Server, running_redis, running_server, running_worker, wait_until

DEFAULTS = {"bulk_niceness": "", "cache_bytes": 0}
"""The service's own niceness in place of the tests' choice, and no cache."""


def sweep(points: int) -> dict[str, Any]:
    return {
        "system": {
            "model": "mg1",
            "service": {"type": "gamma", "mean": 1, "scv": 2},
            "vacation": {"duration": {"type": "exponential", "mean": 1}},
        },
        "vary": {"arrival_rate": {"values": [0.1 + 0.8 * index / points for index in range(points)]}},
        "measures": ["sojourn.p99"],
    }


@contextlib.contextmanager
def embedded(workers: int) -> Iterator[Server]:
    with running_server(workers=workers, **DEFAULTS) as server:
        yield server


@contextlib.contextmanager
def distributed(workers: int) -> Iterator[Server]:
    """Separate `sojourn worker` programs of one process each, as if on separate machines."""
    with contextlib.ExitStack() as stack:
        settings = DEFAULTS | {"redis_url": stack.enter_context(running_redis()).url}
        for _ in range(workers):
            stack.enter_context(running_worker(workers=1, **settings))
        server = stack.enter_context(running_server(**settings))
        wait_until(lambda: server.http.get("/readyz").is_success, "the workers")
        yield server


def timed(server: Server, request: dict[str, Any]) -> tuple[float, bytes]:
    began = time.perf_counter()
    reply = server.http.post("/v1/sweep", json=request).raise_for_status()
    seconds = time.perf_counter() - began
    if any("error" in row for row in reply.json()["rows"]):
        raise SystemExit("The sweep has rows that failed.")
    return seconds, reply.content


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale_out", description=__doc__)
    parser.add_argument("--points", type=int, default=6_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    request = sweep(arguments.points)
    print(f"{arguments.points:,} points, the median of {arguments.repeats} runs, on {os.cpu_count()} cores.")
    print(f"Load average at the start: {os.getloadavg()[0]:.1f}.\n")
    print("| Back end | One worker | Two workers | Speed-up |\n|---|---|---|---|")
    replies = set()
    for name, deployment in (("Embedded", embedded), ("Redis", distributed)):
        with deployment(1) as one, deployment(2) as two:
            times: dict[Server, list[float]] = {one: [], two: []}
            for server in times:
                timed(server, sweep(500))
            # In turns, so that a change in the machine's load touches both alike.
            for server in [one, two] * arguments.repeats:
                seconds, reply = timed(server, request)
                times[server].append(seconds)
                replies.add(reply)
        slow, fast = map(statistics.median, times.values())
        print(f"| {name} | {slow:.2f} s | {fast:.2f} s | {slow / fast:.2f} |", flush=True)
    if len(replies) > 1:
        raise SystemExit("The replies differ.")


if __name__ == "__main__":
    main()
