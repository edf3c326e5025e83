"""Gauss-Jordan elimination on a matrix and its shadows (see `lzcore.sets.elimination`)."""

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import kernel

SIGNIFICANCE = 8.0
"""An entry is zero unless it exceeds its shadows' largest departure by this factor."""

CANCELLED = 1e-12
"""However far the shadows have strayed, a coefficient is dropped only below this part of its terms."""

RESIDUE = 2.0**-48
"""Below this part of its terms a result is zero even if the shadows, by chance, agree on it."""

_WEAK = 1e-5  # among optional rows, a smaller scaled pivot waits for a better one from a later stage
_TRUSTED = 1e3  # an optional row's pivot must exceed that departure by this factor


@kernel
def gauss_jordan(
    stack: Array, stages: Indices, row_scale: Array, column_scale: Array, optional: int
) -> Indices:
    """Reduce ``stack`` in place; return each column's pivot row, or -1 for a free column.

    Only the first ``len(column_scale)`` columns can be pivots. Rows below ``stages[s]`` are
    used up before any later row; within a stage the largest scaled entry is the pivot. A row
    below ``optional`` whose pivot is barely significant is cleared: dividing by it would magnify
    whatever was taken for zero beside it, and forgetting an equation is always safe.
    """
    _, rows, width = stack.shape
    columns = len(column_scale)
    pivot_row = np.full(columns, -1, np.int64)
    # Each row's largest scaled entry and its column. The size is -1 if out of date, and 0 in a used row.
    sizes, places = np.full(rows, -1.0), np.zeros(rows, np.int64)
    used, nonzero = np.zeros(rows, np.bool_), np.empty(width, np.int64)
    for end in stages:
        while True:
            best, p = 0.0, -1
            for i in range(end):
                if sizes[i] < 0.0:
                    top, place = 0.0, 0
                    for j in range(columns):
                        size = abs(stack[0, i, j]) * column_scale[j] * row_scale[i]
                        if size > top:
                            top, place = size, j
                    sizes[i], places[i] = top, place
                if sizes[i] > best:
                    best, p = sizes[i], i
            if p < 0 or (best < _WEAK and end <= optional and end < rows):
                break
            q, used[p], sizes[p] = places[p], True, 0.0
            doubt = 0.0
            for copy in range(1, 4):
                doubt = max(doubt, abs(stack[copy, p, q] - stack[0, p, q]))
            if p < optional and abs(stack[0, p, q]) < _TRUSTED * doubt:
                for copy in range(4):
                    for j in range(width):
                        stack[copy, p, j] = 0.0
                continue
            pivot_row[q], count = p, 0
            for j in range(width):
                nonzero[count] = j
                count += stack[0, p, j] != 0.0
            for copy in range(4):
                pivot = stack[copy, p, q]
                for k in range(count):
                    stack[copy, p, nonzero[k]] /= pivot
            for i in range(rows):
                if i == p or stack[0, i, q] == 0.0:
                    continue
                sizes[i] = 0.0 if used[i] else -1.0
                f0, f1, f2, f3 = stack[0, i, q], stack[1, i, q], stack[2, i, q], stack[3, i, q]
                for k in range(count):
                    j = nonzero[k]
                    v0 = stack[0, i, j] - f0 * stack[0, p, j]
                    v1 = stack[1, i, j] - f1 * stack[1, p, j]
                    v2 = stack[2, i, j] - f2 * stack[2, p, j]
                    v3 = stack[3, i, j] - f3 * stack[3, p, j]
                    doubt = SIGNIFICANCE * max(abs(v1 - v0), abs(v2 - v0), abs(v3 - v0))
                    doubt = max(doubt, RESIDUE * abs(stack[0, i, j]))
                    if j >= columns:
                        doubt = min(doubt, CANCELLED * abs(stack[0, i, j]))
                    if j == q or abs(v0) <= doubt:
                        v0 = v1 = v2 = v3 = 0.0
                    stack[0, i, j], stack[1, i, j], stack[2, i, j], stack[3, i, j] = v0, v1, v2, v3
    return pivot_row
