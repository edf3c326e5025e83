"""The structure of the pencil (E, A): regularity, index and finite eigenvalues."""

import numpy as np

from lzcore.model import Model
from lzcore.sets.elimination import Elimination, Quotient, equilibrate, shadowed

_LOOKAHEAD_ROWS = 400  # the most equations spent on steps beyond the third


def lookahead(model: Model) -> int:
    """How many steps past x[k+1] the plant must go on before that adds nothing."""
    index, _ = _consistent_states(model)
    return min(max(index - 1, 0), max(3, _LOOKAHEAD_ROWS // model.n_states))


def index_and_radius(model: Model) -> tuple[int, float] | None:
    """The index and the largest finite eigenvalue's magnitude, or None if the pencil is not regular."""
    n = model.n_states
    index, constraints = _consistent_states(model)
    pinned = np.concatenate([shadowed(model.E), constraints.stack], axis=1)
    if len(Elimination(pinned).quotient(slice(n)).Q) < n:
        return None
    basis = constraints.lines()
    E, A = model.E @ basis, model.A @ basis
    rows, columns = equilibrate(np.abs(E) + np.abs(A))
    scale = rows[:, None] * columns
    dynamics = np.linalg.lstsq(E * scale, A * scale, rcond=1e-300)[0]
    return index, float(np.abs(np.linalg.eigvals(dynamics)).max(initial=0.0))


def _consistent_states(model: Model) -> tuple[int, Quotient]:
    """Wong's sequence: its length, and the constraints on a state that can go on for ever."""
    n, index = model.n_states, 0
    constraints = Quotient.leading(0, n)
    while True:
        step = shadowed(np.hstack([-model.A, model.E]), index)
        later = np.concatenate([np.zeros_like(constraints.stack), constraints.stack], axis=2)
        tighter = Elimination(np.concatenate([step, later], axis=1)).quotient(slice(n))
        if len(tighter.Q) <= len(constraints.Q):
            return index, constraints
        index, constraints = index + 1, tighter
