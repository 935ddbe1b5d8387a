"""How each quantity is proven to move with each field, which lets a search bisect.

With an unlimited queue, the servers' workloads are ordered on every sample path, for any laws. With
exponential laws, raising a birth rate or lowering a death rate raises the chain in likelihood ratio.
"""

from functools import cache
from typing import NamedTuple, cast

from sojourn.models.base import Trend
from sojourn.stations.station import Station

_WAITING = ("wait", "mean_wait", "prob_wait", "mean_in_queue", "prob_abandon")
_STAYING = ("sojourn", "mean_sojourn")
_PRESENT = ("in_system", "mean_in_system")


class Options(NamedTuple):
    memoryless: bool
    """Whether the arrivals and the services are exponential."""
    capacity: bool
    patience: bool
    population: bool
    general_patience: bool


def times(first: Trend | None, second: Trend | None) -> Trend | None:
    return None if first is None or second is None else cast(Trend, first * second)


def trend(options: Options, field: str, quantity: str) -> Trend | None:
    """A law's name as `field` stands for stretching that law."""
    if field == "interarrival":
        return times(-1, trend(options, "arrival_rate", quantity))
    return _table(options).get(field, {}).get(quantity)


def of_stability(field: str, station: Station) -> Trend | None:
    """Nothing else is proven of a pool with options. Under contention, more servers may do less."""
    if field == "replicas" or (field == "servers" and not station.contention):
        return 1
    return -1 if field == "arrival_rate" else None


def _moves(direction: Trend, *quantities: str) -> dict[str, Trend]:
    return dict.fromkeys(quantities, direction)


@cache
def _table(options: Options) -> dict[str, dict[str, Trend]]:
    unlimited = not (options.capacity or options.patience or options.population)
    if not (unlimited or options.memoryless):
        if options.patience or options.population:
            return {}
        return {"capacity": {"stability": 0, "prob_blocking": -1, "throughput": 1, "utilization": 1}}
    # One who finds a longer queue may leave sooner, by giving up.
    staying = () if options.patience else _STAYING
    fuller = _moves(1, *_WAITING, *_PRESENT, *staying, "utilization", "throughput", "prob_blocking")
    fuller |= {"prob_empty": -1, "stability": -1 if unlimited else 0}
    busier = fuller | _moves(-1, "service_level")

    servers = _moves(-1, *_WAITING) | _moves(1 if unlimited else 0, "stability")
    if not options.patience:
        servers |= _moves(-1, *_PRESENT, *_STAYING, "prob_blocking") | _moves(1, "prob_empty")
    if not (options.patience and options.capacity):
        servers |= _moves(1, "service_level")
    if not (options.patience and (options.capacity or options.population)):
        servers |= _moves(0 if unlimited else 1, "throughput")
    # The idle share is Erlang B's, times the chance that nobody waits. Both grow with the servers.
    if not options.population:
        servers |= _moves(-1, "utilization")

    patience = {name: way for name, way in fuller.items() if name != "prob_abandon"}
    if not (options.capacity or options.population):
        patience["prob_abandon"] = -1
    table: dict[str, dict[str, Trend]] = {
        "arrival_rate": busier,
        "population": busier,
        "capacity": fuller | _moves(-1, "prob_blocking"),
    }
    if not options.general_patience:
        service = busier | _moves(0 if unlimited else -1, "throughput")
        return table | {"service": service, "servers": servers, "patience": patience}
    if options.capacity or options.population:
        return table
    # The offered wait has the density exp(rate H(x) - servers x / mean service), which these order.
    slower = _moves(1, *_WAITING) | _moves(-1, "service_level", "throughput") | _moves(0, "stability")
    return table | {
        "service": slower,
        "servers": {name: -way for name, way in slower.items()},
        "patience": _moves(1, *_WAITING, "throughput", "utilization")
        | _moves(-1, "prob_abandon")
        | _moves(0, "stability"),
    }
