"""Certified bounds of a lifted set, by a bounded-variable dual simplex.

The simplex only proposes multipliers λ. What is reported is, on the original rows,

    max d·ξ  ≤  ‖d − Aᵀλ‖₁ − λ·c + |λ|·e  +  the rounding error of that sum,

which holds for every λ. With d = 0, a negative right-hand side proves the set empty.

Each constraint is ``A ξ + s = b`` with a bounded slack s. The search starts from the basis of all
slacks. A basic slack always stands in its own row, so only the *active* rows, whose slack has left
the basis, need a column of the inverse: the work follows the constraints that bind.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, inlined, kernel, routine
from lzcore.kernels.lanes import (
    WIDTH,
    absolute,
    at_most,
    filled,
    greater,
    least,
    lesser,
    load,
    most,
    store,
    total,
    where_less,
)
from lzcore.kernels.rows import add, clear, combine, dot, largest, padded

SOLVED, EMPTY, UNSETTLED = 0, 1, 2
"""Outcomes. UNSETTLED bounds are valid, but may be loose or hide an empty set."""

_FEASIBLE = 1e-10  # a violation this small, relative to its tableau row, ends the search
_PIVOT = 1e-13  # smaller entries of a tableau row are never pivots

# Rows of the scratch array ``v``: one entry for each generator, then each slack.
_COST, _SIDE, _RADIUS, _ALPHA, _RATIO, _WEIGHT, _SHARE, _SCORE, _OBJECTIVE, _METRIC, _RESIDUAL = range(11)
# Rows of the scratch array ``r``: one entry for each constraint.
_VALUE, _EDGE, _LIMIT, _IDLE, _RHO, _COLUMN, _SHIFT, _TAU, _RAW_COLUMN, _RAW_SHIFT, _RAW_TAU = range(11)
_B, _SCALE, _MULTIPLIERS, _RAY = range(11, 15)
# Rows of the scratch array ``n``: each row's basic variable, and the list of active rows.
_BASIC, _ACTIVE = range(2)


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
def _steepest_edge(r: Array) -> int:
    """The row whose basic variable is furthest out of bounds for its edge's length, or -1."""
    for i in range(0, r.shape[1], WIDTH):
        over = greater(absolute(load(r, _VALUE, i)) - load(r, _LIMIT, i), 0.0)
        store(r, _TAU, i, over * over / load(r, _EDGE, i))
    p, merit = largest(r, _TAU, r.shape[1])
    return p if merit > _FEASIBLE**2 else -1


@inlined
def _breakpoint(v: Array, low: float, need: float) -> tuple[float, float]:
    """The least ratio at which the weights reach ``need``, and the weight of all smaller ratios."""
    high, passed, trial = np.inf, 0.0, low
    while low < high:
        weight, below, above = filled(0.0), filled(0.0), filled(np.inf)
        for j in range(0, v.shape[1], WIDTH):
            ratio = load(v, _RATIO, j)
            weight += where_less(trial, ratio, 0.0, load(v, _WEIGHT, j))
            below = greater(where_less(trial, ratio, 0.0, ratio), below)
            above = lesser(where_less(trial, ratio, ratio, np.inf), above)
        reached = total(weight)
        if reached >= need or least(above) == np.inf:
            high = most(below)
        else:
            low, passed = least(above), reached
        trial = low * min(need / passed, 8.0) if high == np.inf else np.sqrt(low) * np.sqrt(high)
        if not low <= trial < high:
            trial = low
    return low, passed


@inlined
def _add_column(columns: Array, r: Array, row: int, j: int, factor: float) -> None:
    if j < len(columns):
        add(r, row, factor, columns, j, r.shape[1])
    else:
        r[row, j - len(columns)] += factor


@inlined
def _ratio_test(
    columns: Array, v: Array, r: Array, sign: float, need: float, noise: float
) -> tuple[int, float]:
    """Pass breakpoints, flipping their variables, while the dual improves.

    Returns the entering variable and its ratio, or -1 if the violation cannot be removed.
    """
    reach, first = filled(0.0), filled(np.inf)
    for j in range(0, v.shape[1], WIDTH):
        side = load(v, _SIDE, j)
        slope = -sign * side * load(v, _ALPHA, j)
        weight = 2.0 * slope * load(v, _RADIUS, j)
        ratio = where_less(noise, weight, greater(side * load(v, _COST, j), 0.0) / slope, np.inf)
        weight = where_less(noise, weight, weight, 0.0)
        store(v, _RATIO, j, ratio)
        store(v, _WEIGHT, j, weight)
        reach += weight
        first = lesser(ratio, first)
    q, cut = -1, least(first)
    if total(reach) >= need and cut < np.inf:
        cut, passed = _breakpoint(v, cut, need)
        for block in range(0, v.shape[1], WIDTH):
            mask = at_most(load(v, _RATIO, block), cut)
            while mask:
                j = block + trailing_zeros(mask)
                mask &= mask - 1
                if v[_RATIO, j] == cut:
                    # Of equal ratios, one enters, and those before it flip.
                    if passed >= need:
                        continue
                    passed += v[_WEIGHT, j]
                    j, q = q, j
                if j >= 0:
                    v[_SIDE, j] = -v[_SIDE, j]
                    _add_column(columns, r, _RAW_SHIFT, j, 2.0 * v[_SIDE, j] * v[_RADIUS, j])
    return q, cut


@inlined
def _pivot(
    inverse: Array, r: Array, n: Indices, active: int, p: int, pivot: float, norm: float, to: float
) -> float:
    """Update the basic values, the edges and the inverse; return how far the entering variable moves."""
    for i in range(0, r.shape[1], WIDTH):
        idle = load(r, _IDLE, i)
        column, shift = load(r, _RAW_COLUMN, i) * idle, load(r, _RAW_SHIFT, i) * idle
        tau = load(r, _RAW_TAU, i) * idle
        for k in range(active):
            row = n[_ACTIVE, k]
            entries = load(inverse, row, i)
            column += r[_RAW_COLUMN, row] * entries
            shift += r[_RAW_SHIFT, row] * entries
            tau += r[_RAW_TAU, row] * entries
        store(r, _COLUMN, i, column)
        store(r, _SHIFT, i, shift)
        store(r, _TAU, i, tau)
    reciprocal = 1.0 / pivot
    move = (r[_VALUE, p] - r[_SHIFT, p] - to) * reciprocal
    for i in range(0, r.shape[1], WIDTH):
        column, edge = load(r, _COLUMN, i), load(r, _EDGE, i)
        store(r, _VALUE, i, load(r, _VALUE, i) - load(r, _SHIFT, i) - move * column)
        t = column * reciprocal
        updated = edge + t * (t * norm - 2.0 * load(r, _TAU, i))
        store(r, _EDGE, i, greater(updated, 1e-9 * edge))
    for k in range(active):
        row, factor = n[_ACTIVE, k], r[_RHO, k] * reciprocal
        add(inverse, row, -factor, r, _COLUMN, r.shape[1])
        inverse[row, p] = factor
    r[_EDGE, p] = norm * reciprocal * reciprocal
    return float(move)


@inlined
def _retire(inverse: Array, r: Array, n: Indices, active: int, row: int, p: int) -> None:
    """The slack of ``row`` has entered at p: move it to its own row, which leaves the active list."""
    place = 0
    for k in range(active):
        other = n[_ACTIVE, k]
        inverse[other, p], inverse[other, row] = inverse[other, row], inverse[other, p]
        if other == row:
            place = k
    n[_ACTIVE, place] = n[_ACTIVE, active - 1]
    n[_BASIC, p], n[_BASIC, row] = n[_BASIC, row], n[_BASIC, p]
    for field in (_VALUE, _EDGE, _LIMIT):
        r[field, p], r[field, row] = r[field, row], r[field, p]
    r[_IDLE, row], r[_MULTIPLIERS, row] = 1.0, 0.0


@inlined
def _dual_simplex(table: Array, columns: Array, inverse: Array, v: Array, r: Array, n: Indices) -> int:
    """Maximise the objective; leave the multipliers reached and, with EMPTY, an unchecked ray.

    ``table`` is the scaled constraints beside their Gram matrix, and ``columns`` their transpose.
    """
    m, g = len(table), len(columns)
    for j in range(0, v.shape[1], WIDTH):
        objective = load(v, _OBJECTIVE, j)
        store(v, _COST, j, objective)
        store(v, _SIDE, j, where_less(objective, 0.0, -1.0, 1.0) if j < g else filled(0.0))
    for i in range(r.shape[1]):
        used = dot(table, i, v, _SIDE, g) if i < m else 0.0
        r[_VALUE, i], r[_EDGE, i], r[_LIMIT, i] = r[_B, i] - used, 1.0, v[_RADIUS, g + i]
        r[_IDLE, i], r[_MULTIPLIERS, i], n[_BASIC, i] = 1.0, 0.0, g + i
    active = 0

    for iteration in range(30 * m + 50):
        p = _steepest_edge(r)
        if p < 0:
            return SOLVED
        if iteration == 10 * m + 10:
            _part_ties(v, g)
        if r[_IDLE, p]:
            clear(inverse, p)
            r[_IDLE, p], inverse[p, p], n[_ACTIVE, active] = 0.0, 1.0, p
            active += 1

        for i in range(0, r.shape[1], WIDTH):
            store(v, _ALPHA, g + i, 0.0)
            store(r, _RAW_COLUMN, i, 0.0)
            store(r, _RAW_SHIFT, i, 0.0)
        rounding = 0.0
        for k in range(active):
            r[_RHO, k] = v[_ALPHA, g + n[_ACTIVE, k]] = inverse[n[_ACTIVE, k], p]
            rounding += 8 * ROUNDOFF * abs(r[_RHO, k])
        combine(v, _ALPHA, r[_RHO], table, n[_ACTIVE, :active], 0, g)
        combine(r, _RAW_TAU, r[_RHO], table, n[_ACTIVE, :active], g, r.shape[1])
        squares = filled(0.0)
        for j in range(0, v.shape[1], WIDTH):
            entries = load(v, _ALPHA, j)
            squares += entries * entries * load(v, _METRIC, j)
        norm, sign = total(squares), 1.0 if r[_VALUE, p] > 0.0 else -1.0
        need = abs(r[_VALUE, p]) - r[_LIMIT, p] - 0.5 * _FEASIBLE * np.sqrt(norm) - 8 * rounding
        if need <= 0.0:
            r[_VALUE, p], r[_EDGE, p] = sign * r[_LIMIT, p], norm + TINY**2
            if n[_BASIC, p] == g + p:
                _retire(inverse, r, n, active, p, p)
                active -= 1
            continue

        q, ratio = _ratio_test(columns, v, r, sign, need, _PIVOT * np.sqrt(norm) + rounding)
        if q < 0:
            for i in range(m):
                r[_RAY, i] = -sign * v[_ALPHA, g + i]
            return EMPTY
        step, leaving = -sign * ratio, n[_BASIC, p]
        add(v, _COST, -step, v, _ALPHA, v.shape[1])
        for i in range(0, r.shape[1], WIDTH):
            store(r, _MULTIPLIERS, i, load(r, _MULTIPLIERS, i) + step * load(v, _ALPHA, g + i))
        _add_column(columns, r, _RAW_COLUMN, q, 1.0)
        move = _pivot(inverse, r, n, active, p, v[_ALPHA, q], norm, sign * r[_LIMIT, p])
        r[_VALUE, p], r[_LIMIT, p], n[_BASIC, p] = v[_SIDE, q] * v[_RADIUS, q] + move, v[_RADIUS, q], q
        v[_SIDE, leaving], v[_COST, leaving], v[_SIDE, q] = sign, -step, 0.0
        if q >= g:
            _retire(inverse, r, n, active, q - g, p)
            active -= 1
    return UNSETTLED


@inlined
def _part_ties(v: Array, g: int) -> None:
    """Move the reduced costs by a part in a billion, so that a stalled search gets on."""
    nudge = TINY
    for j in range(v.shape[1]):
        nudge += 1e-9 / v.shape[1] * abs(v[_COST, j] * v[_SIDE, j]) * v[_RADIUS, j]
    for j in range(g):
        v[_COST, j] += v[_SIDE, j] * nudge * (1.0 + _scatter(j))


@inlined
def _scatter(j: int) -> float:
    return (j * 0.6180339887 + 0.3) % 1.0


@routine
def _prepare(A: Array, c: Array, e: Array, scores: Array) -> tuple[Array, Array, Array, Array]:
    """The constraints, scaled to unit length and padded, and the scratch arrays."""
    m, g = A.shape
    tall, wide = padded(m), padded(g)
    table, columns = np.zeros((m, wide + tall)), np.zeros((wide, tall))
    v, r = np.zeros((_RESIDUAL + 1, wide + tall)), np.zeros((_RAY + 1, tall))
    for j in range(g):
        v[_RADIUS, j] = 1.0
    # Edges are measured as if each reduced cost were near its score, so that the rows that
    # matter most are settled first.
    top = TINY
    for j in range(g + m):
        top = max(top, scores[j])
    for j in range(g + m):
        v[_METRIC, j if j < g else j - g + wide] = 1e-3 / (
            1e-3 + (scores[j] / top if scores[j] > 0.0 else 1.0)
        )
    for i in range(m):
        norm = e[i] ** 2 * v[_METRIC, wide + i]
        for j in range(g):
            norm += A[i, j] ** 2 * v[_METRIC, j]
        scale = 1.0 / (np.sqrt(norm) + TINY)
        r[_SCALE, i], r[_B, i], v[_RADIUS, wide + i] = scale, -c[i] * scale, e[i] * scale
        v[_METRIC, wide + i] *= (e[i] * scale) ** 2
        for j in range(g):
            table[i, j] = columns[j, i] = A[i, j] * scale
        for k in range(i):
            products = filled(0.0)
            for j in range(0, wide, WIDTH):
                products += load(table, i, j) * load(table, k, j) * load(v, _METRIC, j)
            table[i, wide + k] = table[k, wide + i] = total(products)
        table[i, wide + i] = 1.0
    return table, columns, v, r


@kernel
def bound(L: Array, c: Array, e: Array, values: int, first: int, scores: Array) -> tuple[int, Array]:
    """Bound the first ``values`` rows of a lifted set whose constraints begin at row ``first``.

    Returns an outcome and the rows (lower, upper). Raises ``scores``, for each generator and then
    each constraint's slack, to its mean share of the widths.
    """
    A, offset, slack = L[first:], c[first:], e[first:]
    m, g = A.shape
    table, columns, v, r = _prepare(A, offset, slack, scores)
    inverse, n = np.empty((m, r.shape[1])), np.empty((2, r.shape[1]), np.int64)
    d, residual, multipliers, ray = v[_OBJECTIVE], v[_RESIDUAL], r[_MULTIPLIERS], r[_RAY]

    outcome, box = SOLVED, np.empty((2, values))
    for row in range(max(values, 1)):
        for j in range(g + m):
            v[_SHARE, j] = 0.0
        width = 0.0
        for end in range(2 if values else 1):
            sign = 2.0 * end - 1.0
            for j in range(g):
                # With nothing to bound, any objective without ties decides emptiness.
                d[j] = sign * L[row, j] if values else 0.5 - _scatter(j)
            status = _dual_simplex(table, columns, inverse, v, r, n)
            for i in range(m):
                multipliers[i] *= r[_SCALE, i]
                ray[i] *= r[_SCALE, i]
            if status == EMPTY and certify(np.zeros(g), A, offset, slack, ray, residual) < 0.0:
                return EMPTY, box
            reach = certify(d, A, offset, slack, multipliers, residual)
            if status != SOLVED or reach == np.inf:
                outcome = UNSETTLED
            if values:
                reach += e[row]
                box[end, row] = c[row] + sign * (reach + 3 * ROUNDOFF * (abs(c[row]) + abs(reach) + e[row]))
                width += reach
                for j in range(g):
                    v[_SHARE, j] += abs(residual[j])
                for i in range(m):
                    v[_SHARE, g + i] += abs(multipliers[i]) * slack[i]
        if width < 0.0:
            return EMPTY, box
        if 0.0 < width < np.inf:
            # A width at the level of rounding says nothing about what matters.
            factor = 1.0 / (values * (width + 100.0 * e[row]))
            for j in range(g + m):
                v[_SCORE, j] += factor * v[_SHARE, j]
    for j in range(g + m):
        scores[j] = max(scores[j], v[_SCORE, j])
    return outcome, box
