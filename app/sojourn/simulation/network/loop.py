"""The event loop. Each turn does one small thing, so it can stop between any two to ask for draws or room."""

from sojourn.simulation.compiler import compiled, inlined
from sojourn.simulation.network.accounts import gauge_of
from sojourn.simulation.network.routing import arrive, count_down, resume, spawn, take_step
from sojourn.simulation.network.serving import change_sharing, dispatch, has_waited, leave, move_server
from sojourn.simulation.network.structures import (
    ARRIVAL,
    BATCH_SERVED,
    LEAVE,
    NONE,
    PAUSE,
    PREEMPTIVE,
    REFUSED,
    RESUME,
    SERVED,
    SHARE_SERVED,
    STEP,
    TIMEOUT,
    WAITED,
    Network,
)
from sojourn.simulation.network.tokens import cancel_timer, dequeue, make_ready
from sojourn.simulation.simulator import DONE, NEEDS_DRAWS, NEEDS_ROOM, STALLED

# No turn takes more tokens than this.
SPARE_TOKENS = 4
# Draining the largest backlog takes fewer events than this between two arrivals.
_MOST_EVENTS_AN_ARRIVAL = 30_000_000
# Between the lags of `ARRIVING` and `EXPIRING`.
_DISPATCH_LAG = 1.5
PAUSED = -1
"""The status when a `PAUSE` timer is next, or few enough are present. Only a schedule asks for either."""


@compiled
def play(net: Network) -> int:
    state, tokens, calendar = net.state[0], net.tokens, net.calendar
    while state.due > 0:
        if net.blocks.spent[0] or state.unused < SPARE_TOKENS:
            return NEEDS_DRAWS if net.blocks.spent[0] else NEEDS_ROOM
        state.events += 1
        if state.events - state.last_arrival > _MOST_EVENTS_AN_ARRIVAL:
            return STALLED
        if state.ready != NONE:
            index = state.ready
            state.ready = tokens[index].below
        elif state.dirty != NONE and (
            not state.timers or calendar[0].time > state.now + _DISPATCH_LAG * state.tie
        ):
            if not dispatch(net, state.dirty):
                net.pools[state.dirty].is_dirty = 0
                state.dirty = net.pools[state.dirty].below
            continue
        elif state.timers:
            index = calendar[0].token
            if tokens[index].action == PAUSE or net.gauges[0].present < state.low:
                return PAUSED
            state.now = max(calendar[0].time - tokens[index].lag * state.tie, state.now)
            cancel_timer(state, tokens, calendar, index)
            if state.now > state.horizon:
                set_clock_back(net)
        else:
            return STALLED
        if tokens[index].action != STEP and not _act(net, index):
            continue
        # A token takes its steps in a row, unless the loop has to stop.
        while take_step(net, index):
            state.events += 1
            if net.blocks.spent[0] or state.unused < SPARE_TOKENS or state.due <= 0:
                make_ready(state, tokens, index, STEP)
                break
    for scope in range(net.gauges.size):
        gauge_of(net, scope)
    return DONE


@inlined
def _act(net: Network, index: int) -> bool:
    """Any action but a step. Gives whether the token goes on along its route."""
    state, tokens = net.state[0], net.tokens
    token = tokens[index]
    action = token.action
    if action == ARRIVAL:
        arrive(net, index)
    elif action in (SERVED, LEAVE):
        step, pool = net.steps[token.step], net.pools[token.pool]
        if action == SERVED and net.stations[pool.station].mode == PREEMPTIVE:
            pool.active = dequeue(tokens, pool.active, index)
        if action == SERVED and not state.by_class:
            net.spent[index, pool.station] += state.now - token.arrived
        if action == SERVED and step.other != NONE:
            # The server stays held while the calls run.
            spawn(state, tokens, index, token.kind, step.other)
            count_down(state, tokens, index)
        else:
            leave(net, index)
            token.step = step.then
            return True
    elif action in (WAITED, REFUSED):
        if action == REFUSED or has_waited(net, index):
            tokens[token.root].failed = 1
            return True
    elif action in (RESUME, TIMEOUT):
        resume(net, index, action == TIMEOUT)
    elif action == BATCH_SERVED:
        member = token.child
        while member != NONE:
            make_ready(state, tokens, member, SERVED)
            member = tokens[member].next
    elif action == SHARE_SERVED:
        pool = net.pools[token.pool]
        change_sharing(net, net.stations[pool.station], pool, NONE)
    else:
        move_server(net, index, action)
    return False


@inlined
def set_clock_back(net: Network) -> None:
    """Keeps the clock small, so that a short time loses no digits beside it."""
    state = net.state[0]
    now = state.now
    for scope in range(net.gauges.size):
        gauge_of(net, scope).updated = 0.0
    for place in range(state.timers):
        net.calendar[place].time -= now
    for index in range(net.pools.size):
        net.pools[index].updated -= now
    for index in range(net.tokens.size):
        token = net.tokens[index]
        token.born -= now
        token.arrived -= now
        token.deadline -= now
    state.now = 0.0
    state.events += (net.tokens.size + net.pools.size) >> 4
