"""What the laws' fields share: limits, long lists of numbers, probabilities and the choice of scv or std."""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationInfo,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from sojourn.laws.base import Law, Stretch
from sojourn.numerics.arrays import Floats
from sojourn.spec.fields import LARGEST, SMALLEST, Positive, PositiveTime, Quantity, Units, refuse

MAX_SAMPLES = 2_000_000
MAX_BUCKETS = 10_000
MAX_PERCENTILES = 200
MAX_PHASES = 100
MAX_COMPONENTS = 100
MAX_NESTING = 5
MAX_ERLANG_SHAPE = 1_000_000
MIN_SCV, MAX_SCV = 1e-12, 1e12
MIN_WEIBULL_SHAPE, MAX_SHAPE = 0.05, 1e6

# Probabilities that were rounded to ten digits still add up to 1.
SUM_TOLERANCE = 1e-9


def example(**fields: Any) -> ConfigDict:
    """The configuration that puts this example into a law's schema."""
    return ConfigDict(json_schema_extra={"examples": [fields]})


def check_list(value: object, limit: int) -> Sequence[Any]:
    """The value as a list of 1 to `limit` items."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        refuse("give a list")
    if not value:
        refuse("give at least one item")
    if len(value) > limit:
        refuse(f"give at most {limit:,} items, which is the limit", code="limit_exceeded")
    return value


def check_lengths(items: Sized, name: str, others: Sized, other_name: str) -> None:
    if len(items) != len(others):
        refuse(f'give one item for each of "{other_name}": {len(others):,}, not {len(items):,}', name)


def check_range(value: float, least: float, most: float, what: str, name: str) -> None:
    if not least <= value <= most:
        refuse(
            f"keep {what} between {least:g} and {most:g}, which are the limits", name, code="limit_exceeded"
        )


def read_item(quantity: Quantity, value: object, units: Units, key: str | int) -> float:
    """Read one item of a list or an object, so that a refusal points at it."""
    try:
        number = quantity.read(value, units)
    except PydanticCustomError as error:
        refuse(error.message(), key, code=(error.context or {}).get("code", "invalid"))
    except ValueError as error:
        refuse(str(error), key)
    if 0 < abs(number) < SMALLEST and quantity.dimension != "none":
        refuse(f"give 0, or a size of {SMALLEST:g} or more", key, code="limit_exceeded")
    return number


@dataclass(frozen=True)
class Numbers:
    """Marks a list of quantities. A long list of plain numbers is checked as one array."""

    item: Quantity
    limit: int

    def read(self, value: object, units: Units) -> tuple[float, ...]:
        items = check_list(value, self.limit)
        if len(items) > 32 and (kinds := set(map(type, items))) <= {float, int} and self._fit(items, units):
            return tuple(map(float, items) if int in kinds else items)
        return tuple([read_item(self.item, item, units, index) for index, item in enumerate(items)])

    def _fit(self, items: Sequence[float], units: Units) -> bool:
        """Whether all are valid. The extremes decide, and reading them tells `units` what was seen."""
        try:
            numbers = np.fromiter(items, float, len(items))
            sizes = np.abs(numbers)
            for extreme in (numbers.min(), numbers.max(), sizes.min(where=sizes > 0, initial=sizes.max())):
                read_item(self.item, float(extreme), units, 0)
        except (ValueError, OverflowError):
            return False
        return bool(sizes.max() <= LARGEST)

    def _validate(self, value: object, info: ValidationInfo) -> tuple[float, ...]:
        return self.read(value, info.context or Units())

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_before_validator_function(self._validate, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        items = self.item.__get_pydantic_json_schema__(core_schema.float_schema(), handler)
        return {"type": "array", "items": items, "minItems": 1, "maxItems": self.limit}


TIME = Quantity("time", "not_negative")
TIME_SCHEMA = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}], "x-dimension": "time"}
WEIGHT = Quantity(sign="not_negative")


def _add_up_to_one(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    if abs((total := math.fsum(probabilities)) - 1) > SUM_TOLERANCE:
        refuse(f"make these add up to 1; they add up to {total:.12g}")
    return probabilities


Probabilities = Annotated[tuple[float, ...], Numbers(WEIGHT, MAX_COMPONENTS), AfterValidator(_add_up_to_one)]


def shares(weights: Sequence[float] | Floats) -> Floats:
    """Relative weights as probabilities."""
    array: Floats = np.asarray(weights, dtype=float)
    return array / float(array.sum())


class MeanAndSpread(Law):
    """A law given by its mean, and by its scv or its standard deviation."""

    mean: PositiveTime
    """The average time."""
    scv: Positive | None = None
    """Variability: the variance over the squared mean. An exponential time has 1."""
    std: PositiveTime | None = None
    """The standard deviation, in place of scv."""

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.scv is None) == (self.std is None):
            refuse('give either "scv" or "std"', "scv")
        if self.scv is None:
            check_range(self.variability, MIN_SCV, MAX_SCV, "(std / mean)^2", "std")
        else:
            check_range(self.scv, MIN_SCV, MAX_SCV, "this", "scv")
        return self

    @property
    def variability(self) -> float:
        """The scv, however it was given."""
        return self.scv or ((self.std or 0) / self.mean) ** 2

    def stretch(self, parameter: str) -> Stretch | None:
        # Beside a fixed standard deviation, the mean changes the shape.
        return 1 if parameter == "mean" and self.std is None else None
