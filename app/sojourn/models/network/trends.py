"""How each quantity is proven to move with each field, which lets a search bisect.

These hold for networks of first-come exponential stations, and of any laws on evenly shared cores. In an open
one, each station's number present is a birth-death chain of its own, which more work raises and more speed
lowers. In a closed one of one class, every weight is log-concave, so the throughput rises with the users and
with each speed, and each queue grows with the users. No percentile of a whole route has a proven trend.
"""

from typing import cast

from sojourn.laws.exponential import Exponential
from sojourn.models.base import Trend
from sojourn.models.network.flows import Demands, may_fail
from sojourn.models.network.steps import steps_in
from sojourn.stations.station import Station

_CROWDING = ("mean_in_system", "mean_sojourn")
_OF_STATION = (*_CROWDING, "utilization", "mean_in_queue", "mean_wait", "prob_wait")


def trend(demands: Demands, field: str, quantity: str) -> Trend | None:
    name, way = _adds_load(demands, field)
    if way is None:
        return None
    flows, stations = demands.flows, demands.stations.values()
    steps = [step for flow in flows for step, _, _ in steps_in(flow.route, ())]
    if any(step.calls for step in steps) or any(may_fail(station) for station in stations):
        return None
    if quantity == "stability":
        return -way if demands.rate and not any(one.batching for one in stations) else None
    if any(step.parallel or step.service for step in steps) or not all(map(_is_regular, stations)):
        return None
    if any(flow.traffic.interarrival or flow.traffic.burst or flow.scope for flow in flows):
        return None
    found = (_of_closed if demands.population else _of_open)(name, quantity)
    return None if found is None else cast(Trend, found * way)


def _adds_load(demands: Demands, field: str) -> tuple[str | None, Trend | None]:
    """The station that a field belongs to, if any; and 1 if more of it loads the network more, -1 if less."""
    if field in ("arrival_rate", "population"):
        return None, 1
    group, name, own = [*field.split(".", 2), "", ""][:3]
    if group != "stations" or not (station := demands.stations.get(name)):
        return None, None
    if own in ("replicas", "contention.cores") or (own == "servers" and not station.contention):
        return name, -1
    holder, _, parameter = own.partition(".")
    return name, station.service.stretch(parameter) if holder == "service" and station.service else None


def _is_regular(station: Station) -> bool:
    if station.batching or station.scaling or station.balancer != "random" or station.order != "fcfs":
        return False
    if contention := station.contention:
        return not station.servers and contention.model_fields_set == {"cores"} and bool(contention.cores)
    return type(station.service) is Exponential


def _of_open(name: str | None, quantity: str) -> Trend | None:
    """As the station `name` is loaded more, or else the whole network."""
    scope, _, measure = quantity.rpartition(".")
    if measure == "throughput":
        return 1 if name is None else 0
    if not scope:
        return 1 if measure in _CROWDING else None
    if measure not in _OF_STATION:
        return None
    return 1 if name is None or scope == f"stations.{name}" else 0


def _of_closed(name: str | None, quantity: str) -> Trend | None:
    if quantity == "throughput":
        return 1 if name is None else -1
    return 1 if quantity in _CROWDING else None
