"""How customers come: in bursts, in named classes, and again after a failure."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field

from sojourn.laws import TimeLaw
from sojourn.spec.fields import Positive, PositiveTime, Real, Spec, Whole, refuse

MAX_CLASSES = 100
MAX_NAME = 100
MAX_PRIORITY = 1_000_000
MAX_ATTEMPTS = 100
MAX_MULTIPLIER = 100


def _proper_share(share: float) -> float:
    if not 0 < share < 1:
        refuse("give a share above 0 and below 1, such as 0.1 for a tenth of the time")
    return share


def _modest(multiplier: float) -> float:
    if multiplier > MAX_MULTIPLIER:
        refuse(f"give at most {MAX_MULTIPLIER}, which is the limit", code="limit_exceeded")
    return multiplier


Priority = Annotated[int, Whole(-MAX_PRIORITY, MAX_PRIORITY)]
Members = TypeVar("Members", bound=dict[str, Any])


def check_names(members: Members, limit: int, what: str) -> Members:
    """For a field of named classes or stations. A name becomes part of a dotted path."""
    if not members:
        refuse(f"give at least one of the {what}, by name")
    if len(members) > limit:
        refuse(f"give at most {limit:,} {what}, which is the limit", code="limit_exceeded")
    for name in members:
        if not 0 < len(name) <= MAX_NAME or "." in name or "@" in name:
            refuse(f'give a name of 1 to {MAX_NAME} characters, with no "." or "@"', name)
    return members


class Burst(Spec):
    """Spells in which customers come faster. The arrival rate stays the overall mean."""

    factor: Positive = Field(title="Times the calm rate")
    """The arrival rate in a burst, as a multiple of the rate between bursts."""
    share: Annotated[
        Real,
        AfterValidator(_proper_share),
        Field(title="Share of the time", json_schema_extra={"exclusiveMinimum": 0, "exclusiveMaximum": 1}),
    ]
    """The share of the time that is spent in bursts."""
    mean_duration: PositiveTime
    """How long a burst lasts on average. Bursts and calm spells have exponential lengths."""

    @property
    def paces(self) -> tuple[float, float]:
        """The arrival rate when calm and in a burst, as multiples of the mean rate."""
        calm = 1 / (1 - self.share + self.share * self.factor)
        return calm, calm * self.factor

    @property
    def durations(self) -> tuple[float, float]:
        """The mean length of a calm spell and of a burst."""
        return self.mean_duration * (1 - self.share) / self.share, self.mean_duration


class Retry(Spec):
    """A caller who tries again after being refused, giving up or timing out."""

    attempts: Annotated[int, Whole(1, MAX_ATTEMPTS)]
    """The most tries in all. With 1, this is a plain client timeout."""
    timeout: PositiveTime | None = None
    """An attempt fails if it is not done this long after it arrived. It stays, and is served in vain."""
    backoff: TimeLaw | None = Field(default=None, title="Pause before a retry")
    """The pause before the next attempt. By default there is none."""
    multiplier: Annotated[
        Positive, AfterValidator(_modest), Field(json_schema_extra={"maximum": MAX_MULTIPLIER})
    ] = 1.0
    """Each further pause is this many times longer."""
