"""Advancing what a sample carried to the time of the next sample; see `lzcore.estimation.timed_lines`."""

import numpy as np

from lzcore.caching import remembering
from lzcore.errors import InvalidInput
from lzcore.estimation.encoding import Contents
from lzcore.estimation.joint import Joint
from lzcore.estimation.timed_lines import TimedLines, at_sample
from lzcore.estimation.transition import MARGIN, Transition
from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF
from lzcore.kernels.propagation import StepMap
from lzcore.model import Model
from lzcore.sampling.balls import Ball
from lzcore.sampling.disturbance import Disturbance
from lzcore.sampling.sampler import Sampler
from lzcore.sampling.subspaces import across, basis
from lzcore.sets.elimination import Quotient, equilibrate

_NOTHING = np.zeros(0)
_LINE_MARGIN = 256  # on what was taken for zero, as in `Elimination.relation`


class Intervals:
    """The flow of one sampled continuous model, as a linear map for each interval.

    An input is held until the next sample. One that is not known may do anything within U meanwhile.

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

    def __init__(self, model: Model, inputs: int) -> None:
        """Only the first so many ``inputs`` are the plant's; any others are its sensors' nonlinear terms."""
        if model.continuous is None:
            raise InvalidInput(
                'clock is "time", which needs a continuous model from discretize; a Monitor can follow a '
                "discrete one by its time stamps"
            )
        self._sampler, self._inputs = (sampler := Sampler(model.continuous)), inputs
        _check_origin(model, sampler)
        self.lines = TimedLines(model, sampler)
        self.model, self.carry = at_sample(model, sampler), sampler.held
        self.generators = model.W.n_generators if sampler.disturbance else 0
        self._none = Quotient.leading(0, model.n_states)
        self._transition, self._drift = remembering(self._over, 4), remembering(self._find_drift, 4)
        # What counts as one unit of z, u and w, for the distance along a line.
        nominal = sampler.flow.over(sampler.flow.dt).mid
        readings = np.hstack([model.C[:, sampler.flow.split.dynamic], model.D])
        readings = np.pad(readings, ((0, 0), (0, nominal.shape[1] - readings.shape[1])))
        self._units = equilibrate(np.vstack([np.eye(nominal.shape[1]), nominal, readings]))[1]

    def advance(self, last: Contents, elapsed: float | None) -> Joint:
        """The set whose prior is z, ``elapsed`` seconds after the last sample."""
        joint, seconds = last.joint, self._sampler.flow.dt if elapsed is None else elapsed
        transition = self._transition(joint.prior, seconds, last.missing(self._inputs).tobytes())
        return transition.apply(joint.predicted(), _NOTHING, _NOTHING)

    def _find_drift(self, missing: bytes) -> Disturbance | None:
        return self._sampler.drift(self.model.U, np.frombuffer(missing, bool))

    def _over(self, carried: Quotient, elapsed: float, missing: bytes) -> Transition:
        flow, drift = self._sampler.flow, self._drift(missing)
        held, size = flow.over(elapsed), carried.Q.shape[1]
        ahead = self.lines.ahead(carried, held)
        signals = [each for each in (self._sampler.disturbance, drift) if each]

        # Rows for z and for the signals' constraints; columns for what is carried, and for 1.
        centre, G = _sum([each.over(elapsed, held) for each in signals], flow.order)
        gain, error = np.zeros((len(G), size + 1)), np.zeros((len(G), size + 2))
        gain[: flow.order, :size], error[: flow.order, :size] = held.mid[:, :size], held.rad[:, :size]
        if drift:
            unknown = flow.order + np.flatnonzero(np.frombuffer(missing, bool))
            gain[:, unknown] = error[:, unknown] = 0.0
            ahead = across(basis(ahead), basis(drift.bounded)) if len(drift.bounded.free) else ahead
        if centre is not None:
            gain[:, size:], error[:, size:-1] = centre.mid, centre.rad
        step = StepMap(gain, G * MARGIN, np.zeros(len(G)), np.zeros((0, size + 3)), error, flow.order)
        if len(carried.free) or len(ahead.free):
            step = self._across_lines(step, carried, ahead, signals)
        width = step.gain.shape[1]
        step.error[:, :width] += (width + 1) * ROUNDOFF * np.abs(step.gain)  # for evaluating the map
        return Transition(self._none, ahead, step, _NOTHING, _NOTHING, G.shape[1])

    def _across_lines(
        self, step: StepMap, carried: Quotient, ahead: Quotient, signals: list[Disturbance]
    ) -> StepMap:
        """A map of whole vectors, as one between the coordinates of two quotients.

        The lines move the result by rounding only. As in `Transition.of`, the plant is taken to be as far
        along them as its largest known coordinate.
        """
        order, size, rank = step.values, carried.Q.shape[1], len(carried.Q)
        onto = np.zeros((len(step.gain) - len(ahead.free), len(step.gain)))
        onto[: len(ahead.Q), :order], onto[len(ahead.Q) :, order:] = ahead.Q, np.eye(len(step.gain) - order)
        rows, noise = (
            Ball.exact(onto) @ part for part in (Ball(step.gain, step.error[:, :-1]), Ball.exact(step.noise))
        )
        moved = rows[:, :size] @ Ball.exact(carried.lines() * self._units[carried.free])
        for bounded in (each.bounded for each in signals if len(each.bounded.free)):
            pushed = Ball.exact(bounded.lines() * self._units[bounded.free])
            moved = moved.beside(Ball.exact(onto[:, :order]) @ pushed)
        kept = rows[:, np.append(carried.pivots, size)]
        along_lines = (_LINE_MARGIN * np.abs(moved.mid) + moved.rad).sum(axis=1)
        error = np.column_stack([kept.rad, np.zeros((len(onto), rank)), along_lines])
        unknowns = np.column_stack([np.eye(rank, rank + 2), 1 / self._units[carried.pivots]])
        gain, error = np.ascontiguousarray(kept.mid), np.ascontiguousarray(error)
        return StepMap(gain, noise.mid, 2 * noise.rad.sum(axis=1), unknowns, error, len(ahead.Q))


def _sum(effects: list[tuple[Ball, Array]], order: int) -> tuple[Ball | None, Array]:
    """None, one or two results of `Disturbance.over` as one: z's rows, then the constraints of each."""
    if len(effects) < 2:
        return effects[0] if effects else (None, np.zeros((order, 0)))
    (first, G), (second, H) = effects
    centre = Ball.stack([first[:order] + second[:order], first[order:], second[order:]], 0)
    generators = np.zeros((len(centre.mid), G.shape[1] + H.shape[1]))
    generators[: len(G), : G.shape[1]] = G
    generators[np.r_[:order, len(G) : len(generators)], G.shape[1] :] = H
    return centre, generators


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
