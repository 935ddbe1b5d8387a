"""The CPU time of exact and simulated networks, for docs/methods/network.md."""

import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

import sojourn

ROUNDS = 5


def exponential(mean: float) -> dict[str, Any]:
    return {"type": "exponential", "mean": mean}


def stations(*servers: int) -> dict[str, Any]:
    """Each can take between 100 and 330 visits per unit of time."""
    random = Random(1)
    return {
        f"s{place}": {"servers": count, "service": exponential(count * random.uniform(0.003, 0.01))}
        for place, count in enumerate(servers)
    }


def closed(pools: dict[str, Any], classes: int, users: int) -> Callable[[], object]:
    """The users think for just long enough to bring the busiest station near saturation."""
    think_time = exponential(classes * users / 120)
    kinds = {
        f"c{place}": {"population": users, "think_time": think_time, "route": [*pools, *list(pools)[:place]]}
        for place in range(classes)
    }
    system = {"model": "network", "stations": pools, "classes": kinds}
    return partial(sojourn.solve, {"system": system, "method": "exact", "report": {"distributions": []}})


def main() -> None:
    line = {
        "model": "network",
        "arrival_rate": 80,
        "stations": stations(1, 1, 1),
        "route": ["s0", "s1", "s2"],
    }
    work = {
        "1,000 users on three stations": closed(stations(32, 8, 4), 1, 1_000),
        "Three classes of 20 on eight stations": closed(stations(*range(1, 9)), 3, 20),
        "10,000 users on 50 stations": closed(stations(*range(15, 65)), 1, 10_000),
        "A million simulated requests": partial(sojourn.simulate, {"system": line, "customers": 1_000_000}),
    }
    for name, run in work.items():
        times = []
        for _ in range(ROUNDS):
            start = time.process_time()
            run()
            times.append(time.process_time() - start)
        print(f"{name}: {1000 * min(times):.1f} ms")


if __name__ == "__main__":
    main()
