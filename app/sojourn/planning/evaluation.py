"""Solves a system at given points, for just the quantities asked, as far as that needs no simulation."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn.errors import SojournError, UnstableError, UnsupportedError
from sojourn.models.base import System
from sojourn.models.methods import solution_of
from sojourn.models.registry import MODELS
from sojourn.models.reply import OUT_OF_REACH, refusal
from sojourn.models.request import MethodName
from sojourn.planning.guard import as_problem
from sojourn.planning.quantities import Quantity
from sojourn.planning.reading import Problem
from sojourn.planning.template import Point, SystemTemplate
from sojourn.results.reader import Reader
from sojourn.results.reply import Caveat, Interval, SolveReply
from sojourn.results.source import Result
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
    intervals: list[Interval | None] | None = None
    """If any value is an estimate: for each quantity its interval, or None where it is exact."""
    needs_simulation: bool = False
    """Whether some value has no analytic answer, and the request lets a simulation supply it."""

    def as_json(self) -> list[Any]:
        return [self.values, self.problem, list(self.warnings), *self[3:]]

    def confidence(self, labels: Sequence[str]) -> dict[str, Any]:
        """The member `confidence` of a row or a candidate, if it has one."""
        if not self.intervals:
            return {}
        pairs = zip(labels, self.intervals, strict=True)
        return {"confidence": {label: dict(interval) for label, interval in pairs if interval}}


class Estimate(NamedTuple):
    """An outcome, with the run behind it if there was one. It travels between tasks as a JSON list."""

    outcome: Outcome
    seconds: float = 0.0
    customers: int = 0
    shortfall: float = 0.0
    """How many times longer the run would have to be for the request's precision."""
    settled: bool = True
    """Whether the run was long enough for its intervals to be trusted."""
    result: SolveReply | None = None

    def as_json(self) -> list[Any]:
        return [self.outcome.as_json(), *self[1:]]

    @classmethod
    def from_json(cls, parts: Sequence[Any]) -> "Estimate":
        return cls(Outcome(*parts[0]), *parts[1:])


def outcome_of(results: Sequence[Result], warnings: Sequence[Caveat]) -> Outcome:
    values: list[float | None] = []
    error, estimated = 0.0, False
    # One plain loop, as it runs for every point of a sweep of closed forms.
    for value, its_error, bounds in results:
        values.append(value)
        if its_error > error:
            error = its_error
        if bounds:
            estimated = True
    if not estimated:
        return Outcome(values, None, warnings, error)
    intervals = [bounds and Interval(low=bounds.low, high=bounds.high) for _, _, bounds in results]
    return Outcome(values, None, warnings, error, intervals)


class Evaluator:
    """`method` is the request's.

    With `lenient`, a quantity that is out of reach is null with a warning, as in a default report.
    """

    def __init__(
        self,
        template: SystemTemplate,
        quantities: Sequence[Quantity],
        method: MethodName = "auto",
        lenient: bool = False,
    ) -> None:
        self.template = template
        self.quantities = quantities
        self.method = method
        self.lenient = lenient
        has_simulator = MODELS[template.given["model"]].simulator is not None
        self._may_simulate = method == "simulate" or (method == "auto" and has_simulator)
        self._checked = False

    def describe(self) -> dict[str, Any]:
        """What another process needs to build the same evaluator, once `system` is added as it was sent."""
        return {
            "unit": self.template.units.name,
            "paths": [list(path) for path in self.template.paths],
            "quantities": [list(quantity) for quantity in self.quantities],
            "method": self.method,
            "lenient": self.lenient,
        }

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> "Evaluator":
        template = SystemTemplate(description["system"], description["paths"], Units(description["unit"]))
        quantities = [Quantity(*parts) for parts in description["quantities"]]
        return cls(template, quantities, description["method"], description["lenient"])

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
            found, warnings = self.analytic(system)
        except Exception as error:
            return self.failure(system, error)
        results = [part for part in found if type(part) is Result]
        if len(results) == len(found):
            return outcome_of(results, warnings)
        results = []
        for quantity, part in zip(self.quantities, found, strict=True):
            if not isinstance(part, Result):
                if not (self.lenient and results):
                    return self.failure(system, part)
                problem, part = as_problem(part), Result(None)
                warnings.append(
                    {"code": problem.code, "detail": f"{quantity.label} is null. {problem.detail}"}
                )
            results.append(part)
        return outcome_of(results, warnings)._replace(needs_simulation=self._may_simulate)

    def analytic(self, system: System) -> tuple[list[Result | Exception], list[Caveat]]:
        """For each quantity its result, or why it is out of reach. Raises `UnstableError`."""
        try:
            if self.method == "simulate":
                system.require_stable(None)
                raise UnsupportedError("The request asks for a simulation.")
            reader = Reader(solution_of(system, None, self.method))
        except OUT_OF_REACH as error:
            return [error] * len(self.quantities), []
        found: list[Result | Exception] = []
        for quantity in self.quantities:
            try:
                found.append(quantity.read(reader))
            except OUT_OF_REACH as error:
                found.append(error)
        return found, list(reader.warnings)

    def failure(self, system: System, error: Exception) -> Outcome:
        if isinstance(error, UnstableError):
            load = system.offered_rate() / max(error.max_arrival_rate, SMALLEST)
            return Outcome(None, self.template.as_sent(error), (), load)
        out_of_reach = isinstance(error, OUT_OF_REACH)
        if out_of_reach and not self._may_simulate:
            error = refusal(error, self.method)
        problem = self.template.as_sent(as_problem(error))
        return Outcome(None, problem, needs_simulation=out_of_reach and self._may_simulate)

    def _rate_slot(self) -> int | None:
        paths = [list(path) for path in self.template.paths]
        plain = all(quantity.kind == "measure" and not quantity.scope for quantity in self.quantities)
        usable = plain and self.quantities and _RATE in paths and self.method != "simulate"
        return paths.index(_RATE) if usable else None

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
        if alone.values is None or None in alone.values or alone.intervals:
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
