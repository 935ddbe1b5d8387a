"""What every simulator is: a compiled loop, its draws and its recorder."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from sojourn.errors import LimitExceededError, SojournError
from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.results.reply import Caveat
from sojourn.results.source import TOP, Scope
from sojourn.simulation.compiler import inlined
from sojourn.simulation.draws import Draws, Seed, Stream
from sojourn.simulation.limits import MAX_PRESENT
from sojourn.simulation.queues import Queue
from sojourn.simulation.recorder import Key, Layout, Recorder, Records, Tables, Watch
from sojourn.simulation.slices import Histogram, Slice
from sojourn.simulation.slow_times import SlowTime
from sojourn.simulation.unseen import LongService

DONE, NEEDS_DRAWS, NEEDS_ROOM, STALLED = range(4)
"""Why a loop returned. It keeps its whole state in arrays, and goes on where it stopped."""

Ratios = Mapping[str, tuple[str, str]]
"""Each measure as one recorded sum over another."""

TIME = "in_system.weight"
QUEUE_TOTALS = ("arrivals", "lost", "served", "busy", "queued")
"""`busy` is the time integral of the share of servers at work, and `queued` that of the number waiting."""
QUEUE_RATIOS: Ratios = {
    "utilization": ("busy", TIME),
    "throughput": ("served", TIME),
    "prob_empty": ("in_system.zero", TIME),
    "mean_in_system": ("in_system.sum", TIME),
    "mean_in_queue": ("queued", TIME),
    "mean_wait": ("wait.sum", "wait.weight"),
    "mean_sojourn": ("sojourn.sum", "sojourn.weight"),
    "prob_wait": ("wait.positive", "wait.weight"),
    "prob_blocking": ("lost", "arrivals"),
}
SERVED_WAIT = "served_wait"
"""The series of the waits that ended in a service, from which the service level comes."""
TIME_SPENT = "time_spent"
"""The series of a network's sojourns, each weighted by its part that was spent in the scope."""


class Simulator(ABC):
    """Plays one system. `state` has the field `due`: how many more arrivals the loop is to play."""

    ratios: ClassVar[Ratios] = QUEUE_RATIOS
    splits: ClassVar[Mapping[str, Mapping[str, str]]] = {}
    """Reply fields that divide the pmf of `in_system`, with the series of each part."""
    state: Records

    def __init__(
        self, layout: Layout, streams: Sequence[Stream | None], laws: Sequence[Law], seed: Seed, watch: Watch
    ) -> None:
        parts = [name for split in self.splits.values() for name in split.values()]
        series = {self.series(scope, name) for scope, name in watch.series}
        series |= {(scope, part) for scope, name in series if name == "in_system" for part in parts}
        self.recorder = Recorder(layout, Watch(series, watch.times), laws)
        self.draws = Draws(streams, seed)
        self.played = 0
        self.impossible: set[str] = set()
        """The measures and distributions that are 0 in every run, so that seeing none is no rare event. One
        that is so in only one part is named by its path."""
        self.long_services: list[LongService] = []
        self.slow_times: list[SlowTime] = []
        self.queues: dict[Scope, Queue] = {}
        """Without one, a scope's rare measures are only bounded, and not estimated."""
        self.added_services: dict[Scope, Law] = {}
        """Where every sojourn is a wait and then a service that is independent of it: that service's law."""
        self.splits_for_measures = True
        """If not, only a rare tail or quantile is worth splitting, and a rare measure is extrapolated."""
        self.splitting_seconds: float | None = None
        """The work to spend on splitting, if a number is too rare for the run. By default, as much again."""
        self.caveats: list[Caveat] = []
        """What was simplified in setting up the play."""
        self.diverges: Callable[[float], SojournError] | None = None
        """Where no formula can tell if the system is stable: the problem to raise if its backlog keeps
        growing, from the share of the arrivals that it gets through."""

    @abstractmethod
    def advance(self) -> int:
        """Calls the loop, and gives its status."""

    @abstractmethod
    def grow(self, room: int) -> None:
        """Makes room for this many customers."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The work so far, as a guess from counts. It never reads a clock, so a run is repeatable."""

    @property
    def pace(self) -> float:
        """The work for each arrival."""
        return self.seconds / self.played

    def split(self, present: Histogram, customers: int) -> list[Slice] | None:
        """Independent replicas of a run that reaches rare long queues, if this simulator can play one.

        `present` is the number present in the run of that many `customers` so far.
        """
        return None

    def series(self, scope: Scope, name: str) -> Key:
        """The series that a distribution is read from."""
        return scope, name

    def ratio(self, scope: Scope, name: str) -> tuple[Key, Key]:
        numerator, denominator = self.ratios[name]
        return (scope, numerator), (scope, denominator)

    def backlog(self) -> Key:
        """The count whose drift shows that the run is still warming up."""
        return TOP, "in_system"

    def warnings(self, sums: Mapping[Key, float]) -> list[Caveat]:
        """About the play itself, from the sums of a whole run."""
        return self.caveats

    def refill(self) -> None:
        self.draws.refill()

    def take_controls(self) -> Floats:
        """`CONTROLS`, summed since the last call."""
        return self.draws.take_controls()

    def play(self, customers: int) -> Slice:
        """The next `customers` arrivals, refused ones included."""
        self.state["due"] += customers
        end = self.played + customers
        while (status := self.advance()) != DONE:
            self.played = end - int(self.state["due"][0])
            if status == NEEDS_DRAWS:
                self.refill()
            elif status == NEEDS_ROOM:
                self.make_room(2 * self.recorder.room)
            else:
                raise LimitExceededError(
                    "The simulation cannot go on: it is stuck, or millions of events pass between two "
                    "arrivals. Look for a time that is far shorter than the others."
                )
        self.played = end
        return self.recorder.take(customers, self.take_controls())

    def make_room(self, room: int) -> None:
        if room >= 2 * MAX_PRESENT:
            if self.diverges:
                raise self.diverges(max(1 - self.recorder.room / max(self.played, 1), 0.0))
            raise LimitExceededError(
                f"More than {MAX_PRESENT:,} customers were present at once, which is the limit of a "
                "simulation. Lower the load, or give a smaller capacity."
            )
        self.grow(room)
        self.recorder.grow(room)


@inlined
def pass_time(tables: Tables, span: float, present: int, serving: int, servers: int) -> None:
    """Records a span of time at a single queue."""
    tables.counts[0, present] += span
    tables.totals[0].busy += span * serving / servers
    tables.totals[0].queued += span * (present - serving)


def grown_ring(ring: Floats, head: int, room: int) -> Floats:
    """A queue that is kept in a ring, moved to the start of a larger one."""
    larger = np.zeros(room)
    larger[: ring.size] = np.roll(ring, -head)
    return larger
