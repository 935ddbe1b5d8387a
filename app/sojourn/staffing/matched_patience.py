"""Lets the exact timeline, which needs an exponential patience, stand for any other law.

With an exponential patience, the share who give up is its rate times the mean wait. So each interval gets the
rate at which that holds in its own long run under the true law (the M/M/c+G queue). The timeline then says
only what the inherited queue changes, and that change is added to the true law's long-run figures.

An interval that has settled is thus exact. For the others, the whole change is stated as the error: against
simulation, the result was off by less than half of the largest change. See docs/methods/staffing.md.
"""

from typing import NamedTuple

from sojourn.laws import Law
from sojourn.laws.exponential import Exponential
from sojourn.staffing.outcome import Outcome
from sojourn.staffing.request import ForecastInterval
from sojourn.staffing.steady import with_patience

# Where hardly anyone gives up, a patience this many times the mean is as good as an endless one.
_LONGEST = 1e6
_SHARES = ("answered", "waiting", "virtual", "prob_wait", "prob_abandon", "prob_served", "utilization")
_OF_THE_ERROR = ("answered", "prob_wait", "prob_abandon")


class Match(NamedTuple):
    rate: float
    """Of the exponential patience."""
    true: Outcome
    """The long run under the true law."""
    matched: Outcome
    """The long run under the exponential one."""

    def corrected(self, carried: Outcome) -> Outcome:
        """From what the timeline found with the exponential patience."""
        changes = {name: getattr(carried, name) - getattr(self.matched, name) for name in _SHARES}
        return Outcome(
            **{name: min(max(getattr(self.true, name) + changes[name], 0.0), 1.0) for name in _SHARES},
            mean_wait=max(self.true.mean_wait + carried.mean_wait - self.matched.mean_wait, 0.0),
            error=max(carried.error, self.true.error, *(abs(changes[name]) for name in _OF_THE_ERROR)),
        )


def match(interval: ForecastInterval, at: float, patience: Law, agents: int) -> Match:
    true, mean = with_patience(interval, at, patience, agents), patience.moment(1)
    if true.mean_wait:
        mean = true.mean_wait / max(true.prob_abandon, true.mean_wait / (_LONGEST * mean))
    matched = with_patience(interval, at, Exponential(type="exponential", mean=mean), agents)
    return Match(1 / mean, true, matched)
