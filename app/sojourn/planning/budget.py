"""How a request's work is shared among its simulations.

Work is in the guessed seconds of `Simulator.seconds`. It is counted and never timed, so that a request always
gets the same reply.
"""

from typing import NamedTuple

from sojourn.simulation.limits import DEFAULT_SECONDS, MOST_SECONDS

RUN_OVERHEAD = 0.01
"""Setting up a run and computing its intervals, whatever its length."""
SHORTEST_RUN = DEFAULT_SECONDS / 256
"""A shorter run would cost hardly less, because of that overhead."""
MAX_SIMULATED_POINTS = 4_000
"""In one sweep. Their shortest runs take about a minute."""
MANY_POINTS = 1_000
"""With more estimates than this to make, runs would be so short that an approximation serves as well."""

RUNS_OF_A_SEARCH = 4
"""The work of a usual search, in its longest runs."""
SHORT_RUNS_OF_A_SEARCH = 20
"""The same where every run is as short as can be."""

# A run is one task, which should end soon after its request is cancelled.
_LONGEST_PRECISE_RUN = 4 * DEFAULT_SECONDS
# The budgets of a search or a batch, and of a sweep, in longest runs. Several fields may take ten.
_RUNS_A_SEARCH = 15
_RUNS_A_SWEEP = 5
# Each level of runs halves the intervals of the one before.
_GROWTH = 4


class Budget(NamedTuple):
    total: float
    longest_run: float

    def levels(self) -> list[float]:
        """The work of a run at each level, from the shortest to the longest."""
        levels = [self.longest_run]
        while levels[0] >= _GROWTH * SHORTEST_RUN:
            levels.insert(0, levels[0] / _GROWTH)
        return levels


def for_search(precision: float | None, longest_run: float | None = None) -> Budget:
    """`longest_run` is given where the search is one of many."""
    usual = _longest_run(precision)
    longest = max(min(usual, longest_run or usual), SHORTEST_RUN)
    # Even with short runs, a search needs a hundred or so to find its way.
    return Budget(min(max(_RUNS_A_SEARCH * longest, 100 * RUN_OVERHEAD), MOST_SECONDS), longest)


def for_row(precision: float | None, points: int) -> float:
    """The longest run for each of the points that a sweep simulates."""
    total = MOST_SECONDS if precision else _RUNS_A_SWEEP * DEFAULT_SECONDS
    usual = _longest_run(precision)
    return max(min(usual, total / points), SHORTEST_RUN)


def for_item(precision: float | None, runs: float) -> float | None:
    """The longest run in a batch that needs this many, or None if each item can have what it would alone."""
    total = MOST_SECONDS if precision else _RUNS_A_SEARCH * DEFAULT_SECONDS
    if runs * (MOST_SECONDS if precision else DEFAULT_SECONDS) <= total:
        return None
    return max(min(_longest_run(precision), total / runs), SHORTEST_RUN)


def _longest_run(precision: float | None) -> float:
    return _LONGEST_PRECISE_RUN if precision else DEFAULT_SECONDS
