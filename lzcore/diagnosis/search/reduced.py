"""The paper's input-dependent reduction (section 5.2): a smaller zonotope around each pair's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.diagnosis.search.milp import leave_zonotopes
from lzcore.diagnosis.tubes.equations import Rows
from lzcore.diagnosis.tubes.family import Experiment, Pair
from lzcore.errors import InvalidInput
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.sets.order import fold_generators


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """The size limits of the method ``reduced``. The defaults are the paper's.

    Attributes
    ----------
    order : float
        The most generators for each dimension of a pair's zonotope; 1 or more.
    constraints : int
        The most constraints that a pair keeps.
    """

    order: float = 1.6
    constraints: int = 2

    def __post_init__(self) -> None:
        if not 1.0 <= self.order < math.inf:
            raise InvalidInput(f"reduction.order is {self.order:g}; give 1 or more generators a dimension")
        if self.constraints < 0:
            raise InvalidInput(f"reduction.constraints is {self.constraints}; give 0 or more")


def reduced_input(
    experiment: Experiment,
    allowed: AllowedInputs,
    epsilon: float,
    limits: Reduction,
    others: Sequence[FailingSet] = (),
) -> Array | None:
    """The input that the paper's MILP finds for the reduced pairs. It is not checked on the true tubes."""
    failing_sets = list(others)
    for pair in experiment.family.pairs:
        checkpoint()
        failing_sets.append(reduce_pair(experiment, pair, allowed, 1.0 + epsilon, limits))
    if (z := leave_zonotopes(allowed, failing_sets)) is None:
        return None
    # The solver's tolerance is coarser than epsilon: settle on the faces that it chose.
    settled = allowed.cheapest([failing.face(z) for failing in failing_sets])
    return allowed.inputs(z if settled is None else settled)


def reduce_pair(
    experiment: Experiment, pair: Pair, allowed: AllowedInputs, level: float, limits: Reduction
) -> FailingSet:
    """A failing set within the size limits that holds every input which fails the pair."""
    equations, own = experiment.equations(*pair)
    # Solving each model's own equations first leaves their constraints ahead of the output rows.
    conditions = equations.conditions([own])
    rows = conditions.at(level, *allowed.box)
    own_rows = sum(len(experiment.conditions(name).rows) for name in pair)
    constraints = min(own_rows + len(rows) - len(conditions.rows), len(rows))
    for remaining in range(constraints, limits.constraints, -1):
        checkpoint()
        rows = _eliminate_constraint(rows, remaining, allowed)
    inclusion = allowed.failing_set(rows, level).inclusion
    G = fold_generators(inclusion.G, math.ceil(limits.order * len(inclusion.G)))
    return FailingSet(inclusion.with_generators(G), level, solid=False)


def _eliminate_constraint(rows: Rows, constraints: int, allowed: AllowedInputs) -> Rows:
    """Solve one of the first rows for a noise generator, never an input, and forget that one's bounds."""
    A, H = np.abs(rows.G[:constraints]), rows.H[:constraints]
    forced = np.abs(H @ np.append(allowed.origin, 1.0)) + np.abs(H[:, :-1] @ allowed.basis) @ allowed.reach
    # The best generator is the one whose bounds the rest of its row most nearly implies.
    share = A / (A.sum(axis=1) + forced + rows.error[:constraints, -1])[:, None]
    if share.max(initial=0.0) < 1e-9:
        return rows[1:]
    i, j = np.unravel_index(share.argmax(), share.shape)
    T = np.eye(len(rows))
    T[:, i] -= rows.G[:, j] / rows.G[i, j]
    T = np.delete(T, i, axis=0)
    error = rows.error + 4 * ROUNDOFF * np.abs(rows.H)
    error[:, -1] += 4 * ROUNDOFF * np.abs(rows.G).sum(axis=1)
    return Rows(T @ rows.G, T @ rows.H, np.abs(T) @ error)
