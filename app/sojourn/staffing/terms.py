"""What a JSON request and a file's options both say. Importing it loads no numerical library."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sojourn.spec.fields import NotNegative, Positive, refuse

Formula = Literal["offered", "excluding_short_abandons", "answered", "short_abandons_count", "virtual"]
"""The five service levels, in the order of docs/methods/multi_server.md."""
Start = Literal["empty", "steady"]

HIGHEST_LEVEL = 0.999999
"""Nearer to 1, rounding would decide between two numbers of agents."""


def _at_most(most: float) -> AfterValidator:
    def check(share: float) -> float:
        if share > most:
            hint = f", such as {share / 100:g} for {share:g}%" if 1 < share < 100 else ""
            refuse(f"give a share of at most {most:g}{hint}")
        return share

    return AfterValidator(check)


def _stated(most: float) -> object:
    return Field(json_schema_extra={"maximum": most})


Level = Annotated[Positive, _at_most(HIGHEST_LEVEL), _stated(HIGHEST_LEVEL)]
Shrinkage = Annotated[NotNegative, _at_most(0.99), _stated(0.99)]
Cap = Annotated[Positive, _at_most(1), _stated(1)]
