"""A plant's equations, written down once. The observer, the tubes and calibration stack them.

`Equations` collects linear rows that must be zero. Their variables are of four kinds: free unknowns (states,
and the lines of sets), knowns (data, whose values come later), generators (each within ±1), and the number 1.
One step of a plant is `Equations.advance` and `Equations.output`; each call may take another model.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from lzcore.forms import Array, Indices, Mask
from lzcore.kernels import ROUNDOFF
from lzcore.model import Model
from lzcore.sets.elimination import COMPUTED, ROUNDED, Elimination, Quotient, System, product, shadowed
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.products import times


class Kind(IntEnum):
    """The kinds of variables, in the order of their columns."""

    UNKNOWN = 0
    KNOWN = 1
    GENERATOR = 2
    ONE = 3


class Term(NamedTuple):
    """Coefficients of the variables of one kind from ``start`` on, each right to within its ``doubt``."""

    kind: Kind
    start: int
    coefficients: Array
    doubt: Array | None = None
    is_identity: bool = False

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.coefficients.shape[1])

    def mapped(self, R: Array, tolerance: Array | None) -> "Term":
        if self.is_identity:
            return Term(self.kind, self.start, R, tolerance)
        size, computed = np.abs(self.coefficients), times(R, self.coefficients)
        doubt = (np.count_nonzero(R, axis=1)[:, None] + 1) * ROUNDOFF * times(np.abs(R), size)
        if self.doubt is not None:
            doubt, size = doubt + times(np.abs(R), self.doubt), size + self.doubt
        if tolerance is not None:
            doubt += times(tolerance, size)
        coefficients = product(R, self.coefficients) if self.kind == Kind.UNKNOWN else computed
        return Term(self.kind, self.start, coefficients, doubt + np.abs(coefficients - computed))


class Expression:
    """A vector that is linear in the variables. It takes ``R @``, ``+``, ``-`` and a choice of rows."""

    __array_ufunc__ = None  # so that NumPy leaves ``R @ expression`` to this class

    def __init__(self, size: int, *terms: Term) -> None:
        self.size, self.terms = size, [term for term in terms if term.coefficients.size]

    def mapped(self, R: Array, tolerance: Array | None = None) -> "Expression":
        """``R @ self``, where the true R may be off by ``tolerance``, entry by entry."""
        return Expression(len(R), *(term.mapped(R, tolerance) for term in self.terms))

    def __rmatmul__(self, R: Array) -> "Expression":
        return self.mapped(R)

    def __add__(self, other: "Expression") -> "Expression":
        return Expression(self.size, *self.terms, *other.terms)

    def __sub__(self, other: "Expression") -> "Expression":
        negated = (Term(kind, start, -part, doubt) for kind, start, part, doubt, _ in other.terms)
        return Expression(self.size, *self.terms, *negated)

    def __getitem__(self, rows: Mask | Indices) -> "Expression":
        chosen = (
            Term(kind, start, part[rows], doubt if doubt is None else doubt[rows])
            for kind, start, part, doubt, _ in self.terms
        )
        return Expression(len(np.arange(self.size)[rows]), *chosen)

    def columns(self, kind: Kind = Kind.UNKNOWN) -> slice:
        """Where its first variables of this kind stand among that kind."""
        return next((term.columns for term in self.terms if term.kind == kind), slice(0, 0))


class Equations:
    """Rows that must be zero, added one block at a time."""

    def __init__(self) -> None:
        self.one = Expression(1, Term(Kind.ONE, 0, np.ones((1, 1)), is_identity=True))
        self.widths = [0, 0, 0, 1]
        """How many variables there are of each `Kind`."""
        self._rows: list[Expression] = []
        self._accuracies: list[float] = []
        self._quotients: list[tuple[int, slice, Quotient]] = []

    @property
    def height(self) -> int:
        return len(self._accuracies)

    # Variables and rows

    def variables(self, size: int, kind: Kind = Kind.UNKNOWN) -> Expression:
        """A vector of new variables."""
        self.widths[kind] += size
        return Expression(size, Term(kind, self.widths[kind] - size, np.eye(size), is_identity=True))

    def constant(self, value: Array) -> Expression:
        return self.one.mapped(value[:, None])

    def equate(self, left: Expression, right: Expression, accuracy: float = ROUNDED) -> None:
        """Add ``left = right``. ``accuracy`` is that of its numbers; see `lzcore.sets.elimination`."""
        self._rows.append(left - right)
        self._accuracies += [accuracy] * left.size

    def member(self, Z: LineZonotope, one: Expression | None = None) -> Expression:
        """A new point of Z. ``one`` replaces the 1 that multiplies Z's centre and right-hand side."""
        lines, generators = self.variables(Z.n_lines), self.variables(Z.n_generators, Kind.GENERATOR)
        one = one or self.one
        self.equate(lines.mapped(Z.S) + generators.mapped(Z.A), one.mapped(Z.b[:, None]))
        return lines.mapped(Z.M) + generators.mapped(Z.G) + one.mapped(Z.c[:, None])

    def confine(self, x: Expression, Z: LineZonotope | None) -> None:
        """Require x to lie in a set, if there is one. A coordinate that it leaves free gets no row."""
        if Z is not None:
            alone = (np.count_nonzero(Z.M, axis=0) == 1) & ~Z.S.any(axis=0)
            bounded = np.count_nonzero(Z.M[:, alone], axis=1) == 0
            rest = LineZonotope(Z.c, G=Z.G, M=Z.M[:, ~alone], S=Z.S[:, ~alone], A=Z.A, b=Z.b)
            self.equate(x[bounded], self.member(rest)[bounded])

    def locate(self, x: Expression, quotient: Quotient, coordinates: Expression) -> None:
        """Give the coordinates that fix the unknowns x up to some lines."""
        self._quotients.append((self.height, x.columns(), quotient))
        self.equate(x.mapped(quotient.Q), coordinates, COMPUTED)

    # The plant

    def input(self, model: Model, u: Expression, missing: Mask) -> Expression:
        """The input: ``u``, but for the ``missing`` entries, which may be anything within U."""
        if not missing.any():
            return u
        unknown = self.member(model.U.project(np.flatnonzero(missing).tolist()))
        places = np.eye(model.n_inputs)
        return u.mapped(places * ~missing) + unknown.mapped(places[:, missing])

    def advance(self, model: Model, x: Expression, u: Expression, w: Expression | None = None) -> Expression:
        """Return x[k+1], tied by ``E x[k+1] = A x[k] + B u[k] + Bw w[k]``. By default w is new, in W."""
        w, following = w or self.member(model.W), self.variables(model.n_states)
        self.equate(following.mapped(model.E, model.tolerance.get("E")), _right(model, x, u, w), COMPUTED)
        return following

    def carry(self, model: Model, x: Expression, u: Expression, w: Expression, held: int) -> Expression:
        """Instead of `advance`, for a continuous plant whose next interval is not known yet.

        Impose the static equations, and return what the plant goes on from: z, u, and ``held`` entries of w.
        """
        dynamic = np.count_nonzero(model.E, axis=1) > 0
        self.equate(_right(model, x, u, w)[~dynamic], Expression(int((~dynamic).sum())), COMPUTED)
        carried = self.variables(dynamic.sum() + u.size + held)
        places = np.split(np.eye(carried.size), [dynamic.sum(), carried.size - held], axis=1)
        parts = self.moving(model, x), u, w[np.arange(held)]
        self.equate(carried, reduce(add, map(Expression.mapped, parts, places)), COMPUTED)
        return carried

    def moving(self, model: Model, x: Expression) -> Expression:
        """Return z: the rows of E x that are not zero. In a continuous plant, z never jumps."""
        return x.mapped(model.E, model.tolerance.get("E"))[np.count_nonzero(model.E, axis=1) > 0]

    def output(self, model: Model, x: Expression, u: Expression, v: Expression | None = None) -> Expression:
        """Return ``y[k] = C x[k] + D u[k] + Dv v[k]``. By default v is new, in V."""
        return x.mapped(model.C) + u.mapped(model.D) + (v or self.member(model.V)).mapped(model.Dv)

    def go_on(self, model: Model, x: Expression, steps: int, inputs: LineZonotope | None = None) -> None:
        """Require that the plant can take more steps from x, under some inputs in a set or any at all.

        At index 2 and above, this brings out the hidden constraints on the states before.
        """
        for _ in range(steps):
            x = self.advance(model, x, self.member(inputs or LineZonotope.space(model.n_inputs)))

    # The matrices

    def blocks(self) -> Iterator[tuple[slice, slice, Term]]:
        """Each term of the rows, with its place in one matrix of all variables."""
        top, first = 0, np.cumsum([0, *self.widths]).tolist()
        for expression in self._rows:
            for term in expression.terms:
                left = first[term.kind] + term.start
                yield slice(top, top + expression.size), slice(left, left + term.coefficients.shape[1]), term
            top += expression.size

    def matrix(self) -> tuple[Array, Array]:
        """The `blocks` as one matrix, and the doubt of each entry."""
        matrix, doubt = np.zeros((2, self.height, sum(self.widths)))
        for rows, columns, term in self.blocks():
            place = matrix[rows, columns]
            if place.any():
                doubt[rows, columns] += 2 * ROUNDOFF * (np.abs(place) + np.abs(term.coefficients))
            if term.doubt is not None:
                doubt[rows, columns] += term.doubt
            place += term.coefficients
        return matrix, doubt

    def solve(
        self,
        stages: Sequence[int] = (),
        preference: Array | float = 1.0,
        optional: int = 0,
        *,
        lines_only: bool = False,
    ) -> Elimination:
        """Solve for the unknowns in terms of p = (knowns, generators, 1). See `Elimination`."""
        (matrix, doubt), unknowns = self.matrix(), self.widths[Kind.UNKNOWN]
        F = shadowed(matrix[:, :unknowns], sum(len(quotient.Q) for *_, quotient in self._quotients[:1]))
        for top, columns, quotient in self._quotients:
            F[:, top : top + len(quotient.Q), columns] = quotient.stack
        H = None if lines_only else shadowed(0.0 - matrix[:, unknowns:], 1 << 20)
        return Elimination(System(F, H, doubt, np.array(self._accuracies)), stages, preference, optional)


def _right(model: Model, x: Expression, u: Expression, w: Expression) -> Expression:
    """``A x + B u + Bw w``."""
    off = model.tolerance.get
    return x.mapped(model.A, off("A")) + u.mapped(model.B, off("B")) + w.mapped(model.Bw, off("Bw"))
