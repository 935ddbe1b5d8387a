"""Arrival processes, each as a stream of gaps between customers. Those who come together are 0 apart."""

import numpy as np

from sojourn.laws import Law
from sojourn.laws.batch import Batch
from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import compiled
from sojourn.simulation.draws import Sampler, Stream, gaps, has_spread, poisson_gaps
from sojourn.stations.traffic import Burst

MOST_SPELLS = 1_000
"""With more spells than this for each arrival, under one burst in 500 holds an arrival, and bursts are not
played. That changes the variance of the number of arrivals by under 0.4%."""

_SECONDS_A_SPELL = 1e-8


def arrival_gaps(
    name: str, rate: float, law: Law | None = None, burst: Burst | None = None, batch: Batch | None = None
) -> Stream:
    """`rate` is the mean rate of groups, which are Poisson unless `law` gives their gaps."""
    stream = gaps(name, law.sample, 1 / rate, has_spread(law)) if law else poisson_gaps(name, rate)
    if burst and (spells := spells_per_arrival(burst, rate)) <= MOST_SPELLS:
        stream = stream._replace(
            sample=_BurstGaps(stream.sample, burst), seconds=_SECONDS_A_SPELL * (1 + spells)
        )
    if batch is None:
        return stream
    grouped = gaps(
        name, _GroupGaps(stream.sample, batch), 1 / (rate * batch.mean_size()), bool(stream.controls)
    )
    return grouped._replace(seconds=stream.seconds / batch.mean_size())


def spells_per_arrival(burst: Burst, rate: float) -> float:
    return 2 / (sum(burst.durations) * rate)


@compiled
def _change_pace(steady: Floats, lengths: Floats, spells: Floats, walk: Floats) -> None:
    """Turns gaps at the mean rate into gaps at the pace of each spell, in place, while `lengths` last.

    `spells` holds the paces and the mean durations. `walk` holds the next gap's place, the time already spent
    on it, the phase, and what is left of its spell.
    """
    place, spent, phase, left = int(walk[0]), walk[1], int(walk[2]), walk[3]
    used = 0
    while place < steady.size and used < lengths.size:
        pace = spells[0, phase]
        if steady[place] <= left * pace:
            left -= steady[place] / pace
            steady[place], spent = spent + steady[place] / pace, 0.0
            place += 1
        else:
            steady[place] -= left * pace
            spent += left
            phase = 1 - phase
            left = lengths[used] * spells[1, phase]
            used += 1
    walk[0], walk[1], walk[2], walk[3] = place, spent, phase, max(left, 0.0)


class _BurstGaps:
    """A burst makes the clock of the arrivals run faster. Poisson arrivals become Markov-modulated ones."""

    def __init__(self, sample: Sampler, burst: Burst) -> None:
        self._sample, self._share = sample, burst.share
        self._spells = np.array([burst.paces, burst.durations])
        self._walk: Floats | None = None

    def __call__(self, generator: np.random.Generator, size: int) -> Floats:
        if self._walk is None:
            phase = int(generator.random() < self._share)
            self._walk = np.array([0, 0, phase, generator.exponential(self._spells[1, phase])])
        found = np.array(self._sample(generator, size), np.float64)
        self._walk[0] = 0
        while self._walk[0] < size:
            _change_pace(found, generator.standard_exponential(size // 4 + 1), self._spells, self._walk)
        return found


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
