"""The number served in a busy period that has no limit.

After the first service, the count must be brought down to 0 one level at a time.

- With no capacity, each level takes an independent ordinary busy period. The number of its services has the
  generating function G(z) = z B(G(z)), which is Takács's equation. B is that of the arrivals in a service.
- With a capacity, the counts that departures leave form a Markov chain with the states 0 to C - 1, and the
  number served is its time to reach 0. The first terms come from stepping the chain, and far ones from its
  first-step equations. Those are solved for the differences between neighbouring counts, which are sums of
  like terms.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sojourn.distributions.base import CountDistribution, variance_error
from sojourn.distributions.generated import LONGEST_TABLE, Table, TransformedCount
from sojourn.errors import LimitExceededError
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.finite import FiniteQueue, crossings
from sojourn.models.mg1.generating import GeneratingFunctions, moment_transforms
from sojourn.models.mg1.unlimited import Boundary
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.convolution import growing_renewal
from sojourn.numerics.transforms.taylor import Jet, polynomial

# Chances below this are dropped from a step of the chain. 16,000 steps then lose nothing that shows in 1e-15.
_DROPPED_CHANCE = 1e-24
# The chain stops when this much is left of it, which is below the rounding of a tail.
_ENDED = 1e-16
# Below this size of 1 - z, the plain iteration is slow in heavy traffic, and the quadratic is used.
_NEAR_ONE = 0.3
# The secant method needs about 8 rounds. A step of over four plain steps means that it has lost its way.
_MOST_ROUNDS, _LONGEST_SECANT = 100, 4
# Near the branch point the plain steps are short, and the secant must be free to go further.
_LONGEST_TILTED_SECANT = 64
# Rates to try for the branch point, over the mean service. The ratio is flat there, so these miss it by 1%.
_BRANCH_STEPS = 2.0 ** np.arange(-40, 12, 0.25)
# A finite chain's decay is bracketed twice among this many rates. Faster than the last, one step ends a tail.
_DECAY_POINTS, _FASTEST_DECAY = 64, 50.0
# Iteration stops at rounding. If the rounds run out, a change up to the second figure is still noise.
_CONVERGED, _STILL_NOISE = 8 * EPSILON, 1e-12
# The rounding of a sum of n chances is at most this times the root of n.
_SUM_ROUNDING = 8 * EPSILON
# From this length of both factors, an FFT is the quicker convolution.
_FFT_LENGTH = 400
# exp(-45) is below the rounding of any term, even after the inversion has magnified it.
_DAMPED_AWAY = 45
# The differences are rescaled past this, long before they could overflow.
_RESCALED_ABOVE = 1e20
# The square of a larger mean is not a double.
_LARGEST_MEAN = 1e154


def _branch_point(cycle: Cycle) -> tuple[float, float]:
    """How far G reaches beyond z = 1: log z, and G(z) - 1 there.

    Its inverse is z = y / B(y), so that is the largest value of this ratio where the laws' transforms exist.
    """
    most = min(law.decay for law in cycle.laws)
    if not most:
        return 0.0, 0.0
    rates = 1 / (1 / most + cycle.service.moment(1) / _BRANCH_STEPS)
    with np.errstate(all="ignore"):
        tails = cycle.service.transform(np.asarray(-rates, complex), 1).real
        logs = np.log1p(rates / cycle.rate) - np.log1p(rates * tails)
    best = int(np.argmax(np.where(np.isfinite(logs), logs, -math.inf)))
    return max(float(logs[best]), 0.0), float(rates[best] / cycle.rate)


def _by_fft(left: Floats, right: Floats) -> Floats:
    """The convolution of two lists of chances."""
    size = left.size + right.size - 1
    length = fft.next_fast_len(size, real=True)
    return np.asarray(fft.irfft(fft.rfft(left, length) * fft.rfft(right, length), length)[:size].clip(0))


def _descent(cycle: Cycle, gap: Complexes, beyond: float) -> Complexes:
    """1 - E[z^services] for the services that lower the count by one, at z = 1 - gap.

    It solves u (1 - z load + z curvature(u) u) = gap. With the curvature frozen that is a quadratic, whose
    root already has the square-root behaviour of heavy traffic. The secant method does the rest.
    Every step keeps Re u above -`beyond`, where the root is and the laws have transforms.
    """
    z, rate, load = 1 - gap, cycle.rate, cycle.load(cycle.service)
    linear = 1 - load + gap * load

    def improved(u: Complexes) -> Complexes:
        curvature = z * rate**2 * cycle.service.transform(rate * u, 2)
        root = 2 * gap / (linear + np.sqrt(linear**2 + 4 * curvature * gap))
        plain = gap + z * u * (load - u * curvature / z)
        return np.where((np.abs(gap) < _NEAR_ONE) & (root.real > -beyond), root, plain)

    longest = _LONGEST_TILTED_SECANT if beyond else _LONGEST_SECANT
    last = improved(np.maximum(gap.real, -beyond) + 1j * gap.imag)
    current = improved(last)
    last_miss = current - last
    for _ in range(_MOST_ROUNDS):
        following = improved(current)
        miss = following - current
        if (np.abs(miss) <= _CONVERGED * np.abs(current)).all():
            return following
        secant = current - miss * (current - last) / (miss - last_miss)
        usable = (secant.real > -beyond) & (np.abs(secant - current) < longest * np.abs(miss))
        last, last_miss, current = current, miss, np.where(usable, secant, following)
    if (np.abs(miss) > _STILL_NOISE * np.abs(current)).any():
        raise LimitExceededError("The busy period's equation does not settle at this load. Lower the load.")
    return following


def served_unlimited(cycle: Cycle, boundary: Boundary, mean: float) -> CountDistribution:
    """After the first service, each customer present opens an independent ordinary busy period."""

    branch_point = cache(lambda: _branch_point(cycle))

    def tail_function(gap: Complexes) -> Complexes:
        beyond = branch_point()[1] if (np.abs(1 - gap) > 1).any() else 0.0
        at = GeneratingFunctions(cycle, boundary, _descent(cycle, gap, beyond))
        stalled = polynomial(boundary.rest.stalls, at.y) * (at.tail(cycle.vacation) if cycle.multiple else 1)
        release = at.during(cycle.vacation) - at.gap * stalled
        left = release * at.during(cycle.setup) * at.during(cycle.first) / at.y
        return np.asarray((1 - (1 - gap) * left) / gap)

    def variance() -> float:
        if not cycle.has_moment(2):
            return math.inf
        at = GeneratingFunctions(cycle, boundary, Jet(0.0, 1.0), moment_transforms)
        left = at.release * at.during(cycle.setup) * at.during(cycle.first)
        spread = 2 * left.square - left.linear - left.linear**2
        load = cycle.load(cycle.service)
        each = (cycle.load(cycle.service, 2) + load - load**2) / (1 - load) ** 2
        return float((mean - 1) * each + spread / (1 - load) ** 2)

    return TransformedCount(
        tail_function, mean, variance, noise=cycle.noise(cycle.threshold), decay=lambda: branch_point()[0]
    )


def _trimmed(terms: Floats) -> Floats:
    return terms[: np.flatnonzero(terms > _DROPPED_CHANCE).max(initial=0) + 1]


class ServedFinite(TransformedCount):
    """With a capacity: the time that the chain of departures takes to reach 0."""

    def __init__(self, queue: FiniteQueue, mean: float) -> None:
        super().__init__(
            self._from_the_top,
            mean,
            self._variance_by_levels,
            table=self._step_by_step,
            decay=self._first_pole,
        )
        self.queue = queue
        self.rises, self.log_fall = crossings(queue.cycle, queue.capacity)
        self.left = queue.after_first[:-1]

    def _step_by_step(self, size: int) -> Table:
        capacity = self.queue.capacity
        counts = self.queue.cycle.counts(self.queue.cycle.service, capacity + 1)
        arrivals = _trimmed(counts.pmf)
        pmf, present = np.zeros(size), self.left
        for served in range(1, size):
            pmf[served] = present[0]
            # A count above the number of services still to list cannot reach 0 within the table.
            busy = _trimmed(present[1 : size + 1 - served]) if present.size > 1 else present[1:]
            if busy.sum() < _ENDED:
                break
            moves = arrivals[: size + 1 - served]
            large = min(busy.size, moves.size) > _FFT_LENGTH
            present = (_by_fft(busy, moves) if large else np.convolve(busy, moves))[:capacity]
            if capacity <= size - served:
                full = busy @ counts.tail[capacity - 2 :: -1][: busy.size]
                present = np.append(
                    np.pad(present[: capacity - 1], (0, max(0, capacity - 1 - present.size))), full
                )
        error = _SUM_ROUNDING * math.sqrt(size)
        return Table(pmf, (1 - np.cumsum(pmf)).clip(0), error, error)

    def _levels_in_reach(self, damping: float) -> int:
        """From higher counts, emptying takes so many services that the damping leaves nothing of them."""
        cycle = self.queue.cycle
        shortfalls = np.geomspace(1e-6, 0.9, 80)
        # Chernoff's bound: each level costs a factor 1 - u, for any u that passes this test.
        tails = cycle.rate * cycle.service.transform(np.asarray(cycle.rate * shortfalls, complex), 1).real
        passed = np.log1p(-(shortfalls * tails).clip(max=1)) - damping <= np.log1p(-shortfalls)
        return 2 + int(_DAMPED_AWAY / shortfalls[passed].max(initial=1e-9))

    def _first_pole(self) -> float:
        """The largest log z, to within a small share, at which the generating function still converges."""
        if not self.variance < math.inf:
            return 0.0
        # An exponential tail would have four times the lower end as its decay.
        low, high = self.mean / (self.variance + self.mean**2) / 2, _FASTEST_DECAY
        for _ in range(2):
            rates = np.geomspace(low, high, _DECAY_POINTS)
            with np.errstate(all="ignore"):
                count = int(np.logical_and.accumulate(self._by_levels(-np.expm1(rates) + 0j)[1]).sum())
            if count in (0, rates.size):
                return high if count else 0.0
            low, high = float(rates[count - 1]), float(rates[count])
        return low

    def _from_the_top(self, gap: Complexes) -> Complexes:
        return self._by_levels(gap)[0]

    def _by_levels(self, gap: Complexes) -> tuple[Complexes, NDArray[np.bool_]]:
        """Solve for E[z^services] at each count, downward from the capacity, in its differences.

        For a real z, the second result says whether it converges: it does if it is positive at every count.
        """
        levels = self._levels_in_reach(float(np.min(-special.log1p(-gap).real)))
        rises = _trimmed(self.rises[:levels])[::-1]
        odds, fall = gap / (1 - gap), math.exp(self.log_fall)
        at_least = np.cumsum(self.left[:0:-1])[-levels:]
        differences = np.zeros((2 * rises.size + 64, gap.size), dtype=np.complex128)
        value, total, end = np.ones_like(gap), np.zeros_like(gap), rises.size
        converges = np.ones(gap.size, dtype=bool)
        for chance in at_least:
            if end == len(differences):
                differences[: rises.size], end = differences[end - rises.size :], rises.size
            recent = differences[end - rises.size : end].view(np.float64)
            differences[end] = (value + (rises @ recent).view(np.complex128)) / fall
            value, total, end = value + odds * differences[end], total + chance * differences[end], end + 1
            converges &= value.real > 0
            if np.abs(value).max() > _RESCALED_ABOVE:
                differences[:end] /= value
                total, value = total / value, np.ones_like(gap)
        return 1 + total / value, converges

    def _variance_by_levels(self) -> float:
        """E[T^2] is the sum, over all visits, of twice the mean time left from there, less 1."""
        queue = self.queue
        if self.mean > _LARGEST_MEAN:
            return math.inf
        if not self.left[1:].any():
            return 0.0
        values, growth = growing_renewal(np.ones(queue.capacity - 1), self.rises, self.log_fall)
        descents = (values * np.exp(growth * np.arange(values.size) - self.log_fall))[::-1]
        visits = queue.visits.services[1][1:-1] / queue.cycles
        second = float(visits @ (2 * np.cumsum(descents) - 1))
        variance = second - float(visits.sum()) ** 2
        self.moment_error = variance_error(
            _SUM_ROUNDING * math.sqrt(queue.capacity) * second, variance, self.mean
        )
        return variance

    def survival(self, values: Floats) -> Estimate:
        if self.mean < math.inf:
            return super().survival(values)
        # A busy period that does not end early fills the buffer, and then outlasts any number.
        return super().survival(np.minimum(values, LONGEST_TABLE - 1))

    def quantiles(self, levels: Floats) -> Estimate:
        if self.mean < math.inf:
            return super().quantiles(levels)
        values, errors = np.full(levels.size, math.inf), np.zeros(levels.size)
        early = 1 - levels > self.survival(np.array([math.inf])).values[0]
        if early.any():
            values[early], errors[early] = super().quantiles(levels[early])
        return Estimate(values, errors)
