"""From a request, or a forecast file with its options, to the reply."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from sojourn.errors import SojournError
from sojourn.files.forecast.intervals import Forecast, read_forecast
from sojourn.files.reading import bad_option
from sojourn.results.reply import Caveat
from sojourn.spec.parsing import parse, validate
from sojourn.staffing import carry_over, limits
from sojourn.staffing.options import StaffOptions
from sojourn.staffing.reply import ForecastSource, StaffReply
from sojourn.staffing.request import StaffRequest
from sojourn.staffing.steady import method_of, plain_plan
from sojourn.staffing.writer import write

_FIELDS = ("label", "queue", "starts_at", "duration", "volume", "handle_time", "agents")


class Question(NamedTuple):
    request: StaffRequest
    forecast: Forecast | None = None
    """The file that it was read from."""

    @property
    def is_long(self) -> bool:
        return self.request.carry_over or self.request.patience is not None


def of_file(data: bytes, query: Mapping[str, Any]) -> Question:
    options = validate(StaffOptions, query)
    forecast = read_forecast(data, options, limits.INTERVALS)
    targets = (options.level, options.max_occupancy, options.max_mean_wait, options.max_abandon)
    if not any(targets) and any(row.volume and row.agents is None for row in forecast.rows):
        bad_option("level", "Give a target, such as level 0.8 at 20s, or a column of agents to evaluate")
    intervals = [{name: getattr(row, name) for name in _FIELDS} for row in forecast.rows]
    try:
        request = parse(StaffRequest, {"time_unit": "s", "intervals": intervals, **options.as_request()})
    except SojournError as error:
        fault = error.errors[0]
        if not (row := re.match(r"/intervals/(\d+)/?(\w*)", fault["pointer"])):
            raise
        place, line = forecast.reading.place, forecast.rows[int(row[1])].line
        detail = f"{place.capitalize()} {line}, {row[2]}: {fault['detail']}."
        raise type(error)(detail, **{place: line}) from None
    return Question(request, forecast)


def answer(question: Question) -> StaffReply:
    request, forecast = question
    if request.carry_over:
        carry_over.check(request)
        corrected, plain = carry_over.carried_plans(request, plain_plan(request))
        reply = write(request, corrected, carry_over.METHOD, plain)
        if carry_over.is_approximate(request):
            reply["accuracy"]["exact"] = False
            reply["warnings"].append(Caveat(code="approximation", detail=carry_over.APPROXIMATE))
    else:
        reply = write(request, plain_plan(request), method_of(request))
    if forecast:
        reply["source"] = cast(ForecastSource, forecast.source)
        reply["warnings"][:0] = cast(list[Caveat], forecast.reading.warnings)
    return reply
