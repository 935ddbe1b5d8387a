"""The sojourn of Poisson arrivals that pass through first-come exponential stations in a row.

If nobody can overtake, a request's times at the stations are independent, and each is that of a lone M/M/c
queue (Burke's and Reich's theorems). The first and the last station may have several servers, but those
between them only one. A fixed delay keeps the order, so it only shifts the sum.

The sum is of exponential stages, some of which are skipped by chance: a phase-type law. An exponential time X
weighted by its own size is the sum of two such times. So the part of a stage in the slow requests,
E[X; T > t], is its mean times the tail of the sum in which that stage is certain, and is passed twice.

See "Stations in a row" in docs/methods/network.md.
"""

import functools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.combined import ShiftedTime
from sojourn.distributions.phase_type import PhaseTypeTime
from sojourn.models.multi_server.plain import is_exponential, is_fixed
from sojourn.models.network.flows import Demands
from sojourn.numerics.markov.phase_type import PH
from sojourn.results.measures import SLOW_LEVEL


class Stage(NamedTuple):
    """An exponential time, which is taken with this chance."""

    chance: float
    rate: float


def is_line(demands: Demands) -> bool:
    """For a network that has a product form."""
    flow = demands.flows[0]
    names = [visit.station for visit in flow.visits]
    stations = [demands.stations[name] for name in names]
    return (
        all(other.rate and other.route == flow.route for other in demands.flows)
        and all(step.visit is not None or (step.delay and is_fixed(step.delay)) for step in flow.route)
        and len(set(names)) == len(names)
        and all(is_exponential(visit.law) for visit in flow.visits)
        and all(one.order == "fcfs" and one.replicas == 1 and not one.contention for one in stations)
        and all(one.servers == 1 for one in stations[1:-1])
    )


class Line:
    """`stages` are those of each station, and `error` is the relative error of their rates."""

    def __init__(self, stages: Mapping[str, Sequence[Stage]], delay: float, error: float) -> None:
        self._stages, self._delay, self._error = stages, delay, error
        self._all = [stage for part in stages.values() for stage in part]
        self._queueing = PhaseTypeTime(_summed(self._all), error)

    def sojourn(self) -> TimeDistribution:
        return ShiftedTime(self._queueing, self._delay) if self._delay else self._queueing

    def tail_share(self, name: str) -> tuple[float, float]:
        """With its relative error."""
        parts, error = self._slow_parts
        return parts[name] / (sum(parts.values()) + self._delay * (1 - SLOW_LEVEL)), error

    @cached_property
    def _slow_parts(self) -> tuple[dict[str, float], float]:
        (time,), (doubt,) = self._queueing.quantiles(np.array([SLOW_LEVEL]))
        parts, place = dict.fromkeys(self._stages, 0.0), 0
        for name, stages in self._stages.items():
            for chance, rate in stages:
                doubled = [*self._all[:place], *self._all[place + 1 :], Stage(1.0, rate), Stage(1.0, rate)]
                parts[name] += chance / rate * _summed(doubled).tail(time)
                place += 1
        # Moving the threshold moves each part by no more than it moves the tail.
        moved = abs(self._queueing.tail(time + doubt) / (1 - SLOW_LEVEL) - 1)
        return parts, 2 * (moved + self._queueing.tail_error(time, 1 - SLOW_LEVEL) / (1 - SLOW_LEVEL))


def _summed(stages: Sequence[Stage]) -> PH:
    phases = (PH(np.array([chance]), np.zeros((1, 1)), np.array([rate])) for chance, rate in stages)
    return functools.reduce(PH.then, phases)
