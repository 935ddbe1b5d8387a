"""Describes a pool to the simulator: to its fast path if that will do, or as a network of one station."""

import math

from sojourn.errors import UnstableError, at
from sojourn.models.multi_server.collapse import BistablePool, Trials, may_collapse
from sojourn.models.multi_server.spec import MultiServer
from sojourn.results.reply import Caveat
from sojourn.results.source import TOP, Scope
from sojourn.simulation import slow_times
from sojourn.simulation.arrivals import MOST_SPELLS, arrival_gaps, spells_per_arrival
from sojourn.simulation.conditioned import can_be_added
from sojourn.simulation.draws import Seed, Stream
from sojourn.simulation.network.program import Program
from sojourn.simulation.network.simulator import Class, NetworkSimulator, Traffic
from sojourn.simulation.network.structures import NONE
from sojourn.simulation.plain_pool import PlainPoolSimulator, Pool
from sojourn.simulation.queues import longest, queue_of, shortest
from sojourn.simulation.recorder import Watch
from sojourn.simulation.simulator import Simulator
from sojourn.simulation.unseen import LongService
from sojourn.stations.station import Station

_ON_FAST_PATH = {"burst", "batch_size"}
_UNEVEN = {"burst", "batch_size", "retry"}
_TIE = 1 + 1e-13
_WAITING = {"wait", "mean_wait", "prob_wait", "mean_in_queue", "prob_abandon"}


def simulator(system: MultiServer, seed: Seed, watch: Watch) -> Simulator:
    rate = system.offered_rate()
    if system.options <= _ON_FAST_PATH:
        played = _on_fast_path(system, _gaps(system), seed, watch)
    elif may_collapse(system):
        played = BistablePool(*_network(system, _gaps(system)), seed, watch)
        played.trials = Trials(system, lambda number: _for_trial(system, number))
    else:
        played = as_network(system, _gaps(system), seed, watch)
    _describe(system, played)
    if system.burst and spells_per_arrival(system.burst, rate) > MOST_SPELLS:
        detail = "The bursts are so short that hardly any holds two arrivals, so they were not played."
        played.caveats.append(Caveat(code="approximation", detail=detail))
    return played


def _for_trial(system: MultiServer, number: int) -> NetworkSimulator:
    played = as_network(system, _gaps(system), (0, 0, number), Watch())
    _describe(system, played)
    return played


def _gaps(system: MultiServer) -> Stream:
    return arrival_gaps(
        "arrivals", system.offered_rate(), system.interarrival, system.burst, system.batch_size
    )


def _on_fast_path(system: MultiServer, gaps: Stream, seed: Seed, watch: Watch) -> Simulator:
    pool = system.without_options()
    load = pool.rate * pool.service.moment(1)
    if pool.population:
        load *= pool.population / (1 + load)
    busy = int(min(load, pool.servers)) if pool.poisson and not system.options else 0
    described = Pool(gaps, pool.service, pool.servers, pool.capacity, pool.patience, pool.population, busy)
    if not system.options:
        described = described._replace(gap_law=pool.interarrival or 1 / pool.rate)
    return PlainPoolSimulator(described, seed, watch)


def as_network(system: MultiServer, gaps: Stream, seed: Seed, watch: Watch) -> NetworkSimulator:
    return NetworkSimulator(*_network(system, gaps), seed, watch)


def _network(system: MultiServer, gaps: Stream) -> tuple[dict[Scope, Station], list[Traffic], Program]:
    program = Program()
    visit = program.visit(0)
    entry = program.request(program.retry(visit, system.retry) if system.retry else visit)
    classes = []
    for scope, rate, service, patience, priority in system.customers():
        path = f"{scope}." if scope else ""
        own_patience = program.times(f"{path}patience", patience) if scope else NONE
        classes.append(
            Class(entry, scope, rate, priority, program.services(f"{path}service", service), own_patience)
        )
    return {TOP: system}, [Traffic(classes, gaps, system.population or 0)], program


def _describe(system: MultiServer, played: Simulator) -> None:
    """What the estimates need to know beyond what the run shows."""
    kinds, most = system.customers(), system.max_arrival_rate()
    spare = (system.servers or 1) * (1 - system.offered_rate() / most)
    overlap = max(math.ceil(spare), 1) if most < math.inf else math.inf
    # Time slicing lets short services pass a long one.
    played.long_services = [
        LongService(kind.service, overlap if system.servers else math.inf) for kind in kinds
    ]
    if system.scaling:
        played.long_services.append(LongService(system.scaling.setup, 1 if most < math.inf else math.inf))

    one_law = not (system.classes or system.batching or system.contention)
    alike = all(kind.patience == system.patience for kind in kinds)
    played.queues[TOP] = queue_of(system)._replace(
        population=system.population or math.inf,
        service=system.service if one_law else None,
        patience=system.patience if alike else None,
        class_patience=None if alike else {kind.scope: kind.patience for kind in kinds},
        poisson=system.poisson and not (system.population or system.options & _UNEVEN),
        first_come=system.order == "fcfs" and not system.classes,
    )

    if not (system.batching or system.contention or system.preemptive or system.order == "shortest_first"):
        patient = (kind for kind in kinds if kind.patience is None)
        played.added_services = {kind.scope: kind.service for kind in patient if can_be_added(kind.service)}

    room = min(system.places or math.inf, system.population or math.inf)
    held_back = system.scaling or (system.batching and system.batching.min_size > 1)
    if room <= (system.servers or math.inf) and not held_back:
        played.impossible |= _WAITING
    # Each arrival may be sure to find that the one who came `servers` earlier has left.
    gap = shortest(system.interarrival) if system.interarrival and not system.options else 0.0
    if gap and longest(system.service) <= (system.servers or 1) * gap * _TIE:
        played.impossible |= {*_WAITING, "prob_blocking"}
    if (system.population or math.inf) <= (system.places or 0):
        played.impossible.add("prob_blocking")
    can_fail = (
        system.places or any(kind.patience for kind in kinds) or (system.retry and system.retry.timeout)
    )
    if not can_fail:
        played.impossible.add("prob_failure")

    rate = system.offered_rate() if played.queues[TOP].poisson else 0.0
    played.slow_times = [
        *slow_times.of_burst(system.burst),
        *slow_times.of_rare_work([(kind.rate, kind.service.moment(1)) for kind in kinds]),
        *slow_times.of_retry(system.retry if can_fail else None),
        *slow_times.of_scaling(system, rate, min(kind.service.moment(1) for kind in kinds)),
    ]

    # Retries add load, and so do customers who give up if they go first. A batch takes its first one's law.
    unknown_load = system.retry or (
        system.classes and (system.batching or any(kind.patience for kind in kinds))
    )
    if unknown_load and most < math.inf:
        played.diverges = lambda share: _grows(system, share)


def _grows(system: MultiServer, share: float) -> UnstableError:
    field = "retry" if system.retry else "classes"
    cure = 'give a "capacity", more servers, or ' + (
        "fewer attempts or a longer timeout" if system.retry else "less load"
    )
    return UnstableError(
        f"The queue kept growing in a simulation: {cure}.",
        max_arrival_rate=share * system.offered_rate(),
        errors=at(f"/system/{field}", cure),
    )
