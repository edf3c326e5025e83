"""One sample's equations, solved once into the matrices that every such sample reuses.

Lines do not depend on the data, only on which entries of a sample are known. So all rank
decisions are made here, and a step in the steady state is a few matrix products.
"""

from dataclasses import dataclass, replace

import numpy as np

from lzcore.estimation.equations import Gaps, SampleEquations
from lzcore.forms import Array
from lzcore.model import Model
from lzcore.sets.elimination import Quotient, cleaned

MARGIN = 1 + 2.0**-30
"""Noise bounds are widened by a part in a billion, so that noise on their very edge is no alarm."""


@dataclass(frozen=True, slots=True, eq=False)
class Transition:
    """Rows ``gain @ p + noise @ ξ ± (slack + error @ magnitudes)``, with p = (prior, u, y, 1).

    They are the ``state`` coordinates of x[k], the ``prior`` coordinates of x[k+1], and then
    constraints. ``unknowns`` bounds the equations' unknowns: a map from p, then a radius.
    ``magnitudes`` are those of p and of the unknowns. ``view`` is x[k]'s gain from the old prior.
    """

    state: Quotient
    prior: Quotient
    gain: Array
    noise: Array
    slack: Array
    unknowns: Array
    error: Array
    view: Array

    @classmethod
    def solve(
        cls, model: Model, prior: Quotient, gaps: Gaps, lookahead: int, steady: Quotient
    ) -> "Transition":
        equations = SampleEquations(model, prior, gaps, lookahead)
        solved = equations.solve()
        state = solved.quotient(equations.state)
        following = _anchored(solved.quotient(equations.next_state), prior, steady)
        relation = solved.relation([(equations.state, state), (equations.next_state, following)])
        data = np.r_[: equations.first_generator, -1]
        generators = slice(equations.first_generator, -1)
        values = len(state.Q) + len(following.Q)
        gain, noise = relation.T[:, data], relation.T[:, generators] * MARGIN
        slack = relation.known_error[:, generators].sum(axis=1) * 2

        # A generator that occurs in one constraint alone is that constraint's slack.
        rows = _connected(gain[:, :-1].any(axis=1) | (np.arange(len(gain)) < values), noise)
        occurrences = np.count_nonzero(noise[rows], axis=0)
        alone = (occurrences == 1) & ~noise[:values].any(axis=0)
        slack += np.abs(noise[:, alone]).sum(axis=1)

        particular = solved.particular()
        unknowns = np.column_stack([particular[:, data], np.abs(particular[:, generators]).sum(axis=1)])
        # Twice over, because the unknowns' magnitudes are themselves computed.
        error = np.hstack([relation.known_error[:, data], 2 * relation.unknown_error])
        arrays = gain[rows], noise[rows][:, (occurrences > 0) & ~alone], slack[rows], unknowns, error[rows]
        view = gain[: len(state.Q), : len(prior.Q)]
        return cls(state, following, *map(np.ascontiguousarray, (*arrays, view)))

    def without(self, outputs: bytes) -> "Transition | None":
        """This transition with some readings missing, if each occurs in one constraint alone."""
        columns = self.gain.shape[1] - 1 - len(outputs) + np.flatnonzero(np.frombuffer(outputs, bool))
        touched = self.error[:, columns] != 0.0
        values = len(self.state.Q) + len(self.prior.Q)
        if touched[:values].any() or (touched.sum(axis=0) != 1).any() or self.unknowns[:, columns].any():
            return None
        rows = ~touched.any(axis=1)
        kept = {name: getattr(self, name)[rows] for name in ("gain", "noise", "slack", "error")}
        return replace(self, **kept)


def _anchored(found: Quotient, prior: Quotient, steady: Quotient) -> Quotient:
    """The same quotient in terms of one already known, so that rounding cannot turn a line step by step."""
    for known in (steady, prior):
        if len(known.Q) == len(found.Q) and known.express(found.stack)[1].all():
            return known
    weights, inside = steady.express(found.stack)
    if not inside.all():
        return found
    return Quotient.of(found.pivots, np.delete(cleaned(weights @ steady.stack), found.pivots, axis=2))


def _connected(rows: np.typing.NDArray[np.bool_], noise: Array) -> np.typing.NDArray[np.bool_]:
    """The given rows, those that share generators with them in turn, and those with no generator."""
    while True:
        reached = rows | noise[:, noise[rows].any(axis=0)].any(axis=1) | ~noise.any(axis=1)
        if (reached == rows).all():
            return rows
        rows = reached
