"""Rare measures and far tails of a queue, from the decay that a run saw and from what is known of the queue.

Each number comes as three: the estimate, and the two ends of its interval.
"""

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.numerics.arrays import TINY, Floats
from sojourn.results.source import TOP, Scope
from sojourn.simulation.decay import (
    BENDING,
    GEOMETRIC,
    HEAVY,
    SIDES,
    BoundedTail,
    CountTail,
    FlooredTail,
    SeenTail,
    SojournTail,
    Tail,
    WaitTail,
    expected,
    fitted,
)
from sojourn.simulation.observed import VARIANCE_NOISE, Observed
from sojourn.simulation.queues import Queue

OF_LONG_QUEUES = ("prob_blocking", "prob_wait", "mean_wait", "mean_in_queue", "prob_abandon")

# A law with a greater squared coefficient of variation acts as a heavy tail does, for as far as a run sees.
_HEAVY_SCV = 2.0
_EMPTY_LEVEL = np.array([0.02])
_MULTIPLES = np.append(0.0, np.geomspace(1e-4, 1e8, 1_000))
# A queue that needs more long services at once than this is taken to grow by many ordinary ones.
_MOST_LONG_SERVICES = 12


def _allowing(factor: float) -> Floats:
    return np.asarray(factor**SIDES)


class Extrapolation:
    """`deepest` gives the run that saw farthest: the one with splitting, if there is one."""

    def __init__(self, run: Observed, deepest: Callable[[], Observed]) -> None:
        self._run, self._deepest, self._simulator = run, deepest, run.simulator
        self._count_tail = functools.cache(self._fit_count)
        self._tail = functools.cache(self._fit)

    def wait_moment(self, scope: Scope, order: int) -> Floats | None:
        if not (waiting := self._waiting(scope)):
            return None
        # The second moment of an exponential time is twice the square of its mean.
        shape = np.array([2.0, 1.0, 4.0 + 2 * self._heavy * self._scv]) if order == 2 else np.ones(3)
        found: Floats = waiting[0] * waiting[1] ** order * shape
        return found

    def tail(self, scope: Scope, name: str, point: float) -> Floats | None:
        if not (model := self._tail(scope, name)):
            return None
        tails: Floats = model.at(np.array([point], np.float64))[:, 0]
        if name == "in_system" and (blocked := self.measure("prob_blocking", scope)) is not None:
            # Those who would have been beyond the capacity are refused instead.
            last = model.at(np.array([self.most(scope, name) - 1]))[:, 0]
            tails = tails - last + np.minimum(blocked, last) * _allowing(2.0)
        return tails

    def quantile(self, scope: Scope, name: str, level: float, scale: float) -> Floats | None:
        model = self._tail(scope, name)
        return model.quantile(1 - level, scale).clip(max=self.most(scope, name)) if model else None

    def _home(self, scope: Scope) -> Scope:
        """A pool's classes share its queue."""
        return scope if scope in self._simulator.queues else TOP

    def queue(self, scope: Scope) -> Queue | None:
        return self._simulator.queues.get(self._home(scope))

    def most(self, scope: Scope, name: str) -> float:
        queue = self.queue(scope)
        return 0.0 if name in self._simulator.impossible else queue.most(name) if queue else math.inf

    @cached_property
    def _scv(self) -> float:
        """Of the most variable service."""
        moments = [(law.moment(1), law.moment(2)) for law, _ in self._simulator.long_services]
        return min(max((second / first / first - 1 for first, second in moments if first), default=1.0), 1e3)

    @cached_property
    def _heavy(self) -> bool:
        return self._scv > _HEAVY_SCV or any(not law.decay for law, _ in self._simulator.long_services)

    def _rate(self, scope: Scope) -> float:
        """Of admitted customers."""
        admitted, time = (self._run.moment((scope, name), "weight").sum() for name in ("wait", "in_system"))
        return max(float(admitted / time), TINY)

    def _busy(self, scope: Scope, servers: float) -> Floats:
        """The mean number in service."""
        sample, present = self._run.sample((scope, "in_system")), self._run.mean((scope, "in_system"))
        busy = float(sample.masses @ (sample.first + np.arange(sample.masses.size)).clip(max=servers))
        ends: Floats = busy * np.array(present[:3]) / max(present.value, TINY)
        return ends.clip(TINY, servers)

    def _fit_count(self, scope: Scope) -> Tail | None:
        """The number present at a queue, as if it had no capacity."""
        queue, key = self._simulator.queues[scope], (scope, "in_system")
        sample, servers = self._deepest().sample(key), queue.servers * queue.replicas
        mean, variance = (moment.value for moment in self._run.moments(key, "count"))
        if not (profile := sample.profile) or not variance > VARIANCE_NOISE * mean**2:
            return None
        median = float(sample.quantiles(np.array([0.5]))[0])
        origin = max(servers if queue.prompt else 0, median) - 1
        steady = queue.prompt and not queue.patience and queue.population == math.inf
        if model := fitted(profile, origin, HEAVY if self._heavy else GEOMETRIC if steady else BENDING):
            return self._with_long_services(scope, model, counts=True)
        peakedness = None if queue.poisson else variance / mean
        stretch = ((peakedness or 1) + self._scv) / 2
        busy = self._busy(scope, servers)
        # Variability counts in full at a single server and near saturation, and little at an idle pool.
        usual = stretch ** max(float(busy[0] / servers) ** 2, 1 / servers)
        stretches = np.array([usual, min(stretch, 1) / (5 if queue.patience else 1.5), max(stretch, 1) * 1.5])
        below = CountTail(
            profile, servers, busy, peakedness, stretches, self._heavy, queue.population < math.inf
        )
        return self._with_long_services(scope, below, counts=True)

    def _with_long_services(self, scope: Scope, model: SeenTail, counts: bool) -> Tail:
        """A few long services at once may make a long queue likelier than the decay so far suggests.

        With k servers held, the queue grows by load - (servers - k) customers for each mean service. The
        number of services that last as long as that takes is Poisson, as in an infinite pool. At one server
        this is the asymptotic tail of M/G/1 under a heavy tail.
        """
        queue = self._simulator.queues.get(scope)
        if not (queue and queue.service and self._heavy and queue.servers < math.inf) or queue.patience:
            return model
        law, mean, servers = queue.service, queue.service.moment(1), queue.servers
        load = self._rate(scope) / queue.replicas * mean
        held = np.arange(math.floor(servers - load) + 1, min(servers, _MOST_LONG_SERVICES) + 1)
        if not (held.size and load < servers and queue.population == math.inf):
            return model

        def floor(points: Floats) -> Floats:
            queued = (points / queue.replicas - servers if counts else points * load / mean).clip(0)
            lengths = np.outer(mean / (load - servers + held), queued)
            lasting = load * law.survival(lengths.ravel(), 1).reshape(lengths.shape) / mean
            chances = special.gammainc(held[:, None], lasting.clip(0))
            total: Floats = chances.max(axis=0) / (1 - load / servers)
            return total

        return FlooredTail(model, floor)

    def _fit(self, scope: Scope, name: str) -> Tail | None:
        queue, own = self.queue(scope), scope in self._simulator.queues
        if name == "in_system" and own:
            return self._count_tail(scope)
        if name == "sojourn" and own and queue and queue.service:
            idle = WaitTail(np.zeros(3), np.ones(3), False)
            if wait := self._tail(scope, "wait") if self.most(scope, "wait") else idle:
                return SojournTail(wait, queue.service, impatient=queue.patience is not None)
        model = self._fit_sample(scope, name)
        most = self.most(scope, name)
        bounded = min(most, self.most(scope, "in_system")) < math.inf
        return BoundedTail(model, most) if model and bounded else model

    def _fit_sample(self, scope: Scope, name: str) -> Tail | None:
        sample = self._deepest().sample(self._simulator.series(scope, name))
        if profile := sample.profile:
            # Whatever is added to every time, such as a fixed service, is no part of the decay.
            origin = float(profile.points[max(int(np.searchsorted(-profile.tails, -0.9)) - 1, 0)])
            if model := fitted(profile, origin, HEAVY if self._heavy else BENDING):
                return self._with_long_services(scope, model, counts=False) if name == "wait" else model
        waiting = self._waiting(scope) if name == "wait" else None
        return WaitTail(*waiting, self._heavy) if waiting else None

    def _waiting(self, scope: Scope) -> tuple[Floats, Floats] | None:
        """The chance of waiting, and the mean of a wait that is not 0."""
        run, key = self._deepest(), (scope, "wait")
        if run.sample(key).profile and (mean := run.mean(key)).low:
            seen = np.array(run.sample(key).tail(0.0)[:3]).clip(TINY)
            return seen, np.array(mean[:3]) / seen[0]
        home, queue = self._home(scope), self.queue(scope)
        if not queue or queue.servers == math.inf or not (model := self._count_tail(home)):
            return None
        servers, rate = queue.servers * queue.replicas, self._rate(home)
        places = np.unique(np.floor(_MULTIPLES).clip(max=max(queue.most("in_system") - servers, 0)))
        tails = model.at(servers - 1 + places).clip(TINY)
        # By Little's law. The sum over the places in the queue takes ever longer steps.
        means = (tails[:, 1:] / tails[:, :1]) @ np.diff(places) / rate
        means = np.array([means[0], means.min(), means.max()]) * _allowing(1.2)
        chances = tails[:, 0] * self._arrivals_view(home, tails)
        if scope != home:
            # A class may go first or last.
            means *= np.array([1, 0.1, 3])
        if queue.replicas > 1 or not queue.prompt:
            # The number present does not tell whether a server is free.
            chances[1:] = chances[1] * queue.prompt, max(chances[2], self._run.never_seen)
            means[2] *= queue.replicas
        return chances.clip(max=1), means

    def _arrivals_view(self, scope: Scope, tails: Floats) -> Floats:
        """How much more often arrivals see a long queue than a clock does. `tails` are a count apart."""
        queue = self._simulator.queues[scope]
        if queue.poisson or tails.shape[1] < 2:
            return np.ones(3) if queue.poisson else _allowing(3.0)
        # As many arrive to find n present as leave n behind.
        servers = queue.servers * queue.replicas
        view = float(tails[0, 1] / tails[0, 0] * servers / self._busy(scope, servers)[0])
        return np.array([view, min(view, 1) / 2, max(view, 1) * 2])

    def measure(self, name: str, scope: Scope) -> Floats | None:
        if name == "prob_failure":
            return self._failure(scope)
        if not (queue := self.queue(scope)):
            return None
        if name == "prob_empty":
            return self._empty(scope, queue)
        if name == "prob_blocking":
            return self._blocking(self._home(scope), queue) if queue.capacity < math.inf else None
        if name == "prob_abandon":
            return self._abandonment(scope, queue)
        if name not in OF_LONG_QUEUES or not (waiting := self._waiting(scope)):
            return None
        chances, means = waiting
        sizes = {"prob_wait": np.ones(3), "mean_wait": means, "mean_in_queue": means * self._rate(scope)}
        found: Floats = chances * sizes[name]
        return found

    def _blocking(self, scope: Scope, queue: Queue) -> Floats | None:
        """(1 - load) Q / (1 - load Q), where Q is the chance that an unbounded queue reaches the capacity.

        That is exact for Poisson arrivals, at one server or with no room to wait. Otherwise the rate at which
        the tail decays may stand in place of the load, and the interval spans both.
        """
        if not (model := self._count_tail(scope)):
            return None
        servers = min(queue.servers, queue.capacity) * queue.replicas
        load = min(float(self._busy(scope, servers)[0]) / servers, 1 - 1e-6)
        tails = model.at(queue.capacity * queue.replicas + np.array([-1.0, 0.0])).clip(TINY)
        ratio = min(float(tails[0, 1] / tails[0, 0]), 1 - 1e-6)
        reached, usual, by_decay = tails[:, 0], 1 - load, (1 - ratio) * self._arrivals_view(scope, tails)[0]
        if queue.replicas > 1:
            reached = np.maximum(reached, self._replica_reaches(scope, queue))
        plain = queue.poisson and queue.prompt and not queue.patience
        factors = np.array([usual if plain else math.sqrt(usual * by_decay), *sorted((usual, by_decay))])
        factors = (
            usual * _allowing(1.1) if plain and servers == 1 else factors * _allowing(1.2 if plain else 2)
        )
        found: Floats = (factors * reached / (1 - load * reached)).clip(max=1)
        return found

    def _replica_reaches(self, scope: Scope, queue: Queue) -> Floats:
        """One replica's queue holds those who came during a wait. A balancer can only make that rarer."""
        places, rate = queue.capacity - queue.servers, self._rate(scope) / queue.replicas
        if not places > 0 or not (wait := self._fit_sample(scope, "wait")):
            return np.array([0.0, 0.0, self._run.never_seen])
        times = np.linspace(0, (places + 10 * math.sqrt(places)) / rate, 500)
        reaches = expected(wait.at(times), np.diff(special.gammainc(places, rate * times), append=1.0))
        reaches *= np.array([1, 0, 1 if queue.poisson else 10])
        return reaches

    def _abandonment(self, scope: Scope, queue: Queue) -> Floats | None:
        """Of those who are still waiting at each time, the share whose patience then runs out."""
        laws = queue.class_patience
        if laws and scope not in laws:
            admitted = {part: self._rate(part) / self._rate(scope) for part, law in laws.items() if law}
            parts = [(self._abandonment(part, queue), share) for part, share in admitted.items()]
            known = [share * chances for chances, share in parts if chances is not None]
            return np.sum(known, axis=0) if len(known) == len(parts) else None
        if not (patience := laws[scope] if laws else queue.patience) or not (
            wait := self._fit_sample(scope, "wait")
        ):
            return None
        atoms = np.nextafter(patience.atoms().values[: _MULTIPLES.size], 0)
        times = np.unique(
            np.concatenate([self._run.typical("time") * _MULTIPLES, atoms, np.nextafter(atoms, np.inf)])
        )
        ended, left = patience.cdf(times), patience.survival(times)
        steps = np.where(ended < 0.5, np.diff(ended, append=1.0), -np.diff(left, append=0.0))
        shares, home = (steps / left.clip(TINY)).clip(0, 1), self._home(scope)
        # A timeout cuts the queue off as a capacity does, which thins the tail just before it by 1 - load.
        servers = queue.servers * queue.replicas
        load = min(float(self._busy(home, servers)[0]) / servers, 0.99)
        shares = shares * (1 - np.outer([load, load, 0.0], shares))
        found: Floats = expected(wait.at(times), shares) * _allowing(1.2)
        return found.clip(max=1)

    def _failure(self, scope: Scope) -> Floats | None:
        """A request fails where a visit is refused or gives up. Retries and timeouts are not allowed for."""
        losses = [
            found
            for place in self._simulator.queues
            for name in ("prob_blocking", "prob_abandon")
            if (found := self.measure(name, place)) is not None
        ]
        return np.array([sum(found[0] for found in losses), 0.0, math.inf]) if losses else None

    def _empty(self, scope: Scope, queue: Queue) -> Floats | None:
        """From a low count that was seen, down by the ratios of a birth-death chain."""
        key, servers = (scope, "in_system"), queue.servers * queue.replicas
        sample, (mean, variance) = self._run.sample(key), self._run.moments(key, "count")
        served, offered = (float(self._run.sums((scope, name)).sum()) for name in ("served", "arrivals"))
        low = int(sample.quantiles(_EMPTY_LEVEL)[0]) if sample.total else 0
        if not (low and served and variance.value > VARIANCE_NOISE * mean.value**2):
            return None
        load = self._busy(scope, servers)[[0, 2, 1]] * max(offered / served, 1)
        free = min(low, servers)
        below = special.gammaln(free + 1) - free * np.log(load)
        above = (low - free) * np.log(free / load).clip(max=0)
        sure = queue.poisson and queue.prompt and scope in self._simulator.queues
        below *= 1 - SIDES * (0.02 if sure and queue.replicas == 1 else 0.6)
        above *= np.array([2, 6, 0.7]) / (1 + self._scv)
        found: Floats = (
            sample.masses[low - sample.first] * np.exp((below + above).clip(max=0)) * _allowing(2.0)
        )
        found[1] *= queue.poisson
        return found
