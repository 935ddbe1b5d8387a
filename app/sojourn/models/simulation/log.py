"""What a model's simulator is given and what it hands back.

A simulator is a generator. For each quota it plays that many arrivals, and yields a `Stretch`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import Floats

MAX_PRESENT = 2_000_000
_BLOCK = 4_096


def draws(
    sample: Callable[[np.random.Generator, int], NDArray[Any]], generator: np.random.Generator
) -> Callable[[], Any]:
    """A function that returns the next draw. Drawing in blocks is what keeps the event loops fast."""
    return chain.from_iterable(sample(generator, size).tolist() for size in repeat(_BLOCK)).__next__


def exponential_draws(rate: float, generator: np.random.Generator) -> Callable[[], float]:
    return draws(lambda source, size: source.exponential(1 / rate, size), generator)


def _floats(values: list[float] | list[int]) -> Floats:
    return np.fromiter(values, np.float64, len(values))


class Observed(NamedTuple):
    """Values of one quantity. In a time average, each weighs as much as it lasted."""

    values: Floats
    weights: Floats

    @classmethod
    def equally(cls, values: list[float] | list[int]) -> "Observed":
        return cls(_floats(values), np.ones(len(values)))


@dataclass
class Stretch:
    """A summary of part of a run."""

    time: float
    ratios: dict[str, tuple[float, float]]
    """Each measure's numerator and denominator, which add up over stretches."""
    observed: dict[str, Observed]
    service_level: tuple[Floats, int] | None = None
    """The waits that ended in a service, and the number of all arrivals."""
    warnings: list[tuple[str, str]] = field(default_factory=list)


@dataclass
class Log:
    """The events of a stretch. For `spans[i]` of time, `counts[i]` customers were present in `modes[i]`."""

    spans: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    modes: bytearray = field(default_factory=bytearray)
    waits: list[float] = field(default_factory=list)
    sojourns: list[float] = field(default_factory=list)

    @cached_property
    def durations(self) -> Floats:
        """The spans, once the stretch is over. Rounding at a tie may have left one just below 0."""
        return np.maximum(_floats(self.spans), 0.0)

    def time_by_mode(self, modes: int) -> list[float]:
        times = np.bincount(np.array(self.modes), self.durations, modes)
        return [float(time) for time in times]

    def summary(self, services: int, servers: int = 1, serving_modes: int | None = None) -> Stretch:
        """The measures of every model. If `serving_modes` is given, only the modes below it serve."""
        spans, counts = self.durations, _floats(self.counts)
        if counts.max(initial=0) > MAX_PRESENT:
            raise LimitExceededError(
                f"More than {MAX_PRESENT:,} customers were present at once, which is the limit of a "
                "simulation. Lower the load or the capacity, or use /v1/solve."
            )
        in_service = np.minimum(counts, servers)
        if serving_modes is not None:
            in_service *= np.array(self.modes) < serving_modes
        waits, sojourns = Observed.equally(self.waits), Observed.equally(self.sojourns)
        time = float(spans.sum())
        ratios = {
            "utilization": (float(spans @ in_service) / servers, time),
            "throughput": (services, time),
            "prob_empty": (float(spans @ (counts == 0)), time),
            "mean_in_system": (float(spans @ counts), time),
            "mean_in_queue": (float(spans @ (counts - in_service)), time),
            "mean_wait": (float(waits.values.sum()), len(self.waits)),
            "mean_sojourn": (float(sojourns.values.sum()), len(self.sojourns)),
            "prob_wait": (float(np.count_nonzero(waits.values)), len(self.waits)),
        }
        return Stretch(
            time, ratios, {"in_system": Observed(counts, spans), "wait": waits, "sojourn": sojourns}
        )


SLOW, FAST, IDLE = range(3)


def two_speed_summary(log: Log, busy_periods: int, switches: int) -> Stretch:
    """The measures of a single server whose modes are `SLOW`, `FAST` and `IDLE`."""
    stretch = log.summary(len(log.sojourns))
    slow, fast, _ = log.time_by_mode(3)
    stretch.ratios |= {
        "switch_rate": (switches, stretch.time),
        "mean_busy_period": (slow + fast, busy_periods),
        "prob_slow": (slow, stretch.time),
        "prob_fast": (fast, stretch.time),
        "mean_fast_period": (fast, switches),
    }
    stretch.observed["while_fast"] = Observed(
        stretch.observed["in_system"].values,
        stretch.observed["in_system"].weights * np.equal(log.modes, FAST),
    )
    return stretch


Run = Iterator[Stretch]
