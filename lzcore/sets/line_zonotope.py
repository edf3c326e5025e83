"""The line zonotope (Rego, Raimondo and Raffo, arXiv:2401.10239, section 3)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lzcore.caching import cached
from lzcore.errors import EmptySet, InvalidInput
from lzcore.forms import Array, as_matrix, as_vector, count, frozen
from lzcore.sets import shapes
from lzcore.sets.elimination import product
from lzcore.sets.lifted import Cylinder
from lzcore.sets.reduction import reduce_cylinder


class LineZonotope:
    """The set ``{c + M δ + G ξ : S δ + A ξ = b, ‖ξ‖∞ ≤ 1}`` with δ free. Immutable.

    Operations are exact up to the rounding of their formulas. Queries rest on certificates:
    bounds are never too tight, and "empty" and "outside" are proved.

    Parameters
    ----------
    c : (n,) array_like
        The centre. It may be omitted, and is then zero, if G or M gives the dimension.
    G, M : (n, generators) and (n, lines) array_like, optional
    S, A, b : (constraints, lines), (constraints, generators) and (constraints,) array_like, optional
        Omitted parts are empty or zero.

    Examples
    --------
    >>> square = LineZonotope.box([-1, -1], [1, 1])
    >>> band = LineZonotope.strip([1, -1], 1.5, 0.1)
    >>> square.intersect(band).bounds()[0].round(6)
    array([ 0.4, -1. ])
    """

    c: Array
    G: Array
    M: Array
    S: Array
    A: Array
    b: Array

    __array_ufunc__ = None  # so that NumPy leaves ``R @ Z`` and ``x + Z`` to this class

    def __init__(
        self,
        c: ArrayLike | None = None,
        *,
        G: ArrayLike | None = None,
        M: ArrayLike | None = None,
        S: ArrayLike | None = None,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
    ) -> None:
        parts = shapes.clg({"c": c, "G": G, "M": M, "S": S, "A": A, "b": b})
        vars(self).update({name: frozen(part) for name, part in parts.items()})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a LineZonotope is immutable; build a new one")

    def __repr__(self) -> str:
        sizes = (self.n_generators, "generator"), (self.n_lines, "line"), (self.n_constraints, "constraint")
        return f"<LineZonotope in R^{self.dim}: {', '.join(count(*size) for size in sizes)}>"

    @property
    def dim(self) -> int:
        return len(self.c)

    @property
    def n_generators(self) -> int:
        return int(self.G.shape[1])

    @property
    def n_lines(self) -> int:
        return int(self.M.shape[1])

    @property
    def n_constraints(self) -> int:
        return len(self.b)

    # Constructors

    @classmethod
    def space(cls, dim: int) -> "LineZonotope":
        """All of R^dim."""
        return cls(np.zeros(dim), M=np.eye(dim))

    @classmethod
    def point(cls, x: ArrayLike) -> "LineZonotope":
        """The set that holds x alone."""
        return cls(as_vector(x, None, "x"))

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "LineZonotope":
        """A box. A coordinate that is infinite on both sides is a line; a half-line is refused."""
        return cls(**shapes.box(lower, upper))

    @classmethod
    def zonotope(cls, c: ArrayLike, G: ArrayLike) -> "LineZonotope":
        """``{c + G ξ : ‖ξ‖∞ ≤ 1}``."""
        return cls(c, G=G)

    @classmethod
    def constrained_zonotope(cls, c: ArrayLike, G: ArrayLike, A: ArrayLike, b: ArrayLike) -> "LineZonotope":
        """``{c + G ξ : ‖ξ‖∞ ≤ 1, A ξ = b}``."""
        return cls(c, G=G, A=A, b=b)

    @classmethod
    def strip(cls, normal: ArrayLike, center: float, radius: float) -> "LineZonotope":
        """``{x : |normal · x − center| ≤ radius}``."""
        row = as_vector(normal, None, "normal")
        return cls.preimage([(row[None], cls(**shapes.centred_box(center, radius, 1)))])

    @classmethod
    def hyperplane(cls, normal: ArrayLike, offset: float) -> "LineZonotope":
        """``{x : normal · x = offset}``."""
        return cls.strip(normal, offset, 0.0)

    @classmethod
    def polytope(cls, H: ArrayLike, h: ArrayLike) -> "LineZonotope":
        """The bounded polytope ``{x : H x ≤ h}``."""
        return cls(**shapes.polytope(H, h))

    @classmethod
    def preimage(cls, pairs: Iterable[tuple[ArrayLike, "LineZonotope"]]) -> "LineZonotope":
        """``{x : R x ∈ Z for every pair (R, Z)}``."""
        result = None
        for R, Z in pairs:
            matrix = as_matrix(R, Z.dim, None if result is None else result.dim, "R")
            result = (result or cls.space(matrix.shape[1])).intersect(Z, matrix)
        if result is None:
            raise InvalidInput("pairs is empty; give at least one (R, Z)")
        return result

    @classmethod
    def from_dict(cls, form: Mapping[str, Any], dim: int | None = None, field: str = "set") -> "LineZonotope":
        """A set from one of its JSON forms: radius and center, lower and upper, the CLG-rep, or H and h.

        ``dim`` is the dimension where it is known; error messages begin with ``field``.
        """
        return cls(**shapes.from_form(form, dim, field))

    def to_dict(self) -> dict[str, Any]:
        """The CLG-rep as lists, which `from_dict` reads back exactly."""
        return {name: getattr(self, name).tolist() for name in shapes.CLG}

    # Operations

    def __rmatmul__(self, R: ArrayLike) -> "LineZonotope":
        """``R @ Z = {R x : x ∈ Z}``."""
        matrix = as_matrix(R, None, self.dim, "R", why=self._has_dim)
        M = product(matrix, self.M)
        return LineZonotope(matrix @ self.c, G=matrix @ self.G, M=M, S=self.S, A=self.A, b=self.b)

    def __add__(self, other: "LineZonotope | ArrayLike") -> "LineZonotope":
        """The Minkowski sum with a set, or the translation by a vector."""
        term = other if isinstance(other, LineZonotope) else LineZonotope.point(other)
        if term.dim != self.dim:
            raise InvalidInput(f"the other term has {count(term.dim, 'coordinate')}, but {self._has_dim}")
        return np.hstack([np.eye(self.dim)] * 2) @ self.product(term)

    __radd__ = __add__

    def product(self, *others: "LineZonotope") -> "LineZonotope":
        """The Cartesian product, with this set's coordinates first."""
        factors = (self, *others)
        return LineZonotope(
            np.concatenate([Z.c for Z in factors]),
            b=np.concatenate([Z.b for Z in factors]),
            **{name: shapes.block_diagonal([getattr(Z, name) for Z in factors]) for name in "GMSA"},
        )

    def intersect(self, other: "LineZonotope", R: ArrayLike | None = None) -> "LineZonotope":
        """The generalized intersection ``{x ∈ self : R x ∈ other}``; R defaults to the identity."""
        if R is None and other.dim != self.dim:
            raise InvalidInput(f"the other set has {count(other.dim, 'coordinate')}, but {self._has_dim}")
        matrix = np.eye(self.dim) if R is None else as_matrix(R, other.dim, self.dim, "R")
        both = self.product(other)
        gap = np.hstack([matrix, -np.eye(other.dim)]) @ both
        return LineZonotope(
            self.c,
            G=both.G[: self.dim],
            M=both.M[: self.dim],
            S=np.vstack([both.S, gap.M]),
            A=np.vstack([both.A, gap.G]),
            b=np.concatenate([both.b, 0.0 - gap.c]),
        )

    def project(self, indices: Sequence[int]) -> "LineZonotope":
        """The set of the chosen coordinates, counted from 0."""
        try:
            selection = np.eye(self.dim)[list(indices)]
        except IndexError:
            raise InvalidInput(f"indices must be whole numbers from 0 to {self.dim - 1}") from None
        return selection @ self

    # Reductions

    def eliminate_lines(self) -> "LineZonotope":
        """The same set with the fewest lines, none of them in a constraint."""
        return LineZonotope(**self._cylinder.arrays(errors=False))

    def reduce(self, *, generators: int | None = None, constraints: int | None = None) -> "LineZonotope":
        """An enclosing set with the fewest lines and at most so many generators and constraints.

        Raises
        ------
        InvalidInput
            If ``generators`` is below the number of bounded dimensions.
        """
        exact = self.eliminate_lines()
        limits = (
            exact.n_generators if generators is None else generators,
            exact.n_constraints if constraints is None else constraints,
        )
        if exact.n_generators <= limits[0] and exact.n_constraints <= limits[1]:
            return exact
        return LineZonotope(**reduce_cylinder(self._cylinder, generators, limits[1]))

    # Queries

    def bounds(self, directions: ArrayLike | None = None) -> tuple[Array, Array]:
        """Certified (lower, upper) of ``directions @ x``; by default the box around the set.

        Unbounded directions give infinities.

        Raises
        ------
        EmptySet
            If the set is proved empty.
        """
        if directions is None:
            if not self.n_constraints:
                # A plain sum, so that a box gives its own bounds back.
                line, sizes = self.M.any(axis=1), np.abs(self.G)
                below, above = (shapes.sum_up(np.column_stack([c, sizes])) for c in (-self.c, self.c))
                return np.where(line, -np.inf, 0.0 - below), np.where(line, np.inf, above)
            return self._cylinder.bounds(np.eye(self.dim))
        return self._cylinder.bounds(as_matrix(directions, None, self.dim, "directions", why=self._has_dim))

    def support(self, direction: ArrayLike) -> float:
        """A certified ``max direction · x``: +inf if unbounded, −inf if the set is empty."""
        try:
            return float(self.bounds(as_vector(direction, self.dim, "direction")[None])[1][0])
        except EmptySet:
            return -np.inf

    def contains(self, x: ArrayLike) -> bool:
        """Whether x is in the set. False is proved; True includes points within rounding of it."""
        return self._cylinder.contains(as_vector(x, self.dim, "x"))

    __contains__ = contains

    def is_empty(self) -> bool:
        """Whether the set is proved empty."""
        return self._cylinder.is_empty()

    def is_bounded(self) -> bool:
        """Whether the set holds no line. An empty set is bounded."""
        return len(self._cylinder.quotient.pivots) == self.dim or self.is_empty()

    @cached
    def _cylinder(self) -> Cylinder:
        return Cylinder.of(self.c, self.G, self.M, self.S, self.A, self.b)

    @property
    def _has_dim(self) -> str:
        return f"the set has {count(self.dim, 'coordinate')}"
