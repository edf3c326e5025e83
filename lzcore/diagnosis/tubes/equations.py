"""The equations of a whole experiment, written with the models' own numbers.

Every row reads ``F f + G ξ + H (u, 1) = 0``. The unknowns f are the states and every set's lines,
ξ holds every set's generators, and u is the stacked input. The paper's appendix A writes the same
tube with the states already substituted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lzcore.errors import NumericalOverflow
from lzcore.estimation.structure import lookahead
from lzcore.forms import LARGEST, Array
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.model import Model
from lzcore.sets.elimination import COPIES, Elimination, equilibrate, product, shadowed
from lzcore.sets.line_zonotope import LineZonotope

_UNKNOWN, _GENERATOR, _KNOWN = range(3)


class Term(NamedTuple):
    """Coefficients of some columns, and the magnitude of the products that they were summed from."""

    group: int
    start: int
    coefficients: Array
    magnitude: Array


Expression = list[Term]


def mapped(R: Array, expression: Expression) -> Expression:
    """``R @ expression``."""
    return [
        Term(group, start, product(R, part) if group == _UNKNOWN else R @ part, np.abs(R) @ magnitude)
        for group, start, part, magnitude in expression
    ]


def negated(expression: Expression) -> Expression:
    return [term._replace(coefficients=-term.coefficients) for term in expression]


@dataclass(frozen=True, eq=False)
class Rows:
    """The values ``G ξ + H (u, 1)``, each give or take ``error @ (|u|, 1)``, free of all unknowns."""

    G: Array
    H: Array
    error: Array

    def __len__(self) -> int:
        return len(self.G)

    def noise_rank(self) -> int:
        """How many directions the generators reach, however unequal their sizes."""
        row_scale, column_scale = equilibrate(self.G)
        spread = np.linalg.svd(self.G * row_scale[:, None] * column_scale, compute_uv=False)
        return int((spread > 1e-11 * spread.max(initial=0.0)).sum())

    def __getitem__(self, rows: slice | np.typing.NDArray[np.int64]) -> "Rows":
        return Rows(self.G[rows], self.H[rows], self.error[rows])


@dataclass(frozen=True, eq=False)
class Response:
    """A model's states and outputs at the steps 0..N."""

    states: list[Expression]
    outputs: list[Expression]


class Equations:
    """Collects the equations of one or more models that receive the same ``steps`` inputs."""

    def __init__(self, steps: int, n_inputs: int) -> None:
        self.inputs = [[self._term(_KNOWN, k * n_inputs, np.eye(n_inputs))] for k in range(steps)]
        self._widths = [0, 0, steps * n_inputs + 1]
        self._rows: list[Expression] = []
        self.height = 0

    def constant(self, value: Array) -> Expression:
        return [self._term(_KNOWN, self._widths[_KNOWN] - 1, value[:, None])]

    def unknown(self, size: int) -> Expression:
        return [self._columns(_UNKNOWN, np.eye(size))]

    def member(self, Z: LineZonotope) -> Expression:
        """A point of Z."""
        lines, generators = self._columns(_UNKNOWN, Z.M), self._columns(_GENERATOR, Z.G)
        ties = [self._term(_UNKNOWN, lines.start, Z.S), self._term(_GENERATOR, generators.start, Z.A)]
        self.equate(ties, self.constant(Z.b))
        return [lines, generators, *self.constant(Z.c)]

    def equate(self, left: Expression, right: Expression) -> None:
        self._rows.append(left + negated(right))
        self.height += len(left[0].coefficients)

    def respond(
        self, model: Model, initial: LineZonotope | None, beyond: LineZonotope | None = None
    ) -> Response:
        """Add a model, which must be able to go on past the last step under inputs in ``beyond``."""
        n, steps = model.n_states, len(self.inputs)
        states = [self.unknown(n) for _ in range(steps + 1 + lookahead(model))]
        if initial is not None:
            self.equate(states[0], self.member(initial))
        outputs = []
        for k, x in enumerate(states[:-1]):
            u = self.inputs[k] if k < steps else self.member(beyond or LineZonotope.space(model.n_inputs))
            forcing = mapped(model.B, u) + mapped(model.Bw, self.member(model.W))
            self.equate(mapped(model.E, states[k + 1]), mapped(model.A, x) + forcing)
            if k < steps:
                noise = mapped(model.Dv, self.member(model.V))
                outputs.append(mapped(model.C, x) + mapped(model.D, u) + noise)
                if model.XA is not None:
                    self.equate(x, self.member(model.XA))
        return Response(states[:steps], outputs)

    def as_set(self, values: Sequence[Expression], inputs: Array) -> LineZonotope:
        """All that the stacked ``values`` can be under the given inputs."""
        known = np.append(inputs, 1.0)
        (M, G, H), (S, A, K) = self._assemble(values)[0], self._assemble(self._rows)[0]
        return LineZonotope(H @ known, G=G, M=M, S=S, A=A, b=-K @ known).eliminate_lines()

    def constraints(self, stages: Sequence[int] = ()) -> Rows:
        """What the equations ask of ξ and u once the unknowns are gone: rows that must be zero."""
        return self.eliminate([], stages)[2]

    def eliminate(
        self, values: Sequence[Expression], stages: Sequence[int] = ()
    ) -> tuple[np.typing.NDArray[np.int64], Rows, Rows]:
        """Which of the stacked ``values`` are bounded, the rows of those, and the constraints."""
        first = self._widths[_UNKNOWN]
        for value in values:
            self.equate(value, self.unknown(len(value[0].coefficients)))
        block = slice(first, self._widths[_UNKNOWN])
        (F, G, H), magnitudes = self._assemble(self._rows)
        known, magnitude = np.hstack([G, H]), np.hstack(magnitudes[1:])
        if not self.height:
            return np.zeros(0, np.int64), Rows(G, H, H), Rows(G, H, H)

        # With the identity on the right, the relation holds the weights of the original rows.
        identity = np.broadcast_to(np.eye(self.height), (COPIES, self.height, self.height))
        solved = Elimination(shadowed(F), identity, stages)
        quotient = solved.quotient(block)
        relation = solved.relation([(block, quotient)])
        with np.errstate(over="ignore", invalid="ignore"):
            combined = -relation.T @ known
            widest = max(term.coefficients.shape[0] for row in self._rows for term in row)
            weights = relation.known_error + (widest + 2) * ROUNDOFF * np.abs(relation.T)
            error = weights @ magnitude + 2 * relation.unknown_error @ np.abs(solved.particular() @ known)
        if not (np.abs(combined) + error <= LARGEST).all():
            raise NumericalOverflow(
                f"the tubes reach beyond ±{LARGEST:g}; rescale the units, or use a shorter horizon"
            )
        g = G.shape[1]
        # A generator's entry that is within its own error joins the error, so that the rest are real.
        doubtful = np.where(np.abs(combined[:, :g]) <= 8 * error[:, :g], combined[:, :g], 0.0)
        combined[:, :g] -= doubtful
        error[:, -1] += (error[:, :g] + np.abs(doubtful)).sum(axis=1) + TINY
        rows = Rows(combined[:, :g], combined[:, g:], error[:, g:])
        return quotient.pivots[quotient.plain], rows[quotient.plain], rows[len(quotient.pivots) :]

    @staticmethod
    def _term(group: int, start: int, coefficients: Array) -> Term:
        return Term(group, start, coefficients, np.abs(coefficients))

    def _columns(self, group: int, coefficients: Array) -> Term:
        self._widths[group] += coefficients.shape[1]
        return self._term(group, self._widths[group] - coefficients.shape[1], coefficients)

    def _assemble(self, expressions: Sequence[Expression]) -> tuple[list[Array], list[Array]]:
        """The matrices F, G and H of stacked expressions, and their magnitudes."""
        height = sum(len(expression[0].coefficients) for expression in expressions)
        matrices = [np.zeros((height, width)) for width in self._widths]
        magnitudes = [np.zeros((height, width)) for width in self._widths]
        top = 0
        for expression in expressions:
            for group, start, coefficients, magnitude in expression:
                place = slice(top, top + len(coefficients)), slice(start, start + coefficients.shape[1])
                matrices[group][place] += coefficients
                magnitudes[group][place] += magnitude
            top += len(expression[0].coefficients)
        return matrices, magnitudes
