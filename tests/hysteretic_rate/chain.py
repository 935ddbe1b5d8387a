"""The model by brute force: its whole Markov chain, cut off far out, and a tagged customer's chain on top."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu


def batch_pmf(system):
    """P(size = 1), P(size = 2), ..."""
    batch = system.get("batch_size", {"type": "fixed", "value": 1})
    if batch["type"] == "fixed":
        return np.eye(batch["value"])[-1]
    if batch["type"] == "pmf":
        return np.array(batch["probabilities"])
    ratio = 1 - 1 / batch["mean"]
    return ratio ** np.arange(int(-45 / np.log(ratio)) + system["upper_threshold"] + 1) / batch["mean"]


class Chain:
    """States are (number present, fast). Nothing goes above `top`."""

    def __init__(self, system, top):
        self.system, self.top = system, top
        self.lower, self.upper = system["lower_threshold"], system["upper_threshold"]
        self.rates = (system["service_rate"], system["fast_service_rate"])
        self.batches = [(size, share) for size, share in enumerate(batch_pmf(system), 1) if share]
        self.mean_size = sum(size * share for size, share in self.batches)
        self.states = sorted(
            [(n, 0) for n in range(self.upper + 1)] + [(n, 1) for n in range(self.lower + 1, top + 1)]
        )
        index = {state: place for place, state in enumerate(self.states)}
        rates = np.zeros((len(index), len(index)))
        for (n, fast), place in index.items():
            for size, share in self.batches:
                rates[place, index[self.joined(n, fast, size)]] += system["arrival_rate"] * share
            if n:
                rates[place, index[self.left(n, fast)]] += self.rates[fast]
        self.share = dict(zip(self.states, stationary_law(rates), strict=True))
        self.by_speed = np.zeros((2, top + 1))
        for (n, fast), share in self.share.items():
            self.by_speed[fast, n] = share
        self.pmf = self.by_speed.sum(axis=0)

    def joined(self, n, fast, size):
        return min(n + size, self.top), int(fast or n + size > self.upper)

    def left(self, n, fast):
        return n - 1, int(fast and n - 1 > self.lower)

    def measures(self):
        counts, rate = np.arange(self.top + 1), self.system["arrival_rate"]
        slow, fast = self.by_speed[:, 1:].sum(axis=1)
        throughput = slow * self.rates[0] + fast * self.rates[1]
        queue = self.pmf[1:] @ counts[:-1]
        switches = self.share[self.lower + 1, 1] * self.rates[1]
        mates = sum((size - 1) * share for size, share in self.batches)
        return {
            "utilization": slow + fast,
            "throughput": throughput,
            "prob_empty": self.pmf[0],
            "mean_in_system": self.pmf @ counts,
            "mean_in_queue": queue,
            "mean_wait": queue / throughput,
            "mean_sojourn": self.pmf @ counts / throughput,
            "prob_wait": slow + fast + self.pmf[0] * mates / self.mean_size,
            "switch_rate": switches,
            "mean_busy_period": (slow + fast) / (rate * self.pmf[0]),
            "prob_slow": slow,
            "prob_fast": fast,
            "mean_fast_period": fast / switches,
        }


def stationary_law(rates):
    """By state reduction without subtraction. No step goes down by more than three places."""
    size = len(rates)
    for last in range(size - 1, 0, -1):
        near = slice(max(last - 3, 0), last)
        rates[:last, last] /= rates[last, :last].sum()
        assert not rates[last, : near.start].any()
        rates[:last, near] += np.outer(rates[:last, last], rates[last, near])
    law = np.ones(size)
    for state in range(1, size):
        law[state] = law[:state] @ rates[:state, state]
    return law / law.sum()


class Tagged:
    """States are (services to go, others present, fast). Above N others, their number no longer matters."""

    def __init__(self, chain, name):
        cap = chain.upper + 1
        index = {}
        for ahead in range(1, chain.top + 1):
            for others in range(cap + 1):
                for fast in (0, 1):
                    if ahead + others > chain.lower if fast else ahead + others <= chain.upper:
                        index[ahead, others, fast] = len(index)
        entries = []
        for (ahead, others, fast), place in index.items():
            entries.append((place, place, -chain.rates[fast] - chain.system["arrival_rate"]))
            for size, share in chain.batches:
                target = ahead, min(others + size, cap), chain.joined(ahead + others, fast, size)[1]
                entries.append((place, index[target], chain.system["arrival_rate"] * share))
            if ahead > 1:
                target = ahead - 1, others, chain.left(ahead + others, fast)[1]
                entries.append((place, index[target], chain.rates[fast]))
        rows, columns, rates = zip(*entries, strict=True)
        self.generator = sparse.csr_array((rates, (rows, columns)))
        self.start = np.zeros(len(index))
        for (found, was_fast), found_share in chain.share.items():
            for size, share in chain.batches:
                if found_share * share < 1e-32 * (1 - chain.pmf[0]):
                    continue
                n, fast = chain.joined(found, was_fast, size)
                for place in range(found + 1, n + 1):
                    if ahead := place - (name == "wait"):
                        state = index[ahead, min(n - ahead, cap), fast]
                        self.start[state] += found_share * share / chain.mean_size

    def mean_and_variance(self):
        solve = splu(-self.generator.tocsc(), permc_spec="NATURAL").solve
        means = solve(np.ones(self.start.size))
        mean = self.start @ means
        return mean, 2 * self.start @ solve(means) - mean**2

    def tails_and_densities(self, times):
        """By uniformisation."""
        rate = -self.generator.diagonal().min()
        step = (sparse.eye_array(self.start.size) + self.generator / rate).T.tocsr()
        events = rate * max(times)
        remaining, law = [], self.start
        for _ in range(int(events + 10 * events**0.5 + 30)):
            remaining.append(law.sum())
            law = step @ law
        weights = stats.poisson.pmf(np.arange(len(remaining)), rate * np.array(times)[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        return weights @ remaining, -rate * weights[:, :-1] @ np.diff(remaining)
