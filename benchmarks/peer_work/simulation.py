"""Ciw."""

import math
from typing import Any

import ciw

from benchmarks.peer_work import Call


def _law(law: dict[str, Any]) -> Any:
    mean, scv = law["mean"], law["scv"]
    if law["type"] == "gamma":
        return ciw.dists.Gamma(1 / scv, mean * scv)
    log_variance = math.log1p(scv)
    return ciw.dists.Lognormal(math.log(mean) - log_variance / 2, math.sqrt(log_variance))


def ciw_sojourns(rate: float, stations: list[dict[str, Any]], customers: int, margin: int, seed: int) -> Call:
    """The sojourns through stations in a row, in order of arrival, but for a `margin` at either end."""
    count = len(stations)

    def run() -> list[float]:
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(rate), *[None] * (count - 1)],
            service_distributions=[_law(station["service"]) for station in stations],
            number_of_servers=[station["servers"] for station in stations],
            queue_capacities=[station.get("capacity", math.inf) - station["servers"] for station in stations],
            routing=[[float(to == source + 1) for to in range(count)] for source in range(count)],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(customers)
        left = sorted(simulation.nodes[-1].all_individuals, key=lambda customer: customer.id_number)
        return [
            customer.data_records[-1].exit_date - customer.data_records[0].arrival_date
            for customer in left
            if margin < customer.id_number <= customers - margin
            and customer.data_records[-1].record_type == "service"
        ]

    return run
