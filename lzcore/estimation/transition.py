"""One sample's equations, solved once into the matrices that every such sample reuses.

Lines do not depend on the data, only on which entries of a sample are known. So all rank
decisions are made here, and a step in the steady state is a few matrix products.
"""

from dataclasses import dataclass, replace

import numpy as np

from lzcore.errors import NumericalOverflow
from lzcore.estimation.joint import Joint, Prior
from lzcore.estimation.sample import SampleEquations
from lzcore.forms import LARGEST, Array, as_vector
from lzcore.kernels.propagation import StepMap, propagate
from lzcore.sets.elimination import Elimination, Quotient, Relation
from lzcore.sets.lifted import Lifted

MARGIN = 1 + 2.0**-30
"""Noise bounds are widened by a part in a billion, so that noise on their very edge is no alarm."""

_BOUNDS_MARGIN = 1 + 2.0**-46  # for XA, which may be vastly wider than the set


@dataclass(frozen=True)
class Solved:
    """A sample's equations, their solution, and the coordinates they bound of x[k] and of x[k+1]."""

    equations: SampleEquations
    solution: Elimination
    state: Quotient
    prior: Quotient


@dataclass(frozen=True, slots=True, eq=False)
class Transition:
    """The paper's prediction and update, as one linear ``map`` of the prior, the sample and new noise.

    Attributes
    ----------
    state, prior : Quotient
        The coordinates in which the map gives x[k] and x[k+1].
    map : StepMap
    view : ndarray
        The gain of x[k] from the old prior: the directions whose widths matter.
    doubt : ndarray
        For each reading, the relative rounding error of its gain. It is infinite if a constraint from
        that reading rests on a doubtful rank.
    fresh : int
        How many of the new generators, the last ones, are those of w[k].
    faint : bool
        Whether this step blurs a reading or passes over it.
    """

    state: Quotient
    prior: Quotient
    map: StepMap
    view: Array
    doubt: Array
    fresh: int
    faint: bool = False

    @property
    def new_generators(self) -> int:
        return int(self.map.noise.shape[1])

    @property
    def new_constraints(self) -> int:
        return len(self.map.slack) - self.map.values

    def apply(self, prior: Prior, u: Array, y: Array) -> Joint:
        """Predict and update. Values beyond the prior's coordinates are kept as they are."""
        rows, scores = prior.rows, prior.scores
        if riders := rows.values - (
            self.map.gain.shape[1] - len(u) - len(y) - 1
        ):  # the kernel copies them if they pass for constraints
            rows = rows._replace(values=rows.values - riders)
            scores = np.insert(scores, rows.L.shape[1], np.zeros(riders))
        finite, L, c, e, scores = propagate(rows[:], scores, u, y, self.map[:])
        if riders:
            scores = np.delete(scores, slice(L.shape[1], L.shape[1] + riders))
        if not finite:
            for field, value in (("u", u), ("y", y)):
                as_vector(value, None, field, True)  # raises if the sample itself is to blame
            raise NumericalOverflow(
                f"the enclosure grew beyond ±{LARGEST:g}: an unstable state is not measured, or the plant"
                " itself diverges; start again from an unknown state"
            )
        rows = Lifted(L, c, e, self.map.values + riders)
        return Joint(rows, scores, self.state, self.prior, prior.warm, prior.window)

    @classmethod
    def of(cls, step: Solved) -> "Transition | None":
        """None if the equations are too ill-conditioned for their rounding errors to be bounded."""
        equations, solved, state, following = step.equations, step.solution, step.state, step.prior
        relation = solved.relation([(equations.state, state), (equations.next_state, following)])
        if relation is None:
            return None
        readings, values = equations.readings, len(state.Q) + len(following.Q)
        data, generators = np.r_[: readings.stop, -1], slice(readings.stop, -1)
        margins = np.full(relation.T.shape[1], MARGIN)
        margins[equations.bounds] = _BOUNDS_MARGIN
        T, rows = relation.T, ~relation.doubtful
        gain, noise = T[:, data], T[:, generators] * margins[generators]
        slack = relation.known_error[:, generators].sum(axis=1) * 2

        # A generator that occurs in one constraint alone is that constraint's slack.
        alone = (np.count_nonzero(T, axis=0) == 1) & ~T[:values].any(axis=0)
        slack += np.abs(noise[:, alone[generators]]).sum(axis=1)
        if equations.model.domain is not None:
            # Here XA only serves to bound lines. `Domain.cuts` makes better constraints of it.
            rows &= ~(T[:, equations.bounds] * alone[equations.bounds]).any(axis=1)
        kept = np.flatnonzero(noise[rows].any(axis=0) & ~alone[generators])
        fresh = int((kept + generators.start < equations.process_noise.stop).sum())

        # Nothing says how far along its lines the plant is, yet its rounding errors grow with that.
        # It is taken to be as far as its largest known coordinate, and one unit more where a
        # constraint has no noise to absorb them.
        slack += np.where(noise.any(axis=1) | (np.arange(len(noise)) < values), 0.0, relation.line_error)
        radii = np.abs(relation.particular[:, generators]).sum(axis=1)
        unknowns = np.column_stack([relation.particular[:, data], radii, 1 / solved.scale])
        error = np.column_stack([relation.known_error[:, data], relation.unknown_error, relation.line_error])

        parts = gain[rows], noise[rows][:, np.roll(kept, -fresh)], slack[rows], unknowns, error[rows]
        gain, noise, slack, unknowns, error = map(np.ascontiguousarray, parts)
        view = np.ascontiguousarray(gain[: len(state.Q), equations.coordinates])
        step_map = StepMap(gain, noise, slack, unknowns, error, values)
        return cls(state, following, step_map, view, _doubt(step, relation), fresh)

    @classmethod
    def solving(cls, equations: SampleEquations) -> "Transition":
        """The step of equations that serve only once, so that no lines are held in place."""
        solution = equations.solve()
        quotients = solution.quotient(equations.state), solution.quotient(equations.next_state)
        return cls.of(Solved(equations, solution, *quotients)) or cls.forgetting(equations)

    @classmethod
    def forgetting(cls, equations: SampleEquations) -> "Transition":
        """The step that bounds nothing, in place of these equations."""
        blocks = equations.state, equations.next_state
        state, prior = (Quotient.leading(0, block.stop - block.start) for block in blocks)
        width = equations.readings.stop + 1
        gain, noise, unknowns, error, view = (
            np.zeros((0, size)) for size in (width, 0, width + 2, width + 1, equations.coordinates.stop)
        )
        return cls(state, prior, StepMap(gain, noise, np.zeros(0), unknowns, error, 0), view, np.zeros(0), 0)

    def without(self, outputs: bytes) -> "Transition | None":
        """This transition with some readings missing, if each occurs in one constraint alone."""
        gain, noise, slack, unknowns, error, values = self.map
        columns = gain.shape[1] - 1 - len(outputs) + np.flatnonzero(np.frombuffer(outputs, bool))
        touched = error[:, columns] != 0.0
        if (
            self.faint
            or touched[:values].any()
            or (touched.sum(axis=0) != 1).any()
            or unknowns[:, columns].any()
        ):
            return None
        rows = ~touched.any(axis=1)
        return replace(self, map=StepMap(gain[rows], noise[rows], slack[rows], unknowns, error[rows], values))


def _doubt(step: Solved, relation: Relation) -> Array:
    """See `Transition.doubt`."""
    equations, readings = step.equations, step.equations.readings
    places = np.r_[equations.state.start + step.state.pivots, equations.next_state.start + step.prior.pivots]
    values, units = len(places), step.solution.scale[places, None]
    errors = relation.unknown_error[:values] @ np.abs(relation.particular[:, readings])
    blur, size = (
        (rows / units).max(axis=0, initial=0.0) for rows in (errors, abs(relation.T[:values, readings]))
    )
    doubt: Array = np.divide(blur, size, out=np.zeros_like(size), where=size > 0.0)
    doubt[relation.T[relation.doubtful, readings].any(axis=0)] = np.inf
    return doubt
