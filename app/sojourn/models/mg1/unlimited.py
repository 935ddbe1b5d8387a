"""No capacity: what happens near an empty queue, and the measures that follow from it.

Far from empty the count is a random walk, so finitely many numbers fix everything: the stalls at each count
below N, and the law of the number served in a busy period. They are the unknowns of Babitsky's Theorem 2. He
finds them from the roots of a polynomial. Here `chain` gives them, or with no limit one renewal recursion.

The measures are then sums over a cycle of each activity's area under the count. An activity of load a that
starts with n waiting has the area n a + E[(rate X)^2] / 2. That is the mean-value argument behind equations
4.3 and 4.22 of Bose. Its terms are positive, so a queue at a load of 1e-9 keeps its digits.
"""

from typing import Any, NamedTuple

import numpy as np

from sojourn.models.mg1.atoms import chance_to_start_at_once
from sojourn.models.mg1.chain import Visits, clipping, folding, visits_with_limit
from sojourn.models.mg1.cycle import Cycle, Rest
from sojourn.models.mg1.totals import Totals
from sojourn.numerics.arrays import Floats

# An overflow this rare changes no digit. It is scaled by the load's cube, which is the size of the smallest
# term in the wait's variance.
_NEVER = 1e-20
# The first number of levels to try above the threshold: enough for `_NEVER` up to a load of about a half.
_FIRST_ROOM = 64


class Boundary(NamedTuple):
    """The finitely many numbers, per cycle, that fix every generating function."""

    rest: Rest
    served: Floats
    """The pmf of the number served in a busy period, if there is a limit."""
    emptied: float
    """The chance that a busy period ends with nobody present."""
    not_emptied: float
    error: float
    """Relative."""


def _visits(cycle: Cycle, limit: int) -> tuple[Visits, float, float]:
    """The chain's visits, the cycles that it skips for each of its own, and its error."""
    low = cycle.threshold - cycle.floor
    # A queue that never comes near a large limit needs far fewer levels than folding does.
    room = _FIRST_ROOM
    while 2 * (low + room) <= low + limit:
        visits, removed = visits_with_limit(cycle, limit, clipping(cycle, low + room))
        if removed < _NEVER * min(1.0, cycle.load(cycle.service)) ** 3:
            return visits, 0.0, 0.0
        # Doubling the room at best squares the overflow, so a large one needs no further tries.
        room = room * 2 if min(removed, 1.0) ** (limit / room / 2) < _NEVER**0.5 else limit
    activity, ladder = folding(cycle, limit, low + limit)
    visits, removed = visits_with_limit(cycle, limit, activity)
    # By Wald's identity, the cycles that folding skipped are those that would undo what it removed.
    return visits, removed / cycle.drift, ladder.error


def boundary_of(cycle: Cycle) -> Boundary:
    limit = cycle.limit
    if limit is None:
        return Boundary(cycle.rest_from_empty(), np.empty(0), 1.0, 0.0, 0.0)
    visits, skipped, error = _visits(cycle, limit)
    share = 1 / (1 + skipped)
    served = visits.served * share
    served[limit] += skipped * share
    rest = Rest(visits.rest.checks * share, visits.rest.stalls * share)
    # Arrivals must balance services. Nothing above enforces that, so it checks the whole solution.
    unused = (1 - cycle.load(cycle.service)) * float(served @ np.arange(limit, -1, -1))
    stalled = float(rest.stalls.sum()) * (cycle.load(cycle.vacation) if cycle.multiple else 1)
    error += abs((unused + stalled) / cycle.drift - 1)
    if cycle.floor:
        return Boundary(rest, served, 0.0, 1.0, error)
    left_behind = (skipped + float(visits.ends[1:].sum())) * share
    return Boundary(rest, served, float(visits.ends[0]) * share, left_behind, error)


class _Resting(NamedTuple):
    """Sums over a cycle's rest. Each is a number, or an array with one for each arrival rate."""

    vacations: Any
    idle: Any
    """Arrivals to an idle server that do not start it."""
    triggers: Any
    """Arrivals that do."""
    area: Any
    """The integral of the count over idle time, and of its value at the start over further vacations."""
    surplus: Any
    """The count when the rest ends, less 1, less the number left behind by the busy period."""


def _rest_from_empty(cycle: Cycle) -> _Resting:
    """With a threshold of 1 and no limit, all comes from the vacation's transform at the arrival rate."""
    vacation, rate = cycle.vacation, cycle.rate
    if vacation is None:
        return _Resting(0.0, 0.0, 1.0, 0.0, 0.0)

    def transform(order: int) -> Any:
        if isinstance(rate, float):
            return rate**order * vacation.real_transform(rate, order)
        return rate**order * vacation.transform(rate + 0j, order).real

    if cycle.multiple:
        vacations = 1 / transform(1)
        return _Resting(vacations, 0.0, 0.0, 0.0, transform(2) * vacations)
    return _Resting(1.0, 0.0, abs(transform(0)), 0.0, transform(2))


def _rest_at_boundary(cycle: Cycle, boundary: Boundary) -> _Resting:
    stalls, away = boundary.rest.stalls, cycle.load(cycle.vacation)
    area = float(stalls @ np.arange(cycle.floor, cycle.threshold))
    further = float(stalls.sum()) if cycle.multiple else 0.0
    idle, triggers = 0.0 if cycle.multiple else float(stalls[:-1].sum()), cycle.triggers(boundary.rest)
    if cycle.threshold == 1:
        # The general form would cancel to noise at a low load.
        beyond_one = cycle.counts(cycle.vacation, 2).excess[1]
        surplus = boundary.not_emptied * (away - 1) + (boundary.emptied + further) * beyond_one
    else:
        surplus = away * (1 + further) + idle + triggers - 1
    return _Resting(1 + further, idle, triggers, area * (away if cycle.multiple else 1), surplus)


def unlimited_totals(cycle: Cycle, boundary: Boundary | None) -> Totals[Any]:
    """The totals of one cycle. With a start threshold of 1 and no limit, no boundary is needed."""
    rest = _rest_at_boundary(cycle, boundary) if boundary else _rest_from_empty(cycle)
    away, setup, first, load = map(cycle.load, (cycle.vacation, cycle.setup, cycle.first, cycle.service))
    if boundary and cycle.limit:
        later = np.arange(cycle.limit)
        others = boundary.served[1:] @ later
    else:
        others = (rest.surplus + setup + first) / (1 - load)

    # The queue's integral, but for what is carried over a rest and what later services find waiting.
    residuals = (
        rest.vacations * cycle.load(cycle.vacation, 2)
        + cycle.load(cycle.setup, 2)
        + cycle.load(cycle.first, 2)
        + others * cycle.load(cycle.service, 2)
    )
    area = rest.area + setup * (1 + rest.surplus) + first * (rest.surplus + setup) + residuals / 2
    # By Little's law the integral is also the sum of the queues that services start with.
    balance = area - rest.surplus - setup
    if not cycle.has_moment(2):
        queueing = np.inf * cycle.rate
    elif boundary and cycle.limit:
        # Each service moves the count by load - 1, which ties those queues to the number carried over.
        known = boundary.served[1:] @ (later * (later - 1 - load * (later + 1))) / 2
        carried = (balance - (1 - load) * known) / cycle.drift
        queueing = area + (away + setup + first) * carried + load * ((cycle.limit - 1) * carried + known)
    else:
        queueing = area + load * balance / (1 - load)

    serving, vacation = first + others * load, rest.vacations * away
    waiting_triggers = rest.triggers * (1 - chance_to_start_at_once(cycle))
    delayed = serving + vacation + setup + rest.idle + waiting_triggers
    empty = boundary.emptied if boundary else 1.0
    return Totals(1.0, 1 + others, 0.0, delayed, serving, vacation, empty, queueing)
