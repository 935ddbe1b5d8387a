"""Staffing by the timeline: each interval meets its targets with the backlog that it inherits.

The law of the number present is carried exactly from one interval to the next, and each interval in turn gets
the fewest agents that suffice. Those who arrive near its end are answered by the next interval's agents, who
are not known yet. So a pass takes the later agents from the pass before, starting with the plain plan, and
passes go on until one changes nothing. Every figure of that last pass is then true of the plan as a whole.
Two neighbours could trade an agent back and forth for ever, so after a few passes agents are only added.

See docs/methods/staffing.md.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from sojourn.errors import InvalidError, UnsupportedError, at
from sojourn.laws.exponential import Exponential
from sojourn.models.multi_server.birth_death import number_present
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.staffing.matched_patience import Match, match
from sojourn.staffing.outcome import UNSTABLE, Outcome
from sojourn.staffing.request import ForecastInterval, StaffRequest
from sojourn.staffing.search import Need, need_of
from sojourn.transient import interval as timeline
from sojourn.transient.forward import Present, end_of
from sojourn.transient.limits import Work
from sojourn.transient.period import Period

METHOD = "the queue's forward equations, from each interval to the next"
APPROXIMATE = (
    "The patience is not exponential, so what an inherited queue changes is approximate. "
    "Shares may be off by error_estimate. A timeline with these agents simulates the true law."
)

_FREE_PASSES = 3
_LONG_WAIT = 0.25
"""Allowed to wait this share of an interval, each would put its work off. The plain plan is then a floor."""
_LEAST_SPARE = 1e-4
"""With a smaller share of spare agents, a steady queue is too long to follow, and counts as unstable."""
_OVERLAP = 1e-6
_LEAST_STAYING = 1e-4
"""The virtual service level divides by the share whose patience lasts, and its error grows with that."""


def is_approximate(request: StaffRequest) -> bool:
    """See `matched_patience`."""
    return request.carry_over and request.patience is not None and not is_exponential(request.patience)


def check(request: StaffRequest) -> None:
    """Refuse what the timeline cannot follow."""
    if request.patience and _staying(request, 1 / request.patience.moment(1)) < _LEAST_STAYING:
        cure = "hardly anyone is patient for so long: with carry_over, give another formula"
        raise UnsupportedError(f"/service_level: {cure}", errors=at("/service_level/formula", cure))


def _staying(request: StaffRequest, patience_rate: float) -> float:
    """The share whose patience lasts the time of a virtual service level. For any other level it is 1."""
    target = request.service_level
    return math.exp(-target.at * patience_rate) if target and target.formula == "virtual" else 1.0


def carried_plans(request: StaffRequest, plain: list[Need]) -> tuple[list[Need], list[Need]]:
    """The corrected plan, and the plain one with what it would really achieve."""
    queues = defaultdict(list)
    for index, interval in enumerate(request.intervals):
        queues[interval.queue].append(index)
    corrected, achieved = list(plain), list(plain)
    for own in queues.values():
        queue = _Queue(request, own)
        agents = [plain[index].agents for index in queue.order]
        for index, need in zip(queue.order, queue.follow(agents), strict=True):
            achieved[index] = plain[index]._replace(outcome=need.outcome)
        for index, need in zip(
            queue.order, queue.corrected([plain[index] for index in queue.order]), strict=True
        ):
            corrected[index] = need
    return corrected, achieved


class _Queue:
    """The intervals of one queue in the order of time. Agents are given as a list in that order."""

    def __init__(self, request: StaffRequest, indices: list[int]) -> None:
        self.request, self.work = request, Work()
        self.patience_rate = 1 / request.patience.moment(1) if request.patience else 0.0
        self._at = request.service_level.at if request.service_level else 0.0
        self._law_to_match = request.patience if is_approximate(request) else None
        self._matches: dict[tuple[float, float, int], Match] = {}
        starts, reached = {}, 0.0
        for index in indices:
            interval = request.intervals[index]
            starts[index] = reached if interval.starts_at is None else interval.starts_at
            reached = starts[index] + interval.duration
        self.order = sorted(indices, key=starts.__getitem__)
        self.intervals = [request.intervals[index] for index in self.order]
        self.gaps = []
        """After each interval."""
        for index, later, interval in zip(self.order, self.order[1:], self.intervals, strict=False):
            gap = (starts[later] - starts[index]) / interval.duration - 1
            if gap < -_OVERLAP:
                _refuse(later, "starts_at", f"this is before interval {index} of the same queue has ended")
            self.gaps.append(gap * interval.duration if gap > _OVERLAP else 0.0)
        self.gaps.append(0.0)
        busy = [index for index in self.order if request.intervals[index].volume]
        if busy and request.intervals[busy[-1]].agents == 0:
            _refuse(busy[-1], "agents", "with carry_over, the last contacts need at least one agent")
        first = self.intervals[0]
        if (
            request.start == "steady"
            and first.agents is not None
            and self._never_settles(first, first.agents)
        ):
            _refuse(self.order[0], "agents", 'these cannot keep up for long: give more, or "start": "empty"')

    def _never_settles(self, interval: ForecastInterval, agents: int) -> bool:
        return not self.patience_rate and agents < interval.load * (1 + _LEAST_SPARE)

    def _match(self, interval: ForecastInterval, agents: int) -> Match | None:
        """For a patience that is not exponential."""
        if self._law_to_match is None:
            return None
        if (key := (interval.load, interval.handle_time, agents)) not in self._matches:
            self._matches[key] = match(interval, self._at, self._law_to_match, agents)
        return self._matches[key]

    def _period(self, interval: ForecastInterval, agents: int, before: Period | None) -> Period:
        """Where nobody arrives and no agents are given, the last ones stay until their queue is empty."""
        if interval.volume:
            rate, matched = interval.volume / interval.duration, self._match(interval, agents)
            patience_rate = matched.rate if matched else self.patience_rate
            return Period(interval.duration, rate, agents, 1 / interval.handle_time, patience_rate)
        before = before or Period(0.0, 0.0, 0, 1.0, self.patience_rate)
        return before._replace(duration=interval.duration, rate=0.0, servers=agents or before.servers)

    def _after(self, place: int, period: Period, agents: list[int]) -> Iterator[Period]:
        for later in range(place + 1, len(agents)):
            if gap := self.gaps[later - 1]:
                yield period._replace(duration=gap, rate=0.0)
            yield (period := self._period(self.intervals[later], agents[later], period))

    def follow(self, agents: list[int]) -> list[Need]:
        return self._pass(list(agents), None)

    def corrected(self, plain: list[Need]) -> list[Need]:
        agents = [need.agents for need in plain]
        target = self.request.service_level
        waits = [
            wait
            for wait in (target.at if target and target.min else None, self.request.max_mean_wait)
            if wait is not None
        ]
        allowed = min(waits, default=0.0)
        floors = [
            need.fractional if allowed > _LONG_WAIT * interval.duration else 0.0
            for interval, need in zip(self.intervals, plain, strict=True)
        ]
        for done in count():
            before = list(agents)
            plan = self._pass(agents, floors)
            if agents == before:
                break
            if done >= _FREE_PASSES:
                floors = [need.fractional for need in plan]
        return plan

    def _pass(self, agents: list[int], floors: list[float] | None) -> list[Need]:
        """Puts the fewest agents from `floors` up into `agents`. Without `floors`, it only evaluates them."""
        plan, present, period = [], Present.exactly(0), None
        self.work = Work()
        for place, interval in enumerate(self.intervals):
            ends: dict[int, Present] = {}
            evaluate = partial(self._play, place, present, agents, ends)
            if floors is None:
                need = Need(
                    agents[place], agents[place], evaluate(agents[place]) if interval.volume else None
                )
            else:
                need = need_of(self.request, interval, evaluate, agents[place], floors[place])
            plan.append(need)
            agents[place] = need.agents
            period = self._period(interval, need.agents, period)
            present = ends[need.agents] if interval.volume else end_of(present, period, self.work)
            if gap := self.gaps[place]:
                present = end_of(present, period._replace(duration=gap, rate=0.0), self.work)
        return plan

    def _play(
        self, place: int, start: Present, agents: list[int], ends: dict[int, Present], number: int
    ) -> Outcome:
        """What so many agents achieve in a busy interval. The law that they leave goes into `ends`."""
        interval = self.intervals[place]
        period = self._period(interval, number, None)
        if not number and interval.agents is None:
            return UNSTABLE._replace(prob_abandon=1.0, prob_served=0.0)
        if not place and self.request.start == "steady":
            if self._never_settles(interval, number):
                return UNSTABLE
            pool = PlainPool(period.rate, Exponential(type="exponential", mean=interval.handle_time), number)
            first, law, error = number_present(pool, math.inf, period.patience_rate)
            start = Present(first, np.array([law, error * law])).trimmed()
        spells = timeline.spells_after(period, self._after(place, period, agents))
        played = timeline.Outcome(start, period, spells, self.work)
        ends[number] = played.end
        outcome, matched = self._outcome(played), self._match(interval, number)
        return matched.corrected(outcome) if matched else outcome

    def _outcome(self, played: timeline.Outcome) -> Outcome:
        waiting = played.wait.tail(self._at) if played.wait else 0.0
        staying = max(_staying(self.request, played.period.patience_rate), _LEAST_STAYING)
        gave_up = played.prob_abandon or 0.0
        return Outcome(
            answered=played.service_level(self._at) or 0.0,
            waiting=waiting,
            virtual=1 - waiting / staying,
            prob_wait=played.prob_wait or 0.0,
            mean_wait=played.mean_wait or 0.0,
            prob_abandon=gave_up,
            prob_served=1 - gave_up,
            utilization=played.utilization or 0.0,
            error=played.error / staying,
        )


def _refuse(index: int, field: str, cure: str) -> None:
    pointer = f"/intervals/{index}/{field}"
    raise InvalidError(f"{pointer}: {cure}", errors=at(pointer, cure))
