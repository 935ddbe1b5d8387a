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

# Exponential laws with bursts, groups, contention or scaling.
POOL_STATES = 1_000_000
POOL_MOVES = 10_000_000
"""States times the sizes that a group may have, unless they are geometric."""
SCALING_STATES = 500_000
"""Under scaling: states times arrival phases times the largest group, unless its size is geometric."""
REPEATING_STATES = 600
"""In a level of an unlimited queue's QBD. A queue with more is cut off instead."""

# For their sojourn under contention, and their wait and sojourn under scaling.
TAGGED_STATES = 1_000_000
TAGGED_MOVES = 8_000_000
TAGGED_WORK = 4_000_000_000
"""Moves times the events in the longest stay: a few seconds."""
DENSE_TAGGED_STATES = 800
"""With no more states, the number of events has no limit."""
SERVICE_TICKS = 5_000_000

PRIORITY_CLASSES = 20
"""On one server. The work grows with their square."""

EXACT_BATCH = 512
"""The largest `max_size`. The chain's cost grows with its cube, and that of a time with its square."""

SLICED_STATES_FOR_TIMES = 65_536
"""Under time slicing, how many numbers present may have any real chance: on one core, a load of 0.9992."""

BY_NAME = {
    "servers": MAX_SERVERS,
    "capacity": MAX_CAPACITY,
    "population": POPULATION,
    "replicas": MAX_REPLICAS,
    "classes": MAX_CLASSES,
    "batch_size": MAX_BATCH_SIZE,
    "batching_size": MAX_BATCH,
    "attempts": MAX_ATTEMPTS,
    "priority_classes_on_one_server": PRIORITY_CLASSES,
    "time_slicing_states_for_times": SLICED_STATES_FOR_TIMES,
    "exact_batching_size": EXACT_BATCH,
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
    "pool_chain_states": POOL_STATES,
    "pool_chain_moves": POOL_MOVES,
    "scaling_chain_states": SCALING_STATES,
    "pool_chain_states_for_times": TAGGED_STATES,
    "pool_chain_moves_for_times": TAGGED_MOVES,
    "pool_chain_work_for_times": TAGGED_WORK,
}
