"""One server that takes batches, with Poisson arrivals and any service time: measures and distributions.

`batch_chain` gives the queue between batches, and `batch_transforms` the transforms. The moments here are
those transforms' derivatives, worked out. Times are counted in mean gaps between arrivals, so each factorial
moment of the number who arrive during a time is a plain moment of that time.

See "Batching" in docs/methods/pool_formulas.md.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.distributions.base import Distribution, variance_error
from sojourn.distributions.combined import ShiftedTime
from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.transformed import TransformedTime
from sojourn.laws.sums import chance_of_zero, steps_of
from sojourn.models.base import Solution
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.formulas.answers import Answers, variance_from
from sojourn.models.multi_server.formulas.batch_chain import BatchChain
from sojourn.models.multi_server.formulas.batch_transforms import BatchTime, BatchTransforms
from sojourn.models.multi_server.spec import MultiServer
from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats

_METHOD = "chain of batches, folded by its ladder heights; Fourier inversion"
# The values of the queue's generating function that one window of times may take: about a second.
_WORK, _LEAST_TERMS, _MOST_TERMS = 1 << 21, 1 << 10, 1 << 19
# The roundings in a sum of terms that cancel.
_CANCELLING = 16 * EPSILON


def applies(system: MultiServer) -> bool:
    unlimited = not (system.places or system.patience or system.population)
    if not (system.batching and system.options == {"batching"} and unlimited):
        return False
    return system.servers == 1 and system.poisson and system.batching.max_delay is None


def past_limit(system: MultiServer) -> str | None:
    if system.batching and system.batching.max_size > limits.EXACT_BATCH:
        return f"Batching is solved up to a max_size of {limits.EXACT_BATCH:,}."
    return None


def solve(system: MultiServer) -> Solution:
    assert system.service
    assert system.batching
    return _Batching(BatchChain(system.offered_rate(), system.service, system.batching)).answers()


class _AfterItems(ShiftedTime):
    """Subtracting the shift rounds, and must not put a time that is on an atom just before it."""

    def survival(self, values: Floats) -> Estimate:
        return super().survival(np.where(values > self.shift, values * (1 + 4 * EPSILON), values))

    def curve(self, times: Floats) -> Floats:
        return np.where(times < self.shift, 1.0, self.time.curve(np.maximum(times - self.shift, 0.0)))


class _Batching:
    def __init__(self, chain: BatchChain) -> None:
        self.chain, self.transforms = chain, BatchTransforms(chain)
        least, most, queues = chain.least, chain.most, np.arange(chain.most + 1.0)
        first, _, cancelled = chain.leftover_moments
        pairs = np.append(chain.short, chain.first_leftovers[0]) * queues * (queues - 1) / 2
        others = max(chain.full - chain.first_leftovers[0], 0.0)
        self.ready = np.append(pairs[2:], most * (first + others * (most - 1) / 2))
        """The summed times until ready, by the queue then: from 1, and last for all from b on."""
        self.stages = least - queues[1:least]
        self.filling = queues[1:least] * chain.short[1:least] + chain.idle[:-1]
        """The customers who then wait for this many more arrivals."""
        self.queue = float(self.ready.sum() + self.filling @ self.stages) / chain.mean_size
        self.at_once = float(chain.idle[-1]) / chain.mean_size
        self.delayed = (
            float(chain.short @ queues[:-1] + chain.full * most + chain.idle[:-1].sum()) / chain.mean_size
        )
        self.serving = float(chain.batches @ (chain.sizes * chain.loads(1))) / chain.mean_size
        self.cancelled = _CANCELLING * most * cancelled / chain.mean_size

    def answers(self) -> Answers:
        chain = self.chain
        measures = {
            "utilization": float(chain.batches @ chain.loads(1)) / chain.mean_size,
            "throughput": chain.rate,
            "prob_empty": float(chain.idle[0]) / chain.mean_size,
            "mean_in_system": self.queue + self.serving,
            "mean_in_queue": self.queue,
            "mean_wait": self.queue / chain.rate,
            "mean_sojourn": (self.queue + self.serving) / chain.rate,
            "prob_wait": self.delayed,
            "mean_batch_size": chain.mean_size,
        }
        makers = {"in_system": self._present, "wait": self._wait, "sojourn": self._sojourn}
        return Answers(_METHOD, measures, chain.error + self.cancelled / self.queue, makers)

    @cached_property
    def _wait_variance(self) -> float:
        chain, stages = self.chain, self.stages
        most, queues = chain.most, np.arange(float(chain.most))
        first, second, _ = chain.leftover_moments
        if second == math.inf:
            return math.inf
        short = chain.short @ (queues * (queues - 1) * (queues - 2)) / 3
        full = most * (second + first * (most - 2) + chain.full * (most - 1) * (most - 2) / 3)
        filling = 2 * self.ready[: stages.size] @ stages + self.filling @ (stages * (stages + 1))
        return float(short + full + filling) / chain.mean_size - self.queue**2

    def _time(self, time: BatchTime, served: bool, mean: float, variance: float) -> TransformedTime:
        """With `served`, the draw of the service is added."""
        chain, law = self.chain, self.chain.service

        def transform(s: Complexes) -> Complexes:
            waited = time.delayed_share(s)
            tail = (self.delayed - waited) / s
            return tail + (waited + self.at_once) * law.transform(s, 1) if served else tail

        full_batch = [law.moment(1) + chain.most * chain.per_item] if steps_of([law]) else []
        found = TransformedTime(
            transform,
            mean / chain.rate,
            variance / chain.rate**2,
            zero=self.at_once * (chance_of_zero(law) if served else 1),
            smooth=law.smooth and not chain.per_item,
            known=[(self.at_once, law)] if served and not law.smooth else (),
            spacings=sorted({*full_batch, *steps_of([law])}, reverse=True),
            scale=None if mean < math.inf else law.moment(1) + chain.least / chain.rate,
            noise=time.noise * (1 if served else self.delayed),
            most_terms=min(max(_WORK // (time.marks + 1), _LEAST_TERMS), _MOST_TERMS),
            decay=time.decay,
        )
        if variance < math.inf:
            error = chain.error * (variance + mean**2) + self.cancelled * chain.most
            found.moment_error = variance_error(error, variance, mean)
        return found

    def _wait(self) -> Distribution:
        return self._time(BatchTime(self.transforms, items=False), False, self.queue, self._wait_variance)

    def _sojourn(self) -> Distribution:
        chain, law, each = self.chain, self.chain.service, self.chain.rate * self.chain.per_item
        shares, items = chain.batches * chain.sizes / chain.mean_size, each * (chain.sizes - chain.least)
        mean, variance = float(shares @ items), self._wait_variance
        if variance < math.inf:
            covariance = float(self.ready[chain.least - 1 :] @ items) / chain.mean_size - self.queue * mean
            variance += float(shares @ (items - mean) ** 2) + 2 * covariance
            variance += chain.rate**2 * variance_from(law.moment(2), law.moment(1))
        mean += self.queue + chain.rate * law.moment(1)
        time = self._time(BatchTime(self.transforms, items=True), True, mean, variance)
        return _AfterItems(time, chain.least * chain.per_item) if chain.per_item else time

    def _present(self) -> Distribution:
        chain, transforms, mean = self.chain, self.transforms, self.queue + self.serving
        first, second, _ = chain.leftover_moments
        square = math.inf
        if second < math.inf:
            one, two, sizes = chain.loads(1), chain.loads(2), chain.sizes
            total = chain.batches @ (sizes * (sizes * one + two) + two / 2 + chain.loads(3) / 3)
            total += (second + 2 * chain.most * first) * one[-1] + first * two[-1]
            square = float(total + chain.idle @ np.arange(chain.least) ** 2) / chain.mean_size
        return TransformedCount(
            lambda gap: (1 - transforms.present(gap)) / gap,
            mean,
            variance_from(square, mean),
            least_size=2 * transforms.largest,
            noise=transforms.noise,
            decay=lambda: math.log1p(transforms.decay / chain.rate),
        )
