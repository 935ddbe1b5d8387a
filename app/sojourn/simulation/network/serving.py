"""A station: admitting a customer, starting and ending services, and starting and stopping servers.

A change only marks its pool as dirty. `dispatch` acts on that once everything simultaneous has happened, so a
server sees the whole of a group that arrives together.
"""

import math

from sojourn.simulation.compiler import inlined
from sojourn.simulation.draws import draw
from sojourn.simulation.network.accounts import class_scope, gauge_of, note
from sojourn.simulation.network.structures import (
    BATCH,
    BATCH_SERVED,
    BATCHING,
    CARRIED,
    CONTENTION,
    ELSEWHERE,
    ENDING,
    EXPIRING,
    FREED,
    IDLE,
    IDLED,
    INTERRUPTED,
    LEAST_LOADED,
    LIFO,
    NONE,
    PREEMPTIVE,
    RANDOM,
    ROUND_ROBIN,
    SCALING,
    SERIES,
    SERVED,
    SERVED_WAIT,
    SERVING,
    SHARE_SERVED,
    SHORTEST_FIRST,
    SOJOURN,
    STARTED,
    WAIT,
    WAITED,
    WAITING,
    Network,
)
from sojourn.simulation.network.tokens import (
    cancel_timer,
    dequeue,
    enqueue,
    give_back,
    make_ready,
    set_timer,
    take,
)
from sojourn.simulation.recorder import Record

# A target such as 0.7 is not exact in doubles, and 7 / 0.7 must not be rounded up to 11.
_NEARLY_WHOLE = 1 - 1e-12


@inlined
def mark_dirty(state: Record, pool: Record, index: int) -> None:
    if not pool.is_dirty:
        pool.is_dirty, pool.below = 1, state.dirty
        state.dirty = index


@inlined
def _key(station: Record, token: Record) -> float:
    key: float = (
        token.work
        if station.order == SHORTEST_FIRST
        else -token.serial
        if station.order == LIFO
        else token.serial
    )
    return key


@inlined
def _pick_replica(net: Network, station: Record) -> int:
    first: int = station.first_pool
    count, pools = int(station.replicas), net.pools
    if count == 1:
        return first
    if station.balancer == ROUND_ROBIN:
        station.turn = (station.turn + 1) % count
        return first + int(station.turn)
    luck = draw(net.blocks, station.choices)
    if station.balancer == LEAST_LOADED:
        least, ties = pools[first].present, 0
        for index in range(first, first + count):
            if pools[index].present < least:
                least, ties = pools[index].present, 0
            ties += pools[index].present == least
        net.state[0].events += count >> 5
        skip, index = int(luck * ties), first
        while pools[index].present != least or skip:
            skip -= pools[index].present == least
            index += 1
        return index
    one = int(luck * count)
    if station.balancer == RANDOM:
        return first + one
    # The first is as likely to be either of the pair, so letting it win a tie is random.
    other = (one + 1 + int(draw(net.blocks, station.choices) * (count - 1))) % count
    return first + (other if pools[first + other].present < pools[first + one].present else one)


@inlined
def admit(net: Network, index: int, step: Record) -> bool:
    """Whether the customer found room."""
    state, token, station = net.state[0], net.tokens[index], net.stations[step.station]
    kind = net.classes[token.kind]
    token.pool = _pick_replica(net, station)
    token.law = step.stream if step.stream != NONE else kind.service
    # Everyone draws, even if refused, so that each customer brings the same times to every system.
    if station.mode != BATCHING or station.order == SHORTEST_FIRST:
        token.work = draw(net.blocks, token.law)
    stream = kind.patience if kind.patience != NONE else station.patience
    patience = draw(net.blocks, stream) if stream != NONE else math.inf
    pool = net.pools[token.pool]
    fits: bool = pool.present < station.capacity
    for scope in (station.scope, class_scope(net, token)):
        if scope != NONE:
            net.tables.totals[scope].arrivals += 1
            net.tables.totals[scope].lost += not fits
            gauge_of(net, scope).present += fits
    if fits:
        state.serial += 1
        token.serial, token.arrived, token.deadline = state.serial, state.now, state.now + patience
        token.started, token.overdue, token.batch, token.status = 0, 0, NONE, WAITING
        pool.present += 1
        pool.waiting += 1
        pool.queue = enqueue(net.tokens, pool.queue, index, kind.priority, _key(station, token))
        if min(patience, station.max_delay) < math.inf:
            set_timer(
                state, net.tokens, net.calendar, index, min(patience, station.max_delay), WAITED, EXPIRING
            )
        mark_dirty(state, pool, token.pool)
    return fits


@inlined
def has_waited(net: Network, index: int) -> bool:
    """A waiting customer's timer fired. Gives whether it gave up, rather than called for a batch."""
    state, token = net.state[0], net.tokens[index]
    pool = net.pools[token.pool]
    station = net.stations[pool.station]
    mark_dirty(state, pool, token.pool)
    if (
        not token.overdue
        and token.arrived + station.max_delay <= token.deadline + state.tie
        and station.max_delay < math.inf
    ):
        token.overdue = 1
        pool.overdue += 1
        if token.deadline < math.inf:
            set_timer(
                state, net.tokens, net.calendar, index, max(token.deadline - state.now, 0.0), WAITED, EXPIRING
            )
        return False
    pool.queue = dequeue(net.tokens, pool.queue, index)
    pool.present -= 1
    pool.waiting -= 1
    pool.overdue -= token.overdue
    token.status = ELSEWHERE
    for scope in (station.scope, class_scope(net, token)):
        if scope != NONE:
            gauge_of(net, scope).present -= 1
            if not token.started:
                net.tables.totals[scope].abandoned += 1
                note(net.tables, scope, WAIT, token.deadline - token.arrived)
            note(net.tables, scope, SOJOURN, token.deadline - token.arrived)
    return True


@inlined
def dispatch(net: Network, number: int) -> bool:
    """Does one thing that a pool's state calls for. Gives whether it did."""
    state, tokens, pool = net.state[0], net.tokens, net.pools[number]
    station = net.stations[pool.station]
    if station.mode == SCALING and pool.on + pool.starting < min(
        station.servers, max(pool.present / station.target * _NEARLY_WHOLE, station.min_servers)
    ):
        server = take(state, tokens)
        tokens[server].pool = number
        set_timer(state, tokens, net.calendar, server, draw(net.blocks, station.setup), STARTED, ENDING)
        pool.starting += 1
        gauge_of(net, station.scope).servers += 1
        net.tables.totals[station.scope].starts += 1
        return True
    if pool.waiting < station.min_size and not pool.overdue:
        return False
    if pool.busy < pool.on:
        _start(net, station, pool, number)
        return True
    if (
        station.mode == PREEMPTIVE
        and pool.active != NONE
        and -tokens[pool.active].rank > tokens[pool.queue].rank
    ):
        _interrupt(net, station, pool)
        return True
    return False


@inlined
def _start(net: Network, station: Record, pool: Record, number: int) -> None:
    """A free server takes the head of the queue, or a batch."""
    state, tokens, calendar = net.state[0], net.tokens, net.calendar
    size, timed = min(pool.waiting, station.max_size), pool.queue
    duration = tokens[timed].work
    if station.mode == BATCHING:
        duration = draw(net.blocks, tokens[timed].law) + size * station.per_item
        timed = take(state, tokens)
        batch = tokens[timed]
        batch.child, batch.pending, batch.status, batch.deadline = NONE, size, BATCH, state.now
        batch.pool, batch.kind = number, tokens[pool.queue].kind
        net.tables.totals[station.scope].batches += 1
        net.tables.totals[station.scope].batched += size
    for _ in range(size):
        index = pool.queue
        token = tokens[index]
        pool.queue = dequeue(tokens, index, index)
        pool.overdue -= token.overdue
        cancel_timer(state, tokens, calendar, index)
        for scope in (station.scope, class_scope(net, token)):
            if scope != NONE:
                gauge_of(net, scope).serving += 1
                if not token.started:
                    note(net.tables, scope, WAIT, state.now - token.arrived)
                    if net.tables.rows[scope * SERIES + SERVED_WAIT] >= 0:
                        note(net.tables, scope, SERVED_WAIT, state.now - token.arrived)
        token.started, token.status, token.deadline = 1, SERVING, state.now
        if station.mode != CONTENTION:
            _credit(net, station, token, duration / size)
        if station.mode == BATCHING:
            token.batch, token.next, token.status = timed, tokens[timed].child, CARRIED
            tokens[timed].child = index
    pool.waiting -= size
    pool.busy += 1
    net.gauges[station.scope].busy += not station.per_core
    if station.mode == CONTENTION:
        change_sharing(net, station, pool, timed)
        return
    if station.mode == PREEMPTIVE:
        pool.active = enqueue(tokens, pool.active, timed, -tokens[timed].rank, -tokens[timed].serial)
    elif station.mode == SCALING:
        server = pool.active
        pool.active = dequeue(tokens, server, server)
        cancel_timer(state, tokens, calendar, server)
        give_back(state, tokens, server)
    set_timer(
        state, tokens, calendar, timed, duration, BATCH_SERVED if station.mode == BATCHING else SERVED, ENDING
    )


@inlined
def _credit(net: Network, station: Record, token: Record, time: float) -> None:
    """Adds a server's time to the utilisation of the customer's class."""
    scope = class_scope(net, token)
    if scope != NONE:
        net.tables.totals[scope].busy += time * net.gauges[station.scope].unit


@inlined
def _interrupt(net: Network, station: Record, pool: Record) -> None:
    """The latest arrival of the lowest class in service goes back to the queue, with the work it has left."""
    state, tokens, index = net.state[0], net.tokens, pool.active
    token = tokens[index]
    token.work, token.status = max(net.calendar[token.place].time - state.now, 0.0), INTERRUPTED
    cancel_timer(state, tokens, net.calendar, index)
    pool.active = dequeue(tokens, index, index)
    pool.queue = enqueue(tokens, pool.queue, index, -token.rank, _key(station, token))
    pool.waiting += 1
    pool.busy -= 1
    _credit(net, station, token, -token.work)
    for scope in (station.scope, class_scope(net, token)):
        if scope != NONE:
            gauge_of(net, scope).serving -= 1
    net.gauges[station.scope].busy -= 1


@inlined
def _slowdown(station: Record, count: int) -> float:
    growth: float = 1 + station.linear * (count - 1) + station.quadratic * count * (count - 1)
    return growth * (count / station.cores if count > station.cores else 1.0)


@inlined
def change_sharing(net: Network, station: Record, pool: Record, newcomer: int) -> None:
    """Under contention, a customer starts; or with `NONE`, the one with the least work left is done.

    All in service advance at one pace, so each ends when the pool's progress reaches its own mark.
    """
    state, tokens, before = net.state[0], net.tokens, pool.sharing
    pass_sharing(state, station, pool)
    if newcomer != NONE:
        tokens[newcomer].usage = pool.usage
        pool.active = enqueue(tokens, pool.active, newcomer, 0, pool.progress + tokens[newcomer].work)
        pool.sharing += 1
    else:
        done = pool.active
        pool.active = dequeue(tokens, done, done)
        pool.sharing -= 1
        _credit(net, station, tokens[done], pool.usage - tokens[done].usage)
        make_ready(state, tokens, done, SERVED)
    if station.per_core:
        gauge_of(net, station.scope).busy += min(pool.sharing, _cores(station)) - min(before, _cores(station))
    time_sharing(net, station, pool)


@inlined
def _cores(station: Record) -> float:
    """With no cores, a pool that serves everyone at once counts as one core."""
    cores: float = station.cores if station.cores < math.inf else 1.0
    return cores


@inlined
def pass_sharing(state: Record, station: Record, pool: Record) -> None:
    """Brings the pool's progress up to now."""
    count = pool.sharing
    if count:
        span = state.now - pool.updated
        pool.progress += span / _slowdown(station, count)
        pool.usage += span * (min(count, _cores(station)) / count if station.per_core else 1.0)
    else:
        pool.progress = pool.usage = 0.0
    pool.updated = state.now


@inlined
def time_sharing(net: Network, station: Record, pool: Record) -> None:
    """Sets the pool's timer for the service that ends next."""
    if pool.sharing:
        left = max(net.tokens[pool.active].key - pool.progress, 0.0) * _slowdown(station, pool.sharing)
        set_timer(net.state[0], net.tokens, net.calendar, pool.token, left, SHARE_SERVED, ENDING)


@inlined
def leave(net: Network, index: int) -> None:
    """A served customer leaves, and frees its server unless others of its batch still hold it."""
    state, tokens = net.state[0], net.tokens
    token = tokens[index]
    pool = net.pools[token.pool]
    station = net.stations[pool.station]
    for scope in (station.scope, class_scope(net, token)):
        if scope != NONE:
            gauge = gauge_of(net, scope)
            gauge.present -= 1
            gauge.serving -= 1
            net.tables.totals[scope].served += 1
            note(net.tables, scope, SOJOURN, state.now - token.arrived)
    pool.present -= 1
    token.status = ELSEWHERE
    if token.batch != NONE:
        tokens[token.batch].pending -= 1
        if tokens[token.batch].pending:
            return
        give_back(state, tokens, token.batch)
    pool.busy -= 1
    net.gauges[station.scope].busy -= not station.per_core
    mark_dirty(state, pool, token.pool)
    if station.mode == SCALING:
        server = take(state, tokens)
        tokens[server].pool = token.pool
        make_ready(state, tokens, server, FREED)


@inlined
def move_server(net: Network, index: int, action: int) -> None:
    """Under scaling, a server has started, has ended a service, or has been idle for its keep-alive."""
    state, tokens, number = net.state[0], net.tokens, net.tokens[index].pool
    pool = net.pools[number]
    station = net.stations[pool.station]
    mark_dirty(state, pool, number)
    if action == STARTED:
        pool.starting -= 1
        pool.on += 1
    if action != IDLED:
        state.serial += 1
        tokens[index].status = IDLE
        pool.active = enqueue(tokens, pool.active, index, 0, -float(state.serial))
    elif pool.on > station.min_servers:
        pool.active = dequeue(tokens, pool.active, index)
        give_back(state, tokens, index)
        pool.on -= 1
        gauge_of(net, station.scope).servers -= 1
        return
    elif station.keep_alive == NONE or (not pool.starting and station.target >= 1):
        # It needs no timer. With no keep-alive, a server that comes on stops in its place. Otherwise no other
        # server can start until this one has been taken.
        return
    alive = draw(net.blocks, station.keep_alive) if station.keep_alive != NONE else 0.0
    set_timer(state, tokens, net.calendar, index, alive, IDLED, EXPIRING)
