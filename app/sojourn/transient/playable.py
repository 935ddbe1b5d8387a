"""What a simulation of a timeline cannot play. Checking needs no compiler."""

import math
from collections.abc import Callable
from operator import attrgetter

from sojourn.errors import LimitExceededError, UnsupportedError
from sojourn.transient import limits
from sojourn.transient.request import ChangingPool, TimelineRequest, fault

_SAME = "give it the same value in every interval"
_FIXED: dict[str, tuple[Callable[[ChangingPool], object], str]] = {
    **{
        name: (attrgetter(name), _SAME)
        for name in ("order", "preemptive", "contention", "batching", "balancer", "batch_size")
    },
    "replicas": (lambda pool: pool.replicas, 'change "servers" instead'),
    "servers": (lambda pool: pool.servers is None, "give it in every interval, or in none"),
    "population": (lambda pool: pool.population is None, "give it in every interval, or in none"),
    "scaling": (lambda pool: not pool.scaling, 'give it in every interval, and change "min_servers"'),
    "retry": (lambda pool: not pool.retry, 'give it in every interval: {"attempts": 1} is no retry'),
    "interarrival": (
        lambda pool: pool.poisson or pool.interarrival,
        'give "arrival_rate" to change its pace',
    ),
    "classes": (
        lambda pool: [(kind.scope, kind.priority) for kind in pool.customers()],
        "keep the classes and their priorities, and give an absent class a rate of 0",
    ),
}


def require_playable(request: TimelineRequest) -> None:
    first, *others = pools = request.pools
    for name, (fixed, cure) in _FIXED.items():
        for place in (place for place, pool in enumerate(others, 1) if fixed(pool) != fixed(first)):
            at_fault = place if name in request.intervals[place].model_fields_set else 0
            cure = f"a simulation cannot play this change from one interval to the next: {cure}"
            raise fault(f"/intervals/{at_fault}/{name}", cure, UnsupportedError)
    if len(pools) * len(first.customers()) > limits.SIMULATED_PARTS:
        cure = f"a simulation takes at most {limits.SIMULATED_PARTS:,} intervals times classes: join some"
        raise fault("/intervals", cure, LimitExceededError)
    if (count := expected_customers(request)) > limits.SIMULATED_CUSTOMERS:
        cure = (
            f"about {count:.2g} customers arrive, and a simulation takes at most "
            f"{limits.SIMULATED_CUSTOMERS:,}: shorten the timeline"
        )
        raise fault("/intervals", cure, LimitExceededError)


def expected_customers(request: TimelineRequest) -> float:
    pairs = zip(request.pools, request.intervals, strict=True)
    return math.fsum(interval.duration * arrival_rate(pool) for pool, interval in pairs)


def arrival_rate(pool: ChangingPool) -> float:
    """Of customers. For a population it is a rough guess."""
    rate = pool.offered_rate()
    if pool.population and pool.service:
        return pool.population * rate / (1 + rate * pool.service.moment(1))
    return rate * (pool.batch_size.mean_size() if pool.batch_size else 1.0)
