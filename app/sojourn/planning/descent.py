"""Narrows a bracket onto its minimum as Brent's method does: by parabolas, or else by golden section.

An infeasible point is worse than any feasible one, so the same steps find a constraint's boundary.
"""

import math
from collections.abc import Callable

from sojourn.planning.axis import Axis
from sojourn.planning.goal import Status, Trial

_GOLDEN = (3 - math.sqrt(5)) / 2
# The descent ends at a bracket this narrow and this flat, relative to its middle. A smooth objective moves
# with the square of the distance, so a narrower one would show only the solvers' errors of about 1e-8.
_NARROW = 1e-4
_FLAT = 1e-10

Bracket = tuple[float, float, float]


def descend(axis: Axis, trial_at: Callable[[float], Trial], left: float, middle: float, right: float) -> None:
    """`middle` is the best of the three places. At an end of the axis, it is one of the others too."""
    widths = [math.inf] * 3
    while (place := _golden_step(axis, left, middle, right)) is not None:
        trials = [trial_at(known) for known in (left, middle, right)]
        if axis.size == math.inf and len({trial.status for trial in trials}) == 1:
            rises = (trials[0].score - trials[1].score, trials[2].score - trials[1].score)
            if right - left <= _NARROW * abs(middle) and max(rises) <= _FLAT * abs(trials[1].score):
                return
            # Parabolas are trusted for as long as they shrink the bracket.
            if trials[1].status == Status.FEASIBLE and right - left < widths[-3] / 2:
                place = _parabolic_step((left, middle, right), rises) or place
        widths.append(right - left)
        if trial_at(place).beats(trials[1]):
            left, middle, right = (middle, place, right) if place > middle else (left, place, middle)
        else:
            left, right = (left, place) if place > middle else (place, right)


def _golden_step(axis: Axis, left: float, middle: float, right: float) -> float | None:
    """A place in the larger side, if any. From an end, a small step shows if the way down is inwards."""
    lower = (axis.after(left), axis.before(middle))
    upper = (axis.after(middle), axis.before(right))
    has_lower, has_upper = lower[0] <= lower[1], upper[0] <= upper[1]
    upper_is_larger = (left + axis.offset) * (right + axis.offset) > (middle + axis.offset) ** 2
    if has_upper and (upper_is_larger or not has_lower):
        return axis.between(*upper, _GOLDEN) if left < middle else axis.first_step(*upper)
    if has_lower:
        return axis.between(*lower, 1 - _GOLDEN) if middle < right else axis.first_step(*lower[::-1])
    return None


def _parabolic_step(bracket: Bracket, rises: tuple[float, float]) -> float | None:
    left, middle, right = bracket
    below, above = middle - left, right - middle
    weight = rises[0] * above + rises[1] * below
    if not 0 < weight < math.inf:
        return None
    step = (rises[0] * above**2 - rises[1] * below**2) / (2 * weight)
    # Once the vertex stays put, a small step to the wider side closes that side.
    # It is well inside `_NARROW`, so that two of them end the descent.
    least = _NARROW / 20 * abs(middle)
    place = middle + (step if abs(step) > least else math.copysign(least, above - below))
    return place if left < place < right and place != middle else None
