"""The three estimators that the paper compares, written from their descriptions, as baselines.

Rego, Raimondo and Raffo (arXiv:2401.10239, section 6.1): a zonotope observer with a Kalman-type
gain, and the CZ and LZ methods with the reductions of Scott, Raimondo, Marseglia and Braatz (2016).
They use plain floating point, and take their bounds from lzcore's solver.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr

from lzcore import LineZonotope, Model
from lzcore.forms import Array


def zonotope_observer(
    model: Model, initial: LineZonotope, u: Array, y: Array, generators: int
) -> Iterator[LineZonotope]:
    """Needs E and C together to determine the state: T E + N C = I."""
    n, stacked = model.n_states, np.vstack([model.E, model.C])
    if np.linalg.matrix_rank(stacked) < n:
        return
    regular = np.linalg.matrix_rank(model.E) == n
    T, N = np.hsplit(np.linalg.pinv(np.vstack([model.E, model.C * (not regular)])), [n])
    W, V, X = model.Bw @ model.W, model.Dv @ model.V, initial
    for k in range(len(u)):
        seen = y[k] - model.D @ u[k]
        if k:
            X = T @ (model.A @ X + model.B @ u[k - 1] + W) + N @ (seen + -np.eye(len(seen)) @ V)
        P = X.G @ X.G.T
        gain = P @ model.C.T @ np.linalg.pinv(model.C @ P @ model.C.T + V.G @ V.G.T)
        X = (np.eye(n) - gain @ model.C) @ X + gain @ seen + -gain @ V
        X = LineZonotope.zonotope(X.c, _reduce_generators(X.G, generators))
        yield X


def set_observer(
    model: Model, initial: LineZonotope, admissible: LineZonotope, u: Array, y: Array, budget: tuple[int, int]
) -> Iterator[LineZonotope]:
    """Lemma 1. The static coordinates start each step in ``admissible``: R^n for LZ, a box for CZ."""
    left, sizes, right = np.linalg.svd(model.E)
    r = int((sizes > 1e-10 * sizes[0]).sum())
    dynamic, static = right[:r].T @ (left[:, :r] / sizes[:r]).T, left[:, r:].T
    W, V, X = model.Bw @ model.W, model.Dv @ model.V, initial
    for k in range(len(u)):
        if k:
            X = dynamic @ (model.A @ X + model.B @ u[k - 1] + W) + right[r:].T @ right[r:] @ admissible
        if len(static):
            X = X.intersect(-static @ (model.B @ u[k] + W), static @ model.A)
        X = X.intersect(y[k] - model.D @ u[k] + -np.eye(V.dim) @ V, model.C).eliminate_lines()
        c, G, A, b = X.c, X.G, X.A, X.b
        while len(b) > budget[1]:
            c, G, A, b = _eliminate_constraint(c, G, A, b)
        lifted = _reduce_generators(np.vstack([G, A]), budget[0])
        X = LineZonotope(c, G=lifted[: len(c)], M=X.M, A=lifted[len(c) :], b=b)
        yield X


def _eliminate_constraint(c: Array, G: Array, A: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """Rescale by interval arithmetic, then free the generator with the least estimated Hausdorff error."""
    m, g = A.shape
    solver = np.linalg.pinv(A[:, qr(A, mode="r", pivoting=True)[1][:m]])
    A, b = solver @ A, solver @ b
    usable = np.abs(A) > 1e-9 * np.abs(A).max(axis=1, keepdims=True)

    def implied(A: Array, b: Array) -> tuple[Array, Array]:
        divisor = np.where(usable, A, np.nan)
        middle, reach = b[:, None] / divisor, np.abs(A).sum(axis=1, keepdims=True) / np.abs(divisor) - 1
        return np.fmax.reduce(middle - reach, initial=-np.inf), np.fmin.reduce(middle + reach, initial=np.inf)

    low, high = np.clip(implied(A, b), -1, 1)
    middle, radius = (low + high) / 2, np.maximum((high - low) / 2, 1e-9)
    c, G, b, A = c + G @ middle, G * radius, b - A @ middle, A * radius
    beyond = np.maximum(np.abs(implied(A, b)).max(axis=0) - 1, 0)
    system = np.block([[G.T @ G + np.eye(g), A.T], [A, np.zeros((m, m))]])
    errors = beyond**2 / np.maximum(np.diag(np.linalg.pinv(system, hermitian=True))[:g], 1e-16)
    j = int(np.argmin(errors))
    i = int(np.argmax(np.abs(A[:, j]) / (np.abs(A).sum(axis=1) + 1e-300)))
    row, offset = A[i] / A[i, j], b[i] / A[i, j]
    c, G, b, A = (
        c + G[:, j] * offset,
        G - np.outer(G[:, j], row),
        b - A[:, j] * offset,
        A - np.outer(A[:, j], row),
    )
    return c, np.delete(G, j, axis=1), np.delete(np.delete(A, i, axis=0), j, axis=1), np.delete(b, i)


def _reduce_generators(G: Array, most: int) -> Array:
    """Write G as T [I R], and fold into T the columns of R that add the least volume."""
    if G.shape[1] <= most:
        return G
    _, triangle, order = qr(
        G / (np.abs(G).sum(axis=1, keepdims=True) + 1e-300), mode="economic", pivoting=True
    )
    rank = int((np.abs(np.diag(triangle)) > 1e-11 * abs(triangle[0, 0])).sum())
    T, R = G[:, order[:rank]], np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    while rank + R.shape[1] > most and R.shape[1]:
        j = int(np.argmin(np.prod(1 + np.abs(R), axis=0) - np.abs(R).sum(axis=0)))
        stretch = 1 + np.abs(R[:, j])
        T, R = T * stretch, np.delete(R, j, axis=1) / stretch[:, None]
    return np.hstack([T, T @ R])
