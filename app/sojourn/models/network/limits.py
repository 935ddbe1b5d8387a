"""The sizes of a network. Past those in `BY_NAME` it is refused, and past the others it is simulated."""

from sojourn.stations import station

STATIONS = 100
CLASSES = 50
STEPS = 500
"""In all routes together, each branch counted as one. Each may bring a block of random draws."""
NESTING = 10
STEPS_TAKEN = 10_000
"""By one request, on average."""
POPULATION = 100_000
"""Of all classes together."""

BY_NAME = {
    "stations": STATIONS,
    "classes": CLASSES,
    "steps": STEPS,
    "nesting": NESTING,
    "mean_steps_a_request": STEPS_TAKEN,
    "population": POPULATION,
    "servers": station.MAX_SERVERS,
    "capacity": station.MAX_CAPACITY,
    "replicas": station.MAX_REPLICAS,
}

TABLE = 4_000_000
"""The numbers in one table of an exact method."""
EXACT_SECONDS = 3.0
"""The work of an exact method, as guessed from its size."""
