"""A histogram law that keeps every bucket's count and has the measured mean.

Spreading each count evenly over a wide bucket can miss the mean by a third, and the load with it. So every
bucket is cut in two, at the same share of its width, which moves its mean to that share.
"""

import math
from typing import Any

import numpy as np
import scipy
from scipy.special import expit

from sojourn.errors import InvalidError
from sojourn.files.reading import Reading
from sojourn.files.timings.measurements import Buckets
from sojourn.numerics.arrays import Floats

# The least width of the step that opens the tail, as a share of the last bound.
_THINNEST_STEP = 1e-5
# The open bucket has no width to take a share of. Its reach follows the share's odds, and above even odds
# this power of them, so that a large sum goes mostly to the tail, and a slight excess does not.
_TAIL_POWER = 3
_MOST_LOG_ODDS = 40.0
_ROUNDING = 1e-9


def tidied(buckets: Buckets) -> Buckets:
    """Without empty buckets at the end, and drawn in to the least and greatest timings if they are known."""
    used = np.flatnonzero(buckets.counts)
    if not used.size:
        raise InvalidError("The histogram is empty: it has counted nothing yet.")
    bounds, counts = buckets.bounds[: used[-1] + 1].copy(), buckets.counts[: used[-1] + 1]
    lows = np.append(0.0, bounds[:-1])
    if buckets.greatest is not None and lows[-1] < buckets.greatest < bounds[-1]:
        bounds[-1] = buckets.greatest
    first, start = used[0], lows[used[0]]
    if buckets.least is not None and start < buckets.least < bounds[first]:
        start = buckets.least
    bounds, counts = bounds[first:], counts[first:]
    if start > 0:
        bounds, counts = np.append(start, bounds), np.append(0.0, counts)
    if not bounds[np.isfinite(bounds)].max(initial=0.0) > 0 and counts[-1] and bounds[-1] > 0:
        raise InvalidError(
            "The histogram has no finite bound above 0, so it tells nothing of the law's shape."
        )
    return buckets._replace(bounds=bounds, counts=counts)


def law_of(buckets: Buckets, reading: Reading) -> dict[str, Any]:
    """`buckets` must be `tidied`."""
    bounds, counts, total = buckets[:3]
    if buckets.least is not None and buckets.least == buckets.greatest:
        return {"type": "deterministic", "value": buckets.least}
    if bounds[-1] == 0:
        return {"type": "deterministic", "value": 0.0}
    lows = np.append(0.0, bounds[:-1])
    if total is None:
        reading.warn("sum_missing", "The file gives no sum, so the mean is estimated from the buckets alone.")
        return _histogram(bounds, counts)
    least, most = float(counts @ lows), float(counts @ bounds)
    for extreme, edges in ((least, lows), (most, bounds)):
        if math.isclose(total, extreme, rel_tol=_ROUNDING):
            return {
                "type": "empirical",
                "samples": edges[counts > 0].tolist(),
                "weights": legible(counts[counts > 0]),
            }
    spread = _Spread(lows, bounds, counts)
    if not spread.total(-_MOST_LOG_ODDS) < total < spread.total(_MOST_LOG_ODDS):
        reading.warn(
            "sum_ignored",
            f"The sum, {total:.6g}, contradicts the buckets, which allow {least:.6g} to {most:.6g}. "
            "The mean is estimated from the buckets alone.",
        )
        return _histogram(bounds, counts)
    log_odds = scipy.optimize.brentq(
        lambda x: spread.total(x) - total, -_MOST_LOG_ODDS, _MOST_LOG_ODDS, xtol=1e-14
    )
    if spread.beyond:
        unit, share = reading.unit or "", spread.beyond / counts.sum()
        reading.warn(
            "open_bucket",
            f"{100 * share:.3g}% of the timings lie above the last bound, {lows[-1]:g}{unit}. "
            "They are assumed to fall off about exponentially, with a mean of "
            f"{lows[-1] + spread.excess(log_odds):.4g}{unit} that agrees with the sum. "
            "High percentiles and the variance rest on this.",
        )
    return _histogram(*spread.cut(log_odds))


class _Spread:
    """Where the timings lie inside the buckets, as a function of the log-odds of one share."""

    def __init__(self, lows: Floats, bounds: Floats, counts: Floats) -> None:
        closed = np.isfinite(bounds)
        self.lows, self.bounds, self.counts = lows[closed], bounds[closed], counts[closed]
        self.widths = self.bounds - self.lows
        self.beyond = float(counts[~closed].sum())

    def reach(self, log_odds: float) -> float:
        """The scale of the open bucket's exponential tail."""
        return float(self.bounds[-1]) / 2 * math.exp(max(log_odds, _TAIL_POWER * log_odds))

    def tail(self, log_odds: float) -> tuple[float, float, float]:
        """The width of an exponential tail's first step, the share in that step, and the share past it.

        A histogram law's open bucket falls on as across the bucket before it, so this step hands it the
        tail. The law thus keeps its "+Inf", and every reply that uses it repeats the assumption.
        """
        start, reach = float(self.bounds[-1]), self.reach(log_odds)
        # The law lets the tail reach no further past its last bound than that bound itself.
        width = max(_THINNEST_STEP * start, reach - start)
        return width, -math.expm1(-width / reach), math.exp(-width / reach)

    def excess(self, log_odds: float) -> float:
        """How far past the last bound the open bucket's timings lie, on average."""
        width, within, past = self.tail(log_odds)
        return within * width / 2 + past * (width + self.reach(log_odds))

    def total(self, log_odds: float) -> float:
        inside = self.counts @ (self.lows + expit(log_odds) * self.widths)
        return float(inside + self.beyond * (self.bounds[-1] + self.excess(log_odds)))

    def cut(self, log_odds: float) -> tuple[Floats, Floats]:
        share = float(expit(log_odds))
        bounds, counts = self.bounds, self.counts
        if abs(share - 0.5) > 1e-12:
            bounds = np.column_stack([self.lows + share * self.widths, bounds]).ravel()
            counts = np.outer(counts, [1 - share, share]).ravel()
            needed = (counts > 0) | (np.arange(counts.size) % 2 == 1)
            bounds, counts = bounds[needed], counts[needed]
        # Twelve digits keep the law legible. Pieces too thin for them join their neighbour.
        bounds, positions = np.unique([float(f"{bound:.12g}") for bound in bounds], return_inverse=True)
        counts = np.bincount(positions, counts).astype(float)
        if self.beyond:
            width, within, past = self.tail(log_odds)
            bounds = np.append(bounds, [bounds[-1] + width, math.inf])
            counts = np.append(counts, [self.beyond * within, self.beyond * past])
        return bounds, counts


def legible(counts: Floats) -> list[float]:
    return [int(count) if count.is_integer() else float(f"{count:.12g}") for count in counts.tolist()]


def _histogram(bounds: Floats, counts: Floats) -> dict[str, Any]:
    zeros = float(counts[bounds == 0].sum())
    law = {
        "type": "histogram",
        "bounds": [bound if bound < math.inf else "+Inf" for bound in bounds[bounds > 0].tolist()],
        "counts": legible(counts[bounds > 0]),
    }
    return with_zeros(law, zeros / float(counts.sum()))


def with_zeros(law: dict[str, Any], share: float) -> dict[str, Any]:
    """The law, but 0 with probability `share`."""
    if not share:
        return law
    components = [{"type": "deterministic", "value": 0.0}, law]
    return {"type": "mixture", "components": components, "probabilities": [share, 1 - share]}
