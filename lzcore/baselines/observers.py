"""The three observers that the paper compares in section 6.1."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from lzcore.baselines.descriptor import Split, state_set
from lzcore.baselines.reduction import reduce
from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_matrix, count
from lzcore.model import Model, SetLike
from lzcore.sets.line_zonotope import LineZonotope


def lz_observer(
    model: Model,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    initial: SetLike | None = None,
    generators: int = 30,
    constraints: int = 5,
) -> Iterator[LineZonotope]:
    """The paper's observer (Lemma 1): the set of x[k] after each sample, with the published reduction.

    Parameters
    ----------
    model : Model
        Its XA, U and tolerance are not used.
    u, y : (samples, m) and (samples, p) array_like
        Complete samples. ``u`` is None for a model with no input.
    initial : LineZonotope, or its JSON form, optional
        Where x[0] lies; anywhere by default.
    generators, constraints : int
        The size of the set. The defaults are the paper's, for three states.
    """
    start = state_set(model, initial, "initial", bounded=False)
    anywhere = LineZonotope.space(model.n_states)
    return _predict_and_update(model, *_samples(model, u, y), start, anywhere, generators, constraints)


def cz_observer(
    model: Model,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    initial: SetLike,
    XA: SetLike,
    generators: int = 30,
    constraints: int = 5,
) -> Iterator[LineZonotope]:
    """The constrained-zonotope observer of Rego et al. (2020). See `lz_observer`.

    ``initial`` and ``XA`` are bounded sets of states. The static part of each new state starts in XA
    and not on a line, so the sets turn empty once that part of the plant leaves XA.
    """
    start, admissible = (state_set(model, *each, bounded=True) for each in ((initial, "initial"), (XA, "XA")))
    return _predict_and_update(model, *_samples(model, u, y), start, admissible, generators, constraints)


def zonotope_observer(
    model: Model, u: ArrayLike | None, y: ArrayLike, *, initial: SetLike, generators: int = 30
) -> Iterator[LineZonotope]:
    """The zonotope observer of Puig et al. (2018), with the Kalman gain. See `lz_observer`.

    It takes from the sensors what E does not determine, and makes no use of the static equations.

    Raises
    ------
    InvalidInput
        If E and C together do not determine the state, or ``initial``, W or V is not a zonotope.
    """
    n, start = model.n_states, state_set(model, initial, "initial", bounded=True)
    for name, Z in (("initial", start), ("model.W", model.W), ("model.V", model.V)):
        if Z.n_lines or Z.n_constraints:
            raise InvalidInput(f"{name} has lines or constraints; this method needs a box or a zonotope")
    # T E + N C = I, so that x = T (E x) + N (C x).
    stacked = np.vstack([model.E, model.C * (np.linalg.matrix_rank(model.E) < n)])
    if np.linalg.matrix_rank(stacked) < n:
        raise InvalidInput("model.E and model.C do not determine the state together; use lz_observer")
    T, N = np.hsplit(np.linalg.pinv(stacked), [n])
    inputs, readings = _samples(model, u, y)
    W = model.Bw @ model.W

    def sets(X: LineZonotope) -> Iterator[LineZonotope]:
        for k in range(len(readings)):
            seen = _seen(model, inputs[k], readings[k])
            if k:
                X = T @ (model.A @ X + model.B @ inputs[k - 1] + W) + N @ seen
            P = X.G @ X.G.T
            gain = P @ model.C.T @ np.linalg.pinv(model.C @ P @ model.C.T + seen.G @ seen.G.T)
            X = reduce((np.eye(n) - gain @ model.C) @ X + gain @ seen, generators=generators, constraints=0)
            yield X

    return sets(start)


def _predict_and_update(
    model: Model, u: Array, y: Array, X: LineZonotope, XA: LineZonotope, generators: int, constraints: int
) -> Iterator[LineZonotope]:
    """Lemma 1 and the update, with the static part of each new state starting in XA."""
    split, W = Split.of(model.E), model.Bw @ model.W
    static_part = split.free @ (split.free.T @ XA)

    def consistent(X: LineZonotope, u: Array) -> LineZonotope:
        if not len(split.static):
            return X
        return X.intersect(-split.static @ (model.B @ u + W), split.static @ model.A)

    for k in range(len(y)):
        if k:
            X = consistent(split.solve @ (model.A @ X + model.B @ u[k - 1] + W) + static_part, u[k])
        X = X.intersect(_seen(model, u[k], y[k]), model.C)
        X = reduce(X, generators=generators, constraints=constraints)
        yield X
        if not k:  # the paper's first set holds the first reading alone; the static equations come after
            X = consistent(X, u[0])


def _seen(model: Model, u: Array, y: Array) -> LineZonotope:
    """Where a sample puts C x."""
    return -model.Dv @ model.V + (y - model.D @ u)


def _samples(model: Model, u: ArrayLike | None, y: ArrayLike) -> tuple[Array, Array]:
    m, p = model.n_inputs, model.n_outputs
    readings = as_matrix(y, None, p, "y", why=f"the model has {count(p, 'output')}")
    if not m and (u is None or not np.size(u)):
        return np.zeros((len(readings), 0)), readings
    why = f"y has {count(len(readings), 'row')} and the model has {count(m, 'input')}"
    return as_matrix(u, len(readings), m, "u", why=why), readings
