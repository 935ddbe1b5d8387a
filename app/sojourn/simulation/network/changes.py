"""A pool's settings change while customers are present.

A new mean time changes the pace of what is under way: what is left of it is scaled by the ratio of the means.
When servers fall, those who started last go back to the head of their priority, with the work they have left.
"""

import math

from sojourn.simulation.compiler import called, inlined
from sojourn.simulation.draws import draw
from sojourn.simulation.network.accounts import gauge_of
from sojourn.simulation.network.serving import mark_dirty, pass_sharing, time_sharing
from sojourn.simulation.network.structures import (
    BATCH,
    CARRIED,
    CONTENTION,
    DISPLACED,
    ENDING,
    EXPIRING,
    IDLE,
    IDLED,
    INTERRUPTED,
    NONE,
    PREEMPTIVE,
    SCALING,
    SERVING,
    SHORTEST_FIRST,
    STARTED,
    WAITED,
    WAITING,
    Network,
)
from sojourn.simulation.network.tokens import cancel_timer, dequeue, enqueue, give_back, set_timer
from sojourn.simulation.recorder import Record, Records

# Taken from a serial number, it puts a customer before all others, in any order of service, and is exact.
_HEAD = 2.0**52


@called
def retime(net: Network, index: int, delay: float, action: int, lag: int) -> None:
    """An infinite delay leaves the token with no timer."""
    if delay < math.inf:
        set_timer(net.state[0], net.tokens, net.calendar, index, max(delay, 0.0), action, lag)
    else:
        cancel_timer(net.state[0], net.tokens, net.calendar, index)


@inlined
def adopt(net: Network, new: Record) -> None:
    """The station takes the settings that may change."""
    state, station = net.state[0], net.stations[0]
    station.servers, station.capacity, station.target = new.servers, new.capacity, new.target
    station.min_servers, station.setup, station.keep_alive = new.min_servers, new.setup, new.keep_alive
    for number in range(net.pools.size):
        pool = net.pools[number]
        mark_dirty(state, pool, number)
        if station.mode == CONTENTION:
            pass_sharing(state, station, pool)
        if station.mode != SCALING:
            pool.on = station.servers


@inlined
def adjust(net: Network, index: int, old: Records, new: Records) -> None:
    """Brings one token under the new settings. `old` and `new` hold the mean times of each class."""
    state, station, token = net.state[0], net.stations[0], net.tokens[index]
    status = token.status
    if status == IDLE or (token.place != NONE and token.action == STARTED):
        _adjust_server(net, index)
        return
    if status not in (WAITING, INTERRUPTED, SERVING, BATCH, CARRIED):
        return
    pool, member = net.pools[token.pool], token.kind % state.members
    before, after = old[member], new[member]
    extra = token.pending * station.per_item if status == BATCH else 0.0
    ratio = (after.service + extra) / (before.service + extra)
    token.law = net.classes[state.cohort + member].service
    if status in (WAITING, INTERRUPTED, CARRIED):
        token.work *= ratio
        if status != CARRIED and station.order == SHORTEST_FIRST and token.key >= 0:
            pool.queue = enqueue(
                net.tokens, dequeue(net.tokens, pool.queue, index), index, token.rank, token.work
            )
        if status == WAITING and before.patience != after.patience:
            if 0 < before.patience < math.inf and after.patience < math.inf:
                _wait_for(net, index, (token.deadline - state.now) * after.patience / before.patience)
            else:
                renew_patience(net, index)
    elif station.mode == CONTENTION:
        mark = pool.progress + (token.key - pool.progress) * ratio
        pool.active = enqueue(net.tokens, dequeue(net.tokens, pool.active, index), index, 0, mark)
    elif ratio != 1:
        retime(net, index, (net.calendar[token.place].time - state.now) * ratio, token.action, ENDING)


@inlined
def _adjust_server(net: Network, index: int) -> None:
    """Servers past the new most stop at once. An idle one may no longer be among those always on."""
    station, token = net.stations[0], net.tokens[index]
    pool, idle = net.pools[token.pool], token.status == IDLE
    if pool.on + (0 if idle else pool.starting) > station.servers:
        if idle:
            pool.active = dequeue(net.tokens, pool.active, index)
        pool.on -= idle
        pool.starting -= not idle
        gauge_of(net, 0).servers -= 1
        retime(net, index, math.inf, IDLED, EXPIRING)
        give_back(net.state[0], net.tokens, index)
    elif idle and token.place == NONE:
        alive = draw(net.blocks, station.keep_alive) if station.keep_alive != NONE else 0.0
        retime(net, index, alive, IDLED, EXPIRING)


@called
def renew_patience(net: Network, index: int) -> None:
    state, token = net.state[0], net.tokens[index]
    stream = net.classes[state.cohort + token.kind % state.members].patience
    token.status = WAITING
    _wait_for(net, index, draw(net.blocks, stream) if stream != NONE else math.inf)


@called
def _wait_for(net: Network, index: int, patience: float) -> None:
    now, token = net.state[0].now, net.tokens[index]
    token.deadline = now + patience
    call = math.inf if token.overdue else token.arrived + net.stations[0].max_delay - now
    retime(net, index, min(patience, call), WAITED, EXPIRING)


@inlined
def shed(net: Network, order: Records) -> None:
    """Ends the services that have no server now, the latest first. `order` lends its links to sort them."""
    station, tokens, head = net.stations[0], net.tokens, NONE
    for index in range(tokens.size):
        token = tokens[index]
        if token.status in (SERVING, BATCH) and net.pools[token.pool].busy > station.servers:
            head = enqueue(order, head, index, 0, -token.deadline)
    while head != NONE:
        index, head = head, dequeue(order, head, head)
        if net.pools[tokens[index].pool].busy > station.servers:
            _displace(net, index)
    if station.mode == CONTENTION:
        for number in range(net.pools.size):
            retime(net, net.pools[number].token, math.inf, WAITED, ENDING)
            time_sharing(net, station, net.pools[number])


@inlined
def _displace(net: Network, index: int) -> None:
    """The members of a batch go back one by one, and their next batch starts afresh."""
    state, station, tokens, token = net.state[0], net.stations[0], net.tokens, net.tokens[index]
    pool, gauge, is_batch = net.pools[token.pool], gauge_of(net, 0), token.status == BATCH
    if station.mode == CONTENTION:
        token.work = max(token.key - pool.progress, 0.0)
        pool.sharing -= 1
    else:
        token.work = max(net.calendar[token.place].time - state.now, 0.0)
        retime(net, index, math.inf, WAITED, ENDING)
    if station.mode in (CONTENTION, PREEMPTIVE):
        pool.active = dequeue(tokens, pool.active, index)
    elif station.mode == SCALING:
        pool.on -= 1
        gauge.servers -= 1
    pool.busy -= 1
    gauge.busy -= 1
    member = int(token.child) if is_batch else index
    while member != NONE:
        customer = tokens[member]
        following, kind = int(customer.next) if is_batch else NONE, net.classes[customer.kind]
        customer.status, customer.overdue, customer.batch = DISPLACED, 0, NONE
        pool.queue = enqueue(tokens, pool.queue, member, kind.priority, customer.serial - _HEAD)
        pool.waiting += 1
        gauge.serving -= 1
        gauge_of(net, kind.scope).serving -= 1
        member = following
    if is_batch:
        give_back(state, tokens, index)
