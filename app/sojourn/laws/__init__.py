"""Time and batch laws. A new law is one class, added to `TimeLaw`."""

from typing import Annotated

from pydantic import AfterValidator, Field

from sojourn.laws import fields
from sojourn.laws.base import Law
from sojourn.laws.deterministic import Deterministic
from sojourn.laws.empirical import Empirical
from sojourn.laws.exponential import Exponential
from sojourn.laws.gamma import Erlang, Gamma
from sojourn.laws.histogram import Histogram
from sojourn.laws.hyperexponential import Hyperexponential
from sojourn.laws.lognormal import Lognormal
from sojourn.laws.mixture import Mixture
from sojourn.laws.pareto import Pareto
from sojourn.laws.percentiles import Percentiles
from sojourn.laws.phase_type import PhaseType
from sojourn.laws.uniform import Uniform
from sojourn.laws.weibull import Weibull
from sojourn.spec.fields import SMALLEST, refuse

TimeLaw = Annotated[
    Deterministic
    | Exponential
    | Erlang
    | Gamma
    | Lognormal
    | Hyperexponential
    | Uniform
    | Weibull
    | Pareto
    | PhaseType
    | Empirical
    | Histogram
    | Percentiles
    | Mixture,
    Field(discriminator="type"),
]
Mixture.model_rebuild()

LAW_LIMITS: dict[str, float] = {
    "samples": fields.MAX_SAMPLES,
    "histogram_buckets": fields.MAX_BUCKETS,
    "percentiles": fields.MAX_PERCENTILES,
    "phases": fields.MAX_PHASES,
    "mixture_components": fields.MAX_COMPONENTS,
    "mixture_nesting": fields.MAX_NESTING,
    "erlang_shape": fields.MAX_ERLANG_SHAPE,
    "min_scv": fields.MIN_SCV,
    "max_scv": fields.MAX_SCV,
    "min_weibull_shape": fields.MIN_WEIBULL_SHAPE,
    "max_weibull_or_pareto_shape": fields.MAX_SHAPE,
}


def _takes_time(law: Law) -> Law:
    if law.moment(1) < SMALLEST:
        refuse("this time needs a mean above 0, though single draws may be 0")
    return law


PositiveTimeLaw = Annotated[TimeLaw, AfterValidator(_takes_time)]

__all__ = ["LAW_LIMITS", "Law", "PositiveTimeLaw", "TimeLaw"]
