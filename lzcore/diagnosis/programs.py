"""The convex programs of a search: linear ones with a certified bound, and the nearest point."""

import numpy as np

from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import tableau


def minimize(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[Array | None, float]:
    """The optimal point, if one was found, and a certified lower bound: +inf proves infeasibility."""
    checkpoint()
    program = np.ascontiguousarray(A), row_lower, row_upper, lower, upper
    outcome, x, bound = tableau.minimize(cost, *program)
    if outcome != tableau.UNSETTLED:
        return x if outcome == tableau.SOLVED else None, bound
    point, multipliers = highs(cost, *program)
    if point is None and tableau.dual_bound(np.zeros(len(cost)), *program, multipliers) > 0.0:
        return None, np.inf
    return point, max(bound, tableau.dual_bound(cost, *program, multipliers))


def shoot(G: Array, radius: Array, start: Array, direction: Array) -> tuple[float, float, Array]:
    """`tableau.shoot`, after a checkpoint."""
    checkpoint()
    return tableau.shoot(G, radius, start, direction)


def highs(
    cost: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[Array | None, Array]:
    """HiGHS's optimum and multipliers, or no point and the multipliers of the least violation."""
    from scipy.optimize import linprog

    m, n = A.shape
    columns = np.maximum(np.abs(lower), np.abs(upper))
    columns[columns == 0.0] = 1.0
    largest = np.abs(A * columns).max(axis=1, initial=0.0)
    rows = 1.0 / np.where(largest > 0.0, largest, 1.0)
    size = max(float(np.abs(cost * columns).max(initial=0.0)), 1e-300)
    # The variables are x, the rows' values, and the violations on either side.
    matrix = np.hstack([A * columns * rows[:, None], -np.eye(m), np.eye(m), -np.eye(m)])
    ranges = [*zip(lower / columns, upper / columns, strict=True)]
    ranges += zip(row_lower * rows, row_upper * rows, strict=True)
    for elastic in (False, True):
        checkpoint()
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


def shortest(
    R: Array, program: tuple[Array, ...], gap: float, enough: float = np.inf
) -> tuple[Array | None, float]:
    """The x of a linear ``program`` that makes ‖R x‖₂ least, and a certified bound of that norm.

    This is Wolfe's method: each round finds the vertex that is lowest along the best R x so far, which
    bounds the norm, and then the best mixture of the vertices. It stops within ``gap`` of the bound,
    or once the bound is ``enough``.
    """
    from scipy.optimize import nnls

    slope, bound, x = np.ones(len(R)), 0.0, None
    vertices = np.zeros((R.shape[1], 0))
    for _ in range(10 * len(R) + 20):
        vertex, least = minimize(slope @ R / (np.sqrt(slope @ slope) * (1.0 + 1e-12)), *program)
        bound = max(bound, least)
        if vertex is None or (
            x is not None and bound >= min(enough, float(np.sqrt(slope @ slope)) * (1.0 - gap))
        ):
            break
        vertices = np.column_stack([vertices, vertex])
        images = R @ vertices
        lengths = np.maximum(np.sqrt((images * images).sum(axis=0)), 1e-140)
        try:
            system = np.vstack([images / lengths, lengths.min() / lengths])
            weights = nnls(system, np.eye(len(system))[-1])[0] / lengths
        except RuntimeError:
            break
        x, stalled = vertices @ weights / weights.sum(), weights[-1] == 0.0
        slope, vertices = R @ x, vertices[:, weights > 0.0]
        if stalled or bound >= enough or np.sqrt(slope @ slope) < 1e-140:
            break
    return x, bound


def nearest(A: Array, row_lower: Array, row_upper: Array) -> Array | None:
    """The shortest x within ranged rows. Quicker than `shortest`, but it proves nothing and may fail."""
    from scipy.optimize import nnls

    checkpoint()
    C, h = np.vstack([A, -A]), np.concatenate([row_lower, -row_upper])
    norms = np.maximum(np.sqrt((C * C).sum(axis=1)), 1e-140)
    C, h = (C / norms[:, None])[np.isfinite(h)], (h / norms)[np.isfinite(h)]
    if (unit := h.max(initial=0.0)) <= 0.0:
        return np.zeros(A.shape[1])
    try:
        weights = nnls(np.vstack([C.T, h / unit]), np.eye(C.shape[1] + 1)[-1], maxiter=10 * len(h) + 50)[0]
    except RuntimeError:
        return None
    x = np.linalg.lstsq(C[weights > 0.0], h[weights > 0.0], rcond=1e-13)[0].astype(np.float64)
    return x if (C @ x >= h - 1e-12 * np.sqrt(x @ x)).all() else None
