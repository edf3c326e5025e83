"""The convex programs of a search: linear ones with a certified bound, and the nearest point."""

import numpy as np

from lzcore.diagnosis import kernel
from lzcore.forms import Array


def minimize(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[Array | None, float]:
    """The optimal point, if one was found, and a certified lower bound: +inf proves infeasibility."""
    program = np.ascontiguousarray(A), row_lower, row_upper, lower, upper
    outcome, x, bound = kernel.minimize(cost, *program)
    if outcome != kernel.UNSETTLED:
        return x if outcome == kernel.SOLVED else None, bound
    point, multipliers = highs(cost, *program)
    if point is None and kernel.dual_bound(np.zeros(len(cost)), *program, multipliers) > 0.0:
        return None, np.inf
    return point, max(bound, kernel.dual_bound(cost, *program, multipliers))


def highs(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[Array | None, Array]:
    """HiGHS's optimum and multipliers, or no point and the multipliers of the least violation."""
    from scipy.optimize import linprog

    m, n = A.shape
    columns = np.maximum(np.maximum(np.abs(lower), np.abs(upper)), 1e-300)
    rows = 1.0 / np.maximum(np.abs(A * columns).max(axis=1, initial=0.0), 1e-140)
    size = max(float(np.abs(cost * columns).max(initial=0.0)), 1e-300)
    # The variables are x, the rows' values, and the violations on either side.
    matrix = np.hstack([A * columns * rows[:, None], -np.eye(m), np.eye(m), -np.eye(m)])
    ranges = [*zip(lower / columns, upper / columns, strict=True)]
    ranges += zip(row_lower * rows, row_upper * rows, strict=True)
    for elastic in (False, True):
        objective = np.concatenate([cost * columns / size * (not elastic), np.zeros(m), np.ones(2 * m)])
        result = linprog(
            objective,
            A_eq=matrix,
            b_eq=np.zeros(m),
            bounds=ranges + [(0.0, np.inf if elastic else 0.0)] * (2 * m),
            options={"maxiter": 50 * (m + n)},
        )
        if result.status == 0:
            multipliers = np.asarray(result.eqlin.marginals, dtype=np.float64) * rows * size
            return None if elastic else result.x[:n] * columns, multipliers
    return None, np.zeros(m)


def nearest(A: Array, row_lower: Array, row_upper: Array) -> Array | None:
    """The shortest x within ranged rows, by non-negative least squares. Nothing here is certified."""
    from scipy.optimize import nnls

    norms = np.maximum(np.sqrt((A * A).sum(axis=1)), 1e-140)
    A, row_lower, row_upper = A / norms[:, None], row_lower / norms, row_upper / norms
    # Equations are solved first: as pairs of opposite rows they would make the weights run away.
    is_equation = row_upper - row_lower <= 1e-11 * np.minimum(np.abs(row_lower), np.abs(row_upper))
    is_equation &= np.isfinite(row_upper)
    start, free = np.zeros(A.shape[1]), np.eye(A.shape[1])
    if is_equation.any():
        left, spread, right = np.linalg.svd(A[is_equation])
        rank = int((spread > 1e-12).sum())
        start = right[:rank].T @ (left[:, :rank].T @ row_upper[is_equation] / spread[:rank])
        free = right[rank:].T
    C, h = np.vstack([A, -A]), np.concatenate([row_lower, -row_upper])
    C, h = C[np.isfinite(h)], h[np.isfinite(h)]
    rows, need = C @ free, h - C @ start
    norms = np.sqrt((rows * rows).sum(axis=1))
    rows, need = rows[norms > 1e-10] / norms[norms > 1e-10, None], need[norms > 1e-10] / norms[norms > 1e-10]
    x: Array = start
    if (unit := need.max(initial=0.0)) > 0.0:
        target = np.append(np.zeros(rows.shape[1]), 1.0)
        try:
            active = nnls(np.vstack([rows.T, need / unit]), target, maxiter=10 * len(h) + 50)[0] > 0.0
        except RuntimeError:
            return None
        x = start + free @ np.linalg.lstsq(rows[active], need[active], rcond=1e-13)[0]
    return x if (C @ x >= h - 1e-9 * (np.abs(h) + np.sqrt(x @ x))).all() else None
