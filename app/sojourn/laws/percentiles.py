"""The law through given percentiles."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema, model_validator
from scipy import special

from sojourn.laws.fields import MAX_PERCENTILES, MAX_SCV, MIN_SCV, TIME, TIME_SCHEMA, example, read_item
from sojourn.laws.forms import Form, FormedLaw
from sojourn.laws.lognormal import LognormalForm
from sojourn.laws.quantile_curve import MOST_BEND, QuantileCurve
from sojourn.spec.fields import PositiveTime, Units, refuse

_NAMED = {"min": 0.0, "median": 50.0, "med": 50.0, "max": 100.0}
_NUMBER = r"(\d{1,9}(?:\.\d{1,9})?|\.\d{1,9})"
_KEY = re.compile(rf"p?{_NUMBER}(?:%|st|nd|rd|th)?|p\({_NUMBER}\)", re.ASCII)
# A given mean that is this close to a law's own differs only by rounding.
_SAME_MEAN = 1e-12
# A level end could not be bent to meet a mean, so it gets this sigma to start from.
_LEAST_SLOPE = 0.05


class _Point(NamedTuple):
    percent: float
    time: float
    key: str


def _percent(key: str) -> float:
    text = key.lower().replace(" ", "")
    if text in _NAMED:
        return _NAMED[text]
    if re.fullmatch("p99{2,9}", text):
        return float(f"99.{text[3:]}")
    written = _KEY.fullmatch(text)
    if not written or float(written[1] or written[2]) > 100:
        refuse('name a percentile from 0 to 100, such as "50", "p99", "99.9%" or "p(95)"', key)
    return float(written[1] or written[2])


def _points(values: Mapping[str, float]) -> list[_Point]:
    """The distinct points, ascending."""
    points = sorted(_Point(_percent(key), time, key) for key, time in values.items())
    for low, high in itertools.pairwise(points):
        if high.time < low.time or (high.percent == low.percent and high.time != low.time):
            cause = (
                "they name one percentile" if high.percent == low.percent else "a higher one cannot be less"
            )
            refuse(f'"{high.key}" = {high.time:g} contradicts "{low.key}" = {low.time:g}: {cause}', high.key)
    return list({point.percent: point for point in points}.values())


def _read_values(value: object, info: ValidationInfo) -> dict[str, float]:
    if not isinstance(value, Mapping) or not value:
        refuse('give an object of percentiles, such as {"50": 0.2, "99": 0.8}')
    if len(value) > MAX_PERCENTILES:
        refuse(f"give at most {MAX_PERCENTILES} percentiles, which is the limit", code="limit_exceeded")
    values = {
        str(key): read_item(TIME, time, info.context or Units(), str(key)) for key, time in value.items()
    }
    inner = [point for point in _points(values) if 0 < point.percent < 100]
    if inner and all(point.percent <= 1 and re.fullmatch(_NUMBER, point.key.strip()) for point in inner):
        key, percent = inner[0].key, inner[0].percent
        refuse(
            f'this looks like a fraction: write "p{100 * percent:g}", or "p{percent:g}" if you mean that', key
        )
    return values


Values = Annotated[
    dict[str, float],
    PlainValidator(_read_values),
    WithJsonSchema(
        {
            "type": "object",
            "additionalProperties": TIME_SCHEMA,
            "minProperties": 1,
            "maxProperties": MAX_PERCENTILES,
        }
    ),
]


class Percentiles(FormedLaw):
    """A time known by its percentiles, such as a p50 and a p99. The law passes through every one."""

    model_config = example(type="percentiles", values={"50": 0.2, "99": 0.8})

    type: Literal["percentiles"]
    values: Values
    """The time at each percentile, under a name such as "50", "p99", "99.9%", "p(95)" or "max"."""
    mean: PositiveTime | None = None
    """The average time, if you know it. The law then has exactly this mean."""

    def __hash__(self) -> int:
        return hash((frozenset(self.values.items()), self.mean))

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.mean is None and len(_points(self.values)) < 2:
            refuse('give a second percentile, or the "mean"', "values")
        self.moment(1)
        return self

    def _lognormal(self, points: list[_Point]) -> LognormalForm | None:
        """The lognormal law that meets all that was given, if there is one. Of two, the less variable."""
        if len(points) > 2 or not all(0 < point.percent < 100 and point.time for point in points):
            return None
        low, high = points[0], points[-1]
        score = float(special.ndtri(low.percent / 100))
        if len(points) == 2:
            sigma = math.log(high.time / low.time) / (float(special.ndtri(high.percent / 100)) - score)
        else:
            root = math.sqrt(max(score**2 + 2 * math.log((self.mean or 0) / low.time), 0))
            sigma = score - root if score > root else score + root
        if not math.log1p(MIN_SCV) <= max(sigma, 0) ** 2 <= math.log1p(MAX_SCV):
            if sigma > 1 and self.mean is None:
                refuse(
                    f'"{low.key}" and "{high.key}" are so far apart that the scv exceeds {MAX_SCV:g}: '
                    'add a higher percentile, or the "mean"',
                    "values",
                    code="limit_exceeded",
                )
            return None
        mean = low.time * math.exp(sigma * (sigma / 2 - score))
        fits = math.isclose(mean, self.mean or mean, rel_tol=_SAME_MEAN)
        return LognormalForm(self.mean or mean, sigma) if fits else None

    def _curve(self, points: list[_Point]) -> tuple[QuantileCurve, float]:
        """The curve through the points, and the bend that gives it the mean."""
        percents, times = np.array([point[:2] for point in points]).T
        curve = QuantileCurve(percents / 100, times)
        mean = self.mean
        if mean is None or math.isclose(curve.mean(0), mean, rel_tol=_SAME_MEAN):
            return curve, 0.0
        curve = QuantileCurve(percents / 100, times, _LEAST_SLOPE)
        least, most = curve.mean(-MOST_BEND), curve.mean(MOST_BEND)
        if not least <= mean <= most:
            given = ", ".join(f'"{point.key}" = {point.time:g}' for point in points[-6:])
            bound = f"at least {least:.4g}" if mean < least else f"at most {most:.4g}"
            refuse(
                f"a mean of {mean:g} contradicts {given}: a curve through them has a mean of {bound}", "mean"
            )
        # scipy.optimize takes long to load, and few requests come here.
        from scipy.optimize import brentq

        return curve, float(brentq(lambda bend: curve.mean(bend) - mean, -MOST_BEND, MOST_BEND, xtol=1e-15))

    def build(self) -> Form:
        points = _points(self.values)
        if lognormal := self._lognormal(points):
            return lognormal
        curve, bend = self._curve(points)
        return curve.form(bend)

    @property
    def exact(self) -> bool:
        """Two percentiles alone are defined to mean the lognormal law through both."""
        return self.mean is None and isinstance(self.form, LognormalForm)

    def assumptions(self) -> list[tuple[str, str]]:
        points = _points(self.values)
        if lognormal := self._lognormal(points):
            shape = "The percentiles are assumed to come from a lognormal law"
            tail = f"so the tail is lognormal with sigma {lognormal.sigma:.4g}"
        else:
            curve, bend = self._curve(points)
            shape = "The percentiles are joined by lognormal pieces" + (
                ", bent to meet the mean" if bend else ""
            )
            tail = f"and no time is assumed to exceed the p{points[-1].percent:.12g}"
            if curve.open_above and curve.tail_slope(bend) and points[-1].time:
                tail = f"and the tail is assumed lognormal with sigma {curve.tail_slope(bend):.4g}"
        top = points[-1]
        scv = max(self.moment(2) / self.moment(1) ** 2 - 1, 0) if self.moment(1) else 0
        # A law does not know the request's unit, so it names no time.
        mean = (
            f"a mean of {self.moment(1) / top.time:.3g} times the p{top.percent:.12g}"
            if top.time
            else "a mean of 0"
        )
        detail = f"{shape}, {tail}. That gives {mean}, and an scv of {scv:.4g}." + (
            f" Waits depend on the times above p{top.percent:.12g}, which were not given."
            if top.percent < 100
            else ""
        )
        return [("assumed_tail", detail)]
