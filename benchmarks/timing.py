"""Timing of calls. The peers' environment uses this too, so it needs only the standard library."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

ROUND_SECONDS = 0.3


@dataclass
class Effort:
    rounds: int = 11
    ciw_seconds: float = 30


EFFORT = Effort()
"""The command line may change it."""


class Timed(NamedTuple):
    seconds: float
    answer: Any


def timed(call: Callable[[], Any], seconds: float = ROUND_SECONDS) -> Timed:
    """The median time of the calls that fit into `seconds`, at least one, and the last answer."""
    times: list[float] = []
    end = time.perf_counter() + seconds
    while not times or time.perf_counter() < end:
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
    return Timed(statistics.median(times), answer)


def in_turns(*sides: Callable[[], Timed], rounds: int | None = None) -> list[Timed]:
    """Each side's median over rounds in which they take turns, after one to warm up. `rounds` caps them."""
    results = [[side() for side in sides] for _ in range(1 + min(rounds or EFFORT.rounds, EFFORT.rounds))][1:]
    return [
        Timed(statistics.median(turn.seconds for turn in turns), turns[-1].answer)
        for turns in zip(*results, strict=True)
    ]
