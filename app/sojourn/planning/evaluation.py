"""Solves a family of systems at given points, for just the quantities asked."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn.errors import LimitExceededError, SojournError, UnstableError, UnsupportedError
from sojourn.models.base import System
from sojourn.models.methods import solution_of
from sojourn.planning.guard import as_problem
from sojourn.planning.quantities import Quantity
from sojourn.planning.reading import Problem
from sojourn.planning.template import Point, SystemTemplate
from sojourn.results.reader import Reader
from sojourn.results.reply import Caveat
from sojourn.spec.fields import LARGEST, SMALLEST, Units

_RATE: list[str | int] = ["arrival_rate"]
# With fewer rates, setting up the arrays costs more than solving each alone.
_FEW_RATES = 16
# Nearer to saturation, a point is solved alone, so that its loss of accuracy is accounted for.
_SAFE_LOAD = 1 - 1e-6


class Outcome(NamedTuple):
    """What one point gave. It travels between tasks as a JSON list."""

    values: list[float | None] | None
    """One for each quantity; None stands for infinity. With a problem, there are none."""
    problem: Problem | None = None
    warnings: Sequence[Caveat] = ()
    error: float = 0.0
    """The estimated error of the values; or for an unstable point, its load."""


class Evaluator:
    """With `lenient`, a quantity that is out of reach is null with a warning, as in a default report."""

    def __init__(
        self, template: SystemTemplate, quantities: Sequence[Quantity], lenient: bool = False
    ) -> None:
        self.template = template
        self.quantities = quantities
        self.lenient = lenient
        self._checked = False

    def describe(self) -> dict[str, Any]:
        """What another process needs to build the same evaluator, once `system` is added as it was sent."""
        return {
            "unit": self.template.units.name,
            "paths": [list(path) for path in self.template.paths],
            "quantities": [list(quantity) for quantity in self.quantities],
            "lenient": self.lenient,
        }

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> "Evaluator":
        template = SystemTemplate(description["system"], description["paths"], Units(description["unit"]))
        return cls(
            template, [Quantity(*parts) for parts in description["quantities"]], description["lenient"]
        )

    def evaluate(self, points: Sequence[Point]) -> list[Outcome]:
        with np.errstate(all="ignore"):
            found: list[Outcome | None] = [None] * len(points)
            if len(points) >= _FEW_RATES and (slot := self._rate_slot()) is not None:
                for members in _alike_but_for(slot, points):
                    self._over_rates(slot, points, members, found)
            return [outcome or self.one(point) for point, outcome in zip(points, found, strict=True)]

    def takes_rates_at_once(self, sample: System) -> bool:
        if self._rate_slot() is None:
            return False
        rate = min(sample.offered_rate(), sample.max_arrival_rate() / 2)
        with np.errstate(all="ignore"):
            names = [quantity.subject for quantity in self.quantities]
            return sample.measures_over_rates(np.array([rate]), names) is not None

    def one(self, point: Point) -> Outcome:
        """Raises only when the question makes no sense at any point."""
        try:
            system = self.template.at(point)
        except SojournError as error:
            return Outcome(None, self.template.as_sent(error))
        if not self._checked:
            for quantity in self.quantities:
                quantity.require_of(system)
            self._checked = True
        try:
            reader = Reader(solution_of(system))
            values = self._read(reader)
        except UnstableError as error:
            load = system.offered_rate() / max(error.max_arrival_rate, SMALLEST)
            return Outcome(None, self.template.as_sent(error), (), load)
        except Exception as error:
            return Outcome(None, self.template.as_sent(as_problem(error)))
        return Outcome(values, None, reader.warnings, reader.error)

    def _read(self, reader: Reader) -> list[float | None]:
        values: list[float | None] = []
        for quantity in self.quantities:
            try:
                values.append(quantity.read(reader).value)
            except (LimitExceededError, UnsupportedError) as error:
                if not (self.lenient and values):
                    raise
                values.append(None)
                reader.solution.warn(error.code, f"{quantity.label} is null. {error.detail}")
        return values

    def _rate_slot(self) -> int | None:
        paths = [list(path) for path in self.template.paths]
        plain = all(quantity.kind == "measure" and not quantity.scope for quantity in self.quantities)
        return paths.index(_RATE) if plain and self.quantities and _RATE in paths else None

    def _over_rates(
        self, slot: int, points: Sequence[Point], members: Sequence[int], found: list[Outcome | None]
    ) -> None:
        """Fills in those of `members` that closed forms give at once. They differ only in arrival rate."""
        rates = np.array([points[member][slot] for member in members])
        usable = np.flatnonzero((rates >= SMALLEST) & (rates <= LARGEST))
        if usable.size < _FEW_RATES:
            return
        # The lightest load is solved alone. It shows that the rest are valid, and what they assume.
        lightest = members[usable[rates[usable].argmin()]]
        found[lightest] = alone = self.one(points[lightest])
        if alone.values is None or None in alone.values:
            return
        if any(warning["code"] == "accuracy_missed" for warning in alone.warnings):
            return
        system = self.template.at(points[lightest])
        usable = usable[rates[usable] < _SAFE_LOAD * system.max_arrival_rate()]
        names = [quantity.subject for quantity in self.quantities]
        columns = system.measures_over_rates(rates[usable], names) if usable.size else None
        if columns is None:
            return
        table = np.column_stack([columns[name] for name in names])
        finite = np.isfinite(table).all(axis=1)
        table = table[finite].clip(0, [quantity.ceiling for quantity in self.quantities])
        shared = (itertools.repeat(part) for part in (None, alone.warnings, alone.error))
        for index, outcome in zip(
            usable[finite].tolist(), map(Outcome, table.tolist(), *shared), strict=True
        ):
            found[members[index]] = outcome


def _alike_but_for(slot: int, points: Sequence[Point]) -> list[Sequence[int]]:
    if len(points[0]) == 1:
        return [range(len(points))]
    groups: dict[Point, list[int]] = defaultdict(list)
    for index, point in enumerate(points):
        groups[(*point[:slot], *point[slot + 1 :])].append(index)
    return [members for members in groups.values() if len(members) >= _FEW_RATES]
