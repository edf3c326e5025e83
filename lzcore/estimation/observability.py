"""Which states of a large plant the samples will bound: a quick estimate, for reports only.

Following the lines sample by sample, as the observer does, takes seconds for each sample at 1,000 states.
Here one bounded step gives plain matrices, and orthogonal bases do the rest.
"""

import numpy as np

from lzcore.estimation.planner import Planner
from lzcore.forms import Array, Mask
from lzcore.interruption import checkpoint
from lzcore.model import Model
from lzcore.sets.elimination import Quotient

_NEGLIGIBLE = 1e-9  # of a unit vector's length


def estimate_bounded(model: Model) -> tuple[dict[int, int], set[int]]:
    """By index: the most samples that each state needs from an unknown start; those a bounded one bounds."""
    from scipy.linalg import matrix_balance

    planner, prior = Planner(model), Quotient.leading(model.n_states, model.n_states)
    for _ in range(4):
        step = planner.transition(prior, bytes(model.n_inputs), bytes(model.n_outputs))
        if step.prior == prior:
            break
        prior = step.prior
    bounded = step.state.pivots[step.state.plain]
    if step.prior != prior:  # lines keep coming in, so an unknown start cannot do better
        return {}, set(bounded.tolist())

    gain, values = step.map.gain[:, : len(prior.Q)], step.map.values
    dynamics, (units, _) = matrix_balance(gain[len(step.view) : values], permute=False, separate=True)
    states = _unit_rows(step.view[step.state.plain] * units)
    seen = np.vstack([_unit_rows(gain[values:] * units), states[_has_two_sides(model)[bounded]]])
    dynamics /= np.abs(dynamics).sum(axis=1).max(initial=1e-300)

    # Each further sample shows what the newest directions become in one step.
    at_once = known = newest = _basis(seen)
    samples = 0
    while len(newest):
        checkpoint()
        newest, samples = _basis(_outside(_outside(newest @ dynamics, known), known)), samples + 1
        known = np.vstack([known, newest])
    # What no sample shows stays unbounded, unless the dynamics take it to zero.
    hidden = _basis(_outside(np.eye(len(dynamics)), known)) if len(known) < len(dynamics) else known[:0]
    while len(later := _basis(hidden @ dynamics.T)) < len(hidden):
        checkpoint()
        hidden, samples = later, samples + 1

    first, ever = (
        np.abs(rest).max(axis=1, initial=0.0) < 1e-6
        for rest in (_outside(states, at_once), states @ hidden.T)
    )
    after = np.where(first, 1, max(samples, 2))
    return dict(zip(bounded[ever].tolist(), after[ever].tolist(), strict=True)), set(bounded.tolist())


def _has_two_sides(model: Model) -> Mask:
    closed: Mask = np.zeros(model.n_states, bool) if model.XA is None else np.isfinite(model.XA.bounds()[1])
    return closed


def _unit_rows(rows: Array) -> Array:
    scaled: Array = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return scaled


def _outside(rows: Array, basis: Array) -> Array:
    return rows - rows @ basis.T @ basis


def _basis(rows: Array) -> Array:
    """Orthonormal rows with the same span."""
    _, sizes, right = np.linalg.svd(rows, full_matrices=False)
    basis: Array = right[sizes > _NEGLIGIBLE]
    return basis
