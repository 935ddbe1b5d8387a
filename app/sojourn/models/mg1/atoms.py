"""The waits that have a probability of their own.

Only a customer whose arrival starts an idle server can have one: every other wait holds a residual time or a
gap between arrivals, and so has a density. Small atoms may be left out, since inversion copes with those.
"""

import numpy as np
from scipy import special

from sojourn.laws import Law
from sojourn.laws.base import Atoms
from sojourn.laws.sums import SMALLEST_MASS, as_known, chance_of_zero, rounded, steps_of
from sojourn.models.mg1.cycle import Cycle
from sojourn.numerics.arrays import Floats

# The sums of two atoms that are formed for one wait, which take about a second.
_MOST_PAIRS = 10_000_000


def chance_to_start_at_once(cycle: Cycle) -> float:
    """The chance that the customer who starts an idle server waits no time."""
    if cycle.multiple or cycle.floor:
        return 0.0
    chance = chance_of_zero(cycle.setup)
    if chance and cycle.threshold > 1:
        chance *= chance_of_zero(cycle.first) * chance_of_zero(cycle.service) ** (cycle.threshold - 2)
    return chance


class _Paths:
    """Elapsed times, each with its mass by the number who have arrived since."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle = cycle
        # Later arrivals matter only if the server must rest again before this customer's turn.
        width = cycle.threshold if cycle.floor else 1
        self.times, self.masses = np.zeros(1), np.eye(1, width)
        self.most_pairs = max(1, _MOST_PAIRS // (cycle.threshold + 1) // width**2)

    def add(self, law: Law | None, position: int) -> None:
        """Wait at this position through one of the atoms of `law`. The heaviest pairs are kept."""
        if law is None:
            return
        values, chances = law.atoms()
        kept = np.argsort(-chances, kind="stable")[: self.most_pairs]
        heaviest = np.argsort(-self.masses.sum(axis=1), kind="stable")[: self.most_pairs // max(kept.size, 1)]
        times = np.add.outer(values[kept], self.times[heaviest]).ravel()
        masses = chances[kept, None, None] * self._with_arrivals(
            self.masses[heaviest], values[kept], position
        )
        distinct, owners = np.unique(rounded(times), return_inverse=True)
        merged = np.zeros((distinct.size, masses.shape[2]))
        np.add.at(merged, owners, masses.reshape(-1, masses.shape[2]))
        large = merged.sum(axis=1) > SMALLEST_MASS
        self.times, self.masses = distinct[large], merged[large]

    def _with_arrivals(self, masses: Floats, lengths: Floats, position: int) -> Floats:
        width = masses.shape[1]
        if width == 1:
            return masses[None]
        room = min(width - 1, (self.cycle.capacity or 2 * width) - position)
        more = np.arange(width) - np.arange(width)[:, None]
        means = self.cycle.rate * lengths[:, None, None]
        # The logarithm of the factorial is infinite below 0, where the chance is 0.
        poisson = np.exp(special.xlogy(more.clip(0), means) - means - special.gammaln(more + 1))
        moves = np.asarray(poisson * (np.arange(width) < room), dtype=np.float64)
        moves[:, :, room] = (1 - moves.sum(axis=2)).clip(0)
        return masses @ moves

    def atoms(self) -> Atoms:
        return Atoms(self.times, self.masses.sum(axis=1))


def _trigger_waits(cycle: Cycle) -> tuple[_Paths, Law]:
    """The atoms of the triggering customer's wait, and the law of its own service."""
    paths = _Paths(cycle)
    paths.add(cycle.setup, cycle.threshold)
    law = cycle.first
    for served, position in enumerate(range(cycle.threshold, 1, -1), start=1):
        if paths.times.size:
            paths.add(law, position)
        law = cycle.service
        if cycle.limit and served % cycle.limit == 0:
            paths.add(cycle.vacation, position - 1)
            paths.masses[:, : cycle.threshold - position + 1] = 0
            paths.add(cycle.setup, position - 1)
            law = cycle.first
    return paths, law


def known_parts(cycle: Cycle, triggers: float, name: str) -> tuple[float, list[tuple[float, Law]]]:
    """P(X = 0), and the weighted laws within `wait` or `sojourn` that inversion should leave alone.

    `triggers` is the share of admitted customers whose arrival starts an idle server.
    """
    at_once = triggers * chance_to_start_at_once(cycle)
    own = cycle.first if cycle.threshold == 1 else cycle.service
    zero = at_once * (chance_of_zero(own) if name == "sojourn" else 1)
    if not triggers or all(law.smooth for law in cycle.laws):
        return zero, []
    paths, own = _trigger_waits(cycle)
    paths.masses[paths.times == 0] = 0
    parts = []
    if name == "sojourn":
        parts = [(at_once, own)] if at_once else []
        paths.add(own, 1)
    return zero, parts + [(triggers * mass, law) for mass, law in as_known(paths.atoms())]


def spacings(cycle: Cycle) -> list[float]:
    """The steps of a wait that is a staircase, longest first. Under a limit, a full cycle is one."""
    found = set(steps_of(filter(None, (cycle.service, cycle.vacation))))
    if cycle.limit and found:
        found.add(sum(law.moment(1) for law in cycle.once) + (cycle.limit - 1) * cycle.service.moment(1))
    return sorted(found - {0.0}, reverse=True)
