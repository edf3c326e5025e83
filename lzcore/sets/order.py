"""The order reduction of a zonotope by Scott, Raimondo, Marseglia and Braatz (2016), in plain floats.

It serves the paper's own procedures. The observer's reduction, which bounds its rounding, is in `kernels`.
"""

import numpy as np

from lzcore.forms import Array

_RANK = 1e-11  # a direction is absent below this share of the largest, once the rows are scaled alike
_WORTH_A_SWAP = 1.001
_ROOM = 1.0 + 1e-12  # for the rounding of each fold


def fold_generators(G: Array, most: int) -> Array:
    """Generators of a zonotope around G's: ``most`` of them, or G's rank if that is more.

    G is written as T [I R], with T a basis of its columns. Each fold takes the column of R that adds
    the least volume, and stretches T to cover it.
    """
    if G.shape[1] <= most:
        return G
    T, R = _factored(G)
    for _ in range(G.shape[1] - max(most, len(R))):
        size = np.abs(R)
        j = int((np.prod(1.0 + size, axis=0) - size.sum(axis=0)).argmin())
        stretch = (1.0 + size[:, j]) * _ROOM
        T, R = T * stretch, np.delete(R, j, axis=1) / stretch[:, None]
    return np.hstack([T, T @ R])


def _factored(G: Array) -> tuple[Array, Array]:
    """A basis T of G's columns, and the others as T R, with no entry of R much above 1."""
    from scipy.linalg import qr

    sizes = np.abs(G).sum(axis=1, keepdims=True)
    triangle, order = qr(G / np.where(sizes > 0.0, sizes, 1.0), mode="r", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    rank = int((diagonal > _RANK * diagonal[0]).sum())
    basis, rest, columns = order[:rank], order[rank:], triangle[:rank, np.argsort(order)]
    for _ in order:
        R = np.linalg.solve(columns[:, basis], columns[:, rest])
        T = G[:, basis]
        if np.abs(R).max(initial=0.0) <= _WORTH_A_SWAP:
            break
        # The swap multiplies the basis's volume by that entry.
        i, j = np.unravel_index(np.abs(R).argmax(), R.shape)
        basis[i], rest[j] = rest[j], basis[i]
    return T, R
