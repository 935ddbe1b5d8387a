"""The sizes that the `multi_server` solvers take."""

from sojourn.laws.batch import MAX_BATCH_SIZE
from sojourn.stations.station import MAX_BATCH, MAX_CAPACITY, MAX_REPLICAS, MAX_SERVERS
from sojourn.stations.traffic import MAX_ATTEMPTS, MAX_CLASSES

POPULATION = 1_000_000_000

# With exponential laws, unless the queue is unlimited.
PRESENT = 100_000_000
"""The most customers that may be present with any real probability."""
STATES = 3_000_000
"""How many different numbers present, or terms of a wait's sum, may have any real probability."""

PATIENCE_BREAKS = 100_000
"""The atoms and kinks of a patience that is not exponential. Each costs a panel of 16 points."""

GENERAL_ARRIVAL_SERVERS = 10_000
GENERAL_ARRIVAL_CAPACITY = 100_000

LEVEL_STATES = 1_000
"""Arrival phases times the ways to spread the busy servers over the service phases."""
CHAIN_ENTRIES = 50_000_000
"""The sum, over each number present up to the servers or the capacity, of its states squared."""
CHAIN_LEVELS = 100_000

# For the wait and the sojourn of a phase-type system with a capacity or a population.
WAITING_PLACES = 10_000
SERVICE_STATES = 150

BY_NAME = {
    "servers": MAX_SERVERS,
    "capacity": MAX_CAPACITY,
    "population": POPULATION,
    "replicas": MAX_REPLICAS,
    "classes": MAX_CLASSES,
    "batch_size": MAX_BATCH_SIZE,
    "batching_size": MAX_BATCH,
    "attempts": MAX_ATTEMPTS,
    "customers_present": PRESENT,
    "exponential_states": STATES,
    "patience_values": PATIENCE_BREAKS,
    "general_arrivals_servers": GENERAL_ARRIVAL_SERVERS,
    "general_arrivals_capacity": GENERAL_ARRIVAL_CAPACITY,
    "phase_type_states_per_level": LEVEL_STATES,
    "phase_type_matrix_entries": CHAIN_ENTRIES,
    "phase_type_levels": CHAIN_LEVELS,
    "phase_type_waiting_places_for_times": WAITING_PLACES,
    "phase_type_service_states_for_times": SERVICE_STATES,
}
