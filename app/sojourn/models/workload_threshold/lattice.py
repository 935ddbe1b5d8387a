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
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft

from sojourn.numerics.arrays import Floats
from sojourn.numerics.cells import LegendreGrid
from sojourn.numerics.exponentials import chunks
from sojourn.numerics.piecewise import Piecewise, gauss_rule
from sojourn.numerics.transforms.circle import Circle

Table = NDArray[np.float32]

AFTER_ARRIVAL, BEFORE_ARRIVAL = 0, 1
"""A lattice's tables: from the headroom that a customer leaves, and from that which it finds."""

# The tables end when no start survives with this chance, which a tail of 1e-15 cannot feel. A row's rounding
# is relative to its own largest term, so the last rows still have digits.
_GONE = 1e-19
# Columns past the threshold, for interpolation.
_SPARE = 3
# An amount of fewer steps is integrated by quadrature, since sums cannot be interpolated so near 0.
_FEW_STEPS = 8
# The aliasing, and the rounding that is magnified 2,000 times, both stay far below single precision.
_ALIASING, _POINTS_PER_TERM = math.exp(-30), 4
# Up to this length a product with a Toeplitz matrix is quicker than an FFT.
_DIRECT_TERMS = 384
# The means of a table are taken over so many columns at a time, which bounds the temporary arrays.
_BLOCK = 160
_SHARES, _SHARE_WEIGHTS = gauss_rule(64)


def lattice_survival(survival: Piecewise, step: float, size: int) -> Floats:
    """P(work > j step) for work moved onto the lattice with its mean and variance kept."""
    cells = LegendreGrid(step, size + 1, 2, survival.edges)
    means, slopes = cells.moments(survival.on(cells.edges).masses[None])[0].T / step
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
    """Two tables by time and headroom, over the triangle where a customer can still be present."""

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
        """P(work <= headroom) at the nodes, as the table before an arrival has it."""
        rows = min(most, (size - 1) * ticks)
        tables = np.zeros((2, rows + 2, size), np.float32)
        count = 0
        for after in itertools.islice(_rows(tails, rate * self.tick, ticks, atoms), rows):
            tables[AFTER_ARRIVAL, count, : after.size] = after
            count += 1
            if after[-1] < _GONE:
                break
        own_work = _Convolution(np.append(1.0, tails[:-1]) - tails)
        for part in chunks(count, size):
            block = tables[:, :count][:, part, : size - part.start // ticks]
            block[BEFORE_ARRIVAL] = own_work(block[AFTER_ARRIVAL].astype(np.float64))
        self.tables: Table = tables[:, : count + 2]
        self.horizon = count * self.tick
        self.dropped = max(float(after[-1]), 0.0) if self.horizon < threshold else 0.0
        """The most chance that the end of the tables leaves out."""

    def look_up(self, which: int, headroom: Floats, time: Floats) -> Floats:
        """Interpolates on triangles whose sides follow the lines along which the tables have kinks."""
        flat, (height, width) = self.tables[which].ravel(), self.tables.shape[1:]
        across = np.minimum(np.maximum(headroom / self.step, 0), width - 2)
        down = np.minimum(np.maximum(time / self.tick, 0), height - 2)
        column, row = np.floor(across), np.floor(down)
        across -= column
        down -= row
        place = (row * width + column).astype(np.intp)
        # How far a point lies past the diagonal of its square, or else before it.
        past = across + down - 1
        beyond = np.maximum(past, 0)
        corner = flat.take(place + (past > 0) * (width + 1))
        right, below = flat[1:].take(place), flat[width:].take(place)
        return np.asarray(corner * np.abs(past) + right * (across - beyond) + below * (down - beyond))

    def fit_correction(self, headroom: Floats, fits: Floats) -> Floats:
        """The true chance that work fits the headroom, less the lattice's, which is blind to jumps."""
        return fits - np.interp(headroom / self.step, np.arange(self.fitting.size), self.fitting)

    def kink_correction(self, headroom: Floats, time: Floats) -> Floats:
        """What the table after an arrival lacks at the kinks of an atom of work that falls between nodes.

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
        """The table after an arrival, with no headroom."""
        return np.asarray(np.interp(time, *self._at_threshold), np.float64)

    @cached_property
    def _at_threshold(self) -> tuple[Floats, Floats]:
        """The times of the rows, and that table's first column."""
        column = self.tables[AFTER_ARRIVAL, :, 0].astype(np.float64)
        return self.tick * np.arange(column.size, dtype=np.float64), column

    @cached_property
    def _column_means(self) -> tuple[Floats, Floats]:
        """The amounts that the columns stand for, ascending, and the `_means` of both tables there."""
        lengths = self.threshold - self.step * np.arange(self.tables.shape[2])
        blocks = (slice(start, start + _BLOCK) for start in range(0, lengths.size, _BLOCK))
        means = [_means(self.tables[..., block], self.tick, lengths[block]) for block in blocks]
        return lengths[::-1], np.concatenate(means, axis=-1)[..., ::-1]

    def averages(self, which: int, amounts: Floats) -> Floats:
        """For each amount w, the means over s < w of a table at (theta - w, s), plain and weighted by s."""
        lengths, means = self._column_means
        if self.tick == self.step:
            return np.array([np.interp(amounts, lengths, row) for row in means[:, which]])
        # The slow phase is short next to the amounts, so sums vary slowly and means do not.
        powers, amounts = np.array([[1], [2]]), np.maximum(amounts, 1e-9 * self.tick)
        sums = means[:, which] * np.maximum(lengths, 0) ** powers
        found = np.array([np.interp(amounts, lengths, row) for row in sums]) / amounts**powers
        small = amounts[amounts < _FEW_STEPS * self.step, None]
        shares = np.minimum(self.horizon / small, 1) * _SHARES
        terms = self.look_up(which, self.threshold - small + 0 * shares, small * shares) * shares / _SHARES
        found[:, amounts < _FEW_STEPS * self.step] = (
            terms @ _SHARE_WEIGHTS,
            2 * (terms * shares) @ _SHARE_WEIGHTS,
        )
        return np.asarray(found)

    def averages_at_threshold(self, amounts: Floats) -> Floats:
        """The same for `from_threshold`, whatever the amount."""
        times, chances = self._at_threshold
        terms = np.array([chances, chances * times])
        sums = self.tick * (terms.cumsum(axis=1) - (terms + terms[:, :1]) / 2)
        plain, weighted = (np.interp(amounts, times, row) for row in sums)
        return np.array([plain / amounts, np.minimum(2 * weighted / amounts**2, 1.0)])


class _Convolution:
    """Convolves rows that never grow with one kernel, along their last axis and to as many terms."""

    def __init__(self, kernel: Floats) -> None:
        self._kernel, self._length = kernel, 0
        head = kernel[:_DIRECT_TERMS]
        padded = np.concatenate([np.zeros(head.size), head])
        # Each row is the last one moved a place to the right.
        self._matrix = as_strided(
            padded[head.size :], (head.size,) * 2, (-head.itemsize, head.itemsize)
        ).copy()

    def __call__(self, rows: Floats) -> Floats:
        size = rows.shape[-1]
        if size <= _DIRECT_TERMS:
            return rows @ self._matrix[:size, :size]
        # A shorter FFT is worth a new spectrum once it saves a fifth of the length.
        if not self._length or 2 * size < 0.8 * self._length - 64:
            self._length = fft.next_fast_len(2 * size, real=True)
            self._spectrum = fft.rfft(self._kernel[:size], self._length)
        return np.asarray(fft.irfft(self._spectrum * fft.rfft(rows, self._length), self._length)[..., :size])


def _rows(tails: Floats, arrivals: float, ticks: int, atoms: bool) -> Iterator[Floats]:
    """The rows of the table after an arrival. Each step of headroom takes a column off them."""
    one_tick = _Convolution(_arriving_work(tails, arrivals))
    row = np.ones(tails.size)
    for count in itertools.count():
        if ticks == 1 or atoms:
            yield row
        else:
            # Headroom that comes in lumps is ahead of the true one, then behind. A slope can undo that.
            ahead = (1 + 1 / ticks) / 2 + (count - 1) // ticks - count / ticks
            yield row - ahead * np.gradient(row)
        if (count + 1) % ticks:
            row = one_tick(row)
        else:
            # Work that would fit only the headroom about to open has crossed the threshold already.
            row[0] = 0.0
            row = one_tick(row)[1:]


def _means(tables: Table, tick: float, lengths: Floats) -> Floats:
    """Trapezoid means of each table's columns up to their own lengths, plain and weighted by time."""
    whole = np.maximum(lengths / tick, 1e-9)
    ends = np.minimum(whole, tables.shape[1] - 2)
    last, columns = ends.astype(np.intp), np.arange(ends.size)
    rows = np.arange(last[0] + 1)
    sums = rows ** np.array([[0.0], [1.0]]) @ (tables[:, : rows.size] * (rows[:, None] <= last))
    part = ends - last
    first, before = tables[:, 0], tables[:, last, columns].astype(np.float64)
    after = before + part * (tables[:, last + 1, columns] - before)
    plain = sums[:, 0] - (first + before) / 2 + part * (before + after) / 2
    weighted = sums[:, 1] - last * before / 2 + part * (last * before + ends * after) / 2
    return np.array([plain / whole, 2 * weighted / whole**2])
