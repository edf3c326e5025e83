"""Matrices that are known to within a radius, entry by entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lzcore.caching import cached
from lzcore.errors import InvalidInput
from lzcore.forms import Array, Mask
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF

_VANISHED = 1e-100  # a smaller entry counts as an error: products of such entries would underflow


@dataclass(frozen=True, eq=False)
class Ball:
    """Every matrix within ``rad`` of ``mid``."""

    mid: Array
    rad: Array

    @classmethod
    def exact(cls, matrix: Array) -> "Ball":
        return cls(matrix, np.zeros_like(matrix))

    @classmethod
    def stack(cls, parts: Sequence["Ball"], axis: int) -> "Ball":
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis) for name in ("mid", "rad")))

    def like(self, matrix: Array) -> "Ball":
        """An exact matrix in this arithmetic."""
        return Ball.exact(matrix)

    def around_zero(self, rad: Array) -> "Ball":
        return Ball(np.zeros_like(rad), rad)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], self.rad[index])

    def __add__(self, other: "Ball") -> "Ball":
        mid = self.mid + other.mid
        rounding = np.minimum(ROUNDOFF * np.abs(mid), np.minimum(np.abs(self.mid), np.abs(other.mid)))
        return Ball(mid, (self.rad + other.rad + rounding) * (1 + 4 * ROUNDOFF))

    def __matmul__(self, other: "Ball") -> "Ball":
        upper, error = other._as_factor
        return Ball(self.mid @ other.mid, np.abs(self.mid) @ error + self.rad @ upper)

    def __mul__(self, factor: float) -> "Ball":
        """Times a positive number, which may itself have been rounded once."""
        mid = self.mid * factor
        return Ball(mid, (self.rad * factor + 2 * ROUNDOFF * np.abs(mid)) * (1 + 8 * ROUNDOFF))

    def __truediv__(self, count: int) -> "Ball":
        return (self * (1 / count))._without_crumbs()

    def solve(self, right: "Ball") -> "Ball":
        """``inverse(self) @ right``, with an infinite radius if the matrix may be singular."""
        try:
            inverse = np.linalg.inv(self.mid).astype(np.float64, copy=False)
            guess, negated = Ball.exact(inverse @ right.mid), Ball.exact(-inverse)
            feedback = sum_of_powers((negated @ self + self.like(np.eye(len(inverse)))).magnitudes())
        except (np.linalg.LinAlgError, InvalidInput):
            return self.around_zero(np.full(right.mid.shape, np.inf))
        missed = negated @ (self @ guess + Ball(-right.mid, right.rad))
        return Ball(guess.mid, feedback @ missed.magnitudes())

    def doubled(self) -> "Ball":
        """``2 X + X[:, :rows] @ X``: if X is a flow less the identity, the same over twice the time.

        The radius follows the derivative, so the error of a motion that has died away does not double.
        """
        checkpoint()
        order = len(self.mid)
        result = Ball.exact(2 * self.mid) + Ball.exact(self.mid[:, :order]) @ Ball.exact(self.mid)
        flow = np.abs(self.mid + np.eye(*self.mid.shape))
        spread = flow[:, :order] @ self.rad + self.rad[:, :order] @ (flow + self.rad)
        spread[:, order:] += self.rad[:, order:]
        return Ball(result.mid, (result.rad + spread) * (1 + (order + 8) * ROUNDOFF))._without_crumbs()

    def signed(self, signs: NDArray[Any]) -> "Ball":
        """Each entry times 1, 0 or −1."""
        return Ball(self.mid * signs, np.where(signs == 0, 0.0, self.rad))

    def beside(self, other: "Ball") -> "Ball":
        return Ball.stack([self, other], 1)

    def rounded(self) -> "Ball":
        """With every entry that may be zero, or that has vanished, centred on zero."""
        return self.zero_outside(np.abs(self.mid) > np.maximum(self.rad, _VANISHED))

    def magnitudes(self) -> Array:
        return np.abs(self.mid) + self.rad

    def zero_outside(self, kept: Mask) -> "Ball":
        """A ball around this one, whose other entries are centred on zero."""
        return Ball(
            np.where(kept, self.mid, 0.0), np.where(kept, self.rad, self.magnitudes() * (1 + 4 * ROUNDOFF))
        )

    def _without_crumbs(self) -> "Ball":
        """With no number near underflow, where products would be slow."""
        kept = self.zero_outside(np.abs(self.mid) > _VANISHED)
        return Ball(kept.mid, np.where(kept.rad == 0.0, 0.0, np.maximum(kept.rad, _VANISHED)))

    @cached
    def _as_factor(self) -> tuple[Array, Array]:
        """What the radius of a left factor is multiplied by, and what its size is."""
        terms, size = np.count_nonzero(self.mid, axis=0), np.abs(self.mid)
        room = 1 + (len(size) + 8) * ROUNDOFF  # for rounding the radius itself
        return (size + self.rad) * room, (self.rad + terms * ROUNDOFF * size) * room


def closure(links: Mask) -> Mask:
    """Which entries a chain of links reaches, the empty chain included."""
    reached = links | np.eye(len(links), dtype=bool)
    while not np.array_equal(farther := reached.astype(np.float32) @ reached.astype(np.float32) > 0, reached):
        reached = farther
    return reached


def sum_of_powers(matrix: Array) -> Array:
    """An upper bound of the sum of all powers of a non-negative matrix whose eigenvalues are well below 1."""
    total = np.eye(len(matrix))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(20):
            checkpoint()
            total, matrix = total + total @ matrix, matrix @ matrix
            matrix[matrix < 1e-150] = 0.0  # as good as underflow, and much quicker
            if not matrix.any():
                return 2 * total
    raise InvalidInput("E and A span too many orders of magnitude; rescale the units")
