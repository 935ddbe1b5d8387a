"""A control for wide pools: the same customers in a pool with a server for everyone.

With Poisson arrivals, the number in such a pool is Poisson at every moment, whatever the law of service. So
the mean of any function of it is known. A wide pool has a queue mostly when that number is near its servers
or above. So the square of the excess over a level near there tells whether a run met more or fewer long
queues than its due. The totals of the draws cannot tell that, since they do not show when the work came.

The number is read at even ticks. A ring holds how many leave before each of the coming ticks, so a customer
costs a few additions. See "Controls" in docs/methods/simulation.md.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.laws import Law
from sojourn.numerics.poisson import ROUNDING_DISTANCE, mixed_poisson, reach
from sojourn.simulation.compiler import inlined
from sojourn.simulation.recorder import Records, records

# With fewer busy servers, a queue lasts long after the crowd that made it, and the control explains little.
LEAST_LOAD = 4.0
# Ticks to a mean service. A crowd lasts about that long, and there is at most one tick to a customer.
_TICKS = 4
# A service is cut to fit the ring, which is 256 mean services. The control's mean allows for that.
_RING = 1_024
# In standard deviations of the number. The level lies a little below the servers, where queues begin to
# lengthen the stays. It keeps near enough to the mean to be passed in every batch.
_BELOW_SERVERS, _LOWEST, _HIGHEST = 0.5, -1.0, 2.0


class InfinitePool(NamedTuple):
    """What a compiled loop sees. With an empty ring there is no control."""

    states: Records
    leaving: NDArray[np.int64]


def no_infinite_pool() -> InfinitePool:
    whole, real = ("tick", "present"), ("clock", "ticks_a_time", "level", "mean", "control")
    states = records(1, **dict.fromkeys(whole, np.int64), **dict.fromkeys(real, np.float64))
    return InfinitePool(states, np.zeros(0, np.int64))


def infinite_pool(rate: float, service: Law, servers: int, generator: np.random.Generator) -> InfinitePool:
    """In its long-run state, so that the control has a mean of 0 from the first tick on."""
    tick = service.moment(1) / _TICKS
    # Those present with between k and k + 1 ticks to go are a Poisson count too.
    means = (-rate * np.diff(service.survival(np.linspace(0, tick * (_RING - 2), _RING - 1), 1))).clip(0)
    leaving = np.zeros(_RING, np.int64)
    leaving[1 : means.size + 1] = generator.poisson(means)
    load = float(means.sum())
    spread = math.sqrt(load)
    level = load + spread * min(max((servers - load) / spread - _BELOW_SERVERS, _LOWEST), _HIGHEST)
    size = math.ceil(reach(load, ROUNDING_DISTANCE))
    mean = mixed_poisson(np.array([load]), np.zeros(1), size) @ (np.arange(size) - level).clip(0) ** 2
    states = no_infinite_pool().states
    states["present"], states["ticks_a_time"] = leaving.sum(), 1 / tick
    states["level"], states["mean"] = level, mean
    return InfinitePool(states, leaving)


def take_control(pool: InfinitePool) -> float:
    """Its sum since the last call."""
    control, pool.states["control"] = float(pool.states["control"][0]), 0.0
    return control


@inlined
def admit(pool: InfinitePool, service: float, gap: float) -> None:
    """One customer comes now, and the next after `gap`. The clock counts from the last tick."""
    state, mask = pool.states[0], _RING - 1
    end = state.clock + min(service * state.ticks_a_time, _RING - 2.0)
    pool.leaving[(state.tick + int(end) + 1) & mask] += 1
    state.present += 1
    state.clock += gap * state.ticks_a_time
    while state.clock >= 1:
        state.clock -= 1
        state.tick = (state.tick + 1) & mask
        state.present -= pool.leaving[state.tick]
        pool.leaving[state.tick] = 0
        excess = max(state.present - state.level, 0.0)
        state.control += excess * excess - state.mean
