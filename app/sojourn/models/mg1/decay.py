"""How fast the tails fall: the nearest singularity of each transform on the negative real axis.

A long wait comes from one long activity, from a long rest, or from a long queue. So the decay is the least of

- the laws' own decays;
- under a start threshold, the arrival rate, since a rest may be waiting for one arrival;
- with no capacity, Lundberg's exponent of the queue. That is the root r > 0 of y^K = E[exp(r T)] at
  y = 1 + r / rate, where T is a full cycle of K services, or with no limit one service (K = 1).

`far_tail` tilts by up to this rate, to keep the digits of small tails.
"""

import math
from bisect import bisect_left

import numpy as np
import scipy

from sojourn.laws import Law
from sojourn.models.mg1.cycle import Cycle

# The root is bracketed between these multiples of 1 / E[T]. At a load of 1 - 1e-15 it is near the first.
_BRACKETS = 2.0 ** np.arange(-54, 40)
# The bracket stays this far inside a law's own decay. The tilts keep a far wider margin, as they do of the
# root.
_MARGIN = 1e-6


def time_decay(cycle: Cycle) -> float:
    """Of the wait and the sojourn."""
    return min(_queue_decay(cycle), cycle.rate if cycle.threshold > 1 else math.inf)


def count_decay(cycle: Cycle, rests_only: bool) -> float:
    """Of the counts with no capacity, whose generating functions are singular at y = 1 + r / rate."""
    rests = min((law.decay for law in (cycle.vacation, cycle.setup) if law), default=math.inf)
    return math.log1p((rests if rests_only else _queue_decay(cycle)) / cycle.rate)


def longest_time(cycle: Cycle, name: str) -> float:
    """The most that a `wait` or a `sojourn` can be. It is finite with a capacity, bounded laws and N = 1.

    The unluckiest customer arrives to the last free place just as some activity starts.
    """
    if not cycle.capacity or cycle.threshold > 1 or any(law.decay < math.inf for law in cycle.laws):
        return math.inf
    first, service, rest = (
        _longest(cycle.first),
        _longest(cycle.service),
        _longest(cycle.vacation) + _longest(cycle.setup),
    )
    limit, ahead = cycle.limit or 2 * cycle.capacity + 1, cycle.capacity - 1
    services = ahead + (name == "sojourn")

    def after(served: int) -> float:
        """From a service that has this many before it in its busy period; for none, from the rest."""
        firsts = (served + services - 1) // limit + (served == 0)
        rests = (served + ahead) // limit + (served == 0)
        return rests * rest + firsts * first + (services - firsts) * service

    return max(map(after, range((cycle.limit or 2) if ahead else 1)))


def _longest(law: Law | None) -> float:
    """A bounded law ends at an atom or a kink."""
    return float(max(law.atoms().values.max(initial=0), law.kinks().max(initial=0))) if law else 0.0


def _queue_decay(cycle: Cycle) -> float:
    most = min(law.decay for law in cycle.laws)
    if cycle.capacity or not most:
        return most
    limit = cycle.limit or 1
    parts = (
        [(limit - 1, cycle.service), *((1, law) for law in cycle.once)]
        if cycle.limit
        else [(1, cycle.service)]
    )
    parts = [(times, law) for times, law in parts if times]

    def excess(rate: float) -> float:
        """log(E[exp(r T)] / y^K) / r, which rises through 0. Near a pole or an overflow it is capped."""
        logs = sum(times * math.log1p(rate * abs(law.real_transform(-rate, 1))) for times, law in parts)
        found = (logs - limit * math.log1p(rate / cycle.rate)) / rate
        return found if found < 1 / cycle.rate else 1 / cycle.rate

    length = sum(times * law.moment(1) for times, law in parts) or 1 / cycle.rate
    rates = np.append(
        _BRACKETS[most * length > _BRACKETS] / length, most * (1 - _MARGIN) if most < math.inf else []
    )
    with np.errstate(all="ignore"):
        index = bisect_left(rates, True, key=lambda rate: excess(float(rate)) > 0)
        if index in (0, rates.size):
            return float(rates[-1]) if index else 0.0
        return float(
            scipy.optimize.brentq(excess, rates[index - 1], rates[index], xtol=_MARGIN * rates[index - 1])
        )
