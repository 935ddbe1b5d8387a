"""The reply of `/v1/fit`, as types. The OpenAPI schema is generated from them."""

from typing import Any, NotRequired

from pydantic import with_config
from typing_extensions import TypedDict


@with_config(use_attribute_docstrings=True)
class FitSummary(TypedDict):
    """Figures of `law`, in `time_unit`. One that is unknown or infinite is null."""

    count: int | None
    """How many timings the file stands for."""
    mean: float
    std: float | None
    scv: float | None
    """The squared coefficient of variation: the variance over the square of the mean."""
    min: float | None
    p50: float | None
    p90: float | None
    p95: float | None
    p99: float | None
    max: float | None


@with_config(use_attribute_docstrings=True)
class FittedLaw(TypedDict):
    """A parametric law, fitted by maximum likelihood."""

    name: str
    law: dict[str, Any]
    """A time law, ready to paste."""
    bic: float
    """The Bayesian information criterion. Lower is better."""
    ks_distance: float
    """The largest gap between the fitted and the measured distribution function."""
    mean: float
    p99: float


@with_config(use_attribute_docstrings=True)
class FitSource(TypedDict):
    """What was read."""

    format: str
    """The tool's format, such as `k6`, or else `table` or `json`."""
    sheet: NotRequired[str]
    """The workbook's sheet."""
    metric: NotRequired[str]
    column: NotRequired[str]
    """The column of timings or of timestamps."""
    end: NotRequired[str]
    """The column of end stamps, where each timing is the time from `column` to it."""
    weight: NotRequired[str]
    """The column of counts by which the rows were weighted."""
    rows_skipped: int


@with_config(use_attribute_docstrings=True)
class FittedBurst(TypedDict):
    """Arrivals that alternate between a calm and a higher Poisson rate, as a pool's `burst` takes them."""

    factor: float
    """The rate in a burst, over the calm rate."""
    share: float
    """The share of the time that bursts take."""
    mean_duration: float
    """The mean length of a burst, in `time_unit`."""


@with_config(use_attribute_docstrings=True)
class FitWarning(TypedDict):
    """Something that was left out or assumed."""

    code: str
    detail: str


@with_config(use_attribute_docstrings=True)
class FitReply(TypedDict):
    """A time law from a file of measurements."""

    time_unit: str | None
    """The unit of the plain numbers here, or null if neither the caller nor the file gave one."""
    law: dict[str, Any]
    """The data as measured: a time law, ready to paste."""
    summary: FitSummary
    fits: list[FittedLaw]
    """Parametric laws, best first."""
    arrival_rate: NotRequired[float]
    """For a column of timestamps: arrivals per `time_unit`. `law` is then that of the gaps between them."""
    burst: NotRequired[FittedBurst]
    """For a column of timestamps, unless a steady Poisson stream explains them."""
    source: FitSource
    warnings: list[FitWarning]
