"""The chance that the server is still slow after a given time, from a given headroom under the threshold.

The headroom theta - workload rises at speed 1 and falls by each arrival's work, and the server turns fast
when it goes below 0. That is finite-time ruin in the Cramer-Lundberg model. The system cannot empty while the
customer is present, so the headroom needs no upper barrier.

Put work on a lattice of step h, and let a[i] be the chance that i steps of work arrive in a time h. The
chance P(n, j) of no ruin within n h from the headroom j h then follows from

    P(n + 1, j) = sum over i <= j of a[i] P(n, j + 1 - i),    P(0, j) = 1.

Each row is an average of the last, so rounding never grows, and is one convolution. This is exact at the
nodes when all work lies on the lattice, and otherwise has an error of the order of h^2.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import Piecewise, gauss_rule
from sojourn.numerics.transforms.circle import Circle

Table = NDArray[np.float32]

# The tables end when no start survives with this chance, which a tail of 1e-15 cannot feel. A row's rounding
# is relative to its own largest term, so the last rows still have digits.
_GONE = 1e-19
# Columns past the threshold, for interpolation.
_SPARE = 3
# An amount of fewer steps is integrated by quadrature, since sums cannot be interpolated so near 0.
_FEW_STEPS = 8
# The aliasing, and the rounding that is magnified 2,000 times, both stay far below single precision.
_ALIASING, _POINTS_PER_TERM = math.exp(-30), 4
# Up to this length a plain convolution is quicker than an FFT.
_DIRECT_TERMS = 256
_SHARES, _SHARE_WEIGHTS = gauss_rule(64)


def lattice_survival(survival: Piecewise, step: float, size: int) -> Floats:
    """P(work > j step) for work moved onto the lattice with its mean and variance kept."""
    means, slopes = survival.cell_moments(step, size + 1, 2).T
    # Rounding to the two nearest nodes keeps the mean but adds to the variance. These terms take that back.
    tails = means.copy()
    tails[1:] += slopes[:-1] / 4
    tails[:-1] -= slopes[1:] / 4
    tails[:2] += slopes[0] / 4 * np.array([-2, 1])
    return np.asarray(tails[:size])


def _arriving_work(tails: Floats, arrivals: float) -> Floats:
    """The pmf of the work of a Poisson number of customers, as far as `tails` goes.

    Its generating function is exp(arrivals (z - 1) tails(z)).
    """
    circle = Circle(tails.size, _POINTS_PER_TERM * tails.size, _ALIASING)
    # Leaving out the 1 keeps the digits of a step that seldom sees an arrival.
    pmf = circle.coefficients(np.expm1(-arrivals * circle.gaps * circle.values(tails)))
    pmf[0] += 1
    return np.asarray(pmf)


class Lattice:
    """Tables by time and headroom, over the triangle where a customer can still be present.

    `after_arrival` starts from the headroom that a customer leaves, and `before_arrival` from that which it
    finds.
    """

    def __init__(
        self,
        survival: Piecewise,
        rate: float,
        threshold: float,
        step: float,
        ticks: int,
        most: int,
        atoms: bool,
    ) -> None:
        """Headroom grows by `step` once in `ticks` rows. The tables end at `most` rows."""
        self.threshold, self.step, self.tick = threshold, step, step / ticks
        size = math.ceil(threshold / step) + _SPARE
        tails = lattice_survival(survival, step, size)
        self.survival, self.rate = survival, rate
        self.fitting = 1 - tails
        """P(work <= headroom) at the nodes, as `before_arrival` has it."""
        rows = min(most, (size - 1) * ticks)
        tables = np.zeros((2, rows + 2, size), np.float32)
        count = 0
        for after, before in itertools.islice(_rows(tails, rate * self.tick, ticks, atoms), rows):
            tables[0, count, : after.size], tables[1, count, : after.size] = after, before
            count += 1
            if after[-1] < _GONE:
                break
        self.after_arrival, self.before_arrival = tables[:, : count + 2]
        self.horizon = count * self.tick
        self.dropped = max(float(after[-1]), 0.0) if self.horizon < threshold else 0.0
        """The most chance that the end of the tables leaves out."""

    def look_up(self, table: Table, headroom: Floats, time: Floats) -> Floats:
        """Interpolates on triangles whose sides follow the lines along which the tables have kinks."""
        across = np.minimum(np.maximum(headroom / self.step, 0), table.shape[1] - 2)
        down = np.minimum(np.maximum(time / self.tick, 0), table.shape[0] - 2)
        column, row = across.astype(np.intp), down.astype(np.intp)
        across, down = across - column, down - row
        width = table.shape[1]
        place, flat = row * width + column, table.ravel()
        over = across + down - 1
        upper = over > 0
        corner = flat[place + upper * (width + 1)]
        right, below = flat[place + 1], flat[place + width]
        return np.asarray(
            corner * np.abs(over)
            + right * np.where(upper, 1 - down, across)
            + below * np.where(upper, 1 - across, down)
        )

    def fit_correction(self, headroom: Floats, fits: Floats) -> Floats:
        """The true chance that work fits the headroom, less the lattice's, which is blind to jumps."""
        return fits - np.interp(headroom / self.step, np.arange(self.fitting.size), self.fitting)

    def kink_correction(self, headroom: Floats, time: Floats) -> Floats:
        """What `after_arrival` lacks where an atom of work falls between nodes, since it has a kink there.

        One kink stands where the atom equals the headroom. The other moves with the headroom gained since.
        """
        if self.tick != self.step:
            return np.zeros(headroom.size)
        exact, rounded = self._integrals
        points = np.array([headroom, headroom + time])
        gaps = exact(points) - np.interp(points / self.step, np.arange(rounded.size), rounded)
        unmoved = np.exp(-self.rate * (1 - self.fitting[0]) * time)
        return np.asarray(self.rate * (self.from_threshold(time) * gaps[0] - unmoved * gaps[1]))

    @cached_property
    def _integrals(self) -> tuple[Piecewise, Floats]:
        """The integral of P(work > x) from 0, and the same on the lattice."""
        exact = self.survival.between(0.0, 2 * self.threshold).running_integral()
        return exact, np.append(0.0, self.step * np.cumsum(1 - self.fitting))

    def from_threshold(self, time: Floats) -> Floats:
        """`after_arrival` with no headroom."""
        return np.asarray(np.interp(time, self.times, self.after_arrival[:, 0]), np.float64)

    @cached_property
    def times(self) -> Floats:
        return self.tick * np.arange(self.after_arrival.shape[0])

    def averages(self, table: Table, amounts: Floats) -> Floats:
        """For each amount w, the means over s < w of the table at (theta - w, s), plain and weighted by s."""
        lengths = self.threshold - self.step * np.arange(table.shape[1])
        means = np.concatenate(
            [
                _means(table[:, start : start + 256], self.tick, lengths[start : start + 256])
                for start in range(0, lengths.size, 256)
            ],
            axis=1,
        )
        if self.tick == self.step:
            return np.array([np.interp(amounts, lengths[::-1], row[::-1]) for row in means])
        # The slow phase is short next to the amounts, so sums vary slowly and means do not.
        powers, amounts = np.array([[1], [2]]), np.maximum(amounts, 1e-9 * self.tick)
        sums = means * np.maximum(lengths, 0) ** powers
        found = np.array([np.interp(amounts, lengths[::-1], row[::-1]) for row in sums]) / amounts**powers
        small = amounts[amounts < _FEW_STEPS * self.step, None]
        shares = np.minimum(self.horizon / small, 1) * _SHARES
        terms = self.look_up(table, self.threshold - small + 0 * shares, small * shares) * shares / _SHARES
        found[:, amounts < _FEW_STEPS * self.step] = (
            terms @ _SHARE_WEIGHTS,
            2 * (terms * shares) @ _SHARE_WEIGHTS,
        )
        return np.asarray(found)

    def averages_at_threshold(self, amounts: Floats) -> Floats:
        """The same for `after_arrival` with no headroom, whatever the amount."""
        chances = self.after_arrival[:, 0].astype(np.float64)
        terms = np.array([chances, chances * self.times])
        sums = self.tick * (np.cumsum(terms, axis=1) - (terms + terms[:, :1]) / 2)
        plain, weighted = (np.interp(amounts, self.times, row) for row in sums)
        return np.array([plain / amounts, np.minimum(2 * weighted / amounts**2, 1.0)])


class _Convolution:
    """Convolves rows that never grow with two fixed kernels, to as many terms as the row has."""

    def __init__(self, kernels: Floats) -> None:
        self._kernels, self._length = kernels, 0

    def __call__(self, row: Floats, chosen: slice = slice(None)) -> Sequence[Floats]:
        if row.size <= _DIRECT_TERMS:
            return [np.convolve(kernel[: row.size], row)[: row.size] for kernel in self._kernels[chosen]]
        # A shorter FFT is worth new spectra once it saves a fifth of the length.
        if not self._length or 2 * row.size < 0.8 * self._length - 64:
            self._length = fft.next_fast_len(2 * row.size, real=True)
            self._spectra = fft.rfft(self._kernels[:, : row.size], self._length)
        return list(
            fft.irfft(self._spectra[chosen] * fft.rfft(row, self._length), self._length)[:, : row.size]
        )


def _rows(tails: Floats, arrivals: float, ticks: int, atoms: bool) -> Iterator[tuple[Floats, Floats]]:
    """The rows of `after_arrival` and `before_arrival`. Each step of headroom takes a column off them."""
    in_tick, of_one = _arriving_work(tails, arrivals), -np.diff(tails, prepend=1.0)
    convolved = _Convolution(np.array([in_tick, of_one]))
    row = np.ones(tails.size)
    for count in itertools.count():
        later, before_arrival = convolved(row)
        if ticks == 1 or atoms:
            yield row, before_arrival
        else:
            # Headroom that comes in lumps is ahead of the true one, then behind. A slope can undo that.
            ahead = (1 + 1 / ticks) / 2 + (count - 1) // ticks - count / ticks
            evened = row - ahead * np.gradient(row)
            yield evened, convolved(evened, slice(1, None))[0]
        # Work that would fit only the headroom about to open has crossed the threshold already.
        row = later if (count + 1) % ticks else later[1:] - row[0] * in_tick[1 : row.size]


def _means(table: Table, tick: float, lengths: Floats) -> Floats:
    """Trapezoid means of each column up to its own length, plain and weighted by time."""
    ends = np.clip(lengths / tick, 1e-9, table.shape[0] - 2)
    last, columns = ends.astype(np.intp), np.arange(ends.size)
    rows = np.arange(last.max() + 1)
    sums = np.array([np.ones(rows.size), rows]) @ np.where(
        rows[:, None] <= last, table[: rows.size], np.float64(0)
    )
    part = ends - last
    first, before = table[0], table[last, columns].astype(np.float64)
    after = before + part * (table[last + 1, columns] - before)
    plain = sums[0] - (first + before) / 2 + part * (before + after) / 2
    weighted = sums[1] - last * before / 2 + part * (last * before + ends * after) / 2
    whole = np.maximum(lengths / tick, 1e-9)
    return np.array([plain / whole, 2 * weighted / whole**2])
