"""How large a timeline may be, and how much work it may take."""

from sojourn.errors import LimitExceededError

INTERVALS = 10_000
LABEL = 200
BACKLOG = 1_000_000
LISTED_NUMBERS = 1_000_000
"""Intervals times the quantiles, tails and curve points of each."""

STATES = 1_000_000
"""How many different numbers present may have any real probability at once."""
MEAN_PRESENT = 2_000_000
"""For the exact method, by a fluid estimate that is made before any work."""
EXACT_SECONDS = 60.0
KEPT_NUMBERS = 30_000_000
"""Of the laws that one interval keeps for the waits that outlast it."""

SIMULATED_PARTS = 1_000
"""Intervals times classes."""
SIMULATED_CUSTOMERS = 20_000_000
"""In one replication."""

BY_NAME = {
    "intervals": INTERVALS,
    "backlog": BACKLOG,
    "listed_numbers": LISTED_NUMBERS,
    "exact_mean_present": MEAN_PRESENT,
    "exact_states": STATES,
    "simulated_intervals_times_classes": SIMULATED_PARTS,
    "simulated_customers_per_replication": SIMULATED_CUSTOMERS,
}


class Work:
    """Counts the exact method's work in guessed seconds. It reads no clock, so a refusal is repeatable."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        if self.seconds > EXACT_SECONDS:
            raise LimitExceededError(
                "The exact method would need over a minute for this timeline. Use fewer intervals, or a "
                "smaller overload or backlog."
            )


def require_states(count: float) -> None:
    if count > STATES:
        raise LimitExceededError(
            f"The number present spreads over more than {STATES:,} values, which is the limit of the exact "
            'method. Lower the overload, or give a "capacity" or a "patience".'
        )
