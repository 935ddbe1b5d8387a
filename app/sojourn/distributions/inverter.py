"""Tails and quantiles from the Laplace transform of a survival function, refined until they meet a target.

Time is cut into windows, each with its own `FourierSeries`, which grows only when an error calls for it. One
FFT gives a series on a whole grid, and it has derivatives. So all the quantiles in a window are read from the
grid at once and polished by Newton's method, where `QuantileSearch` would need a sum for every step. Levels
too far out for that are left to `far_tail`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sojourn.distributions.far_tail import Tilt
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, TINY, Complexes, Estimate, Floats
from sojourn.numerics.transforms.inversion import PRECISE, SHARP, FourierSeries, Inverse, Transform

# One series serves the times from an eighth of its reach up to the reach.
_WINDOW = 8.0
# 8^110 is 1e99. A quantile that is further from the scale is 0 or infinite.
_FARTHEST_WINDOW = 110
FIRST_REACH = 5.3
"""In units of the scale. An exponential time's 99th percentile is 4.6, so the usual levels share a window."""
# Each grid reaches this much into the window below, so that no crossing falls between two.
_OVERLAP = 0.97
# Aliasing of 1e-8 is allowed for a target above this.
_COARSE_TARGET = 1e-7
# Noise in the transform shows in the truncation estimate too, up to this many times its own estimate.
_NOISE_AS_TRUNCATION = 4.0
# Grid points to the shortest wave: to start Newton's method, and to interpolate in a short or a long series.
_START_DENSITY, _FINE_DENSITY, _LONG_DENSITY, _LONG_SERIES = 2, 16, 4, 50_000
# Newton's method needs one or two steps from the grid. What is left when they run out counts as error.
_MOST_NEWTON_STEPS, _NEWTON_SHARE = 12, 0.02
# Five rounds of 64 parts narrow a cell of the grid to 1e-9 of itself.
_SUBDIVISIONS, _ROUNDS = np.linspace(0, 1, 65), 5
# A slope shows how far a crossing may be off only while the tail's error is below this share of the tail.
_LINEAR_SHARE = 0.1


@dataclass
class Inverter:
    """Inverts P(X > t), one window of times at a time."""

    transform: Transform
    scale: float
    """A typical positive value. It places the windows, and affects only the cost."""
    tail_target: float
    quantile_target: float
    noise: float = 8 * EPSILON
    """The absolute error of s times the transform."""
    known: Sequence[tuple[float, Law]] = ()
    """Weighted laws that are part of X. They are taken out before inversion and added back exactly."""
    spacings: Sequence[float] = ()
    """Steps at which the function may ripple regularly."""
    least_terms: int = 0
    most_terms: int = 1 << 19
    finest: float = 0.0
    """The shortest wave that means anything: 2 for a count."""
    falling: bool = True
    """False for a tilted tail, which is only known to be at most 1."""
    _windows: dict[int, FourierSeries] = field(default_factory=dict)

    def tilted(self, tilt: Tilt) -> "Inverter":
        """For the tilted tail of all but the known laws."""

        def transform(s: Complexes) -> Complexes:
            return self._unknown_transform(s - tilt.rate) * math.exp(-tilt.log_bound)

        scale, noise = tilt.reach / FIRST_REACH, tilt.noise(self.noise)
        return replace(
            self, transform=transform, scale=scale, noise=noise, known=(), falling=False, _windows={}
        )

    def tails(self, times: Floats) -> Estimate:
        """At times above 0, to `tail_target`."""
        return self._at(times, np.full(times.size, self.tail_target))

    def estimate(self, times: Floats) -> Estimate:
        return self._at(times, np.full(times.size, math.inf))

    def refine(self, times: Floats, aims: Floats) -> bool:
        refined = False
        for window, here, inside in self._by_window(times):
            inverse = self._series(window, float(inside.min())).at(inside)
            refined |= self._refine(window, inverse, inverse.errors / aims[here])
        return refined

    def _at(self, times: Floats, aims: Floats) -> Estimate:
        values, errors = np.empty(times.size), np.empty(times.size)
        for window, here, inside in self._by_window(times):
            # The error estimate needs the coarser filter to resolve the time too, which takes a doubling.
            spare = 1 if aims[0] > _COARSE_TARGET else 2
            while True:
                inverse = self._series(window, float(inside.min()), spare).at(inside)
                if not self._refine(window, inverse, inverse.errors / aims[here]):
                    break
            values[here], errors[here] = inverse.values, inverse.errors
        return Estimate(values + self.known_tails(times), errors)

    def _by_window(self, times: Floats) -> Iterator[tuple[int, NDArray[np.bool_], Floats]]:
        """Each window that holds some of these times, which they are, and their values."""
        clipped = times.clip(self._reach(-_FARTHEST_WINDOW), self._reach(_FARTHEST_WINDOW))
        windows = np.ceil(np.log(clipped / self._reach(0)) / math.log(_WINDOW))
        for window in np.unique(windows).astype(int).tolist():
            yield window, windows == window, clipped[windows == window]

    def quantiles(self, tails: Floats, positive: float) -> Estimate:
        """Where the function first falls to each of `tails`, all below `positive`, its value at 0."""
        values, errors = np.empty(tails.size), np.empty(tails.size)
        pending = dict(enumerate(tails.tolist()))
        while pending:
            first = min(pending)
            window, times, curve = self._locate(pending[first], positive)
            top, bottom = float(curve[0]), float(curve[-1])
            here = [index for index, tail in pending.items() if index == first or bottom <= tail < top]
            pending = {index: tail for index, tail in pending.items() if index not in here}
            if abs(window) >= _FARTHEST_WINDOW:
                values[here], errors[here] = (math.inf, 0.0) if window > 0 else (times[0], times[0])
            else:
                places = np.array(here)
                values[places], errors[places] = self._solve(window, tails[places], times, curve)
        return Estimate(values, errors)

    def _reach(self, window: int) -> float:
        return FIRST_REACH * self.scale * _WINDOW**window

    def known_tails(self, times: Floats) -> Floats | float:
        return sum(weight * law.survival(times) for weight, law in self.known)

    def _unknown_transform(self, s: Complexes) -> Complexes:
        values = self.transform(s)
        for weight, law in self.known:
            values = values - weight * law.transform(s, 1)
        return values

    def _most_terms(self, series: FourierSeries) -> int:
        return min(self.most_terms, int(series.period / self.finest)) if self.finest else self.most_terms

    def _series(self, window: int, earliest: float, spare: int = 1) -> FourierSeries:
        """A new series gets `spare` times the terms that resolve the earliest time."""
        series = self._windows.get(window)
        if series is None:
            shape = SHARP if self.tail_target > _COARSE_TARGET else PRECISE
            series = FourierSeries(
                self._unknown_transform, self._reach(window), self.noise, shape, self.falling
            )
            self._windows[window] = series
            terms = max(self.least_terms, spare * series.terms_to_resolve(earliest))
            for spacing in self.spacings:
                index = round(series.period / spacing)
                hidden = terms / 2 < index < self._most_terms(series)
                if hidden and series.ripple(index, self._reach(window) / _WINDOW) > self.tail_target / 2:
                    # The filter passes only the lower half of its terms, and a step has overtones.
                    terms = 4 * index
            series.extend(min(terms, self._most_terms(series)))
        series.extend(series.terms_to_resolve(earliest))
        return series

    def _refine(self, window: int, inverse: Inverse, misses: Floats) -> bool:
        """Improve a window's series if an error is above its target, and it can be helped."""
        worst = int(misses.argmax())
        series = self._windows[window]
        if not misses[worst] > 1:
            return False
        if inverse.truncation[worst] > _NOISE_AS_TRUNCATION * inverse.rounding[worst]:
            # On a kink the error falls only as 1 / terms, so a wide miss takes the longer step.
            terms = min(series.terms * (2 if misses[worst] < 4 else 3), self._most_terms(series))
            grown = terms > series.terms
            series.extend(terms)
            return grown
        # A longer period damps less, so it magnifies rounding less: 7 times, with four times the reach.
        reach = self._reach(window) * (4 if series.damping == PRECISE.damping else 1)
        wider = FourierSeries(series.transform, reach, self.noise, PRECISE, self.falling)
        terms = round(series.terms * wider.period / series.period)
        if series.reach > self._reach(window) or terms > self.most_terms:
            return False
        wider.extend(terms)
        self._windows[window] = wider
        return True

    def _grid(self, window: int) -> tuple[Floats, Floats]:
        """The inverted part across a window, with a little overlap into the one below."""
        reach = self._reach(window)
        earliest = reach / _WINDOW * _OVERLAP
        series = self._series(window, earliest)
        fine = _FINE_DENSITY if series.terms < _LONG_SERIES else _LONG_DENSITY
        times, values = series.grid(fine if self.known else _START_DENSITY)
        first, last = times.searchsorted((earliest, reach)).tolist()
        return times[first : last + 1], values[first : last + 1]

    def _locate(self, tail: float, positive: float) -> tuple[int, Floats, Floats]:
        """The window in which the function passes `tail`: gallop from an exponential guess, then bisect."""
        guess = max(math.log(positive / tail), EPSILON) / FIRST_REACH
        window = max(-1, min(1, math.ceil(math.log(guess) / math.log(_WINDOW))))
        low, high, visited = -_FARTHEST_WINDOW, _FARTHEST_WINDOW, 0
        while True:
            times, curve = self._grid(window)
            curve = np.minimum.accumulate(curve + self.known_tails(times) if self.known else curve)
            step = 1 << max(0, visited - 2)
            if not curve[0] > tail:
                high, following = window - 1, max(window - step, (low + window) // 2)
            elif curve[-1] > tail:
                low, following = window + 1, min(window + step, (high + window + 1) // 2)
            else:
                return window, times, curve
            if low > high:
                return window, times, curve
            window, visited = following, visited + 1

    def _solve(self, window: int, tails: Floats, times: Floats, curve: Floats) -> Estimate:
        while True:
            if self.known:
                found, errors, inverse = self._solve_with_atoms(window, tails)
            else:
                found, errors, inverse = self._solve_by_newton(self._windows[window], tails, times, curve)
            # Where the tail is no larger than its error, the series may cross the level by mere noise.
            # An error above the target is a steep step instead, which the slope does account for.
            noise = np.minimum(inverse.errors, np.maximum(self.tail_target, inverse.rounding))
            errors = np.where(noise > _LINEAR_SHARE * tails, np.maximum(errors, found), errors)
            if not self._refine(window, inverse, errors / found / self.quantile_target):
                return Estimate(found, errors)
            times, curve = self._grid(window)
            curve = np.minimum.accumulate(curve)

    def _solve_by_newton(
        self, series: FourierSeries, tails: Floats, times: Floats, curve: Floats
    ) -> tuple[Floats, Floats, Inverse]:
        # Tails are close to exponential, so their logarithms interpolate well.
        found = np.interp(-np.log(tails), -np.log(np.maximum(curve, TINY)), times)
        cell = float(times[1] - times[0])
        for _ in range(_MOST_NEWTON_STEPS):
            inverse = series.at(found)
            density = np.maximum(-inverse.slopes, TINY)
            steps = (inverse.values - tails) / density
            sizes = np.abs(steps)
            found = found + np.copysign(np.minimum(sizes, cell), steps)
            # A Newton step leaves its square times the bend, which changes no faster than the grid.
            # In mere noise the slope may be 0. The infinite result is capped below.
            with np.errstate(over="ignore"):
                left = sizes * sizes * (np.abs(inverse.bends) / density + sizes / cell**2)
            if (left < found * (self.quantile_target * _NEWTON_SHARE)).all():
                break
        errors = inverse.errors / density + np.minimum(left, 2 * sizes)
        return found, np.minimum(errors, times[-1]), inverse

    def _solve_with_atoms(self, window: int, tails: Floats) -> tuple[Floats, Floats, Inverse]:
        """The known laws jump, so the crossing is found by subdividing a cell of a fine grid."""
        times, inverted = self._grid(window)
        found = self._cross(tails, times, inverted)
        inverse = self._windows[window].at(found)
        doubt = inverse.errors + np.abs(np.interp(found, times, inverted) - inverse.values)
        # The density says nothing at a jump or in a gap, so move the level by its error instead.
        early, late = np.split(self._cross(np.append(tails + doubt, tails - doubt), times, inverted), 2)
        unresolved = inverse._replace(truncation=doubt - inverse.rounding)
        return found, np.maximum(found - early, late - found), unresolved

    def _cross(self, tails: Floats, times: Floats, inverted: Floats) -> Floats:
        curve = np.minimum.accumulate(inverted + self.known_tails(times))
        cells = np.searchsorted(-curve, -tails).clip(1, times.size - 1)
        low: Floats = times[cells - 1]
        high: Floats = times[cells]
        rows = np.arange(tails.size)
        for _ in range(_ROUNDS):
            points = low[:, None] + np.multiply.outer(high - low, _SUBDIVISIONS)
            values = np.interp(points.ravel(), times, inverted) + self.known_tails(points.ravel())
            passed = values.reshape(points.shape) <= tails[:, None]
            passed[:, 0], passed[:, -1] = False, True
            cells = passed.argmax(axis=1)
            low, high = points[rows, cells - 1], points[rows, cells]
        for _, law in self.known:
            atoms = np.append(law.atoms().values, math.inf)
            following = atoms[np.searchsorted(atoms, low)]
            high = np.where(following <= high * (1 + 4 * EPSILON), following, high)
        return high
