"""Continuous-time models, and models from python-control."""

from typing import Any

import numpy as np
from scipy.linalg import expm, matrix_balance
from scipy.sparse.csgraph import shortest_path

from lzcore.errors import InvalidInput
from lzcore.forms import LARGEST, Array, Indices, as_vector
from lzcore.kernels.gauss import gauss_jordan
from lzcore.model import Model, SetLike
from lzcore.sets.elimination import COPIES, cleaned, equilibrate, product, shadowed

__all__ = ["discretize", "from_control"]


def discretize(model: Model, dt: float) -> Model:
    """The exact zero-order hold of ``E x' = A x + B u + Bw w``, ``y = C x + D u + Dv v``.

    The input u **and the disturbance w are taken to be constant from one sample to the next**, with w in
    ``W``. The states keep their meaning, and x[k] is the state just after u[k] and w[k] take effect.

    Parameters
    ----------
    model : Model
        The continuous-time matrices. E may be singular if the index is 1.
    dt : float
        The sample time, in the unit of time of the matrices.

    Raises
    ------
    InvalidInput
        If the index is above 1, or the equations do not determine the state.

    Examples
    --------
    >>> lag = Model(A=-1, B=1, C=1, W={"radius": 0.1}, V={"radius": 0.1})
    >>> discretize(lag, 0.5).A.round(4)
    array([[0.6065]])
    """
    dt = float(as_vector(dt, 1, "dt")[0])
    if dt <= 0:
        raise InvalidInput(f"dt is {dt:g}; give the sample time in seconds, above 0")
    n = model.n_states
    rows, dynamic = _split(model)
    E, right = rows[..., :n], rows[..., n:]
    static = ~dynamic

    # z = E x moves continuously, and with the static rows it fixes x. So z' = F z + G (u, w).
    x_of = _inverse(np.where(dynamic[:, None], E, right[..., :n]))
    slopes = cleaned(right[:, dynamic, :n] @ x_of)
    F = slopes[0][:, dynamic]
    G = cleaned(right[:, dynamic, n:] - slopes[..., static] @ right[:, static, n:])[0]
    transition, integral = _hold(F, dt)

    discrete = right[0].copy()
    discrete[dynamic] = np.hstack([product(transition, E[0, dynamic]), product(integral, G)])
    A, B, Bw = np.split(discrete, [n, n + model.n_inputs], axis=1)
    return model.replace(E=E[0], A=A, B=B, Bw=Bw, dt=dt)


def from_control(system: Any, *, W: SetLike, V: SetLike, dt: float | None = None, **fields: Any) -> Model:
    """A model from python-control's ``StateSpace`` or ``TransferFunction``, with its signal names.

    Parameters
    ----------
    system
        If its ``dt`` is 0 it is in continuous time, and is passed through `discretize`.
    W, V : LineZonotope, or its JSON form
        The noise sets.
    dt : float, optional
        The sample time. A continuous-time system needs it.
    **fields
        Further arguments of `Model`, such as ``Bw``.
    """
    if hasattr(system, "to_ss") and not hasattr(system, "A"):
        system = system.to_ss()
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise InvalidInput(f"system is a {type(system).__name__}; give a linear system, as from control.ss")
    if system.dt is None:
        raise InvalidInput("system.dt is None, which may be continuous or discrete; set it, 0 for continuous")
    given: dict[str, Any] = {name: getattr(system, name) for name in "ABCD"}
    given |= {f"{kind}s": getattr(system, f"{kind}_labels", None) for kind in ("state", "input", "output")}
    given.update(W=W, V=V, dt=dt, **fields)
    model = Model(**given)
    if system.dt is True:  # discrete, with no sample time of its own
        return model
    if system.dt == 0:
        if dt is None:
            raise InvalidInput("dt is missing; the system is in continuous time, so give the sample time")
        return discretize(model, dt)
    if dt is not None and not np.isclose(dt, system.dt, rtol=1e-9, atol=0):
        raise InvalidInput(f"dt is {dt:g}, but the system is sampled at {system.dt:g}; leave dt out")
    return model.replace(dt=system.dt)


def _reduce(stack: Array, n: int) -> Indices:
    """Reduce shadowed rows in place on their first n columns; return each column's pivot row, or -1."""
    pivot_row: Indices = gauss_jordan(stack, np.array([n], dtype=np.int64), *equilibrate(stack[0, :, :n]), 0)
    if not np.isfinite(stack).all():
        raise InvalidInput("E and A span too many orders of magnitude; rescale the units")
    return pivot_row


def _split(model: Model) -> tuple[Array, np.typing.NDArray[np.bool_]]:
    """Shadowed ``[E A B Bw]``, mixed until E's rows are independent or zero; and which are not zero."""
    n = model.n_states
    stack = shadowed(np.hstack([model.E, model.A, model.B, model.Bw]))
    order = _reduce(stack, n)
    dynamic = order >= 0
    order[~dynamic] = np.setdiff1d(np.arange(n), order)
    return cleaned(stack[:, order]), dynamic


def _inverse(matrix: Array) -> Array:
    n = matrix.shape[1]
    stack = np.concatenate([matrix, np.broadcast_to(np.eye(n), (COPIES, n, n))], axis=2)
    pivot_row = _reduce(stack, n)
    if (pivot_row < 0).any():
        raise InvalidInput(
            "E and A have an index above 1, or do not determine the state, so no zero-order hold exists: the "
            "static equations must fix every state that has no derivative. Differentiate the constraints "
            "until they do, or give a discrete-time model"
        )
    return cleaned(stack[:, pivot_row, n:])


def _hold(F: Array, dt: float) -> tuple[Array, Array]:
    """``exp(F dt)`` and its integral from 0 to dt."""
    n = len(F)
    if not n:
        return F, F
    with np.errstate(all="ignore"):
        balanced, (scale, _) = matrix_balance(F * dt, permute=False, separate=True)
        both = expm(np.block([[balanced, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n]
        both *= np.tile(scale[:, None] / scale, 2)
    if not (np.abs(both) <= LARGEST).all():
        raise InvalidInput(
            f"dt is {dt:g}, in which the plant grows beyond all measure; check its unit of time"
        )
    # Rounding must not couple states that the plant does not couple.
    both *= np.tile(np.isfinite(shortest_path(np.ascontiguousarray(F != 0), unweighted=True)), 2)
    return both[:, :n], both[:, n:] * dt
