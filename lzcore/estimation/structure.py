"""What a model's matrices say before any data: regularity, index, eigenvalues, and the states' scales."""

import numpy as np
from numpy.typing import NDArray

from lzcore.forms import Array
from lzcore.model import Model
from lzcore.sets.elimination import Elimination, Quotient, System, equilibrate, shadowed

_LOOKAHEAD_ROWS = 400  # the most equations spent on steps beyond the third
_VAST = 1e11  # times a state's noise; the rounding errors of a wider bound would show in the enclosure


def static_equations(model: Model) -> int:
    """How many independent equations do not involve x[k+1]: the rank that E lacks."""
    if not (model.E - np.diag(diagonal := np.diag(model.E))).any():
        return int((diagonal == 0.0).sum())
    return len(Elimination(System(shadowed(model.E))).quotient(slice(model.n_states)).free)


def lookahead(model: Model) -> int:
    """How many steps past x[k+1] the plant must go on before that adds nothing."""
    index, _ = _consistent_states(model)
    return min(max(index - 1, 0), max(3, _LOOKAHEAD_ROWS // model.n_states))


def confined(model: Model) -> Model:
    """The model with the part of XA that serves to bound lines: the sides of its box that are not vast."""
    if model.XA is None or model.domain is None:
        return model
    lower, upper = model.XA.bounds()
    useful = upper - lower < _VAST * _noise_scales(model)
    box = {"lower": np.where(useful, lower, -np.inf), "upper": np.where(useful, upper, np.inf)}
    return model.replace(XA=box if useful.any() else None)


def _noise_scales(model: Model) -> Array:
    """For each state, the least change that some equation can tell from its noise; infinite with none."""
    weights = np.vstack([np.maximum(np.abs(model.E), np.abs(model.A)), np.abs(model.C)])
    noise = np.concatenate(
        [np.abs(model.Bw @ model.W.G).sum(axis=1), np.abs(model.Dv @ model.V.G).sum(axis=1)]
    )
    scales = np.zeros(model.n_states)
    for _ in range(4):  # an equation with no noise takes that of the states in it
        sharpest = (weights[noise > 0] / noise[noise > 0, None]).max(axis=0, initial=0.0)
        np.divide(1.0, sharpest, out=scales, where=(scales == 0) & (sharpest > 0))
        noise = np.where(noise > 0, noise, weights @ scales)
    return np.where(scales > 0, scales, np.inf)


def index_and_poles(model: Model) -> tuple[int, NDArray[np.inexact]] | None:
    """The index and the finite eigenvalues, or None if the pencil is not regular."""
    n = model.n_states
    index, constraints = _consistent_states(model)
    pinned = np.concatenate([shadowed(model.E), constraints.stack], axis=1)
    if static_equations(model) and len(Elimination(System(pinned)).quotient(slice(n)).Q) < n:
        return None
    basis = constraints.lines()
    E, A = model.E @ basis, model.A @ basis
    rows, columns = equilibrate(np.abs(E) + np.abs(A))
    scale = rows[:, None] * columns
    dynamics = np.linalg.lstsq(E * scale, A * scale, rcond=1e-300)[0]
    return index, np.linalg.eigvals(dynamics)


def _consistent_states(model: Model) -> tuple[int, Quotient]:
    """Wong's sequence: its length, and the constraints on a state that can go on for ever."""
    n, index = model.n_states, 0
    constraints = Quotient.leading(0, n)
    if not static_equations(model):
        return index, constraints
    while True:
        step = shadowed(np.hstack([-model.A, model.E]), index)
        later = np.concatenate([np.zeros_like(constraints.stack), constraints.stack], axis=2)
        tighter = Elimination(System(np.concatenate([step, later], axis=1))).quotient(slice(n))
        if len(tighter.Q) <= len(constraints.Q):
            return index, constraints
        index, constraints = index + 1, tighter
