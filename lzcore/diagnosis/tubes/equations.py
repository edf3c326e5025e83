"""The equations of a whole experiment: the steps of one or more models, stacked, under the same inputs.

The knowns are the stacked inputs u. The paper's appendix A writes the same tube with the states already
substituted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lzcore.equations import Equations, Expression, Kind
from lzcore.errors import NumericalOverflow
from lzcore.estimation.structure import lookahead
from lzcore.forms import LARGEST, Array, Indices
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.model import Model
from lzcore.sets.elimination import Quotient, equilibrate
from lzcore.sets.lifted import Cylinder
from lzcore.sets.line_zonotope import LineZonotope


@dataclass(frozen=True, eq=False)
class Rows:
    """The values ``G ξ + H (u, 1)``, each give or take ``error @ (|u|, 1)``, free of all unknowns.

    As constraints they are ``incomplete`` if some were left out for their rounding. They then prove what
    is impossible, but not what is possible.
    """

    G: Array
    H: Array
    error: Array
    incomplete: bool = False

    def __len__(self) -> int:
        return len(self.G)

    def noise_rank(self) -> int:
        """How many directions the generators reach, however unequal their sizes."""
        row_scale, column_scale = equilibrate(self.G)
        spread = np.linalg.svd(self.G * row_scale[:, None] * column_scale, compute_uv=False)
        return int((spread > 1e-11 * spread.max(initial=0.0)).sum())

    def __getitem__(self, rows: slice | Indices) -> "Rows":
        return Rows(self.G[rows], self.H[rows], self.error[rows], self.incomplete)


@dataclass(frozen=True, eq=False)
class Response:
    """A model's states and outputs at the steps 0..N."""

    states: list[Expression]
    outputs: list[Expression]


class TubeEquations(Equations):
    """The equations of models that receive the same ``steps`` inputs."""

    def __init__(self, steps: int, n_inputs: int) -> None:
        super().__init__()
        self.inputs = [self.variables(n_inputs, Kind.KNOWN) for _ in range(steps)]

    def respond(
        self,
        model: Model,
        initial: LineZonotope | None,
        beyond: LineZonotope | None = None,
        admissible: Sequence[LineZonotope | None] | None = None,
    ) -> Response:
        """Add a model, which must be able to go on past the last step under inputs in ``beyond``.

        ``admissible`` has the set that holds the state at each step; by default that is the model's XA.
        """
        x, response = self.variables(model.n_states), Response([], [])
        self.confine(x, initial)
        for k, u in enumerate(self.inputs):
            following = self.advance(model, x, u)
            response.states.append(x)
            response.outputs.append(self.output(model, x, u))
            self.confine(x, model.XA if admissible is None else admissible[k])
            x = following
        self.go_on(model, x, lookahead(model), beyond)
        return response

    def as_set(self, values: Sequence[Expression], inputs: Array) -> LineZonotope:
        """All that the stacked ``values`` can be under the given inputs."""
        quotient, rows = self.eliminate(values)
        known = np.append(inputs, 1.0)
        e = (rows.error + (len(known) + 2) * ROUNDOFF * np.abs(rows.H)) @ np.abs(known)
        cylinder = Cylinder.of_rows(quotient, rows.G, rows.H @ known, e)
        return LineZonotope(**cylinder.arrays(errors=False))

    def eliminate(self, values: Sequence[Expression], stages: Sequence[int] = ()) -> tuple[Quotient, Rows]:
        """The coordinates of the values that are bounded; their rows, and then the constraints."""
        first = self.widths[Kind.UNKNOWN]
        for value in values:
            self.equate(value, self.variables(value.size))
        block, solved = slice(first, self.widths[Kind.UNKNOWN]), self.solve(stages)
        quotient = solved.quotient(block)
        with np.errstate(over="ignore", invalid="ignore"):
            if (relation := solved.relation([(block, quotient)])) is None:
                nothing = self._as_rows(*np.zeros((2, 0, sum(self.widths[1:]))))
                return Quotient.leading(0, block.stop - first), replace(nothing, incomplete=True)
            rows = self._as_rows(relation.T, relation.error())[np.flatnonzero(~relation.doubtful)]
        return quotient, replace(rows, incomplete=bool(relation.doubtful.any()))

    def _as_rows(self, T: Array, error: Array) -> Rows:
        """From a relation's columns, which are u, the generators and 1."""
        if not (np.abs(T) + error <= LARGEST).all():
            raise NumericalOverflow(
                f"the tubes reach beyond ±{LARGEST:g}; rescale the units, or use a shorter horizon"
            )
        inputs = self.widths[Kind.KNOWN]
        G, G_error, known = T[:, inputs:-1], error[:, inputs:-1], np.r_[:inputs, -1]
        # A generator's entry that is within its own error joins the error, so that the rest are real.
        unreal, error = np.where(np.abs(G) <= 8 * G_error, G, 0.0), error[:, known]
        error[:, -1] += (G_error + np.abs(unreal)).sum(axis=1) + TINY
        return Rows(G - unreal, T[:, known], error)
