"""What the single-server loops share: a ring of those present, and the measures of two speeds."""

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import inlined
from sojourn.simulation.recorder import Record, Records, Tables, observe, records
from sojourn.simulation.simulator import QUEUE_RATIOS, QUEUE_TOTALS, TIME, Simulator, grown_ring, pass_time

WAIT, SOJOURN = range(2)
"""The first two series of times."""

IDLE, SLOW, FAST = range(3)
TWO_SPEED_TOTALS = (*QUEUE_TOTALS, "slow", "fast", "busy_periods", "switches")
TWO_SPEED_RATIOS = {
    **QUEUE_RATIOS,
    "switch_rate": ("switches", TIME),
    "mean_busy_period": ("busy", "busy_periods"),
    "prob_slow": ("slow", TIME),
    "prob_fast": ("fast", TIME),
    "mean_fast_period": ("fast", "switches"),
}


class SingleServer(Simulator):
    """Each row of `rings` holds one thing of everyone present, such as when it came, from `head` on.

    `gap` is the time to the next arrival, and `left` that to the end of what the server is doing.
    """

    seconds_each = 1e-7

    def begin(self, rings: int, whole: tuple[str, ...], real: tuple[str, ...]) -> Records:
        self.rings = np.zeros((rings, self.recorder.room))
        self.state = records(
            1,
            **dict.fromkeys(("due", "present", "head", "mode", *whole), np.int64),
            **dict.fromkeys(("now", "gap", "left", "wait", *real), np.float64),
        )
        self.state["left"] = np.inf
        return self.state

    def grow(self, room: int) -> None:
        self.rings = np.array([grown_ring(ring, int(self.state["head"][0]), room) for ring in self.rings])
        self.state["head"] = 0

    def refill(self) -> None:
        super().refill()
        # A queue that never empties has its clock set back here. The first ring holds arrival times.
        self.rings[0] -= self.state["now"][0]
        self.state["now"] = 0.0

    @property
    def seconds(self) -> float:
        return self.seconds_each * self.played


@inlined
def pass_time_at_speed(tables: Tables, state: Record, span: float) -> None:
    pass_time(tables, span, state.present, min(state.present, 1), 1)
    if state.mode == SLOW:
        tables.totals[0].slow += span
    elif state.mode == FAST:
        tables.totals[0].fast += span
    state.now += span
    state.gap -= span
    state.left -= span


@inlined
def depart(tables: Tables, state: Record, arrived: Floats) -> None:
    """The customer at the head of the ring has been served."""
    observe(tables, WAIT, state.wait, 1.0)
    observe(tables, SOJOURN, state.now - arrived[state.head], 1.0)
    tables.totals[0].served += 1
    state.head = (state.head + 1) & (arrived.size - 1)
    state.present -= 1
