"""Time and batch laws. A new law is one class, added to `TimeLaw`."""

from typing import Annotated

from pydantic import AfterValidator

from sojourn.laws.base import Law
from sojourn.laws.exponential import Exponential
from sojourn.spec.fields import SMALLEST, refuse

TimeLaw = Exponential


def _takes_time(law: Law) -> Law:
    if law.moment(1) < SMALLEST:
        refuse("this time needs a mean above 0, though single draws may be 0")
    return law


PositiveTimeLaw = Annotated[TimeLaw, AfterValidator(_takes_time)]

__all__ = ["Law", "PositiveTimeLaw", "TimeLaw"]
