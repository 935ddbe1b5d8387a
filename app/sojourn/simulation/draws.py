"""Random numbers for a compiled loop, drawn in blocks with the laws' own samplers.

Each stream has a generator of its own, seeded by its name. So two systems that differ in one field see the
same arrivals and the same service times: common random numbers, which keep a sweep smooth.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import inlined

Sampler = Callable[[np.random.Generator, int], NDArray[Any]]
Seed = tuple[int, ...]

CONTROLS = ("arrival_control", "work_control", "square_control", "crowd_control")
"""Sums whose expectation is 0: of the gaps, of the service times, of their squares, and `infinite_pool`'s."""

# Large enough that calling a sampler costs little, and small enough to stay in the processor's cache.
_BLOCK = 16_384
# A loop looks for spent streams between events, and no event takes more draws than this from one stream.
_MARGIN = 8
# Below this squared coefficient of variation a law is constant, and a control would be rounding noise.
_CONSTANT = 1e-9


class Stream(NamedTuple):
    name: str
    sample: Sampler
    controls: tuple[tuple[int, int, float, float], ...] = ()
    """For each control that it feeds: its index, a power of the draw, that power's mean, and a weight."""
    seconds: float = 0.0
    """The work for each draw, where it is more than a law's sampler takes."""


def plain(name: str, law: Law) -> Stream:
    return Stream(name, law.sample)


def uniforms(name: str) -> Stream:
    return Stream(name, lambda generator, size: generator.random(size))


def gaps(name: str, sample: Sampler, mean: float, varies: bool = True) -> Stream:
    """Times between arrivals. They feed a control if their variance is positive and finite."""
    return Stream(name, sample, ((0, 1, mean, 1 / mean),) if varies else ())


def poisson_gaps(name: str, rate: float) -> Stream:
    return gaps(name, lambda generator, size: generator.exponential(1 / rate, size), 1 / rate)


def services(name: str, law: Law) -> Stream:
    """A power of the draws is a control only where its own variance is finite."""
    powers = [power for power in (1, 2) if has_spread(law) and math.isfinite(law.moment(2 * power))]
    return Stream(name, law.sample, tuple((power, power, law.moment(power), 1.0) for power in powers))


def has_spread(law: Law) -> bool:
    return (1 + _CONSTANT) * law.moment(1) ** 2 < law.moment(2) < math.inf


class Blocks(NamedTuple):
    """What a compiled loop sees."""

    values: Floats
    """A row for each stream."""
    next: NDArray[np.int64]
    spent: NDArray[np.int64]
    """Its one item is set when some stream needs a new block."""


@inlined
def draw(blocks: Blocks, stream: int) -> float:
    place = blocks.next[stream]
    blocks.next[stream] = place + 1
    if place >= _BLOCK:
        blocks.spent[0] = 1
    value: float = blocks.values[stream, place]
    return value


class Draws:
    """A stream is None where the system has no use for it."""

    def __init__(self, streams: Sequence[Stream | None], seed: Seed) -> None:
        self.seed = seed
        end = _BLOCK + _MARGIN
        self.blocks = Blocks(np.zeros((len(streams), end)), np.full(len(streams), end), np.zeros(1, np.int64))
        self._streams = {row: stream for row, stream in enumerate(streams) if stream}
        self._generators = {row: self.generator(stream.name) for row, stream in self._streams.items()}
        self._counted = dict.fromkeys(self._streams, end)
        self._controls = np.zeros(len(CONTROLS))
        self.refill()

    def generator(self, name: str) -> np.random.Generator:
        key = zlib.crc32(name.encode(errors="replace"))
        return np.random.default_rng(np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], key)))

    def refill(self) -> None:
        values, places, spent = self.blocks
        for row, stream in self._streams.items():
            if (place := int(places[row])) >= _BLOCK:
                self._count(row)
                # The unused draws go first, so that a stream's order does not depend on the other streams.
                places[row] = self._counted[row] = place - _BLOCK
                values[row, place - _BLOCK : _MARGIN] = values[row, place:]
                values[row, _MARGIN:] = stream.sample(self._generators[row], _BLOCK)
        spent[0] = 0

    def take_controls(self) -> Floats:
        """The controls of the draws that were used since the last call."""
        for row in self._streams:
            self._count(row)
        controls, self._controls = self._controls, np.zeros(len(CONTROLS))
        return controls

    def _count(self, row: int) -> None:
        place = int(self.blocks.next[row])
        used = self.blocks.values[row, self._counted[row] : place]
        for index, power, mean, weight in self._streams[row].controls:
            total = used.sum() if power == 1 else np.einsum("i,i", used, used)
            self._controls[index] += weight * (total - used.size * mean)
        self._counted[row] = place
