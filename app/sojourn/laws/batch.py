"""The laws of a batch's size, which is 1 or more."""

import math
from abc import abstractmethod
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, model_validator

from sojourn.laws.fields import SUM_TOLERANCE
from sojourn.numerics.arrays import Floats
from sojourn.numerics.indexed_search import IndexedSearch
from sojourn.spec.fields import NotNegative, Real, Spec, Whole, refuse

MAX_BATCH_SIZE = 10_000


class Sizes(NamedTuple):
    """P(X = 1), P(X = 2), ... Past the last of `head`, each term is `ratio` times the one before."""

    head: Floats
    ratio: float = 0.0
    fall: float = 1.0
    """1 - ratio. Either may be too small to be had from the other."""


class Batch(Spec):
    """The distribution of the number of customers who arrive together."""

    @abstractmethod
    def mean_size(self) -> float: ...

    @abstractmethod
    def sizes(self) -> Sizes: ...

    @abstractmethod
    def sample(self, generator: np.random.Generator, size: int) -> NDArray[np.int64]:
        """Independent draws."""


class FixedBatch(Batch):
    """Every batch has the same size."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"type": "fixed", "value": 3}]})

    type: Literal["fixed"]
    value: Annotated[int, Whole(1, MAX_BATCH_SIZE)]
    """Customers in each batch."""

    def mean_size(self) -> float:
        return float(self.value)

    def sizes(self) -> Sizes:
        head = np.zeros(self.value)
        head[-1] = 1.0
        return Sizes(head)

    def sample(self, generator: np.random.Generator, size: int) -> NDArray[np.int64]:
        return np.full(size, self.value, dtype=np.int64)


class GeometricBatch(Batch):
    """Each customer is the last of its batch with the same probability, 1 / mean."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"type": "geometric", "mean": 2.5}]})

    type: Literal["geometric"]
    mean: Annotated[Real, Field(json_schema_extra={"minimum": 1, "maximum": MAX_BATCH_SIZE})]
    """The mean number of customers in a batch."""

    @model_validator(mode="after")
    def _mean_in_range(self) -> Self:
        if self.mean < 1:
            refuse("sizes start at 1, so give a mean of 1 or more", "mean")
        if self.mean > MAX_BATCH_SIZE:
            refuse(f"give at most {MAX_BATCH_SIZE:,}, which is the limit", "mean", code="limit_exceeded")
        return self

    def mean_size(self) -> float:
        return self.mean

    def sizes(self) -> Sizes:
        return Sizes(np.array([1 / self.mean]), (self.mean - 1) / self.mean, 1 / self.mean)

    def sample(self, generator: np.random.Generator, size: int) -> NDArray[np.int64]:
        # By inversion, so that no draw falls as the mean grows.
        scale = 1 / math.log1p(1 / (self.mean - 1)) if self.mean > 1 else 0.0
        return (scale * generator.standard_exponential(size)).astype(np.int64) + 1


class PmfBatch(Batch):
    """A table of batch sizes."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"type": "pmf", "probabilities": [0.5, 0.3, 0.2]}]}
    )

    type: Literal["pmf"]
    probabilities: Annotated[
        tuple[NotNegative, ...], Field(json_schema_extra={"minItems": 1, "maxItems": MAX_BATCH_SIZE})
    ]
    """The probabilities of sizes 1, 2, 3 and so on. They add up to 1."""

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.probabilities) > MAX_BATCH_SIZE:
            detail = f"give at most {MAX_BATCH_SIZE:,} sizes, which is the limit"
            refuse(detail, "probabilities", code="limit_exceeded")
        total = math.fsum(self.probabilities)
        if abs(total - 1) > SUM_TOLERANCE:
            refuse(f"make these add up to 1, not {total:.12g}; the first is that of size 1", "probabilities")
        return self

    def mean_size(self) -> float:
        weighted = math.fsum(size * share for size, share in enumerate(self.probabilities, 1))
        return weighted / math.fsum(self.probabilities)

    def sizes(self) -> Sizes:
        head = np.array(self.probabilities) / math.fsum(self.probabilities)
        return Sizes(head[: np.flatnonzero(head)[-1] + 1])

    def sample(self, generator: np.random.Generator, size: int) -> NDArray[np.int64]:
        return IndexedSearch(np.array(self.probabilities))(generator.random(size)) + 1


BatchLaw = Annotated[FixedBatch | GeometricBatch | PmfBatch, Field(discriminator="type")]
