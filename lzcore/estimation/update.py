"""The middle of a step: predict, take the sample in, and bound."""

from typing import NamedTuple

import numpy as np

from lzcore.caching import cached
from lzcore.estimation.encoding import NO_PAST, Contents
from lzcore.estimation.joint import Joint, Prior
from lzcore.estimation.planner import Planner
from lzcore.estimation.transition import MARGIN, Transition
from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF
from lzcore.model import Model
from lzcore.sets.elimination import Quotient


class Updated(NamedTuple):
    """A step's set, the bounds of its states and parameters, its past terms, and whether it was faint."""

    joint: Joint
    box: Array
    past: Array
    faint: bool


class Update:
    """That of a linear model. `lzcore.estimation.nonlinear` extends it to models with terms.

    Attributes
    ----------
    generators, constraints : int
        About how many it adds to those of the transition.
    """

    def __init__(self, model: Model, planner: Planner) -> None:
        self._model, self._planner, self._domain = model.lifted, planner, model.lifted.domain
        self._shown, self._parameters = model.n_states + len(model.parameters), slice(model.n_states, None)
        self.generators, self.constraints = 0, self._domain.size if self._domain else 0

    def transition(self, prior: Quotient, u: Array, y: Array) -> Transition:
        return self._planner.transition(prior, np.isnan(u).tobytes(), np.isnan(y).tobytes())

    def clipped(self, box: Array) -> Array:
        """A box of the lifted states, cut down to their domain."""
        return self._domain.clip(box) if self._domain else box

    def as_read(self, box: Array, u: Array, y: Array) -> Array:
        """A box cut down to what each sensor of a single state allows, which haste or rounding may miss."""
        outputs, states, gains, noise, widths = self._direct
        if ((box[1] - box[0])[states] <= widths).all():
            return box
        D = self._model.D[outputs, : len(u)]
        fed = np.where(D == 0.0, 0.0, D * u)
        readings, noisiest = y[outputs] - fed.sum(axis=1), np.abs(noise).max(axis=0)
        size = np.abs(y[outputs]) + np.abs(fed).sum(axis=1) + noisiest
        slack = (MARGIN - 1) * noisiest + (len(u) + 16) * ROUNDOFF * size
        ends = np.sort([(readings - noise[1] - slack) / gains, (readings - noise[0] + slack) / gains], axis=0)
        cut = box.copy()
        np.fmax.at(cut[0], states, ends[0])  # what is missing is NaN, which these pass over
        np.fmin.at(cut[1], states, ends[1])
        return cut if (cut[0] <= cut[1]).all() else box

    @cached
    def _direct(self) -> tuple[Indices, Indices, Array, Array, Array]:
        """The outputs that read one state alone, with their states, gains, noise bounds and widths."""
        C = self._model.C
        outputs, states = np.nonzero(C[:, : self._shown])
        noise = np.array(self._model.V.bounds(self._model.Dv))
        is_direct = (np.count_nonzero(C, axis=1) == 1) & np.isfinite(noise).all(axis=0)
        outputs, states = outputs[is_direct[outputs]], states[is_direct[outputs]]
        gains, noise = C[outputs, states], noise[:, outputs]
        return outputs, states, gains, noise, (1 + 1e-6) * (noise[1] - noise[0]) / np.abs(gains)

    def __call__(
        self, prior: Prior, quotient: Quotient, transition: Transition, last: Contents, u: Array, y: Array
    ) -> Updated | None:
        """None if the sample is proved impossible."""
        joint = transition.apply(prior, u, y).within(self._domain)
        if (bounded := joint.bound(self._shown)) is None:
            return None
        joint, box = bounded[0], self.clipped(bounded[1])[:, : self._shown]
        if last.parameters:  # constants keep what was learnt of them
            box[:, self._parameters] = box[:, self._parameters].clip(*last.box[:, self._parameters])
        return Updated(joint, box, NO_PAST, transition.faint)
