"""The chains that follow one customer, in pools where those who come later change its time.

Under contention they slow its service. Under scaling they start more servers while it waits. Each chain
starts from what admitted customers find, with the rest of their group behind them. Its states are listed so
that nearly every move goes forward, and uniformisation then leaves behind those that have emptied.

An unlimited queue has no last place. The phases of `age` stand in for all places beyond those that fill the
pool.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.chains.occupancy import Occupancy
from sojourn.models.multi_server.chains.pool import Pool
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.absorption import UNFOLLOWED
from sojourn.numerics.markov.chain import Chain, Ints, Transition, nested, nonzero_by_row

SERVED, GAVE_UP = "served", "gave up"
_CROWDED_EVENTS = 5
"""Under scaling: arrivals and services, for each place, before the smaller totals are empty."""
_OTHER_MOVES = 4
"""From a state, beside those for the sizes of a group."""


class Tagged(NamedTuple):
    chain: Chain
    start: Floats
    """As shares of the admitted customers."""
    dropped: float
    """The share whose time may have been changed by a cut."""
    crowded_time: float
    """About how long most states hold probability. This and the next only guess the work."""
    lasting_states: int
    """Those that hold it to the end."""


def _require_size(states: float, moves: int) -> None:
    if states > limits.TAGGED_STATES or states * (moves + _OTHER_MOVES) > limits.TAGGED_MOVES:
        raise LimitExceededError(
            f"Under contention or scaling, times are computed for up to {limits.TAGGED_STATES:,} states of "
            f"one customer and {limits.TAGGED_MOVES:,} moves between them; here the states are {states:,.0f}."
        )


def _sizes(pool: Pool, most: int) -> tuple[Ints, Floats]:
    """A column of group sizes and their chances, where `most` stands for all that are as large or larger."""
    head, ratio, fall = pool.sizes
    most = max(most, 1)
    if pool.geometric:
        chances = fall * ratio ** np.arange(min(most, math.ceil(math.log(UNFOLLOWED, ratio)) + 1))
        chances[-1] /= fall
    else:
        chances = np.append(head[: most - 1], head[most - 1 :].sum())
    sizes = np.flatnonzero(chances)[:, None]
    return sizes + 1, chances[sizes]


def _arrivals(occupancy: Occupancy, used: Ints, most: int) -> Iterator[tuple[Ints, Floats]]:
    """The rates of customers who find these states, with how many of their group join: they and the rest."""
    for following, flows in occupancy.finding():
        if occupancy.pool.geometric:
            sizes, chances = _sizes(occupancy.pool, most)
            for size, chance in zip(sizes, chances, strict=True):
                yield size, chance * flows[used]
        else:
            yield np.array(following + 1), flows[used]


def _last_place(occupancy: Occupancy, least: float) -> tuple[int, float]:
    """A number present that few see passed, beside the `least` rate of customers; and the rate of those few.

    Each time that n is passed, the n present see it.
    """
    seeing = occupancy.found * np.arange(1, occupancy.top + 1)
    beyond = np.append(np.cumsum(seeing[::-1])[::-1], 0.0)
    top = max(int(np.count_nonzero(beyond > UNFOLLOWED * least)), 1)
    return top, float(beyond[top])


def _deep_queue(occupancy: Occupancy) -> int:
    """In an unlimited queue: so many waiting that it is never reached, or never empties within one service.

    Before a given customer's service ends, the queue falls by one with at most the chance `falls`, which is
    that for single arrivals at the slowest rate.
    """
    pool = occupancy.pool
    slowest, drain = float(pool.arrivals.arrivals.diagonal().min()), pool.drain
    own = drain / pool.servers
    falls = 2 * (drain - own) / (slowest + drain + math.sqrt((drain - slowest) ** 2 + 4 * slowest * own))
    never_empties = math.ceil(math.log(UNFOLLOWED, falls)) if falls else 0
    never_reached = occupancy.top - pool.servers + occupancy.tail.terms_until(UNFOLLOWED / occupancy.top)
    return min(never_empties, never_reached) + 1


def under_contention(occupancy: Occupancy, admitted: float) -> Tagged:
    """The sojourn. A state is the place in the queue, or 0 in service; the number present; and the phase.

    In an unlimited queue the place is a phase of the wait, and the number present leaves out those who wait
    ahead.
    """
    pool, servers = occupancy.pool, occupancy.pool.servers
    wait = occupancy.age.reversed_wait() if pool.repeats else None
    if wait:
        top, dropped, places = servers + _deep_queue(occupancy), UNFOLLOWED, wait.size
        waiting = places * (top - servers)
        phases, changes = nonzero_by_row(wait.moves)
    else:
        top, unseen = _last_place(occupancy, admitted)
        dropped, places = unseen / admitted + occupancy.cut_mass, max(top - servers, 0)
        waiting = places * (places + 1) // 2
    sizes, chances = _sizes(pool, top)
    _require_size((top + waiting) * pool.phases, sizes.size + (len(phases) if wait else 0))

    def transitions(back: Ints, present: Ints, phase: Ints) -> Iterator[Transition]:
        place, busy = -back, np.minimum(present, servers)
        speed, queued = 1 / pool.slowdown(busy), back < 0
        yield (back, np.minimum(present + sizes, top), phase), pool.arrival_rate(present, phase) * chances
        yield (back, present, 1 - phase), pool.switching(phase)
        yield SERVED, speed * ~queued
        yield (
            (back, present - 1, phase),
            (busy - 1) * speed * ~queued + (present - busy - place) * pool.leaving,
        )
        if wait:
            yield (-1 - phases[:, place - 1], present, phase), changes[:, place - 1] * queued
            yield (0, present - 1, phase), wait.exits[place - 1] * queued
        else:
            yield (back + 1, present - 1, phase), (pool.drain + (place - 1) * pool.leaving) * queued
            yield GAVE_UP, pool.leaving * queued

    chain = Chain(
        nested(
            lambda: (-places, 0),
            lambda back: (np.where(back < 0, servers + (1 if wait else -back), 1), top),
            lambda *_: (0, pool.phases - 1),
        ),
        transitions,
    )
    used = np.flatnonzero(occupancy.present < (servers if wait else top))
    found, phase, start = occupancy.present[used], occupancy.phase[used], np.zeros(chain.size)
    for joining, flows in _arrivals(occupancy, used, top):
        state = np.minimum(servers - found - 1, 0), np.minimum(found + joining, top), phase
        start += chain.law(state, flows / admitted)
    if wait:
        following, phase = np.divmod(np.arange(places), pool.phases)
        joining, shares = (sizes, chances) if pool.geometric else (following + 1, np.ones(1))
        state = -1 - np.arange(places), np.minimum(servers + joining, top), phase
        start += chain.law(state, shares * wait.initial)
        return Tagged(chain, start, dropped, 0.0, chain.size)
    return Tagged(chain, start, dropped, places / (pool.drain + places * pool.leaving / 2), top * pool.phases)


def under_scaling(occupancy: Occupancy, admitted: float, waiting: float) -> Tagged:
    """The wait. A state is the servers on or starting, the place among all present, those on, those behind,
    and the phase.

    While a customer waits no server is idle, and so none stops. Once all that can be wanted have been
    started, later arrivals no longer matter, and neither those behind nor the phase is kept.
    """
    pool = occupancy.pool
    age = occupancy.age if pool.repeats else None
    top, unseen = (pool.full, 0.0) if age else _last_place(occupancy, waiting)
    most, beyond = int(pool.wanted(top)), age.wait.size if age else 0
    growing = np.arange(pool.least, most + 1)
    room = pool.most_present(growing, top)
    sizes, chances = _sizes(pool, int(room[:-1].max(initial=0)) + 1)
    # For each total and number on, the places and those behind form a triangle.
    sides = np.maximum(room[:, None] - growing, 0.0) * (growing[:, None] >= growing)
    states = pool.phases * (sides[:-1] * (sides[:-1] + 1) / 2).sum() + sides[-1].sum()
    _require_size(states, sizes.size)

    def state(total: Ints, place: Ints, on: Ints, behind: Ints, phase: Ints) -> tuple[Ints, ...]:
        behind = np.minimum(behind, top - place)
        total = np.maximum(total, pool.wanted(place + behind))
        return total, -place, on, behind * (total < most), phase * (total < most)

    def transitions(total: Ints, back: Ints, on: Ints, behind: Ints, phase: Ints) -> Iterator[Transition]:
        place, grows = -back, total < most
        near, first = place <= top, place == on + 1
        advancing, starting = near * (on + (place - on - 1) * pool.leaving), (total - on) * pool.starting
        arriving = grows * pool.arrival_rate(place + behind, phase)
        yield state(total, place, on, behind + sizes, phase), arriving * chances
        if pool.phases > 1:
            yield (total, back, on, behind, 1 - phase), grows * pool.switching(phase)
        yield (total, back + 1, on, behind, phase), advancing * ~first
        yield (total, back, on + 1, behind, phase), starting * ~first
        yield SERVED, (advancing + starting) * first
        if pool.leaving:
            yield (total, back, on, behind - 1, phase), behind * pool.leaving
            yield GAVE_UP, pool.leaving

    def on(total: Ints, back: Ints) -> tuple[Ints, Ints]:
        return np.where(-back > top, most, pool.least), np.minimum(total, -back - 1)

    chain = Chain(
        nested(
            lambda: (pool.least, most),
            lambda total: (-room - beyond * (total == most), -1),
            on,
            lambda total, back, _: (0, (room[total - pool.least] + back) * (total < most)),
            lambda total, *_: (0, (pool.phases - 1) * (total < most)),
        ),
        transitions,
        ordered=not pool.leaving,
    )
    used = np.flatnonzero((occupancy.present < top) & (occupancy.present >= occupancy.on))
    found, start = occupancy.present[used], np.zeros(chain.size)
    # More servers than `most` are on or starting only after a negligible excursion past the top.
    total = np.minimum(occupancy.total[used], most)
    on_found = np.minimum(occupancy.on[used], most)
    for joining, flows in _arrivals(occupancy, used, int(sizes[-1, 0])):
        start += chain.law(state(total, found + 1, on_found, joining - 1, occupancy.phase[used]), flows)
    start /= admitted
    if age:
        phases = chain.index(most, -top - 1 - np.arange(beyond), most, 0, 0)
        rates = np.hstack([age.wait.moves, age.endings])
        targets = np.append(phases, chain.index(most, -top, growing, 0, 0))
        chain = chain.with_moves(np.repeat(phases, targets.size), np.tile(targets, beyond), rates.ravel())
        start[phases] = age.wait.initial
    # Until all servers are wanted, few can come or go before the customer is served or the total rises.
    crowded_time = (int(room[:-1].max(initial=0)) * _CROWDED_EVENTS) / (pool.rate + most)
    lasting = int(np.count_nonzero(chain.states[0] == most))
    return Tagged(chain, start, unseen / admitted + occupancy.cut_mass, crowded_time, lasting)
