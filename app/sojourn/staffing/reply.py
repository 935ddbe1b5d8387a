"""The reply of `staff`, as types. The OpenAPI schema is generated from them."""

from typing import NotRequired

from typing_extensions import TypedDict

from sojourn.results.reply import Accuracy, Caveat, Share, ShareAt, Size, described


@described
class StaffMeasures(TypedDict, total=False):
    """What the agents achieve. An interval in which nobody arrives has none of these."""

    utilization: Share
    """The occupancy: the share of the agents' time that is spent on contacts."""
    prob_wait: Share
    mean_wait: Size | None
    """Over all arrivals. It is null if the queue grows without bound."""
    prob_abandon: Share


@described
class Achieved(TypedDict):
    """What a plan achieves."""

    measures: StaffMeasures
    service_level: NotRequired[list[ShareAt]]
    """At the request's time, by its formula."""
    meets_targets: bool
    """In a total: whether every interval does."""


@described
class Agents(Achieved):
    """The people that one interval needs."""

    fractional_agents: Size
    """Where the targets are just met, on a straight line between whole numbers of agents."""
    agents: int
    """Those who must be taking contacts."""
    staff: int
    """Those to schedule: `fractional_agents` / (1 - shrinkage), rounded up."""


@described
class StaffedInterval(Agents):
    """One interval of the plan, in the order of the request or the file."""

    label: NotRequired[str]
    queue: NotRequired[str]
    duration: Size
    volume: Size
    handle_time: Size
    load: Size
    """In erlangs: the agents that the work would keep busy without a pause."""
    plain: NotRequired[Agents]
    """With `carry_over`: the plan that ignores backlogs, and what it would really achieve."""


@described
class StaffTotals(TypedDict):
    """Sums over the intervals."""

    volume: Size
    """The contacts of all intervals."""
    agent_time: Size
    """The agents of each interval times its duration, in the reply's unit."""
    staff_time: Size
    """The staff of each interval times its duration: the time to pay for."""
    peak_agents: int
    """The most in any one interval of one queue."""
    peak_staff: int
    """The most staff in any one interval of one queue."""
    intervals_missed: int
    """How many intervals miss a target."""


@described
class PlanSummary(Achieved):
    """A plan as a whole. Shares and waits are over all its arrivals."""

    totals: StaffTotals


@described
class ForecastSource(TypedDict):
    """What was read."""

    columns: dict[str, str]
    """The column that was taken for each part, under the name of the option that would set it."""
    sheet: NotRequired[str]
    rows_skipped: int


@described
class StaffReply(PlanSummary):
    """The agents and the staff for each interval of a forecast."""

    time_unit: NotRequired[str]
    intervals: list[StaffedInterval]
    queues: NotRequired[dict[str, PlanSummary]]
    """Each queue's own totals, if there are several."""
    plain: NotRequired[PlanSummary]
    """With `carry_over`: the plan that ignores backlogs, and what it would really achieve."""
    source: NotRequired[ForecastSource]
    accuracy: Accuracy
    warnings: list[Caveat]
