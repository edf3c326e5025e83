"""Advancing a nonlinear continuous plant from one sample to the next, in substeps."""

import math
from collections.abc import Sequence

import numpy as np

from lzcore.equations import Mask
from lzcore.estimation.encoding import Contents
from lzcore.estimation.joint import Joint
from lzcore.estimation.nonlinear.substep import Substep, substep
from lzcore.estimation.sample import Gaps, SampleEquations
from lzcore.estimation.transition import MARGIN, Transition
from lzcore.expressions.motion import Motion
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.kernels.propagation import StepMap
from lzcore.model import Model
from lzcore.sampling.balls import Ball, closure
from lzcore.sets.elimination import Quotient
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.shapes import interval_product

_MOST_PLANNED = 16  # substeps in each dt, for accuracy alone
_MOST_SUBSTEPS = 512  # in one interval, those that are tried in vain included
_WASTE = 0.05  # of the noise that a state takes in: what the integration may add to it
_WIDTH_AS_NOISE = 0.02  # and of this part of its width
_NOTHING = np.zeros(0)


class Integration:
    """The `Motion` of one model, as a linear map with noise for each interval and set.

    Attributes
    ----------
    generators : int
        About how many generators an interval adds.
    """

    def __init__(self, motion: Motion, delayed: Sequence[int], dt: float) -> None:
        self._carried = np.union1d(motion.states, delayed).astype(np.int64)
        self._motion, self._dt, self._states = motion, dt, np.array(motion.states)
        self.generators = motion.noises + len(motion.terms)
        self._moves = np.append(motion.slopes.any(axis=1), False)

    def advance(self, last: Contents, elapsed: float | None) -> Joint:
        """The set whose prior is the state ``elapsed`` seconds after the last sample."""
        joint, carried = last.joint, last.joint.prior
        flow = self._with_delays(self._over(self._box(last), self._dt if elapsed is None else elapsed))
        if flow.lost.any() or not np.array_equal(carried.pivots[carried.plain], self._carried):
            transition = self._across_lines(flow, carried)
        else:
            gain, rad = np.ascontiguousarray(flow.transition.mid[:-1]), flow.transition.rad[:-1]
            error = np.pad(rad + (gain.shape[1] + 1) * ROUNDOFF * np.abs(gain), ((0, 0), (0, 1)))
            noise, unknowns = flow.noise[:-1] * MARGIN, np.zeros((0, gain.shape[1] + 2))
            step = StepMap(
                gain, np.ascontiguousarray(noise), flow.error[:-1].copy(), unknowns, error, len(gain)
            )
            transition = Transition(
                Quotient.leading(0, carried.Q.shape[1]), carried, step, _NOTHING, _NOTHING, 0
            )
        return transition.apply(joint.predicted(), _NOTHING, _NOTHING)

    def _box(self, last: Contents) -> Array:
        """The rows (lower, upper) of what moves or is held, and of the number 1."""
        carried, rows = last.joint.prior, last.joint.predicted().rows
        box = np.repeat([[-np.inf], [np.inf]], carried.Q.shape[1], axis=1)
        centre, reach = rows.c[carried.plain], rows.reach()[carried.plain]
        box[:, carried.pivots[carried.plain]] = centre - reach, centre + reach
        box[:, : last.box.shape[1]] = last.box
        return np.hstack([box[:, self._states], np.ones((2, 1))])

    def _over(self, start: Array, seconds: float) -> Substep:
        """Substeps, composed. Each is as long as a tube can be found for, and as accuracy allows."""
        size = start.shape[1]
        total = Substep(
            Ball.exact(np.eye(size)), np.zeros((size, 0)), np.zeros(size), np.zeros(size, bool), _NOTHING
        )
        # Substeps are the interval halved some times, so that they add up to it exactly.
        box, done, share, planned = start, 0.0, 1.0, False
        for _ in range(_MOST_SUBSTEPS):
            if done == 1.0 or not seconds:
                return total
            checkpoint()
            if (step := substep(self._motion, box, seconds * share)) is None:
                share /= 2
                continue
            if not planned:
                planned, most = True, min(_MOST_PLANNED * max(seconds / self._dt, 1.0), _MOST_SUBSTEPS / 4)
                if (
                    halvings := int(math.log2(max(min(2 * _pieces(step, box, share), most * share), 1.0)))
                ) > 0:
                    share /= 2**halvings
                    continue
            total, done = _followed_by(total, step), done + share
            low, high = interval_product(total.transition.mid, *start)
            reach = total.transition.rad @ np.where(np.isinf(start), 0.0, np.abs(start)).max(axis=0)
            reach = (
                reach + np.abs(total.noise).sum(axis=1) + total.error + 2 * ROUNDOFF * np.maximum(-low, high)
            ) * MARGIN
            reach[total.lost] = np.inf
            box = np.where(self._moves, [low - reach, high + reach], start)
        return total if done == 1.0 else total._replace(lost=self._moves)  # the bounds diverge

    def _with_delays(self, flow: Substep) -> Substep:
        """The map of all that is carried: delayed values stay as they are."""
        if len(self._carried) == len(self._states):
            return flow
        size = len(self._carried) + 1
        places = np.eye(size)[:, np.append(self._carried.searchsorted(self._states), size - 1)]
        mid, rad = (places @ part @ places.T for part in (flow.transition.mid, flow.transition.rad))
        transition = Ball(mid + np.diag(1 - places.sum(axis=1)), rad)
        return Substep(transition, places @ flow.noise, places @ flow.error, places @ flow.lost > 0, _NOTHING)

    def _across_lines(self, flow: Substep, carried: Quotient) -> Transition:
        """The same map as a model's equations, which can be solved where some states are unbounded."""
        n, (mid, rad) = carried.Q.shape[1], (flow.transition.mid, flow.transition.rad)
        places = np.eye(n)[:, self._carried] * ~flow.lost[:-1]
        noise = np.hstack([flow.noise[:-1], np.diag(flow.error[:-1] + rad[:-1, -1])])
        model = Model(
            E=places @ places.T,
            A=places @ mid[:-1, :-1] @ np.eye(n)[self._carried],
            Bw=places,
            W=LineZonotope(mid[:-1, -1], G=noise),
            C=[],
            V={"radius": []},
            tolerance={"A": places @ rad[:-1, :-1] @ np.eye(n)[self._carried]},
        )
        return Transition.solving(SampleEquations(model, carried, Gaps.none(model), 0))


def _pieces(step: Substep, box: Array, share: float) -> float:
    """Into how many parts a substep should be cut, for its own errors not to matter."""
    bounded: Mask = np.isfinite(box).all(axis=0) & ~step.lost
    noise = np.maximum(np.abs(step.noise).sum(axis=1) - step.curvature, 0.0)[bounded]
    waste = _WASTE * (noise + _WIDTH_AS_NOISE * share * np.diff(box[:, bounded], axis=0)[0]) + 1e-140
    is_smooth = step.noise[bounded].any(axis=1)  # a fast state's error is its noise, which no cut removes
    errors = np.where(is_smooth, step.error[bounded], 0.0) / waste
    return float(max(errors.max(), np.sqrt(step.curvature[bounded] / waste).max()))


def _followed_by(first: Substep, second: Substep) -> Substep:
    carried = second.transition @ Ball.exact(first.noise)
    error = (second.transition.magnitudes() @ first.error + carried.rad.sum(axis=1) + second.error) * MARGIN
    noise = np.hstack([carried.mid, second.noise[:, second.noise.any(axis=0)]])
    lost = second.lost | (closure(second.transition.mid != 0.0) @ first.lost)
    return Substep(second.transition @ first.transition, noise, error, lost, _NOTHING)
