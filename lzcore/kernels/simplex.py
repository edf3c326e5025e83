"""Certified bounds of a lifted set, by a bounded-variable dual simplex.

The simplex only proposes multipliers λ. What is reported is, on the original rows,

    max d·ξ  ≤  ‖d − Aᵀλ‖₁ − λ·c + |λ|·e  +  the rounding error of that sum,

which holds for every λ. With d = 0, a negative right-hand side proves the set empty.
"""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, kernel

SOLVED, EMPTY, UNSETTLED = 0, 1, 2
"""Outcomes. UNSETTLED bounds are valid, but may be loose or hide an empty set."""

_FEASIBLE = 1e-10  # a violation this small, relative to its tableau row, ends the search
_PIVOT = 1e-13  # smaller entries of a tableau row are never pivots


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


@kernel
def _weighted_median(ratio: Array, weight: Array, index: Indices, size: int, need: float) -> int:
    """Find the entry at which the weights, in order of ratio, first add up to ``need``.

    Returns its place in ``index``; before it stand the entries of the same ratio that are passed.
    """
    cut = ratio[0]
    while size > 1:
        a, b, c = ratio[0], ratio[size // 2], ratio[size - 1]
        cut = min(a, b, c) if size > 8 else max(min(a, b), min(max(a, b), c))
        below, level = 0.0, 0.0
        for k in range(size):
            below += weight[k] if ratio[k] < cut else 0.0
            level += weight[k] if ratio[k] == cut else 0.0
        if below < need <= below + level:
            need -= below
            break
        lower = need <= below
        if not lower:
            need -= below + level
        kept = 0
        for k in range(size):
            value = ratio[k]
            if kept < k:
                ratio[kept], weight[kept], index[kept] = value, weight[k], index[k]
            kept += (value < cut) if lower else (value > cut)
        if kept == 0 or kept == size:
            return 0
        size, cut = kept, ratio[0]
    passed = 0
    for k in range(size):
        if ratio[k] == cut:
            index[passed] = index[k]
            passed += 1
            need -= weight[k]
            if need <= 0.0:
                break
    return max(passed - 1, 0)


@kernel
def _dual_simplex(
    d: Array,
    A: Array,
    AT: Array,
    gram: Array,
    b: Array,
    radius: Array,
    inverse: Array,
    wide: Array,
    narrow: Array,
    integers: Indices,
    multipliers: Array,
) -> int:
    """Maximise ``d·ξ`` subject to ``Aξ + s = b`` and ``|(ξ, s)| ≤ radius``, from the basis of slacks.

    Leaves the best multipliers, or with EMPTY an unchecked ray. ``inverse[i]`` is column i of the
    basis's inverse, kept only once slack i has left the basis; the last arrays are scratch.
    """
    m, g = A.shape
    total = g + m
    cost, side, alpha, ratio, weight = wide[0], wide[1], wide[2], wide[3], wide[4]
    value, edge, limit, rho = narrow[0], narrow[1], narrow[2], narrow[3]
    column, shift, tau = narrow[4], narrow[5], narrow[6]
    raw_column, raw_shift, raw_tau, untouched = narrow[7], narrow[8], narrow[9], narrow[10]
    basic, touched, index = integers[0], integers[1], integers[2]

    for j in range(g):
        cost[j] = d[j]
        side[j] = 1.0 if d[j] >= 0.0 else -1.0
    for i in range(m):
        rest = b[i]
        for j in range(g):
            rest -= A[i, j] * side[j]
        value[i], edge[i], limit[i], basic[i] = rest, 1.0, radius[g + i], g + i
        cost[g + i] = side[g + i] = alpha[g + i] = multipliers[i] = 0.0
        untouched[i] = 1.0
    active = 0

    for iteration in range(20 * m + 50):
        # Leave: the steepest edge.
        p, best = -1, _FEASIBLE**2
        for i in range(m):
            over = max(abs(value[i]) - limit[i], 0.0)
            if over * over > best * edge[i]:
                p, best = i, over * over / edge[i]
        if p < 0:
            return SOLVED
        if untouched[p]:
            untouched[p] = 0.0
            touched[active] = p
            active += 1
            for i in range(m):
                inverse[p, i] = 0.0
            inverse[p, p] = 1.0
        if iteration == 4 * m + 10:
            # Stalled on ties: part them.
            nudge = 0.0
            for j in range(total):
                nudge += 1e-9 / total * abs(cost[j]) * radius[j]
            for j in range(g):
                cost[j] += side[j] * (nudge + TINY) * (1.0 + (j * 0.6180339887) % 1.0)

        # Row p of the tableau.
        for j in range(g):
            alpha[j] = 0.0
        for i in range(m):
            raw_tau[i] = raw_shift[i] = 0.0
        for k in range(active):
            row = touched[k]
            factor = inverse[row, p]
            rho[k] = alpha[g + row] = factor
            if factor != 0.0:
                for j in range(g):
                    alpha[j] += factor * A[row, j]
                for i in range(m):
                    raw_tau[i] += factor * gram[row, i]
        sign = 1.0 if value[p] > 0.0 else -1.0
        norm = 0.0
        for j in range(total):
            norm += (alpha[j] * radius[j]) ** 2
        edge[p] = norm
        need = abs(value[p]) - limit[p] - 0.5 * _FEASIBLE * np.sqrt(norm)
        if need <= 0.0:
            value[p] = sign * limit[p]
            continue

        # Enter: pass breakpoints, flipping their variables, while the dual still improves.
        least = _PIVOT * np.sqrt(norm)
        size = 0
        for j in range(total):
            index[size] = j
            size += -sign * alpha[j] * side[j] * radius[j] > least
        reach = 0.0
        for k in range(size):
            j = index[k]
            ratio[k] = max(cost[j] * side[j], 0.0) / abs(alpha[j])
            weight[k] = 2.0 * abs(alpha[j]) * radius[j]
            reach += weight[k]
        if not reach >= need:
            for i in range(m):
                narrow[11, i] = 0.0
            for k in range(active):
                narrow[11, touched[k]] = -sign * rho[k]
            return EMPTY
        ties = _weighted_median(ratio, weight, index, size, need)
        q = index[ties]
        step = -sign * max(cost[q] * side[q], 0.0) / abs(alpha[q])
        size = 0
        for j in range(total):
            cost[j] -= step * alpha[j]
        cost[q] = 0.0
        for k in range(ties):
            cost[index[k]] = -side[index[k]] * 1e-300
        for j in range(total):
            index[size] = j
            size += cost[j] * side[j] < 0.0
        for k in range(size):
            j = index[k]
            side[j] = -side[j]
            if j < g:
                for i in range(m):
                    raw_shift[i] += 2.0 * side[j] * AT[j, i]
            else:
                raw_shift[j - g] += 2.0 * side[j] * radius[j]
        for i in range(m):
            raw_column[i] = AT[q, i] if q < g else (1.0 if i == q - g else 0.0)

        # Carry the column, the flips and the edge update through the inverse, then pivot.
        for i in range(m):
            column[i] = raw_column[i] * untouched[i]
            shift[i] = raw_shift[i] * untouched[i]
            tau[i] = raw_tau[i] * untouched[i]
        for k in range(active):
            row = touched[k]
            f1, f2, f3 = raw_column[row], raw_shift[row], raw_tau[row]
            for i in range(m):
                entry = inverse[row, i]
                column[i] += f1 * entry
                shift[i] += f2 * entry
                tau[i] += f3 * entry
        reciprocal = 1.0 / alpha[q]
        move = (value[p] - shift[p] - sign * limit[p]) * reciprocal
        for i in range(m):
            value[i] -= shift[i] + move * column[i]
            t = column[i] * reciprocal
            edge[i] = max(edge[i] + t * (t * norm - 2.0 * tau[i]), limit[i] ** 2, 1e-14 * edge[i])
        for k in range(active):
            row = touched[k]
            multipliers[row] += step * rho[k]
            factor = rho[k] * reciprocal
            if factor != 0.0:
                for i in range(m):
                    inverse[row, i] -= factor * column[i]
                inverse[row, p] = factor
        leaving = basic[p]
        side[leaving], cost[leaving] = sign, -step
        value[p], edge[p] = side[q] * radius[q] + move, norm * reciprocal * reciprocal
        basic[p], limit[p], side[q] = q, radius[q], 0.0
    return UNSETTLED


@kernel
def bound(L: Array, c: Array, e: Array, values: int, first: int, scores: Array) -> tuple[int, Array]:
    """Bound the first ``values`` rows of a lifted set whose constraints begin at row ``first``.

    Returns an outcome and the rows (lower, upper). Adds to ``scores``, for each generator and
    then each constraint's slack, its mean share of the widths.
    """
    g = L.shape[1]
    m = len(c) - first
    A, offset, slack = L[first:], c[first:], e[first:]

    scaled, AT, gram = np.empty((m, g)), np.empty((g, m)), np.empty((m, m))
    wide, narrow, inverse = np.empty((9, g + m)), np.empty((15, m)), np.empty((m, m))
    integers = np.empty((3, g + m + 1), np.int64)
    radius, residual, d, share = wide[5], wide[6], wide[7], wide[8]
    ray, b, scale, multipliers = narrow[11], narrow[12], narrow[13], narrow[14]
    for j in range(g):
        radius[j] = 1.0
    for i in range(m):
        norm = slack[i] ** 2
        for j in range(g):
            norm += A[i, j] ** 2
        scale[i] = 1.0 / (np.sqrt(norm) + TINY)
        b[i], radius[g + i] = -offset[i] * scale[i], slack[i] * scale[i]
        for j in range(g):
            scaled[i, j] = AT[j, i] = A[i, j] * scale[i]
        for k in range(i):
            product = 0.0
            for j in range(g):
                product += scaled[i, j] * scaled[k, j]
            gram[i, k] = gram[k, i] = product
        gram[i, i] = 1.0

    outcome = SOLVED
    box = np.empty((2, values))
    for row in range(max(values, 1)):
        for j in range(g + m):
            share[j] = 0.0
        width = 0.0
        for end in range(2 if values else 1):
            sign = 2.0 * end - 1.0
            for j in range(g):
                # With nothing to bound, any objective without ties decides emptiness.
                d[j] = sign * L[row, j] if values else 0.5 - (j * 0.6180339887 + 0.3) % 1.0
            status = _dual_simplex(
                d, scaled, AT, gram, b, radius, inverse, wide, narrow, integers, multipliers
            )
            for i in range(m):
                multipliers[i] *= scale[i]
            reach = certify(d, A, offset, slack, multipliers, residual)
            if status == EMPTY:
                for j in range(g):
                    d[j] = 0.0
                for i in range(m):
                    ray[i] *= scale[i]
                if certify(d, A, offset, slack, ray, wide[0]) < 0.0:
                    return EMPTY, box
            if status != SOLVED or reach == np.inf:
                outcome = UNSETTLED
            if values:
                reach += e[row]
                box[end, row] = c[row] + sign * (reach + 3 * ROUNDOFF * (abs(c[row]) + abs(reach) + e[row]))
                width += reach
                for j in range(g):
                    share[j] += abs(residual[j])
                for i in range(m):
                    share[g + i] += abs(multipliers[i]) * slack[i]
        if values and 0.0 < width < np.inf:
            # A width at the level of rounding says nothing about what matters.
            factor = 1.0 / (values * (width + 100.0 * e[row]))
            for j in range(g + m):
                scores[j] += factor * share[j]
    return outcome, box
