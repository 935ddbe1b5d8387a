"""The request to simulate one system."""

from typing import Annotated

from sojourn.models.request import SolveRequest
from sojourn.spec.fields import Whole

MAX_CUSTOMERS = 100_000_000
MAX_SEED = 2**64 - 1


class SimulateRequest(SolveRequest):
    """A system, what to report of it, and how long to simulate it."""

    customers: Annotated[int, Whole(1, MAX_CUSTOMERS)] = 200_000
    """Arrivals to measure, refused ones included. A tenth as many again come first, as warm-up."""
    seed: Annotated[int, Whole(0, MAX_SEED)] = 0
    """The same seed gives the same reply."""
