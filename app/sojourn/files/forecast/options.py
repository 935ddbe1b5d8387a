"""How to read a file of intervals: the query parameters that its routes share."""

from sojourn.files.options import FileOptions, Name
from sojourn.spec.fields import TimeUnit


class IntervalOptions(FileOptions):
    """What is left out is found by the columns' names. A column is given by name, or by position from 1."""

    unit: TimeUnit | None = None
    """The unit of the file's plain times, such as `s` or `min`."""
    time: Name | None = None
    """The column of each interval's start, or of a range such as `09:00-09:30`, or `none`."""
    date: Name | None = None
    """The column of dates, if they stand apart from the times, or `none`."""
    end: Name | None = None
    """The column of each interval's end, or `none`."""
    duration: Name | None = None
    """The length of every interval, such as `30min`, or the column of lengths."""
    volume: Name | None = None
    """The column of how many arrive in each interval."""
    rate: Name | None = None
    """In place of `volume`, the column of arrivals per unit of time."""
    handle_time: Name | None = None
    """The column of mean handle times, a sum of columns such as `Talk+Wrap`, or one time such as `3min`."""
    total_time: Name | None = None
    """In place of `handle_time`, the column or columns of the time that all contacts took together."""
    handled: Name | None = None
    """The column of contacts by which `total_time` is divided, or `none` for the volume."""
    queue: Name | None = None
    """The column that tells the queues apart, several such as `Queue+Channel`, or `none`."""
    combine: bool = False
    """Add up the queues that share an interval, because the same agents serve them all."""
    agents: Name | None = None
    """The column of agents or servers that are given, or `none`."""
