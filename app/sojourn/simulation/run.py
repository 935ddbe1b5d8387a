"""Plays a simulator in slices: past its warm-up, and for a given length or until it is precise enough."""

import math
from collections.abc import Callable

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.source import Quantity, Result
from sojourn.simulation.batch_means import SLICES_PER_BATCH
from sojourn.simulation.estimates import Estimates
from sojourn.simulation.observed import Observed
from sojourn.simulation.simulator import Simulator
from sojourn.simulation.slices import CUSTOMERS, Slice, merged

SLICES = 128
"""For a run of a given length. One that grows has between three quarters of this and twice as many."""
_FEWEST = 3 * SLICES // 4

Shortfall = Callable[[Estimates], float]
"""How many times longer a run would have to be. At 1 or less, it is long enough."""

# Recording a slice costs as much as playing several hundred customers.
_FIRST_SLICE = 1_024
# Stopping at the first interval that happens to be narrow would spoil its coverage, so a run grows in steps,
# and aims a little past the need. It does not grow much on the word of a short run.
_LEAST_GROWTH, _SPARE, _MOST_GROWTH = 1.5, 1.2, 16.0
# Of a run's work, at most this share goes to settling. If that is too little, the rest is too short anyway.
_SETTLING_SHARE = 1 / 3
# A first slice this many standard deviations from the rest is no chance.
_OUTLYING = 4.0
# Each search for the warm-up may drop half the slices. A run that still drifts after these is a trend.
_MOST_SEARCHES = 3
# A backlog keeps growing if its mean rise, in each half of a run, is this many standard errors above 0, and
# it ends above this size. A stable queue near saturation wanders, and its rises average out.
_SURE_RISE, _LEAST_BACKLOG = 5.0, 1_000
# Keeps the square of a shortfall finite.
_HOPELESS = 1e100


def shortfall_of(quantity: Quantity, declared: Measure | Variable, result: Result, precision: float) -> float:
    """How many times longer a run must be for this half-width, relative to the value. It may be infinite."""
    low, high = result.bounds or (result.value, result.value)
    if result.value is None or low is None or high is None:
        return math.inf
    if quantity.kind == "quantile" and declared.dimension == "count" and high - low <= 1:
        # Next to a step, no run can tell which of two counts it is.
        return 0.0
    size = max(result.value, declared.negligible if isinstance(declared, Measure) else 0.0)
    if not size:
        return math.inf if high else 0.0
    return min((high - low) / size / (2 * precision), _HOPELESS) ** 2


class Run:
    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.slices: list[Slice] = []
        self.warm_up = 0
        """The arrivals that were played and left out."""
        self._size = 0
        self._time_left_out = 0.0
        self._observed: Observed | None = None

    @property
    def observed(self) -> Observed:
        """Kept until the run goes on, since sorting its histograms takes as long as a short run does."""
        if not (self._observed and self._observed.slices[-1] is self.slices[-1]):
            self._observed = Observed(self.simulator, list(self.slices))
        return self._observed

    def for_length(self, customers: int, warm_up: int) -> None:
        """Measures just this many arrivals, after at least `warm_up`."""
        self._leave_out(warm_up)
        self._settle(customers)
        sizes = np.diff(np.arange(SLICES + 1) * customers // SLICES).tolist()
        self.slices = [self.simulator.play(size) for size in sizes]
        self._require_no_growth()
        self.slices += [self.simulator.play(size) for size in self._drop_transient()]

    def until(self, shortfall: Shortfall, seconds: float) -> Estimates:
        """Plays on until `shortfall` is content, or the simulator's whole work reaches about `seconds`.

        It may be called again, with a harder demand or more work.
        """
        if not self.slices:
            self._begin(seconds)
        while True:
            self._require_no_growth()
            for _ in range(_MOST_SEARCHES):
                if self.simulator.seconds > seconds or not (dropped := self._drop_transient()):
                    break
                self.slices += [self.simulator.play(self._size) for _ in dropped]
            estimates = Estimates(self.observed)
            wanted = max(shortfall(estimates), 2.0 if estimates.is_short else 0.0)
            affordable = 1 + self.affordable(seconds - self.simulator.seconds) / estimates.customers
            if wanted <= 1 or affordable < _SPARE:
                return Estimates(self.observed)
            growth = min(max(wanted * _SPARE, _LEAST_GROWTH), _MOST_GROWTH, affordable)
            self._extend(growth * estimates.customers)

    def affordable(self, seconds: float) -> float:
        """How many arrivals this much work plays, at the pace so far."""
        return seconds / self.simulator.pace

    def _begin(self, seconds: float) -> None:
        # A few arrivals show the pace, since one may bring thousands of events.
        self._leave_out(_FIRST_SLICE // 16)
        self._size = int(min(max(self.affordable(seconds) / (2 * SLICES), 1), _FIRST_SLICE))
        self._leave_out(SLICES_PER_BATCH * self._size)
        self._settle(self.affordable(_SETTLING_SHARE * seconds))
        self.slices = [self.simulator.play(self._size) for _ in range(_FEWEST)]

    def _extend(self, customers: float) -> None:
        while customers > 2 * _FEWEST * self._size:
            if len(self.slices) % 2:
                self.slices.append(self.simulator.play(self._size))
            self.slices = [merged(self.slices[start : start + 2]) for start in range(0, len(self.slices), 2)]
            self._size *= 2
        count = SLICES_PER_BATCH * math.ceil(customers / self._size / SLICES_PER_BATCH)
        self.slices += [self.simulator.play(self._size) for _ in range(count - len(self.slices))]

    def _leave_out(self, customers: int) -> None:
        # A simulator may settle first, of its own accord.
        before = self.simulator.played
        part, (scope, name) = self.simulator.play(customers), self.simulator.backlog()
        self.warm_up += self.simulator.played - before
        self._time_left_out += part.sums[self.simulator.recorder.columns[scope, f"{name}.weight"]]

    def _settle(self, most: float) -> None:
        """Leaves out the time that the system's slow times ask for, or else about `most` arrivals."""
        needed = max((slow.settling for slow in self.simulator.slow_times), default=0.0)
        while self._time_left_out < needed and self.warm_up < most:
            self._leave_out(max(self.warm_up // 4, SLICES))

    def _backlogs(self) -> tuple[Floats, Floats]:
        """The mean number present in each slice, and its number of arrivals."""
        scope, name = self.simulator.backlog()
        sums, columns = np.array([part.sums for part in self.slices]), self.simulator.recorder.columns
        return sums[:, columns[scope, f"{name}.sum"]] / sums[:, columns[scope, f"{name}.weight"]], sums[
            :, CUSTOMERS
        ]

    def _require_no_growth(self) -> None:
        if self.simulator.diverges is None:
            return
        means, sizes = self._backlogs()
        halves = np.array_split(np.diff(means[SLICES_PER_BATCH - 1 :: SLICES_PER_BATCH]), 2)
        sure = all(rises.mean() > _SURE_RISE * rises.std(ddof=1) / math.sqrt(rises.size) for rises in halves)
        # A wide pool that is still filling up rises too, but ever more slowly.
        if sure and means[-1] > _LEAST_BACKLOG and 2 * halves[1].mean() > halves[0].mean():
            raise self.simulator.diverges(
                max(1 - float(halves[1].mean() / (SLICES_PER_BATCH * sizes.mean())), 0.0)
            )

    def _drop_transient(self) -> list[int]:
        """Drops the slices in which the system was still filling up, and gives their lengths.

        The cut is the one that leaves the mean number present with the least standard error (the marginal
        standard error rule). That rule also trims runs that have no transient, so the first slice must stand
        apart from all that are kept.
        """
        means, sizes = self._backlogs()
        if not np.isfinite(means).all():
            return []
        means -= means[-1]
        kept = np.arange(means.size, 0, -1)
        firsts, seconds = (np.cumsum(power[::-1])[::-1] / kept for power in (means, means**2))
        cut = int(((seconds - firsts**2) / kept)[: means.size // 2 + 1].argmin())
        rest = means[cut:]
        if not cut or not (means[0] < rest.min() or abs(means[0] - rest.mean()) > _OUTLYING * rest.std()):
            return []
        dropped = [int(size) for size in sizes[:cut]]
        self.warm_up += sum(dropped)
        del self.slices[:cut]
        return dropped
