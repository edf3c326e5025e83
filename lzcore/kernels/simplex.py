"""Certified bounds of a lifted set, by a bounded-variable dual simplex.

The simplex only proposes multipliers λ. What is reported is, on the original rows,

    max d·ξ  ≤  ‖d − Aᵀλ‖₁ − λ·c + |λ|·e  +  the rounding error of that sum,

which holds for every λ. With d = 0, a negative right-hand side proves the set empty.

`basis` and `pivots` hold the search. This file starts it, checks it, and starts it again where it failed.
"""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, inlined, kernel
from lzcore.kernels.basis import (
    ALPHA,
    CONSTRAINT,
    COST,
    GENERATOR,
    IDLE,
    OBJECTIVE,
    POINT,
    SCALE,
    SCATTER,
    Program,
    prepare,
    start,
)
from lzcore.kernels.pivots import EMPTY, NEARLY, SOLVED, UNSETTLED, search
from lzcore.kernels.rows import least_width

__all__ = ["EMPTY", "SOLVED", "UNSETTLED", "bound", "certify"]

_COARSE = 1e-6  # the tolerance of a first search
_FAILED = EMPTY, UNSETTLED  # the first, once its certificate has failed

# Rows of the scratch array, which are long enough for the generators and the constraints together.
_MULTIPLIERS, _RESIDUAL, _ZERO, _SHARE, _BOTH_SHARES, _SQUARES = range(6)


@kernel
def certify(d: Array, A: Array, c: Array, e: Array, multipliers: Array, residual: Array) -> float:
    """An upper bound of ``d·ξ`` from any multipliers. Leaves ``d − Aᵀλ`` in ``residual``."""
    m, g = A.shape
    magnitude = 0.0
    for j in range(g):
        residual[j] = d[j]
        magnitude += abs(d[j])
    offset, spread, terms = 0.0, 0.0, 0
    for i in range(m):
        weight = multipliers[i]
        if weight != 0.0:
            norm = abs(c[i])
            for j in range(g):
                residual[j] -= weight * A[i, j]
                norm += abs(A[i, j])
            magnitude += abs(weight) * norm
            offset -= weight * c[i]
            spread += abs(weight) * e[i]
            terms += 1
    for j in range(g):
        spread += abs(residual[j])
    bound = offset + spread + ROUNDOFF * ((terms + 4) * magnitude + (g + terms + 4) * spread) + TINY
    return bound if abs(bound) < np.inf else np.inf


@inlined
def _gather(program: Program, active: int, row: int, multipliers: Array) -> None:
    """One multiplier for each constraint, in its original scale, from the slots of ``held[row]``."""
    for i in range(len(program.table)):
        multipliers[i] = 0.0
    for k in range(active):
        i = program.index[CONSTRAINT, k]
        if row == ALPHA or not program.placed[IDLE, i]:
            multipliers[i] = program.held[row, len(program.columns) + k] * program.placed[SCALE, i]


@inlined
def _record(program: Program, basis: Indices, forget: bool) -> None:
    """Store the present basis, with the newest constraints first, or else an empty one."""
    m = len(program.table)
    for i in range(m):
        idle = forget or program.placed[IDLE, i] != 0.0
        basis[CONSTRAINT, m - 1 - i] = -1 if idle else i
        basis[GENERATOR, m - 1 - i] = -1 if idle else program.index[GENERATOR, i]


@inlined
def _maximise(
    A: Array, c: Array, e: Array, program: Program, basis: Indices, trial: Indices, enough: float, work: Array
) -> tuple[int, float, int]:
    """The outcome, a certified bound of the objective, and the pivots taken. Improves ``basis``.

    Noise on its corners can shrink the set to nearly a point, where countless bases are almost feasible
    and most of them ill-conditioned. A search that chases the last tiny violations gets lost among them.
    So a coarse search comes first, and its bound is kept. A short, fine one may then improve on it.
    """
    (m, g), held = A.shape, program.held
    d, multipliers, residual = held[OBJECTIVE], work[_MULTIPLIERS], work[_RESIDUAL]
    outcome, best, tolerance, pivots = UNSETTLED, np.inf, _COARSE, 0
    for attempt in range(4):
        active = start(program, trial if attempt else basis)
        turns = 10 * m + 50 if outcome == UNSETTLED else m + 10
        ending, active, turns = search(program, active, tolerance, enough, turns)
        pivots += turns
        if ending == EMPTY:
            _gather(program, active, ALPHA, multipliers)
            if certify(work[_ZERO], A, c, e, multipliers, residual) < 0.0:
                return EMPTY, best, pivots
        _gather(program, active, COST, multipliers)
        reach = certify(d, A, c, e, multipliers, residual)
        if reach < best:
            best = reach
            _record(program, basis, False)
            for j in range(g):
                work[_SHARE, j] = abs(residual[j])
            for i in range(m):
                work[_SHARE, g + i] = abs(multipliers[i]) * e[i]
        if outcome == SOLVED:
            break

        # Rounding shows as a difference between the costs that the search saw and the true ones.
        drift, spread, size = 0.0, 0.0, 0.0
        for j in range(g):
            drift += abs(residual[j]) - residual[j] * held[POINT, j]
            spread, size = spread + abs(residual[j]), size + abs(d[j])
        for i in range(m):
            spread += abs(multipliers[i]) * e[i]
        sound = drift <= 1e-3 * size and reach <= 1.001 * size + 10 * TINY
        lost = not sound or ending in _FAILED
        outcome, tolerance = (UNSETTLED, 10 * tolerance) if lost else (SOLVED, 0.0)
        if not lost and ending != NEARLY and drift <= enough + 1e-9 * spread + 1e-14 * size:
            break
        _record(program, trial, lost)
    return outcome, best, pivots


@inlined
def _nearest(L: Array, row: int, sign: float) -> int:
    """The bound of an earlier row whose objective is most like ``sign * L[row]``, or -1."""
    nearest, best = -1, 0.0
    for other in range(row):
        product, squares = 0.0, TINY
        for j in range(L.shape[1]):
            product, squares = product + L[row, j] * L[other, j], squares + L[other, j] * L[other, j]
        likeness = abs(product) / np.sqrt(squares)
        if likeness > best:
            nearest, best = 2 * other + (sign * product > 0.0), likeness
    return nearest


@inlined
def _adopt(basis: Indices, bases: Indices, k: int, g: int) -> None:
    """Copy ``bases[k]`` without the numbers that the set does not have, or nothing if k is -1."""
    m = basis.shape[1]
    for kind in range(2):
        for i in range(m):
            old = bases[k, kind, i] if k >= 0 and i < bases.shape[2] else -1
            basis[kind, i] = old if old < (g if kind == GENERATOR else m) else -1


@inlined
def _aim(program: Program, L: Array, row: int, sign: float) -> float:
    """Set the objective to ``sign * L[row]``, and return its size.

    In place of a zero objective comes one without ties, which still decides whether the set is empty.
    """
    size = 0.0
    for j in range(L.shape[1] if sign else 0):
        program.held[OBJECTIVE, j] = sign * L[row, j]
        size += abs(L[row, j])
    for j in range(0 if size else L.shape[1]):
        program.held[OBJECTIVE, j] = program.held[SCATTER, j] - 1.5
    return size


@kernel
def bound(
    L: Array,
    c: Array,
    e: Array,
    values: int,
    first: int,
    scores: Array,
    old_bases: Indices,
    old_box: Array,
    haste: float,
    turn: int,
) -> tuple[int, Array, Indices, float, int]:
    """Bound the first ``values`` rows of a lifted set whose constraints begin at row ``first``.

    Returns an outcome, the rows (lower, upper), each bound's basis, the cost of haste, and the pivots
    taken. UNSETTLED bounds are valid, but may be loose or hide an empty set. Raises ``scores`` to each
    variable's share of the widths.

    A search starts from its old basis, or else from that of a similar bound. It stops once the gains in
    sight are below ``haste`` times its width, which ``old_box`` foretells. The one whose ``turn`` it is
    then goes on to the end. That decides whether the set is empty, and shows what part of the width
    stopping would have cost.
    """
    A, offset, slack = L[first:], c[first:], e[first:]
    (m, g), ends = A.shape, max(2 * values, 1)
    program, work, box = prepare(A, offset, slack), np.zeros((_SQUARES + 1, g + m)), np.empty((2, values))
    bases = np.empty((ends + 1, 2, m), np.int64)  # the last is for trials
    outcome, missed, pivots, row, narrowed, size = SOLVED, 0.0, 0, 0, np.inf, 0.0
    while row < max(values, 1):
        expected = min(old_box[1, row] - old_box[0, row], narrowed) if row < old_box.shape[1] else 0.0
        enough, width, gained = haste * expected if expected < np.inf else 0.0, 0.0, 0.0
        for end in range(min(ends, 2)):
            sign, k = 2.0 * end - 1.0 if values else 0.0, 2 * row + end
            if narrowed == np.inf:
                kept = k < len(old_bases)
                _adopt(bases[k], old_bases if kept else bases, k if kept else _nearest(L, row, sign), g)
            size, ending, reach = _aim(program, L, row, sign), SOLVED, np.inf
            for again in range(2 if enough and k == turn % ends else 1):
                goal = 0.0 if again else enough
                ending, found, taken = _maximise(A, offset, slack, program, bases[k], bases[ends], goal, work)
                gained = max(reach - found, 0.0) if again else gained
                reach, pivots = min(reach, found), pivots + taken
                if ending == EMPTY:
                    return EMPTY, box, bases[:ends], missed, pivots
            if ending == UNSETTLED or reach == np.inf:
                outcome = UNSETTLED
            if values:
                reach = e[row] + (reach if size else TINY)
                box[end, row] = c[row] + sign * (reach + 3 * ROUNDOFF * (abs(c[row]) + abs(reach) + e[row]))
                width += reach
                for j in range(g + m):
                    work[_BOTH_SHARES, j] = (work[_SHARE, j] if size else 0.0) + end * work[_BOTH_SHARES, j]
        if width < 0.0:
            return EMPTY, box, bases[:ends], missed, pivots
        if enough and not expected / 3.0 < width < 1.5 * expected:
            # Either the gains passed over are no longer small beside the width, or a large one was missed.
            narrowed = width if width < expected else 0.0
            continue
        if 0.0 < width < np.inf:
            # Where a width is a tiny difference of large shares, those must not drown the other widths'.
            shares = 0.0
            for j in range(g + m):
                shares += work[_BOTH_SHARES, j]
            factor = 1.0 / (width + least_width(c[row], size, e[row]) + 1e-3 * shares)
            missed += factor * gained
            for j in range(g + m):
                work[_SQUARES, j] += (factor * work[_BOTH_SHARES, j]) ** 2 / values
        row, narrowed = row + 1, np.inf
    for j in range(g + m):
        scores[j] = max(scores[j], np.sqrt(work[_SQUARES, j]))
    return outcome, box, bases[:ends], missed, pivots
