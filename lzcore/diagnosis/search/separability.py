"""Whether any allowed input could tell one pair of models apart."""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.deadline import seconds_left
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.cones import Cones
from lzcore.diagnosis.search.descent import descend
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.forms import Array

_MOST_VARIABLES = 100_000  # of the program for a policy


def is_inseparable(
    allowed: AllowedInputs,
    pair: FailingSet,
    breaches: Sequence[FailingSet],
    splits: int,
    *,
    try_policy: bool,
) -> bool | None:
    """True if every allowed input is proved to fail the pair, None if more splits might prove it."""
    failing_sets, random = [pair, *breaches], np.random.default_rng(splits)
    for _ in range(4):
        if descend(allowed, failing_sets, random.uniform(allowed.lower, allowed.upper)).is_clear:
            return False
    cones = Cones(allowed, failing_sets)
    for _ in range(splits):
        if cones.finished:
            break
        cones.split()
    if cones.bound == np.inf:
        return True
    if cones.finished:
        return False
    if try_policy and (policy := _best_policy(allowed, pair)) and pair.holds(*policy, allowed.span):
        return True
    return None


def _best_policy(allowed: AllowedInputs, pair: FailingSet) -> tuple[Array, Array] | None:
    """The generators ξ = origin + policy·z that match every allowed z and stay smallest, by one LP.

    With the allowed inputs as C z ≤ h, duality turns ±ξ_j ≤ t for all of them into multipliers y ≥ 0
    with Cᵀy = ±policy_j and h·y ± origin_j ≤ t. The answer is a proposal, for `FailingSet.holds` to check.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    inclusion, unit = pair.inclusion, np.maximum(allowed.reach, 1e-140)
    (m, g), d = inclusion.G.shape, allowed.dim
    rows = np.vstack([np.eye(d), allowed.rows]) * unit
    ends = np.hstack([[allowed.lower, allowed.upper], allowed.loose])
    C, h = np.vstack([rows, -rows]), np.concatenate([ends[1], -ends[0]])
    sizes = np.maximum(np.abs(C).max(axis=1), 1e-140)
    C, h = (C / sizes[:, None])[np.isfinite(h)], (h / sizes)[np.isfinite(h)]
    if not m or 2 * g * len(h) > _MOST_VARIABLES:
        return None

    # The variables are the upper multipliers, the lower ones, the origin, and t.
    each, one = sparse.eye_array(g), np.ones((g, 1))
    slopes, tops = sparse.kron(each, C.T), sparse.kron(each, h[None])
    equations = sparse.block_array(
        [
            [slopes, slopes, None, None],
            [sparse.kron(inclusion.G, sparse.csr_array(C.T)), None, None, None],
            [None, None, sparse.csr_array(inclusion.G), sparse.csr_array((m, 1))],
        ]
    )
    result = linprog(
        np.append(np.zeros(equations.shape[1] - 1), 1.0),
        A_ub=sparse.block_array([[tops, None, each, -one], [None, tops, -each, -one]]),
        b_ub=np.zeros(2 * g),
        A_eq=equations,
        b_eq=np.concatenate([np.zeros(g * d), (inclusion.N * unit).ravel(), inclusion.c]),
        bounds=[(0.0, None)] * (2 * g * len(h)) + [(None, None)] * g + [(0.0, None)],
        options={"time_limit": max(seconds_left() / 2, 0.01)},
    )
    if result.status != 0:
        return None
    return result.x[-1 - g : -1], result.x[: g * len(h)].reshape(g, len(h)) @ C / unit
