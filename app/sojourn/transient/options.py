"""The query parameters of `timeline`, when its body is a file of rates over time."""

import json
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from sojourn.files.forecast.options import IntervalOptions
from sojourn.spec.fields import refuse


def _json_object(text: str) -> str:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or not all(
        isinstance(found.get(key, {}), dict) for key in ("system", "report")
    ):
        refuse('give a JSON object, such as {"system": {"capacity": 50}, "start": "periodic"}')
    if "intervals" in found or found.get("time_unit", "s") != "s":
        refuse('leave out "intervals" and "time_unit": the file gives the intervals, in seconds')
    return text


class TimelineOptions(IntervalOptions):
    """How to read the rates, and what a JSON request would hold besides its intervals."""

    servers: Annotated[int, Field(ge=0)] | None = None
    """The servers, where the file has no column of them."""
    patience: str | None = None
    """The mean time until a waiting customer gives up, such as `2min`."""
    at: str | None = None
    """A wait at which to give the service level, such as `20s`."""
    members: Annotated[str, AfterValidator(_json_object)] | None = None
    """Other members of a request, in JSON, such as `{"system": {"capacity": 50}, "start": "periodic"}`."""

    def as_request(self) -> dict[str, Any]:
        """All but the intervals."""
        request: dict[str, Any] = json.loads(self.members or "{}") | {"time_unit": "s"}
        system = request["system"] = {"model": "multi_server", **request.get("system", {})}
        if self.servers is not None:
            system["servers"] = self.servers
        if self.patience is not None:
            system["patience"] = {"type": "exponential", "mean": self.patience}
        if self.at is not None:
            request["report"] = request.get("report", {}) | {"tail_at": [self.at]}
        return request
