"""Solves `workload_threshold`. Time averages need only the slow phase; the rest is built on demand.

Per unit of idle time, `slow_phase` gives the time S spent slow and the work handed to the fast phase, which
drains at the net rate M - rho. Those two times fix every share. The mean workload X follows from the balance
of its square:

    (M - rho) E[X] = lam E[B^2] / 2 + (M - 1) P(idle) * the integral of x u(x).

The package's docstring gives the notation and the source, and says which module derives what.
"""

import math
from functools import cached_property

from sojourn.distributions.base import Distribution
from sojourn.errors import LimitExceededError, at
from sojourn.models.base import Solution
from sojourn.models.workload_threshold import work
from sojourn.models.workload_threshold.customer import Sojourn, Wait
from sojourn.models.workload_threshold.extrapolation import Lattices
from sojourn.models.workload_threshold.slow_phase import SlowPhase, solve_slow_phase
from sojourn.models.workload_threshold.spec import (
    MAX_CUSTOMER_THRESHOLD,
    MAX_SLOW_LOAD,
    MAX_THRESHOLD,
    WorkloadThreshold,
)
from sojourn.models.workload_threshold.workload import StationaryWorkload, WorkloadDistribution
from sojourn.numerics.arrays import EPSILON

_PER_CUSTOMER = ("mean_wait", "mean_sojourn", "mean_in_queue", "mean_in_system")
_CUSTOMER_TARGET = 1e-4
# A share's error is relative to at least this, which makes its floor 1e-12 absolute.
_LEAST_SHARE = 1e-4
# Any other value is held to its own size, until it is about to underflow.
_LEAST_VALUE = 1e-290
# A value that is at a limit may pass it by the rounding of a unit or of the law's mean.
_LIMIT_SLACK = 1 + 1e-9


def solve(system: WorkloadThreshold) -> Solution:
    _require_threshold(system, MAX_THRESHOLD)
    if system.arrival_rate * system.service.moment(1) > MAX_SLOW_LOAD * _LIMIT_SLACK:
        cure = f"give at most {MAX_SLOW_LOAD / system.service.moment(1):.10g}"
        raise LimitExceededError(
            f"The load at the slow speed is limited to {MAX_SLOW_LOAD:,}: for the arrival rate, {cure}.",
            errors=at("/system/arrival_rate", cure),
        )
    return WorkloadThresholdSolution(system)


def _require_threshold(system: WorkloadThreshold, jobs: int, purpose: str = "") -> None:
    most = jobs * system.service.moment(1)
    if system.threshold > most * _LIMIT_SLACK:
        cure = f"give at most {most:.10g}"
        raise LimitExceededError(
            f"The threshold is limited to {jobs:,} mean jobs{purpose}: {cure}.",
            errors=at("/system/threshold", cure),
        )


def time_averages(system: WorkloadThreshold, phase: SlowPhase) -> dict[str, float]:
    """Every measure that needs no customer to be followed."""
    rate, speed = system.arrival_rate, system.fast_speed
    spare_speed = speed - rate * system.service.moment(1)
    slow, fast = max(phase.time, 0.0), phase.switched_work / spare_speed
    idle = 1 / (1 + slow + fast)
    workload = rate * system.service.moment(2) / 2 + (speed - 1) * idle * phase.work
    return {
        "utilization": idle * (slow + fast),
        "throughput": rate,
        "prob_empty": idle,
        "prob_wait": idle * (slow + fast),
        "switch_rate": idle * phase.switches,
        "mean_busy_period": (slow + fast) / rate,
        "prob_slow": idle * slow,
        "prob_fast": idle * fast,
        "mean_fast_period": phase.switch_level / spare_speed,
        "mean_workload": workload / spare_speed,
        "prob_goes_fast": phase.switches / rate,
    }


class WorkloadThresholdSolution(Solution):
    def __init__(self, system: WorkloadThreshold) -> None:
        super().__init__("level crossing, with a Galerkin solution of the renewal equation")
        self.system = system

    @cached_property
    def _slow_phase(self) -> tuple[SlowPhase, SlowPhase]:
        return solve_slow_phase(self.system)

    @cached_property
    def _averages(self) -> dict[str, float]:
        return time_averages(self.system, self._slow_phase[0])

    @cached_property
    def _average_errors(self) -> dict[str, float]:
        """How far each measure moves, relatively, as each total of the slow phase moves by its error."""
        (phase, errors), system = self._slow_phase, self.system
        moved = [
            time_averages(system, phase._replace(**{part: value + error}))
            for part, value, error in zip(SlowPhase._fields, phase, errors, strict=True)
        ]
        # M - rho is a difference of terms that hold four roundings: the speed, the rate, the mean and a
        # product.
        rounding = 4 * EPSILON / (1 - system.arrival_rate / system.max_arrival_rate())
        found = {}
        for name, value in self._averages.items():
            least = _LEAST_SHARE if name in ("prob_slow", "prob_fast", "prob_empty") else _LEAST_VALUE
            change = 0.0 if math.isinf(value) else sum(abs(other[name] - value) for other in moved)
            found[name] = rounding + change / max(abs(value), least)
        return found

    @cached_property
    def _workload(self) -> StationaryWorkload:
        return StationaryWorkload(self.system, *self._slow_phase)

    @cached_property
    def _lattices(self) -> Lattices | None:
        _require_threshold(self.system, MAX_CUSTOMER_THRESHOLD, " for waits and sojourns")
        if not self._workload.slow_density:
            return None
        self.method += ", and an extrapolated lattice for waits and sojourns"
        return Lattices(self._workload)

    @cached_property
    def _wait(self) -> Wait:
        return Wait(self._workload, self._lattices, self._averages["prob_wait"])

    def _per_customer(self, name: str) -> tuple[float, float]:
        """One of those measures, with its relative error."""
        rate = self.system.arrival_rate
        time, error = self._wait.moment(0)
        if name in ("mean_sojourn", "mean_in_system"):
            # Little's law for the server alone gives the mean time in service.
            service = self._averages["utilization"] / rate
            time, error = time + service, error + service * self._average_errors["utilization"]
        return time * (rate if name.startswith("mean_in") else 1), error / time if time else 0.0

    def measure(self, name: str) -> float:
        return self._per_customer(name)[0] if name in _PER_CUSTOMER else self._averages[name]

    def measure_error(self, name: str) -> float:
        return self._per_customer(name)[1] if name in _PER_CUSTOMER else self._average_errors[name]

    def measure_target(self, name: str) -> float:
        return _CUSTOMER_TARGET if name in _PER_CUSTOMER else super().measure_target(name)

    def distribution(self, name: str) -> Distribution:
        if name == "workload":
            return WorkloadDistribution(self._workload, self._averages["utilization"])
        return self._wait if name == "wait" else self._sojourn

    @cached_property
    def _sojourn(self) -> Sojourn:
        lattices, averages = self._lattices, self._averages
        positive = averages["prob_wait"] + averages["prob_empty"] * work.survival_at(self.system.service, 0.0)
        return Sojourn(self._workload, lattices, positive, self.measure("mean_sojourn"))
