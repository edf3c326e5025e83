"""Outer reduction of a lifted set. docs/reduction.md explains the rules and why they are sound.

Everything in this file only weighs what should go. The set stays an enclosure whatever it decides.
"""

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF, TINY, inlined, kernel, routine
from lzcore.kernels.constraints import drop_constraints, orthonormal_constraints
from lzcore.kernels.generators import absorb_generators
from lzcore.kernels.rows import add, clear, dot, norm1, padded, scale

_DECAY = 0.5  # of a score, each step
_LONGEST_MEMORY = 300.0
# What one step may give up unforced is (a constant) / (the plant's memory in steps) ** (a power).
_CONSTRAINT_ALLOWANCE = 0.04, 1.4
_GENERATOR_ALLOWANCE = 0.05, 1.45
_LARGE = 30  # states; a smaller plant has time to spare, and gives up fewer constraints
_NEGLIGIBLE = 1e-30


@inlined
def _floor(centre: float, error: float) -> float:
    """A width at the level of rounding says nothing about what matters, so errors count a hundredfold."""
    return 100.0 * (error + ROUNDOFF * abs(centre) + TINY)


@routine
def _residuals(L: Array, c: Array, e: Array, values: int, Q: Array, g: int) -> Array:
    """The value rows less their least-squares fit by the constraints, then a block for their errors."""
    width = Q.shape[1]
    R = np.zeros((values, width + padded(values)))
    for i in range(values):
        add(R, i, 1.0, L, i, padded(g))
        for k in range(len(Q) - 1):
            add(R, i, -dot(R, i, Q, k, width), Q, k, width)
        R[i, width + i] = _floor(c[i], e[i])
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


@kernel
def reduce(
    L: Array,
    c: Array,
    e: Array,
    scores: Array,
    view: Array,
    generators: int,
    constraints: int,
    fresh: int,
    thrift: tuple[bool, bool],
) -> tuple[Array, Array, Array, Array]:
    """Enclose a lifted set in one within the limits; return it and its decayed scores.

    ``generators`` counts the constraints' slacks too. ``view`` maps the values to the quantities
    whose widths matter. ``fresh`` is how many generators a step adds. Within the limits only what
    is negligible goes; with ``thrift`` for (generators, constraints), also what costs little width.
    """
    values, g = view.shape[1], L.shape[1]
    m, width = len(c) - values, padded(g + values)
    work, c, e = np.zeros((len(c), width)), c.copy(), e.copy()
    for i in range(len(c)):
        for j in range(g):
            work[i, j] = L[i, j]

    Q = orthonormal_constraints(work, c, e, values, g)
    weight, memory = _foresee(_residuals(work, c, e, values, Q, g), view, g, fresh)
    for j in range(g + m):
        weight[j] = weight[j] + scores[j] + _NEGLIGIBLE
    haste = min(len(view) / _LARGE, 1.0)
    allowance = haste * _CONSTRAINT_ALLOWANCE[0] / memory ** _CONSTRAINT_ALLOWANCE[1] if thrift[1] else 1e-24
    alive, owner = drop_constraints(work, c, e, values, g, Q, weight, scores, constraints, allowance)

    # The values' own errors become columns, so that they too pass through the dynamics unboxed.
    unit, cost, slack_scores = np.empty(len(c)), np.ones(width), np.empty(len(c))
    for j in range(g):
        cost[j] = weight[owner[j]]
    for i in range(values):
        unit[i] = weight[Q.shape[1] + i] / _floor(c[i], e[i])
        work[i, g + i], cost[g + i], e[i] = e[i], 100.0 * e[i] * unit[i] + _NEGLIGIBLE, 0.0
    rows = values
    for i in range(values, len(c)):
        if alive[i]:
            for j in range(g):
                work[rows, j] = work[i, j]
            c[rows], e[rows], slack_scores[rows] = c[i], e[i], scores[g + i - values]
            unit[rows] = weight[g + i - values] / (e[i] + TINY)
            rows += 1
    allowance = _GENERATOR_ALLOWANCE[0] / memory ** _GENERATOR_ALLOWANCE[1] if thrift[0] else 1e-12
    band = 3 * fresh + 32
    keep = generators - (rows - values)
    stretch = absorb_generators(work[:rows], e, values, g + values, unit, cost, keep, allowance, band)

    kept, columns = np.empty(g + values, np.int64), 0
    for j in range(g + values):
        kept[columns] = j
        columns += stretch[j] != 0.0
    reduced, reduced_scores = np.empty((rows, columns)), np.empty(columns + rows - values)
    for i in range(rows):
        norm = 0.0
        for k in range(columns):
            reduced[i, k] = work[i, kept[k]] * stretch[kept[k]]
            norm += abs(reduced[i, k])
        # Each removal rounded the stretches twice, and ``e`` too.
        e[i] += (2 * (g + values - columns) + 2) * ROUNDOFF * (norm + 2 * e[i]) + TINY
    for k in range(columns):
        reduced_scores[k] = _DECAY * scores[owner[kept[k]]] * stretch[kept[k]] if kept[k] < g else 0.0
    for i in range(values, rows):
        reduced_scores[columns + i - values] = _DECAY * slack_scores[i]
    return reduced, c[:rows], e[:rows], reduced_scores
