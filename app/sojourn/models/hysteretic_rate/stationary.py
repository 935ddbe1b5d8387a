"""The measures, and the stationary law of the number present.

The states are (n, slow) for n <= N and (n, fast) for n > K. `slow` gives the former, and the rate r of
switches. A fast spell is a busy period of a plain batch queue in w = n - K - 1, which ends at w = -1. For
f = C(w + 1, k), which is 0 there, Dynkin's formula says that

    E[f at the start] = -E[integral over the spell of (generator applied to f)].

With k = 1, 2 and 3 that gives the spell's length and the integrals of w and of C(w, 2) in turn, each as
positive terms over the drift nu - lam m. So no measure needs the infinite tail or is a difference from 1.
They equal equations (18) and (20) of Liu and Tseng, once the misprint in (20) is corrected.

The fast states f[n] themselves follow by level crossing, again in positive terms:

    nu f[n+1] = r + lam * sum over i <= n of f[i] P(X > n - i)              for K <= n <= N,
    nu f[n+1] = lam * sum over i <= n of (s[i] + f[i]) P(X > n - i)         for n >= N.

See "Measures" and "Number present" in docs/methods/hysteretic_rate.md.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.models.hysteretic_rate.batch_sequence import BatchSequence
from sojourn.models.hysteretic_rate.slow import slow_states
from sojourn.models.hysteretic_rate.spec import HystereticRate
from sojourn.numerics.arrays import EPSILON, Complexes, Floats

# A share is promised to 1e-8 relative or 1e-12 absolute, so one below this counts as this large.
_SMALLEST_SHARE = 1e-4
_LOG_LARGEST = math.log(np.finfo(np.float64).max)


class Stationary:
    """`sizes[j]` is P(X = j + 1), `size_tails[j]` is P(X > j), and `slow[n]` is P(n present, and slow)."""

    def __init__(self, system: HystereticRate) -> None:
        self.system = system
        self.sizes = BatchSequence(*system.batch_size.sizes())
        self.size_tails = self.sizes.tail_sums()
        self.mean_size = system.batch_size.mean_size()
        rate, lower, upper = system.arrival_rate, system.lower_threshold, system.upper_threshold
        self.throughput = rate * self.mean_size
        self.drift = system.fast_service_rate - self.throughput
        slow = slow_states(self.sizes, rate / system.service_rate, lower, upper)
        self._overshoot = slow.overshoot

        # E[C(w + 1, k)] at the start of a fast spell, where w is the band plus the overshoot of N + 1.
        band = upper - lower
        over = slow.overshoot.without_first().binomial_sums(3)
        height = band + 1 + over[0]
        pairs = math.comb(band + 1, 2) + (band + 1) * over[0] + over[1]
        triples = math.comb(band + 1, 3) + math.comb(band + 1, 2) * over[0] + (band + 1) * over[1] + over[2]
        # Over one fast spell, the integrals of 1, of w and of C(w, 2).
        _, size_pairs, size_triples = self.size_tails.binomial_sums(3)
        spread = rate * (self.mean_size + size_pairs)
        spell = height / self.drift
        area = (pairs + spread * spell) / self.drift
        pair_area = (triples + spread * area + rate * (size_pairs + size_triples) * spell) / self.drift
        self._excess, self._pair_excess = area / spell, pair_area / spell

        switching = slow.switching * system.service_rate
        slow_time, fast_time = float(slow.weights[1:].sum()), switching * spell
        busy = slow_time + fast_time
        total = float(slow.weights[0]) + busy
        self.slow = slow.weights / total
        utilization, prob_fast = busy / total, fast_time / total
        queue = float(self.slow[1:] @ np.arange(upper)) + prob_fast * (lower + self._excess)
        log_period = math.log(busy / rate) - slow.log_empty
        self.measures = {
            "utilization": utilization,
            "throughput": self.throughput,
            "prob_empty": float(self.slow[0]),
            "mean_in_system": queue + utilization,
            "mean_in_queue": queue,
            "mean_wait": queue / self.throughput,
            "mean_sojourn": (queue + utilization) / self.throughput,
            "prob_wait": (self.size_tails.without_first().total() + utilization) / self.mean_size,
            "switch_rate": switching / total,
            "mean_busy_period": math.exp(log_period) if log_period < _LOG_LARGEST else math.inf,
            "prob_slow": slow_time / total,
            "prob_fast": prob_fast,
            "mean_fast_period": spell,
        }
        # The drift is a difference of terms that hold four roundings: both rates, the mean and a product.
        sensitivity = 4 * EPSILON * system.fast_service_rate / self.drift
        self.error = slow.rounding + slow.error / busy + sensitivity
        self.slow_share_error = self.error + slow.error / max(slow_time, _SMALLEST_SHARE * total)

    @cached_property
    def variance(self) -> float:
        mean = self.measures["mean_in_system"]
        within_fast = 2 * self._pair_excess + self._excess - self._excess**2
        fast = within_fast + (self.system.lower_threshold + 1 + self._excess - mean) ** 2
        return float(self.slow @ (np.arange(self.slow.size) - mean) ** 2) + self.measures["prob_fast"] * fast

    @cached_property
    def fast_kernel(self) -> BatchSequence:
        """(lam / nu) P(X > j), the kernel of level crossing while fast."""
        return self.size_tails.scaled(self.system.arrival_rate / self.system.fast_service_rate)

    @cached_property
    def fast(self) -> Floats:
        """P(n present, and fast) for n up to N."""
        lower, upper = self.system.lower_threshold, self.system.upper_threshold
        lowest = self.measures["switch_rate"] / self.system.fast_service_rate
        return np.append(
            np.zeros(lower + 1), lowest * self.fast_kernel.renewal(upper - lower + 1).cumsum()[:-1]
        )

    @cached_property
    def inflow(self) -> BatchSequence:
        """The rate of jumps from N or less to N + 1 + j or more, over the fast service rate."""
        switching = self._overshoot.scaled(self.measures["switch_rate"] / self.system.fast_service_rate)
        return switching.with_head(switching.head + self.fast_kernel.carried_past(self.fast).head)

    @cached_property
    def prob_above(self) -> float:
        """P(n > N)."""
        return self.inflow.total() * self.system.fast_service_rate / self.drift

    @cached_property
    def tails(self) -> Floats:
        """P(n > k) for k up to N."""
        return np.append(self.prob_above, (self.slow + self.fast)[:0:-1]).cumsum()[::-1]

    def tail_function(self, logs: Complexes) -> Complexes:
        """The generating function of P(n > k), at z = exp(logs).

        Above N the law has the generating function inflow(z) / (1 - z fast_kernel(z)). Its tails are written
        with tail sums of both, so that nothing cancels at z = 1.
        """
        steps = self.fast_kernel.tail_sums().at(logs)
        divisor = self.drift / self.system.fast_service_rate - special.expm1(logs) * steps
        above = (self.inflow.strict_tail_sums().at(logs) + self.prob_above * steps) / divisor
        return BatchSequence(self.tails).at(logs) + np.exp(self.tails.size * logs) * above
