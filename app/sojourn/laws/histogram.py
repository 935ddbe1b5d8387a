"""The histogram law."""

import math
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, ValidationInfo, WithJsonSchema, model_validator

from sojourn.laws.delays import ExponentialTail
from sojourn.laws.fields import (
    MAX_BUCKETS,
    TIME,
    TIME_SCHEMA,
    WEIGHT,
    Numbers,
    check_lengths,
    check_list,
    example,
)
from sojourn.laws.forms import Blend, Form, FormedLaw
from sojourn.laws.pieces import pieces
from sojourn.numerics.arrays import Floats
from sojourn.spec.fields import Units, refuse

OPEN: Final = "+Inf"


def _is_open(bound: object) -> bool:
    if isinstance(bound, str):
        return bound.strip().lower().removeprefix("+") in ("inf", "infinity")
    return isinstance(bound, float) and bound == math.inf


def _read_bounds(value: object, info: ValidationInfo) -> tuple[Any, ...]:
    bounds = check_list(value, MAX_BUCKETS)
    for index, bound in enumerate(bounds[:-1]):
        if _is_open(bound):
            refuse(f'only the last bound may be "{OPEN}"', index)
    last = (OPEN,) if _is_open(bounds[-1]) else ()
    if len(last) == len(bounds):
        refuse(f'give a finite bound before "{OPEN}"')
    finite = Numbers(TIME, MAX_BUCKETS).read(bounds[: len(bounds) - len(last)], info.context or Units())
    for index in range(1, len(finite)):
        if finite[index] <= finite[index - 1]:
            refuse(f"give a bound above the one before it, {finite[index - 1]:g}", index)
    return finite + last


Bounds = Annotated[
    tuple[float | Literal["+Inf"], ...],
    PlainValidator(_read_bounds),
    WithJsonSchema({"type": "array", "items": TIME_SCHEMA, "minItems": 1, "maxItems": MAX_BUCKETS}),
]


class Histogram(FormedLaw):
    """Counts of times in buckets, as monitoring systems keep them. Times spread evenly in a bucket."""

    model_config = example(type="histogram", bounds=[0.1, 0.25, 0.5, 1], counts=[220, 430, 280, 70])

    type: Literal["histogram"]
    bounds: Bounds
    """The upper edge of each bucket, ascending. The first bucket starts at 0; the last edge may be "+Inf"."""
    counts: Annotated[tuple[float, ...], Numbers(WEIGHT, MAX_BUCKETS)]
    """How many times fell into each bucket. Only their proportions matter."""
    cumulative: StrictBool = False
    """Whether each count includes the buckets before it, as in Prometheus."""

    @model_validator(mode="after")
    def _counted(self) -> Self:
        if len(self.counts) == len(self.bounds) + 1 and self.bounds[-1] != OPEN:
            refuse(
                f'there is one count too many: if it is the overflow, end "bounds" with "{OPEN}"', "counts"
            )
        check_lengths(self.counts, "counts", self.bounds, "bounds")
        if not any(self.counts):
            refuse("give at least one count above 0", "counts")
        edges, counts, overflow = self._buckets()
        if (falls := np.flatnonzero(np.append(counts, overflow) < 0)).size:
            index = int(falls[0])
            refuse(
                f"cumulative counts cannot fall: give at least {self.counts[index - 1]:g}", "counts", index
            )
        if overflow and not edges[-1]:
            refuse(f'give a bound above 0 before "{OPEN}"', "bounds")
        return self

    def _buckets(self) -> tuple[Floats, Floats, float]:
        """The edges from 0, the count between each two, and the count past the last."""
        counts = np.diff(self.counts, prepend=0) if self.cumulative else np.array(self.counts)
        if self.bounds[-1] == OPEN:
            return np.array((0, *self.bounds[:-1]), dtype=float), counts[:-1], float(counts[-1])
        return np.array((0, *self.bounds), dtype=float), counts, 0.0

    def _tail(self) -> tuple[float, ExponentialTail] | None:
        """The open bucket's share and law: the tail falls on as it did across the last finite bucket."""
        edges, counts, overflow = self._buckets()
        if not overflow:
            return None
        start, width = float(edges[-1]), float(edges[-1] - edges[-2])
        decay = max(min(math.log1p(float(counts[-1]) / overflow), 700), width / start)
        return overflow / (overflow + float(counts.sum())), ExponentialTail(start, width / decay)

    def build(self) -> Form:
        edges, counts, overflow = self._buckets()
        if (open_bucket := self._tail()) is None:
            return pieces(edges, counts)
        share, tail = open_bucket
        if not (closed := counts.sum()):
            return tail
        return Blend([closed / (closed + overflow), share], [pieces(edges, counts), tail])

    def assumptions(self) -> list[tuple[str, str]]:
        if (open_bucket := self._tail()) is None:
            return []
        share, tail = open_bucket
        detail = (
            f"{100 * share:.3g}% of the histogram lies in its open bucket, above {tail.start:g}. Those times "
            f"are assumed to exceed that bound by an exponential time with mean {tail.excess:.4g}. "
            f'If you know the longest time, give it in place of "{OPEN}".'
        )
        return [("open_bucket", detail)]
