"""What every time law offers to the solvers and the simulators."""

from abc import abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from sojourn.numerics.arrays import Complexes, Floats
from sojourn.spec.fields import Spec

Stretch = Literal[-1, 1]


class Counts(NamedTuple):
    """The law of a count A at k = 0, 1, ... Each term keeps its relative accuracy, however small."""

    pmf: Floats
    """P(A = k)."""
    tail: Floats
    """P(A > k)."""
    excess: Floats
    """E[D], where D = max(A - k, 0)."""
    pair_excess: Floats
    """E[D (D - 1) / 2]. It is infinite when the variance is."""


class Atoms(NamedTuple):
    """The values, ascending and distinct, that have a probability of their own. They may be read-only."""

    values: Floats
    masses: Floats


class Phases(NamedTuple):
    """A phase-type form. What `initial` lacks of 1 is an atom at 0."""

    initial: Floats
    generator: Floats


class Law(Spec):
    """The distribution of a time X >= 0 with a finite mean."""

    default_time_unit: Literal["s"] | None = Field(None, exclude=True, json_schema_extra={"x-hidden": True})
    """From `fit`: in a request with no `time_unit`, plain numbers beside this law are in seconds."""

    @field_validator("default_time_unit")
    @classmethod
    def _declare(cls, unit: str | None, info: ValidationInfo) -> str | None:
        if unit and info.context:
            info.context.declared = True
        return unit

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[X^order], which may be infinite."""

    @abstractmethod
    def transform(self, s: Complexes, order: int = 0) -> Complexes:
        """The Laplace transform, for Re s >= 0 and an array of any shape.

        Order 0 is E[exp(-sX)], to absolute accuracy only: for the digits of a tiny value at a real s, use
        `arrivals`. Order 1 is (1 - order 0) / s and order 2 is (E[X] - order 1) / s; these keep their
        relative accuracy as s goes to 0.
        """

    @property
    def decay(self) -> float:
        """`transform` also holds for Re s > -decay. That is 0 for a heavy tail, and infinite for none."""
        return 0.0

    def real_transform(self, s: float, order: int = 0) -> float:
        """`transform` at one real point. A closed form is quicker without arrays."""
        return float(self.transform(np.array([s], dtype=np.complex128), order)[0].real)

    @abstractmethod
    def arrivals(self, rate: float, size: int) -> Counts:
        """The first `size` terms of the number of Poisson arrivals during X."""

    @abstractmethod
    def survival(self, times: Floats, order: int = 0) -> Floats:
        """P(X > t) for t >= 0. Orders 1 to 3 are its repeated integrals, E[max(X - t, 0)^order] / order!."""

    def cdf(self, times: Floats) -> Floats:
        """P(X <= t) for t >= 0. A law overrides this to keep the digits of a tiny value."""
        return 1 - self.survival(times)

    @abstractmethod
    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        """Independent draws.

        From equal generators they should move continuously with the law's fields, so that common random
        numbers keep a sweep smooth. "How they are drawn" in docs/methods/laws.md lists the exceptions.
        """

    @property
    def smooth(self) -> bool:
        """Whether the distribution function has no jump or kink above 0."""
        return True

    def atoms(self) -> Atoms:
        return Atoms(np.empty(0), np.empty(0))

    def kinks(self) -> Floats:
        """The times above 0, ascending, at which the density jumps."""
        return np.empty(0)

    def phases(self, most: int) -> Phases | None:
        """An exact phase-type form with at most `most` phases, if the law has one."""
        return None

    def stretch(self, parameter: str) -> Stretch | None:
        """1 if X is proportional to this field, -1 if it is inversely so, and otherwise None.

        The answer depends on which other fields are set, but holds whatever their values, so a search
        may vary those too. A uniform law's `high` is thus None, though it is a scale while `low` is 0.
        """
        return None

    def assumptions(self) -> list[tuple[str, str]]:
        """A warning's code and detail for each thing assumed beyond what the caller gave."""
        return []

    @property
    def exact(self) -> bool:
        """Whether this is just the law that its fields define, and not an approximation of one."""
        return not self.assumptions()
