"""The base class of every part of a request, and the types of its fields."""

import math
import numbers
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NoReturn

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationInfo,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from sojourn.spec.echo import printable
from sojourn.spec.units import parse_rate, parse_time, unit_name

# Third moments, and their products with rates, stay far inside the range of a double.
LARGEST = 1e30
SMALLEST = 1e-30


class Spec(BaseModel):
    """A frozen part of a request. Unknown fields are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    aliases: ClassVar[tuple[str, ...]] = ()
    """What else people call this model or law, in lower case. Such a guess is told the right name."""


def refuse(detail: str, *path: str | int, code: str = "invalid") -> NoReturn:
    """Fail validation. `path` leads from the value being validated to the field at fault."""
    raise PydanticCustomError(
        "refused", "{detail}", {"detail": printable(detail), "path": path, "code": code}
    )


@dataclass
class Units:
    """The validation context: the unit to convert to, and the kinds of quantity met so far."""

    name: str = "s"
    saw_text: bool = False
    saw_plain: bool = False
    refuse_plain: bool = False
    declared: bool = False
    """Whether a law has said that plain numbers are seconds, in place of a `time_unit`."""

    @property
    def ambiguous(self) -> bool:
        return self.saw_text and self.saw_plain and not self.declared


def _number(value: object) -> float:
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            refuse("give a number, with no quotes or unit" if isinstance(value, str) else "give a number")
        try:
            value = float(value)
        except OverflowError:
            refuse("give a finite number")
    if not math.isfinite(value):
        refuse("give a finite number")
    return value


@dataclass(frozen=True)
class Quantity:
    """Marks a real field: its dimension and its domain. Times and rates may be written with units."""

    dimension: Literal["time", "rate", "none"] = "none"
    sign: Literal["positive", "not_negative", "any"] = "positive"

    def read(self, value: object, units: Units) -> float:
        """The value as a plain number in the request's time unit."""
        if self.dimension == "none":
            number = _number(value)
        elif isinstance(value, str):
            units.saw_text = True
            number = _number((parse_time if self.dimension == "time" else parse_rate)(value, units.name))
        else:
            number = _number(value)
            # Zero is the same in every unit.
            units.saw_plain |= number != 0
            if units.refuse_plain and number != 0:
                written = f"{number:.12g}{'s' if self.dimension == 'time' else '/s'}"
                refuse(
                    "this plain number is ambiguous, because other quantities have units: give it one too, "
                    f'as in "{written}", or set "time_unit" at the top of the request, as in "s"'
                )
        if self.sign == "positive" and number <= 0:
            refuse("give a number above 0")
        if self.sign == "not_negative" and number < 0:
            refuse("give a number of 0 or more")
        if abs(number) > LARGEST or (self.sign == "positive" and number < SMALLEST):
            refuse(f"give a size between {SMALLEST:g} and {LARGEST:g}", code="limit_exceeded")
        return number + 0.0

    def _validate(self, value: object, info: ValidationInfo) -> float:
        return self.read(value, info.context or Units())

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_before_validator_function(self._validate, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        bound = {"positive": {"exclusiveMinimum": 0}, "not_negative": {"minimum": 0}, "any": {}}[self.sign]
        number = handler(schema) | bound
        if self.dimension == "none":
            return number
        return {"anyOf": [number, {"type": "string"}], "x-dimension": self.dimension}


@dataclass(frozen=True)
class Whole:
    """Marks an integer field. Below `least` is invalid; above `limit` is `limit_exceeded`."""

    least: int
    limit: int

    def read(self, value: object) -> int:
        if type(value) is not int:
            if not _number(value).is_integer():
                refuse("give a whole number")
            value = int(_number(value))
        if value < self.least:
            refuse(f"give a whole number of {self.least} or more")
        if value > self.limit:
            refuse(f"give at most {self.limit:,}, which is the limit", code="limit_exceeded")
        return value

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return handler(schema) | {"minimum": self.least, "maximum": self.limit}


def _time_unit(value: object) -> str:
    if not isinstance(value, str):
        refuse('give the name of a time unit, such as "ms", "s" or "h"')
    return unit_name(value)


Time = Annotated[float, Quantity("time", "not_negative")]
PositiveTime = Annotated[float, Quantity("time")]
Rate = Annotated[float, Quantity("rate")]
Positive = Annotated[float, Quantity()]
NotNegative = Annotated[float, Quantity(sign="not_negative")]
Real = Annotated[float, Quantity(sign="any")]
TimeUnit = Annotated[str, BeforeValidator(_time_unit)]
