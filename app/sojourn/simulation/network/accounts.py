"""Records what happens to a customer, in the scope of its station and, in a pool, in that of its class."""

from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import called, inlined
from sojourn.simulation.network.structures import NONE, RESPONSE, SERIES, SOJOURN, Network
from sojourn.simulation.recorder import Record, Records, Tables, observe


@called
def _accumulate(now: float, gauges: Records, totals: Records, counts: Floats, scope: int) -> None:
    gauge, total = gauges[scope], totals[scope]
    span = now - gauge.updated
    gauge.updated = now
    if counts.shape[0]:
        counts[scope, gauge.present] += span
    else:
        total.present += span * gauge.present
    total.busy += span * gauge.busy * gauge.unit
    total.queued += span * (gauge.present - gauge.serving)
    total.servers += span * gauge.servers


@inlined
def gauge_of(net: Network, scope: int) -> Record:
    """A scope's levels, ready to be changed: the time at their present values has been recorded."""
    if net.gauges[scope].updated < net.state[0].now:
        _accumulate(net.state[0].now, net.gauges, net.tables.totals, net.tables.counts, scope)
    return net.gauges[scope]


@called
def note(tables: Tables, scope: int, series: int, time: float) -> None:
    observe(tables, scope * SERIES + series, time, 1.0)


@inlined
def class_scope(net: Network, token: Record) -> int:
    """Where a visit counts besides its station. In a network, a class counts whole requests only."""
    scope: int = net.classes[token.kind].scope if net.state[0].by_class else NONE
    return scope


@inlined
def pass_on_time(net: Network, index: int, heir: int) -> None:
    """A branch has ended. If it is the last, its `heir` has waited for just the time that it spent."""
    for station in range(net.spent.shape[1]):
        if heir != NONE:
            net.spent[heir, station] += net.spent[index, station]
        net.spent[index, station] = 0.0


@inlined
def note_time_spent(net: Network, index: int, response: float) -> None:
    """Records a request's response time for each station, with the time spent there as its weight.

    The weight above a percentile is then the station's part in the requests that are slower. The whole time
    is the weight at the top. These series are free: no request counts at a station, and no visit at the top.
    """
    count = net.spent.shape[1]
    for column in range(count + 1):
        if column < count:
            series, weight = net.stations[column].scope * SERIES + RESPONSE, net.spent[index, column]
        else:
            series, weight = SOJOURN, response
        if weight > 0:
            observe(net.tables, series, response, weight)
