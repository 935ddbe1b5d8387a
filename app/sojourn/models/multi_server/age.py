"""The wait in an unlimited queue with bursts or groups, from the age of its oldest customer.

While anyone waits, the servers change state at the rates C and take the oldest at the rates D. That
customer's age rises at rate 1. When it is taken, the age drops by the gap to the next arrival, or by nothing
if the next is of the same group. Let the drop take time too, in which the arrival phase runs and the servers
stand still. The age is then a fluid queue (`numerics.markov.fluid`).

With its matrix Psi, the generator Q++ among its rising states, and the rates Q-+ into them, the age has the
density y exp(K x), where K = Q++ + Psi Q-+ and y is the flow of arrivals who find the servers busy and nobody
waiting. So customers who have waited x are taken at the rate y exp(K x) D 1: a phase-type law, once scaled.

See "Unlimited queues" in docs/methods/pool_chains.md.
"""

from functools import cached_property

import numpy as np

from sojourn.laws.batch import Sizes
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.fluid import first_return
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.phase_type import MAP, PH
from sojourn.numerics.markov.qbd import sum_of_powers

SINGLY = Sizes(np.ones(1))


def _joint(group: Floats, arrivals: Floats, servers: Floats) -> Floats:
    """The Kronecker product of three matrices."""
    product = np.einsum("ab,cd,ef->acebdf", group, arrivals, servers)
    return np.asarray(product.reshape(len(group) * len(arrivals) * len(servers), -1))


class Age:
    """`first` is y as a share of all customers, with an axis for each part of a state.

    The parts are how many of the oldest customer's group follow it, the arrival phase just after it came, and
    the servers' state. Groups of geometric size have no memory, and so the first axis has one entry.
    `returns` is Psi Q-+, if that is known already.
    """

    def __init__(
        self,
        arrivals: MAP,
        sizes: Sizes,
        changes: Floats,
        departures: Floats,
        first: Floats,
        returns: Floats | None = None,
    ) -> None:
        self.shape, self.first = first.shape, first.ravel()
        groups, phases, states = map(np.eye, first.shape)
        follows = np.eye(len(groups), k=-1) + sizes.ratio * groups
        last = sizes.fall * groups[:, :1]
        rising = _joint(groups, phases, changes) + _joint(follows, phases, departures)
        dropping = _joint(last, phases, departures)
        if returns is None:
            arriving = _joint(sizes.head[None, :] / sizes.fall, arrivals.arrivals, states)
            falling = _joint(np.ones((1, 1)), arrivals.moves, states)
            returns = (
                first_return(np.block([[rising, dropping], [arriving, falling]]), len(rising)) @ arriving
            )
        self.moves = rising + returns
        """K, but for its diagonal."""
        np.fill_diagonal(self.moves, 0.0)
        stays = fundamental_matrix(rising, dropping.sum(axis=1))
        self.times = sum_of_powers(stays @ returns) @ stays
        """(-K)^-1."""
        self.departures = np.tile(departures, (len(groups) * len(phases), 1))
        """From each state: the rate at which the oldest is taken, by the servers' next state."""

    @cached_property
    def _taken(self) -> Floats:
        return np.asarray(self.times @ self.departures.sum(axis=1))

    @cached_property
    def wait(self) -> PH:
        """Its initial probabilities add up to the share who wait."""
        taken = self._taken
        return PH(self.first * taken, self.moves * taken / taken[:, None], self.endings.sum(axis=1))

    @cached_property
    def endings(self) -> Floats:
        """The rates of exit of `wait`, by the servers' next state."""
        return np.asarray(self.departures / self._taken[:, None])

    def reversed_wait(self) -> PH:
        """The same law with time reversed, so that a wait starts in the state that its own arrival left."""
        held = self.first @ self.times
        # A phase that no customer leaves behind is never entered, and only needs some way out.
        scale = np.where(held > 0, held, 1.0)
        exits = np.where(held > 0, self.first / scale, 1.0)
        return PH(held * self.departures.sum(axis=1), self.moves.T * held / scale[:, None], exits)
