"""What a question may name: a measure, a quantile, a tail or the service level."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from sojourn.models.base import TIME_DISTRIBUTIONS, System
from sojourn.models.reply import Reader
from sojourn.planning.reading import Dimension, fail, pointer, read_amount
from sojourn.spec.fields import Units

_DIMENSIONS: dict[str, Dimension] = {
    "throughput": "rate",
    "switch_rate": "rate",
    "mean_wait": "time",
    "mean_sojourn": "time",
    "mean_busy_period": "time",
    "mean_fast_period": "time",
    "mean_workload": "time",
}
_PERCENTILE = re.compile(r"p([0-9]{1,20}(?:\.[0-9]{1,20})?)")


class Quantity(NamedTuple):
    """One number that a solution gives. It travels to tasks as a JSON list."""

    label: str
    kind: str
    """`measure`, `quantile`, `tail` or `service_level`."""
    subject: str
    """The measure or the distribution, as `System.trend` names it."""
    argument: float
    """A quantile's level, or where a tail or the service level is taken."""
    where: str
    """The pointer to its name in the request."""

    @property
    def dimension(self) -> Dimension:
        if self.kind == "quantile" and self.subject in TIME_DISTRIBUTIONS:
            return "time"
        return _DIMENSIONS.get(self.subject, "none")

    @property
    def ceiling(self) -> float:
        """The most that it can be. The least is 0."""
        share = self.kind in ("tail", "service_level") or self.subject.startswith(("prob_", "utilization"))
        return 1.0 if share else math.inf

    def read(self, reader: Reader) -> float | None:
        """Its value, or None if that is infinite."""
        if self.kind == "measure":
            return reader.measure(self.subject)
        if self.kind == "service_level":
            levels = reader.solution.service_level(np.array([self.argument]))
            if levels is None:
                fail(self.where, 'this model has no service_level: use "wait.tail"')
            if math.isnan(levels[0]):
                raise FloatingPointError
            return min(max(float(levels[0]), 0.0), 1.0)
        distribution = reader.solution.distribution(self.subject)
        read = reader.quantiles if self.kind == "quantile" else reader.tails
        return read(self.subject, distribution, (self.argument,))[0]

    def require_of(self, system: System) -> None:
        if self.kind == "measure" and self.subject not in system.measures():
            offered = ", ".join(system.measures())
            fail(self.where, f"{self.subject} needs an option that this system lacks: use one of {offered}")


def read_quantity(
    model: type[System], units: Units, name: str, at: object, path: tuple[str | int, ...]
) -> Quantity:
    """The quantity named at `path`. Its time is `at`, the member beside the name, or follows an @."""
    where, label, at_path = pointer(*path), name, (*path[:-1], "at")
    if at is not None:
        label = f"{name}@{at}"
    elif "@" in name:
        name, _, written = name.partition("@")
        at, at_path = _number_or_text(written), path
    subject, _, detail = name.partition(".")
    percentile = _PERCENTILE.fullmatch(detail)

    if name == "service_level" or (detail == "tail" and subject in model.distributions):
        if at is None:
            fail(where, f'say where to take it: {{"measure": "{name}", "at": 20}}, or "{name}@20"')
        counted = bool(detail) and subject not in TIME_DISTRIBUTIONS
        argument = read_amount(at, "none" if counted else "time", units, *at_path)
        if argument < 0:
            fail(pointer(*at_path), "give a number of 0 or more")
        return Quantity(label, detail or name, subject, argument, where)

    if name in model.all_measures:
        quantity = Quantity(label, "measure", name, 0.0, where)
    elif percentile and subject in model.distributions:
        quantity = Quantity(label, "quantile", subject, float(Decimal(percentile[1]) / 100), where)
        if not 0 < quantity.argument < 1:
            fail(where, f"give a percentile above 0 and below 100, such as {subject}.p99.9")
    else:
        fail(
            where,
            f"use a measure ({', '.join(model.all_measures)}), or a quantile such as wait.p99 or a tail "
            f"such as wait.tail of a distribution ({', '.join(model.distributions)})",
        )
    if at is not None:
        fail(pointer(*at_path), f"{name} is not taken at a time: only a tail and service_level are")
    return quantity


def _number_or_text(written: str) -> float | str:
    try:
        return float(written)
    except ValueError:
        return written
