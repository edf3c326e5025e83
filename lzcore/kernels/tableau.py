"""The compiled linear programs of input design.

The observer's simplex returns bounds alone. A search also needs the optimal point and the
multipliers, of programs with one-sided rows, so these run on a plain dense tableau. As there, the
simplex only proposes: every bound is worked out again from the original data.
"""

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF, TINY, kernel

SOLVED, INFEASIBLE, UNSETTLED = 0, 1, 2

_FEASIBLE = 1e-12  # a violation this small, relative to the terms of its row, is none
_NEGLIGIBLE = 1e-9  # a violation that no pivot can repair is still none up to this, in scaled units
_PIVOT = 1e-11  # entries this far below the largest of their row are never pivots


@kernel
def simplex(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[int, Array, Array]:
    """A dual simplex with bound flipping: the outcome, x, and the multipliers or an unchecked ray."""
    m, n = A.shape
    # Variables 0..n-1 are x and the others the rows, each divided by its scale.
    scale, low, high = np.empty(n + m), np.empty(n + m), np.empty(n + m)
    tableau, reduced, value = np.empty((m, n)), np.empty(n), np.empty(n)
    nonbasic, basic = np.arange(n), np.arange(n, n + m)
    largest = TINY
    for j in range(n):
        scale[j] = max(abs(lower[j]), abs(upper[j]), TINY)
        low[j], high[j] = lower[j] / scale[j], upper[j] / scale[j]
        largest = max(largest, abs(cost[j]) * scale[j])
    for j in range(n):
        # Costs are moved in their twelfth digit, so that no two ratios tie.
        nudge = 1e-12 * (1.0 + (j * 0.6180339887) % 1.0)
        reduced[j] = cost[j] * scale[j] / largest * (1.0 + nudge) if cost[j] != 0.0 else nudge
        value[j] = low[j] if reduced[j] > 0.0 else high[j]
    for i in range(m):
        size, reach = TINY, 0.0
        for j in range(n):
            tableau[i, j] = A[i, j] * scale[j]
            size = max(size, abs(tableau[i, j]))
        for j in range(n):
            tableau[i, j] /= size
            reach += abs(tableau[i, j])
        scale[n + i] = size
        low[n + i] = max(row_lower[i] / size, min(-reach - 1.0, row_upper[i] / size))
        high[n + i] = min(row_upper[i] / size, max(reach + 1.0, row_lower[i] / size))

    x, y = np.zeros(n), np.zeros(m)
    level, excused = np.empty(m), np.zeros(m, np.bool_)
    ratio, order = np.empty(n), np.empty(n, np.int64)
    outcome = UNSETTLED
    for _ in range(10 * (m + n) + 50):
        p, best, need = -1, 0.0, 0.0
        for i in range(m):
            total, terms, norm = 0.0, 0.0, 1e-12
            for j in range(n):
                total += tableau[i, j] * value[j]
                terms += abs(tableau[i, j] * value[j])
                norm += tableau[i, j] * tableau[i, j]
            level[i] = total
            over = max(low[basic[i]] - total, total - high[basic[i]])
            if over > _FEASIBLE * terms and over * over > best * norm and not excused[i]:
                p, best, need = i, over * over / norm, over
        if p < 0:
            outcome = SOLVED
            break
        leaving = basic[p]
        sign = 1.0 if level[p] < low[leaving] else -1.0

        least, count = 0.0, 0
        for j in range(n):
            if low[nonbasic[j]] < high[nonbasic[j]]:
                least = max(least, _PIVOT * abs(tableau[p, j]))
        for j in range(n):
            k = nonbasic[j]
            side = 1.0 if value[j] == low[k] else -1.0
            if low[k] < high[k] and sign * side * tableau[p, j] > least:
                ratio[count], order[count] = max(side * reduced[j], 0.0) / abs(tableau[p, j]), j
                count += 1
        # Pass breakpoints in order, while flipping their variables leaves the row violated.
        passed = 0
        while passed < count and need > 0.0:
            nearest = passed
            for k in range(passed + 1, count):
                if ratio[k] < ratio[nearest]:
                    nearest = k
            ratio[passed], ratio[nearest] = ratio[nearest], ratio[passed]
            order[passed], order[nearest] = order[nearest], order[passed]
            j = order[passed]
            need -= abs(tableau[p, j]) * (high[nonbasic[j]] - low[nonbasic[j]])
            passed += 1
        if need > _NEGLIGIBLE:
            for j in range(n):
                if nonbasic[j] >= n:
                    y[nonbasic[j] - n] = -sign * tableau[p, j] / scale[nonbasic[j]]
            if leaving >= n:
                y[leaving - n] = sign / scale[leaving]
            return INFEASIBLE, x, y
        if passed == 0:
            excused[p] = True
            continue
        chosen = passed - 1
        for k in range(passed - 2, -1, -1):
            if 1e-5 * abs(tableau[p, order[k]]) > abs(tableau[p, order[chosen]]):
                chosen = k
        for k in range(chosen):
            j = order[k]
            value[j] = high[nonbasic[j]] if value[j] == low[nonbasic[j]] else low[nonbasic[j]]

        q = order[chosen]
        pivot = tableau[p, q]
        tableau[p, q] = -1.0
        for j in range(n):
            tableau[p, j] /= -pivot
        for i in range(m):
            factor = tableau[i, q]
            excused[i] = False
            if i != p and factor != 0.0:
                tableau[i, q] = 0.0
                for j in range(n):
                    old = tableau[i, j]
                    new = old + factor * tableau[p, j]
                    tableau[i, j] = new if abs(new) > 1e-14 * abs(old) else 0.0
        factor = reduced[q]
        reduced[q] = 0.0
        for j in range(n):
            reduced[j] += factor * tableau[p, j]
        value[q] = low[leaving] if sign > 0.0 else high[leaving]
        basic[p], nonbasic[q] = nonbasic[q], leaving

    for i in range(m):
        if basic[i] < n:
            x[basic[i]] = min(max(level[i] * scale[basic[i]], lower[basic[i]]), upper[basic[i]])
    for j in range(n):
        k = nonbasic[j]
        if k < n:
            x[k] = lower[k] if value[j] == low[k] else upper[k]
        else:
            y[k - n] = reduced[j] * largest / scale[k]
    return outcome, x, y


@kernel
def dual_bound(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array, y: Array
) -> float:
    """A lower bound of ``cost·x`` that holds for any multipliers y, rounding included."""
    m, n = A.shape
    residual, magnitude = cost.copy(), np.abs(cost)
    bound, terms = 0.0, 0.0
    for i in range(m):
        side = row_lower[i] if y[i] > 0.0 else row_upper[i]
        if y[i] != 0.0 and abs(side) < np.inf:
            bound += y[i] * side
            terms += abs(y[i] * side)
            for j in range(n):
                residual[j] -= y[i] * A[i, j]
                magnitude[j] += abs(y[i] * A[i, j])
    for j in range(n):
        doubt = (m + 2) * ROUNDOFF * magnitude[j]
        least = min(
            residual[j] * lower[j] - doubt * abs(lower[j]), residual[j] * upper[j] - doubt * abs(upper[j])
        )
        bound += least
        terms += abs(least)
    bound -= (m + n + 4) * ROUNDOFF * terms
    return bound if abs(bound) < np.inf else -np.inf


@kernel
def minimize(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[int, Array, float]:
    """Minimise over a finite box and ranged rows: the outcome, x, and a certified lower bound.

    INFEASIBLE, with an infinite bound, is certified too.
    """
    outcome, x, y = simplex(cost, A, row_lower, row_upper, lower, upper)
    if outcome != INFEASIBLE:
        return outcome, x, dual_bound(cost, A, row_lower, row_upper, lower, upper, y)
    if dual_bound(np.zeros(len(cost)), A, row_lower, row_upper, lower, upper, y) > 0.0:
        return INFEASIBLE, x, np.inf
    return UNSETTLED, x, -np.inf


@kernel
def shoot(G: Array, radius: Array, start: Array, direction: Array) -> tuple[float, float, Array]:
    """Follow ``start + t·direction`` out of the zonotope ``{G ξ : |ξ| ≤ radius}``; G has orthonormal rows.

    Returns t; a load f such that the point at t is proved to lie in the zonotope scaled by f, which
    is 1 when all went well; and the normal of the face that the ray leaves by.
    """
    m, g = G.shape
    length = 0.0
    for i in range(m):
        length += direction[i] ** 2
    length = np.sqrt(length)
    if length < TINY:
        return np.inf, 0.0, np.zeros(m)
    A, cost = np.empty((m, g + 1)), np.zeros(g + 1)
    lower, upper, far = np.zeros(g + 1), np.zeros(g + 1), 0.0
    for j in range(g):
        lower[j], upper[j] = -radius[j], radius[j]
        far += radius[j] ** 2
    for i in range(m):
        for j in range(g):
            A[i, j] = G[i, j]
        A[i, g] = -direction[i] / length
    cost[g], upper[g] = -1.0, 2.5 * np.sqrt(far)
    _, x, normal = simplex(cost, A, start, start, lower, upper)

    # Two corrections by Gᵀ put ξ on the point; what is left of the residual counts in full.
    residual, left = np.empty(m), 0.0
    for correction in range(3):
        left = 0.0
        for i in range(m):
            residual[i] = start[i]
            for j in range(g + 1):
                residual[i] -= A[i, j] * x[j]
            left += abs(residual[i])
        for i in range(m if correction < 2 else 0):
            for j in range(g):
                x[j] += G[i, j] * residual[i]
    load = 0.0
    for j in range(g):
        load = max(load, (abs(x[j]) + 2.0 * left) / radius[j])
    load = load * (1.0 + 1e-13) if left < np.inf else np.inf
    return x[g] / length, load, normal


def warm_up() -> None:
    """Compile these kernels, or load them from numba's cache."""
    one, matrix = np.ones(1), np.ones((1, 1))
    minimize(one, matrix, -one, one, -one, one)
    dual_bound(one, matrix, -one, one, -one, one, one)
    simplex(one, matrix, -one, one, -one, one)
    shoot(matrix, one, np.zeros(1), one)
