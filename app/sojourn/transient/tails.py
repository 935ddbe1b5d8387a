"""Times whose tails are known on panels."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

from sojourn.distributions.tail import TailTime
from sojourn.transient.panels import WEIGHTS, Panel


class PanelTime(TailTime):
    """Column 0 of the panels is the tail. After the last, `rest` remains and decays at the rate `decay`.

    A tail is off by up to `floor`, and by the share `error` of itself.
    """

    def __init__(
        self, panels: Sequence[Panel], error: float, floor: float, rest: float = 0.0, decay: float = math.inf
    ) -> None:
        super().__init__(error)
        self.panels, self.floor, self._rest, self._decay = panels, floor, rest, decay
        self._lows = [panel.low for panel in panels]
        self._end = panels[-1].high if panels else 0.0

    def tail(self, time: float) -> float:
        if time >= self._end:
            return self._rest and self._rest * math.exp(-self._decay * (time - self._end))
        panel = self.panels[bisect_right(self._lows, time) - 1]
        return min(max(panel.at(time), 0.0), 1.0)

    def tail_error(self, time: float, tail: float) -> float:
        return self.floor + self.error * min(tail, 1.0)

    @cached_property
    def mean(self) -> float:
        rest = self._rest and (self._rest / self._decay if self._decay else math.inf)
        return max(
            sum(panel.width * float(WEIGHTS @ panel.values[:, 0]) for panel in self.panels) + rest, 0.0
        )

    @cached_property
    def variance(self) -> float:
        if self.mean == math.inf:
            return math.inf
        half = sum(panel.width * float(WEIGHTS * panel.times @ panel.values[:, 0]) for panel in self.panels)
        if self._rest:
            half += self._rest / self._decay * (self._end + 1 / self._decay)
        return max(2 * half - self.mean * self.mean, 0.0) if half < math.inf else math.inf


class Mixture(TailTime):
    """Of times, with weights that add up to 1."""

    def __init__(self, parts: Sequence[tuple[float, PanelTime]]) -> None:
        super().__init__(max(part.error for _, part in parts))
        self._parts = parts
        self._floor = sum(weight * part.floor for weight, part in parts)

    def tail(self, time: float) -> float:
        return min(sum(weight * part.tail(time) for weight, part in self._parts), 1.0)

    def tail_error(self, time: float, tail: float) -> float:
        return self._floor + sum(weight * part.error * part.tail(time) for weight, part in self._parts)

    @cached_property
    def mean(self) -> float:
        return sum(weight * part.mean for weight, part in self._parts)

    @property
    def variance(self) -> float:
        return sum(weight * (part.variance + (part.mean - self.mean) ** 2) for weight, part in self._parts)
