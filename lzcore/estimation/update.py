"""The middle of a step: predict, take the sample in, and bound."""

from typing import NamedTuple

import numpy as np

from lzcore.estimation.encoding import NO_PAST, Contents
from lzcore.estimation.joint import Joint, Prior
from lzcore.estimation.planner import Planner
from lzcore.estimation.transition import Transition
from lzcore.forms import Array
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

    def __call__(
        self, prior: Prior, quotient: Quotient, last: Contents, u: Array, y: Array
    ) -> Updated | None:
        """None if the sample is proved impossible."""
        transition = self.transition(quotient, u, y)
        joint = transition.apply(prior, u, y).within(self._domain)
        if (bounded := joint.bound(self._shown)) is None:
            return None
        joint, box = bounded[0], self.clipped(bounded[1])[:, : self._shown]
        if last.parameters:  # constants keep what was learnt of them
            box[:, self._parameters] = box[:, self._parameters].clip(*last.box[:, self._parameters])
        return Updated(joint, box, NO_PAST, transition.faint)
