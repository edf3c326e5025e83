"""The observer's set: x[k] and x[k+1] together, so that the noise and inputs they share lose nothing."""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array
from lzcore.sets.domain import Domain
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Cylinder, Lifted


class Prior(NamedTuple):
    """The set predicted for a sample's state. ``scores`` steer its reduction; see `lzcore.kernels`."""

    rows: Lifted
    scores: Array


class Joint(NamedTuple):
    """A lifted set whose values are x[k]'s ``state`` coordinates, then x[k+1]'s ``prior`` ones."""

    rows: Lifted
    scores: Array
    state: Quotient
    prior: Quotient

    @classmethod
    def starting(cls, initial: Cylinder) -> "Joint":
        """Before the first sample, whose prior is the initial set itself."""
        base = initial.base
        scores = np.zeros(base.L.shape[1] + len(base.c) - base.values)
        base.box(base.values, scores)
        return cls(
            base.select(np.tile(np.arange(base.values), 2)), scores, initial.quotient, initial.quotient
        )

    def present(self) -> Prior:
        """The set of x[k]."""
        return Prior(self.rows.select(np.arange(len(self.state.pivots))), self.scores)

    def predicted(self) -> Prior:
        """The set of x[k+1]."""
        (L, c, e, values), past = self.rows, len(self.state.pivots)
        return Prior(Lifted(L[past:], c[past:], e[past:], values - past), self.scores)

    def cylinder(self) -> Cylinder:
        """The set of x[k] with its lines, and without the generators that only x[k+1] has."""
        rows = self.present().rows
        return Cylinder(self.state, rows._replace(L=np.ascontiguousarray(rows.L[:, rows.L.any(axis=0)])))

    def within(self, domain: Domain | None) -> "Joint":
        """The part in which x[k] keeps some bounds."""
        if domain is None:
            return self
        rows = domain.cut(self.rows, self.state)
        return self._replace(
            rows=rows, scores=np.append(self.scores, np.zeros(len(rows.c) - len(self.rows.c)))
        )

    def bound(self) -> Array | None:
        """The rows (lower, upper) of x[k], or None if the set is proved empty. It updates ``scores``."""
        state = self.state
        if (box := self.rows.box(len(state.pivots), self.scores)) is None or not len(state.free):
            return box
        whole = np.repeat([[-np.inf], [np.inf]], state.Q.shape[1], axis=1)
        whole[:, state.pivots[state.plain]] = box[:, state.plain]
        return whole
