"""Requests from outside at one replica of a product-form station, alone or beside some users.

Alone, the number present is a birth-death chain: P(n) is proportional to a^n / b(n), where a is the work that
arrives per unit time, and b(n) is the product of the speeds up to n.

Beside k users, the n - k from outside can stand in C(n, k) orders among them, so P(n | k) is proportional to
C(n, k) a^(n - k) / b(n). Its sum g(k) takes the place of 1 / b(k) in the closed network. If the speed is s
from c on, with r = a / s, the terms from c on are s^(c - k) / b(c) times T(k), the sum of C(n, k) r^(n - k).
By Pascal's rule, T and the same sum U with the factor n - c follow in positive terms:

    (1 - r) T(k) = T(k - 1) + C(c, k) r^(c - k)
    (1 - r) U(k) = U(k - 1) + T(k - 1) + r T(k)

See "Open networks" and "Mixed networks" in docs/methods/network.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from sojourn.distributions.table import NO_TAIL, GeometricTail, TabulatedCount
from sojourn.errors import LimitExceededError
from sojourn.models.multi_server.solution import LOG_UNDERFLOW, rounding
from sojourn.models.network import limits
from sojourn.models.network.closed import log_terms
from sojourn.models.network.nodes import Node
from sojourn.numerics.arrays import EPSILON, TINY, Floats

_FIRST_TABLE = 256


class Beside(NamedTuple):
    """Each array is by the number of users who are present too, from 0 up."""

    outsiders: Floats
    """The mean number present from outside."""
    busy: Floats
    """The share of the node's width that is at work."""
    full: Floats
    """The chance that no server is free."""
    waiting: Floats
    empty: float
    """The chance that none from outside is present, if no user is."""
    speeds: Floats
    """What is left for 1, 2, ... users."""
    flat: int
    """Those are equal from this many users on."""
    error: float


def users_only(node: Node, users: int) -> Beside:
    counts = np.arange(users + 1.0)
    busy, waiting = np.minimum(counts / node.width, 1), np.maximum(counts - node.servers, 0)
    full, flat = (counts >= node.servers).astype(np.float64), int(min(node.flat, users))
    return Beside(0 * counts, busy, full, waiting, 1.0, node.speeds(counts[1:]), flat, 0.0)


def alone(node: Node, load: float) -> tuple[Beside, TabulatedCount]:
    """With the law of the number present."""
    size = _FIRST_TABLE
    while True:
        counts = np.arange(min(size, node.flat) + 1.0)
        speeds = node.speeds(counts[1:])
        logs = log_terms(np.log(load / speeds))
        # Speeds have one peak and end above the load, so terms that have begun to fall go on falling.
        if size >= node.flat or logs[-1] < -LOG_UNDERFLOW:
            break
        size *= 4
        if min(size, node.flat) > limits.TABLE:
            raise _too_wide()
    terms, spare = np.exp(logs), float(speeds[-1]) - load
    beyond = float(terms[-1]) * load / spare
    total = float(terms.sum()) + beyond
    pmf, beyond = terms / total, beyond / total
    mean = float(counts @ pmf) + beyond * (counts[-1] + speeds[-1] / spare)
    full = (pmf[-1] + beyond) * (counts[-1] == node.servers)
    busy = np.minimum(counts / node.width, 1) @ pmf + beyond
    # Rounding the load moves a term by its distance from the mean, and a queue's length by 1 / (1 - r).
    reach = speeds[-1] / spare + np.abs(counts - mean)[pmf > 0].max()
    error = rounding(float(reach), max(min(pmf[0], pmf[-1]), TINY))
    tail = GeometricTail(beyond, math.log1p(spare / load)) if beyond else NO_TAIL
    figures = np.array([[mean], [busy], [full], [full * load / spare]])
    beside = Beside(figures[0], figures[1], figures[2], figures[3], float(pmf[0]), np.empty(0), 0, error)
    return beside, TabulatedCount(pmf, error, tail=tail)


def mixed(node: Node, load: float, users: int) -> Beside:
    # A Poisson count passes this with a chance that underflows.
    most = users + load + 2 * LOG_UNDERFLOW + math.sqrt(2 * LOG_UNDERFLOW * load)
    contention = node.station.contention
    if most < node.servers and (not contention or contention.slowdown(most) == 1):
        return _never_crowded(node, load, users)
    if node.flat * min(users + 2, node.flat) > limits.TABLE:
        raise _too_wide()
    flat = int(node.flat)
    speeds = node.speeds(np.arange(1.0, flat + 1))
    products, top = np.append(0.0, np.log(speeds).cumsum()), float(speeds[-1])
    log_ratio, log_spare = math.log(load / top), math.log((top - load) / top)
    counts, present = np.arange(users + 2.0), np.arange(float(flat))

    def accumulated(logs: Floats) -> Floats:
        """The y with (1 - r) y(k) = y(k - 1) + exp(logs(k))."""
        return np.asarray(np.logaddexp.accumulate(logs + counts * log_spare) - (counts + 1) * log_spare)

    tails = accumulated(_log_binomial(np.array(flat), counts) + (flat - counts) * log_ratio)
    excess = accumulated(np.logaddexp(np.append(-np.inf, tails[:-1]), tails + log_ratio))
    factor = (flat - counts) * math.log(top) - products[-1]
    rows = counts[:flat, None]
    head = _log_binomial(present, rows) + (present - rows) * math.log(load) - products[:-1]
    sums = tails + factor
    sums[:flat] = np.logaddexp(sums[:flat], logsumexp(head, axis=1))
    full = np.exp(tails + factor - sums)
    busy = full.copy()
    busy[:flat] += np.exp(head - sums[:flat, None]) @ np.minimum(present / node.width, 1)
    left = np.where(counts[1:] > flat, top - load, np.exp(-np.diff(sums)))
    queues = node.station.servers is not None
    waiting = np.exp(excess + factor - sums)
    size = float(np.abs(tails).max() + np.abs(factor).max() + gammaln(flat + 1))
    error = rounding((users + 1) * top / (top - load)) + 4 * EPSILON * size
    return Beside(
        load * counts[1:] / left,
        busy[:-1],
        full[:-1] * queues,
        waiting[:-1] * queues,
        math.exp(-sums[0]),
        left[:-1],
        min(flat + 1, users),
        error,
    )


def _never_crowded(node: Node, load: float, users: int) -> Beside:
    """Those from outside are a Poisson count, whatever the users do."""
    counts = np.arange(users + 1.0)
    busy = (counts + load) / node.width if node.width > 1 else np.where(counts, 1.0, -math.expm1(-load))
    error = rounding(min(load, LOG_UNDERFLOW) + 1)
    return Beside(0 * counts + load, busy, 0 * counts, 0 * counts, math.exp(-load), counts[1:], users, error)


def _log_binomial(count: Floats, chosen: Floats) -> Floats:
    """Minus infinity where more are chosen than there are, since the gamma function has a pole there."""
    return np.asarray(gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1))


def _too_wide() -> LimitExceededError:
    return LimitExceededError(
        f"A station's exact law needs a table of more than {limits.TABLE:,} numbers, which is the limit: "
        'give it fewer "servers" or a lighter load.'
    )
