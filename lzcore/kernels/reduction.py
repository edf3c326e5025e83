"""Outer reduction of a lifted set. docs/reduction.md explains the rules and why they are sound.

``scores`` has one entry for each generator and then each constraint's slack: its recent share
of the widths. Scores and leverages only choose what goes; every rounding error ends up in ``e``.
"""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, kernel

TUNE = np.array([0.2, 3.0, 0.05, 1e-4, 1e-4, 0.1, 0.2, 0.9, 1.0, 0.0])


@kernel
def _orthonormal_constraints(L: Array, c: Array, e: Array, values: int, g: int) -> Array:
    """An orthonormal basis of the rows ``[A, diag(e)]``, with the right-hand side as a last column."""
    m = len(c) - values
    Q = np.zeros((m, g + m + 1))
    for i in range(m):
        for j in range(g):
            Q[i, j] = L[values + i, j]
        Q[i, g + i], Q[i, g + m] = e[values + i], -c[values + i]
        for k in range(i):
            product = 0.0
            for j in range(g + k + 1):
                product += Q[i, j] * Q[k, j]
            for j in range(g + k + 1):
                Q[i, j] -= product * Q[k, j]
            Q[i, g + m] -= product * Q[k, g + m]
        norm = 0.0
        for j in range(g + i + 1):
            norm += Q[i, j] ** 2
        factor = 1.0 / (np.sqrt(norm) + TINY)
        for j in range(g + m + 1):
            Q[i, j] *= factor
    return Q


@kernel
def _least_squares_shares(L: Array, c: Array, e: Array, view: Array, Q: Array, g: int) -> Array:
    """Each variable's share of the widths of ``view @ values``, were the multipliers least-squares ones."""
    m, total = Q.shape[0], Q.shape[1] - 1
    shares, residual = np.zeros(total), np.empty(total)
    for row in range(len(view)):
        floor = TINY
        for j in range(total):
            residual[j] = 0.0
        for i in range(view.shape[1]):
            factor = view[row, i]
            if factor != 0.0:
                floor += 100.0 * abs(factor) * (e[i] + ROUNDOFF * abs(c[i]))
                for j in range(g):
                    residual[j] += factor * L[i, j]
        for k in range(m):
            product = 0.0
            for j in range(total):
                product += residual[j] * Q[k, j]
            for j in range(total):
                residual[j] -= product * Q[k, j]
        norm = floor
        for j in range(total):
            norm += abs(residual[j])
        for j in range(total):
            shares[j] += abs(residual[j]) / (norm * len(view))
    return shares


@kernel
def _free_generator(L: Array, c: Array, e: Array, alive: Indices, values: int, g: int, q: int) -> int:
    """Solve one constraint for generator q and substitute it. Its slack takes the generator's column."""
    rows = len(c)
    norms = np.empty(rows)
    p, best = -1, 0.0
    for i in range(rows):
        norm = e[i]
        for j in range(g):
            norm += abs(L[i, j])
        norms[i] = norm
        if i >= values and alive[i] and abs(L[i, q]) > best * norm:
            p, best = i, abs(L[i, q]) / norm
    if p < 0:
        return -1
    for i in range(rows):
        if i != p and alive[i] and L[i, q] != 0.0:
            factor = L[i, q] / L[p, q]
            e[i] += 3 * ROUNDOFF * (norms[i] + abs(c[i]) + abs(factor) * (norms[p] + abs(c[p])))
            c[i] -= factor * c[p]
            for j in range(g):
                L[i, j] -= factor * L[p, j]
            L[i, q] = factor * e[p]
    return p


@kernel
def _drop_constraints(
    L: Array,
    c: Array,
    e: Array,
    values: int,
    g: int,
    Q: Array,
    weight: Array,
    carried: Array,
    keep: int,
    tune: Array,
) -> Indices:
    """Free the variables whose bounds matter least, one constraint each; return which rows remain."""
    m, total = Q.shape[0], Q.shape[1] - 1
    alive = np.ones(len(c), np.int64)
    leverage, centre, along = np.zeros(total), np.zeros(total), np.empty(total + 1)
    for i in range(m):
        for j in range(total):
            leverage[j] += Q[i, j] ** 2
            centre[j] += Q[i, j] * Q[i, total]
    # Q knows a variable by its first place; ``place`` is where it is now, or -1 once freed.
    place = np.arange(total)
    remaining = m
    while remaining > 0:
        q, least = -1, np.inf
        for j in range(total):
            if place[j] >= 0 and leverage[j] > 1e-12:
                # Without its bounds the variable would reach about this far beyond them.
                deviation = np.sqrt(max(1.0 - leverage[j], 1e-16) / leverage[j])
                excess = max(abs(centre[j]) / leverage[j] + tune[1] * deviation - 1.0, 0.0)
                loss = weight[j] * (excess + tune[2] * deviation)
                if loss < least:
                    q, least = j, loss
        if remaining <= keep and not least < tune[3]:
            break
        p = -1
        if q < 0:
            p = values
            while not alive[p]:
                p += 1
            place[g + p - values] = -1
        elif place[q] >= g:
            p = values + place[q] - g
        else:
            p = _free_generator(L, c, e, alive, values, g, place[q])
            if p < 0:
                leverage[q] = 0.0
                continue
            place[g + p - values] = place[q]
        alive[p] = 0
        remaining -= 1
        if q < 0:
            continue
        place[q] = -1
        for j in range(total + 1):
            along[j] = 0.0
        norm = TINY
        for i in range(m):
            norm += Q[i, q] ** 2
        factor = 1.0 / np.sqrt(norm)
        for i in range(m):
            entry = Q[i, q] * factor
            for j in range(total + 1):
                along[j] += entry * Q[i, j]
        for i in range(m):
            entry = Q[i, q] * factor
            for j in range(total + 1):
                Q[i, j] -= entry * along[j]
        for j in range(total):
            leverage[j] -= along[j] ** 2
            centre[j] -= along[j] * along[total]
    for j in range(g, total):
        if 0 <= place[j] < g:
            weight[place[j]], carried[place[j]] = weight[j], carried[j]
    return alive


@kernel
def _tableau(L: Array, unit: Array, weight: Array, values: int, most: int) -> tuple[Array, Indices]:
    """Express the columns in a basis of those that are cheap to stretch, all scaled to cost 1.

    A row whose basis entry is -1 keeps its own ``e`` as its basis vector, at ``unit`` a unit.
    """
    rows, g = L.shape
    T, basis = np.empty((rows, g)), np.full(rows, -1, np.int64)
    start = np.zeros(rows)
    for i in range(rows):
        for j in range(g):
            T[i, j] = L[i, j] * unit[i] / weight[j]
            start[i] = max(start[i], abs(T[i, j]))
    chosen = 0
    for sweep in range(2):
        for p in range(rows):
            q, best = -1, 1e-9 * start[p] if p < values and basis[p] < 0 else 1.0 + 0.2 * sweep
            for j in range(g):
                if abs(T[p, j]) > best:
                    q, best = j, abs(T[p, j])
            if q < 0 or (basis[p] < 0 and chosen == most):
                continue
            chosen += basis[p] < 0
            basis[p] = q
            factor = 1.0 / T[p, q]
            for j in range(g):
                T[p, j] *= factor
            pivot_row = T[p]
            for i in range(rows):
                factor = T[i, q]
                if i != p and factor != 0.0:
                    row = T[i]
                    for j in range(g):
                        row[j] -= factor * pivot_row[j]
                    row[q] = 0.0
    return T, basis


@kernel
def _absorb_generators(
    L: Array, e: Array, values: int, unit: Array, weight: Array, keep: int, tune: Array
) -> Array:
    """Write the cheapest columns as combinations of the others; return each column's stretch, 0 if gone."""
    rows, g = L.shape
    T, basis = _tableau(L, unit, weight, values, keep)
    stretch, fixed = np.ones(g), np.zeros(g, np.bool_)
    for i in range(rows):
        if basis[i] >= 0:
            fixed[basis[i]] = True
    size, squares = np.zeros(g), np.full(g, TINY)
    for i in range(rows):
        for j in range(g):
            size[j] += abs(T[i, j])
            squares[j] += T[i, j] ** 2

    # A column goes into the basis alone, or mostly into a nearly parallel partner.
    loss, partner, part = np.full(g, np.inf), np.full(g, -1, np.int64), np.zeros(g)
    products = np.empty(g)
    for q in range(g):
        if fixed[q]:
            continue
        loss[q] = weight[q] * max(size[q] - 1.0, tune[6] * size[q])
        if loss[q] < 0.01 * tune[4] or not tune[8]:
            continue
        for j in range(g):
            products[j] = 0.0
        for i in range(rows):
            entry = T[i, q]
            if entry != 0.0:
                for j in range(g):
                    products[j] += entry * T[i, j]
        k, best = -1, 0.0
        for j in range(g):
            if products[j] ** 2 > best * squares[j] and j != q:
                k, best = j, products[j] ** 2 / squares[j]
        if k >= 0:
            amount, rest = products[k] / squares[k], 0.0
            for i in range(rows):
                rest += abs(T[i, q] - amount * T[i, k])
            paired = weight[q] * (rest + max(abs(amount) - 1.0, -(1 - tune[6]) * rest))
            if paired < loss[q]:
                loss[q], partner[q], part[q] = paired, k, amount

    remaining = g
    coefficients = np.empty(rows)
    while True:
        q, least = -1, np.inf
        for j in range(g):
            if stretch[j] != 0.0 and loss[j] < least:
                q, least = j, loss[j]
        if q < 0 or (remaining <= keep and not least < tune[4]):
            break
        k = partner[q]
        if k >= 0 and stretch[k] == 0.0:
            loss[q], partner[q], part[q] = weight[q] * max(size[q] - 1.0, tune[6] * size[q]), -1, 0.0
            continue
        whole = stretch[q]
        stretch[q] = 0.0
        remaining -= 1
        share = 0.0
        if k >= 0:
            share = part[q] * weight[q] / weight[k]
            stretch[k] += whole * abs(share)
            loss[k] *= stretch[k]
        k = max(k, 0)
        for i in range(rows):
            coefficients[i] = 0.0
            if basis[i] >= 0:
                coefficients[i] = (T[i, q] - part[q] * T[i, k]) * weight[q] / weight[basis[i]]
                stretch[basis[i]] += whole * abs(coefficients[i])
        for i in range(rows):
            rest = L[i, q] - share * L[i, k]
            magnitude = abs(L[i, q]) + abs(share * L[i, k])
            for p in range(rows):
                term = coefficients[p] * L[i, max(basis[p], 0)]
                rest -= term
                magnitude += abs(term)
            e[i] += whole * (abs(rest) + (rows + 4) * ROUNDOFF * magnitude)
    return stretch


@kernel
def reduce(
    L: Array, c: Array, e: Array, scores: Array, view: Array, generators: int, constraints: int, tune: Array
) -> tuple[Array, Array, Array, Array]:
    """Enclose a lifted set in one within the limits, dropping also what costs next to nothing.

    ``generators`` counts the constraints' slacks too. ``view`` maps the value rows to the quantities whose widths matter.
    """
    values = view.shape[1]
    g, m = L.shape[1], len(c) - values
    L, c, e = L.copy(), c.copy(), e.copy()

    Q = _orthonormal_constraints(L, c, e, values, g)
    shares = _least_squares_shares(L, c, e, view, Q, g)
    weight, carried = np.empty(g + m), np.empty(g + m)
    for j in range(g + m):
        carried[j] = scores[j]
        weight[j] = (1 - tune[7]) * scores[j] + tune[0] * shares[j] + 1e-30
    alive = _drop_constraints(L, c, e, values, g, Q, weight, carried, constraints, tune)

    # The values' own errors become columns, so that they too pass through the dynamics unboxed.
    rows = 0
    for i in range(len(c)):
        rows += alive[i]
    kept = np.zeros((rows, g + values))
    kept_c, kept_e, unit = np.empty(rows), np.empty(rows), np.empty(rows)
    kept_weight, slack_scores = np.empty(g + values), np.empty(rows)
    for j in range(g):
        kept_weight[j] = weight[j]
    k = 0
    for i in range(len(c)):
        if alive[i]:
            norm = e[i] + TINY
            for j in range(g):
                kept[k, j] = L[i, j]
                norm += abs(L[i, j])
            kept_c[k] = c[i]
            if i < values:
                kept[k, g + k], kept_e[k] = e[i], 0.0
                unit[k] = 1.0 / norm
                kept_weight[g + k] = e[i] / norm + 1e-30
            else:
                kept_e[k], slack_scores[k] = e[i], carried[g + i - values]
                unit[k] = weight[g + i - values] / (e[i] + TINY)
            k += 1
    # No column is free to stretch: what matters little now may matter later.
    for j in range(g):
        size = 0.0
        for i in range(rows):
            size += abs(kept[i, j]) * unit[i]
        kept_weight[j] += tune[9] * size
    stretch = _absorb_generators(kept, kept_e, values, unit, kept_weight, generators - (rows - values), tune)

    columns = 0
    for j in range(g + values):
        columns += stretch[j] != 0.0
    reduced, reduced_scores = np.empty((rows, columns)), np.empty(columns + rows - values)
    for i in range(rows):
        k, norm = 0, 0.0
        for j in range(g + values):
            if stretch[j] != 0.0:
                reduced[i, k] = kept[i, j] * stretch[j]
                norm += abs(reduced[i, k])
                k += 1
        kept_e[i] += (2 * (g + values - columns) + 2) * ROUNDOFF * (norm + kept_e[i]) + TINY
    k = 0
    for j in range(g + values):
        if stretch[j] != 0.0:
            reduced_scores[k] = tune[7] * carried[j] * stretch[j] if j < g else 0.0
            k += 1
    for i in range(values, rows):
        reduced_scores[columns + i - values] = tune[7] * slack_scores[i]
    return reduced, kept_c, kept_e, reduced_scores
