"""Options that change nothing are taken off, so that a simpler system's method answers.

That covers a burst factor of 1, groups or batches of 1, preemption with one priority, contention that slows
nobody, scaling that keeps every server on, and classes that differ only in name.
"""

from collections.abc import Callable, Mapping
from typing import Any

from sojourn.distributions.base import Distribution
from sojourn.models.base import Solution
from sojourn.models.multi_server.formulas.answers import thinned
from sojourn.models.multi_server.spec import MultiServer
from sojourn.numerics.arrays import Floats
from sojourn.results.source import Scope

Solver = Callable[[MultiServer], Solution]

ADDITIVE = frozenset({"throughput", "mean_in_system", "mean_in_queue", "mean_servers", "switch_rate"})
"""The measures that add up over classes and over replicas."""


class Derived(Solution):
    """Answers as another solution does, but for the measures that are `fixed` or have `factors`."""

    def __init__(self, inner: Solution, fixed: Mapping[str, float], factors: Mapping[str, float]) -> None:
        super().__init__(inner.method)
        self.inner, self._fixed, self._factors = inner, fixed, factors
        self.exact, self.warnings = inner.exact, inner.warnings

    def measure(self, name: str) -> float:
        return (
            self._fixed[name]
            if name in self._fixed
            else self._factors.get(name, 1) * self.inner.measure(name)
        )

    def measure_error(self, name: str) -> float:
        return 0.0 if name in self._fixed else self.inner.measure_error(name)

    def measure_target(self, name: str) -> float:
        return self.inner.measure_target(name)

    def distribution(self, name: str) -> Distribution:
        return self.inner.distribution(name)

    def service_level(self, times: Floats) -> Floats:
        return self.inner.service_level(times)


class _AlikeClass(Derived):
    """Each customer is of this class by chance, and is treated no differently for it."""

    def __init__(self, whole: Solution, share: float) -> None:
        super().__init__(whole, {}, dict.fromkeys((*ADDITIVE, "utilization"), share))
        self.share = share

    def distribution(self, name: str) -> Distribution:
        found = super().distribution(name)
        return thinned(found, self.share) if name == "in_system" else found


class _Reduced(Derived):
    def __init__(self, system: MultiServer, solve: Solver) -> None:
        changes, fixed = _needless(system)
        self.shares = {kind.scope: kind.rate / system.offered_rate() for kind in system.customers()}
        self.merged = "classes" in changes
        super().__init__(solve(system.model_copy(update=changes)), fixed, {})

    def part(self, scope: Scope) -> Solution:
        return _AlikeClass(self.inner, self.shares[scope]) if self.merged else self.inner.part(scope)


def _needless(system: MultiServer) -> tuple[dict[str, Any], dict[str, float]]:
    """New values for some fields, and the measures that came with the options that go."""
    changes: dict[str, Any] = {}
    fixed: dict[str, float] = {}
    first, *others = kinds = system.customers()
    if system.burst and system.burst.factor == 1:
        changes["burst"] = None
    if system.batch_size and system.batch_size.mean_size() == 1:
        changes["batch_size"] = None
    if system.preemptive and first.priority == kinds[-1].priority:
        changes["preemptive"] = False
    if system.contention and system.servers and system.contention.slowdown(system.servers) == 1:
        changes["contention"] = None
    if system.scaling and system.scaling.min_servers == system.servers:
        changes["scaling"] = None
        fixed |= {"mean_servers": system.scaling.min_servers * system.replicas, "switch_rate": 0.0}
    if batching := system.batching:
        if batching.max_size == 1 and not batching.per_item:
            changes["batching"], fixed["mean_batch_size"] = None, 1.0
        elif batching.max_delay == 0 or (batching.max_delay and batching.min_size == 1):
            changes["batching"] = batching.model_copy(update={"max_delay": None, "min_size": 1})
    alike = all(
        (kind.service, kind.patience, kind.priority) == (first.service, first.patience, first.priority)
        for kind in others
    )
    # The members of a group, or a request's attempts, share their class, so they are not thinned one by one.
    if system.classes and alike and not (others and (system.batch_size or system.retry)):
        changes |= {"classes": None, "arrival_rate": system.offered_rate()}
        changes |= {"service": first.service, "patience": first.patience}
    return changes, fixed


def applies(system: MultiServer) -> bool:
    return bool(system.options and _needless(system)[0])


def solve(system: MultiServer, by: Solver) -> Solution:
    return _Reduced(system, by)
