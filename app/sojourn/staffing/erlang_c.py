"""The plain plan where nobody gives up, for all intervals at once. It is the plan that `search` defines.

With A a Poisson count whose mean is the load a, let r(c) = P(A < c) / P(A = c). Erlang's C formula gives the
chance of waiting as 1 / (1 + r(c) (c - a) / c), and one more agent gives r(c + 1) = (1 + r(c)) (c + 1) / a.
That recursion only adds and multiplies, so it loses no digits. Each interval starts from the fewest agents
that it could have, and gains one at a time until it meets its targets.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sojourn.models.multi_server.erlang_c import GAMMA_ROUNDINGS, LOAD_ROUNDINGS, SCIPY_SERVERS, poisson_terms
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.exponentials import exp_remainder, log_poisson_peak
from sojourn.staffing.outcome import UNSTABLE, Outcome
from sojourn.staffing.request import ForecastInterval, StaffRequest
from sojourn.staffing.search import ROUNDING, Need, require_agents

# In one step of the recursion.
_STEP_ROUNDINGS = 2


class _Queues(NamedTuple):
    """An entry for each interval. `ratio` is r(c)."""

    load: Floats
    handle_time: Floats
    agents: Floats
    ratio: Floats

    def waits(self, at: float) -> tuple[Floats, Floats, Floats]:
        """The chance of waiting, that of waiting longer than `at`, and the mean wait."""
        spare = np.maximum(self.agents - self.load, 0.0)
        share = np.where(spare > 0, 1 / (1 + self.ratio * spare / self.agents), 1.0)
        pace = spare / self.handle_time
        return share, share * np.exp(-pace * at), share / pace

    def with_one_more(self, where: np.ndarray) -> "_Queues":
        agents = self.agents + where
        return self._replace(
            agents=agents, ratio=np.where(where, (1 + self.ratio) * agents / self.load, self.ratio)
        )


def erlang_c_needs(request: StaffRequest, intervals: Sequence[ForecastInterval]) -> Iterator[Need]:
    """Of intervals that have volume."""
    table = [(one.load, one.handle_time, -1 if one.agents is None else one.agents) for one in intervals]
    load, handle_time, given = np.array(table, np.float64).reshape(-1, 3).T
    planned, at = given < 0, request.service_level.at if request.service_level else 0.0
    floor = np.where(planned, load / (request.max_occupancy or np.inf), given)
    require_agents(float(floor.max(initial=0.0)))
    least = np.where(planned, np.maximum(np.ceil(floor * (1 - ROUNDING)), np.floor(load) + 1), given)
    first = least - planned
    with np.errstate(all="ignore"):
        queues = _Queues(load, handle_time, first, _ratios(first, load))
        before = margins = _margins(request, queues, at)
        short = planned
        while short.any():
            queues, before = queues.with_one_more(short), np.where(short, margins, before)
            margins = _margins(request, queues, at)
            short = short & (margins < 0).any(axis=0)
        agents = queues.agents
        crossings = np.where(planned & (before < 0), agents - margins / (margins - before), 0.0)
        fractional = np.maximum(floor, crossings.max(axis=0, initial=0.0))
        # Whole numbers decide where no line crosses, as when only stability asks for the last agent.
        fractional = np.where(
            fractional * (1 - ROUNDING) > agents - 1, np.minimum(fractional, agents), agents
        )
        outcomes = _outcomes(queues, at, agents - first)
    return map(Need, fractional.tolist(), agents.astype(int).tolist(), outcomes)


def _ratios(agents: Floats, load: Floats) -> Floats:
    """r(c). P(A = c) is written as its peak over all loads, less a deviance, so that nothing cancels."""
    counts, places = np.unique(np.maximum(agents, 1), return_inverse=True)
    logs = np.log(load / counts[places])
    peaks = np.array(list(map(log_poisson_peak, counts.tolist())))[places]
    below: Floats = special.gammaincc(agents, load)
    for index in np.flatnonzero(agents > SCIPY_SERVERS):
        below[index] = poisson_terms(agents[index], load[index])[1]
    below *= np.exp(agents * logs**2 * exp_remainder(-logs, 2) - peaks)
    return below


def _margins(request: StaffRequest, queues: _Queues, at: float) -> Floats:
    """A row for each target. Where nobody gives up, the five service levels are the same."""
    _, late, mean_wait = queues.waits(at)
    rows = []
    if request.service_level and request.service_level.min:
        rows.append(1 - late - request.service_level.min)
    if request.max_mean_wait:
        rows.append(request.max_mean_wait - mean_wait)
    return np.array(rows).reshape(len(rows), late.size)


def _outcomes(queues: _Queues, at: float, steps: Floats) -> list[Outcome]:
    load, _, agents, ratio = queues
    # Rounding the load moves each figure through 1 / (c - a), and through r(c) unless that has overflowed.
    elasticity = agents / (agents - load) + np.where(ratio < np.inf, agents - load + np.log1p(ratio), 0.0)
    errors = EPSILON * (GAMMA_ROUNDINGS + LOAD_ROUNDINGS * elasticity + _STEP_ROUNDINGS * steps)
    columns = (column.tolist() for column in (*queues.waits(at), load / agents, errors))
    return [
        Outcome(1 - late, late, 1 - late, share, mean_wait, 0.0, 1.0, busy, error) if busy < 1 else UNSTABLE
        for share, late, mean_wait, busy, error in zip(*columns, strict=True)
    ]
