"""Advancing what a sample carried to the time of the next sample; see `lzcore.estimation.timed_lines`."""

import numpy as np

from lzcore.caching import remembering
from lzcore.errors import InvalidInput
from lzcore.estimation.encoding import Contents
from lzcore.estimation.joint import Joint
from lzcore.estimation.timed_lines import TimedLines, at_sample
from lzcore.estimation.transition import MARGIN, Transition
from lzcore.kernels import ROUNDOFF
from lzcore.kernels.propagation import StepMap
from lzcore.model import Model
from lzcore.sampling.balls import Ball
from lzcore.sampling.sampler import Sampler
from lzcore.sets.elimination import Quotient, equilibrate

_NOTHING = np.zeros(0)
_LINE_MARGIN = 256  # on what was taken for zero, as in `Elimination.relation`


class Intervals:
    """The flow of one sampled continuous model, as a linear map for each interval.

    Attributes
    ----------
    lines : TimedLines
    model : Model
        The model that a sample's own equations are written with.
    carry : int
        How many entries of w a sample carries.
    generators : int
        About how many generators an interval adds.
    """

    def __init__(self, model: Model) -> None:
        if model.continuous is None:
            raise InvalidInput(
                'clock is "time", which needs a continuous model from discretize; a Monitor can follow a '
                "discrete one by its time stamps"
            )
        self._sampler = sampler = Sampler(model.continuous)
        _check_origin(model, sampler)
        self.lines = TimedLines(model, sampler)
        self.model, self.carry = at_sample(model, sampler), sampler.held
        self.generators = model.W.n_generators if sampler.disturbance else 0
        self._none = Quotient.leading(0, model.n_states)
        self._transition = remembering(self._over, 4)
        # What counts as one unit of z, u and w, for the distance along a line.
        nominal = sampler.flow.over(sampler.flow.dt).mid
        readings = np.hstack([model.C[:, sampler.flow.split.dynamic], model.D])
        readings = np.pad(readings, ((0, 0), (0, nominal.shape[1] - readings.shape[1])))
        self._units = equilibrate(np.vstack([np.eye(nominal.shape[1]), nominal, readings]))[1]

    def advance(self, last: Contents, elapsed: float | None) -> Joint:
        """The set whose prior is z, ``elapsed`` seconds after the last sample."""
        joint = last.joint
        transition = self._transition(joint.prior, self._sampler.flow.dt if elapsed is None else elapsed)
        return transition.apply(joint.predicted(), _NOTHING, _NOTHING)

    def _over(self, carried: Quotient, elapsed: float) -> Transition:
        flow, disturbance = self._sampler.flow, self._sampler.disturbance
        held, size = flow.over(elapsed), carried.Q.shape[1]
        ahead = self.lines.ahead(carried, held)

        # Rows for z and for W's constraints; columns for what is carried, and for 1.
        centre, G = disturbance.over(elapsed, held) if disturbance else (None, np.zeros((flow.order, 0)))
        gain, error = np.zeros((len(G), size + 1)), np.zeros((len(G), size + 2))
        gain[: flow.order, :size], error[: flow.order, :size] = held.mid[:, :size], held.rad[:, :size]
        if centre is not None:
            gain[:, size:], error[:, size:-1] = centre.mid, centre.rad
        step = StepMap(gain, G * MARGIN, np.zeros(len(G)), np.zeros((0, size + 3)), error, flow.order)
        if len(carried.free) or len(ahead.free):
            step = self._across_lines(step, carried, ahead)
        width = step.gain.shape[1]
        step.error[:, :width] += (width + 1) * ROUNDOFF * np.abs(step.gain)  # for evaluating the map
        return Transition(self._none, ahead, step, _NOTHING, _NOTHING, G.shape[1])

    def _across_lines(self, step: StepMap, carried: Quotient, ahead: Quotient) -> StepMap:
        """A map of whole vectors, as one between the coordinates of two quotients.

        The lines move the result by rounding only. As in `Transition.of`, the plant is taken to be as far
        along them as its largest known coordinate.
        """
        order, size, rank = step.values, carried.Q.shape[1], len(carried.Q)
        across = np.zeros((len(step.gain) - len(ahead.free), len(step.gain)))
        across[: len(ahead.Q), :order], across[len(ahead.Q) :, order:] = (
            ahead.Q,
            np.eye(len(step.gain) - order),
        )
        rows, noise = (
            Ball.exact(across) @ part
            for part in (Ball(step.gain, step.error[:, :-1]), Ball.exact(step.noise))
        )
        moved = rows[:, :size] @ Ball.exact(carried.lines() * self._units[carried.free])
        if (disturbance := self._sampler.disturbance) and len(free := disturbance.bounded.free):
            pushed = Ball.exact(disturbance.bounded.lines() * self._units[free])
            moved = moved.beside(Ball.exact(across[:, :order]) @ pushed)
        kept = rows[:, np.append(carried.pivots, size)]
        along_lines = (_LINE_MARGIN * np.abs(moved.mid) + moved.rad).sum(axis=1)
        error = np.column_stack([kept.rad, np.zeros((len(across), rank)), along_lines])
        unknowns = np.column_stack([np.eye(rank, rank + 2), 1 / self._units[carried.pivots]])
        gain, error = np.ascontiguousarray(kept.mid), np.ascontiguousarray(error)
        return StepMap(gain, noise.mid, 2 * noise.rad.sum(axis=1), unknowns, error, len(ahead.Q))


def _check_origin(model: Model, sampler: Sampler) -> None:
    """Refuse a model whose matrices were edited after it was sampled: the flow would ignore the edits."""
    fields = sampler.fields(sampler.flow.dt)
    pairs = [(getattr(model, name), fields[name], 1e-9) for name in ("E", "A", "B", "Bw")]
    # Another machine may choose other generators for a varying disturbance.
    pairs.append((np.abs(model.W.G).sum(axis=1), np.abs(fields["W"].G).sum(axis=1), 0.05))
    for ours, sampled, closeness in pairs:
        if ours.shape != sampled.shape or not np.allclose(ours, sampled, rtol=closeness, atol=1e-30):
            raise InvalidInput(
                "model is not what its origin gives at dt; edit the continuous model, and sample it again"
            )
