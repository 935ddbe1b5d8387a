"""What a number of agents achieves in one interval."""

import math
from typing import NamedTuple

from sojourn.staffing.terms import Formula


class Outcome(NamedTuple):
    """Shares are of the interval's arrivals, and T is the time of the service level."""

    answered: float
    """Answered by T."""
    waiting: float
    """Still waiting at T."""
    virtual: float
    """Would be answered by T, given endless patience."""
    prob_wait: float
    mean_wait: float
    prob_abandon: float
    prob_served: float
    utilization: float
    error: float = 0.0

    def level_parts(self, formula: Formula) -> tuple[float, float]:
        """The service level's numerator and denominator, which add up over intervals."""
        match formula:
            case "offered":
                return self.answered, 1.0
            case "excluding_short_abandons":
                return self.answered, self.answered + self.waiting
            case "answered":
                return self.answered, self.prob_served
            case "short_abandons_count":
                return 1 - self.waiting, 1.0
            case "virtual":
                return self.virtual, 1.0

    def level(self, formula: Formula) -> float:
        counted, out_of = self.level_parts(formula)
        return 0.0 if counted <= 0 or out_of <= 0 else counted / out_of if counted < out_of else 1.0


UNSTABLE = Outcome(0.0, 1.0, 0.0, 1.0, math.inf, 0.0, 1.0, 1.0)
"""The queue grows without bound."""
