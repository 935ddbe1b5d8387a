"""Plays a pool through a schedule of settings, again and again from the same start.

A replication is a chain of stages. Each has its settings, and its own classes for those who arrive in it, so
that their records go to its scopes however long they stay. Time averages go to the stage's row of `levels`.
The closing stages, which form a loop, go on until every measured customer has left.

Like the event loop, this keeps its whole state in arrays, and can stop anywhere to ask for draws or room.
"""

import math
from typing import NamedTuple

from sojourn.simulation.compiler import compiled, inlined
from sojourn.simulation.draws import draw
from sojourn.simulation.network.accounts import gauge_of, note
from sojourn.simulation.network.changes import adjust, adopt, renew_patience, retime, shed
from sojourn.simulation.network.loop import PAUSED, play, set_clock_back
from sojourn.simulation.network.routing import spawn
from sojourn.simulation.network.structures import (
    ARRIVAL,
    ARRIVING,
    CARRIED,
    DISPLACED,
    ELSEWHERE,
    FREED,
    NONE,
    PAUSE,
    ROUND_ROBIN,
    SCALING,
    SOJOURN,
    WAIT,
    WAITING,
    Network,
    table_of,
)
from sojourn.simulation.network.tokens import make_ready, take
from sojourn.simulation.recorder import Records
from sojourn.simulation.simulator import DONE, NEEDS_DRAWS

OUTSIDE, DRAIN = 1, 2
"""The scopes of those who are not measured, and of the time to drain. That time is recorded as a wait, and
also as a sojourn if the replication ended first."""

LEVELS = ("present", "busy", "queued", "servers", "served", "starts", "batches", "batched", "successes")
ENDS = ("present_at_end", "queued_at_end", "servers_at_end")

# The phases of a replication.
_RESET, _FIRST_GAP, _ENTER, _ADJUST, _RENEW, _BEGIN, _BACKLOG, _ADMIT, _PLAY = range(9)
_ENDLESS = 2**62
# The closing stages may take this many events, and this many times those of the stages before them.
_CLOSING_EVENTS, _CLOSING_SHARE = 20_000, 8
# A closing stage that doubles its length each time does so at most this often.
_MOST_DOUBLINGS = 60


def new_progress() -> Records:
    """`due` replications are to be played. `held` is what is left of a gap while nobody can arrive."""
    whole = (
        "due phase cursor stage settings bursting end spell first_event last_event doublings "
        "backlog drain_to balancer spells"
    )
    return table_of(1, whole, "held elapsed")


def new_stages(count: int) -> Records:
    """`upsets` if the change into it touches those present. Nobody need arrive in a `quiet` one."""
    return table_of(count, "settings cohort then upsets starts_drain closing doubles quiet", "duration")


def new_traffic(count: int) -> Records:
    """For each settings: the population, the rates when calm and in a burst, and the mean length of each.

    What a pool lacks is 0.
    """
    return table_of(count, "population", "calm_rate burst_rate calm_length burst_length")


def new_means(count: int) -> Records:
    return table_of(count, "", "service patience")


def new_levels(count: int) -> Records:
    return table_of(count, "", " ".join((*LEVELS, *ENDS)))


class Schedule(NamedTuple):
    progress: Records
    stages: Records
    stations: Records
    traffic: Records
    means: Records
    """A row for each settings, and a column for each class."""
    levels: Records
    order: Records
    """Spare tokens, as many as the network has."""


@compiled
def replicate(net: Network, schedule: Schedule) -> int:
    progress, state = schedule.progress[0], net.state[0]
    while progress.due:
        if net.blocks.spent[0]:
            return NEEDS_DRAWS
        if progress.phase < _ADMIT:
            _prepare(net, schedule)
            continue
        status = play(net)
        if status != PAUSED:
            return status
        if progress.phase == _ADMIT:
            net.stations[0].balancer, progress.phase = progress.balancer, _PLAY
            state.low = progress.drain_to + 1 if schedule.stages[progress.stage].starts_drain else 0
        else:
            _paused(net, schedule)
    return DONE


@inlined
def _prepare(net: Network, schedule: Schedule) -> None:
    """One small part of beginning a replication or a stage."""
    progress, state, source = schedule.progress[0], net.state[0], net.sources[0]
    stage, phase = schedule.stages[progress.stage], progress.phase
    if phase == _RESET:
        _reset(net, schedule)
        progress.phase = _FIRST_GAP
    elif phase == _FIRST_GAP:
        # The stream may stand in the middle of a group, whose gaps are 0.
        progress.held = draw(net.blocks, source.gaps)
        progress.phase = _ENTER if progress.held > 0 else _FIRST_GAP
    elif phase == _ENTER:
        state.cohort = source.first_class = source.last_class = stage.cohort
        if stage.settings != progress.settings:
            adopt(net, schedule.stations[stage.settings])
        upsets = stage.settings != progress.settings and progress.settings != NONE and stage.upsets
        progress.cursor, progress.phase = 0, _ADJUST if upsets else _BEGIN
    elif phase in (_ADJUST, _RENEW):
        old, new = schedule.means[progress.settings], schedule.means[stage.settings]
        while progress.cursor < net.tokens.size and not net.blocks.spent[0]:
            if phase == _ADJUST:
                adjust(net, progress.cursor, old, new)
            elif net.tokens[progress.cursor].status == DISPLACED:
                renew_patience(net, progress.cursor)
            progress.cursor += 1
        if progress.cursor == net.tokens.size:
            if phase == _ADJUST:
                shed(net, schedule.order)
            state.events += net.tokens.size >> 4
            progress.cursor, progress.phase = 0, phase + 1
    elif phase == _BEGIN:
        _begin(net, schedule)
    elif progress.cursor < progress.backlog:
        luck, kind = draw(net.blocks, progress.spells), net.classes.size - state.members
        while kind + 1 < net.classes.size and net.classes[kind].share <= luck:
            kind += 1
        spawn(state, net.tokens, NONE, kind, net.classes[kind].entry)
        progress.cursor += 1
    else:
        # The backlog is dealt evenly, and the loop pauses as soon as that is done.
        net.stations[0].balancer, state.low, progress.phase = ROUND_ROBIN, _ENDLESS, _ADMIT


@inlined
def _reset(net: Network, schedule: Schedule) -> None:
    progress, state, tokens, source = schedule.progress[0], net.state[0], net.tokens, net.sources[0]
    for index in range(tokens.size):
        tokens[index].below, tokens[index].place, tokens[index].status = index + 1, NONE, ELSEWHERE
    state.free, state.unused, state.ready, state.dirty = 0, tokens.size, NONE, NONE
    state.due, state.timers, state.low, state.open, state.now = _ENDLESS, 0, 0, 0, 0.0
    for scope in range(net.gauges.size):
        gauge = net.gauges[scope]
        gauge.present, gauge.serving, gauge.servers, gauge.busy, gauge.updated = 0, 0, 0, 0.0, 0.0
    station = schedule.stations[schedule.stages[0].settings]
    for number in range(net.pools.size):
        pool = net.pools[number]
        pool.present = pool.waiting = pool.busy = pool.sharing = pool.overdue = pool.starting = 0
        pool.queue, pool.active, pool.is_dirty, pool.token = NONE, NONE, 0, take(state, tokens)
        tokens[pool.token].pool = number
        pool.on = station.min_servers if station.mode == SCALING else 0
        net.gauges[0].servers += pool.on
        for _ in range(pool.on):
            server = take(state, tokens)
            tokens[server].pool = number
            make_ready(state, tokens, server, FREED)
    source.token, progress.end, progress.spell = take(state, tokens), take(state, tokens), take(state, tokens)
    tokens[source.token].kind = 0
    source.pace, source.inside, source.together = 0.0, progress.backlog, 0
    progress.stage, progress.settings, progress.doublings, progress.bursting = 0, NONE, 0, NONE
    progress.first_event, progress.last_event = state.events, 0
    state.events += (tokens.size + net.gauges.size + net.pools.size) >> 4


@inlined
def _begin(net: Network, schedule: Schedule) -> None:
    progress, state = schedule.progress[0], net.state[0]
    stage, end = schedule.stages[progress.stage], net.tokens[progress.end]
    duration = stage.duration * 2.0**progress.doublings
    progress.doublings += stage.doubles
    end.born, end.deadline = state.now, state.now + duration
    # A stage ends after the services that end with it, and before the arrivals.
    retime(net, progress.end, duration - state.tie / 2, PAUSE, ARRIVING)
    if stage.starts_drain:
        state.low, progress.elapsed = progress.drain_to + 1, 0.0
    is_first, is_new = progress.settings == NONE, progress.settings != stage.settings
    progress.settings, state.last_arrival = stage.settings, state.events
    if is_new or stage.quiet:
        _set_pace(net, schedule)
    progress.cursor, progress.phase = 0, _BACKLOG if is_first and progress.backlog else _PLAY


@inlined
def _set_pace(net: Network, schedule: Schedule) -> None:
    """Spells have no memory, so one may be timed afresh. The gap under way goes on at the new pace."""
    progress, state, source = schedule.progress[0], net.state[0], net.sources[0]
    traffic, length = schedule.traffic[progress.settings], math.inf
    if not traffic.burst_length:
        progress.bursting = NONE
    else:
        if progress.bursting == NONE:
            luck = draw(net.blocks, progress.spells) * (traffic.calm_length + traffic.burst_length)
            progress.bursting = luck < traffic.burst_length
        length = traffic.burst_length if progress.bursting else traffic.calm_length
        length *= -math.log1p(-draw(net.blocks, progress.spells))
    retime(net, progress.spell, length, PAUSE, ARRIVING)
    token, source.population = net.tokens[source.token], traffic.population
    # After a population has shrunk, more may be present than it has.
    outside = max(source.population - source.inside, 0) if source.population else 1
    if source.population:
        progress.held = draw(net.blocks, source.gaps)
    elif source.pace:
        progress.held = (net.calendar[token.place].time - token.lag * state.tie - state.now) * source.pace
    source.pace = traffic.burst_rate if progress.bursting == 1 else traffic.calm_rate
    if schedule.stages[progress.stage].quiet and not state.low:
        source.pace = 0.0
    speed = source.pace * outside
    retime(net, source.token, progress.held / speed if speed else math.inf, ARRIVAL, ARRIVING)


@inlined
def _paused(net: Network, schedule: Schedule) -> None:
    """The queue has drained, or a spell or the stage has ended."""
    progress, state = schedule.progress[0], net.state[0]
    stage, end = schedule.stages[progress.stage], net.tokens[progress.end]
    if net.gauges[0].present < state.low:
        state.low = 0
        note(net.tables, DRAIN, WAIT, progress.elapsed + (state.now - end.born))
        net.tables.totals[DRAIN].served += not stage.closing
        return
    is_spell = net.calendar[0].token == progress.spell
    state.now = max(net.calendar[0].time - state.tie if is_spell else end.deadline, state.now)
    if state.now > state.horizon:
        set_clock_back(net)
    if is_spell:
        progress.bursting = 1 - progress.bursting
        _set_pace(net, schedule)
        return
    progress.elapsed += stage.duration * 2.0 ** (progress.doublings - stage.doubles)
    _record(net, schedule.levels, progress.stage)
    progress.stage, progress.phase = stage.then, _ENTER
    state.events += 2
    if not schedule.stages[progress.stage].closing:
        return
    if not progress.last_event:
        progress.last_event = (
            state.events + _CLOSING_EVENTS + _CLOSING_SHARE * (state.events - progress.first_event)
        )
    if state.open or state.low or net.gauges[0].present > net.gauges[OUTSIDE].present:
        if state.events < progress.last_event and progress.doublings < _MOST_DOUBLINGS:
            return
        _cut_short(net, progress.elapsed)
    progress.due -= 1
    progress.phase = _RESET


@inlined
def _record(net: Network, levels: Records, stage: int) -> None:
    gauge, total, level = gauge_of(net, 0), net.tables.totals[0], levels[stage]
    level.present += total.present
    level.busy += total.busy
    level.queued += total.queued
    level.servers += total.servers
    level.served += total.served
    level.starts += total.starts
    level.batches += total.batches
    level.batched += total.batched
    level.successes += total.successes
    total.present = total.busy = total.queued = total.servers = total.served = 0.0
    total.starts = total.batches = total.batched = total.successes = 0.0
    level.present_at_end += gauge.present
    level.queued_at_end += gauge.present - gauge.serving
    level.servers_at_end += gauge.servers


@inlined
def _cut_short(net: Network, elapsed: float) -> None:
    """Those who are still there are recorded with their times so far, and counted as unfinished."""
    state = net.state[0]
    if state.low:
        note(net.tables, DRAIN, WAIT, elapsed)
        note(net.tables, DRAIN, SOJOURN, elapsed)
    for index in range(net.tokens.size):
        token = net.tokens[index]
        if WAITING <= token.status <= CARRIED:
            scope = net.classes[token.kind].scope
            net.tables.totals[scope].unfinished += 1
            note(net.tables, scope, SOJOURN, state.now - token.arrived)
            if not token.started:
                note(net.tables, scope, WAIT, state.now - token.arrived)
