"""Advancing a nonlinear continuous plant from one sample to the next, in substeps."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from lzcore.caching import remembering
from lzcore.estimation.encoding import Contents
from lzcore.estimation.joint import Joint
from lzcore.estimation.nonlinear.substep import Substep, substep
from lzcore.estimation.sample import Gaps, SampleEquations
from lzcore.estimation.transition import MARGIN, Transition
from lzcore.expressions.functions import VAST
from lzcore.expressions.motion import Motion
from lzcore.forms import Array, Mask
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.kernels.propagation import StepMap
from lzcore.model import Model
from lzcore.sampling.balls import Ball, closure
from lzcore.sampling.origin import Continuous
from lzcore.sampling.sampler import Sampler
from lzcore.sets.elimination import Quotient
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.shapes import interval_product

_MOST_PLANNED = 16  # substeps in each dt, for accuracy alone
_MOST_SUBSTEPS = 512  # in one interval, those that are tried in vain included
_SHORT = 2.0**-16  # of dt: a term that has no bound even over such a substep is given up
_SHORTEST = 2.0**-50  # of the interval, so that the sum of the substeps is exact
_WASTE = 0.05  # of the noise that a state takes in: what the integration may add to it
_WIDTH_AS_NOISE = 0.02  # and of this part of its width
_NOTHING = np.zeros(0)


class Input(NamedTuple):
    """Where an input's held copy stands in a motion's p, and its bounds."""

    place: int
    lower: float
    upper: float

    @classmethod
    def all_of(cls, model: Model, motion: Motion) -> "list[Input | None]":
        """For each input of a model; None for one that moves nothing."""
        places = {model.lifted.states[state]: place for place, state in enumerate(motion.states)}
        return [
            cls(places[copy], float(lower), float(upper)) if (copy := f"held {name}") in places else None
            for name, lower, upper in zip(model.inputs, *model.lifted.U.bounds(), strict=False)
        ]


class Integration:
    """The `Motion` of one model, as a linear map with noise for each interval and set.

    If the ``inputs`` are given, one that is not known may do anything within its bounds during an interval.

    Attributes
    ----------
    generators : int
        About how many generators an interval adds.
    """

    def __init__(
        self, motion: Motion, delayed: Sequence[int], dt: float, inputs: Sequence[Input | None] = ()
    ) -> None:
        self._inputs, self._drifting = inputs, remembering(self._with_drift, 4)
        self._carried = np.union1d(motion.states, delayed).astype(np.int64)
        self._motion, self._dt, self._states = motion, dt, np.array(motion.states)
        self.generators = motion.noises + len(motion.terms)
        self._moves = np.append(motion.slopes.any(axis=1), False)
        self._sampler = _sampler(motion, dt)

    def advance(self, last: Contents, elapsed: float | None) -> Joint:
        """The set whose prior is the state ``elapsed`` seconds after the last sample."""
        if self._inputs and (missing := last.missing(len(self._inputs))).any():
            return self._drifting(missing.tobytes()).advance(last, elapsed)
        joint, carried = last.joint, last.joint.prior
        seconds, sampler = self._dt if elapsed is None else elapsed, self._sampler
        flow = self._sampled(sampler, seconds) if sampler else self._over(self._box(last), seconds)
        flow = self._with_delays(flow)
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

    def _with_drift(self, missing: bytes) -> "Integration":
        motion = self._motion
        for each in filter(None, compress(self._inputs, missing)):
            motion = motion.drifting(*each)
        return Integration(motion, self._carried.tolist(), self._dt)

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
        total = still = _Total.none(start.shape[1])
        # Substeps are the interval halved some times, so that they add up to it exactly.
        box, done, share, planned = start, 0.0, 1.0, False
        for _ in range(_MOST_SUBSTEPS):
            if done == 1.0 or not seconds or share < _SHORTEST:
                break
            checkpoint()
            may_lose = seconds * share < _SHORT * min(seconds, self._dt)
            if (step := substep(self._motion, box, seconds * share, may_lose=may_lose)) is None:
                share /= 2
                continue
            if not planned:
                planned, most = True, min(_MOST_PLANNED * max(seconds / self._dt, 1.0), _MOST_SUBSTEPS / 4)
                if (
                    halvings := int(math.log2(max(min(2 * _pieces(step, box, share), most * share), 1.0)))
                ) > 0:
                    share /= 2**halvings
                    continue
            total, done = total.followed_by(step), done + share
            if total.lost[self._moves].all() or not total.size() < VAST:
                break
            box = np.where(self._moves, total.box(start), start)
            if share * _MOST_SUBSTEPS < 4 and not done % (4 * share):  # a fast transient may be over
                share *= 2
        if not seconds or (done == 1.0 and total.size() < VAST):
            return total.as_substep()
        return still._replace(lost=self._moves).as_substep()  # the bounds diverge

    def _sampled(self, sampler: Sampler, seconds: float) -> Substep:
        """A motion with no terms, which needs no substeps however fast it is."""
        held, size = sampler.flow.over(seconds), len(self._states) + 1
        noise, error = np.zeros((size - 1, 0)), np.zeros(size - 1)
        if sampler.disturbance:
            centre, noise = sampler.disturbance.over(seconds, held)
            error = centre.rad[:, 0]
        transition = Ball.stack([held[:, :size], Ball.exact(np.eye(size)[-1:])], 0)
        return Substep(
            transition, np.pad(noise, ((0, 1), (0, 0))), np.append(error, 0.0), np.zeros(size, bool), _NOTHING
        )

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


def _sampler(motion: Motion, dt: float) -> Sampler | None:
    """For a motion that is linear, as when only the sensors are not."""
    if motion.terms or any(motion.endless):
        return None
    A, B, Bw = np.hsplit(motion.slopes, [size := len(motion.states), size + 1])
    Bw = Bw[:, Bw.any(axis=0)]
    W = LineZonotope(np.zeros(Bw.shape[1]), G=np.eye(Bw.shape[1]))
    return Sampler(Continuous(np.eye(size), A, B, Bw, W, dt, "varying" if Bw.size else "held"))


class _Total(NamedTuple):
    """Some substeps in a row, as a `Substep` whose ``errors`` are generators.

    A box around them would grow at each turn of an oscillation, and then grow again from there.
    """

    transition: Ball
    noise: Array
    errors: Array
    lost: Mask

    @classmethod
    def none(cls, size: int) -> "_Total":
        return cls(Ball.exact(np.eye(size)), np.zeros((size, 0)), np.zeros((size, 0)), np.zeros(size, bool))

    def followed_by(self, step: Substep) -> "_Total":
        noise, errors = (step.transition @ Ball.exact(part) for part in (self.noise, self.errors))
        new = (noise.rad.sum(axis=1) + errors.rad.sum(axis=1) + step.error) * MARGIN
        return _Total(
            step.transition @ self.transition,
            np.hstack([noise.mid, step.noise[:, step.noise.any(axis=0)]]),
            np.hstack([errors.mid, np.diag(new)[:, new > 0.0]]),
            step.lost | (closure(step.transition.mid != 0.0) @ self.lost),
        )

    def size(self) -> float:
        """Its largest number."""
        return float(np.abs(np.hstack([self.transition.magnitudes(), self.noise, self.errors])).max())

    def box(self, start: Array) -> Array:
        """The rows (lower, upper) after it."""
        low, high = interval_product(self.transition.mid, *start)
        reach = self.transition.rad @ np.where(np.isinf(start), 0.0, np.abs(start)).max(axis=0)
        reach += np.abs(self.noise).sum(axis=1) + np.abs(self.errors).sum(axis=1)
        reach = np.where(self.lost, np.inf, (reach + 2 * ROUNDOFF * np.maximum(-low, high)) * MARGIN)
        return np.array([low - reach, high + reach])

    def as_substep(self) -> Substep:
        error = np.abs(self.errors).sum(axis=1) * MARGIN
        return Substep(self.transition, self.noise, error, self.lost, _NOTHING)
