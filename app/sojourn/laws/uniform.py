"""The uniform law."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from sojourn.laws.fields import example
from sojourn.laws.forms import Form, FormedLaw
from sojourn.laws.pieces import pieces
from sojourn.spec.fields import Time, refuse


class Uniform(FormedLaw):
    """A time that is equally likely anywhere between two ends."""

    model_config = example(type="uniform", low=0.1, high=0.4)

    type: Literal["uniform"]
    low: Time
    """The shortest time."""
    high: Time
    """The longest time."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            refuse(f'give at least "low", which is {self.low:g}', "high")
        return self

    def build(self) -> Form:
        return pieces(np.array([self.low, self.high]), np.ones(1))
