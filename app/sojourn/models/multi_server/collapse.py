"""Whether retries or contention give a pool two states: a healthy one, and a collapse that sustains itself.

In a collapse the queue is so long that attempts fail, and their retries keep it that long; or so many are in
service that they do less work than arrives. A short run from empty is compared with one that starts from a
deep backlog. If the second does not return to the first, the pool is metastable, and bisection finds the
backlog that tips it. The main run then measures the healthy state alone: whenever it collapses by chance, it
starts again from empty. See docs/methods/pool_simulation.md.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.models.multi_server.spec import MultiServer
from sojourn.results.reply import Caveat
from sojourn.results.source import TOP
from sojourn.simulation import slow_times
from sojourn.simulation.network.simulator import NetworkSimulator
from sojourn.simulation.network.structures import STEP
from sojourn.simulation.recorder import Key, Records
from sojourn.simulation.slices import Slice, merged
from sojourn.stations.traffic import Retry

# This many requests give a share of failures to about 0.03, correlation included.
_WINDOW = 2_048
_HEALTHY_RUNS = 6
# Each first plays this many requests for every server, to fill the pool.
_FILLING = 3
# Where under this share of requests are held over in a backoff, their retries add too little to wait for.
_HELD_OVER = 0.02
# The two states count as different if their shares of failures are this far apart. A run has returned once it
# is within half of that, with at most this many times as many present.
_DISTINCT, _NEAR = 0.1, 2.0
# A deep backlog is this many times what the pool holds or a request's retries span. The bounds keep a trial
# from ending by luck, and from taking much more than a second.
_DEPTH, _DEEPEST, _TRIAL_LENGTHS = 2, 200_000, (50_000, 600_000)
_TRIAL_SECONDS = 1.0
# A backlog that has shrunk by a tenth over the second half of a trial is draining.
_DRAINING = 0.9
# Halving the logarithm of the range this often places the tipping backlog within about 10%.
_BISECTIONS = 7
# A pool that collapses this often in one slice has no healthy state to measure, and is left as it is.
_MOST_RESTARTS = 100


class State(NamedTuple):
    failing: float
    """The share of requests that fail."""
    present: float
    goodput: float


def may_collapse(system: MultiServer) -> bool:
    """A pool that keeps up even when every request uses all its attempts always recovers."""
    attempts = system.retry.attempts if system.retry else 1
    # Sharing cores evenly loses no work, but these terms do.
    slows = bool(system.contention and (system.contention.linear or system.contention.quadratic))
    return (attempts > 1 or slows) and attempts * _load(system) >= 1


def _load(system: MultiServer) -> float:
    kinds, rate = system.customers(), system.offered_rate()
    most = system.saturated_rate(sum(kind.rate / rate * kind.service.moment(1) for kind in kinds))
    return _request_rate(system) / most if most else math.inf


def _request_rate(system: MultiServer) -> float:
    each = system.batch_size.mean_size() if system.batch_size else system.population or 1
    return system.offered_rate() * each


def _state(simulator: NetworkSimulator, part: Slice) -> State:
    names = ("failures", "requests", "successes", "in_system.sum", "in_system.weight")
    failures, requests, successes, area, time = (
        part.sums[simulator.recorder.columns[TOP, name]] for name in names
    )
    return State(
        failures / max(requests, 1), area / time if time else math.inf, successes / time if time else 0.0
    )


class Trials:
    """Runs from a backlog. `fresh` gives an empty pool with the seed of that number."""

    def __init__(self, system: MultiServer, fresh: Callable[[int], NetworkSimulator]) -> None:
        self._system, self._fresh = system, fresh
        retry, rate = system.retry or Retry(attempts=1), _request_rate(system)
        self._attempts = retry.attempts
        self.cure = (
            "Use fewer attempts, a longer timeout, or a queue that drains within the timeout."
            if retry.attempts > 1
            else "Let fewer be in service at once."
        )
        patience = max((kind.patience.moment(1) for kind in system.customers() if kind.patience), default=0.0)
        pauses = sum(retry.multiplier**earlier for earlier in range(retry.attempts - 1))
        span = retry.attempts * (retry.timeout or patience) + pauses * (
            retry.backoff.moment(1) if retry.backoff else 0
        )
        self._settling = rate * sum(slow.settling for slow in slow_times.of_retry(retry))
        """The requests that arrive before the retries of the first have all come back."""
        # Under a light load, a queue must still outlast the timeout at the pace of the servers.
        held = system.replicas * (system.places or system.servers or 1)
        self.deep = math.ceil(min(_DEPTH * max(held, rate * span / min(_load(system), 1)), _DEEPEST))
        if system.population:
            # One customer is always about to arrive.
            self.deep = max(min(self.deep, system.population - 1), 0)

    @cached_property
    def _filling(self) -> int:
        return min(_WINDOW // 4 + _FILLING * (self._system.servers or 1) * self._system.replicas, _DEEPEST)

    @cached_property
    def warm_up(self) -> float:
        """The requests that take an empty pool to its healthy state. Until retries return, too few fail."""
        if self._settling > self._filling:
            pool = self._fresh(0)
            pool.play(self._filling)
            if pool.play(_WINDOW).sums[pool.recorder.columns[TOP, "requests"]] < (1 - _HELD_OVER) * _WINDOW:
                return self._settling
        return self._filling

    @cached_property
    def healthy(self) -> State:
        """From several short runs from empty, but for those that collapsed by chance."""
        pools = [self._fresh(self.deep + 1 + number) for number in range(_HEALTHY_RUNS)]
        for pool in pools:
            pool.play(int(self.warm_up))
        runs = [pool.play(_WINDOW) for pool in pools]
        failing = [_state(pools[0], run).failing for run in runs]
        kept = [run for run, share in zip(runs, failing, strict=True) if share < min(failing) + _DISTINCT]
        # An overloaded pool is only filling up, and a state that is over so soon cannot be measured.
        lasts = (_load(self._system) < 1 or bool(self._system.contention)) and 2 * len(kept) >= len(runs)
        return _state(pools[0], merged(kept) if lasts else pools[0].play(_TRIAL_LENGTHS[0]))

    @cached_property
    def collapsed(self) -> State | None:
        # Past the longest trial, there is no healthy state to compare with.
        if not self.deep or self.warm_up > _TRIAL_LENGTHS[1]:
            return None
        return self.after(self.deep) if self.healthy.failing < 1 - _DISTINCT else None

    @cached_property
    def tipping_backlog(self) -> int:
        low, high = 1, self.deep
        for _ in range(_BISECTIONS):
            middle = round(math.sqrt(low * high))
            low, high = (low, middle) if self.after(middle) else (middle, high)
        return high

    def after(self, backlog: int) -> State | None:
        """Where the pool ends up when this many requests come at once, unless it recovers."""
        pool, healthy = self._fresh(backlog), self.healthy
        kinds = np.searchsorted(pool.classes["share"], (np.arange(backlog) + 0.5) / backlog)
        pool.add_tokens(backlog, STEP, kind=kinds, step=pool.classes["entry"][kinds])
        pool.sources["inside"] += backlog
        pool.play(backlog)
        length = np.clip(4 * self._attempts * backlog, *_TRIAL_LENGTHS)
        parts: list[Slice] = []
        for _ in range(length // _WINDOW):
            parts.append(pool.play(_WINDOW))
            now = _state(pool, parts[-1])
            near = now.failing < healthy.failing + _DISTINCT / 2 and now.present < _NEAR * healthy.present + 1
            # While the backlog's requests are in their backoffs, the pool only seems to have recovered.
            if near and len(parts) * _WINDOW >= self._settling:
                return None
            # With many attempts, a request is many events and leaves many behind. Each quarter needs a
            # window.
            if len(parts) >= 4 and (pool.seconds > _TRIAL_SECONDS or now.present > 2 * _DEEPEST):
                break
        quarter = len(parts) // 4
        middle, last = (_state(pool, merged(parts[end - quarter : end])) for end in (2 * quarter, len(parts)))
        stays = last.failing > healthy.failing + _DISTINCT and last.present > _DRAINING * middle.present
        return last if stays else None


class BistablePool(NetworkSimulator):
    """Stays in the healthy state, if `trials` find that there is another."""

    trials: Trials

    @cached_property
    def _empty(self) -> dict[str, Records]:
        return {name: value.copy() for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def play(self, customers: int) -> Slice:
        if (collapsed := self.trials.collapsed) is None:
            return super().play(customers)
        empty = self._empty
        kept: list[Slice] = []
        collapses = 0
        while customers or not kept:
            # A short remainder joins the last window.
            size = customers if customers < 2 * _WINDOW else _WINDOW
            part = super().play(size)
            if collapses == _MOST_RESTARTS or not self._has_collapsed(part, size, collapsed):
                kept.append(part)
                customers -= size
            else:
                collapses += 1
                self._restart(empty)
        found = merged(kept)
        found.sums[self.recorder.columns[TOP, "collapses"]] = collapses
        return found

    def _has_collapsed(self, window: Slice, size: int, collapsed: State) -> bool:
        """Whether it is over halfway there. The backlog shows that first, where the two states' differ."""
        healthy = self.trials.healthy
        halfway = (healthy.present + min(collapsed.present, self.trials.deep)) / 2
        if self.gauges["present"][0] > halfway > _NEAR**2 * healthy.present:
            return True
        # A very short window is too noisy to judge by its failures.
        return 4 * size >= _WINDOW and 2 * _state(self, window).failing > healthy.failing + collapsed.failing

    def _restart(self, empty: Mapping[str, Records]) -> None:
        events = int(self.state["events"][0])
        vars(self).update({name: value.copy() for name, value in empty.items()})
        self.state["events"] = self.state["last_arrival"] = events
        if self.tokens.size < self.recorder.room:
            self.grow(self.recorder.room)
        super().play(max(_WINDOW, int(self.trials.warm_up)))

    def warnings(self, sums: Mapping[Key, float]) -> list[Caveat]:
        if (collapsed := self.trials.collapsed) is None:
            return super().warnings(sums)
        backlog, collapses = float(f"{self.trials.tipping_backlog:.2g}"), sums[TOP, "collapses"]
        sentences = [
            "These are the figures of the healthy state, but this system can also stay in a collapse,",
            f"where goodput is {collapsed.goodput:.3g} and {collapsed.failing:.0%} of requests fail.",
            f"A backlog of about {backlog:,.0f} requests tips it.",
        ]
        if collapses:
            between = sums[TOP, "customers"] / collapses
            sentences.append(f"It also collapsed by chance, about once in {between:,.0f} requests.")
        sentences.append(self.trials.cure)
        return [*super().warnings(sums), Caveat(code="metastable", detail=" ".join(sentences))]
