"""Removal of free variables from linear equations ``F z = H p``.

**Rank decisions.** Every matrix travels with three *shadows*: copies whose entries are moved in
their 13th digit. All four go through the same arithmetic, and a result counts as zero when the
shadows move it by as much as its size. The test follows each entry's own history, so it does not
depend on units or on the scale of an equation, and an entry of 1e-13 is as real as one of 1.

**Rounding.** Each result is a combination ``W`` of the original equations, which is valid for any
``W``. What the computed rows differ from ``W F`` and ``W H`` is returned as an error bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lzcore.errors import NumericalOverflow
from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF
from lzcore.kernels.gauss import CANCELLED, RESIDUE, SIGNIFICANCE, gauss_jordan

COPIES = 4
_PERTURBATION = 2.0**-42
_MOST_DOUBT = 1e-10


def shadowed(matrix: Array, salt: int = 0) -> Array:
    """A stack of the matrix and its shadows. The same arguments give the same bits everywhere."""
    stack = np.repeat(matrix[None], COPIES, axis=0)
    # SplitMix64's finaliser, so that no library's random stream decides a rank.
    bits = np.arange(1, stack[1:].size + 1, dtype=np.uint64) + np.uint64(salt << 32)
    for multiplier, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        bits *= np.uint64(multiplier)
        bits ^= bits >> np.uint64(shift)
    moves = (bits >> np.uint64(11)).astype(np.float64) * 2.0**-52 - 1.0
    stack[1:] *= 1.0 + _PERTURBATION * moves.reshape(stack[1:].shape)
    return stack


def spread(stack: Array) -> Array:
    """How far the shadows depart from each entry."""
    departure: Array = np.abs(stack[1:] - stack[0]).max(axis=0)
    return departure


def cleaned(stack: Array) -> Array:
    """The stack with every entry that is not significant set to zero."""
    return np.where(np.abs(stack[0]) <= SIGNIFICANCE * spread(stack), 0.0, stack)


def shadowed_product(left: Array, right: Array) -> Array:
    """``left @ right`` of two stacks, with exact zeros where the terms cancel to nothing significant."""
    stack = left @ right
    terms = np.abs(left[0]) @ np.abs(right[0])
    doubt = np.clip(SIGNIFICANCE * spread(stack), RESIDUE * terms, CANCELLED * terms)
    return np.where(np.abs(stack[0]) <= doubt, 0.0, stack)


def product(left: Array, right: Array) -> Array:
    """``left @ right``, with exact zeros where the terms cancel: rounding must not invent a line."""
    result: Array = left @ right
    result[np.abs(result) <= _PERTURBATION * (np.abs(left) @ np.abs(right))] = 0.0
    return result


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Row and column factors that bring each row's and column's largest entry near 1 (Ruiz)."""
    size = np.abs(matrix)
    rows, columns = np.ones(size.shape[0]), np.ones(size.shape[1])
    for _ in range(6):
        scaled = size * rows[:, None] * columns
        for factors, largest in ((rows, scaled.max(1, initial=0.0)), (columns, scaled.max(0, initial=0.0))):
            factors /= np.sqrt(np.where(largest > 0.0, largest, 1.0))
    return rows, columns


def _others(indices: Indices, size: int) -> Indices:
    absent = np.ones(size, dtype=bool)
    absent[indices] = False
    return np.flatnonzero(absent)


@dataclass(frozen=True, eq=False)
class Quotient:
    """Coordinates ``Q x`` that do not change along a set's lines, and determine x up to them.

    ``stack`` is Q with its shadows; its columns at ``pivots`` form an identity.
    """

    stack: Array
    pivots: Indices

    @classmethod
    def of(cls, pivots: Indices, free_columns: Array) -> "Quotient":
        """From the stack's columns that are not pivots."""
        size = len(pivots) + free_columns.shape[2]
        stack = np.zeros((COPIES, len(pivots), size))
        stack[:, np.arange(len(pivots)), pivots] = 1.0
        stack[:, :, _others(pivots, size)] = free_columns
        return cls(stack, pivots)

    @classmethod
    def leading(cls, rank: int, size: int) -> "Quotient":
        """The first ``rank`` coordinates; the others are lines."""
        return cls.of(np.arange(rank), np.zeros((COPIES, rank, size - rank)))

    @cached_property
    def key(self) -> bytes:
        """Everything that defines this quotient: its size, its pivots and its other columns."""
        size = self.Q.shape[1]
        free_columns = self.stack[:, :, self.free]
        return (
            np.array([size, len(self.pivots), *self.pivots], "<i8").tobytes()
            + free_columns.astype("<f8").tobytes()
        )

    @classmethod
    def from_key(cls, key: bytes) -> "Quotient":
        """Raises ValueError or IndexError if the key is damaged."""
        size, rank = map(int, np.frombuffer(key, "<i8", 2))
        if not 0 <= rank <= size < 2**20 or len(key) != 16 + 8 * rank * (1 + COPIES * (size - rank)):
            raise ValueError("its sizes disagree")
        pivots = np.frombuffer(key, "<i8", rank, 16).astype(np.int64)
        return cls.of(
            pivots, np.frombuffer(key, "<f8", offset=16 + 8 * rank).reshape(COPIES, rank, size - rank)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quotient) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def free(self) -> Indices:
        """The coordinates that are not pivots, one for each line."""
        return _others(self.pivots, self.Q.shape[1])

    @cached_property
    def plain(self) -> Indices:
        """The rows that are a single coordinate of x, which is therefore bounded."""
        return np.flatnonzero(np.count_nonzero(self.Q, axis=1) == 1)

    @property
    def Q(self) -> Array:
        matrix: Array = self.stack[0]
        return matrix

    def express(self, directions: Array) -> tuple[Array, np.typing.NDArray[np.bool_]]:
        """Shadowed directions in these coordinates, and which of them no line moves."""
        weights = directions[:, :, self.pivots]
        moved = cleaned(directions - weights @ self.stack)[0]
        return weights, (np.abs(moved) <= RESIDUE * (np.abs(weights[0]) @ np.abs(self.Q))).all(axis=1)

    def uncertainty(self) -> Array:
        """An estimate of each entry's error, on the safe side: the shadows move it 2,000 roundings."""
        return spread(self.stack) / 8

    def lines(self) -> Array:
        """A basis of the lines, as columns."""
        basis = np.eye(self.Q.shape[1])[:, self.free]
        basis[self.pivots] = 0.0 - self.Q[:, self.free]
        return basis


@dataclass(frozen=True, eq=False)
class Relation:
    """``target @ z = T @ p``, give or take ``unknown_error @ |z| + known_error @ |p|``.

    Here z is the particular solution. ``line_error`` is what each row misses for each unit of
    `Elimination.scale` by which z lies along the lines, with a wide margin on whatever was taken for zero.
    """

    T: Array
    unknown_error: Array
    known_error: Array
    line_error: Array


class Elimination:
    """The equations ``F z = H p``, solved for z. ``F`` and ``H`` are stacks from `shadowed`.

    Rows before each of ``stages`` are used for solving before any later row is. Without ``H``
    the work is less, and only `quotient` is available. ``preference`` weighs each unknown as a
    pivot; at 0 it is never solved for. A row before ``optional`` is forgotten where solving it
    would rest on the edge of the tolerance.
    """

    def __init__(
        self,
        F: Array,
        H: Array | None = None,
        stages: Sequence[int] = (),
        preference: Array | float = 1.0,
        optional: int = 0,
    ) -> None:
        _, rows, unknowns = F.shape
        tracked = 0 if H is None else rows
        self._F, self._H = F, np.zeros((COPIES, 0, 0)) if H is None else H
        work = np.concatenate([F, np.broadcast_to(np.eye(rows, tracked), (COPIES, rows, tracked))], axis=2)
        row_scale, self.scale = equilibrate(F[0])
        pivot_row = gauss_jordan(
            work, np.array([*stages, rows], dtype=np.int64), row_scale, self.scale * preference, optional
        )
        if not np.isfinite(work).all():
            raise NumericalOverflow(
                "the equations' entries span too many orders of magnitude; rescale the units"
            )
        solved, free = np.flatnonzero(pivot_row >= 0), np.flatnonzero(pivot_row < 0)
        self._free = free
        self._solution = np.zeros((COPIES, unknowns, tracked))
        self._solution[:, solved] = work[:, pivot_row[solved], unknowns:]
        self._lines = np.zeros((COPIES, unknowns, len(free)))
        self._lines[:, solved] = -work[:, pivot_row[solved]][:, :, free]
        self._lines[:, free, np.arange(len(free))] = 1.0
        self._leftover = work[:, _others(pivot_row[solved], rows), unknowns:]

    def particular(self) -> Array:
        """The matrix that maps p to the solution z with every remaining line at zero."""
        matrix: Array = self._solution[0] @ self._H[0]
        return matrix

    def on_computed(self, unknown_error: Array) -> Array | None:
        """An error for each unit of |z|, as one for each unit of the computed `particular` solution.

        That solution is itself off by ``blur @ |z|``. None if this feeds back too strongly to bound.
        """
        solved = _others(self._free, len(self.scale))
        blur = np.zeros((len(self.scale),) * 2)
        blur[np.ix_(solved, solved)] = sum(
            _departure(np.eye(len(solved)), self._solution[0][solved], self._F[0][:, solved])
        )
        term = total = self.scale
        error = unknown_error
        for _ in range(3):
            term, error = blur @ term, unknown_error + error @ blur
            total = total + term
        return 1.125 * error if (blur @ term <= 1e-4 * total).all() else None

    def quotient(self, block: slice) -> Quotient:
        """The combinations of ``z[block]`` that p determines."""
        work = np.ascontiguousarray(self._lines[:, block].transpose(0, 2, 1))
        inverse_scale = 1.0 / self.scale[block]
        largest = (np.abs(work[0]) * inverse_scale).max(axis=1, initial=0.0)
        row_scale = 1.0 / np.maximum(largest, 1e-300)
        pivot_row = gauss_jordan(work, np.array([work.shape[1]], dtype=np.int64), row_scale, inverse_scale, 0)
        moving, pivots = np.flatnonzero(pivot_row >= 0), np.flatnonzero(pivot_row < 0)
        columns = 0.0 - work[:, pivot_row[moving]][:, :, pivots].transpose(0, 2, 1)
        # Over many steps the shadows can stray far while every step stays accurate. Left alone they
        # would pass a real coupling off as zero; reined in, the worst case is a huge finite bound.
        doubt = (spread(columns) * inverse_scale[pivots, None] / inverse_scale[moving]).max(initial=0.0)
        if doubt > _MOST_DOUBT:
            columns[1:] = columns[0] + (columns[1:] - columns[0]) * (_MOST_DOUBT / doubt)
        return Quotient.of(pivots, columns)

    def relation(self, parts: Sequence[tuple[slice, Quotient]]) -> Relation:
        """Rows for each quotient of a block of z, then the constraints ``0 = T p``.

        The last column of H is taken to be the constants, and is never rounded to zero: a small
        difference of large offsets is the position of a thin set.
        """
        F, H = self._F[0], self._H[0]
        combinations = [
            shadowed_product(quotient.stack, self._solution[:, block]) for block, quotient in parts
        ]
        stack = np.concatenate([*combinations, self._leftover], axis=1)
        W, T = stack[0], shadowed_product(stack, self._H)[0]
        T[:, -1:] = W @ H[:, -1:]
        target, row = np.zeros((len(W), F.shape[1])), 0
        for block, quotient in parts:
            target[row : row + len(quotient.Q), block] = quotient.Q
            row += len(quotient.Q)
        # The last term is for evaluating ``T @ p``.
        evaluation = (np.count_nonzero(T, axis=1)[:, None] + 1) * ROUNDOFF * np.abs(T)
        (missed, rounding), known_error = _departure(target, W, F), sum(_departure(T, W, H), evaluation)
        reach = np.abs(self._lines[0]) @ self.scale[self._free]
        line_error = (missed + rounding + 256 * np.maximum(missed - rounding, 0.0)) @ reach
        return Relation(T, missed + rounding, known_error, line_error)


def _departure(result: Array, W: Array, matrix: Array) -> tuple[Array, Array]:
    """``|result − W @ matrix|`` as computed, and a bound on its rounding with two more of each term."""
    terms = (W != 0.0).astype(np.float64) @ (matrix != 0.0).astype(np.float64)
    return np.abs(result - W @ matrix) * (1 + 2.0**-20), (terms + 2) * ROUNDOFF * (np.abs(W) @ np.abs(matrix))
