"""The phase-type law."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from sojourn.laws.absorption import PhaseTypeForm
from sojourn.laws.fields import (
    MAX_PHASES,
    SUM_TOLERANCE,
    WEIGHT,
    Numbers,
    check_lengths,
    check_list,
    example,
)
from sojourn.laws.forms import Blend, Form, FormedLaw
from sojourn.laws.hyperexponential import INSTANT
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.markov.phase_type import PH, reachable
from sojourn.spec.fields import LARGEST, Quantity, refuse

_Row = Annotated[tuple[float, ...], Numbers(Quantity("rate", "any"), MAX_PHASES)]


class PhaseType(FormedLaw):
    """The time to pass through a network of exponential phases."""

    model_config = example(type="phase_type", initial=[0.7, 0.3], generator=[[-12, 4], [2, -6]])

    type: Literal["phase_type"]
    initial: Annotated[tuple[float, ...], Numbers(WEIGHT, MAX_PHASES)]
    """The probability of starting in each phase. What these lack of 1 takes no time."""
    generator: Annotated[tuple[_Row, ...], BeforeValidator(lambda rows: check_list(rows, MAX_PHASES))]
    """A row a phase: its rate to each other phase, and on the diagonal minus its whole rate of leaving."""

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if (total := math.fsum(self.initial)) > 1 + SUM_TOLERANCE:
            refuse(f"make these add up to at most 1; they add up to {total:.12g}", "initial")
        check_lengths(self.generator, "generator", self.initial, "initial")
        for index, row in enumerate(self.generator):
            if len(row) != len(self.initial):
                refuse(
                    f"give one rate for each phase: {len(self.initial)}, not {len(row)}", "generator", index
                )
            for column, rate in enumerate(row):
                if column == index and rate >= 0:
                    refuse("give a rate below 0 on the diagonal", "generator", index, column)
                if column != index and rate < 0:
                    refuse("give a rate of 0 or more off the diagonal", "generator", index, column)
            if math.fsum(row) > -row[index] * SUM_TOLERANCE:
                refuse(f"make this row add up to at most 0, not {math.fsum(row):.12g}", "generator", index)
        moves, exits = self._rates()
        if not (ending := reachable(exits > 0, moves.T)).all():
            refuse(
                "the time would never end from this phase: lead it to a row that adds up to less than 0",
                "generator",
                int(ending.argmin()),
            )
        with np.errstate(all="ignore"):
            if not self.moment(1) <= LARGEST:
                refuse(f"keep the mean time below {LARGEST:g}", "generator", code="limit_exceeded")
        return self

    def _rates(self) -> tuple[Floats, Floats]:
        """The rates between phases and out of them. A row's sum within rounding of 0 is 0."""
        moves = np.array(self.generator)
        exits = -np.array([math.fsum(row) for row in self.generator])
        exits[exits <= -2 * EPSILON * moves.diagonal()] = 0
        np.fill_diagonal(moves, 0)
        return moves, exits

    def build(self) -> Form:
        total = math.fsum(self.initial)
        if total == 0:
            return Blend([1], [INSTANT])
        instant = 1 - total if total < 1 - SUM_TOLERANCE else 0.0
        initial = np.array(self.initial) / (1 if instant else total)
        return PhaseTypeForm(PH(initial, *self._rates()).trimmed(), instant)
