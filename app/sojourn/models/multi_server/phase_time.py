"""A time with a phase-type law, evaluated by one set of squarings that serves every point."""

import math
from functools import cached_property

import numpy as np

from sojourn.models.multi_server.times import PointwiseTime
from sojourn.numerics.arrays import EPSILON, Floats

_TERMS = 12
_FIRST_STEP = 0.2
_MOST_SQUARINGS = 400


class PhaseTime(PointwiseTime):
    """P(X > t) = start exp(generator t / unit) 1, where the generator's rows add up to 0 or less."""

    def __init__(
        self, start: Floats, generator: Floats, unit: float, mean: float, variance: float, error: float
    ) -> None:
        super().__init__(error + 64 * EPSILON)
        self.start = start
        self._moments = mean, variance
        step = _FIRST_STEP / float(np.abs(generator).sum(axis=1).max())
        self.step = step * unit
        self._scaled = generator * step

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1]

    @cached_property
    def _series(self) -> Floats:
        """The Taylor terms of the tail from each state, over one step."""
        columns = [np.ones(self.start.size)]
        for order in range(1, _TERMS):
            columns.append(self._scaled @ columns[-1] / order)
        return np.array(columns).T

    @cached_property
    def _powers(self) -> list[Floats]:
        """The exponentials over 1, 2, 4, ... steps, until nothing is left."""
        identity = np.eye(self.start.size)
        change = self._scaled / _TERMS
        for order in range(_TERMS - 1, 0, -1):
            change = (self._scaled + self._scaled @ change) / order
        powers = [identity + change]
        while (left := powers[-1].sum(axis=1).max()) > 1e-40 and len(powers) < _MOST_SQUARINGS:
            # Squaring the change from the identity keeps the digits of rates far below the fastest.
            if left > 0.5:
                change = 2 * change + change @ change
            powers.append(identity + change if left > 0.5 else powers[-1] @ powers[-1])
        return powers

    def tail(self, time: float) -> float:
        if time == 0:
            return float(self.start.sum())
        whole, part = divmod(time / self.step, 1.0)
        steps, shares = int(whole), self.start
        if steps.bit_length() > len(self._powers):
            return 0.0
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                shares = shares @ self._powers[bit]
        return max(float(shares @ self._series @ part ** np.arange(_TERMS)), 0.0)

    def curve(self, times: Floats) -> Floats:
        steps, parts = np.divmod(times / self.step, 1.0)
        shares = np.tile(self.start, (times.size, 1))
        for power in self._powers[: math.frexp(steps.max())[1]]:
            steps, odd = np.divmod(steps, 2.0)
            shares[odd > 0] = shares[odd > 0] @ power
        tails = ((shares @ self._series) * parts[:, None] ** np.arange(_TERMS)).sum(axis=1)
        return np.where(steps > 0, 0.0, np.maximum(tails, 0.0))
