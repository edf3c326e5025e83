"""Continuous-time models, and models from python-control."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import as_vector
from lzcore.model import Model, SetLike
from lzcore.sampling.origin import Continuous, DisturbanceKind

__all__ = ["Continuous", "discretize", "from_control"]


def discretize(model: Model, dt: float, *, disturbance: DisturbanceKind | None = None) -> Model:
    """Sample ``E x' = A x + B u + Bw w``, ``y = C x + D u + Dv v``, with u held from one sample to the next.

    The states keep their meaning, and x[k] is the state just after u[k] takes effect. The errors of sampling
    are in the result's ``tolerance``, and the continuous-time equations in its ``continuous``.

    Parameters
    ----------
    model : Model
        The continuous-time matrices. E may be singular if the index is 1. A model that was sampled before
        is sampled again from its continuous-time equations.
    dt : float
        The sample time, in the unit of time of the matrices.
    disturbance : {"held", "varying"}, optional
        Whether w is **constant from one sample to the next**, which is the default, or any signal within
        ``W``. In the second case the result has a ``Bw`` and a ``W`` of its own, which enclose its effect.

    Raises
    ------
    InvalidInput
        If the index is above 1, or the equations do not determine the state.

    Examples
    --------
    >>> lag = Model(A=-1, B=1, C=1, W={"radius": 0.1}, V={"radius": 0.1})
    >>> discretize(lag, 0.5, disturbance="varying").A.round(4)
    array([[0.6065]])
    """
    dt = float(as_vector(dt, 1, "dt")[0])
    if dt <= 0:
        raise InvalidInput(f"dt is {dt:g}; give the sample time in seconds, above 0")
    if model.lifting is not None:
        raise InvalidInput("model is written as equations, which are sampled at their own dt; replace that")
    if model.continuous is None and model.tolerance:
        raise InvalidInput("tolerance is for a discrete model; in continuous time, let W cover the error")
    plant = model.continuous or model
    if disturbance is None:
        disturbance = model.continuous.disturbance if model.continuous else "held"
    return model.replace(
        **Continuous(plant.E, plant.A, plant.B, plant.Bw, plant.W, dt, disturbance).sampled()
    )


def from_control(
    system: Any,
    *,
    W: SetLike,
    V: SetLike,
    dt: float | None = None,
    disturbance: DisturbanceKind | None = None,
    **fields: Any,
) -> Model:
    """A model from python-control's ``StateSpace`` or ``TransferFunction``, with its signal names.

    Parameters
    ----------
    system
        If its ``dt`` is 0 it is in continuous time, and is passed through `discretize`. A transfer function
        is given states by python-control or, where that needs Slycot, by `lzcore.realization`.
    W, V : LineZonotope, or its JSON form
        The noise sets.
    dt : float, optional
        The sample time. A continuous-time system needs it.
    disturbance : {"held", "varying"}, optional
        For a continuous-time system; see `discretize`.
    **fields
        Further arguments of `Model`, such as ``Bw``.
    """
    if hasattr(system, "num") and hasattr(system, "to_ss"):
        system = _with_states(system)
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise InvalidInput(f"system is a {type(system).__name__}; give a linear system, as from control.ss")
    if system.dt is None:
        raise InvalidInput("system.dt is None, which may be continuous or discrete; set it, 0 for continuous")
    given: dict[str, Any] = {name: getattr(system, name) for name in "ABCD"}
    given |= {f"{kind}s": getattr(system, f"{kind}_labels", None) for kind in ("state", "input", "output")}
    given.update(W=W, V=V, dt=dt, **fields)
    model = Model(**given)
    if system.dt != 0 and disturbance is not None:
        raise InvalidInput("disturbance is for a system in continuous time, and this one is sampled")
    if system.dt is True:  # discrete, with no sample time of its own
        return model
    if system.dt == 0:
        if dt is None:
            raise InvalidInput("dt is missing; the system is in continuous time, so give the sample time")
        return discretize(model, dt, disturbance=disturbance)
    if dt is not None and not np.isclose(dt, system.dt, rtol=1e-9, atol=0):
        raise InvalidInput(f"dt is {dt:g}, but the system is sampled at {system.dt:g}; leave dt out")
    return model.replace(dt=system.dt)


def _with_states(transfer: Any) -> Any:
    """Return a transfer function's ``StateSpace``, or a stand-in for one."""
    from lzcore.realization import realize  # only here, since flint is slow to load

    # First, since it also checks every term, which python-control does not.
    A, B, C, D, owners = realize(transfer.num, transfer.den)
    if not owners:
        raise InvalidInput("system is a constant gain, which has no state to estimate")
    try:
        return transfer.to_ss()
    except NotImplementedError:  # several inputs or outputs, and no Slycot
        inputs, outputs = transfer.input_labels, transfer.output_labels
        states = [f"{outputs[i]}_{owners[:place].count(i) + 1}" for place, i in enumerate(owners)]
        labels = {"state_labels": states, "input_labels": inputs, "output_labels": outputs}
        return SimpleNamespace(A=A, B=B, C=C, D=D, dt=transfer.dt, **labels)
