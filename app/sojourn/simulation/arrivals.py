"""Arrival processes, each as a stream of gaps between customers. Those who come together are 0 apart."""

from typing import NamedTuple

import numpy as np

from sojourn.laws import Law
from sojourn.laws.batch import Batch
from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import compiled
from sojourn.simulation.draws import Sampler, Stream, gaps, has_spread, poisson_gaps


class Spells(NamedTuple):
    """A Poisson rate that alternates between two values, in exponential spells. Index 1 is the burst."""

    rates: tuple[float, float]
    durations: tuple[float, float]


def arrival_gaps(
    name: str, rate: float, law: Law | None = None, spells: Spells | None = None, batch: Batch | None = None
) -> Stream:
    """`rate` is the mean rate of groups. They are Poisson unless `law` or `spells` is given."""
    if law:
        stream = gaps(name, law.sample, 1 / rate, has_spread(law))
    else:
        stream = gaps(name, _BurstGaps(spells), 1 / rate) if spells else poisson_gaps(name, rate)
    if batch is None:
        return stream
    return gaps(name, _GroupGaps(stream.sample, batch), 1 / (rate * batch.mean_size()), bool(stream.controls))


@compiled
def _walk_spells(
    rates: Floats, switches: Floats, phase: int, draws: Floats, found: Floats
) -> tuple[int, int]:
    """Fills `found` with gaps while the draws last. Gives the phase at the end, and their number."""
    count, gap = 0, 0.0
    for step in range(0, draws.size, 2):
        total = rates[phase] + switches[phase]
        gap -= np.log1p(-draws[step]) / total
        if draws[step + 1] * total < rates[phase]:
            found[count], gap = gap, 0.0
            count += 1
        else:
            phase = 1 - phase
    # The unfinished gap is kept, since dropping it would favour short ones.
    found[count] = gap
    return phase, count


class _BurstGaps:
    def __init__(self, spells: Spells) -> None:
        self._rates, self._switches = np.array(spells.rates), 1 / np.array(spells.durations)
        self._phase, self._unfinished = 0, 0.0
        self._ready = np.empty(0)

    def __call__(self, generator: np.random.Generator, size: int) -> Floats:
        parts, held = [self._ready], self._ready.size
        while held < size:
            found = np.empty(size + 1)
            self._phase, count = _walk_spells(
                self._rates, self._switches, self._phase, generator.random(2 * size), found
            )
            found[0] += self._unfinished
            self._unfinished = float(found[count])
            parts.append(found[:count].copy())
            held += count
        block, self._ready = np.split(np.concatenate(parts), [size])
        return block


class _GroupGaps:
    def __init__(self, sample: Sampler, batch: Batch) -> None:
        self._sample, self._batch = sample, batch
        self._ready = np.empty(0)

    def __call__(self, generator: np.random.Generator, size: int) -> Floats:
        while self._ready.size < size:
            groups = int(size / self._batch.mean_size()) + 1
            sizes = self._batch.sample(generator, groups)
            found = np.zeros(int(sizes.sum()))
            found[np.cumsum(sizes) - sizes] = self._sample(generator, groups)
            self._ready = np.concatenate([self._ready, found])
        block, self._ready = np.split(self._ready, [size])
        return block
