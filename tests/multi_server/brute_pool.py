"""A pool's chain, found state by state from the rules of its options. It shares no code with the solvers."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve


def explore(starts, events):
    """The states that can be reached, their generator, and the rates of each named ending."""
    index = {state: place for place, state in enumerate(starts)}
    states, entries, endings = list(starts), [], {"served": Counter(), "gone": Counter()}
    for source, state in enumerate(states):
        for target, rate in events(state):
            if rate > 0:
                entries.append((source, source, -rate))
                if target in endings:
                    endings[target][source] += rate
                    continue
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries.append((source, index[target], rate))
    rows, columns, rates = zip(*entries, strict=True)
    return states, sparse.csc_array((rates, (rows, columns)), shape=(len(states),) * 2), endings


class BrutePool:
    """A state is (present, on, starting, in a burst). `cut` stands in for a missing capacity."""

    def __init__(self, spec, cut=None):
        self.spec, self.scaling = spec, spec.get("scaling", {})
        self.room = spec.get("capacity") or spec.get("population") or cut
        self.servers = spec.get("servers", self.room)
        self.least = self.scaling.get("min_servers", 0) if self.scaling else self.servers
        self.target = Fraction(str(self.scaling.get("target", 1)))
        self.giving_up = 1 / spec["patience"]["mean"] if "patience" in spec else 0.0
        batch = spec.get("batch_size", {"type": "fixed", "value": 1})
        if batch["type"] == "geometric":
            last = 1 / batch["mean"]
            self.sizes = {k + 1: last * (1 - last) ** k for k in range(int(-36 / math.log(1 - last)))}
        else:
            self.sizes = (
                {batch["value"]: 1.0} if "value" in batch else dict(enumerate(batch["probabilities"], 1))
            )

        self.states, generator, _ = explore(
            [(0, self.least, 0, 0)], lambda state: (e[:2] for e in self.events(state))
        )
        law = np.append(1.0, spsolve(generator[1:, 1:].T.tocsc(), -generator[[0], 1:].toarray()[0]))
        self.law = law / law.sum()
        self.pmf = np.bincount([state[0] for state in self.states], self.law)
        self.offered, self.joining = 0.0, Counter()
        for (present, on, starting, phase), chance in zip(self.states, self.law, strict=True):
            for size, share in self.sizes.items():
                rate = chance * share * self.rate(present, phase)
                self.offered += rate * size
                after = self.settle(min(present + size, self.room), on, starting, phase)[0]
                for place in range(present + 1, after[0] + 1):
                    self.joining[max(place - on, 0), after] += rate
        self.admitted = sum(self.joining.values())

    def rate(self, present, phase):
        rate = self.spec["arrival_rate"]
        if burst := self.spec.get("burst"):
            rate *= burst["factor"] ** phase / (1 + burst["share"] * (burst["factor"] - 1))
        return rate * (self.spec["population"] - present) if "population" in self.spec else rate

    def speed(self, busy):
        slow = self.spec.get("contention", {})
        growth = 1 + slow.get("linear", 0) * (busy - 1) + slow.get("quadratic", 0) * busy * (busy - 1)
        return (
            1 / (self.spec["service"]["mean"] * growth * max(1, busy / slow.get("cores", math.inf)))
            if busy
            else 0
        )

    def settle(self, present, on, starting, phase):
        """The state that follows at once, and the servers started."""
        started = 0
        while "keep_alive" not in self.scaling and on > max(present, self.least):
            on -= 1
        while on + starting + started < self.servers and (on + starting + started) * self.target < present:
            started += 1
        return (present, on, starting + started, phase), started

    def events(self, state):
        """Each with the next state, its rate, its kind, and the servers that it starts."""
        present, on, starting, phase = state
        busy = min(present, on)
        found = [
            (
                (min(present + size, self.room), on, starting, phase),
                share * self.rate(present, phase),
                "arrival",
            )
            for size, share in self.sizes.items()
        ]
        found.append(((present - 1, on, starting, phase), busy * self.speed(busy), "end"))
        found.append(((present - 1, on, starting, phase), (present - busy) * self.giving_up, "gives up"))
        if burst := self.spec.get("burst"):
            rate = (1 if phase else burst["share"] / (1 - burst["share"])) / burst["mean_duration"]
            found.append(((present, on, starting, 1 - phase), rate, "spell"))
        if starting:
            found.append(
                ((present, on + 1, starting - 1, phase), starting / self.scaling["setup"]["mean"], "on")
            )
        if "keep_alive" in self.scaling and on > self.least:
            found.append(
                ((present, on - 1, starting, phase), (on - busy) / self.scaling["keep_alive"]["mean"], "off")
            )
        for target, rate, kind in found:
            if rate > 0:
                after, started = self.settle(*target)
                yield after, rate, kind, started

    def customer_events(self, tagged, until_served):
        """A customer's place in the queue, which is 0 in service, and the pool's state."""
        place, state = tagged
        present, on = state[:2]
        for after, rate, kind, _ in self.events(state):
            if not place:
                own = rate / min(present, on) if kind == "end" else 0.0
                yield from (("served", own), ((0, after), rate - own))
            elif kind in ("end", "on"):
                yield "served" if place == 1 and until_served else (place - 1, after), rate
            elif kind == "gives up":
                yield "gone", self.giving_up
                yield (place - 1, after), (place - 1) * self.giving_up
                yield (place, after), (present - on - place) * self.giving_up
            else:
                yield (place, after), rate

    def time(self, name, at):
        """The mean, variance and tail of a time; and the share of all arrivals who end it served by then."""
        starts = [tagged for tagged in self.joining if tagged[0] or name == "sojourn"]
        if not starts:
            return 0.0, 0.0, 0.0, self.admitted / self.offered
        states, generator, endings = explore(
            starts, lambda tagged: self.customer_events(tagged, name == "wait")
        )
        start = np.array([self.joining[tagged] for tagged in states]) / self.admitted
        served = spsolve(
            -generator, np.array([endings["served"][place] for place in range(len(states))], float)
        )
        means = spsolve(-generator, np.ones(len(states)))
        later = expm_multiply(generator.T * at, start)
        level = (1 - start.sum() + (start - later) @ served) * self.admitted / self.offered
        mean = start @ means
        return mean, 2 * start @ spsolve(-generator, means) - mean**2, later.sum(), level

    def measures(self):
        present, on, starting, _ = np.array(self.states).T
        busy = np.minimum(present, on)
        cores = self.spec.get("servers") or self.spec["contention"].get("cores", 1)
        starts = [sum(rate * started for _, rate, _, started in self.events(state)) for state in self.states]
        return {
            "utilization": self.law @ np.minimum(busy / cores, 1),
            "throughput": self.law @ [count * self.speed(count) for count in busy],
            "prob_empty": self.pmf[0],
            "mean_in_system": self.law @ present,
            "mean_in_queue": self.law @ (present - busy),
            "mean_wait": self.law @ (present - busy) / self.admitted,
            "mean_sojourn": self.law @ present / self.admitted,
            "prob_wait": sum(rate for (place, _), rate in self.joining.items() if place) / self.admitted,
            "prob_blocking": 1 - self.admitted / self.offered,
            "prob_abandon": self.law @ (present - busy) * self.giving_up / self.admitted,
            "mean_servers": self.law @ (on + starting),
            "switch_rate": self.law @ starts,
        }
