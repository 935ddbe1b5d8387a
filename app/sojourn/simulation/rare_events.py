"""Estimates of what a run saw seldom or never: by splitting where the simulator offers it, and beyond that by
extrapolating the decay of the number present or of a time. docs/methods/simulation.md gives the method."""

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.numerics.arrays import TINY, Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.source import TOP, Scope
from sojourn.simulation.batch_means import Interval
from sojourn.simulation.decay import (
    SIDES,
    BoundedTail,
    CountTail,
    SojournTail,
    Tail,
    WaitTail,
    expected,
    fitted,
)
from sojourn.simulation.observed import VARIANCE_NOISE, Observed
from sojourn.simulation.queues import Queue

SPLITTING, EXTRAPOLATION = "splitting", "extrapolation"

_OF_LONG_QUEUES = ("prob_blocking", "prob_wait", "mean_wait", "mean_in_queue", "prob_abandon")
# Splitting is tried for an event of at most this chance, once its interval reaches this many times its value.
_SCARCE, _WIDE = 0.01, 1.15
# An estimate by splitting whose ends are further apart than this rests on one or two replicas.
_WIDEST_SPLIT = 30.0
# A law with a greater squared coefficient of variation acts as a heavy tail does, for as far as a run sees.
_HEAVY_SCV = 2.0
_EMPTY_LEVEL = np.array([0.02])
_MULTIPLES = np.append(0.0, np.geomspace(1e-4, 1e8, 1_000))


def _allowing(factor: float) -> Floats:
    return np.asarray(factor**SIDES)


class RareEvents:
    """Each method takes the run's own interval, and gives a better one if there is any."""

    def __init__(self, run: Observed) -> None:
        self._run, self._simulator = run, run.simulator
        self._count_tail = functools.cache(self._fit_count)
        self._tail = functools.cache(self._fit)

    def measure(self, measure: Measure, scope: Scope, seen: Interval) -> Interval:
        if measure.name in _OF_LONG_QUEUES:
            chance = seen.value if measure.dimension == "share" else self._share_who_wait(scope)
            seen = self._by_splitting(seen, chance, lambda split: split.measure(measure, scope))
        elif measure.name in ("throughput", "utilization") and not seen.rare:
            return self._with_unseen_losses(scope, seen)
        if not seen.rare or math.isnan(seen.value):
            return seen
        return _joined(seen, self._extrapolated(measure.name, scope))

    def moments(self, variable: Variable, scope: Scope, seen: tuple[Interval, Interval]) -> list[Interval]:
        if variable.name != "wait":
            return list(seen)
        key, chance = (scope, "wait"), self._share_who_wait(scope)
        found = []
        for index, moment in enumerate(seen):
            best = self._by_splitting(moment, chance, lambda run, i=index: run.moments(key, "time")[i])  # type: ignore[misc]
            if best.rare and (waiting := self._waiting(scope)):
                chances, means = waiting
                # The second moment of an exponential time is twice the square of its mean.
                best = _joined(best, chances * (2 * means**2 * self._shape if index else means))
            found.append(best)
        return found

    def tail(self, variable: Variable, scope: Scope, point: float, seen: Interval) -> Interval:
        if point >= self._most(scope, variable.name):
            return Interval(0.0, 0.0, 0.0)
        if (
            self._is_scarce(seen, seen.value)
            and self._split
            and self._reach(scope, variable.name)[0] >= point
        ):
            seen = self._by_splitting(
                seen, seen.value, lambda run: run.sample((scope, variable.name)).tail(point)
            )
        if not seen.rare or math.isnan(seen.value) or not (model := self._tail(scope, variable.name)):
            return seen
        tails = model.at(np.array([point if variable.is_time else math.floor(point)], np.float64))[:, 0]
        if (
            variable.name == "in_system"
            and (blocked := self._extrapolated("prob_blocking", scope)) is not None
        ):
            # Those who would have been beyond the capacity are refused instead.
            last = model.at(np.array([self._most(scope, "in_system") - 1]))[:, 0]
            tails = tails - last + np.minimum(blocked, last) * np.array([1, 0.5, 2])
        return _joined(seen, tails)

    def quantile(self, variable: Variable, scope: Scope, level: float, seen: Interval) -> Interval:
        name, most = variable.name, self._most(scope, variable.name)
        if seen.rare or seen.high == math.inf:
            if self._split and 2 * self._reach(scope, name)[1] <= 1 - level:
                found = self._split.sample((scope, name)).quantile(level)
                if not found.rare and found.high < math.inf:
                    return found._replace(method=SPLITTING if found.high else "")
            if not math.isnan(seen.value) and (model := self._tail(scope, name)):
                scale = seen.value or self._run.typical(variable.dimension)
                ends = model.quantile(1 - level, scale)
                ends = ends if variable.is_time else np.ceil(ends - 1e-3)
                value, *_ = ends = ends.clip(max=most)
                if value < math.inf:
                    method = EXTRAPOLATION if ends.any() else ""
                    return Interval(float(value), float(ends.min()), float(ends.max()), method=method)
        return seen._replace(high=min(seen.high, max(most, seen.value)))

    def _with_unseen_losses(self, scope: Scope, seen: Interval) -> Interval:
        """The controls make these nearly exact, but for the customers whom the run happened not to lose."""
        queue, low, high = self._queue(scope), seen.low, seen.high
        for name in ("prob_blocking", "prob_abandon"):
            if queue and (queue.patience if name == "prob_abandon" else queue.capacity < math.inf):
                loss = self._run.share(*map(self._run.sums, self._simulator.ratio(scope, name)))
                if loss.rare and loss.high <= 1 and name not in self._simulator.impossible:
                    low = min(low, seen.value * (1 - loss.high + loss.value))
                    high = max(high, seen.value * (1 + loss.value - loss.low))
        return seen._replace(low=low, high=high)

    @cached_property
    def _split(self) -> Observed | None:
        sample = self._run.sample(self._simulator.backlog())
        slices = self._simulator.split(sample.histogram, self._run.customers) if sample.total else None
        return Observed(self._simulator, slices, split=True) if slices else None

    @property
    def _deepest(self) -> Observed:
        return self._split or self._run

    @staticmethod
    def _is_scarce(seen: Interval, chance: float) -> bool:
        return chance < _SCARCE and (seen.rare or seen.high > _WIDE * seen.value)

    def _by_splitting(self, seen: Interval, chance: float, read: Callable[[Observed], Interval]) -> Interval:
        if not self._is_scarce(seen, chance) or not self._split:
            return seen
        found = read(self._split)
        if found.rare or not found.high < _WIDEST_SPLIT * found.low:
            return seen
        narrower = seen.rare or found.high * seen.low < seen.high * found.low
        return found._replace(method=SPLITTING) if narrower else seen

    def _reach(self, scope: Scope, name: str) -> tuple[float, float]:
        """The farthest point at which a tail is surely known, and the tail there."""
        profile = self._deepest.sample(self._simulator.series(scope, name)).profile
        return (float(profile.points[-1]), float(profile.tails[-1])) if profile else (-math.inf, 1.0)

    def _share_who_wait(self, scope: Scope) -> float:
        waiting, everyone = (self._run.moment((scope, "wait"), of).sum() for of in ("positive", "weight"))
        return float(waiting / everyone) if everyone else 1.0

    def _home(self, scope: Scope) -> Scope:
        """A pool's classes share its queue."""
        return scope if scope in self._simulator.queues else TOP

    def _queue(self, scope: Scope) -> Queue | None:
        return self._simulator.queues.get(self._home(scope))

    def _most(self, scope: Scope, name: str) -> float:
        queue = self._queue(scope)
        return 0.0 if name in self._simulator.impossible else queue.most(name) if queue else math.inf

    @cached_property
    def _scv(self) -> float:
        """Of the most variable service."""
        moments = [(law.moment(1), law.moment(2)) for law, _ in self._simulator.long_services]
        return min(max((second / first / first - 1 for first, second in moments if first), default=1.0), 1e3)

    @cached_property
    def _heavy(self) -> bool:
        return self._scv > _HEAVY_SCV or any(not law.decay for law, _ in self._simulator.long_services)

    @property
    def _shape(self) -> Floats:
        """How far a second moment may be from that of an exponential time with the same mean."""
        return np.array([1.0, 0.5, 2.0 + self._heavy * self._scv])

    def _rate(self, scope: Scope) -> float:
        """Of admitted customers."""
        admitted, time = (self._run.moment((scope, name), "weight").sum() for name in ("wait", "in_system"))
        return max(float(admitted / time), TINY)

    def _busy(self, scope: Scope, servers: float) -> Floats:
        """The mean number in service."""
        sample, present = self._run.sample((scope, "in_system")), self._run.mean((scope, "in_system"))
        busy = float(sample.masses @ (sample.first + np.arange(sample.masses.size)).clip(max=servers))
        return np.maximum(busy * np.array(present[:3]) / max(present.value, TINY), TINY).clip(max=servers)

    def _fit_count(self, scope: Scope) -> Tail | None:
        """The number present at a queue, as if it had no capacity."""
        queue, key = self._simulator.queues[scope], (scope, "in_system")
        sample, servers = self._deepest.sample(key), queue.servers * queue.replicas
        mean, variance = (moment.value for moment in self._run.moments(key, "count"))
        if not (profile := sample.profile) or not variance > VARIANCE_NOISE * mean**2:
            return None
        median = float(sample.quantiles(np.array([0.5]))[0])
        origin = max(servers if queue.prompt else 0, median) - 1
        if model := fitted(profile, origin, self._heavy):
            return model
        peakedness = None if queue.poisson else variance / mean
        stretch = ((peakedness or 1) + self._scv) / 2
        busy = self._busy(scope, servers)
        # Variability counts in full at a single server and near saturation, and little at an idle pool.
        usual = stretch ** max((busy[0] / servers) ** 2, 1 / servers)
        stretches = np.array([usual, min(stretch, 1) / (5 if queue.patience else 1.5), max(stretch, 1) * 1.5])
        return CountTail(profile, servers, busy, peakedness, stretches, self._heavy)

    def _fit(self, scope: Scope, name: str) -> Tail | None:
        queue, own = self._queue(scope), scope in self._simulator.queues
        if name == "in_system" and own:
            return self._count_tail(scope)
        if name == "sojourn" and own and queue and queue.service:
            idle = WaitTail(np.zeros(3), np.ones(3), False)
            if wait := self._tail(scope, "wait") if self._most(scope, "wait") else idle:
                return SojournTail(wait, queue.service, impatient=queue.patience is not None)
        model = self._fit_sample(scope, name)
        most = self._most(scope, name)
        bounded = min(most, self._most(scope, "in_system")) < math.inf
        return BoundedTail(model, most) if model and bounded else model

    def _fit_sample(self, scope: Scope, name: str) -> Tail | None:
        sample = self._deepest.sample(self._simulator.series(scope, name))
        if profile := sample.profile:
            # Whatever is added to every time, such as a fixed service, is no part of the decay.
            origin = float(profile.points[max(np.searchsorted(-profile.tails, -0.9) - 1, 0)])
            if model := fitted(profile, origin, self._heavy):
                return model
        waiting = self._waiting(scope) if name == "wait" else None
        return WaitTail(*waiting, self._heavy) if waiting else None

    def _waiting(self, scope: Scope) -> tuple[Floats, Floats] | None:
        """The chance of waiting, and the mean of a wait that is not 0."""
        home, queue = self._home(scope), self._queue(scope)
        if not queue or queue.servers == math.inf or not (model := self._count_tail(home)):
            return None
        servers, rate = queue.servers * queue.replicas, self._rate(home)
        places = np.unique(np.floor(_MULTIPLES).clip(max=queue.most("in_system") - servers))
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

    def _extrapolated(self, name: str, scope: Scope) -> Floats | None:
        if name == "prob_failure":
            return self._failure(scope)
        if not (queue := self._queue(scope)):
            return None
        if name == "prob_empty":
            return self._empty(scope, queue)
        if name == "prob_blocking":
            return self._blocking(self._home(scope), queue) if queue.capacity < math.inf else None
        if name == "prob_abandon":
            return self._abandonment(scope, queue)
        if name not in _OF_LONG_QUEUES or not (waiting := self._waiting(scope)):
            return None
        chances, means = waiting
        return (
            chances * {"prob_wait": 1.0, "mean_wait": means, "mean_in_queue": means * self._rate(scope)}[name]
        )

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
        return reaches * np.array([1, 0, 1 if queue.poisson else 10])

    def _abandonment(self, scope: Scope, queue: Queue) -> Floats | None:
        """Of those who are still waiting at each time, the share whose patience then runs out."""
        if not (patience := queue.patience) or not (wait := self._fit_sample(scope, "wait")):
            return None
        atoms = np.nextafter(patience.atoms().values[: _MULTIPLES.size], 0)
        times = np.unique(
            np.concatenate([self._run.typical("time") * _MULTIPLES, atoms, np.nextafter(atoms, np.inf)])
        )
        ended, left = patience.cdf(times), patience.survival(times)
        steps = np.where(ended < 0.5, np.diff(ended, append=1.0), -np.diff(left, append=0.0))
        found: Floats = expected(wait.at(times), steps.clip(0) / left.clip(TINY)) * _allowing(1.2)
        return found.clip(max=1)

    def _failure(self, scope: Scope) -> Floats | None:
        """A request fails where a visit is refused or gives up. Retries and timeouts are not allowed for."""
        losses = [
            found
            for place in self._simulator.queues
            for name in ("prob_blocking", "prob_abandon")
            if (found := self._extrapolated(name, place)) is not None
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
        return found * np.array([1, queue.poisson, 1])


def _joined(seen: Interval, ends: Floats | None) -> Interval:
    """An extrapolation, unless the few events that the run saw say more, or rule it out."""
    if ends is None or np.isnan(ends).any() or not math.isfinite(ends[0]):
        return seen
    low, high = float(ends.min()), max(float(ends.max()), TINY)
    if not seen.value and low < seen.high:
        high = min(high, seen.high)
    elif seen.low and (seen.low > high or seen.high * low < high * seen.low):
        return seen
    return Interval(min(float(ends[0]), high), low, high, rare=True, method=EXTRAPOLATION)
