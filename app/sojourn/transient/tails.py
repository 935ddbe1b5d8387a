"""Times whose tails are known on panels."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn.distributions.tail import TailTime
from sojourn.numerics.arrays import Floats
from sojourn.transient.panels import POINTS, WEIGHTS, Panel, basis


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
    """Of times that end with their panels, with weights that add up to 1."""

    def __init__(self, parts: Sequence[tuple[float, PanelTime]]) -> None:
        super().__init__(max(part.error for _, part in parts))
        self._parts = parts
        self._floor = sum(weight * part.floor for weight, part in parts)
        panels = [(weight, part.error, panel) for weight, part in parts for panel in part.panels]
        table = np.array([(weight, error, panel.low, panel.high) for weight, error, panel in panels])
        self._weights, self._errors, self._lows, self._highs = table.reshape(-1, 4).T
        self._values = np.array([panel.values[:, 0] for *_, panel in panels]).reshape(-1, POINTS)

    def _weighted_tails(self, time: float) -> tuple[Floats, Floats]:
        """Of the parts that reach this time, and their relative errors."""
        own = np.flatnonzero((self._lows <= time) & (time < self._highs))
        lows = self._lows[own]
        tails = np.vecdot(basis((time - lows) / (self._highs[own] - lows)), self._values[own])
        return self._weights[own] * tails.clip(0.0, 1.0), self._errors[own]

    def tail(self, time: float) -> float:
        return min(float(self._weighted_tails(time)[0].sum()), 1.0)

    def tail_error(self, time: float, tail: float) -> float:
        tails, errors = self._weighted_tails(time)
        return self._floor + float(tails @ errors)

    @cached_property
    def mean(self) -> float:
        return sum(weight * part.mean for weight, part in self._parts)

    @property
    def variance(self) -> float:
        return sum(weight * (part.variance + (part.mean - self.mean) ** 2) for weight, part in self._parts)
