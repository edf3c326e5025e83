"""Multipliers for many directions at once, by Peaceman-Rachford splitting (a form of ADMM).

Each direction has a point z among the chain's variables. A round reflects it in the unit box, and then,
pushed along the direction, in the constraints. The second reflection is a Kalman smoother, the same one for
all directions, so a round is two matrix products for each stage. The smoother's multipliers tend to the best.

Everything here only proposes, in single precision.
"""

import numpy as np

from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import TINY
from lzcore.kernels.sweeps import Single, pack, split, unpack
from lzcore.sets.chains.chain import Chain, Proposal, certify
from lzcore.sets.chains.filtering import Factor, filtered
from lzcore.sets.chains.guess import DEVIATION, NEWEST, RATIO, SCALE, SCATTER, SHARE, Guess

_STRIDE = 0.25  # how far a typical price moves a variable in a round
_BALANCE = 1.25  # how much further a direction's prices should move than its extreme point
_LEAST_SHARE = 1e-5  # of the largest
_LEAST_SCATTER = 0.2


class Search:
    """The search for the bounds of some rows over a chain's last stage.

    The last ``guess.watched`` rows are that stage's constraints. Each is sought as if its own reading were
    missing, so that its multipliers are ready when a reading falls outside.

    Attributes
    ----------
    reach : ndarray
        The best certified bound of each direction so far.
    guess : Guess
    """

    def __init__(self, chain: Chain, rows: Array, guess: Guess) -> None:
        self.chain, self.guess, self.reach = chain, guess, np.full(2 * len(rows), np.inf)
        self._rows = rows

    def improve(self, rounds: int, settled: int = 0) -> None:
        """Propose, certify, and learn from the certificate how to weigh the variables next time."""
        with np.errstate(all="ignore"):
            proposal = self.propose(rounds, settled)
            reach, _, newest, shares = certify(self.chain, _both_ways(self._rows.T), proposal)
        self.reach = np.minimum(self.reach, reach)
        self.guess.gauges[NEWEST] = np.fmin(newest, 1.0)
        if 0.0 < shares.sum() < np.inf:
            self.guess.weights[SHARE] = (self.guess.weights[SHARE] + shares / shares.sum()) / 2

    def propose(self, rounds: int, settled: int = 0) -> Proposal:
        """Weigh the variables anew, except in the first ``settled`` stages, and go so many rounds."""
        guess, weights, gauges = self.guess, self._weighed(settled), self.guess.gauges.copy()
        factors = self._filter(weights[DEVIATION], list(guess.factors[:settled]))
        cost, spread = self._cost(weights[DEVIATION], factors)
        gauges[SCALE] = scale = spread * gauges[RATIO]

        # The prices stay what they were, under the new variances and units.
        rows = (weights[DEVIATION] / guess.weights[DEVIATION]) ** 2
        columns = np.fmin(np.fmax(guess.gauges[SCALE] / scale, 0.5), 2.0)
        start = guess.z, rows.astype(np.float32), columns.astype(np.float32)
        z, deviations = np.empty(guess.z.shape, np.float32), weights[DEVIATION].astype(np.float32)
        unpack(*start, z)
        whitened = self._iterate(z, (cost / scale).astype(np.float32), deviations, factors, rounds)

        fixed, variances = np.empty(z.shape, np.int16), np.empty_like(deviations)
        moves = np.full((2, len(scale)), 1e-20, np.float32)
        pack(z, start, deviations, fixed, variances, moves)
        weights[SCATTER] = (weights[SCATTER] + np.sqrt(variances)) / 2
        # Whichever of the two has had further to go gets the longer stride next time.
        imbalance = np.fmin(np.fmax(np.sqrt(moves[1] / moves[0]) / _BALANCE, 0.1), 10.0)
        gauges[RATIO] = np.clip(gauges[RATIO] * imbalance**0.3, 0.1, 10.0)
        self.guess = guess._replace(z=fixed, weights=weights, gauges=gauges, factors=tuple(factors))
        return Proposal(np.concatenate([factor.feedback for factor in factors]), whitened, scale)

    def _weighed(self, settled: int) -> Array:
        """A variable in which the extreme points differ much, at a low price, must move freely."""
        weights, ball = self.guess.weights.copy(), self.chain.starts[0]
        weights[:DEVIATION, :ball] = weights[:DEVIATION, :ball].sum(axis=1, keepdims=True) / max(ball, 1)
        prices = weights[SHARE] + _LEAST_SHARE * weights[SHARE].max(initial=1e-6)
        first = self.chain.starts[settled] if settled else 0
        weights[DEVIATION, first:] = np.sqrt(_STRIDE * (weights[SCATTER] + _LEAST_SCATTER) / prices)[first:]
        return weights

    def _filter(self, deviations: Array, factors: list[Factor]) -> list[Factor]:
        starts = self.chain.starts
        for j in range(len(factors), len(self.chain.stages)):
            checkpoint()
            mean, root = factors[-1][:2] if j else (np.zeros(starts[0]), np.diag(deviations[: starts[0]]))
            factors.append(filtered(self.chain.stages[j], mean, root, deviations[starts[j] : starts[j + 1]]))
        return factors

    def _cost(self, deviations: Array, factors: list[Factor]) -> tuple[Array, Array]:
        """The directions over the last stage's white noise, and their standard deviations."""
        stage, rows = self.chain.stages[-1], self._rows
        cost = np.zeros((stage.inputs + stage.variables, len(rows)))
        cost[: stage.inputs] = (rows[:, : stage.inputs] @ factors[-2].root).T
        own = deviations[self.chain.starts[-2] :][: stage.generators]
        cost[stage.inputs : rows.shape[1]] = (rows[:, stage.inputs :] * own).T
        seen, whole = factors[-1].basis[: stage.constraints], np.linalg.norm(cost, axis=0)
        spread = np.linalg.norm(cost - seen.T @ (seen @ cost), axis=0) + 1e-6 * whole
        spread[len(rows) - self.guess.watched :] = whole[len(rows) - self.guess.watched :]
        return _both_ways(cost), np.repeat(np.where(whole > 0.0, spread + TINY, 1.0), 2)

    def _iterate(
        self, z: Single, cost: Single, deviations: Single, factors: list[Factor], rounds: int
    ) -> Single:
        """Move z. The rounds circle around the answer, so their multipliers are averaged."""
        chain, ball, watched = self.chain, self.chain.starts[0], self.guess.watched
        bases = np.concatenate([factor.basis.ravel() for factor in factors])
        innovations = np.concatenate([factor.innovation for factor in factors])
        old, own = deviations[:ball], deviations[ball:]
        whitened = np.zeros((len(innovations), z.shape[1]), np.float32)
        work = np.empty((2, 2 * chain.height, z.shape[1]), np.float32)
        inputs, time = work[0, chain.height : chain.height + ball], np.arange(1, rounds + 1) / (rounds + 1)
        shares = time**2 * (1 - time)
        for share in (shares / shares.sum()).astype(np.float32):
            checkpoint()
            if ball:  # the first stage's inputs are reflected in a ball
                z[:ball] *= 2 / np.sqrt(np.maximum(np.square(z[:ball]).mean(axis=0), 1)) - 1
                inputs[:] = z[:ball] / old[0]
            split(chain.layout, bases, innovations, own, cost, watched, z[ball:], whitened, share, work)
            if ball:
                z[:ball] += 2 * old[0] * inputs
        k = np.arange(2 * watched)
        ignored = len(z) - watched + k // 2, z.shape[1] - len(k) + k
        z[ignored] = np.clip(z[ignored], -1, 1)
        return whitened


def _both_ways(columns: Array) -> Array:
    """Each column negated, and then as it is."""
    doubled = np.repeat(columns, 2, axis=1)
    doubled[:, ::2] *= -1.0
    return np.ascontiguousarray(doubled)
