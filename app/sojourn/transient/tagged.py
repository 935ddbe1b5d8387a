"""One waiting customer, while the service stays as it is.

With c servers and c + m customers ahead, the customer's place is m. The place falls at the rate
r(m) = c mu + m theta, and service starts when it falls below 0. The customer gives up at the rate theta.
Later arrivals do not matter. With tau(t) = (1 - exp(-theta t)) / theta, this pure death process has

    P(m falls to m - k in time t) = r(m) r(m - 1) ... r(m - k + 1) tau^k / k! exp(-r(m - k) t),
    P(not started by t | m) = sum over k <= m of r(0) ... r(k - 1) tau^k / k! exp(-r(0) t).

The last is a negative binomial distribution function, and with theta = 0 a Poisson one.
"""

import math

import numpy as np
from scipy import fft, special

from sojourn.numerics.arrays import TINY, Floats
from sojourn.numerics.poisson import ROUNDING_DISTANCE, reach
from sojourn.transient.limits import Work, require_states
from sojourn.transient.panels import Rows
from sojourn.transient.period import Service

# Places share one transform while the square roots of their r / theta lie within this distance. Its rounding
# then grows by no more than about exp(distance^2 / 2).
_BLOCK_DISTANCE = 3.0
_SECONDS_A_CALL, _SECONDS_A_NUMBER = 1.5e-4, 2.5e-8


def longest_wait(service: Service, place: int, chance: float) -> float:
    """A time that a wait from this place exceeds with at most this chance. It may be infinite."""
    servers, service_rate, patience_rate = service
    longest = -math.log(chance) / patience_rate if patience_rate else math.inf
    if not servers:
        return longest
    rate = servers * service_rate
    longest = min(longest, float(special.gammainccinv(place + 1, chance)) / rate)
    if patience_rate * longest > 0.1:
        share = float(special.betainccinv(place + 1, rate / patience_rate, chance))
        longest = min(longest, -math.log1p(-share) / patience_rate if share < 1 else math.inf)
    return longest


def shortest_wait(service: Service, place: int) -> float:
    """A time before which service is all but sure not to start from this place."""
    rate = service.servers * service.service_rate + place * service.patience_rate
    return reach(place, -ROUNDING_DISTANCE) / rate if rate else 0.0


def _tau(patience_rate: float, times: Floats) -> Floats:
    tau: Floats = times * special.exprel(-patience_rate * times)
    return tau


def still_waiting(service: Service, first: int, size: int, times: Floats, work: Work) -> Floats:
    """P(wait > t), with a row for each time and a column for each place from `first` on."""
    servers, service_rate, patience_rate = service
    patient = np.exp(-patience_rate * times)[:, None]
    work.spend(_SECONDS_A_CALL + _SECONDS_A_NUMBER * times.size * size)
    if not servers:
        return np.broadcast_to(patient, (times.size, size))
    rate = servers * service_rate
    ends = np.array([first + 1.0, first + size])
    known: Floats
    if patience_rate:
        known = np.asarray(
            special.betaincc(ends, rate / patience_rate, -np.expm1(-patience_rate * times)[:, None]),
            np.float64,
        )
    else:
        known = special.gammaincc(ends, rate * times[:, None])
    if size == 1:
        only: Floats = known[:, :1] * patient
        return only
    # Between the two ends, the terms need only be known in proportion to each other.
    places = np.arange(first + 1.0, first + size)
    ratios = np.log((rate + patience_rate * (places - 1)) / places)
    middle = ratios[ratios.size // 2]
    slopes = np.log(np.maximum(_tau(patience_rate, times), TINY)) + middle
    logs = np.cumsum(ratios - middle) + slopes[:, None] * (places - first)
    logs -= logs.max(axis=1, keepdims=True)
    tails = np.zeros((times.size, size))
    np.cumsum(np.exp(logs.clip(min=-100.0, out=logs), out=logs), axis=1, out=tails[:, 1:])
    tails *= (known[:, 1:] - known[:, :1]) / tails[:, -1:] * patient
    tails += known[:, :1] * patient
    return tails


def advance(service: Service, places: Rows, times: Floats, floor: float, work: Work) -> Rows:
    """The places of those who still wait, after each row's own time. Ends under `floor` are dropped."""
    servers, service_rate, patience_rate = service
    rate, (first, values) = servers * service_rate, places
    start, end, parts = first, first + values.shape[1], []
    while start < end:
        stop = end
        if patience_rate:
            width = _BLOCK_DISTANCE * (2 * math.sqrt(rate / patience_rate + start) + _BLOCK_DISTANCE)
            stop = start + int(min(width, end - start))
        parts.append(_advance_block(service, start, values[:, start - first : stop - first], times, work))
        start = stop
    parts = [part for part in parts if part.values.size]
    low = min((part.first for part in parts), default=0)
    moved = np.zeros((times.size, max((first + rows.shape[1] - low for first, rows in parts), default=0)))
    for first, rows in parts:
        moved[:, first - low : first - low + rows.shape[1]] += rows
    moved *= np.exp(-patience_rate * times)[:, None]
    return trimmed(Rows(low, moved), floor)


def trimmed(rows: Rows, floor: float) -> Rows:
    """Without the columns at either end that together hold less than `floor` in every row."""
    sizes = np.abs(rows.values).max(axis=0)
    low, dropped = (int(np.cumsum(side).searchsorted(floor)) for side in (sizes, sizes[::-1]))
    return Rows(rows.first + low, rows.values[:, low : max(sizes.size - dropped, low)])


def _advance_block(service: Service, first: int, values: Floats, times: Floats, work: Work) -> Rows:
    """Against a typical rate R, the law of the fall is f(m) Poisson(k; R tau) g(m - k): a convolution."""
    servers, service_rate, patience_rate = service
    rate, size = servers * service_rate, values.shape[1]
    typical = rate + patience_rate * (first + size / 2)
    means = typical * _tau(patience_rate, times)
    if not typical:
        return Rows(first, values)
    # A place above the typical one falls further, by up to half the block.
    distance = ROUNDING_DISTANCE + (_BLOCK_DISTANCE / 2 if patience_rate else 0.0)
    least = int(min(reach(float(means.min()), -distance), first + size))
    most = int(min(reach(float(means.max()), distance), first + size - 1))
    if least > most:
        return Rows(0, values[:, :0])
    low, end = max(first - most, 0), first + size - least
    require_states((first + size - low) / 4)
    falls = np.arange(least, most + 1.0)
    logs = special.xlogy(falls, means[:, None]) - means[:, None] - special.gammaln(falls + 1)
    if patience_rate:
        rates = rate + patience_rate * np.arange(low, first + size)
        products = np.append(0.0, np.cumsum(np.log(rates[1:] / typical)))
        products -= products[first - low + size // 2]
        values = values * np.exp(products[first - low :])
    length = fft.next_fast_len(size + falls.size - 1, real=True)
    work.spend(_SECONDS_A_CALL + 2 * _SECONDS_A_NUMBER * times.size * length)
    kernel = np.exp(logs.clip(min=-200.0))[:, ::-1]
    moved = fft.irfft(fft.rfft(values, length) * fft.rfft(kernel, length), length)
    moved = moved[:, low - (first - most) : end - (first - most)]
    if patience_rate:
        kept = slice(end - low)
        moved *= np.exp(means[:, None] - times[:, None] * rates[kept] - products[kept])
    return Rows(low, moved)
