"""From the totals over a stretch of cycles to the measures, by the renewal-reward theorem."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from sojourn.numerics.arrays import Floats

# Closed forms take an array of arrival rates as readily as one.
Amount = TypeVar("Amount", float, np.float64, Floats)


@dataclass
class Totals(Generic[Amount]):
    """Times are counted in mean gaps between arrivals, so each is also a number of arrivals."""

    cycles: Amount
    served: Amount
    lost: Amount
    delayed: Amount
    """The admitted customers who wait at all."""
    serving: Amount
    vacation: Amount
    empty: Amount
    queueing: Amount
    """The integral of the number waiting."""

    def measures(self, rate: Amount) -> dict[str, Amount]:
        time = self.served + self.lost
        return {
            "utilization": self.serving / time,
            "throughput": rate * self.served / time,
            "prob_empty": self.empty / time,
            "mean_in_system": (self.queueing + self.serving) / time,
            "mean_in_queue": self.queueing / time,
            "mean_wait": self.queueing / self.served / rate,
            "mean_sojourn": (self.queueing + self.serving) / self.served / rate,
            "prob_wait": self.delayed / self.served,
            "prob_blocking": self.lost / time,
            "prob_vacation": self.vacation / time,
            "switch_rate": rate * self.cycles / time,
            "mean_busy_period": self.serving / self.cycles / rate,
            "mean_served_per_busy_period": self.served / self.cycles,
        }
