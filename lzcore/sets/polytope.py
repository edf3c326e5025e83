"""A bounded polytope ``H x ≤ h`` as a constrained zonotope: a certified box, cut by each face."""

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.sets.elimination import equilibrate

_UNBOUNDED = "H does not bound the set on every side; add generous bounds, or give lines in the CLG-rep"


def enclose_polytope(H: Array, h: Array) -> dict[str, Array]:
    """The polytope's CLG-rep, widened by rounding. An empty polytope gives an empty set."""
    centre, radius = _certified_box(H, h)
    A, gap = H * radius, h - H @ centre
    gap += (H.shape[1] + 4) * ROUNDOFF * (np.abs(h) + np.abs(H) @ (np.abs(centre) + np.abs(radius)))
    reach = np.abs(A).sum(axis=1) * (1 + (H.shape[1] + 4) * ROUNDOFF)
    if (radius < 0).any() or (gap < -reach).any():
        return {"c": centre, "b": np.ones(1)}
    # A face that the box already obeys, to within the box's own margin, needs no constraint.
    cuts = gap < reach * (1 - 1e-12)
    A, gap, reach = A[cuts], gap[cuts], reach[cuts]
    return {
        "c": centre,
        "G": np.hstack([np.diag(radius), np.zeros((len(centre), len(gap)))]),
        "A": np.hstack([A, np.diag((gap + reach) / 2)]),
        "b": (gap - reach) / 2,
    }


def _certified_box(H: Array, h: Array) -> tuple[Array, Array]:
    """Centre and radius of a box around the polytope, from multipliers Λ ≥ 0 with Λ H ≈ ±I."""
    from scipy.optimize import linprog

    m, n = H.shape
    if m <= n:
        raise InvalidInput(_UNBOUNDED)
    rows, columns = equilibrate(H)
    scaled, cost = H * rows[:, None] * columns, h * rows
    cost /= np.abs(cost).max() or 1.0
    signs = np.vstack([np.eye(n), -np.eye(n)])
    multipliers = np.zeros((2 * n, m))
    for i, target in enumerate(signs):
        checkpoint()
        result = linprog(cost, A_eq=scaled.T, b_eq=target, bounds=(0, None))
        if result.status != 0:
            # The dual of an empty polytope has no optimum; a capped one shows the contradiction.
            result = linprog(cost, A_eq=scaled.T, b_eq=target, bounds=(0, 1e6))
        if result.status != 0:
            raise InvalidInput(_UNBOUNDED)
        multipliers[i] = np.maximum(result.x, 0.0) * rows
    # In the units z = x / columns: ±z ≤ Λ h + defect · ‖z‖∞.
    terms = (np.count_nonzero(multipliers, axis=1) + 3) * ROUNDOFF
    limits = multipliers @ h + terms * (multipliers @ np.abs(h))
    defect = np.abs(multipliers @ H * columns - signs).sum(axis=1) + terms * (
        multipliers @ np.abs(H) @ columns
    )
    if defect.max() > 0.5:
        raise InvalidInput(_UNBOUNDED)
    limits += 2 * (defect + ROUNDOFF) * np.abs(limits).max()
    upper, lower = limits[:n] * columns, -limits[n:] * columns
    return (upper + lower) / 2, (upper - lower) / 2
