"""Roots for transforms: of a busy period's equation at many points, and of where a transform ends."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import EPSILON, Complexes, Floats

Places = NDArray[np.intp]

# The secant method needs about six rounds. The rest are for nearly fixed laws in heavy traffic.
_MOST_ROUNDS = 400
# Iteration stops at rounding. A miss up to the second figure that a step fails to lessen is noise.
_CONVERGED, _NOISE = 8 * EPSILON, 1e-13
# A step that fails is cut to a third. After three such cuts comes a plain step, which cannot fail.
_CUT, _MOST_CUTS = 3.0, 3
# A limit is bracketed between these multiples of its scale. At a load of 1 - 1e-15 it is near the first.
_BRACKETS = 2.0 ** np.arange(-54, 40)
# Two rounds of 32 parts then place it to 0.1%, which is well inside the margin that a tilt keeps.
_PARTS, _NARROWINGS = 32, 2
# The search stays this far inside a limit that is already known, which may be a pole.
_MARGIN = 1e-6


def fixed_points(
    miss: Callable[[Complexes, Places], Complexes],
    start: Complexes,
    slopes: Complexes,
    sizes: Floats,
    lowest: float = 0.0,
) -> Complexes:
    """The roots of many equations, where x - miss(x) is a contraction of the half-plane Re x >= `lowest`.

    `miss` takes the unknowns of the equations that are still open, and their places. `slopes` guesses its
    derivatives, and `sizes` are those of its terms. Plain iteration crawls in heavy traffic, so the secant
    method is used wherever it stays in the half-plane and lessens the miss.
    """
    roots: Complexes = np.maximum(start.real, lowest) + 1j * start.imag
    places, cuts = np.arange(roots.size), np.zeros(roots.size, dtype=np.intp)
    misses = miss(roots, places)
    for _ in range(_MOST_ROUNDS):
        going = np.abs(misses) > np.where(cuts, _NOISE, _CONVERGED) * sizes[places]
        if not going.any():
            return roots
        places, misses, slopes, cuts = places[going], misses[going], slopes[going], cuts[going]
        current = roots[places]
        trial = current - misses / slopes
        trial = np.where((trial.real >= lowest) & (cuts <= _MOST_CUTS), trial, current - misses)
        found = miss(trial, places)
        better = np.abs(found) < np.abs(misses)
        slopes = np.where(better, (found - misses) / np.where(better, trial - current, 1), slopes * _CUT)
        roots[places], misses = np.where(better, trial, current), np.where(better, found, misses)
        cuts = np.where(better, 0, cuts + 1)
    raise ArithmeticError("A busy period's equation does not settle.")


def last_holding(holds: Callable[[Floats], NDArray[np.bool_]], scale: float, most: float = math.inf) -> float:
    """A little less than the first rate, up to `most`, at which a condition fails. It holds near 0.

    Past that rate the condition may do anything, as a formula does beyond its pole.
    """
    if not most > 0:
        return 0.0
    rates = scale * _BRACKETS
    rates = np.append(rates[rates < most * (1 - _MARGIN)], [most * (1 - _MARGIN)] if most < math.inf else [])
    low = 0.0
    for _ in range(_NARROWINGS + 1):
        with np.errstate(all="ignore"):
            count = int(np.logical_and.accumulate(holds(rates)).sum())
        low = float(rates[count - 1]) if count else low
        if count == rates.size or not low:
            break
        rates = np.linspace(low, rates[count], _PARTS + 1)[1:]
    return low
