"""A file of rates over time, as the intervals of a timeline."""

from typing import Any, NamedTuple

from sojourn.files.forecast.intervals import read_forecast
from sojourn.files.forecast.options import IntervalOptions
from sojourn.files.reading import bad_option
from sojourn.spec.echo import listed


class Rates(NamedTuple):
    intervals: list[dict[str, Any]]
    """In order, in seconds: `duration` and `arrival_rate`, and any `label`, `servers` and `service`."""
    source: dict[str, Any]
    warnings: list[dict[str, str]]


def read_rates(data: bytes, options: IntervalOptions, most: int) -> Rates:
    """A gap becomes an interval with no arrivals, and the servers of the row before it.

    A column of mean service times gives each interval an exponential `service`.
    """
    rows, source, reading = read_forecast(data, options, most, is_forecast=False)
    if len(queues := dict.fromkeys(row.queue or "" for row in rows)) > 1:
        bad_option("labels", f"Give labels to keep one queue, or set combine: the file has {listed(queues)}")
    intervals: list[dict[str, Any]] = []
    reached = None
    for row in sorted(rows, key=lambda row: row.starts_at or 0.0):
        if row.starts_at is not None:
            if reached is not None and row.starts_at > reached + 1e-3:
                kept = {name: value for name, value in intervals[-1].items() if name != "label"}
                intervals.append(kept | {"duration": row.starts_at - reached, "arrival_rate": 0.0})
            reached = row.starts_at + row.duration
        earlier = intervals[-1].get("service") if intervals else None
        given = {
            "label": row.label,
            "duration": row.duration,
            "arrival_rate": row.volume / row.duration,
            "servers": row.agents,
            "service": {"type": "exponential", "mean": row.handle_time} if row.handle_time else earlier,
        }
        intervals.append({name: value for name, value in given.items() if value is not None})
    return Rates(intervals, source, reading.warnings)
