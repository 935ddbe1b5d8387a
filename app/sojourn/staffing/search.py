"""The fewest agents that meet a request's targets, and the fraction at which they are just met.

Each target is drawn as a straight line between c - 1 and c agents, where c is the fewest that meet them all.
`fractional_agents` is the last of the crossings, and at least load / max_occupancy. More agents never make a
target worse, so c is found by doubling steps from a guess, and then by bisection.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sojourn.errors import LimitExceededError, at
from sojourn.staffing import limits
from sojourn.staffing.outcome import Outcome
from sojourn.staffing.request import ForecastInterval, StaffRequest

ROUNDING = 1e-13
"""14 / (1 - 0.3) is 20, though a double makes it a little more."""


class Need(NamedTuple):
    """The plan for one interval."""

    fractional: float
    agents: int
    outcome: Outcome | None
    """None where nobody arrives."""


def rounded_up(number: float) -> int:
    return math.ceil(number * (1 - ROUNDING))


def margins(request: StaffRequest, outcome: Outcome) -> list[float]:
    """By how much each target on the wait is met. One that is missed is negative."""
    found = []
    if (target := request.service_level) and target.min:
        found.append(outcome.level(target.formula) - target.min)
    if request.max_abandon:
        found.append(request.max_abandon - outcome.prob_abandon)
    if request.max_mean_wait:
        found.append(request.max_mean_wait - outcome.mean_wait)
    return found


def meets(request: StaffRequest, interval: ForecastInterval, need: Need) -> bool:
    if need.outcome is None:
        return True
    if request.max_occupancy and need.agents < rounded_up(_occupancy_floor(request, interval)):
        return False
    return min([0.0, *margins(request, need.outcome)]) >= 0


def _occupancy_floor(request: StaffRequest, interval: ForecastInterval) -> float:
    return interval.load / request.max_occupancy if request.max_occupancy else 0.0


def need_without_volume(interval: ForecastInterval) -> Need:
    return Need(float(interval.agents or 0), interval.agents or 0, None)


def require_agents(floor: float) -> None:
    if floor > limits.AGENTS:
        cure = f"give a larger share: the limit is {limits.AGENTS:,} agents"
        raise LimitExceededError(f"/max_occupancy: {cure}", errors=at("/max_occupancy", cure))


def need_of(
    request: StaffRequest,
    interval: ForecastInterval,
    evaluate: Callable[[int], Outcome],
    guess: int,
    floor: float = 0.0,
) -> Need:
    """The fewest agents from `floor` up, or those that the interval gives."""
    if not interval.volume:
        return need_without_volume(interval)
    if interval.agents is not None:
        return Need(float(interval.agents), interval.agents, evaluate(interval.agents))
    floor = max(floor, _occupancy_floor(request, interval))
    require_agents(floor)
    least = max(rounded_up(floor), 1)
    tried: dict[int, tuple[Outcome, list[float]]] = {}

    def suffice(agents: int) -> bool:
        outcome = evaluate(agents)
        tried[agents] = outcome, (found := margins(request, outcome))
        return outcome.mean_wait < math.inf and min(found, default=0.0) >= 0

    agents = _fewest(suffice, max(guess, least), least)
    if agents - 1 not in tried:
        suffice(agents - 1)
    outcome, above = tried[agents]
    crossings = [
        agents - high / (high - low) for low, high in zip(tried[agents - 1][1], above, strict=True) if low < 0
    ]
    fractional = max(floor, *crossings, 0.0)
    # Whole numbers decide where no line crosses, as when only stability asks for the last agent.
    return Need(
        min(fractional, agents) if rounded_up(fractional) >= agents else agents + 0.0, agents, outcome
    )


def _fewest(suffice: Callable[[int], bool], guess: int, least: int) -> int:
    step = 1
    if suffice(guess):
        enough = guess
        while (short := max(enough - step, least - 1)) >= least and suffice(short):
            enough, step = short, 2 * step
    else:
        short = guess
        while not suffice(enough := short + step):
            short, step = enough, 2 * step
            if short > limits.AGENTS:
                raise LimitExceededError(f"The targets need more than {limits.AGENTS:,} agents: ease them.")
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if suffice(middle) else (middle, enough)
    return enough
