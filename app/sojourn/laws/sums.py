"""Where sums of times have atoms and steps. An inversion takes the first out, and must resolve the second."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sojourn.laws.base import Atoms, Law
from sojourn.laws.empirical import Empirical
from sojourn.numerics.arrays import Floats

SMALLEST_MASS = 1e-9
"""Even a thousand atoms of this size in one spot stay below the accuracy that is promised beside atoms."""

# Sums that agree to this many digits differ only by rounding.
_ATOM_DIGITS = 12
# The sums of two atoms that are formed in one step, and in all the steps of a repeated sum: 0.1 s.
_MOST_PAIRS = 1_000_000
# A step of a repeated sum costs at least as much as this many pairs.
_PAIRS_A_STEP = 500
# A lattice with more steps than this ripples too little to matter. Values may stray by this share of a step.
_MOST_STEPS, _STRAY = 2000, 1e-3
# Sums of times with a squared coefficient of variation below this show steps, as do atoms above this mass.
_NEARLY_FIXED, _HEAVY_ATOM = 0.05, 0.1


def chance_of_zero(law: Law | None) -> float:
    """No law means no time."""
    if law is None:
        return 1.0
    values, masses = law.atoms()
    return float(masses[0]) if values.size and values[0] == 0 else 0.0


def rounded(times: Floats) -> Floats:
    """Sums with their rounding errors taken off."""
    scale = 10.0 ** (_ATOM_DIGITS - np.floor(np.log10(np.where(times > 0, times, 1)).clip(-200)))
    return np.asarray(np.round(times * scale) / scale, dtype=np.float64)


def merged(times: Floats, masses: Floats) -> Atoms:
    """Equal times as one, and none of negligible mass. No atom moves up, so a tail there leaves it out."""
    values, owners = np.unique(rounded(times), return_inverse=True)
    np.minimum.at(values, owners, times)
    totals = np.bincount(owners, masses, values.size).astype(np.float64)
    return Atoms(values[totals > SMALLEST_MASS], totals[totals > SMALLEST_MASS])


def heaviest_pairs(left: Floats, right: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Places among two sets of masses: all the pairs, or as many as can be afforded of the heaviest."""
    rows = np.argsort(-left, kind="stable")[:_MOST_PAIRS]
    columns = np.argsort(-right, kind="stable")[: _MOST_PAIRS // max(rows.size, 1)]
    return np.repeat(rows, columns.size), np.tile(columns, rows.size)


def sum_of_atoms(left: Atoms, right: Atoms) -> Atoms:
    rows, columns = heaviest_pairs(left.masses, right.masses)
    return merged(left.values[rows] + right.values[columns], left.masses[rows] * right.masses[columns])


def repeated_sums(atoms: Atoms, most: int) -> tuple[NDArray[np.intp], Atoms]:
    """The atoms of the sums of 0 to `most` draws, end to end, and the number of draws in each.

    They stop short if there are too many, as each is then light.
    """
    if atoms.values.size == 1:
        draws = np.arange(most + 1)
        return draws, Atoms(draws * atoms.values[0], atoms.masses[0] ** draws)
    sums, work = [Atoms(np.zeros(1), np.ones(1))], 0
    while len(sums) <= most and (pairs := sums[-1].values.size * atoms.values.size) and work < _MOST_PAIRS:
        sums.append(sum_of_atoms(atoms, sums[-1]))
        work += pairs + _PAIRS_A_STEP
    draws = np.repeat(np.arange(len(sums)), [part.values.size for part in sums])
    return draws, Atoms(*map(np.concatenate, zip(*sums, strict=True)))


def as_known(atoms: Atoms) -> list[tuple[float, Law]]:
    """Those above 0, as the `known` part of a `TransformedTime`."""
    values, masses = (part[atoms.values > 0] for part in atoms)
    if not masses.any():
        return []
    law = Empirical.model_construct(type="empirical", samples=tuple(values), weights=tuple(masses))
    return [(float(masses.sum()), law)]


def _span(values: Floats) -> float:
    """The step of the lattice that holds all these values, or 0 if it is too fine."""
    offsets = values - values[0]
    span = float(np.diff(values).min())
    while span > offsets[-1] / _MOST_STEPS:
        misses = np.abs(offsets - span * np.round(offsets / span))
        if misses.max() < _STRAY * span:
            return span
        span = float(misses[misses >= _STRAY * span].min())
    return 0.0


def steps_of(laws: Iterable[Law]) -> list[float]:
    """The steps at which sums of these times cluster, longest first: a wait may be a staircase."""
    found = set()
    for law in laws:
        if law.moment(2) < (1 + _NEARLY_FIXED) * law.moment(1) ** 2:
            found.add(law.moment(1))
        if law.smooth:
            continue
        values, masses = law.atoms()
        if values.size > 1:
            found |= {_span(values), *np.diff(values[masses > _HEAVY_ATOM]).tolist()}
    return sorted(found - {0.0}, reverse=True)
