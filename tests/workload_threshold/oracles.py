"""The workload threshold model worked out by other means than the solver's, for two families of law.

H comes from closed forms in many digits, and is put into the paper's formulas as they stand.
"""

import math
from collections import defaultdict
from functools import cached_property

import mpmath as mp
import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, special


def rule(start, end, breaks=(), panels=1, points=12):
    """Gauss nodes and weights, on panels that end at the breaks."""
    edges = np.unique(np.clip([*np.linspace(start, end, panels + 1), *breaks], start, max(start, end)))
    nodes, weights = legendre.leggauss(points)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


def paper_measures(system, scale, mean, square, digits):
    """The time averages from `scale()`: H', H and its first two repeated integrals, at the threshold."""
    with mp.workdps(digits):
        rate, top, speed = (mp.mpf(system[key]) for key in ("arrival_rate", "threshold", "fast_speed"))
        slope, height, once, twice = scale()
        load, crossing = rate * mean(), slope / height
        slow = height - 1 - crossing * once
        slow_work = top * height - once - crossing * (top * once - twice)
        idle = (speed - load) / (speed + (speed - 1) * slow)
        fast = 1 - idle - idle * slow
        found = {
            "utilization": 1 - idle,
            "prob_empty": idle,
            "prob_slow": idle * slow,
            "prob_fast": fast,
            "switch_rate": idle * crossing,
            "prob_goes_fast": crossing / rate,
            "mean_fast_period": fast / (idle * crossing),
            "mean_busy_period": (1 - idle) / (rate * idle),
            "mean_workload": (rate * square() / 2 + (speed - 1) * idle * slow_work) / (speed - load),
        }
        return {name: float(mp.re(value)) for name, value in found.items()}


class Oracle:
    """A subclass gives H, the law, and the chance of staying slow. Tails follow by plain quadrature."""

    panels = 4

    def __init__(self, system, digits=60):
        self.system, self.law, self.digits = system, system["service"], digits
        self.rate, self.top, self.speed = (system[key] for key in ("arrival_rate", "threshold", "fast_speed"))

    @cached_property
    def measures(self):
        def scale():
            return [self.exact_scale(order) for order in (-1, 0, 1, 2)]

        return paper_measures(self.system, scale, lambda: self.moment(1), lambda: self.moment(2), self.digits)

    def breaks(self, end):
        """Where H is not smooth."""
        return np.empty(0)

    def slow_density(self, x):
        crossing = self.measures["prob_goes_fast"] * self.rate
        return self.measures["prob_empty"] * (
            self.scale(x, self.rate, -1) - crossing * self.scale(x, self.rate, 0)
        )

    def workload(self, x):
        if x < 0:
            return 1.0
        y, weights = rule(0, min(x, self.top), [*self.breaks(self.top), *(x - self.breaks(x))], 4)
        fast = self.scale(np.append(x - y, x), self.rate / self.speed, 0)
        lifted = (1 - 1 / self.speed) * (weights * self.slow_density(y)) @ fast[:-1]
        return 1 - self.measures["prob_empty"] * fast[-1] - lifted

    def _kept_slow(self, time, own_work):
        """The chance that a customer who would be done by `time` at the fast speed is not."""
        due, total = self.speed * time, 0.0
        limits = [time, due, self.top - time, self.top - due]
        for size, chance in zip(*self.sizes(self.top, limits), strict=True):
            shift = size * own_work
            if own_work and time < size <= due:
                until = np.array([(due - size) / (self.speed - 1)])
                total += (
                    chance * self.measures["prob_empty"] * self.staying(np.array([self.top - size]), until)[0]
                )
            start, end = max(time - shift, 0), min(due - shift, self.top - size)
            if start < end:
                x, weights = rule(start, end, self.breaks(self.top), self.panels)
                chances = self.staying(self.top - x - size, (due - x - shift) / (self.speed - 1))
                total += chance * (weights * self.slow_density(x)) @ chances
        return total

    def wait(self, time):
        return self.workload(self.speed * time) + self._kept_slow(time, False)

    def sojourn(self, time):
        due = self.speed * time
        sizes, chances = self.sizes(due, [due - self.top])
        fast = 1 - sum(
            chance * (1 - self.workload(due - size)) for size, chance in zip(sizes, chances, strict=True)
        )
        return fast + self._kept_slow(time, True)

    def mean_wait(self):
        total = 0.0
        shares, share_weights = rule(0, 1, panels=3)
        for size, chance in zip(*self.sizes(self.top, []), strict=True):
            x, weights = rule(0, self.top - size, self.breaks(self.top), self.panels)
            chances = self.staying(np.repeat(self.top - x - size, shares.size), np.outer(x, shares).ravel())
            total += (
                chance
                * (weights * x * self.slow_density(x))
                @ chances.reshape(x.size, shares.size)
                @ share_weights
            )
        return self.measures["mean_workload"] / self.speed + (1 - 1 / self.speed) * total


class PhaseTypeOracle(Oracle):
    """H is a sum of exponentials, and the chance of staying slow is Seal's formula."""

    def __init__(self, system, initial, generator, digits=60):
        super().__init__(system, digits)
        self.initial, self.generator = np.array(initial, float), np.array(generator, float)
        self._modes = {}

    def moment(self, order):
        inverse = (-mp.matrix(self.generator.tolist())) ** -order
        return mp.factorial(order) * sum(mp.matrix([self.initial.tolist()]) * inverse)

    def modes(self, rate):
        """H' is the sum of weight * exp(root x)."""
        if rate not in self._modes:
            with mp.workdps(self.digits):
                row, ones = rate * mp.matrix([self.initial.tolist()]), mp.ones(self.initial.size, 1)
                roots, vectors = mp.eig(mp.matrix(self.generator.tolist()) + ones * row)
                weights = [a * b for a, b in zip(row * vectors, vectors**-1 * ones, strict=True)]
                self._modes[rate] = list(zip(weights, roots, strict=True))
        return self._modes[rate]

    def exact_scale(self, order):
        x, terms = mp.mpf(self.top), order + 1
        total = x**order / mp.factorial(order) if order >= 0 else 0
        for weight, root in self.modes(self.rate):
            head = sum((root * x) ** k / mp.factorial(k) for k in range(terms))
            total += weight * (mp.exp(root * x) - head) / root**terms
        return total

    def scale(self, x, rate, order):
        weights, roots = np.array(self.modes(rate), complex).T
        powers = np.outer(x, roots)
        return (np.exp(powers) @ weights if order < 0 else 1 + np.expm1(powers) @ (weights / roots)).real

    def sizes(self, end, breaks):
        doubling = 2.0 ** np.arange(1, 8) / -self.generator.diagonal().min()
        sizes, weights = rule(0, min(end, doubling[-1]), [*breaks, *doubling], 2)
        exits = -self.generator.sum(axis=1)
        return sizes, weights * (self.initial @ linalg.expm(sizes[:, None, None] * self.generator) @ exits)

    def staying(self, headroom, time):
        return chebyshev.chebval2d(2 * time / self.top - 1, 2 * headroom / self.top - 1, self._table)

    @cached_property
    def _table(self):
        """Seal's formula at Chebyshev points, with the arriving work as a uniformised series."""
        pace = -self.generator.diagonal().min()
        moves, exits = np.eye(self.initial.size) + self.generator / pace, -self.generator.sum(axis=1) / pace
        ranks = np.arange(int(2 * pace * self.top + 10 * math.sqrt(2 * pace * self.top) + 20))
        stages, state = np.zeros(ranks.size), self.initial
        for rank in ranks[1:]:
            stages[rank], state = state @ exits, state @ moves
        sums = [np.eye(1, ranks.size)[0]]
        for _ in ranks[1:]:
            sums.append(np.convolve(sums[-1], stages)[: ranks.size])
        sums = np.array(sums)

        def poisson(means):
            return np.exp(
                special.xlogy(ranks, means[..., None]) - means[..., None] - special.gammaln(ranks + 1)
            )

        def from_zero(t):
            """E[max(1 - work / t, 0)]."""
            shortfall = poisson(pace * t) @ np.maximum(ranks[:, None] - ranks, 0)
            return (poisson(self.rate * t) @ sums * shortfall).sum(axis=-1) / (pace * t)

        points = chebyshev.chebpts1(24)
        grid = self.top * (points + 1) / 2
        table = []
        for time in grid:
            r, weights = rule(0, time, points=32)
            below = poisson(pace * (grid + time)) @ np.cumsum(poisson(self.rate * time) @ sums)
            density = pace * (
                poisson(pace * (grid[:, None] + r))[..., :-1] * (poisson(self.rate * r) @ sums)[:, 1:]
            ).sum(axis=-1)
            table.append(below - density @ (weights * from_zero(time - r)))
        to_series = np.linalg.inv(chebyshev.chebvander(points, points.size - 1))
        return to_series @ np.array(table) @ to_series.T


class DiscreteOracle(Oracle):
    """H is a finite alternating sum, and the chance of staying slow is Seal's formula."""

    panels = 40

    def __init__(self, system, values, chances, digits=60):
        super().__init__(system, digits)
        self.values, self.chances = np.array(values, float), np.array(chances, float)
        self.weights = list(chances)
        self.chances /= self.chances.sum()
        self._sums = {}

    def _law(self):
        total = mp.fsum(self.weights)
        return [
            (mp.mpf(value), weight / total)
            for value, weight in zip(self.values.tolist(), self.weights, strict=True)
        ]

    def moment(self, order):
        return sum(chance * value**order for value, chance in self._law())

    def sums(self, end):
        """Each count n, total and P(the first n add up to that total), up to `end` at least."""
        end = 2.0 ** (math.ceil(3 * math.log2(end)) / 3) * (1 + 1e-12)
        if end not in self._sums:
            with mp.workdps(self.digits):
                found, layer, count = [], {mp.mpf(0): mp.mpf(1)}, 0
                while layer:
                    found += [(count, total, chance) for total, chance in layer.items()]
                    following = defaultdict(int)
                    for total, chance in layer.items():
                        for value, share in self._law():
                            if total + value <= end:
                                following[total + value] += chance * share
                    layer, count = following, count + 1
            self._sums[end] = found, np.array(found, float).T
        return self._sums[end]

    def breaks(self, end):
        return np.unique(self.sums(max(end, self.top))[1][1])

    def exact_scale(self, order):
        rate, result = mp.mpf(self.rate), 0
        for count, total, chance in self.sums(self.top)[0]:
            if total <= self.top:
                y = self.top - total
                # terms[k] is (-rate y)^k exp(rate y) / k!, with the slope rate (terms[k] - terms[k - 1]).
                terms = [mp.exp(rate * y)]
                for k in range(1, count + 1):
                    terms.append(-terms[-1] * rate * y / k)
                forms = {
                    -1: rate * (terms[-1] - (terms[-2] if count else 0)),
                    0: terms[-1],
                    1: (mp.fsum(terms) - 1) / rate,
                    2: (mp.fdot(terms, range(count + 1, 0, -1)) - count - 1) / rate**2 - y / rate,
                }
                result += chance * forms[order]
        return result

    def scale(self, x, rate, order):
        counts, totals, chances = self.sums(max(self.top, x.max(initial=0)))[1]
        y = np.maximum(x[:, None] - totals, 0)

        def term(k):
            return (
                (-rate * y) ** np.maximum(k, 0)
                * np.exp(rate * y)
                * special.rgamma(k + 1)
                * (x[:, None] >= totals)
            )

        return (rate * (term(counts) - term(counts - 1)) if order < 0 else term(counts)) @ chances

    def sizes(self, end, breaks):
        return self.values[self.values <= end], self.chances[self.values <= end]

    def staying(self, headroom, time):
        counts, totals, chances = self.sums(self.top)[1]
        levels, which = np.unique(totals.round(12), return_inverse=True)
        by_level = np.zeros((int(counts.max()) + 1, levels.size))
        np.add.at(by_level, (counts.astype(int), which), chances)
        ranks = np.arange(by_level.shape[0])

        def arrived(t):
            return (
                np.exp(-self.rate * t)[:, None] * (self.rate * t[:, None]) ** ranks / special.factorial(ranks)
            ) @ by_level

        result = (arrived(time) * (levels <= (headroom + time)[:, None])).sum(axis=1)
        for index, level in enumerate(levels):
            met = (headroom < level) & (level <= headroom + time)
            left = np.maximum(headroom[met] + time[met] - level, 1e-300)
            from_zero = (arrived(left) * np.maximum(left[:, None] - levels, 0) / left[:, None]).sum(axis=1)
            result[met] -= arrived(level - headroom[met])[:, index] * from_zero
        return result
