"""Describes a pool to the simulator."""

import math

from sojourn.models.multi_server.spec import MultiServer
from sojourn.simulation.arrivals import arrival_gaps
from sojourn.simulation.draws import Seed
from sojourn.simulation.plain_pool import PlainPool, Pool
from sojourn.simulation.recorder import Watch
from sojourn.simulation.simulator import Simulator
from sojourn.simulation.unseen import LongService


def simulator(system: MultiServer, seed: Seed, watch: Watch) -> Simulator:
    rate = system.offered_rate()
    load = rate * system.service.moment(1)
    if system.population:
        load *= system.population / (1 + load)
    pool = Pool(
        arrival_gaps("arrivals", rate, system.interarrival),
        system.service,
        system.servers,
        system.capacity,
        system.patience,
        system.population,
        int(min(load, system.servers)) if system.poisson else 0,
    )
    played = PlainPool(pool, seed, watch)
    overlap = max(math.ceil(system.servers - load), 1) if system.unlimited else math.inf
    played.long_services = [LongService(system.service, overlap)]
    if system.room <= system.servers:
        played.impossible = {"wait", "mean_wait", "prob_wait", "mean_in_queue", "prob_abandon"}
    if (system.population or math.inf) <= (system.capacity or 0):
        played.impossible.add("prob_blocking")
    return played
