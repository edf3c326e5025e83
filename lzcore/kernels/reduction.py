"""Outer reduction of a lifted set. docs/reduction.md explains the rules and why they are sound.

Everything in this file only weighs what should go. The set stays an enclosure whatever it decides.
"""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, kernel, routine
from lzcore.kernels.basis import CONSTRAINT, GENERATOR
from lzcore.kernels.constraints import drop_constraints, orthonormal_constraints
from lzcore.kernels.generators import absorb_generators
from lzcore.kernels.rows import add, aligned, clear, dot, least_width, norm1, padded, scale

_LONGEST_MEMORY = 300.0
_NEGLIGIBLE = 1e-30

Thrift = tuple[float, float, float]
"""What may go although the set is within its limits: whatever loses less than an allowance.

The allowance is the first number, over the plant's memory to the power of the second. The third says how
far least squares is believed beside the scores.
"""

NO_THRIFT: Thrift = 0.0, 0.0, 1.0


@kernel
def errors_matter(L: Array, e: Array, values: int) -> bool:
    """Whether the error of any value is more than rounding."""
    for i in range(values):
        size = 0.0
        for j in range(L.shape[1]):
            size += abs(L[i, j])
        if e[i] > 1e-9 * size:
            return True
    return False


@routine
def _residuals(L: Array, floor: Array, Q: Array, g: int) -> Array:
    """The value rows less their least-squares fit by the constraints, then a block for their errors."""
    values, width = len(floor), Q.shape[1]
    R = np.zeros((values, width + padded(values)))
    for i in range(values):
        add(R, i, 1.0, L, i, padded(g))
        for k in range(len(Q) - 1):
            add(R, i, -dot(R, i, Q, k, width), Q, k, width)
        R[i, width + i] = floor[i]
    return R


@routine
def _foresee(R: Array, view: Array, g: int, fresh: int) -> tuple[Array, float]:
    """Each column's share of the widths, were the multipliers least-squares ones, and the plant's memory.

    The widths are those of ``view @ values``, and those of the set in every direction alike: a thin
    direction costs nothing now, but later samples can make the whole set as thin. The memory is
    how many times the share of the ``fresh`` last generators goes into a width.
    """
    values, width = R.shape
    shares, row, memory = np.zeros(width), np.empty((1, width)), 0.0
    for d in range(len(view)):
        clear(row, 0)
        for i in range(values):
            if view[d, i] != 0.0:
                add(row, 0, view[d, i], R, i, width)
        norm, new = norm1(row, 0) + TINY, TINY
        for j in range(max(g - fresh, 0), g):
            new += abs(row[0, j])
        for j in range(width - padded(values), width):
            new += abs(row[0, j])
        memory += min(norm / new, _LONGEST_MEMORY) / len(view)
        for j in range(width):
            shares[j] += abs(row[0, j]) / (norm * len(view))

    clear(row, 0)
    for i in range(values):
        for k in range(i):
            add(R, i, -dot(R, i, R, k, width), R, k, width)
        scale(R, i, 1.0 / np.sqrt(dot(R, i, R, i, width)))
        for j in range(width):
            row[0, j] += R[i, j] ** 2
    for j in range(width):
        row[0, j] = np.sqrt(row[0, j])
    norm = norm1(row, 0) + TINY
    for j in range(width):
        shares[j] += row[0, j] / norm
    return shares, max(memory, 1.0)


@routine
def _follow(bases: Indices, renamed: Indices, m: int) -> Indices:
    """Stored bases in the reduced set's numbering, which has m constraints. -1 renames what is gone."""
    followed = np.empty((len(bases), 2, m), np.int64)
    for k in range(len(bases)):
        for kind in range(2):
            count = 0
            for old in bases[k, kind]:
                if 0 <= old < renamed.shape[1] and renamed[kind, old] >= 0 and count < m:
                    followed[k, kind, count] = renamed[kind, old]
                    count += 1
            for i in range(count, m):
                followed[k, kind, i] = -1
    return followed


@kernel
def reduce(
    L: Array,
    c: Array,
    e: Array,
    scores: Array,
    bases: Indices,
    view: Array,
    generators: int,
    constraints: int,
    fresh: int,
    generator_thrift: Thrift,
    constraint_thrift: Thrift,
) -> tuple[Array, Array, Array, Array, Indices, float]:
    """Enclose a lifted set in one within the limits. Returns it, its scores and bases, and the memory.

    ``generators`` counts the constraints' slacks too. ``view`` maps the values to the quantities
    whose widths matter. ``fresh`` is how many generators a step adds.
    """
    values, g = view.shape[1], L.shape[1]
    m, width = len(c) - values, padded(g + values)
    work, c, e = aligned(len(c), width), c.copy(), e.copy()
    for i in range(len(c)):
        for j in range(g):
            work[i, j] = L[i, j]

    floor = np.empty(values)
    for i in range(values):
        floor[i] = least_width(c[i], norm1(work, i), e[i])
    Q = orthonormal_constraints(work, c, e, values, g)
    weight, memory = _foresee(_residuals(work, floor, Q, g), view, g, fresh)
    worth = np.empty(g + m)
    for j in range(g + m):
        worth[j] = constraint_thrift[2] * weight[j] + scores[j] + _NEGLIGIBLE
        weight[j] = generator_thrift[2] * weight[j] + scores[j] + _NEGLIGIBLE
    allowance = constraint_thrift[0] / memory ** constraint_thrift[1] + 1e-24
    alive, owner = drop_constraints(work, c, e, values, g, Q, worth, scores, constraints, allowance)

    # The values' own errors become columns, so that they too pass through the dynamics unboxed.
    unit, cost, slack_scores = np.empty(len(c)), np.ones(width), np.empty(len(c))
    for j in range(g):
        cost[j] = weight[owner[j]]
    for i in range(values):
        unit[i], counted = weight[Q.shape[1] + i] / floor[i], min(100.0 * e[i], floor[i])
        work[i, g + i], cost[g + i], e[i] = e[i], counted * unit[i] + _NEGLIGIBLE, 0.0
    rows, renamed = values, np.empty((2, max(g, m) + values), np.int64)
    for j in range(renamed.shape[1]):
        renamed[GENERATOR, j] = renamed[CONSTRAINT, j] = -1
    for i in range(values, len(c)):
        if alive[i]:
            renamed[CONSTRAINT, i - values] = rows - values
            for j in range(g):
                work[rows, j] = work[i, j]
            c[rows], e[rows], slack_scores[rows] = c[i], e[i], scores[g + i - values]
            unit[rows] = weight[g + i - values] / (e[i] + TINY)
            rows += 1
    allowance = generator_thrift[0] / memory ** generator_thrift[1] + 1e-12
    keep, band = generators - (rows - values), 3 * fresh + 32
    # Partners cut a column's loss by at most about the square of the memory.
    hopeless = allowance * memory * memory if generator_thrift[0] and g + values <= keep else np.inf
    stretch, heirs = absorb_generators(
        work[:rows], e, values, g + values, unit, cost, keep, allowance, band, hopeless
    )

    kept, columns = np.empty(g + values, np.int64), 0
    for j in range(g + values):
        kept[columns], renamed[GENERATOR, j] = j, columns if stretch[j] != 0.0 else -1
        columns += stretch[j] != 0.0
    for j in range(g):
        heir = j  # the column that was stretched to cover column j takes its place in the bases
        while heir >= 0 and stretch[heir] == 0.0:
            heir = heirs[heir]
        renamed[GENERATOR, j] = renamed[GENERATOR, heir] if heir >= 0 else -1
    reduced, reduced_scores = np.empty((rows, columns)), np.empty(columns + rows - values)
    for i in range(rows):
        norm = 0.0
        for k in range(columns):
            reduced[i, k] = work[i, kept[k]] * stretch[kept[k]]
            norm += abs(reduced[i, k])
        # Each removal rounded the stretches twice, and ``e`` too.
        e[i] += (2 * (g + values - columns) + 2) * ROUNDOFF * (norm + 2 * e[i]) + TINY
    for k in range(columns):
        reduced_scores[k] = scores[owner[kept[k]]] * stretch[kept[k]] if kept[k] < g else 0.0
    for i in range(values, rows):
        reduced_scores[columns + i - values] = slack_scores[i]
    return reduced, c[:rows], e[:rows], reduced_scores, _follow(bases, renamed, rows - values), memory
