"""Outer reduction of a lifted set. docs/reduction.md explains the rules and why they are sound.

Everything in this file only weighs what should go. The set stays an enclosure whatever it decides.
"""

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF, TINY, kernel, routine
from lzcore.kernels.constraints import drop_constraints, orthonormal_constraints
from lzcore.kernels.generators import absorb_generators
from lzcore.kernels.rows import add, clear, dot, norm1, padded

_DECAY = 0.5  # of a score, each step
_FORESIGHT = 2.0  # the weight of a least-squares share beside a score
_LONGEST_MEMORY = 300.0
# What one step may give up unforced is (a constant) / (the plant's memory in steps) ** (a power).
_CONSTRAINT_ALLOWANCE = 0.04, 1.4
_GENERATOR_ALLOWANCE = 0.08, 1.7
_NEGLIGIBLE = 1e-30


@routine
def _foresee(
    L: Array, c: Array, e: Array, view: Array, Q: Array, g: int, fresh: int
) -> tuple[Array, Array, float]:
    """Shares of the widths of ``view @ values``, were the multipliers least-squares ones.

    Returns each variable's share, the share of one unit of each value, and the plant's memory: how
    many times the share of the ``fresh`` last generators goes into the whole.
    """
    width = Q.shape[1]
    shares, prices, residual = np.zeros(width), np.zeros(view.shape[1]), np.empty((1, width))
    memory = 0.0
    for row in range(len(view)):
        clear(residual, 0)
        floor = TINY  # a width at the level of rounding says nothing about what matters
        for i in range(view.shape[1]):
            if view[row, i] != 0.0:
                floor += 100.0 * abs(view[row, i]) * (e[i] + ROUNDOFF * abs(c[i]))
                add(residual, 0, view[row, i], L, i, padded(g))
        for k in range(len(Q) - 1):
            add(residual, 0, -dot(residual, 0, Q, k, width), Q, k, width)
        norm, new = floor + norm1(residual, 0), floor
        for j in range(max(g - fresh, 0), g):
            new += abs(residual[0, j])
        memory += min(norm / new, _LONGEST_MEMORY) / len(view)
        factor = 1.0 / (norm * len(view))
        for j in range(width):
            shares[j] += factor * abs(residual[0, j])
        for i in range(view.shape[1]):
            prices[i] += factor * abs(view[row, i])
    return shares, prices, max(memory, 1.0)


@kernel
def reduce(
    L: Array, c: Array, e: Array, scores: Array, view: Array, generators: int, constraints: int, fresh: int
) -> tuple[Array, Array, Array, Array]:
    """Enclose a lifted set in one within the limits; return it and its decayed scores.

    ``generators`` counts the constraints' slacks too. ``view`` maps the values to the quantities
    whose widths matter. ``fresh`` is how many generators a step adds; what costs next to no width
    then goes even within the limits. With ``fresh`` negative, only what is negligible does.
    """
    values, g = view.shape[1], L.shape[1]
    m, width = len(c) - values, padded(g + values)
    work, c, e = np.zeros((len(c), width)), c.copy(), e.copy()
    for i in range(len(c)):
        for j in range(g):
            work[i, j] = L[i, j]

    Q = orthonormal_constraints(work, c, e, values, g)
    weight, prices, memory = _foresee(work, c, e, view, Q, g, fresh)
    for j in range(g + m):
        weight[j] = scores[j] + _FORESIGHT * weight[j] + _NEGLIGIBLE
    allowance = _CONSTRAINT_ALLOWANCE[0] / memory ** _CONSTRAINT_ALLOWANCE[1] if fresh >= 0 else 1e-24
    alive, owner = drop_constraints(work, c, e, values, g, Q, weight, constraints, allowance)

    # The values' own errors become columns, so that they too pass through the dynamics unboxed.
    unit, cost, slack_scores = np.empty(len(c)), np.ones(width), np.empty(len(c))
    for j in range(g):
        cost[j] = weight[owner[j]]
    for i in range(values):
        unit[i] = max(prices[i], 1.0 / (norm1(work, i) + e[i] + TINY))
        work[i, g + i], cost[g + i], e[i] = e[i], 100.0 * e[i] * unit[i] + _NEGLIGIBLE, 0.0
    rows = values
    for i in range(values, len(c)):
        if alive[i]:
            for j in range(g):
                work[rows, j] = work[i, j]
            c[rows], e[rows], slack_scores[rows] = c[i], e[i], scores[g + i - values]
            unit[rows] = weight[g + i - values] / (e[i] + TINY)
            rows += 1
    allowance = _GENERATOR_ALLOWANCE[0] / memory ** _GENERATOR_ALLOWANCE[1] if fresh >= 0 else 1e-12
    band = 3 * fresh + 32 if fresh >= 0 else width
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
