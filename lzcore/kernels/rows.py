"""Operations on the rows of padded matrices. Every start, end and width is a multiple of WIDTH."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY, inlined, routine
from lzcore.kernels.lanes import WIDTH, absolute, at_most, filled, greater, load, most, store, total


@inlined
def padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


@routine
def aligned(rows: int, width: int) -> Array:
    """A matrix of zeros in which no vector straddles two cache lines."""
    room = np.zeros(rows * width + WIDTH)
    skip = np.int64(-room.ctypes.data % (8 * WIDTH)) // 8
    return room[skip : skip + rows * width].reshape(rows, width)


@inlined
def dot(X: Array, i: int, Y: Array, k: int, end: int) -> float:
    """``X[i, :end] @ Y[k, :end]``."""
    products = filled(0.0)
    for j in range(0, end, WIDTH):
        products += load(X, i, j) * load(Y, k, j)
    return float(total(products))


@inlined
def norm1(X: Array, i: int) -> float:
    sizes = filled(0.0)
    for j in range(0, X.shape[1], WIDTH):
        sizes += absolute(load(X, i, j))
    return float(total(sizes))


@inlined
def least_width(centre: float, size: float, error: float) -> float:
    """The width below which a row's ``error`` hides what else matters to it.

    Rounding is erratic, and counts a hundredfold. Any error beyond that is the model's own tolerance.
    """
    return error + 100.0 * (min(error, 1e-11 * (abs(centre) + size)) + ROUNDOFF * abs(centre) + TINY)


@inlined
def add(X: Array, i: int, factor: float, Y: Array, k: int, end: int) -> None:
    """``X[i, :end] += factor * Y[k, :end]``."""
    for j in range(0, end, WIDTH):
        store(X, i, j, load(X, i, j) + factor * load(Y, k, j))


@inlined
def scale(X: Array, i: int, factor: float) -> None:
    for j in range(0, X.shape[1], WIDTH):
        store(X, i, j, factor * load(X, i, j))


@inlined
def clear(X: Array, i: int) -> None:
    for j in range(0, X.shape[1], WIDTH):
        store(X, i, j, 0.0)


@inlined
def largest(X: Array, i: int, end: int) -> tuple[int, float]:
    """The place and the magnitude of the first largest entry of ``X[i, :end]``; -1 if all are NaN."""
    best = filled(0.0)
    for j in range(0, end, WIDTH):
        best = greater(absolute(load(X, i, j)), best)
    top = most(best)
    for j in range(0, end, WIDTH):
        mask = at_most(top, absolute(load(X, i, j)))
        if mask:
            return j + trailing_zeros(mask), top
    return -1, 0.0


@inlined
def combine(X: Array, i: int, factors: Array, Y: Array, rows: Indices, start: int, width: int) -> None:
    """``X[i, :width] = factors @ Y[rows, start : start + width]``, four vectors at a time."""
    whole = width - width % (4 * WIDTH)
    for j in range(0, whole, 4 * WIDTH):
        s0 = s1 = s2 = s3 = filled(0.0)
        for k in range(len(rows)):
            s0 += factors[k] * load(Y, rows[k], start + j)
            s1 += factors[k] * load(Y, rows[k], start + j + WIDTH)
            s2 += factors[k] * load(Y, rows[k], start + j + 2 * WIDTH)
            s3 += factors[k] * load(Y, rows[k], start + j + 3 * WIDTH)
        store(X, i, j, s0)
        store(X, i, j + WIDTH, s1)
        store(X, i, j + 2 * WIDTH, s2)
        store(X, i, j + 3 * WIDTH, s3)
    for j in range(whole, width, WIDTH):
        s0 = filled(0.0)
        for k in range(len(rows)):
            s0 += factors[k] * load(Y, rows[k], start + j)
        store(X, i, j, s0)
