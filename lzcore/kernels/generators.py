"""Generator reduction: write a column as a combination of others, and stretch those to cover it.

If ``L[:, q] = Σ α_k L[:, k] + r``, then column q can go once each column k is stretched by
``1 + |α_k|`` and ``e`` grows by ``|r|``. That holds for any α; r is computed afterwards.
"""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, inlined, routine
from lzcore.kernels.lanes import WIDTH, absolute, filled, greater, load, root, store, total, where_less
from lzcore.kernels.rows import add, aligned, clear, combine, largest, padded, scale

# Rows of the scratch array, each with one entry for each column.
_STRETCH, _SIZE, _SQUARES, _LOSS, _FIRST, _SECOND, _WITH_COLUMN, _WITH_PARTNER, _MERIT, _ALPHA = range(10)


@routine
def _tableau(L: Array, unit: Array, weight: Array, values: int, most: int) -> tuple[Array, Indices]:
    """The columns in a basis of those that are cheap to stretch, each scaled so that it costs 1.

    A row whose basis entry is -1 keeps its own ``e`` as its basis vector, at the cost ``unit``.
    """
    rows, width = L.shape
    T, basis, smallest = aligned(rows, width), np.empty(rows, np.int64), np.empty(rows)
    for i in range(rows):
        for j in range(width):
            T[i, j] = L[i, j] * unit[i] / weight[j]
        basis[i], smallest[i] = -1, 1e-9 * largest(T, i, width)[1]
    chosen = 0
    for sweep in range(2):
        for p in range(rows):
            q, entry = largest(T, p, width)
            # A value's ``e`` is a box, which the dynamics would wrap: any real column is better.
            threshold = smallest[p] if p < values and basis[p] < 0 else 1.0 + 0.2 * sweep
            if entry <= threshold or (basis[p] < 0 and chosen >= most):
                continue
            chosen += basis[p] < 0
            basis[p] = q
            scale(T, p, 1.0 / T[p, q])
            for i in range(rows):
                if i != p and T[i, q] != 0.0:
                    add(T, i, -T[i, q], T, p, width)
                    T[i, q] = 0.0
    return T, basis


@inlined
def _products(
    T: Array, q: int, start: int, width: int, work: Array, out: int, factors: Array, rows: Indices
) -> None:
    """Column q's inner products with the columns from ``start`` on."""
    count = 0
    for i in range(len(T)):
        factors[count], rows[count] = T[i, q], i
        count += T[i, q] != 0.0
    combine(work, out, factors, T, rows[:count], start, width)


@inlined
def _pair_up(
    T: Array, q: int, start: int, width: int, work: Array, factors: Array, rows: Indices
) -> tuple[int, int, float, float, float]:
    """Two columns that column q lies between, their coefficients, and the cost of what is left.

    On a slow plant these are the same noise a little earlier and a little later, and what is left
    is of second order in the time between them.
    """
    own = work[_SQUARES, q]
    _products(T, q, start, width, work, _WITH_COLUMN, factors, rows)
    work[_WITH_COLUMN, q - start] = 0.0
    for j in range(0, width, WIDTH):
        product = load(work, _WITH_COLUMN, j)
        store(work, _MERIT, j, product * product / load(work, _SQUARES, start + j))
    k, explained = largest(work, _MERIT, width)
    if not explained > 0.0:
        return q, q, 0.0, 0.0, np.inf
    square = work[_SQUARES, start + k]
    alone, left = work[_WITH_COLUMN, k] / square, max(own - explained, 0.0)

    _products(T, start + k, start, width, work, _WITH_PARTNER, factors, rows)
    for j in range(0, width, WIDTH):
        product, squares = load(work, _WITH_PARTNER, j), load(work, _SQUARES, start + j)
        across = squares - product * product * (1.0 / square)
        along = load(work, _WITH_COLUMN, j) - alone * product
        second = along / across
        first = alone - second * product * (1.0 / square)
        # Coefficients that pull against each other stretch more than the column was long.
        excess = greater(
            absolute(first) * np.sqrt(square) + absolute(second) * root(squares) - np.sqrt(own), 0.0
        )
        gain = greater(np.sqrt(left) - root(greater(left - second * along, 0.0)) - excess, 0.0)
        store(work, _MERIT, j, where_less(1e-10 * squares, across, gain, 0.0))
        store(work, _WITH_COLUMN, j, second)
    work[_MERIT, q - start] = 0.0
    other, gain = largest(work, _MERIT, width)
    if not gain > 0.0:
        other, work[_WITH_COLUMN, k] = k, 0.0
    b = work[_WITH_COLUMN, other]
    a = alone - b * work[_WITH_PARTNER, other] / square
    k, other = start + k, start + other
    cost = max((abs(a) * np.sqrt(square) + abs(b) * np.sqrt(work[_SQUARES, other])) / np.sqrt(own) - 1.0, 0.0)
    cost *= work[_SIZE, q]
    for i in range(len(T)):
        cost += abs(T[i, q] - a * T[i, k] - b * T[i, other])
    return k, other, a, b, cost


@inlined
def _absorb(L: Array, e: Array, work: Array, q: int) -> None:
    """Remove column q, given its coefficients α."""
    whole, work[_ALPHA, q] = work[_STRETCH, q], -1.0
    for i in range(len(L)):
        rest, magnitude = filled(0.0), filled(0.0)
        for j in range(0, L.shape[1], WIDTH):
            terms = load(L, i, j) * load(work, _ALPHA, j)
            rest += terms
            magnitude += absolute(terms)
        e[i] += whole * (abs(total(rest)) + (len(L) + 5) * ROUNDOFF * total(magnitude))
    for j in range(0, L.shape[1], WIDTH):
        store(work, _STRETCH, j, load(work, _STRETCH, j) + whole * absolute(load(work, _ALPHA, j)))
    work[_STRETCH, q] = 0.0


@routine
def absorb_generators(
    L: Array,
    e: Array,
    values: int,
    g: int,
    unit: Array,
    weight: Array,
    keep: int,
    allowance: float,
    band: int,
    hopeless: float,
) -> tuple[Array, Indices]:
    """Remove the cheapest of the first g columns until at most ``keep`` remain, widening ``e`` in place.

    Goes on while the estimated losses add up to less than ``allowance``. A column's partners are
    sought within ``band`` places of it, unless its loss without them is ``hopeless``. Returns each
    column's stretch, which is 0 if it is gone, and then its nearest partner, or -1.
    """
    rows, width = L.shape
    T, basis = _tableau(L, unit, weight, values, keep)
    work, partners = aligned(_ALPHA + 1, width), np.zeros((g, 2), np.int64)
    factors, places, heirs = np.empty(rows), np.empty(rows, np.int64), np.empty(g, np.int64)
    for j in range(0, width, WIDTH):
        size, squares = filled(0.0), filled(TINY)
        for i in range(rows):
            size += absolute(load(T, i, j))
            squares += load(T, i, j) * load(T, i, j)
        store(work, _SIZE, j, size)
        store(work, _SQUARES, j, squares)
    for q in range(g):
        loss = weight[q] * work[_SIZE, q]
        work[_STRETCH, q], work[_LOSS, q] = 1.0, loss if loss < 1e300 else 1e300
    for i in range(rows):
        if basis[i] >= 0:
            work[_LOSS, basis[i]] = np.inf
    for q in range(g):
        if 1e-3 * allowance < work[_LOSS, q] < hopeless:
            start = max(q - band, 0) // WIDTH * WIDTH
            k, other, a, b, cost = _pair_up(
                T, q, start, min(padded(q + band + 1), width) - start, work, factors, places
            )
            if cost < work[_SIZE, q]:
                partners[q, 0], partners[q, 1] = k, other
                work[_LOSS, q], work[_FIRST, q], work[_SECOND, q] = weight[q] * cost, a, b

    remaining = g
    while True:
        q, least = -1, np.inf
        for j in range(g):
            if work[_STRETCH, j] != 0.0 and work[_LOSS, j] * work[_STRETCH, j] < least:
                q, least = j, work[_LOSS, j] * work[_STRETCH, j]
        if q < 0 or (remaining <= keep and not least < allowance):
            return work[_STRETCH], heirs
        k, other, a, b = partners[q, 0], partners[q, 1], work[_FIRST, q], work[_SECOND, q]
        if (a != 0.0 or b != 0.0) and (work[_STRETCH, k] == 0.0 or work[_STRETCH, other] == 0.0):
            work[_LOSS, q], work[_FIRST, q], work[_SECOND, q] = weight[q] * work[_SIZE, q], 0.0, 0.0
            continue
        clear(work, _ALPHA)
        work[_ALPHA, k] += a * weight[q] / weight[k]
        work[_ALPHA, other] += b * weight[q] / weight[other]
        for i in range(rows):
            if basis[i] >= 0:
                work[_ALPHA, basis[i]] += (
                    (T[i, q] - a * T[i, k] - b * T[i, other]) * weight[q] / weight[basis[i]]
                )
        _absorb(L, e, work, q)
        heirs[q] = k if a != 0.0 or b != 0.0 else -1
        remaining, allowance = remaining - 1, allowance - least
