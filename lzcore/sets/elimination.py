"""Removal of free variables from linear equations ``F z = H p``.

**Rank decisions.** Every matrix travels with three *shadows*: copies whose entries are moved in
their 13th digit. All four go through the same arithmetic, and a result counts as zero when the
shadows move it by as much as its size. The test follows each entry's own history, so it does not
depend on units or on the scale of an equation, and an entry of 1e-13 is as real as one of 1.

**Rounding.** Each result is a combination ``W`` of the original equations, which is valid for any
``W``. What the computed rows differ from ``W F`` and ``W H`` is returned as an error bound.

**Doubtful ranks.** A constraint is a combination in which the remaining lines cancel. If they only nearly
do, a point far along a line obeys the equations but not the constraint. So each constraint is tried on a
line again, in extended precision, and is *doubtful* if more is left than the *accuracy* of the equations'
numbers explains. Whole numbers are exact. Callers leave a doubtful constraint out, which is always safe.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lzcore.caching import cached
from lzcore.errors import NumericalOverflow
from lzcore.forms import Array, Indices, Mask
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.kernels.gauss import CANCELLED, RESIDUE, SIGNIFICANCE, gauss_jordan
from lzcore.sets.products import times

COPIES = 4
_PERTURBATION = 2.0**-42
_MOST_DOUBT = 1e-10
_EXTENDED = 16 * float(np.finfo(np.longdouble).eps)

ROUNDED, COMPUTED = 2.0**-49, 1e-9
"""Accuracies: of numbers that a few roundings may have moved, and of the results of long computations."""


def shadowed(matrix: Array, salt: int = 0) -> Array:
    """A stack of the matrix and its shadows. The same arguments give the same bits everywhere."""
    places = np.flatnonzero(matrix != 0.0)
    # SplitMix64's finaliser, so that no library's random stream decides a rank.
    bits = (places + np.arange(COPIES - 1)[:, None] * matrix.size + (1 + (salt << 32))).astype(np.uint64)
    for multiplier, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        bits *= np.uint64(multiplier)
        bits ^= bits >> np.uint64(shift)
    moves = (bits >> np.uint64(11)).astype(np.float64) * 2.0**-52 - 1.0
    stack, entries = np.zeros((COPIES, matrix.size)), matrix.flat[places]
    stack[0, places], stack[1:, places] = entries, entries * (1.0 + _PERTURBATION * moves)
    return stack.reshape(COPIES, *matrix.shape)


def spread(stack: Array) -> Array:
    """How far the shadows depart from each entry."""
    departure: Array = np.abs(stack[1:] - stack[0]).max(axis=0)
    return departure


def cleaned(stack: Array) -> Array:
    """The stack with every entry that is not significant set to zero."""
    return np.where(np.abs(stack[0]) <= SIGNIFICANCE * spread(stack), 0.0, stack)


def shadowed_product(left: Array, right: Array) -> Array:
    """``left @ right`` of two stacks, with exact zeros where the terms cancel to nothing significant."""
    stack = times(left, right)
    terms = times(np.abs(left[0]), np.abs(right[0]))
    # Only an entry that has cancelled can count as zero.
    i, j = np.nonzero((np.abs(stack[0]) <= CANCELLED * terms) & (terms > 0.0))
    zero = np.abs(stack[0, i, j]) <= np.maximum(SIGNIFICANCE * spread(stack[:, i, j]), RESIDUE * terms[i, j])
    stack[:, i[zero], j[zero]] = 0.0
    return stack


def product(left: Array, right: Array) -> Array:
    """``left @ right``, with exact zeros where the terms cancel: rounding must not invent a line."""
    result = times(left, right)
    result[np.abs(result) <= _PERTURBATION * times(np.abs(left), np.abs(right))] = 0.0
    return result


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Row and column factors that bring each row's and column's largest entry near 1 (Ruiz)."""
    i, j = np.nonzero(matrix != 0.0)
    size, rows, columns = np.abs(matrix[i, j]), np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(6):
        scaled = size * rows[i] * columns[j]
        for factors, places in ((rows, i), (columns, j)):
            largest = np.zeros(len(factors))
            np.maximum.at(largest, places, scaled)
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

    @cached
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

    @cached
    def free(self) -> Indices:
        """The coordinates that are not pivots, one for each line."""
        return _others(self.pivots, self.Q.shape[1])

    @cached
    def plain(self) -> Indices:
        """The rows that are a single coordinate of x, which is therefore bounded."""
        return np.flatnonzero(np.count_nonzero(self.Q, axis=1) == 1)

    @property
    def Q(self) -> Array:
        matrix: Array = self.stack[0]
        return matrix

    def express(self, directions: Array) -> tuple[Array, Mask]:
        """Shadowed directions in these coordinates, and which of them no line moves."""
        weights = directions[:, :, self.pivots]
        along = self.stack[:, :, self.free]
        moved = cleaned(directions[:, :, self.free] - times(weights, along))[0]
        return weights, (np.abs(moved) <= RESIDUE * times(np.abs(weights[0]), np.abs(along[0]))).all(axis=1)

    def uncertainty(self) -> Array:
        """An estimate of each entry's error, on the safe side: the shadows move it 2,000 roundings."""
        return spread(self.stack) / 8

    def lines(self) -> Array:
        """A basis of the lines, as columns."""
        basis = np.eye(self.Q.shape[1])[:, self.free]
        basis[self.pivots] = 0.0 - self.Q[:, self.free]
        return basis


class System(NamedTuple):
    """The equations ``F z = H p``, as stacks from `shadowed`.

    Without ``H`` only the lines can be found. ``doubt`` bounds how far each entry of ``[F H]`` may be
    from the true one. ``accuracy``, for each row, serves the test for doubtful ranks alone.
    """

    F: Array
    H: Array | None = None
    doubt: Array | None = None
    accuracy: Array | float = ROUNDED


@dataclass(frozen=True, eq=False)
class Relation:
    """``target @ z = T @ p``, give or take ``unknown_error @ |particular @ p| + known_error @ |p|``.

    ``particular @ p`` is the computed solution with every remaining line at zero. ``line_error`` is what
    each row misses for each unit of `Elimination.scale` by which z lies along the lines, with a wide
    margin on whatever was taken for zero. ``doubtful`` marks the constraints that must not be used.
    """

    T: Array
    particular: Array
    unknown_error: Array
    known_error: Array
    line_error: Array
    doubtful: Mask

    def error(self) -> Array:
        """Both errors, for each unit of |p|."""
        error: Array = self.known_error + times(self.unknown_error, np.abs(self.particular))
        return error


class Elimination:
    """A `System`, solved for z.

    Rows before each of ``stages`` are used for solving before any later row is. ``preference`` weighs each
    unknown as a pivot; at 0 it is never solved for. A row before ``optional`` is forgotten where solving
    it would rest on the edge of the tolerance.
    """

    def __init__(
        self, system: System, stages: Sequence[int] = (), preference: Array | float = 1.0, optional: int = 0
    ) -> None:
        checkpoint()
        self._system, F = system, system.F
        _, rows, unknowns = F.shape
        tracked = 0 if system.H is None else rows
        work = np.zeros((COPIES, rows, unknowns + tracked))
        work[:, :, :unknowns], work[:, np.arange(tracked), unknowns + np.arange(tracked)] = F, 1.0
        row_scale, self.scale = equilibrate(F[0])
        pivot_row = gauss_jordan(
            work, np.array([*stages, rows], dtype=np.int64), row_scale, self.scale * preference, optional
        )
        if not np.isfinite(work).all():
            raise NumericalOverflow(
                "the equations' entries span too many orders of magnitude; rescale the units"
            )
        solved, free = np.flatnonzero(pivot_row >= 0), np.flatnonzero(pivot_row < 0)
        self._solved, self._free = solved, free
        self._solution = np.zeros((COPIES, unknowns, tracked))
        self._solution[:, solved] = work[:, pivot_row[solved], unknowns:]
        self._lines = np.zeros((COPIES, unknowns, len(free)))
        self._lines[:, solved] = -work[:, :, free][:, pivot_row[solved]]
        self._lines[:, free, np.arange(len(free))] = 1.0
        self._leftover = work[:, _others(pivot_row[solved], rows), unknowns:]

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

    def relation(self, parts: Sequence[tuple[slice, Quotient]]) -> Relation | None:
        """Rows for each quotient of a block of z, then the constraints ``0 = T p``.

        None if the equations are too ill-conditioned for the rounding errors to be bounded. The last
        column of H is taken to be the constants, and is never rounded to zero: a small difference of
        large offsets is the position of a thin set.
        """
        checkpoint()
        system = self._system
        assert system.H is not None
        F, H = system.F[0], system.H[0]
        F_doubt, H_doubt = (None, None) if system.doubt is None else np.hsplit(system.doubt, [F.shape[1]])
        combinations = [
            shadowed_product(quotient.stack, self._solution[:, block]) for block, quotient in parts
        ]
        stack = np.concatenate([*combinations, self._leftover], axis=1)
        W, T = stack[0], shadowed_product(stack, system.H)[0]
        T[:, -1:] = W @ H[:, -1:]
        target, row = np.zeros((len(W), F.shape[1])), 0
        for block, quotient in parts:
            target[row : row + len(quotient.Q), block] = quotient.Q
            row += len(quotient.Q)

        missed, rounding = _departure(target, W, F, F_doubt)
        if (unknown_error := self._on_computed(missed + rounding, F_doubt)) is None:
            return None
        evaluation = (np.count_nonzero(T, axis=1)[:, None] + 1) * ROUNDOFF * np.abs(T)  # of ``T @ p``
        known_error = sum(_departure(T, W, H, H_doubt), evaluation)
        reach = np.abs(self._lines[0]) @ self.scale[self._free]
        line_error = (missed + rounding + 256 * np.maximum(missed - rounding, 0.0)) @ reach
        doubtful = np.append(np.zeros(row, bool), self.doubtful(system.accuracy))
        return Relation(T, times(self._solution[0], H), unknown_error, known_error, line_error, doubtful)

    def doubtful(self, accuracy: Array | float) -> Mask:
        """Which constraints a line moves by more than numbers of this relative accuracy explain."""
        W, F = self._leftover[0], self._system.F[0]
        if not len(W) or not len(self._free):
            return np.zeros(len(W), bool)
        # One mixture stands for all lines. The errors of W and of the line count only as their product.
        line = self._lines[0] @ (self.scale[self._free] * (1.0 + np.arange(len(self._free)) * 0.618 % 1.0))
        moved = np.abs(W.astype(np.longdouble) @ (F.astype(np.longdouble) @ line))
        inexact = np.abs(F) * ((np.round(F) != F) | (np.abs(F) > 2.0**53))
        explained = accuracy * (inexact @ np.abs(line)) + _EXTENDED * (np.abs(F) @ np.abs(line))
        doubtful: Mask = moved > np.abs(W) @ explained
        return doubtful

    def _on_computed(self, unknown_error: Array, doubt: Array | None) -> Array | None:
        """An error for each unit of |z|, as one for each unit of the computed solution.

        That solution is itself off by ``blur @ |z|``. None if this feeds back too strongly to bound.
        """
        solved = self._solved
        F, doubt = self._system.F[0][:, solved], doubt if doubt is None else doubt[:, solved]
        blur = np.zeros((len(self.scale),) * 2)
        blur[np.ix_(solved, solved)] = sum(
            _departure(np.eye(len(solved)), self._solution[0][solved], F, doubt)
        )
        term = total = self.scale
        error = unknown_error
        for _ in range(3):
            term, error = blur @ term, unknown_error + times(error, blur)
            total = total + term
        return 1.125 * error if (blur @ term <= 1e-4 * total).all() else None


def _departure(result: Array, W: Array, matrix: Array, doubt: Array | None) -> tuple[Array, Array]:
    """``|result − W @ matrix|`` as computed, and a bound on the rest.

    The rest is its rounding, with two more of each term, and the effect of the matrix's own ``doubt``.
    """
    terms = times((W != 0.0).astype(np.float64), (matrix != 0.0).astype(np.float64))
    rest = (terms + 2) * ROUNDOFF * times(np.abs(W), np.abs(matrix))
    if doubt is not None and doubt.any():
        rest += times(np.abs(W), doubt) * (1 + 2.0**-20)
    return np.abs(result - times(W, matrix)) * (1 + 2.0**-20), rest
