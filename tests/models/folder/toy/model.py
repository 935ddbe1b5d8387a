"""Lanes at a toll gate: each is an M/M/1 queue with an even share of the traffic, and a part of the reply."""

import math
from typing import Annotated, ClassVar, Literal

from sojourn.distributions.tail import LawTime
from sojourn.errors import UnsupportedError
from sojourn.laws.exponential import Exponential
from sojourn.models.base import Method, Model, Seconds, Solution, System, measures_named, variables_named
from sojourn.results.measures import Measure
from sojourn.spec.fields import Rate, Spec, Whole

HEADROOM = Measure("Headroom", "rate", "How much more traffic a lane could take.", "headroom")


class Lane(Spec):
    service_rate: Rate


class TollGate(System):
    """Lanes that share the traffic evenly."""

    model: Literal["toy"]
    arrival_rate: Rate
    copies: Annotated[int, Whole(1, 100)] = 1
    """How many lanes there are of each kind."""
    stations: dict[str, Lane]

    all_measures = measures_named("mean_sojourn", HEADROOM)
    distributions = variables_named("sojourn")
    groups = ("stations",)
    limits: ClassVar = {"copies": 100}
    example: ClassVar = {"model": "toy", "arrival_rate": 2, "stations": {"cash": {"service_rate": 3}}}

    def variables(self, scope=""):
        return ("sojourn",) if scope else ()

    def offered_rate(self):
        return self.arrival_rate

    def max_arrival_rate(self):
        return self.copies * len(self.stations) * min(lane.service_rate for lane in self.stations.values())


class Lanes(Solution):
    def __init__(self, system, names=None):
        super().__init__("M/M/1 formulas")
        self.system = system
        rate = system.arrival_rate / (system.copies * len(system.stations))
        self.spare = [system.stations[name].service_rate - rate for name in names or system.stations]

    def measure(self, name):
        mean = math.fsum(1 / spare for spare in self.spare) / len(self.spare)
        return min(self.spare) if name == "headroom" else mean

    def measure_error(self, name):
        return 1e-15

    def distribution(self, name):
        if self.spare[0] > 100:
            raise UnsupportedError("This lane is too fast to time.")
        return LawTime(Exponential(type="exponential", rate=self.spare[0]))

    def part(self, scope):
        return Lanes(self.system, [scope.removeprefix("stations.")])


MODEL = Model(
    TollGate, label="Toll gate", rank=99, methods=[Method(Lanes)], cost=lambda _: Seconds(1e-4, 1e-4)
)
