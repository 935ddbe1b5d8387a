"""Replicas behind a random balancer: one replica with its share of the traffic, by whatever method fits it.

Each customer picks a replica on its own. So one replica sees Poisson arrivals at a lower rate, the same
bursts, groups that are thinned binomially, and renewal gaps that are geometric sums. A customer's results are
those of that replica, and totals are multiples of its means.

Only plain Poisson arrivals leave the replicas independent. The total number present is then a sum of copies.
Otherwise its law and `prob_empty` are left to the simulator.

See "Replicas" in docs/methods/pool_formulas.md.
"""

from typing import Any

import numpy as np
from scipy import special

from sojourn.distributions.base import Distribution
from sojourn.distributions.combined import sum_of_copies
from sojourn.errors import UnsupportedError
from sojourn.laws.batch import Batch, GeometricBatch, PmfBatch
from sojourn.laws.geometric_sum import GeometricSum
from sojourn.models.base import Solution
from sojourn.models.multi_server.formulas.answers import require_generated
from sojourn.models.multi_server.formulas.reductions import ADDITIVE, Derived, Solver
from sojourn.models.multi_server.spec import MultiServer
from sojourn.results.source import Scope

# Larger groups are together rarer than this, so that no tail down to 1e-15 can show them.
_DROPPED_SIZES = 1e-30


def applies(system: MultiServer) -> bool:
    """A population or a retry ties one replica's arrivals to the state of the others."""
    return system.replicas > 1 and system.balancer == "random" and not (system.population or system.retry)


def solve(system: MultiServer, by: Solver) -> Solution:
    independent = system.poisson and not (system.burst or system.batch_size)
    return _Copies(by(_one_replica(system)), system.replicas, independent)


def _thinned_groups(batch: Batch, share: float) -> Batch:
    """The size of what one replica gets of a group, if it gets any."""
    if isinstance(batch, GeometricBatch):
        return batch.model_copy(update={"mean": 1 + (batch.mean - 1) * share})
    sizes = batch.sizes().head
    most = (
        int(np.flatnonzero(special.bdtrc(np.arange(sizes.size), sizes.size, share) >= _DROPPED_SIZES)[-1]) + 1
    )
    # Horner's rule for the generating function at 1 - share + share z.
    pmf = np.zeros(most + 1)
    for chance in sizes[::-1].tolist():
        pmf[0] += chance
        pmf[1:], pmf[0] = (1 - share) * pmf[1:] + share * pmf[:-1], (1 - share) * pmf[0]
    return PmfBatch.model_construct(type="pmf", probabilities=tuple((pmf[1:] / pmf[1:].sum()).tolist()))


def _one_replica(system: MultiServer) -> MultiServer:
    changes: dict[str, Any] = {"replicas": 1}
    share = 1 / system.replicas
    if system.batch_size:
        changes["batch_size"] = groups = _thinned_groups(system.batch_size, share)
        share *= system.batch_size.mean_size() / groups.mean_size()
    if system.classes:
        changes["classes"] = {
            name: kind.model_copy(update={"arrival_rate": kind.arrival_rate * share})
            for name, kind in system.classes.items()
        }
    elif system.interarrival and not system.poisson:
        changes["interarrival"] = GeometricSum.model_construct(term=system.interarrival, stop=min(share, 1.0))
    else:
        changes |= {"arrival_rate": system.offered_rate() * share, "interarrival": None}
    return system.model_copy(update=changes)


class _Copies(Derived):
    def __init__(self, one: Solution, copies: int, independent: bool) -> None:
        super().__init__(one, {}, dict.fromkeys(ADDITIVE, copies))
        self.copies, self.independent = copies, independent

    def measure(self, name: str) -> float:
        if name != "prob_empty":
            return super().measure(name)
        self._require_independent()
        return self.inner.measure(name) ** self.copies

    def measure_error(self, name: str) -> float:
        error = super().measure_error(name)
        return error * self.copies if name == "prob_empty" and self.measure(name) else error

    def distribution(self, name: str) -> Distribution:
        if name != "in_system":
            return super().distribution(name)
        self._require_independent()
        return sum_of_copies(require_generated(super().distribution(name)), self.copies)

    def part(self, scope: Scope) -> Solution:
        return _Copies(self.inner.part(scope), self.copies, self.independent)

    def _require_independent(self) -> None:
        if not self.independent:
            raise UnsupportedError(
                "No formula gives the total over replicas that share bursts, groups or gaps."
            )
