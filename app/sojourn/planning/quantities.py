"""What a question may name: a measure, a quantile, a tail or the service level."""

import re
from decimal import Decimal
from typing import Literal, NamedTuple

from sojourn.models.base import System
from sojourn.models.registry import ALL_MEASURES, ALL_VARIABLES
from sojourn.planning.reading import Dimension, fail, pointer, read_amount
from sojourn.results import source
from sojourn.results.measures import Measure, Variable
from sojourn.results.source import TOP, Result, Scope, Source, path_of
from sojourn.spec.fields import Units

_PERCENTILE = re.compile(r"p([0-9]{1,20}(?:\.[0-9]{1,20})?)")


class Quantity(NamedTuple):
    """One number that a question names. It travels to tasks as a JSON list."""

    label: str
    kind: Literal["measure", "quantile", "tail", "service_level"]
    subject: str
    """The name of the measure or of the distribution."""
    argument: float
    """A quantile's level, or where a tail or the service level is taken."""
    where: str
    """The pointer to its name in the request."""
    scope: Scope = TOP

    @property
    def path(self) -> str:
        """Its subject, as `System.trend` names it."""
        return path_of(self.scope, self.subject)

    @property
    def named(self) -> source.Quantity:
        return source.Quantity(self.kind, self.subject, self.argument, self.scope)

    @property
    def declared(self) -> Measure | Variable:
        return (ALL_VARIABLES if self.kind in ("quantile", "tail") else ALL_MEASURES)[self.subject]

    @property
    def dimension(self) -> Dimension:
        dimension = self.declared.dimension
        return dimension if dimension in ("time", "rate") and self.kind != "tail" else "none"

    @property
    def ceiling(self) -> float:
        """The most that it can be. The least is 0."""
        return 1.0 if self.kind == "tail" else self.declared.ceiling

    @property
    def needs_times(self) -> bool:
        """Whether it takes the distribution of a time, which costs far more than a measure."""
        return self.kind == "service_level" or (self.kind != "measure" and self.declared.dimension == "time")

    def read(self, origin: Source) -> Result:
        if self.kind == "measure":
            return origin.measure(ALL_MEASURES[self.subject], self.scope)
        return origin.read(self.named, self.declared)

    def require_of(self, system: System) -> None:
        if self.scope not in system.scopes():
            parts = ", ".join(system.scopes()[1:])
            fail(
                self.where, f"this system has no {self.scope}: use {parts or 'the name alone, with no part'}"
            )
        if self.kind == "service_level":
            if not system.has_service_level(self.scope):
                fail(self.where, 'this model has no service_level: use "wait.tail"')
            return
        offered = (system.measures if self.kind == "measure" else system.variables)(self.scope)
        if self.subject not in offered:
            fail(self.where, f"{self.path} {self.declared.needs}: add it, or use one of {', '.join(offered)}")


def split_scope(model: type[System], name: str) -> tuple[Scope, str]:
    """`classes.gold.wait.p99` as `classes.gold` and `wait.p99`."""
    parts = name.split(".", 2)
    return (
        (f"{parts[0]}.{parts[1]}", parts[2]) if len(parts) == 3 and parts[0] in model.groups else (TOP, name)
    )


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
    scope, local = split_scope(model, name)
    subject, _, detail = local.partition(".")
    percentile = _PERCENTILE.fullmatch(detail)

    if local == "service_level" or (detail == "tail" and subject in model.distributions):
        if at is None:
            fail(where, f'say where to take it: {{"measure": "{name}", "at": 20}}, or "{name}@20"')
        counted = bool(detail) and not model.distributions[subject].is_time
        argument = read_amount(at, "none" if counted else "time", units, *at_path)
        if argument < 0:
            fail(pointer(*at_path), "give a number of 0 or more")
        return Quantity(label, "tail" if detail else "service_level", subject, argument, where, scope)

    if local in model.all_measures:
        quantity = Quantity(label, "measure", local, 0.0, where, scope)
    elif percentile and subject in model.distributions:
        quantity = Quantity(label, "quantile", subject, float(Decimal(percentile[1]) / 100), where, scope)
        if not 0 < quantity.argument < 1:
            fail(where, f"give a percentile above 0 and below 100, such as {subject}.p99.9")
    elif _PERCENTILE.fullmatch(local):
        meant = path_of(scope, f"sojourn.{local}")
        fail(where, f"say which time it is a percentile of, as in {meant} for the latency")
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
