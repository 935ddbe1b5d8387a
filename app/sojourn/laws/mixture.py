"""The mixture of laws."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from sojourn.laws.fields import (
    MAX_COMPONENTS,
    MAX_NESTING,
    MAX_SAMPLES,
    Probabilities,
    check_lengths,
    check_list,
    example,
    shares,
)
from sojourn.laws.forms import Blend, Form, FormedLaw
from sojourn.spec.fields import refuse

if TYPE_CHECKING:
    from sojourn.laws import TimeLaw


def _listed(law: object, field: str) -> list[Any] | tuple[Any, ...]:
    items = law.get(field) if isinstance(law, Mapping) else getattr(law, field, None)
    return items if isinstance(items, list | tuple) else ()


def _within_limits(value: object) -> object:
    """Measure the whole tree as it was sent, before any work is spent on it."""
    level = check_list(value, MAX_COMPONENTS)
    laws = samples = 0
    for _ in range(MAX_NESTING):
        laws += len(level)
        if laws > MAX_COMPONENTS:
            refuse(f"give at most {MAX_COMPONENTS} components, nested ones counted", code="limit_exceeded")
        samples += sum(len(_listed(law, "samples")) for law in level)
        level = [inner for law in level for inner in _listed(law, "components")]
    if level:
        refuse(f"nest mixtures at most {MAX_NESTING} deep, which is the limit", code="limit_exceeded")
    if samples > MAX_SAMPLES:
        refuse(f"give at most {MAX_SAMPLES:,} samples in all, which is the limit", code="limit_exceeded")
    return value


class Mixture(FormedLaw):
    """One of several laws, chosen at random: cache hits and misses, say."""

    model_config = example(
        type="mixture",
        components=[{"type": "deterministic", "value": 0.01}, {"type": "lognormal", "mean": 0.8, "scv": 0.5}],
        probabilities=[0.7, 0.3],
    )

    type: Literal["mixture"]
    components: Annotated[tuple["TimeLaw", ...], BeforeValidator(_within_limits)]
    """The law of each kind."""
    probabilities: Probabilities
    """The share of each kind. They add up to 1."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        check_lengths(self.probabilities, "probabilities", self.components, "components")
        return self

    def build(self) -> Form:
        return Blend(shares(self.probabilities), self.components)

    @property
    def exact(self) -> bool:
        return all(law.exact for law, share in zip(self.components, self.probabilities, strict=True) if share)

    def assumptions(self) -> list[tuple[str, str]]:
        return [
            (code, f"Component {index}: {detail}")
            for index, law in enumerate(self.components)
            if self.probabilities[index]
            for code, detail in law.assumptions()
        ]
