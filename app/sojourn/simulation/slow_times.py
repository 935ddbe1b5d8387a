"""Times that may be long beside a whole run, such as a keep-alive of minutes at 1,000 requests a second.

A run that ends before such a time has passed looks steady, and its batches agree with each other. No
statistic of the run can show that it is wrong: it has met no burst, or still has every server that its cold
start brought. So each option declares its slow time. A run first settles for it, and is too short until it
has lasted many.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scipy import special

from sojourn.laws import Law
from sojourn.stations.station import Station
from sojourn.stations.traffic import Burst, Retry

# Few requests get further than this, and a growing backoff makes the later pauses longer than any run.
_RETRIES = 4
# Work that causes less than this share of the waiting is within the default precision.
_LEAST_SHARE = 0.01


class SlowTime(NamedTuple):
    name: str
    """As a warning puts it, in the plural."""
    mean: float
    settling: float = 0.0
    """How long the start of a run still shows."""


def of_burst(burst: Burst | None) -> Iterator[SlowTime]:
    """A run begins in a random spell, so there is nothing to settle."""
    if burst and burst.factor != 1:
        yield SlowTime("bursts", sum(burst.durations))


def of_retry(retry: Retry | None) -> Iterator[SlowTime]:
    if retry and retry.backoff and retry.attempts > 1:
        pauses = sum(retry.multiplier**earlier for earlier in range(min(retry.attempts - 1, _RETRIES)))
        yield SlowTime("backoffs", pauses * retry.backoff.moment(1), pauses * _outlasting(retry.backoff))


def of_scaling(station: Station, rate: float = 0.0, mean_service: float = 0.0) -> Iterator[SlowTime]:
    """With the `rate` of Poisson arrivals, a keep-alive counts only for as long as a server can stay idle."""
    scaling, servers = station.scaling, station.servers or 1
    if not (scaling and scaling.keep_alive and scaling.min_servers < servers):
        return
    mean, settling = scaling.keep_alive.moment(1), _outlasting(scaling.keep_alive)
    if rate and scaling.target <= 1:
        # Arrivals that need the last server are about as frequent as in a pool with no limit.
        rate /= station.replicas
        needed = rate * float(special.gammainc(servers - 1, rate * mean_service) if servers > 1 else 1.0)
        if needed * mean > 1:
            mean, settling = 1 / needed, settling / (needed * mean)
    yield SlowTime("keep-alives", mean, settling + _outlasting(scaling.setup))


def of_rare_work(work: Sequence[tuple[float, float]]) -> Iterator[SlowTime]:
    """From the rate and the mean of each kind of service, such as a nightly job's beside short requests.

    The waiting that a kind causes grows with its rate times the square of its mean.
    """
    total = math.fsum(rate * mean * mean for rate, mean in work)
    rates = [rate for rate, mean in work if rate and rate * mean * mean >= _LEAST_SHARE * total]
    if len(work) > 1 and rates:
        yield SlowTime("gaps between its rare long services", 1 / min(rates))


def _outlasting(law: Law) -> float:
    """Twice a fixed time, and eight means of an exponential one, which 3 draws in 10,000 exceed."""
    mean = law.moment(1)
    deviation = math.sqrt(max(law.moment(2) - mean**2, 0.0))
    return 2 * mean + 6 * min(deviation, mean)
