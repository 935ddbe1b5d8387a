"""`mg1` with phase-type laws as one large Markov chain. It shares only the definition with the solver."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu, spsolve

IDLE = ("idle", 0, 0)


def random_law(random, mean):
    """Two phases, from nearly Erlang to hyperexponential."""
    start, onward = random.choice([1.0, random.uniform()]), random.choice([0.0, 1.0, random.uniform()])
    first, second = np.exp(random.uniform(-0.8, 0.8, 2))
    initial, generator = np.array([start, 1 - start]), np.array([[-first, onward * first], [0, -second]])
    generator *= initial @ np.linalg.solve(-generator, np.ones(2)) / mean
    return {"type": "phase_type", "initial": initial.tolist(), "generator": generator.tolist()}


def explore(starts, moves):
    """The states reachable from `starts`, and their generator. A move to None leaves the chain."""
    states = list(dict.fromkeys(starts))
    index = {state: number for number, state in enumerate(states)}
    entries = []
    for row, state in enumerate(states):
        for target, rate in moves(state):
            if rate > 0:
                entries.append((row, row, -rate))
                if target is not None:
                    if target not in index:
                        index[target] = len(states)
                        states.append(target)
                    entries.append((row, index[target], rate))
    rows, columns, rates = zip(*entries, strict=True)
    return states, sparse.csc_array((rates, (rows, columns)), shape=(len(states),) * 2)


class Absorption:
    """The time until a chain is left."""

    def __init__(self, weights, moves):
        states, self.generator = explore(weights, moves)
        self.initial = np.array([weights.get(state, 0.0) for state in states])
        solver = splu(-self.generator)
        times = solver.solve(np.ones(len(states)))
        self.mean = self.initial @ times
        self.variance = 2 * self.initial @ solver.solve(times) - self.mean**2

    def tails(self, times):
        rate = -self.generator.diagonal().min()
        step = (sparse.eye_array(len(self.initial)) + self.generator / rate).T.tocsr()
        most = rate * max(times)
        remaining, vector = [], self.initial
        for _ in range(int(most + 10 * most**0.5 + 30)):
            remaining.append(vector.sum())
            vector = step @ vector
        chances = stats.poisson.pmf(np.arange(len(remaining)), rate * np.array(times)[:, None])
        return chances @ remaining / chances.sum(axis=1)


class BruteForce:
    """A state is the count and the server's (activity, place in the busy period, phase)."""

    def __init__(self, system, room=120):
        self.rate, self.room = system["arrival_rate"], system.get("capacity", room)
        self.threshold, self.limit = system.get("start_threshold", 1), system.get("service_limit")
        self.policy = system.get("vacation", {}).get("policy")
        self.laws = {
            "vacation": system.get("vacation", {}).get("duration"),
            "setup": system.get("setup"),
            "first": system.get("first_service", system["service"]),
            "service": system["service"],
        }
        self.states, generator = explore([(0, server) for server, _ in self.rest(0)], self.moves)
        # Visits between returns to one state keep their relative accuracy; a row of ones would not.
        home = next(
            row
            for row, (count, server) in enumerate(self.states)
            if count == self.threshold and server[0] == "first"
        )
        others = np.delete(np.arange(len(self.states)), home)
        visits = spsolve(-generator[others][:, others].T.tocsc(), generator[[home]].toarray()[0, others])
        self.chances = np.insert(visits, home, 1.0) / (1 + visits.sum())

    def begin(self, activity, place=0):
        initial = self.laws[activity]["initial"]
        return [((activity, place, phase), chance) for phase, chance in enumerate(initial) if chance]

    def wake(self, count):
        if count >= self.threshold:
            return self.begin("setup") if self.laws["setup"] else self.begin("first", 1)
        return self.begin("vacation") if self.policy == "multiple" else [(IDLE, 1.0)]

    def rest(self, count):
        return self.begin("vacation") if self.policy else self.wake(count)

    def arrive(self, count, server):
        if count == self.room:
            return []
        return self.wake(count + 1) if server == IDLE else [(server, 1.0)]

    def progress(self, count, server):
        """The server's own moves: its next state, whether a customer leaves, and the rate."""
        activity, place, phase = server
        if server == IDLE:
            return
        row = self.laws[activity]["generator"][phase]
        for other, rate in enumerate(row):
            if other != phase:
                yield (activity, place, other), False, rate
        if activity == "vacation":
            following = self.wake(count)
        elif activity == "setup":
            following = self.begin("first", 1)
        elif count == 1 or place == self.limit:
            following = self.rest(count - 1)
        else:
            following = self.begin("service", place + 1 if self.limit else 2)
        for target, chance in following:
            yield target, place > 0, max(-sum(row), 0) * chance

    def moves(self, state):
        count, server = state
        for target, chance in self.arrive(count, server):
            yield (count + 1, target), self.rate * chance
        for target, leaves, rate in self.progress(count, server):
            yield (count - leaves, target), rate

    def in_system(self):
        return np.bincount([count for count, _ in self.states], self.chances)

    def at_busy_start(self):
        """The rate at which busy periods start, by the count."""
        rates = np.zeros(self.room + 1)
        for (count, server), chance in zip(self.states, self.chances, strict=True):
            for (after, target), rate in self.moves((count, server)):
                if target[0] == "first" and (server[0] != "first" or after < count):
                    rates[after] += chance * rate
        return rates

    def served(self, size):
        """The pmf of the number served in a busy period, by counting departures."""

        def moves(state):
            count = state[0]
            for (after, target), rate in self.moves(state):
                yield ((after, target) if after >= count else None), rate

        states = [(count, server) for count, server in self.states if server[1]]
        index = {state: number for number, state in enumerate(states)}
        solver = splu(-explore(states, moves)[1].T.tocsc())
        onward = sparse.lil_array((len(states),) * 2)
        for count, server in states:
            for target, leaves, rate in self.progress(count, server):
                if leaves and target[0] == "service" and rate:
                    onward[index[count - 1, target], index[count, server]] += rate
        vector, starts = np.zeros(len(states)), self.at_busy_start()
        for count in np.flatnonzero(starts):
            for server, chance in self.begin("first", 1):
                vector[index[count, server]] = chance * starts[count] / starts.sum()
        pmf, onward = [0.0], onward.tocsr()
        for _ in range(size - 1):
            following = onward @ solver.solve(vector)
            pmf.append(vector.sum() - following.sum())
            vector = following
        return np.array(pmf)

    def measures(self):
        def share(*activities):
            return sum(
                p for (_, server), p in zip(self.states, self.chances, strict=True) if server[0] in activities
            )

        pmf, serving = self.in_system(), share("first", "service")
        blocking = pmf[self.room] if pmf.size > self.room else 0.0
        present, admitted = pmf @ np.arange(pmf.size), self.rate * (1 - blocking)
        switches = self.at_busy_start().sum()
        return {
            "utilization": serving,
            "throughput": admitted,
            "prob_empty": pmf[0],
            "mean_in_system": present,
            "mean_in_queue": present - serving,
            "mean_wait": (present - serving) / admitted,
            "mean_sojourn": present / admitted,
            "prob_blocking": blocking,
            "prob_vacation": share("vacation"),
            "switch_rate": switches,
            "mean_busy_period": serving / switches,
            "mean_served_per_busy_period": admitted / switches,
        }

    def time(self, name):
        """A tagged customer's state is its position, the number behind it and the server's state."""

        def alive(position, behind, server):
            over = position == 0 or (name == "wait" and position == 1 and server[1])
            return None if over else (position, min(behind, self.threshold - 1), server)

        def moves(state):
            position, behind, server = state
            for target, chance in self.arrive(min(position + behind, self.room), server):
                yield alive(position, behind + 1, target), self.rate * chance
            for target, leaves, rate in self.progress(position + behind, server):
                yield alive(position - leaves, behind, target), rate

        weights, admitted = {}, self.measures()["throughput"] / self.rate
        for (count, server), chance in zip(self.states, self.chances, strict=True):
            for target, share in self.arrive(count, server):
                if state := alive(count + 1, 0, target):
                    weights[state] = weights.get(state, 0.0) + chance * share / admitted
        return Absorption(weights, moves) if weights else None
