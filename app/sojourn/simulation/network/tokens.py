"""Tokens: taking one and giving it back, its timer in the calendar, and its place in a queue.

The calendar is a binary heap in which each token knows its place, so a timer that is cancelled leaves nothing
behind. A queue is a pairing heap, ordered by rank and then by key. It is linked through the tokens
themselves, so any number of queues share their memory, and a customer who gives up can leave from the middle.
"""

from sojourn.simulation.compiler import called, inlined
from sojourn.simulation.network.structures import ELSEWHERE, NONE
from sojourn.simulation.recorder import Record, Records


@inlined
def take(state: Record, tokens: Records) -> int:
    index: int = state.free
    state.free = tokens[index].below
    state.unused -= 1
    return index


@inlined
def give_back(state: Record, tokens: Records, index: int) -> None:
    tokens[index].below, tokens[index].status = state.free, ELSEWHERE
    state.free = index
    state.unused += 1


@inlined
def make_ready(state: Record, tokens: Records, index: int, action: int) -> None:
    """The token acts before time moves on."""
    tokens[index].action, tokens[index].below = action, state.ready
    state.ready = index


@called
def _settle(size: int, tokens: Records, calendar: Records, place: int, index: int, time: float) -> None:
    """Puts a timer into the hole at `place`, which moves up or down as far as the order needs."""
    while place and calendar[(place - 1) >> 1].time > time:
        other = calendar[(place - 1) >> 1]
        calendar[place].time, calendar[place].token = other.time, other.token
        tokens[other.token].place = place
        place = (place - 1) >> 1
    child = 2 * place + 1
    while child < size:
        child += child + 1 < size and calendar[child + 1].time < calendar[child].time
        other = calendar[child]
        if other.time >= time:
            break
        calendar[place].time, calendar[place].token = other.time, other.token
        tokens[other.token].place = place
        place, child = child, 2 * child + 1
    calendar[place].time, calendar[place].token = time, index
    tokens[index].place = place


@inlined
def set_timer(
    state: Record, tokens: Records, calendar: Records, index: int, delay: float, action: int, lag: int
) -> None:
    """In place of any that it has. `lag` orders events that differ only by rounding."""
    token = tokens[index]
    if token.place == NONE:
        token.place = state.timers
        state.timers += 1
    token.action, token.lag = action, lag
    _settle(state.timers, tokens, calendar, token.place, index, state.now + delay + lag * state.tie)


@inlined
def cancel_timer(state: Record, tokens: Records, calendar: Records, index: int) -> None:
    place = tokens[index].place
    if place != NONE:
        tokens[index].place = NONE
        state.timers -= 1
        if place < state.timers:
            last = calendar[state.timers]
            _settle(state.timers, tokens, calendar, place, last.token, last.time)


@inlined
def _meld(tokens: Records, first: int, second: int) -> int:
    one, other = tokens[first], tokens[second]
    if other.rank < one.rank or (other.rank == one.rank and other.key < one.key):
        first, second = second, first
    head, rest = tokens[first], tokens[second]
    rest.next, rest.previous = head.child, first
    if head.child != NONE:
        tokens[head.child].previous = second
    head.child = second
    return first


@inlined
def enqueue(tokens: Records, head: int, index: int, rank: int, key: float) -> int:
    """Gives the queue's new head."""
    token = tokens[index]
    token.rank, token.key, token.child = rank, key, NONE
    return index if head == NONE else _meld(tokens, head, index)


@called
def dequeue(tokens: Records, head: int, index: int) -> int:
    """Takes any token out of its queue, and gives the new head."""
    token = tokens[index]
    if index == head:
        head = NONE
    else:
        if tokens[token.previous].child == index:
            tokens[token.previous].child = token.next
        else:
            tokens[token.previous].next = token.next
        if token.next != NONE:
            tokens[token.next].previous = token.previous
    # Its children are melded in pairs, and then the pairs from the last to the first.
    pairs, child = NONE, int(token.child)
    while child != NONE:
        second = int(tokens[child].next)
        following = NONE if second == NONE else int(tokens[second].next)
        pair = child if second == NONE else _meld(tokens, child, second)
        tokens[pair].next = pairs
        pairs, child = pair, following
    while pairs != NONE:
        following = int(tokens[pairs].next)
        head = pairs if head == NONE else _meld(tokens, head, pairs)
        pairs = following
    return head
