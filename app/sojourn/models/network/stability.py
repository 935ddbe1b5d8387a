"""The station that saturates first as arrivals from outside grow, and the rate at which it does.

A station's load follows from the mean number of its visits. Two things make that only a bound. A request that
fails brings no more work, so only the visits that are sure count. And a held server also waits in the queues
of its calls. Where the bound may not be sharp, a simulation looks for a backlog that keeps growing.

One common case of held servers is exact. When the caller's queue is long, its servers are the users of a
closed network of the stations that it calls, and that network's throughput is the most that it can take.

See "Stability" in docs/methods/network.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.errors import LimitExceededError, UnstableError, at
from sojourn.models.base import SATURATED
from sojourn.models.multi_server.plain import is_fixed
from sojourn.models.network import closed, limits, open_queue
from sojourn.models.network.flows import Demands, may_fail
from sojourn.models.network.nodes import Node, has_product_form
from sojourn.spec.echo import listed, pointer, quoted

_TIE = 1 + 1e-9


@dataclass(frozen=True)
class Saturation:
    rate: float = math.inf
    """Of all arrivals from outside."""
    station: str = ""
    sharp: bool = True
    """Whether no station's mean load can reach its capacity at a lower rate."""
    others: Sequence[str] = ()
    """The other stations that cannot keep up with the present rate."""


def saturation(demands: Demands) -> Saturation:
    found = sorted((_of_station(demands, name) for name in unbounded(demands)), key=lambda one: one.rate)
    if not found:
        return Saturation()
    # A caller that saturates together with the station that it calls is not the cause.
    tied = [one.station for one in found if one.rate <= _TIE * found[0].rate]
    first = min(tied, key=demands.holds)
    others = [one.station for one in found if one.station != first and one.rate <= demands.rate]
    return Saturation(found[0].rate, first, all(one.sharp for one in found), others)


def unbounded(demands: Demands) -> list[str]:
    """The stations whose queues could grow without bound."""
    return [
        name
        for name, visits in demands.at.items()
        if not may_fail(demands.stations[name]) and any(flow.rate for flow, _ in visits)
    ]


def _of_station(demands: Demands, name: str) -> Saturation:
    station = demands.stations[name]
    pairs = [(flow.rate / demands.rate, visit) for flow, visit in demands.at[name] if flow.rate]
    visits = math.fsum(share * visit.sure for share, visit in pairs)
    if not visits:
        return Saturation(math.inf, name, sharp=False)
    sharp = all(math.isclose(visit.sure, visit.count) for _, visit in pairs)
    service = math.fsum(share * visit.sure * visit.law.moment(1) for share, visit in pairs) / visits
    if station.batching:
        # A batch takes the law of its first member.
        means = {visit.law.moment(1) for _, visit in demands.at[name]}
        service, sharp = min(means), sharp and len(means) == 1
    cores = (station.contention.cores if station.contention else None) or math.inf
    if station.contention and all(visit.enclosed for _, visit in pairs):
        # Its callers keep it from being crowded, and any queue grows at theirs.
        return Saturation(
            station.replicas * min(cores, station.servers or math.inf) / (service * visits), name
        )
    if not (station.servers and demands.holds(name)):
        return Saturation(station.saturated_rate(service) / visits, name, sharp)
    if (rate := _with_all_servers_held(demands, name)) is not None:
        return Saturation(rate / visits, name, sharp)
    held = math.fsum(share * visit.held for share, visit in pairs) / visits
    if station.contention:
        # A held server uses no core, so those in service may be slowed less than when all are.
        rate = station.replicas * min(station.servers / (service + held), cores / service)
    else:
        rate = station.saturated_rate(service + held)
    return Saturation(rate / visits, name, sharp=False)


def _with_all_servers_held(demands: Demands, name: str) -> float | None:
    """The visits that a caller completes per unit of time, if it alone visits the stations that it calls."""
    station, ((flow, visit), *others) = demands.stations[name], demands.at[name]
    calls, users = visit.calls or (), (station.servers or 0) * station.replicas
    called = sorted({call.station for call in calls})
    if others or flow.forks or station.contention or station.batching or users > limits.POPULATION:
        return None
    if sum(len(demands.at[callee]) for callee in called) > len(calls) or not math.isclose(
        visit.sure, visit.count
    ):
        return None
    if not all(has_product_form(demands, callee) for callee in called):
        return None
    nodes = [Node(demands, callee, [flow]) for callee in called]
    delay = max(visit.held - math.fsum(node.work[0] for node in nodes), 0.0) / visit.count + visit.law.moment(
        1
    )
    if not nodes:
        return users / delay
    queues = []
    for node in nodes:
        beside, copies = open_queue.users_only(node, users), node.station.replicas
        queues.append(closed.Queue(node.work / (visit.count * copies), beside.speeds, beside.flat, copies))
    try:
        return float(closed.solve([users], np.array([delay]), queues).throughputs[0])
    except LimitExceededError:
        return None


def require_stable(demands: Demands, most: Saturation, time_unit: str | None) -> None:
    load = demands.rate / most.rate if most.rate else math.inf
    # With no randomness, a server falls free just as the next request comes.
    if load < SATURATED or (load * SATURATED <= 1 and _is_deterministic(demands)):
        return
    name, station = most.station, demands.stations[most.station]
    if not most.rate:
        cure = 'give "servers" or "capacity" to bound how many are in service'
        raise UnstableError(
            f"The more are in service at {quoted(name)}, the less work is done, so it collapses in the end: "
            f"{cure}.",
            max_arrival_rate=0.0,
            station=name,
            errors=at(pointer(("system", "stations", name, "contention")), cure),
        )
    members: dict[str, Any] = {}
    if demands.holds(name) and station.servers:
        other_cure = "give it more servers or quicker calls, since its servers stay held during them"
    else:
        # Under contention more threads may not help, but more replicas do.
        by_replicas = station.contention or not station.servers
        field, count = ("replicas", station.replicas) if by_replicas else ("servers", station.servers or 1)
        members[f"min_{field}"] = needed = math.floor(load * count / SATURATED) + 1
        other_cure = f"give it at least {needed:,} {field}"
    per = f"/{time_unit}" if time_unit else ""
    rates = f"from {demands.rate:.10g}{per} to below {most.rate:.10g}{per}"
    cure = f"lower the arrival rate {rates}, or {other_cure}"
    doubt = "" if most.sharp else " That rate is an upper bound, and the network may saturate sooner."
    if most.others:
        doubt += f" The present rate is also too much for {listed(most.others)}."
    raise UnstableError(
        f"The queue at {quoted(name)} grows without bound: {cure}.{doubt}",
        max_arrival_rate=most.rate,
        station=name,
        **members,
        errors=at(pointer(("system", "stations", name)), cure),
    )


def _is_deterministic(demands: Demands) -> bool:
    flow, *others = demands.flows
    gaps, stations = flow.traffic.interarrival, map(demands.stations.__getitem__, demands.at)
    return (
        not (others or flow.traffic.burst)
        and all(law and is_fixed(law) for law in (gaps, *(visit.law for visit in flow.visits)))
        and all(step.visit is not None and not step.calls for step in flow.route)
        and not any(one.contention or one.batching or one.scaling or one.replicas > 1 for one in stations)
    )
