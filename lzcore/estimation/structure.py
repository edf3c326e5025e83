"""What a model's matrices alone decide: its index, its stability, and which lines never go."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lzcore.estimation.equations import Gaps, SampleEquations
from lzcore.model import Model
from lzcore.sets.elimination import Elimination, Quotient, equilibrate, shadowed

_LOOKAHEAD_ROWS = 400  # the most equations spent on steps beyond the third


@dataclass(frozen=True)
class Analysis:
    """The structure of a model.

    Attributes
    ----------
    regular : bool
        Whether det(zE − A) is not zero for every z, so that inputs and noise determine the motion.
    index : int or None
        0 if E is invertible, 1 for plain static equations, more with hidden constraints.
    spectral_radius : float or None
        The largest finite eigenvalue's magnitude.
    stable : bool or None
        Whether that is below 1. These three are None for a model that is not regular.
    bounded_after : dict
        For each state, how many complete samples bound it when the start is unknown; None for never.
    needs_initial_bound : tuple of str
        The states that samples never bound but a bounded initial set does.
    """

    regular: bool
    index: int | None
    spectral_radius: float | None
    stable: bool | None
    bounded_after: dict[str, int | None]
    needs_initial_bound: tuple[str, ...]


def analyze(model: Model) -> Analysis:
    """Regularity, index and stability of a model, and which of its states will become bounded."""
    n = model.n_states
    index, constraints = _consistent_states(model)
    pinned = np.concatenate([shadowed(model.E), constraints.stack], axis=1)
    regular = len(Elimination(pinned).quotient(slice(n)).Q) == n
    radius = _spectral_radius(model, constraints) if regular else None

    steps, after = _lookahead(model, index), {}
    for samples, (state, _) in enumerate(_line_history(model, steps, Quotient.leading(0, n)), 1):
        for i in state.pivots[state.plain]:
            after.setdefault(model.states[i], samples)
    never = [name for name in model.states if name not in after]
    if never:
        *_, (state, _) = _line_history(model, steps, Quotient.leading(n, n))
        never = [model.states[i] for i in state.pivots[state.plain] if model.states[i] in never]
    return Analysis(
        regular=regular,
        index=index if regular else None,
        spectral_radius=radius,
        stable=None if radius is None else radius < 1 - 1e-9,
        bounded_after={name: after.get(name) for name in model.states},
        needs_initial_bound=tuple(never),
    )


def lookahead(model: Model) -> int:
    """How many steps past x[k+1] the plant must go on before that adds nothing."""
    return _lookahead(model, _consistent_states(model)[0])


def steady_quotient(model: Model, steps: int) -> Quotient:
    """The coordinates of x[k+1] that complete samples bound in the end, from an unknown start."""
    *_, (_, steady) = _line_history(model, steps, Quotient.leading(0, model.n_states))
    return steady


def _lookahead(model: Model, index: int) -> int:
    return min(max(index - 1, 0), max(3, _LOOKAHEAD_ROWS // model.n_states))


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


def _spectral_radius(model: Model, constraints: Quotient) -> float:
    basis = constraints.lines()
    E, A = model.E @ basis, model.A @ basis
    rows, columns = equilibrate(np.abs(E) + np.abs(A))
    scale = rows[:, None] * columns
    dynamics = np.linalg.lstsq(E * scale, A * scale, rcond=1e-300)[0]
    return float(np.abs(np.linalg.eigvals(dynamics)).max(initial=0.0))


def _line_history(model: Model, steps: int, prior: Quotient) -> Iterator[tuple[Quotient, Quotient]]:
    """The quotients of x[k] and of x[k+1] under complete samples, until the lines stop changing."""
    for sample in range(model.n_states + 2):
        equations = SampleEquations(model, prior, Gaps.none(model), steps)
        solved = equations.solve(lines_only=True)
        following = solved.quotient(equations.next_state)
        settled = len(following.Q) == len(prior.Q) and sample > 0
        yield solved.quotient(equations.state), prior if settled else following
        if settled:
            return
        prior = following
