"""Carrying a set over to another model of the same states.

A state holds x[k] and its own model's prediction of x[k+1]. Under another model the prediction is made
again, from x[k] and u[k].

If the static equations have changed, x[k] need not obey the new ones. The plant may have gone on from x[k]
as it was, or its static states may first have jumped to the new equations. Both are enclosed: only E x[k]
is kept, and each new static equation may be off by as much as x[k] misses it.
"""

import hashlib

import numpy as np

from lzcore.estimation.encoding import MODEL_KEY_BYTES
from lzcore.estimation.joint import Joint
from lzcore.estimation.sample import Gaps, SampleEquations
from lzcore.estimation.state import State
from lzcore.estimation.transition import Transition
from lzcore.forms import Array, Mask
from lzcore.model import Model
from lzcore.sets.elimination import Elimination, Quotient, System, product, shadowed
from lzcore.sets.line_zonotope import LineZonotope

_HALF = MODEL_KEY_BYTES // 2


def model_key(model: Model, carry: int | None = None) -> bytes:
    """A digest of all that goes into a prediction, then one of the equations whose row of E is zero."""
    whole = _digest(model, slice(None))
    if carry is not None:
        whole = hashlib.blake2b(whole + b"%d" % carry, digest_size=_HALF).digest()
    return whole + _digest(model, np.count_nonzero(model.E, axis=1) == 0)


def lifted_key(model: Model, linear_key: bytes) -> bytes:
    """The key of a model with a lifting: a digest of all of it, then one of what its lifted states mean."""
    form = model.to_dict()
    meaning = model.lifted.states, [form["parameters"][name] for name in model.parameters]
    whole = repr((form["equations"], form.get("tables"), form.get("parameters"), linear_key))
    return b"".join(
        hashlib.blake2b(text.encode(), digest_size=_HALF).digest() for text in (whole, repr(meaning))
    )


def from_another_model(state: State) -> State:
    """A state whose prediction will be made again, even if its format did not say which model made it."""
    if state.contents.model_key is not None or state.u is None:
        return state
    return State(state.contents._replace(model_key=b"\xff" * MODEL_KEY_BYTES))


def what_stays(state: State, model: Model, key: bytes) -> LineZonotope:
    """What a set says of x[k]'s lifted states under the model of this key, where either model has a lifting.

    The static states are left free, to be solved for again. Parameters and delayed values stay if both
    models have the same ones.
    """
    is_alike = model.lifting and (state.contents.model_key or b"")[_HALF:] == key[_HALF:]
    lifted = state.lifted_set if is_alike else model.lift(state.set)
    static = (np.count_nonzero(model.lifted.E, axis=0) == 0) & (state.u is not None)
    return lifted + LineZonotope(np.zeros(lifted.dim), M=np.eye(lifted.dim)[:, static])


def carried_over(joint: Joint, u: Array, key: bytes, model: Model, carry: int | None = None) -> Joint:
    """A set from the model of this ``key``, with x[k+1] predicted by another.

    If that has other inputs, u[k] counts as not known. ``carry`` is that of `SampleEquations`.
    """
    u = u.copy() if len(u) == model.n_inputs else np.full(model.n_inputs, np.nan)
    # Each line is a combination of equations that is static. It has a 1 for one of them, which is ``free``.
    combinations = Elimination(System(shadowed(model.E.T))).quotient(slice(model.n_states))
    zero_rows = np.count_nonzero(model.E, axis=1) == 0
    unchanged = zero_rows.sum() == len(combinations.free) and key[_HALF:] == _digest(model, zero_rows)
    loose = len(combinations.free) > 0 and not unchanged
    model = _relaxed(model, joint, u, combinations) if loose else model

    gaps = Gaps(np.isnan(u).tobytes(), b"\1" * model.n_outputs)
    equations = SampleEquations(model.replace(XA=None), joint.state, gaps, 0, loose=loose, carry=carry)
    return Transition.solving(equations).apply(joint.present(), u, np.full(model.n_outputs, np.nan))


def _digest(model: Model, rows: slice | Mask) -> bytes:
    arrays = [getattr(model, name)[rows] for name in ("E", "A", "B", "Bw")]
    arrays += [model.tolerance[name][rows] for name in sorted(model.tolerance)]
    arrays += [getattr(Z, part) for Z in (model.W, model.U) for part in "cGMSAb"]
    digest = hashlib.blake2b(repr(sorted(model.tolerance)).encode(), digest_size=_HALF)
    for array in arrays:
        digest.update(repr(array.shape).encode() + (array + 0.0).astype("<f8").tobytes())
    return digest.digest()


def _relaxed(model: Model, joint: Joint, u: Array, combinations: Quotient) -> Model:
    """The model with more noise in each static equation: from none to what x[k] needs to obey it."""
    static, missing = -combinations.lines().T, np.isnan(u)
    lower = upper = static @ model.B @ np.where(missing, 0.0, u)
    for low, high in (
        joint.cylinder().bounds(product(static, model.A)),
        model.W.bounds(product(static, model.Bw)),
        model.U.bounds(product(static, model.B) * missing),
    ):
        lower, upper = lower + low, upper + high
    miss = LineZonotope.box(np.minimum(lower, 0.0), np.maximum(upper, 0.0))
    rows, tolerance = np.eye(model.n_states)[:, combinations.free], dict(model.tolerance)
    if "Bw" in tolerance:
        tolerance["Bw"] = np.hstack([tolerance["Bw"], 0 * rows])
    return model.replace(Bw=np.hstack([model.Bw, rows]), W=model.W.product(miss), tolerance=tolerance)
