"""Old names, until `approximate` imports `distributions.table`."""

from sojourn.distributions.table import NO_TAIL, GeometricTail, TabulatedCount, Tail
from sojourn.numerics.arrays import Floats

__all__ = ["GeometricTail", "TailedCount"]


class TailedCount(TabulatedCount):
    def __init__(self, first: int, pmf: Floats, error: float, tail: Tail = NO_TAIL) -> None:
        super().__init__(pmf, error, first=first, tail=tail)
