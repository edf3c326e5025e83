"""The observer's set: x[k] and x[k+1] together, so that the noise and inputs they share lose nothing."""

from typing import Any, NamedTuple

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.sets.chains.effort import pays
from lzcore.sets.chains.window import Window
from lzcore.sets.domain import Domain
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import NO_BASES, NO_BOX, Cylinder, Lifted


class Warm(NamedTuple):
    """What a slow plant's step leaves to speed up the next. Whatever it holds, the bounds stay valid.

    ``bases`` are where the last searches ended, ``box`` is what they found, and ``cost`` is the part of
    a width that their ``haste`` lost. ``steps`` counts those for which the plant has been slow, and
    ``wait`` those that may yet go without a reduction. `lzcore.estimation.effort` steers by them.
    ``pivots_before`` and ``pivots`` are the simplex's work in the last two steps, on a fast plant too.
    """

    bases: Indices = NO_BASES
    box: Array = NO_BOX
    cost: float = 0.0
    haste: float = 0.0
    steps: int = 0
    wait: int = 0
    pivots_before: int = 0
    pivots: int = 0


COLD = Warm()


class Prior(NamedTuple):
    """The set predicted for a sample's state. ``scores`` steer its reduction; see `lzcore.kernels`."""

    rows: Lifted
    scores: Array
    warm: Warm = COLD
    window: Window | None = None

    def outgrows_simplex(self, states: int) -> bool:
        """Whether a window would now bound so many states faster. One hard step does not decide that."""
        warm = self.warm
        return pays(self.rows, states, min(warm.pivots_before, warm.pivots), warm.steps)

    def windowed(self) -> "Prior":
        """The same set, reduced to a box with the rest of it in a window."""
        rows, window = Window.behind(self.rows, self.window)
        return Prior(rows, np.zeros(rows.values), COLD, window)

    def flattened(self, generators: int) -> "Prior":
        """An enclosure with no window."""
        if self.window is None:
            return self
        rows = self.window.flattened(self.rows, generators)
        return Prior(rows, np.zeros(rows.L.shape[1]))

    def constrained(self, constraints: Lifted) -> "Prior":
        return self._replace(**_with_constraints(self.rows, self.scores, constraints))


class Joint(NamedTuple):
    """A lifted set whose values are x[k]'s ``state`` coordinates, then x[k+1]'s ``prior`` ones.

    Any further values are those of past nonlinear terms, which ride along. On a large plant the rows hold
    only the last step, and a ``window`` holds those before it.
    """

    rows: Lifted
    scores: Array
    state: Quotient
    prior: Quotient
    warm: Warm = COLD
    window: Window | None = None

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
        return Prior(self.rows.select(np.arange(len(self.state.pivots))), self.scores, self.warm, self.window)

    def predicted(self) -> Prior:
        """The set of x[k+1]."""
        (L, c, e, values), past = self.rows, len(self.state.pivots)
        return Prior(Lifted(L[past:], c[past:], e[past:], values - past), self.scores, self.warm, self.window)

    def cylinder(self) -> Cylinder:
        """The set of x[k] with its lines, and without the generators that only x[k+1] has."""
        rows = self.present().rows
        if self.window:
            return Cylinder(self.state, rows, self.window)
        return Cylinder(self.state, rows._replace(L=np.ascontiguousarray(rows.L[:, rows.L.any(axis=0)])))

    def constrained(self, constraints: Lifted) -> "Joint":
        return self._replace(**_with_constraints(self.rows, self.scores, constraints))

    def within(self, domain: Domain | None) -> "Joint":
        """The part in which x[k] keeps some bounds."""
        cuts = domain.cuts(self.rows, self.state) if domain else None
        return self if cuts is None else self.constrained(cuts)

    def bound(self, first: int | None = None) -> "tuple[Joint, Array] | None":
        """The set with what the searches learnt, and the rows (lower, upper) of x[k]; None if proved empty.

        Only the ``first`` so many states are bounded, if that is given. It updates ``scores`` in place.
        """
        state = self.state
        n, count = state.Q.shape[1], len(state.pivots)
        if first is not None and first < n:
            count = int(state.pivots.searchsorted(first))
        if (found := self._search(count)) is None or count == n:
            return found
        joint, box = found
        whole, plain = (
            np.repeat([[-np.inf], [np.inf]], n, axis=1),
            state.plain[state.plain < count],
        )
        whole[:, state.pivots[plain]] = box[:, plain]
        return joint, whole

    def _search(self, count: int) -> "tuple[Joint, Array] | None":
        """Along a window all bounds are sought at once, and otherwise one by one with the simplex."""
        if self.window:
            swept = self.window.bound(self.rows, len(self.state.pivots))
            return swept and (self._replace(window=swept[1]), swept[0][:, :count])
        warm = self.warm
        found = self.rows.search(count, self.scores, warm.bases, warm.box, warm.haste, warm.steps)
        if found is None:
            return None
        box, bases, cost, pivots = found
        if warm.steps:
            warm = Warm(
                bases, box.copy(), cost, warm.haste, warm.steps, warm.wait, warm.pivots_before, pivots
            )
        else:
            warm = Warm(pivots_before=warm.pivots_before, pivots=pivots)
        return Joint(*self[:4], warm), box


def _with_constraints(rows: Lifted, scores: Array, constraints: Lifted) -> dict[str, Any]:
    L, c, e = (np.concatenate(pair) for pair in zip(rows[:3], constraints[:3], strict=True))
    return {"rows": Lifted(L, c, e, rows.values), "scores": np.append(scores, np.zeros(len(constraints.c)))}
