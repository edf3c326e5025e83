"""The working form of a line zonotope: lines divided out, rounding errors carried along."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lzcore.errors import EmptySet, NumericalOverflow
from lzcore.forms import LARGEST, Array, Indices
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF, TINY, simplex
from lzcore.sets.elimination import COPIES, Elimination, Quotient, System, shadowed
from lzcore.sets.fallback import settle

if TYPE_CHECKING:
    from lzcore.sets.chains.window import Window

_SLACK = 2.0**-42
"""A set's constraints came out of rounded formulas, so each is taken to hold to this part of its size."""

_LONGEST_CALL = 3e9  # values × constraints² × generators; about half a second, and not to be interrupted

NO_BASES, NO_BOX = np.zeros((0, 2, 0), np.int64), np.zeros((2, 0))


class Lifted(NamedTuple):
    """Rows ``c + L ξ ± e`` with ξ in the unit box: ``values`` of them, then constraints equal to zero."""

    L: Array
    c: Array
    e: Array
    values: int

    def box(self, values: int, scores: Array | None = None) -> Array | None:
        """Certified (lower, upper) of the first rows, or None if the set is proved empty."""
        if scores is None:
            scores = np.zeros(self.L.shape[1] + len(self.c) - self.values)
        found = self.search(values, scores, NO_BASES, NO_BOX, 0.0, 0)
        return None if found is None else found[0]

    def search(
        self, values: int, scores: Array, bases: Indices, old_box: Array, haste: float, turn: int
    ) -> tuple[Array, Indices, float, int] | None:
        """`box`, the bases where its searches ended, the cost of haste, the pivots; see `simplex.bound`."""
        L, c, e, first = self
        if values > 1 and values * (len(c) - first) ** 2 * L.shape[1] > _LONGEST_CALL:
            halves = []
            for begin, end in ((0, values // 2), (values // 2, values)):
                checkpoint()
                old = bases[2 * begin : 2 * end], old_box[:, begin:end].copy()
                half = self.select(np.arange(begin, end)).search(end - begin, scores, *old, haste, turn)
                if half is None:
                    return None
                halves.append(half)
            boxes, ends, costs, counts = zip(*halves, strict=True)
            return np.hstack(boxes), np.vstack(ends), sum(costs) / 2, sum(counts)
        outcome, box, bases, cost, pivots = simplex.bound(
            L, c, e, values, first, scores, bases, old_box, haste, turn
        )
        if outcome == simplex.SOLVED:
            return box, bases, cost, pivots
        settled = None if outcome == simplex.EMPTY else settle(L, c, e, first, box)
        return None if settled is None else (settled, bases, cost, pivots)

    def magnitudes(self) -> Array:
        """An upper bound of each value's magnitude."""
        n = self.values
        sizes: Array = np.abs(self.c[:n]) + np.abs(self.L[:n]).sum(axis=1) + self.e[:n]
        return sizes

    def reach(self) -> Array:
        """How far each value can be from its ``c``, constraints aside, with room to round ``c ± reach``."""
        n, rounding = self.values, (self.L.shape[1] + 4) * ROUNDOFF
        spread: Array = (np.abs(self.L[:n]).sum(axis=1) + self.e[:n]) * (1 + rounding)
        return spread + 2 * ROUNDOFF * np.abs(self.c[:n])

    def select(self, values: Indices) -> "Lifted":
        """The same constraints under some of the values."""
        kept = np.append(values, np.arange(self.values, len(self.c)))
        return Lifted(self.L[kept], self.c[kept], self.e[kept], len(values))

    def unboxed(self) -> "Lifted":
        """The same set with its values' errors as its last generators."""
        L, c, e, n = self
        return Lifted(np.hstack([L, np.eye(len(c), n) * e[:n]]), c, np.append(np.zeros(n), e[n:]), n)

    def mapped(self, R: Array, error: Array | float = 0.0) -> "Lifted":
        """The same constraints under the values ``R @ values ± error``."""
        n = self.values
        rounding = (np.count_nonzero(R, axis=1) + 2) * ROUNDOFF * (np.abs(R) @ self.magnitudes())
        e = (np.abs(R) @ self.e[:n] + error + rounding) * (1 + (n + 4) * ROUNDOFF) + TINY
        return Lifted(
            np.vstack([R @ self.L[:n], self.L[n:]]),
            np.concatenate([R @ self.c[:n], self.c[n:]]),
            np.concatenate([e, self.e[n:]]),
            len(R),
        )


@dataclass(frozen=True, slots=True, eq=False)
class Cylinder:
    """The set of x whose ``quotient`` coordinates are values of ``base``, which a ``window`` may narrow."""

    quotient: Quotient
    base: Lifted
    window: "Window | None" = None

    @classmethod
    def of(cls, c: Array, G: Array, M: Array, S: Array, A: Array, b: Array) -> "Cylinder":
        """Eliminate the lines of a CLG-rep, enclosing the rounding errors."""
        n = len(c)
        if not M.shape[1]:
            return cls.of_rows(Quotient.leading(n, n), np.vstack([G, A]), np.concatenate([c, -b]), 0.0)
        F = np.block([[np.eye(n), -M], [np.zeros((len(b), n)), S]])
        H = np.block([[G, c[:, None]], [-A, b[:, None]]])
        equations = Elimination(System(shadowed(F), shadowed(H, 1)), [n])
        quotient = equations.quotient(slice(n))
        if (relation := equations.relation([(slice(n), quotient)])) is None:
            return cls.of_rows(Quotient.leading(0, n), np.zeros((0, 0)), np.zeros(0), 0.0)
        T, e = relation.T, relation.error().sum(axis=1)
        if not (np.abs(T).sum(axis=1) + e <= LARGEST).all():
            raise NumericalOverflow(f"the set reaches beyond ±{LARGEST:g}; rescale its units")
        whole = cls.of_rows(quotient, T[:, :-1].copy(), T[:, -1].copy(), e)

        # Emptiness must hold of the numbers as they are, with no allowance for their rounding.
        doubtful = equations.doubtful(0.0)
        if not doubtful.any() or not (relation.doubtful.any() or whole.is_empty()):
            return whole
        # A line that may be none ends nobody knows where, so nothing that it moves is bounded.
        plain = quotient.pivots[quotient.plain]
        kept = np.append(quotient.plain, len(quotient.pivots) + np.flatnonzero(~doubtful))
        coarse = Quotient.of(plain, np.zeros((COPIES, len(plain), n - len(plain))))
        return cls.of_rows(coarse, T[kept, :-1], T[kept, -1], e[kept])

    @classmethod
    def of_rows(cls, quotient: Quotient, L: Array, c: Array, e: Array | float) -> "Cylinder":
        """From the rows of the coordinates and of the constraints."""
        n = len(quotient.pivots)
        floor = np.where(np.arange(len(c)) < n, 0.0, _SLACK * np.abs(L).sum(axis=1))
        return cls(quotient, Lifted(L, c, np.maximum(e, floor) + TINY, n))

    def is_empty(self) -> bool:
        return self._box(self.base, 0) is None

    def bounds(self, directions: Array) -> tuple[Array, Array]:
        """Certified bounds of ``directions @ x``, infinite along lines."""
        weights, bounded = self.quotient.express(shadowed(directions, 2))
        box = self._box(self.base.mapped(weights[0][bounded]), int(bounded.sum()))
        if box is None:
            raise EmptySet("the set is empty, so it has no bounds")
        lower, upper = np.full(len(directions), -np.inf), np.full(len(directions), np.inf)
        lower[bounded], upper[bounded] = box
        return lower, upper

    def contains(self, point: Array) -> bool:
        """False only if a certificate puts the point outside by more than rounding."""
        Q, base = self.quotient.Q, self.base
        c, e = base.c.copy(), base.e.copy()
        rounding = (Q.shape[1] + 4) * ROUNDOFF * (np.abs(Q) @ np.abs(point) + base.magnitudes())
        c[: base.values] -= Q @ point
        e[: base.values] += rounding + self.quotient.uncertainty() @ np.abs(point)
        return self._box(Lifted(base.L, c, e, 0), 0) is not None

    def _box(self, rows: Lifted, values: int) -> Array | None:
        return self.window.query(rows, values) if self.window else rows.box(values)

    def flattened(self, generators: int, box: Array) -> "Cylinder":
        """An enclosure with no window, cut to a ``box`` (lower, upper) around the first states.

        It has at most so many generators, with each row's error among them.
        """
        if self.window is None:
            return self
        L, c, e, n = self.window.flattened(self.base, generators - self.base.values)
        plain = self.quotient.plain[self.quotient.pivots[self.quotient.plain] < box.shape[1]]
        lower, upper = box[:, self.quotient.pivots[plain]]
        rounding = 4 * ROUNDOFF * (np.abs(lower) + np.abs(upper) + np.abs(c[plain]) + e[plain])
        c = np.append(c, c[plain] - (lower + upper) / 2)
        e = np.append(e, e[plain] + (upper - lower) / 2 + rounding)
        return Cylinder(self.quotient, Lifted(np.vstack([L, L[plain]]), c, e, n))

    def arrays(self, *, errors: bool) -> dict[str, Array]:
        """A CLG-rep, with each row's ``e`` as a generator.

        Without ``errors``, only a row whose error is beyond the usual slack gets one.
        """
        base, n = self.base, self.base.values
        size, constraint = np.abs(base.L).sum(axis=1), np.arange(len(base.c)) >= n
        rows = ~constraint | (size + np.abs(base.c) > base.e)
        wanted = rows & (errors | (base.e > _SLACK * size + 2 * TINY))
        L = np.hstack([base.L, np.diag(base.e)[:, wanted]])[rows]
        embedding = np.eye(self.quotient.Q.shape[1])[:, self.quotient.pivots]
        return {
            "c": embedding @ base.c[:n],
            "G": embedding @ L[:n],
            "M": self.quotient.lines(),
            "A": L[n:],
            "b": 0.0 - base.c[rows][n:],
        }
