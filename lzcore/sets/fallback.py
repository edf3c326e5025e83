"""HiGHS, for the rare programs that the compiled simplex does not settle.

Its statuses prove nothing. It only proposes multipliers, which pass the same check as any others.
"""

import numpy as np

from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.kernels.simplex import certify

_MOST_WORK = 400_000  # entries times programs; beyond it HiGHS would hold up a step for seconds


def settle(L: Array, c: Array, e: Array, first: int, box: Array) -> Array | None:
    """Tighten a lifted set's valid ``box``, or return None if the set is proved empty."""
    A, offset, slack = L[first:], c[first:], e[first:]
    m, g = A.shape
    if m * g * box.size > _MOST_WORK:
        return box
    scale = 1.0 / (np.abs(A).max(axis=1, initial=0.0) + slack + TINY)
    rows, b = np.hstack([A, np.diag(slack)]) * scale[:, None], -offset * scale
    limits = [(-1.0, 1.0)] * (g + m)

    def reach(d: Array, multipliers: Array) -> float:
        return certify(d, A, offset, slack, multipliers * scale, np.empty(g))

    # The multipliers of the least total violation are the best candidate for a certificate.
    elastic = np.hstack([rows, np.eye(m), -np.eye(m)])
    violation = np.concatenate([np.zeros(g + m), np.ones(2 * m)])
    if reach(np.zeros(g), _multipliers(violation, elastic, b, limits + [(0.0, np.inf)] * (2 * m))) < 0.0:
        return None
    for row in range(box.shape[1]):
        size = np.abs(L[row]).max(initial=0.0) + TINY
        for end, sign in enumerate((-1.0, 1.0)):
            d = sign * L[row]
            found = size * _multipliers(np.concatenate([-d / size, np.zeros(m)]), rows, b, limits)
            value = min(reach(d, found), reach(d, np.zeros(m))) + e[row]
            value += sign * c[row] + 3 * ROUNDOFF * (abs(c[row]) + abs(value) + e[row])
            box[end, row] = sign * min(value, sign * box[end, row])
    return box


def _multipliers(cost: Array, rows: Array, b: Array, limits: list[tuple[float, float]]) -> Array:
    """Multipliers for maximising ``−cost``, or zeros where HiGHS gives none."""
    from scipy.optimize import linprog

    checkpoint()
    if len(b) and np.isfinite(b).all():
        result = linprog(cost, A_eq=rows, b_eq=b, bounds=limits, options={"maxiter": 5 * len(cost) + 100})
        if result.status == 0:
            return -np.asarray(result.eqlin.marginals, dtype=np.float64)
    return np.zeros(len(b))
