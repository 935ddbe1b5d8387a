"""The hyperexponential law."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from sojourn.laws.deterministic import Deterministic
from sojourn.laws.exponential import Exponential
from sojourn.laws.fields import MAX_COMPONENTS, TIME, Numbers, Probabilities, check_lengths, example, shares
from sojourn.laws.forms import Blend, Form, FormedLaw

INSTANT = Deterministic(type="deterministic", value=0)


class Hyperexponential(FormedLaw):
    """One of several exponential times, chosen at random: many quick jobs and a few slow ones, say."""

    model_config = example(type="hyperexponential", probabilities=[0.9, 0.1], means=[0.1, 1.6])

    type: Literal["hyperexponential"]
    probabilities: Probabilities
    """The share of each kind. They add up to 1."""
    means: Annotated[tuple[float, ...], Numbers(TIME, MAX_COMPONENTS)]
    """The average time of each kind. 0 means that it takes no time."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        check_lengths(self.means, "means", self.probabilities, "probabilities")
        return self

    def build(self) -> Form:
        parts = [Exponential(type="exponential", mean=mean) if mean else INSTANT for mean in self.means]
        return Blend(shares(self.probabilities), parts)
