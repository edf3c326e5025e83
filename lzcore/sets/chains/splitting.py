"""Multipliers for many directions at once, by Peaceman-Rachford splitting (a form of ADMM).

Each direction has a point z among the chain's variables. A round reflects it in the unit box, and then,
pushed along the direction, in the constraints. The second reflection is a Kalman smoother, the same one for
all directions, so a round is two matrix products for each stage. The smoother's multipliers tend to the best.

Old stages change little from one step to the next. So a chain may be cut into *tiers*, each of which takes
part in half as many rounds as the next newer one.

Everything here only proposes, in single precision.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import TINY
from lzcore.kernels.sweeps import Single, Smoother, backward, forward, pack, unpack
from lzcore.sets.chains.chain import Chain, Proposal, certify
from lzcore.sets.chains.filtering import Factor, filtered
from lzcore.sets.chains.guess import DEVIATION, NEWEST, RATIO, SCALE, SCATTER, SHARE, Guess

_RELAXATION = np.float32(1.9)  # 2 is the whole reflection, which would circle the answer for ever
_STRIDE = 0.08  # how far a typical price moves a variable in a round
_BALANCE = 1.25  # how much further a direction's prices should move than its extreme point
_REBALANCING = 0.3  # the part of an imbalance that one search corrects
_MOST_RATIO = 2.5  # by which a direction's stride may differ from that; more only follows chance
_LEAST_SHARE = 1e-5  # of the largest, so that no variance is infinite
_LEAST_SCATTER = 0.2  # a variable on which all the extreme points agree must still be able to move
_LEAST_SPREAD = 1e-6  # of a direction, what is taken to be left if the constraints fix it: single precision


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

    @property
    def widths(self) -> Array:
        """Between each row's best bounds so far."""
        widths: Array = self.reach[::2] + self.reach[1::2]
        return widths

    def improve(self, rounds: int, settled: int = 0, tiers: Sequence[int] = (0,)) -> None:
        """Propose, certify, and learn from the certificate how to weigh the variables next time."""
        with np.errstate(all="ignore"):
            proposal = self.propose(rounds, settled, tiers)
            reach, _, newest, shares = certify(self.chain, _both_ways(self._rows.T), proposal)
        self.reach = np.minimum(self.reach, reach)
        self.guess.gauges[NEWEST] = np.fmin(newest, 1.0)
        if 0.0 < shares.sum() < np.inf:
            self.guess.weights[SHARE] = (self.guess.weights[SHARE] + shares / shares.sum()) / 2

    def propose(self, rounds: int, settled: int = 0, tiers: Sequence[int] = (0,)) -> Proposal:
        """Weigh the variables anew, except in the first ``settled`` stages, and go so many rounds.

        ``tiers`` has the first stage of each.
        """
        guess, weights, gauges = self.guess, self._weighed(settled), self.guess.gauges.copy()
        factors = self._filter(weights[DEVIATION], list(guess.factors[:settled]))
        cost, seen, spread = self._cost(weights[DEVIATION], factors)
        gauges[SCALE] = scale = spread * gauges[RATIO]

        # The prices stay what they were, under the new variances and units.
        rows = (weights[DEVIATION] / guess.weights[DEVIATION]) ** 2
        columns = np.fmin(np.fmax(guess.gauges[SCALE] / scale, 0.5), 2.0)
        start = guess.z, rows.astype(np.float32), columns.astype(np.float32)
        z, deviations = np.empty(guess.z.shape, np.float32), weights[DEVIATION].astype(np.float32)
        unpack(*start, z)
        feedback = np.concatenate([factor.feedback for factor in factors])
        smoother = _smoother(self.chain, factors, feedback, weights[DEVIATION])
        pushes = (cost / scale).astype(np.float32), (seen / scale).astype(np.float32)
        whitened = self._iterate(z, *pushes, smoother, rounds, list(tiers))

        fixed, variances = np.empty(z.shape, np.int16), np.empty_like(deviations)
        moves = np.full((2, len(scale)), 1e-20, np.float32)
        pack(z, start, deviations, fixed, variances, moves)
        weights[SCATTER] = (weights[SCATTER] + np.sqrt(variances)) / 2
        # Whichever of the two has had further to go gets the longer stride next time.
        imbalance = np.fmin(np.fmax(np.sqrt(moves[1] / moves[0]) / _BALANCE, 1 / _MOST_RATIO), _MOST_RATIO)
        gauges[RATIO] = np.clip(gauges[RATIO] * imbalance**_REBALANCING, 1 / _MOST_RATIO, _MOST_RATIO)
        self.guess = guess._replace(z=fixed, weights=weights, gauges=gauges, factors=tuple(factors))
        return Proposal(feedback, whitened, scale)

    def _weighed(self, settled: int) -> Array:
        """A variable in which the extreme points differ much, at a low price, must move freely."""
        weights, ball = self.guess.weights.copy(), self.chain.starts[0]
        weights[:DEVIATION, :ball] = weights[:DEVIATION, :ball].sum(axis=1, keepdims=True) / max(ball, 1)
        prices = weights[SHARE] + _LEAST_SHARE * weights[SHARE].max(initial=1e-6)
        first = self.chain.starts[settled] if settled else 0
        weights[DEVIATION, first:] = np.sqrt(_STRIDE * (weights[SCATTER] + _LEAST_SCATTER) / prices)[first:]
        return weights

    def _filter(self, deviations: Array, factors: list[Factor]) -> list[Factor]:
        chain, starts = self.chain, self.chain.starts
        for j in range(len(factors), len(chain.stages)):
            checkpoint()
            before = factors[-1] if j else Factor(np.zeros(starts[0]), np.diag(deviations[: starts[0]]))
            own = deviations[starts[j] : starts[j + 1]]
            factors.append(filtered(chain.stages[j], before, own, chain.is_sparse(j)))
        return factors

    def _cost(self, deviations: Array, factors: list[Factor]) -> tuple[Array, Array, Array]:
        """The directions as the smoother takes them, what the last stage's whitened constraints see of
        them, and their standard deviations."""
        stage, rows, before = self.chain.stages[-1], self._rows, factors[-2]
        white = np.zeros((stage.inputs + stage.variables, len(rows)))
        white[: stage.inputs] = (rows[:, : stage.inputs] @ before.root).T
        own = deviations[self.chain.starts[-2] :][: stage.generators]
        white[stage.inputs : rows.shape[1]] = (rows[:, stage.inputs :] * own).T
        cost = rows.T if before.plain else np.vstack([white[: stage.inputs], rows.T[stage.inputs :]])
        seen, whole = factors[-1].seen @ white, np.linalg.norm(white, axis=0)
        spread = np.linalg.norm(white - factors[-1].seen.T @ seen, axis=0) + _LEAST_SPREAD * whole
        spread[len(rows) - self.guess.watched :] = whole[len(rows) - self.guess.watched :]
        return _both_ways(cost), _both_ways(seen), np.repeat(np.where(whole > 0.0, spread + TINY, 1.0), 2)

    def _iterate(
        self, z: Single, cost: Single, seen: Single, smoother: Smoother, rounds: int, tiers: Sequence[int]
    ) -> Single:
        """Move z. The rounds circle around the answer, so their multipliers are averaged."""
        chain, ball, columns = self.chain, self.chain.starts[0], z.shape[1]
        ends, newest = [*tiers, len(chain.stages)], len(tiers) - 1
        # What each tier is told of its inputs by the older ones, and their prices in it and the newer ones.
        sizes = [*chain.layout[tiers, 1], chain.stages[-1].values]
        inputs, prices = ([np.zeros((size, columns), np.float32) for size in sizes] for _ in range(2))
        multipliers, average = np.zeros((2, len(smoother.innovations), columns), np.float32)
        rows = [slice(*pair) for pair in pairwise(smoother.offsets[ends, 1].tolist())]
        work, no_cost = np.empty((2, 2 * chain.height, columns), np.float32), cost[:0]
        # Late rounds are nearer to the answer, and ends that fade out cancel the circling.
        time = np.arange(1, rounds + 1) / (rounds + 1)
        shares = (time**2 * (1 - time) / (time**2 * (1 - time)).sum()).tolist()

        # A tier that sits a round out keeps its multipliers: they depend on no newer stage.
        strides = [2 ** (newest - t) for t in range(len(tiers))]
        stages = [(ends[t], ends[t + 1], self.guess.watched * (t == newest)) for t in range(len(tiers))]
        for turn in range(rounds):
            checkpoint()
            if ball and turn % strides[0] == 0:  # the first stage's inputs are reflected in a ball
                inputs[0][:] = z[:ball] * (2 / np.sqrt(np.maximum(np.square(z[:ball]).mean(axis=0), 1)) - 1)
            for t, stride in enumerate(strides):
                if turn % stride == 0:
                    forward(smoother, *stages[t], z, multipliers, inputs[t], inputs[t + 1], work)
                    if t == newest:
                        multipliers[len(multipliers) - len(seen) :] -= seen
                    average[rows[t]] += sum(shares[turn : turn + stride]) * multipliers[rows[t]]
            for t in range(newest, -1, -1):
                if (turn + 1) % strides[t] == 0:
                    own = cost if t == newest else no_cost
                    backward(
                        smoother, *stages[t], z, multipliers, own, _RELAXATION, prices[t + 1], prices[t], work
                    )
            if ball and (turn + 1) % strides[0] == 0:
                z[:ball] += _RELAXATION * ((inputs[0] - z[:ball]) / 2 + smoother.variances[0] * prices[0])
        k = np.arange(2 * self.guess.watched)
        ignored = len(z) - self.guess.watched + k // 2, columns - len(k) + k
        z[ignored] = np.clip(z[ignored], -1, 1)
        result: Single = average
        return result


def _smoother(chain: Chain, factors: list[Factor], feedback: Array, deviations: Array) -> Smoother:
    operators, (p, _, _, values) = [factor.operator for factor in factors], chain.layout.T
    offsets = np.zeros((len(factors) + 1, 4), np.int64)
    offsets[:, 0] = chain.starts
    offsets[1:, 1:] = np.cumsum([p, [*map(len, operators)], p * (p + values)], axis=1).T
    return Smoother(
        chain.layout,
        offsets,
        chain.matrices,
        np.concatenate(operators),
        feedback.astype(np.float32),
        np.concatenate([stage.e[: stage.constraints] for stage in chain.stages], dtype=np.float32),
        np.concatenate([factor.innovation for factor in factors]),
        np.square(deviations).astype(np.float32),
    )


def _both_ways(columns: Array) -> Array:
    """Each column negated, and then as it is."""
    doubled = np.repeat(columns, 2, axis=1)
    doubled[:, ::2] *= -1.0
    return np.ascontiguousarray(doubled)
