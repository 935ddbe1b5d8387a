"""Drives a model's simulator through the warm-up and the measured slices, and adds up what it yields."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sojourn.models.registry import ALL_VARIABLES, MODELS
from sojourn.models.simulation.intervals import SLICES
from sojourn.models.simulation.log import Stretch
from sojourn.models.simulation.request import SimulateRequest
from sojourn.models.simulation.sample import TIE, Sample
from sojourn.numerics.arrays import Floats

MOST_KEPT = 1_000_000
_LONGEST_STRETCH = 16_384
_WARM_UP = -1


def _stretches(warm_up: int, customers: int) -> Iterator[tuple[int, int]]:
    """The slice and the number of arrivals of each stretch."""
    sizes = np.diff(np.arange(SLICES + 1) * customers // SLICES).tolist()
    for index, size in [(_WARM_UP, warm_up), *enumerate(sizes)]:
        for done in range(0, size, _LONGEST_STRETCH):
            yield index, min(size - done, _LONGEST_STRETCH)


class Tally:
    """The sums of a whole run, slice by slice."""

    def __init__(self, request: SimulateRequest) -> None:
        system = request.system
        # Thinning has its own stream, so that what is reported does not change what is played.
        events, thinning = np.random.default_rng(request.seed).spawn(2)
        self.warm_up = request.customers // 10
        self.ratios: dict[str, Floats] = defaultdict(lambda: np.zeros((2, SLICES)))
        names = tuple(entry.what.name for entry in request.entries() if entry.member == "distributions")
        self.names = names
        if "in_system" in names and "prob_fast" in system.measures():
            names = (*names, "while_fast")
        kept = min(1.0, MOST_KEPT / request.customers)
        self.samples = {
            name: Sample(name == "while_fast" or not ALL_VARIABLES[name].is_time, kept, thinning)
            for name in names
        }
        self._times = np.array(request.report.tail_at)
        self.started_by = np.zeros((self._times.size, SLICES))
        self.arrivals = np.zeros(SLICES)
        self.warnings: dict[tuple[str, str], None] = {}

        indices, quotas = zip(*_stretches(self.warm_up, request.customers), strict=True)
        run = MODELS[system.model].simulator(system, events, quotas)
        for index, stretch in zip(indices, run, strict=True):
            if index != _WARM_UP:
                self._add(index, stretch)

    def _add(self, index: int, stretch: Stretch) -> None:
        for name, parts in stretch.ratios.items():
            self.ratios[name][:, index] += parts
        for name, sample in self.samples.items():
            sample.add(index, stretch.observed[name])
        if stretch.service_level:
            waits, arrivals = stretch.service_level
            self.started_by[:, index] += np.searchsorted(np.sort(waits), self._times * TIE, side="right")
            self.arrivals[index] += arrivals
        self.warnings |= dict.fromkeys(stretch.warnings)
