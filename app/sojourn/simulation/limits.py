"""How much a simulation may hold and do. Work is in the guessed seconds of `Simulator.seconds`."""

MAX_PRESENT = 2_000_000
MAX_CUSTOMERS = 100_000_000
"""For `simulate`, whose length is given."""

DEFAULT_PRECISION = 0.01
DEFAULT_SECONDS = 2.0
"""The work for a request that gives no `precision`, and for one task of a longer run."""
MOST_SECONDS = 60.0
"""The work for a request that gives one."""
