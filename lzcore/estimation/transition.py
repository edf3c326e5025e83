"""One sample's equations, solved once into the matrices that every such sample reuses.

Lines do not depend on the data, only on which entries of a sample are known. So all rank
decisions are made here, and a step in the steady state is a few matrix products.
"""

from dataclasses import dataclass, replace

import numpy as np

from lzcore.estimation.lines import Solved
from lzcore.forms import Array
from lzcore.sets.elimination import Quotient

MARGIN = 1 + 2.0**-30
"""Noise bounds are widened by a part in a billion, so that noise on their very edge is no alarm."""


@dataclass(frozen=True, slots=True, eq=False)
class Transition:
    """Rows ``gain @ p + noise @ ξ ± (slack + error @ magnitudes)``, with p = (prior, u, y, 1).

    They are the ``state`` coordinates of x[k], the ``prior`` coordinates of x[k+1], and then
    constraints. The magnitudes are those of p, those of the equations' unknowns, and the distance
    along the lines. ``unknowns`` gives the second kind: a map from p, then each one's radius and
    its inverse unit. ``view`` is x[k]'s gain from the old prior, and ``doubt`` the relative
    rounding error of each reading's gain. The last ``fresh`` generators are those of w[k].
    ``faint`` marks a step that blurs a reading or passes over it.
    """

    state: Quotient
    prior: Quotient
    gain: Array
    noise: Array
    slack: Array
    unknowns: Array
    error: Array
    view: Array
    doubt: Array
    fresh: int
    faint: bool = False

    @classmethod
    def of(cls, step: Solved) -> "Transition | None":
        """None if the equations are too ill-conditioned for their rounding errors to be bounded."""
        equations, solved, state, following = step.equations, step.solution, step.state, step.prior
        relation = solved.relation([(equations.state, state), (equations.next_state, following)])
        if (unknown_error := solved.on_computed(relation.unknown_error)) is None:
            return None
        data = np.r_[: equations.readings.stop, -1]
        generators = slice(equations.readings.stop, -1)
        values = len(state.Q) + len(following.Q)
        gain, noise = relation.T[:, data], relation.T[:, generators] * MARGIN
        slack = relation.known_error[:, generators].sum(axis=1) * 2

        # A generator that occurs in one constraint alone is that constraint's slack.
        occurrences = np.count_nonzero(noise, axis=0)
        alone = (occurrences == 1) & ~noise[:values].any(axis=0)
        slack += np.abs(noise[:, alone]).sum(axis=1)

        # Nothing says how far along its lines the plant is, yet its rounding errors grow with that.
        # It is taken to be as far as its largest known coordinate, and one unit more where a
        # constraint has no noise to absorb them.
        slack += np.where(noise.any(axis=1) | (np.arange(len(noise)) < values), 0.0, relation.line_error)
        particular = solved.particular()
        radii = np.abs(particular[:, generators]).sum(axis=1)
        unknowns = np.column_stack([particular[:, data], radii, 1 / solved.scale])
        error = np.column_stack([relation.known_error[:, data], unknown_error, relation.line_error])

        readings = equations.readings
        units = solved.scale[
            np.r_[equations.state.start + state.pivots, equations.next_state.start + following.pivots]
        ]
        blur, size = (
            (rows[:values] / units[:, None]).max(axis=0, initial=0.0)
            for rows in (relation.unknown_error @ np.abs(particular[:, readings]), np.abs(gain[:, readings]))
        )
        doubt = np.divide(blur, size, out=np.zeros_like(size), where=size > 0.0)
        view = gain[: len(state.Q), equations.coordinates]
        kept = np.flatnonzero((occurrences > 0) & ~alone)
        fresh = int((kept < equations.process_generators).sum())
        return cls(
            state,
            following,
            gain=np.ascontiguousarray(gain),
            noise=np.ascontiguousarray(noise[:, np.roll(kept, -fresh)]),
            slack=slack,
            unknowns=np.ascontiguousarray(unknowns),
            error=np.ascontiguousarray(error),
            view=np.ascontiguousarray(view),
            doubt=doubt,
            fresh=fresh,
        )

    @classmethod
    def forgetting(cls, prior: Quotient, signals: int) -> "Transition":
        """The step that bounds nothing, for a sample of so many inputs and outputs."""
        nothing, width = Quotient.leading(0, prior.Q.shape[1]), len(prior.Q) + signals + 1
        gain, noise, unknowns, error, view = (
            np.zeros((0, size)) for size in (width, 0, width + 2, width + 1, len(prior.Q))
        )
        return cls(nothing, nothing, gain, noise, np.zeros(0), unknowns, error, view, np.zeros(0), 0)

    def without(self, outputs: bytes) -> "Transition | None":
        """This transition with some readings missing, if each occurs in one constraint alone."""
        columns = self.gain.shape[1] - 1 - len(outputs) + np.flatnonzero(np.frombuffer(outputs, bool))
        touched = self.error[:, columns] != 0.0
        values = len(self.state.Q) + len(self.prior.Q)
        if (
            self.faint
            or touched[:values].any()
            or (touched.sum(axis=0) != 1).any()
            or self.unknowns[:, columns].any()
        ):
            return None
        rows = ~touched.any(axis=1)
        kept = {name: getattr(self, name)[rows] for name in ("gain", "noise", "slack", "error")}
        return replace(self, **kept)
