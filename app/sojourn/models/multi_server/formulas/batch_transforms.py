"""One server that takes batches: the transforms of the number present, the wait and the sojourn.

Let Q be the generating function of the queue at the end of a batch, R that of the leftover (see
`batch_chain`), and K(n) that of the arrivals in a batch of n. With the sums over q below b,

    Q(z) = sum of P(q) K(max(q, a)) + K(b) R(z),      R(z) = sum of P(q) (K(max(q, a)) - z^q) / (z^b - K(b)).

A customer is **ready** when the last batch ahead of it ends. Later arrivals do not affect that time, so by
the distributional form of Little's law its transform at s is a generating function at z = 1 - s / rate. They
do affect the size of its batch, and how long that takes to fill. Marking each of them with x shows that the
customers who are ready when n wait have the transform

    (rate / s) (P(n - 1) - the coefficient of x^(n - 1) in Q(x - s / rate)),

and one FFT gives those for every n. All the other customers join full batches.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.laws.delays import delayed
from sojourn.models.mg1.transforms import MARK_NOISE
from sojourn.models.multi_server.formulas.batch_chain import BatchChain
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder, in_chunks
from sojourn.numerics.roots import last_holding
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.taylor import polynomial, power

# Within this distance of z = 1, over b, the common zero of R's two parts is divided out by hand.
_NEAR_ONE = 0.5
# Inside the unit circle R's divisor has other zeros. Where it is below this, R is summed as a series.
_SMALL_DIVISOR = 0.05
# A series is summed until z^k is exp(-37), which is rounding. Points are grouped by the terms that they need.
_LOG_ROUNDING, _SERIES_SHARES = 37.0, (16, 4, 1)
# Batches that are together rarer than this cannot show in a tail of 1e-15.
_UNSEEN = 1e-22
_MARKS_PER_TERM, _SPARE_MARKS, _ALIASING = 3, 9, 1e-13
# A tilt magnifies the marks' noise by up to the exponential of this, beyond what it magnifies the tail.
_LARGEST_MAGNIFYING = 8.0


class BatchTransforms:
    def __init__(self, chain: BatchChain) -> None:
        self.chain = chain
        self.noise = EPSILON * (32 + 4 * chain.most)
        larger = chain.batches[::-1].cumsum()[::-1]
        self.largest = chain.least + int(np.count_nonzero(larger[1:] > _UNSEEN))
        """The largest batch that is seen."""

    @cached_property
    def decay(self) -> float:
        """Lundberg's exponent of the queue, as a rate in time."""
        chain = self.chain

        def holds(rates: Floats) -> np.ndarray:
            service = np.log1p(rates * np.abs(chain.service.transform(np.asarray(-rates, complex), 1)))
            return np.asarray(chain.most * (np.log1p(rates / chain.rate) - rates * chain.per_item) > service)

        return last_holding(
            holds, 1 / (chain.service.moment(1) + chain.most * chain.per_item), chain.service.decay
        )

    def short_batches(self, gap: Complexes, tail: Complexes, z: Complexes) -> Complexes:
        """The sum of z^size times the transform of a batch's tail, over the batches that follow q < b."""
        chain, theta = self.chain, self.chain.rate * gap

        def summed(points: Complexes) -> Complexes:
            return np.asarray(power(points, chain.least) * polynomial(chain.starts, points))

        if not chain.per_item:
            return tail * summed(z)
        with_items, near = summed(z * np.exp(-theta * chain.per_item)), np.abs(gap) * chain.most < _NEAR_ONE
        items, times = (summed(z) - with_items) / theta, chain.per_item * chain.sizes
        terms = exp_remainder(np.outer(theta[near], times), 1) * z[near, None] ** chain.sizes
        items[near] = terms @ (chain.starts * times)
        return tail * with_items + items

    def full_batch(self, theta: Complexes, order: int, own: Complexes) -> Complexes:
        return delayed(self.chain.most * self.chain.per_item, theta, order, self.chain.service.moment(1), own)

    def queue(self, gap: Complexes, tail: Complexes) -> tuple[Complexes, Complexes]:
        """R and Q at z = 1 - gap. `tail` is the service's transform of order 1 at rate times gap."""
        chain, z, theta = self.chain, 1 - gap, self.chain.rate * gap
        short = full = 1 - theta * tail
        if chain.per_item:
            item = np.exp(-theta * chain.per_item)
            short, full = (
                short * power(item, chain.least) * polynomial(chain.starts, item),
                full * power(item, chain.most),
            )
        else:
            short = short * chain.starts.sum()
        leftover, sizes = np.empty_like(gap), np.abs(z)
        near = np.abs(gap) * chain.most < _NEAR_ONE
        if near.any():
            leftover[near] = self._leftover_near_one(gap[near], tail[near])
        if (outer := ~near & (sizes > 1)).any():
            inverse = 1 / z[outer]
            scale, queues = power(inverse, chain.most), inverse * polynomial(chain.short[::-1], inverse)
            leftover[outer] = (short[outer] * scale - queues) / (1 - full[outer] * scale)
        if (inner := ~near & ~outer).any():
            leftover[inner] = self._leftover_inside(z[inner], short[inner], full[inner])
        return leftover, short + full * leftover

    def _leftover_near_one(self, gap: Complexes, tail: Complexes) -> Complexes:
        chain, z, theta = self.chain, 1 - gap, self.chain.rate * gap
        above = chain.short[::-1].cumsum()[::-1][1:]
        numerator = chain.rate * self.short_batches(gap, tail, np.ones_like(z)) - polynomial(above, z)
        bend = chain.rate**2 * self.full_batch(theta, 2, chain.service.transform(theta, 2))
        return numerator / (chain.drift + gap * (bend - polynomial(np.arange(chain.most - 1.0, 0, -1), z)))

    def _leftover_inside(self, z: Complexes, short: Complexes, full: Complexes) -> Complexes:
        (terms, ended), divisor = self.chain.leftovers, power(z, self.chain.most) - full
        found, pending = np.empty_like(z), np.ones(z.size, dtype=bool)
        sizes, small = np.abs(z), np.abs(divisor) < _SMALL_DIVISOR
        for share in _SERIES_SHARES:
            count = -(-terms.size // share)
            here = pending & small & ((ended and share == 1) | (sizes < math.exp(-_LOG_ROUNDING / count)))
            found[here], pending[here] = polynomial(terms[:count], z[here]), False
        found[pending] = (short[pending] - polynomial(self.chain.short, z[pending])) / divisor[pending]
        return found

    def present(self, gap: Complexes) -> Complexes:
        """The generating function of the number present, at z = 1 - gap."""
        chain, z, theta = self.chain, 1 - gap, self.chain.rate * gap
        tail = chain.service.transform(theta, 1)
        full = power(z, chain.most) * self.queue(gap, tail)[0] * self.full_batch(theta, 1, tail)
        busy = chain.rate * (self.short_batches(gap, tail, z) + full)
        return np.asarray((polynomial(chain.idle, z) + busy) / chain.mean_size)


class BatchTime:
    """The wait; or with `items`, the wait and the time for its batch's items beyond the first a."""

    def __init__(self, transforms: BatchTransforms, items: bool) -> None:
        self.transforms, self.chain = transforms, transforms.chain
        self.per_item = self.chain.per_item if items else 0.0
        self.last = transforms.largest if self.per_item else self.chain.least
        """From this queue on, a customer who is ready has the same time still to come."""
        terms = self.last - 1
        self.marks = _MARKS_PER_TERM * terms + _SPARE_MARKS if terms else 0
        self._circle = Circle(terms, self.marks, _ALIASING, real=False) if terms else None
        self.noise = transforms.noise + (MARK_NOISE if terms else 0.0)

    def decay(self) -> float:
        chain = self.chain
        span = (chain.least - 1) / chain.rate + (self.last - chain.least) * self.per_item
        filling = chain.rate if chain.least > 1 else math.inf
        return min(self.transforms.decay, filling, _LARGEST_MAGNIFYING / span if span else math.inf)

    def delayed_share(self, s: Complexes) -> Complexes:
        """E[exp(-s X); X > 0]."""
        return in_chunks(self._delayed_share, s, max(self.marks // 4, 1))

    def _delayed_share(self, s: Complexes) -> Complexes:
        chain, transforms, gap = self.chain, self.transforms, s / self.chain.rate
        tail = chain.service.transform(s, 1)
        full = transforms.queue(gap, tail)[0] * transforms.full_batch(s, 1, tail)
        ready = chain.rate * (transforms.short_batches(gap, tail, np.ones_like(s)) + full)
        if not self._circle:
            return ready / chain.mean_size
        gaps: Complexes = np.add.outer(gap, self._circle.gaps)
        queue = transforms.queue(gaps.ravel(), chain.service.transform(chain.rate * gaps.ravel(), 1))[1]
        by_queue = chain.short[: self.last - 1] - self._circle.coefficients(queue.reshape(gaps.shape))
        # For each queue from 1 up: the transform, less 1, of the time to fill the batch or to serve its
        # items.
        beyond = np.arange(1, self.last + 1) - chain.least
        filling = np.outer(special.log1p(gap), np.minimum(beyond, 0))
        to_come = special.expm1(filling - np.outer(s * self.per_item, np.maximum(beyond, 0)))
        ready = (
            ready * (1 + to_come[:, -1]) + (by_queue * (to_come[:, :-1] - to_come[:, -1:])).sum(axis=1) / gap
        )
        return np.asarray((ready + (1 + to_come[:, : chain.least - 1]) @ chain.idle[:-1]) / chain.mean_size)
