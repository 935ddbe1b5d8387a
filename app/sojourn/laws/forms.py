"""Forms: the numerical shapes behind the laws. Several laws may share one, and a law builds its own once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sojourn.laws.base import Atoms, Counts, Law, Phases
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.indexed_search import IndexedSearch


class Form(ABC):
    """The methods of `Law`, on plain numbers and flat arrays. A form may cache what it derives."""

    smooth = True

    @abstractmethod
    def moment(self, order: int) -> float: ...

    @property
    def decay(self) -> float:
        return 0.0

    @abstractmethod
    def transform(self, s: Complexes, order: int) -> Complexes: ...

    @abstractmethod
    def arrivals(self, rate: float, size: int) -> Counts: ...

    @abstractmethod
    def survival(self, times: Floats, order: int) -> Floats: ...

    def cdf(self, times: Floats) -> Floats:
        return 1 - self.survival(times, 0)

    @abstractmethod
    def sample(self, generator: np.random.Generator, size: int) -> Floats: ...

    def atoms(self) -> Atoms:
        return Atoms(np.empty(0), np.empty(0))

    def kinks(self) -> Floats:
        return np.empty(0)

    def phases(self, most: int) -> Phases | None:
        return None


class FormedLaw(Law):
    """A law that holds the fields and leaves the numbers to a form."""

    # Pydantic neither compares, copies, dumps nor pickles a slot, so the form is never stale.
    __slots__ = ("_form",)
    if TYPE_CHECKING:
        _form: Form

    @abstractmethod
    def build(self) -> Form:
        """The form that these fields describe."""

    @property
    def form(self) -> Form:
        try:
            return self._form
        except AttributeError:
            object.__setattr__(self, "_form", self.build())
            return self._form

    def moment(self, order: int) -> float:
        return self.form.moment(order)

    @property
    def decay(self) -> float:
        return self.form.decay

    def transform(self, s: Complexes, order: int = 0) -> Complexes:
        s = np.asarray(s, dtype=complex)
        return self.form.transform(s.ravel(), order).reshape(s.shape) if s.size else s

    def arrivals(self, rate: float, size: int) -> Counts:
        return self.form.arrivals(rate, size)

    def survival(self, times: Floats, order: int = 0) -> Floats:
        times = np.asarray(times, dtype=float)
        return self.form.survival(times.ravel(), order).reshape(times.shape) if times.size else times

    def cdf(self, times: Floats) -> Floats:
        times = np.asarray(times, dtype=float)
        return self.form.cdf(times.ravel()).reshape(times.shape) if times.size else times

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.form.sample(generator, size)

    @property
    def smooth(self) -> bool:
        return self.form.smooth

    def atoms(self) -> Atoms:
        return self.form.atoms()

    def kinks(self) -> Floats:
        return self.form.kinks()

    def phases(self, most: int) -> Phases | None:
        return self.form.phases(most)


class Blend(Form):
    """One of several parts, chosen at random by probabilities that add up to 1."""

    def __init__(self, probabilities: Iterable[float], parts: Iterable[Form | Law]) -> None:
        self.parts = [(float(p), part) for p, part in zip(probabilities, parts, strict=True) if p > 0]
        self.smooth = all(part.smooth for _, part in self.parts)

    def moment(self, order: int) -> float:
        return sum(p * part.moment(order) for p, part in self.parts)

    @property
    def decay(self) -> float:
        return min(part.decay for _, part in self.parts)

    def transform(self, s: Complexes, order: int) -> Complexes:
        total = np.zeros_like(s)
        for p, part in self.parts:
            values = part.transform(s, order)
            # A complex product would turn an infinite value at s = 0 into NaN.
            total.real += p * values.real
            total.imag += p * values.imag
        return total

    def arrivals(self, rate: float, size: int) -> Counts:
        total = Counts(*np.zeros((4, size)))
        for p, part in self.parts:
            for summed, terms in zip(total, part.arrivals(rate, size), strict=True):
                summed += p * terms
        return total

    def survival(self, times: Floats, order: int) -> Floats:
        total = sum((p * part.survival(times, order) for p, part in self.parts), np.zeros_like(times))
        return total if order else np.minimum(total, 1)

    def cdf(self, times: Floats) -> Floats:
        return np.minimum(sum((p * part.cdf(times) for p, part in self.parts), np.zeros_like(times)), 1)

    @cached_property
    def _choose(self) -> IndexedSearch:
        return IndexedSearch(np.array([p for p, _ in self.parts]))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        choices = self._choose(generator.random(size))
        counts = np.bincount(choices, minlength=len(self.parts)).tolist()
        by_part = [part.sample(generator, count) for (_, part), count in zip(self.parts, counts, strict=True)]
        draws = np.empty(size)
        # A stable sort of small integers is a radix sort, so the cost does not grow with the parts.
        draws[choices.astype(np.min_scalar_type(len(counts))).argsort(kind="stable")] = np.concatenate(
            by_part
        )
        return draws

    def atoms(self) -> Atoms:
        found = [(p, part.atoms()) for p, part in self.parts]
        values, places = np.unique(np.concatenate([atoms.values for _, atoms in found]), return_inverse=True)
        masses = np.bincount(places, np.concatenate([p * atoms.masses for p, atoms in found]))
        return Atoms(values, masses.astype(float))

    def kinks(self) -> Floats:
        return np.unique(np.concatenate([part.kinks() for _, part in self.parts]))

    def phases(self, most: int) -> Phases | None:
        initials, generators = [], []
        for p, part in self.parts:
            phases = part.phases(most)
            if phases is None or phases.initial.size > most:
                return None
            most -= phases.initial.size
            initials.append(p * phases.initial)
            generators.append(phases.generator)
        initial = np.concatenate(initials)
        generator, start = np.zeros((initial.size, initial.size)), 0
        for block in generators:
            end = start + len(block)
            generator[start:end, start:end], start = block, end
        return Phases(initial, generator)


def survival_from_partial_moments(times: Floats, partial: list[Floats]) -> Floats:
    """E[max(X - t, 0)^n] / n! from E[X^j; X > t] for j = 0 to n."""
    order = len(partial) - 1
    total = np.zeros_like(times)
    times = np.where(partial[-1] > 0, times, 0)
    for power, moment in enumerate(partial):
        total = math.comb(order, power) * moment - times * total
    return np.maximum(total, 0) / math.factorial(order)
