"""A closed product-form network, by convolution in positive terms.

With k_r users of class r at a queue, k in all, its weight is

    F(k) = k! prod_r (D_r^k_r / k_r!) / (s(1) s(2) ... s(k)),

where D_r is the work that a request of the class brings, and s(n) the speed with n present. All delays and
think times together are one more queue, with s(n) = n. A state's probability is the product of its weights
over G(N), the sum of such products with N users. So a queue holds k with probability F(k) G'(N - k) / G(N),
where G' is the convolution of all the others, and class r completes G(N - e_r) / G(N) requests per unit time.

Mean value analysis and Buzen's recursion get G' by subtraction, which loses every digit at a wide station
near saturation. Here the queues are split into halves, each half is convolved into what the other half sees,
and so on down: M log M convolutions, and no subtraction. Where s is constant from some n on, the rest of a
convolution is a recursion of first order, so each costs n N operations and not N^2.

Scaling D_r by x_r changes no probability. With the x at which the queues, taken as independent, would hold N
on average, each F is a probability law and G(N) lies near the peak of their sum. Nothing overflows, and what
underflows is of no account. A speed that falls as more are present can defeat any scaling; then the sums are
taken in logarithms, term by term.

See "Closed networks" in docs/methods/network.md.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from sojourn.errors import LimitExceededError
from sojourn.models.multi_server.solution import RESIDUAL_MARGIN, rounding
from sojourn.models.network import limits
from sojourn.models.network.lattice import FLOOR, Lattice
from sojourn.numerics.arrays import Floats

SMALLEST = 1e-100
"""A probability that is smaller may have lost terms below the lattice's floor, and is given as 0."""
# With a smaller G(N), those terms could matter above `SMALLEST`.
_LEAST_CONSTANT = FLOOR / SMALLEST * 1e20
# The scaling need not be exact: it stops within a tenth of a standard deviation of the peak.
_NEAR_PEAK, _MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP = 0.01, 100, 30, 5.0
# exp(-this) is nothing to a rough mean.
_ROUGH_EXPONENT = 30.0


class Queue(NamedTuple):
    work: Floats
    """For each class, at one copy. Some of it is positive."""
    speeds: Floats
    """With 1, 2, ... present, up to all the users."""
    flat: int
    """The speeds are equal from this many on."""
    copies: int = 1


class Marginal(NamedTuple):
    """Of one copy of a queue."""

    pmf: Floats
    """Of the number of users there."""
    found: Floats
    """For each class, that pmf as one of its own arrivals finds it."""
    means: Floats
    """The number there of each class."""
    empty: float
    """The chance that no copy has anyone."""


class Closed(NamedTuple):
    throughputs: Floats
    marginals: list[Marginal]
    error: float
    """Relative, for each of these numbers."""


class _Scaled(NamedTuple):
    """A queue's weights as a law: of the number present, and of the class of each."""

    log_pmf: Floats
    shares: Floats
    ratio: float
    """Of one term to the one before, from `flat` on."""
    flat: int
    copies: int


def solve(populations: Sequence[int], delays: Floats, queues: Sequence[Queue]) -> Closed:
    """`delays` is each class's mean time a cycle outside the queues. Raises `LimitExceededError`."""
    if math.prod(users + 1 for users in populations) * len(populations) > limits.TABLE:
        raise _too_large()
    lattice = Lattice(populations)
    scales = _scales(np.array(populations, np.float64), delays, queues)
    scaled = [_scaled(queue, scales) for queue in queues]
    start = _log_delay_weights(lattice, delays * scales)
    found = _by_probabilities(lattice, start, scaled) or _by_logarithms(lattice, start, scaled)
    marginals, constants, ratios = zip(*found, strict=True)
    throughputs = ratios[0] * scales
    # Each queue gives G(N) by other sums, and by Little's law the users must all be somewhere.
    users = throughputs * delays + sum(q.copies * m.means for q, m in zip(queues, marginals, strict=True))
    residual = max(float(np.ptp(constants)), float(np.abs(users / populations - 1).max()))
    steps = lattice.total * (math.log(lattice.total + 1) if len(populations) > 1 else 1)
    return Closed(throughputs, list(marginals), RESIDUAL_MARGIN * residual + rounding(steps, SMALLEST))


def _too_large() -> LimitExceededError:
    return LimitExceededError(
        "This closed network is past the exact method's limit of work: use fewer classes, users or replicas."
    )


def log_terms(log_ratios: Floats) -> Floats:
    """The logarithms of the running products of ratios, from 1 before the first, over the largest of them.

    They are summed outward from there, so those that matter carry no rounding from those that do not.
    """
    peak = int(np.append(0.0, log_ratios.cumsum()).argmax())
    return np.concatenate([-log_ratios[:peak][::-1].cumsum()[::-1], [0.0], log_ratios[peak:].cumsum()])


def _scaled(queue: Queue, scales: Floats) -> _Scaled:
    loads = queue.work * scales
    ratios = loads.sum() / queue.speeds
    logs = log_terms(np.log(ratios))
    logs -= math.log(np.exp(logs).sum())
    return _Scaled(logs, loads / loads.sum(), float(ratios[-1]), queue.flat, queue.copies)


def _log_delay_weights(lattice: Lattice, loads: Floats) -> Floats:
    """Independent Poisson counts, one for each class."""
    logs = np.zeros(lattice.size)
    for load, users, counts in zip(loads, lattice.populations, lattice.counts, strict=True):
        terms = (
            log_terms(np.log(load / np.arange(1, users + 1))) if load else np.append(0.0, [-np.inf] * users)
        )
        logs += terms[counts]
    return logs


def _scales(populations: Floats, delays: Floats, queues: Sequence[Queue]) -> Floats:
    """Minimises log G(x) - N log x, which is convex in log x, by Newton's method."""
    # Half a user less can be reached even where one queue holds them all.
    target = populations * (1 - 0.5 / populations.sum())
    work, copies = np.array([queue.work for queue in queues]), np.array([queue.copies for queue in queues])
    log_products = [np.append(0.0, np.log(queue.speeds).cumsum()) for queue in queues]
    counts = np.arange(populations.sum() + 1)

    def moments(queue: Queue, products: Floats, load: float) -> tuple[float, float, float]:
        decay = math.log(queue.speeds[-1] / load)
        end = queue.flat + 2 + int(_ROUGH_EXPONENT / decay) if decay > 0 else counts.size
        logs = counts[:end] * math.log(load) - products[:end]
        terms = np.exp(logs - (top := logs.max()))
        mean = terms @ counts[:end] / (total := terms.sum())
        return top + math.log(total), mean, terms @ (counts[:end] - mean) ** 2 / total

    def expansion(logs: Floats) -> tuple[float, Floats, Floats]:
        """The value, the gradient and the Hessian."""
        loads, away = work * np.exp(logs), delays * np.exp(logs)
        totals = loads.sum(axis=1)
        values, means, variances = np.array(list(map(moments, queues, log_products, totals))).T * copies
        shares = loads / totals[:, None]
        present = away + means @ shares
        hessian = np.diag(present + _NEAR_PEAK) + shares.T * (variances - means) @ shares
        return float(values.sum() + away.sum() - target @ logs), present - target, hessian

    scales = target / (delays + copies @ work)
    overloads = work @ scales / np.array([queue.speeds.max() for queue in queues])
    logs = np.log(scales / np.where(work > 0, overloads[:, None], 1.0).max(axis=0).clip(1))
    value, gradient, hessian = expansion(logs)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(hessian, gradient)
        if step @ gradient < _NEAR_PEAK:
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for _ in range(_MOST_HALVINGS):
            if (tried := expansion(logs - step))[0] < value:
                break
            step /= 2
        else:
            break
        logs, (value, gradient, hessian) = logs - step, tried
    return np.asarray(np.exp(logs))


_Found = tuple[Marginal, float, Floats]
"""With log G(N), and G(N - e_r) / G(N) for each class."""


def _complements(
    given: Floats, queues: Sequence[_Scaled], convolve: Callable[[Floats, _Scaled], Floats]
) -> Iterator[tuple[Floats, Floats]]:
    """For each queue, `given` convolved with all the others; and then with all but one of its own copies."""

    def joined(weights: Floats, queue: _Scaled, copies: int) -> Floats:
        for _ in range(copies):
            weights = convolve(weights, queue)
        return weights

    if len(queues) == 1:
        yield given, joined(given, queues[0], queues[0].copies - 1)
        return
    halves = queues[: len(queues) // 2], queues[len(queues) // 2 :]
    for half, others in (halves, halves[::-1]):
        weights = given
        for queue in others:
            weights = joined(weights, queue, queue.copies)
        yield from _complements(weights, half, convolve)


def _require_affordable(queues: Sequence[_Scaled], seconds: Callable[[_Scaled], float]) -> None:
    depth = math.ceil(math.log2(len(queues)))
    if sum((queue.copies * (depth + 1) - 1) * seconds(queue) for queue in queues) > limits.EXACT_SECONDS:
        raise _too_large()


def _by_probabilities(lattice: Lattice, start: Floats, queues: Sequence[_Scaled]) -> list[_Found] | None:
    """Or None, if the scaling has failed."""
    kernels = {id(queue): lattice.kernel(np.exp(queue.log_pmf), queue.flat, queue.ratio) for queue in queues}
    _require_affordable(queues, lambda queue: lattice.seconds(kernels[id(queue)]))
    parts = _complements(
        np.exp(start),
        queues,
        lambda weights, queue: lattice.convolve(weights, kernels[id(queue)], queue.shares),
    )
    found = []
    for queue, (others, rest) in zip(queues, parts, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            found.append(_marginal(lattice, queue, np.log(others[-1]), np.log(rest)))
        if not found[-1][1] > math.log(_LEAST_CONSTANT):
            return None
    return found


def _by_logarithms(lattice: Lattice, start: Floats, queues: Sequence[_Scaled]) -> list[_Found]:
    _require_affordable(queues, lambda _: lattice.log_seconds())
    parts = _complements(
        start, queues, lambda logs, queue: lattice.log_convolve(logs, _log_weights(lattice, queue))
    )
    return [
        _marginal(lattice, queue, others[-1], rest)
        for queue, (others, rest) in zip(queues, parts, strict=True)
    ]


def _log_weights(lattice: Lattice, queue: _Scaled) -> Floats:
    logs: Floats = queue.log_pmf[lattice.totals]
    if len(lattice.populations) > 1:
        counts = np.arange(lattice.total + 1)
        factorials = gammaln(counts + 1)
        logs += factorials[lattice.totals]
        for share, own in zip(queue.shares, lattice.counts, strict=True):
            logs += (xlogy(counts, share) - factorials)[own]
    return logs


def _marginal(lattice: Lattice, queue: _Scaled, log_others: float, log_rest: Floats) -> _Found:
    """`log_rest` is log G' for one copy, and `log_others` is log G'(N) for all the copies together."""
    own = _log_weights(lattice, queue)

    def law(rest: Floats) -> tuple[Floats, float]:
        # The lattice in reverse is N - k.
        logs = own + rest[::-1]
        weights = np.exp(logs - (top := logs.max()))
        return weights / weights.sum(), float(top + np.log(weights.sum()))

    joint, constant = law(log_rest)
    # By the arrival theorem, a user finds the network as it would be without that user.
    padded = np.append(log_rest, -np.inf)
    without = [law(padded[before]) for before in lattice.before]
    found = np.array([lattice.by_total(weights) for weights, _ in without])
    empty = np.exp(queue.copies * queue.log_pmf[0] + log_others - constant)
    marginal = Marginal(lattice.by_total(joint), found, lattice.counts @ joint, float(empty))
    return marginal, constant, np.exp([fewer - constant for _, fewer in without])
