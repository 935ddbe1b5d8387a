"""Moves requests along their routes, from their arrival to their end."""

import math

from sojourn.simulation.compiler import inlined
from sojourn.simulation.draws import draw
from sojourn.simulation.network.accounts import gauge_of, note, note_time_spent, pass_on_time
from sojourn.simulation.network.serving import admit
from sojourn.simulation.network.structures import (
    ARRIVAL,
    ARRIVING,
    BEGIN,
    CHOOSE,
    DELAY,
    END,
    EXPIRING,
    FINISH,
    FORK,
    JOIN,
    LEAVE,
    NONE,
    REFUSED,
    REPEAT,
    RESPONSE,
    RESUME,
    RETRY,
    STEP,
    TIMEOUT,
    VISIT,
    Network,
)
from sojourn.simulation.network.tokens import cancel_timer, give_back, make_ready, set_timer, take
from sojourn.simulation.recorder import Record, Records


@inlined
def spawn(state: Record, tokens: Records, parent: int, kind: int, step: int) -> int:
    """A token that is ready to take `step`: a branch of `parent`, or a new request."""
    index = take(state, tokens)
    token = tokens[index]
    token.parent, token.kind, token.step = parent, kind, step
    token.root, token.pending, token.left, token.failed = index, 0, 0, 0
    if parent != NONE:
        token.root = tokens[parent].root
        tokens[parent].pending += 1
    make_ready(state, tokens, index, STEP)
    return index


@inlined
def count_down(state: Record, tokens: Records, index: int) -> None:
    """Called as each branch of a token ends, and once as it starts to wait for them. The last resumes it."""
    tokens[index].pending -= 1
    if tokens[index].pending < 0:
        tokens[index].pending = 0
        make_ready(state, tokens, index, RESUME)


@inlined
def await_arrival(net: Network, source: Record) -> None:
    """Those outside a population have no memory, so their race starts afresh as their number changes."""
    outside = source.population - source.inside if source.population else 1
    if outside > 0:
        gap = draw(net.blocks, source.gaps)
        source.together = gap == 0
        set_timer(
            net.state[0],
            net.tokens,
            net.calendar,
            source.token,
            gap / (outside * source.pace),
            ARRIVAL,
            ARRIVING,
        )


@inlined
def arrive(net: Network, index: int) -> None:
    """A source's timer fired. Those who come together are of one class."""
    source = net.sources[net.tokens[index].kind]
    if source.classes > 1 and not source.together:
        luck, kind = draw(net.blocks, source.choices), source.first_class
        while kind + 1 < source.first_class + source.classes and net.classes[kind].share <= luck:
            kind += 1
        source.last_class = kind
    spawn(net.state[0], net.tokens, NONE, source.last_class, net.classes[source.last_class].entry)
    source.inside += 1
    await_arrival(net, source)


@inlined
def take_step(net: Network, index: int) -> bool:
    """Gives whether the token goes straight on to its next step."""
    state, tokens = net.state[0], net.tokens
    token = tokens[index]
    if tokens[token.root].failed:
        token.step = net.steps[token.step].abort
    step = net.steps[token.step]
    operation = step.operation
    if operation == VISIT:
        if state.timers and net.calendar[0].time < state.now + state.tie / 2:
            # Other services end at this very moment, and may make room.
            set_timer(state, tokens, net.calendar, index, 0.0, STEP, ARRIVING)
            return False
        if admit(net, index, step):
            return False
        if token.root != index:
            # Parallel branches start all at once, so the others make their visits before this one fails.
            set_timer(state, tokens, net.calendar, index, 0.0, REFUSED, EXPIRING)
            return False
        token.failed = 1
    elif operation in (BEGIN, FINISH):
        if operation == FINISH and not state.by_class:
            if not token.failed:
                note_time_spent(net, index, state.now - token.born)
            pass_on_time(net, index, NONE)
        _count_request(net, token, operation == BEGIN)
    elif operation == CHOOSE:
        token.step = step.other if draw(net.blocks, step.stream) < step.value else step.then
        return True
    elif operation == DELAY:
        token.step = step.then
        set_timer(state, tokens, net.calendar, index, draw(net.blocks, step.stream), STEP, ARRIVING)
        return False
    elif operation == END:
        if token.parent != NONE:
            if token.root == index:
                # An attempt hands its outcome to its request, whose timeout no longer matters.
                tokens[token.parent].failed = token.failed
                cancel_timer(state, tokens, net.calendar, token.parent)
            pass_on_time(net, index, NONE if tokens[token.parent].pending else token.parent)
            count_down(state, tokens, token.parent)
        give_back(state, tokens, index)
        return False
    else:
        if operation != JOIN:
            child = spawn(state, tokens, index, token.kind, step.other)
            if operation == RETRY:
                tokens[child].root, token.child = child, child
                if state.members:
                    # An attempt counts where it arrives, which may be later than its request did.
                    tokens[child].kind = state.cohort + token.kind % state.members
                if step.value < math.inf:
                    set_timer(state, tokens, net.calendar, index, step.value, TIMEOUT, EXPIRING)
        if operation != FORK:
            count_down(state, tokens, index)
            return False
    token.step = step.then
    return True


@inlined
def _count_request(net: Network, token: Record, begins: bool) -> None:
    state, kind = net.state[0], net.classes[token.kind]
    if kind.measured:
        state.open += 1 if begins else -1
        net.tables.totals[kind.scope].unfinished += 1 if begins else -1
    if begins:
        state.due -= 1
        state.last_arrival = state.events
        token.born = state.now
    for scope in (0, kind.scope):
        if scope == NONE:
            continue
        if not state.by_class:
            gauge = gauge_of(net, scope)
            gauge.present += 1 if begins else -1
            gauge.serving = gauge.present
        if not begins:
            totals = net.tables.totals[scope]
            totals.requests += 1
            totals.attempts += token.left
            totals.failures += token.failed
            if not token.failed:
                totals.successes += 1
                note(net.tables, scope, RESPONSE, state.now - token.born)
    if not begins:
        token.failed = token.left = 0
        if kind.source != NONE and net.sources[kind.source].population:
            net.sources[kind.source].inside -= 1
            await_arrival(net, net.sources[kind.source])


@inlined
def resume(net: Network, index: int, timed_out: bool) -> None:
    """The token's branches have all ended, or its attempt has taken too long."""
    state, tokens = net.state[0], net.tokens
    token = tokens[index]
    step = net.steps[token.step]
    if step.operation == VISIT:
        make_ready(state, tokens, index, LEAVE)
        return
    if timed_out:
        # The attempt stays where it is, and nobody waits for it.
        tokens[token.child].parent, token.pending, token.failed = NONE, 0, 1
    token.left += step.operation != JOIN
    if step.operation == RETRY and token.failed and token.left < step.count:
        token.failed = 0
        pause = (
            draw(net.blocks, step.stream) * step.factor ** (token.left - 1.0) if step.stream != NONE else 0.0
        )
        set_timer(state, tokens, net.calendar, index, pause, STEP, ARRIVING)
        return
    if step.operation != REPEAT or token.left == step.count or tokens[token.root].failed:
        token.step = step.then
        token.left = token.left if step.operation == RETRY else 0
    make_ready(state, tokens, index, STEP)
