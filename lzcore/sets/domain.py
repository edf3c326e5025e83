"""Bounds that a state never leaves, as inequalities. Unlike a line zonotope, they may be one-sided."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from lzcore.caching import cached
from lzcore.forms import Array, Indices, frozen
from lzcore.kernels import ROUNDOFF
from lzcore.sets.elimination import Quotient, shadowed
from lzcore.sets.lifted import Lifted
from lzcore.sets.line_zonotope import LineZonotope


@dataclass(frozen=True, eq=False)
class Domain:
    """``lower ≤ R x ≤ upper``, infinite on an open side. In a box, R is None and stands for the identity."""

    lower: Array
    upper: Array
    R: Array | None = None

    def __post_init__(self) -> None:
        for part in (self.lower, self.upper, self.R):
            if part is not None:
                frozen(part)

    @classmethod
    def of_box(cls, Z: LineZonotope) -> "Domain | None":
        """The sides of Z, if it is a box."""
        is_box = not Z.n_constraints and (np.count_nonzero(np.hstack([Z.G, Z.M]), axis=0) <= 1).all()
        return cls(*Z.bounds()) if is_box else None

    def enclosure(self) -> LineZonotope:
        """The least line zonotope around it: a coordinate with an open side is a whole line."""
        if self.R is not None:
            return LineZonotope.polytope(self.R, self.upper)
        closed = np.isfinite(self.upper - self.lower)
        return LineZonotope.box(np.where(closed, self.lower, -np.inf), np.where(closed, self.upper, np.inf))

    def to_dict(self) -> Mapping[str, Any]:
        """The JSON form: that of `enclosure` wherever it says the same."""
        if self.R is not None:
            return {"H": self.R.tolist(), "h": self.upper.tolist()}
        Z, sides = self.enclosure(), np.array([self.lower, self.upper])
        if np.array_equal(Z.bounds(), sides):
            return Z.to_dict()
        return dict(
            zip(("lower", "upper"), np.where(np.isinf(sides), np.array(None), sides).tolist(), strict=True)
        )

    @property
    def size(self) -> int:
        """The most constraints that `cuts` gives."""
        return int((np.isfinite(self.lower) | np.isfinite(self.upper)).sum())

    @cached
    def _rows(self) -> tuple[bytes, bytes | None]:
        """Which rows have a finite side, and R: all that does not change as the sides move."""
        finite = np.isfinite(self.lower) | np.isfinite(self.upper)
        return finite.tobytes(), None if self.R is None else self.R.tobytes()

    def cuts(self, rows: Lifted, quotient: Quotient) -> Lifted | None:
        """The constraints, if any, to add to a set whose first values are the ``quotient`` coordinates of x.

        Each inequality that the set could break becomes a constraint. It ends where the set does, so a far
        side brings no large number in, and a side that is out of reach costs nothing.
        """
        places, weights = _in_coordinates(self._rows, quotient)
        lower, upper, n = self.lower[places], self.upper[places], weights.shape[1]
        L, c, e, _ = sides = Lifted(rows.L[:n], rows.c[:n], rows.e[:n], n).mapped(weights)
        reach = sides.reach()
        cuts = (lower > c - reach) | (upper < c + reach)
        if not cuts.any():
            return None
        # Where the set misses the domain altogether, the constraint is the domain's nearer side.
        low, high = (np.clip(end, lower, upper)[cuts] for end in (c - reach, c + reach))
        rounding = 4 * ROUNDOFF * (np.abs(low) + np.abs(high) + np.abs(c[cuts]) + e[cuts])
        return Lifted(L[cuts], c[cuts] - (low + high) / 2, e[cuts] + (high - low) / 2 + rounding, 0)

    def clip(self, box: Array) -> Array:
        """The rows (lower, upper) of a box around x, cut down to a domain that is a box."""
        return box if self.R is not None else np.clip(box, self.lower, self.upper)


@lru_cache(64)
def _in_coordinates(rows: tuple[bytes, bytes | None], quotient: Quotient) -> tuple[Indices, Array]:
    """Which of a domain's `_rows` no line moves, and those in a quotient's coordinates."""
    places, n = np.flatnonzero(np.frombuffer(rows[0], bool)), quotient.Q.shape[1]
    R = np.eye(n) if rows[1] is None else np.frombuffer(rows[1]).reshape(-1, n)
    weights, bounded = quotient.express(shadowed(R[places], 2))
    return places[bounded], weights[0][bounded]
