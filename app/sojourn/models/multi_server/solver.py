"""Chooses the method for a `multi_server` system: an exact one, or else a labelled approximation."""

from sojourn.errors import LimitExceededError, UnsupportedError, at
from sojourn.laws import Law
from sojourn.models.base import Solution
from sojourn.models.mg1.spec import MAX_CAPACITY as SINGLE_SERVER_CAPACITY
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.approximate import Approximation
from sojourn.models.multi_server.birth_death import BirthDeath
from sojourn.models.multi_server.deterministic import Clockwork, FixedService
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.general_arrivals import LimitedQueue, OpenQueue
from sojourn.models.multi_server.phase_buffer import PhaseBuffer
from sojourn.models.multi_server.phase_levels import clocks, poisson_phases, within_limits
from sojourn.models.multi_server.phase_queue import PhaseQueue
from sojourn.models.multi_server.single_server import SingleServer
from sojourn.models.multi_server.solution import SIMULATE
from sojourn.models.multi_server.spec import MultiServer, is_exponential


def solve(system: MultiServer) -> Solution:
    poisson, memoryless = system.poisson, is_exponential(system.service)
    if poisson and memoryless and system.unlimited:
        return ErlangC(system)
    if poisson and system.room <= system.servers:
        return BirthDeath(system)
    # Patience does not matter where nobody can wait.
    if system.patience is not None and system.room > system.servers:
        if poisson and memoryless and is_exponential(system.patience):
            return BirthDeath(system)
        reason = "with patience, the arrivals must be Poisson, and the service and the patience exponential"
        raise UnsupportedError(f"To be solved {reason}. {SIMULATE}", errors=at("/system/patience", reason))
    if poisson and memoryless:
        return BirthDeath(system)
    if system.unlimited and _is_fixed(system.service):
        if poisson:
            return FixedService(system)
        if system.interarrival and _is_fixed(system.interarrival):
            return Clockwork(system)

    capacity, passed = system.capacity or 0, None
    if system.interarrival and memoryless:
        if system.servers > limits.GENERAL_ARRIVAL_SERVERS or capacity > limits.GENERAL_ARRIVAL_CAPACITY:
            passed = (
                f"General arrivals are solved for up to {limits.GENERAL_ARRIVAL_SERVERS:,} servers "
                f"and a capacity of {limits.GENERAL_ARRIVAL_CAPACITY:,}"
            )
        elif capacity:
            return LimitedQueue(system, system.interarrival, capacity)
        else:
            return OpenQueue(system, system.interarrival)
    if poisson and system.servers == 1 and system.population is None:
        if capacity <= SINGLE_SERVER_CAPACITY:
            return SingleServer(system)
        passed = f"One server with general service is solved up to a capacity of {SINGLE_SERVER_CAPACITY:,}"
    return _with_phases(system, passed)


def _is_fixed(law: Law) -> bool:
    masses = law.atoms().masses
    return masses.size == 1 and bool(masses[0] >= 1 - 1e-15)


def _with_phases(system: MultiServer, passed: str | None) -> Solution:
    """`passed` tells of the limit that ruled out another exact method, if one did."""
    rate, most = system.offered_rate(), limits.LEVEL_STATES
    arrivals = system.interarrival.phases(most) if system.interarrival else poisson_phases(rate)
    service = system.service.phases(most)
    if arrivals is not None and service is not None:
        first, second = clocks(arrivals, service, rate, system.service.moment(1))
        if within_limits(
            first.size, second.size, system.servers, system.servers if system.unlimited else system.room
        ):
            return (PhaseQueue if system.unlimited else PhaseBuffer)(system, first, second)
        passed = passed or (
            f"Phase-type chains are solved for up to {limits.CHAIN_LEVELS:,} levels, {limits.LEVEL_STATES:,} "
            f"states in a level and {limits.CHAIN_ENTRIES:,} matrix entries in all"
        )
    if system.unlimited:
        return Approximation(system)
    field = "capacity" if system.room == system.capacity else "population"
    if passed:
        cure = f"use fewer servers or phases, or a smaller {field}"
        raise LimitExceededError(f"{passed}: {cure}. {SIMULATE}", errors=at(f"/system/{field}", cure))
    reason = f"with a {field} and room to wait, the laws must be exponential, Erlang or otherwise phase-type"
    raise UnsupportedError(f"To be solved {reason}. {SIMULATE}", errors=at(f"/system/{field}", reason))
