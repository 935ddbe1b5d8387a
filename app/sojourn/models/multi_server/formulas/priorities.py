"""Poisson classes with priorities: on one server with any laws, or on many with one exponential law.

While all of c such servers are busy, they start customers as one server would that is c times as fast. So the
wait of those who wait is that server's, and Erlang's C formula gives their share. The total number present is
that of M/M/c, whatever the order of service.

Within a class on one server, customers leave in order of arrival, and later ones never delay them. So the
number of them present is the number who arrive during a sojourn: the distributional form of Little's law.

See "Priorities" in docs/methods/pool_formulas.md.
"""

import math
from collections.abc import Callable, Sequence
from itertools import groupby

from sojourn.distributions.base import Distribution
from sojourn.distributions.generated import TransformedCount
from sojourn.laws.exponential import Exponential
from sojourn.models.base import Solution
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.formulas.answers import LAW_ROUNDING, Answers
from sojourn.models.multi_server.formulas.priority_counts import total_present
from sojourn.models.multi_server.formulas.priority_times import NOISE, Level, Share, time_of
from sojourn.models.multi_server.formulas.work import Work
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.models.multi_server.spec import Customers, MultiServer
from sojourn.numerics.arrays import EPSILON
from sojourn.numerics.transforms.paths import along_path
from sojourn.results.source import Scope

# Means that are written in two ways, as a rate and as a time, differ by a rounding or two.
_SAME_MEAN = 4 * EPSILON
# A mean divides by two slacks, and each carries the rounding of a load.
_SLACK_ROUNDINGS = 8


def share_one_exponential(kinds: Sequence[Customers]) -> bool:
    mean = kinds[0].service.moment(1)
    return all(
        is_exponential(kind.service) and math.isclose(kind.service.moment(1), mean, rel_tol=_SAME_MEAN)
        for kind in kinds
    )


def applies(system: MultiServer) -> bool:
    if not system.classes or not system.options <= {"classes", "preemptive"} or system.places:
        return False
    kinds = system.customers()
    if any(kind.patience for kind in kinds):
        return False
    return system.servers == 1 or (not system.preemptive and share_one_exponential(kinds))


def past_limit(system: MultiServer) -> str | None:
    if len(system.classes or ()) <= limits.PRIORITY_CLASSES or system.servers != 1:
        return None
    return f"Priorities on one server are solved for up to {limits.PRIORITY_CLASSES} classes."


def solve(system: MultiServer) -> Solution:
    return _Priorities(system).whole()


class _Priorities:
    def __init__(self, system: MultiServer) -> None:
        assert system.servers
        self.kinds, self.servers, self.rate = system.customers(), system.servers, system.offered_rate()
        # Equal laws become one object, whose transform is then computed once.
        laws = [kind.service for kind in self.kinds]
        works = [(kind.rate, laws[laws.index(kind.service)]) for kind in self.kinds]
        self.method = "priority busy periods; Fourier inversion"
        self.erlang = None
        if self.servers > 1:
            self.erlang = ErlangC(PlainPool(self.rate, self.kinds[0].service, self.servers))
            fast = Exponential.model_construct(
                type="exponential", mean=self.erlang.service_time / self.servers
            )
            works = [(rate, fast) for rate, _ in works]
            self.method = f"Erlang C; {self.method}"
        self.work = Work(works)
        self.unit = self.work.load / self.rate
        self.levels: dict[int, tuple[Level, Work]] = {}
        end, prob_wait = 0, self.erlang.share if self.erlang else None
        for priority, members in groupby(self.kinds, lambda kind: kind.priority):
            start, end = end, end + len(list(members))
            ahead = Work(works[:end])
            met = ahead if system.preemptive else self.work
            level = Level(Work(works[:start]), ahead, met, system.preemptive, prob_wait)
            self.levels[priority] = level, Work(works[start:end])

    def whole(self) -> Answers:
        measures = self._measures(self.kinds)
        measures["prob_empty"] = self.erlang.measure("prob_empty") if self.erlang else self.work.slack

        def present() -> Distribution:
            if self.erlang:
                return self.erlang.in_system()
            return total_present(list(self.levels.values()), measures["mean_in_system"])

        makers = {**self._times(self.kinds), "in_system": present}
        return Answers(self.method, measures, self._error(self.kinds[-1]), makers, self._part)

    def _part(self, scope: Scope) -> Answers:
        kind = next(kind for kind in self.kinds if kind.scope == scope)
        makers = self._times([kind])
        if not self.erlang:
            makers["in_system"] = lambda: self._present(kind)
        return Answers(self.method, self._measures([kind]), self._error(kind), makers)

    def _level(self, kind: Customers) -> Level:
        return self.levels[kind.priority][0]

    def _error(self, kind: Customers) -> float:
        rounding = LAW_ROUNDING + _SLACK_ROUNDINGS * EPSILON / self._level(kind).ahead.slack
        return rounding + (self.erlang.error if self.erlang else 0.0)

    def _measures(self, kinds: Sequence[Customers]) -> dict[str, float]:
        rate = math.fsum(kind.rate for kind in kinds)
        load = waiting = interrupted = delayed = 0.0
        for kind in kinds:
            level, own = self._level(kind), kind.rate * kind.service.moment(1)
            load += own
            waiting += kind.rate * level.wait_moments[0]
            interrupted += own * level.higher.load / level.higher.slack if level.preemptive else 0.0
            delayed += kind.rate * level.prob_wait
        return {
            "utilization": load / self.servers,
            "throughput": rate,
            "mean_in_system": waiting + interrupted + load,
            "mean_in_queue": waiting + interrupted,
            "mean_wait": waiting / rate,
            "mean_sojourn": (waiting + interrupted + load) / rate,
            "prob_wait": delayed / rate,
        }

    def _times(self, kinds: Sequence[Customers]) -> dict[str, Callable[[], Distribution]]:
        rate = math.fsum(kind.rate for kind in kinds)
        shares = [Share(kind.rate / rate, self._level(kind), kind.service) for kind in kinds]
        return {
            "wait": lambda: time_of([share._replace(law=None) for share in shares], self.unit),
            "sojourn": lambda: time_of(shares, self.unit),
        }

    def _present(self, kind: Customers) -> TransformedCount:
        level, rate = self._level(kind), kind.rate
        mean, variance = Share(1.0, level, kind.service).moments()
        return TransformedCount(
            lambda gap: rate * along_path(lambda s: level.tail_transform(s, kind.service), rate * gap, NOISE),
            rate * mean,
            rate * mean + rate * rate * variance,
            noise=NOISE,
            decay=lambda: math.log1p(level.decay / rate),
        )
