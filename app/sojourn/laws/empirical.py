"""The empirical law."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from sojourn.laws.fields import MAX_SAMPLES, TIME, WEIGHT, Numbers, check_lengths, example
from sojourn.laws.forms import Form, FormedLaw
from sojourn.laws.pieces import Points
from sojourn.spec.fields import refuse


class Empirical(FormedLaw):
    """Measured times, used exactly as they are: each draw is one of the samples."""

    model_config = example(type="empirical", samples=[0.08, 0.12, 0.12, 0.2, 0.31, 0.67])

    type: Literal["empirical"]
    samples: Annotated[tuple[float, ...], Numbers(TIME, MAX_SAMPLES)]
    """The measured times, in any order."""
    weights: Annotated[tuple[float, ...], Numbers(WEIGHT, MAX_SAMPLES)] | None = None
    """How often each sample occurs, relative to the others. By default all count alike."""

    @model_validator(mode="after")
    def _weighted(self) -> Self:
        if self.weights is not None:
            check_lengths(self.weights, "weights", self.samples, "samples")
            if not any(self.weights):
                refuse("give at least one weight above 0", "weights")
        return self

    def build(self) -> Form:
        samples = np.fromiter(self.samples, float, len(self.samples)) + 0.0
        if self.weights is None:
            values, counts = np.unique(samples, return_counts=True)
            return Points(values, counts / samples.size)
        values, places = np.unique(samples, return_inverse=True)
        weights = np.bincount(places, np.fromiter(self.weights, float, samples.size))
        masses = weights / weights.sum()
        return Points(values[masses > 0], masses[masses > 0])
