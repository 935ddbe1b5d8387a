"""Describes a network to the general engine."""

import math
from collections.abc import Iterator

import numpy as np

from sojourn.errors import LimitExceededError, SojournError, UnstableError, at
from sojourn.models.network import product_form, stability
from sojourn.models.network.flows import Flow
from sojourn.models.network.spec import Network
from sojourn.models.network.steps import Path, Route, Step, steps_in
from sojourn.results.reply import Caveat
from sojourn.results.source import TOP, path_of
from sojourn.simulation import slow_times
from sojourn.simulation.arrivals import MOST_SPELLS, arrival_gaps, spells_per_arrival
from sojourn.simulation.draws import Seed, Stream
from sojourn.simulation.limits import MAX_PRESENT
from sojourn.simulation.network import program
from sojourn.simulation.network.simulator import Class, NetworkSimulator, Traffic
from sojourn.simulation.recorder import Watch
from sojourn.simulation.simulator import TIME_SPENT, Simulator
from sojourn.simulation.slices import Slice
from sojourn.simulation.unseen import LongService
from sojourn.spec.echo import pointer, quoted

_WAITING = ("wait", "mean_wait", "prob_wait", "mean_in_queue")
# Each request present has a number in each scope, and one for each station. These fill 270 MB.
_MOST_NUMBERS = 2**25
# A network starts empty, and has filled up once all who are usually in it have been replaced this often.
_SETTLING_ROUNDS = 3


def simulator(system: Network, seed: Seed, watch: Watch) -> Simulator:
    return _Played(system, seed, watch)


class _Routes:
    """Adds routes to a program. A stream is named by the path of its field."""

    def __init__(self, system: Network, names: list[str]) -> None:
        self.program, self._stations, self._names = program.Program(), system.stations, names

    def traffic(self, flow: Flow) -> Traffic:
        plan, given, route = self.program, flow.traffic, self._route(flow.route, flow.path)
        if flow.rate:
            gaps = arrival_gaps(path_of(flow.scope, "arrivals"), flow.rate, given.interarrival, given.burst)
            return Traffic([Class(plan.request(route), flow.scope, priority=flow.priority)], gaps)
        thinking = plan.times(path_of(flow.scope, "think_time"), given.think_time)
        entry = plan.request(route, plan.delay(thinking) if flow.think_time else plan.sequence([]))
        # Users who start together, and think for a fixed time, would stay bunched for very long.
        cycle = flow.think_time + flow.least_time
        starts = Stream(path_of(flow.scope, "starts"), lambda random, size: cycle * random.random(size))
        entry = plan.delay(plan.stream(starts))(entry, entry)
        return Traffic([Class(entry, flow.scope, priority=flow.priority)], None, flow.population)

    def _route(self, route: Route, path: Path) -> program.Route:
        return self.program.sequence([self._step(step, (*path, place)) for place, step in enumerate(route)])

    def _step(self, step: Step, path: Path) -> program.Route:
        plan, name = self.program, ".".join(map(str, path))
        inner = [self._route(route, where) for route, where in step.routes(path)]
        if step.visit is not None:
            law = step.service or self._stations[step.visit].service
            assert law
            service = plan.services(f"{name if step.service else 'stations.' + step.visit}.service", law)
            return plan.visit(self._names.index(step.visit), service, *inner)
        if step.delay:
            return plan.delay(plan.times(f"{name}.delay", step.delay))
        if step.choose:
            return plan.choose(f"{name}.choose", list(zip(step.chances(), inner, strict=True)))
        if step.parallel:
            return plan.parallel(inner)
        if step.times:
            return plan.repeat(inner[0], step.times)
        return plan.repeat_at_random(f"{name}.mean_times", inner[0], step.mean_times or 1.0)


class _Played(NetworkSimulator):
    def __init__(self, system: Network, seed: Seed, watch: Watch) -> None:
        self.system, self.names = system, sorted(system.stations)
        demands, routes = system.demands, _Routes(system, self.names)
        traffic = [routes.traffic(flow) for flow in demands.flows]
        stations = {f"stations.{name}": system.stations[name] for name in self.names}
        # `tail_share` is read from these.
        series = {*watch.series, (TOP, "sojourn"), *((scope, TIME_SPENT) for scope in (TOP, *stations))}
        super().__init__(stations, traffic, routes.program, seed, watch._replace(series=series))
        self.impossible |= set(self._never_seen())
        self.long_services = list(self._long_services())
        for name in demands.at:
            self._describe_queue(name)
            self.slow_times += slow_times.of_scaling(demands.stations[name], *self._poisson_load(name))
        self.slow_times += slow_times.of_rare_work(
            [(flow.free_rate * one.count, one.law.moment(1)) for flow in demands.flows for one in flow.visits]
        )
        if stability.unbounded(demands) and not self._is_surely_stable():
            self.diverges = self._grows
        for flow in demands.flows:
            self.slow_times += slow_times.of_burst(flow.traffic.burst)
            if flow.traffic.burst and spells_per_arrival(flow.traffic.burst, flow.rate) > MOST_SPELLS:
                detail = (
                    "The bursts are so short that hardly any holds two arrivals, so they were not played."
                )
                self.caveats.append(Caveat(code="approximation", detail=detail))

    def play(self, customers: int) -> Slice:
        if not self.played:
            flows = self.system.demands.flows
            usual = sum(flow.population + flow.rate * flow.least_time for flow in flows)
            super().play(int(_SETTLING_ROUNDS * min(usual, MAX_PRESENT)))
        return super().play(customers)

    def make_room(self, room: int) -> None:
        if room * (self.gauges.size + self.stations.size) <= _MOST_NUMBERS:
            super().make_room(room)
        elif self.diverges:
            raise self.diverges(max(1 - self.recorder.room / max(self.played, 1), 0.0))
        else:
            raise self._crowded()

    def _describe_queue(self, name: str) -> None:
        """What helps to estimate the far tails of a station."""
        demands, scope = self.system.demands, f"stations.{name}"
        station, visits = demands.stations[name], demands.at[name]
        law, queue = visits[0][1].law, self.queues[scope]
        prompt = queue.prompt and not demands.holds(name)
        one_law = prompt and not station.preemptive and all(visit.law is law for _, visit in visits)
        self.queues[scope] = queue._replace(
            population=demands.most_present(name),
            service=law if one_law else None,
            first_come=station.order == "fcfs" and len({flow.priority for flow, _ in visits}) == 1,
        )

    def _poisson_load(self, name: str) -> tuple[float, float]:
        """The least rate of visits that Poisson arrivals bring, and their shortest mean service."""
        visits = self.system.demands.at[name]
        rate = math.fsum(flow.rate * visit.sure for flow, visit in visits if flow.poisson)
        return rate, min(visit.law.moment(1) for _, visit in visits)

    def _is_surely_stable(self) -> bool:
        """Where a station has several visit steps, it can be starved by the order in which others serve."""
        simple = all(len(visits) == 1 for visits in self.system.demands.at.values())
        return product_form.applies(self.system) or (simple and self.system.saturation.sharp)

    def _crowded(self) -> LimitExceededError:
        return LimitExceededError(
            f"About {self.recorder.room:,} requests were present at once, which is the limit of a simulation "
            "with this many stations. Lower the load, or give a smaller capacity."
        )

    def _grows(self, share: float) -> SojournError:
        demands, pools = self.system.demands, self.pools
        backlogs = np.bincount(pools["station"], pools["waiting"] + pools["sharing"])
        name = max(stability.unbounded(demands), key=lambda name: backlogs[self.names.index(name)])
        # The backlog is in a delay or in a bounded queue, which is still filling up.
        if backlogs[self.names.index(name)] * 2 * self.stations.size < self.gauges["present"][0]:
            return self._crowded()
        most = min(share * demands.rate, self.system.max_arrival_rate())
        held = demands.holds(name)
        # A share needs no unit. Users' requests count among those that got through, so it may take more.
        cut = max(math.floor(100 * (1 - most / demands.rate)), 1)
        cure = f"lower the arrival rate by about {cut}% or more, or give it more servers"
        cure += " or quicker calls, since its servers stay held during them" if held else ' or a "capacity"'
        return UnstableError(
            f"The queue at {quoted(name)} kept growing in a simulation: {cure}.",
            max_arrival_rate=most,
            station=name,
            errors=at(pointer(("system", "stations", name)), cure),
        )

    def _never_seen(self) -> Iterator[str]:
        demands, failing = self.system.demands, set()
        for name in self.names:
            if name not in demands.at:
                zero = list(self.system.measures(f"stations.{name}"))
            else:
                zero = [] if demands.may_wait(name) else list(_WAITING)
                chances = {
                    "prob_blocking": demands.may_refuse(name),
                    "prob_abandon": demands.may_give_up(name),
                }
                zero += [measure for measure, possible in chances.items() if not possible]
                failing |= {flow.scope for flow, _ in demands.at[name] if any(chances.values())}
            yield from (f"stations.{name}.{subject}" for subject in zero)
        if not failing:
            yield "prob_failure"
        yield from (f"{flow.scope}.prob_failure" for flow in demands.flows if flow.scope not in failing)

    def _long_services(self) -> Iterator[LongService]:
        demands = self.system.demands
        for name, visits in demands.at.items():
            station, overlap = demands.stations[name], math.inf
            # Time slicing lets short services pass a long one.
            if station.servers and name in stability.unbounded(demands):
                load = sum(flow.rate * visit.count * visit.law.moment(1) for flow, visit in visits)
                overlap = max(math.ceil(station.servers - load / station.replicas), 1)
            laws = {id(visit.law): visit.law for _, visit in visits}
            yield from (LongService(law, overlap) for law in laws.values())
            if station.scaling:
                yield LongService(station.scaling.setup, 1 if overlap < math.inf else math.inf)
        for route in {flow.path: flow.route for flow in demands.flows}.values():
            yield from (LongService(step.delay, math.inf) for step, _, _ in steps_in(route, ()) if step.delay)
