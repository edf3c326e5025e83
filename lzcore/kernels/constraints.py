"""Constraint elimination: forget the bounds of one variable, and one constraint goes with them.

The variables are the generators and the constraints' slacks. Freeing a slack drops its row;
freeing a generator solves a row for it. Either way the set can only grow.
"""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, inlined, routine
from lzcore.kernels.rows import add, aligned, dot, norm1, padded, scale

_REACH = 3.0  # a freed variable strays this many least-squares deviations
_DOUBT = 0.05  # and may yet matter, by this many, where that stays within its bounds


@routine
def orthonormal_constraints(L: Array, c: Array, e: Array, values: int, g: int) -> Array:
    """An orthonormal basis of the rows ``[A, diag(e)]``, with its right-hand side as a last row."""
    m = len(c) - values
    Q = aligned(m + 1, padded(g + m))
    for i in range(m):
        for j in range(g):
            Q[i, j] = L[values + i, j]
        Q[i, g + i], Q[m, i] = e[values + i], -c[values + i]
        for k in range(i):
            end = padded(g + k + 1)
            product = dot(Q, i, Q, k, end)
            add(Q, i, -product, Q, k, end)
            Q[m, i] -= product * Q[m, k]
        factor = 1.0 / (np.sqrt(dot(Q, i, Q, i, Q.shape[1])) + TINY)
        scale(Q, i, factor)
        Q[m, i] *= factor
    return Q


@inlined
def _free_generator(L: Array, c: Array, e: Array, alive: Indices, values: int, q: int) -> int:
    """Solve a constraint for generator q and substitute it; return that row, whose slack takes q's column."""
    p, best, size = -1, 0.0, 0.0
    for i in range(values, len(c)):
        norm = norm1(L, i) + e[i]
        if alive[i] and abs(L[i, q]) > best * norm:
            p, best, size = i, abs(L[i, q]) / norm, norm + abs(c[i])
    for i in range(len(c) if p >= 0 else 0):
        if i != p and alive[i] and L[i, q] != 0.0:
            factor = L[i, q] / L[p, q]
            e[i] += 3 * ROUNDOFF * (norm1(L, i) + abs(c[i]) + e[i] + abs(factor) * size)
            c[i] -= factor * c[p]
            add(L, i, -factor, L, p, L.shape[1])
            L[i, q] = factor * e[p]
    return p


@routine
def drop_constraints(
    L: Array,
    c: Array,
    e: Array,
    values: int,
    g: int,
    Q: Array,
    weight: Array,
    scores: Array,
    keep: int,
    allowance: float,
) -> tuple[Indices, Indices]:
    """Free the variables whose bounds matter least, in place, until at most ``keep`` constraints remain.

    Goes on while the squares of the estimated losses add up to less than ``allowance``. Returns
    which rows remain, and which variable each column now stands for.
    """
    m, width = len(Q) - 1, Q.shape[1]
    alive, owner, place = np.ones(len(c), np.int64), np.empty(g, np.int64), np.empty(g + m, np.int64)
    for j in range(g + m):
        place[j] = j  # its column, or g + its row, or -1 once it is free
    # Each variable's leverage in the constraints, and their least-squares solution.
    leverage, centre, along, work = 0, 1, 2, aligned(3, width)
    for i in range(m):
        add(work, centre, Q[m, i], Q, i, width)
        for j in range(width):
            work[leverage, j] += Q[i, j] ** 2

    remaining = m
    while remaining > 0:
        q, least = -1, np.inf
        for j in range(g + m):
            h = work[leverage, j]
            if place[j] >= 0 and h > 1e-12:
                deviation = np.sqrt(max(1.0 - h, 1e-16) / h)
                excess = max(abs(work[centre, j]) / h + _REACH * deviation - 1.0, 0.0)
                # Whatever least squares says, a variable with a score does press on its bounds.
                loss = weight[j] * (excess + _DOUBT * deviation) + scores[j] * deviation
                if loss < least:
                    q, least = j, loss
        if remaining <= keep and not least * least < allowance:
            break
        if q < 0:  # rounding has left no estimate: any row will do
            q = g
            while place[q] < g:
                q += 1
        p = values + place[q] - g if place[q] >= g else _free_generator(L, c, e, alive, values, place[q])
        if p < 0:
            work[leverage, q] = 0.0
            continue
        place[g + p - values] = place[q]
        place[q], alive[p] = -1, 0
        remaining, allowance = remaining - 1, allowance - least * least

        # What remains of the constraints is orthogonal to q's column.
        norm, offset = TINY, 0.0
        for i in range(m):
            norm += Q[i, q] ** 2
        factor = 1.0 / np.sqrt(norm)
        scale(work, along, 0.0)
        for i in range(m):
            add(work, along, factor * Q[i, q], Q, i, width)
            offset += factor * Q[i, q] * Q[m, i]
        for i in range(m):
            Q[m, i] -= factor * Q[i, q] * offset
            add(Q, i, -factor * Q[i, q], work, along, width)
        add(work, centre, -offset, work, along, width)
        for j in range(width):
            work[leverage, j] -= work[along, j] ** 2
    for j in range(g + m):
        if 0 <= place[j] < g:
            owner[place[j]] = j
    return alive, owner
