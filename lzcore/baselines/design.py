"""AFDCZ, the paper's input design with constrained zonotopes (appendix B)."""

from dataclasses import dataclass

import numpy as np

from lzcore.baselines.descriptor import Split, state_set
from lzcore.diagnosis import Problem, Reduction
from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.reduced import reduced_input
from lzcore.diagnosis.tubes.family import Experiment, Family, Pair
from lzcore.errors import InvalidInput
from lzcore.forms import Array
from lzcore.model import Model, SetLike
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.shapes import block_diagonal


@dataclass(frozen=True, eq=False)
class CzDesign:
    """An input of `afdcz`. `lzcore.diagnosis.verify` tells whether it separates the real models.

    Attributes
    ----------
    inputs : (N + 1, m) array
    cost : float
    margins : dict
        Each pair's margin on the method's own tubes, which assume XA.
    empty : tuple of str
        The models that the input drives out of XA. Their tubes are empty, and so disjoint from any other.
    """

    inputs: Array
    cost: float
    margins: dict[Pair, float]
    empty: tuple[str, ...]


def afdcz(
    problem: Problem, XA: SetLike, *, reduction: Reduction | None = None, time_limit: float = 60.0
) -> CzDesign | None:
    """The cheapest input that separates the reduced CZ tubes (Theorem 2), or None if none is found in time.

    From step 1 on, the tubes take the static part of each state to lie in that of XA, where the LZ tubes
    leave it free. Nothing keeps the plant there, so the input may only *seem* to separate the models.

    Parameters
    ----------
    problem : Problem
        With a bounded ``initial``, and no limits on states or outputs. The models' own XA is not used.
    XA : LineZonotope, or its JSON form
        A bounded set of states.
    reduction : Reduction, optional
        The size limits; the paper's by default.
    time_limit : float
        Seconds, after which the best input so far is returned.
    """
    terms = problem._terms
    if not 0.0 < time_limit < 1e9:
        raise InvalidInput(f"time_limit is {time_limit:g}; give a number of seconds above 0")
    if any(np.isfinite([each.lower, each.upper]).any() for each in terms.ranges.values()):
        raise InvalidInput("limits on states and outputs are no part of this method; use design")
    models, initial = {}, {}
    for name, model in terms.family.models.items():
        start = state_set(model, terms.family.initial[name], "initial", bounded=True)
        models[name], initial[name] = _confined(model, start, state_set(model, XA, "XA", bounded=True))

    family = Family(models, initial)
    with Deadline(time_limit).enforced():
        for horizon in terms.horizons:
            tubes, allowed = (
                Experiment(family, horizon + 1, terms.first_reading),
                AllowedInputs(terms, horizon),
            )
            u = reduced_input(tubes, allowed, terms.epsilon, reduction or Reduction())
            if u is not None:
                return CzDesign(u, allowed.cost(u.ravel()), tubes.margins(u), tuple(tubes.stranded(u)))
    return None


def _confined(model: Model, initial: LineZonotope, XA: LineZonotope) -> tuple[Model, LineZonotope]:
    """A model and an initial set whose output tubes are the appendix's.

    A model's XA holds at step 0 too, and the appendix's does not. So the static part gets an offset as
    extra states, which are free at step 0 and zero afterwards.
    """
    free = Split.of(model.E).free
    if not (extra := free.shape[1]):
        return model.replace(XA=None), initial
    below = ((0, extra), (0, 0))
    confined = Model(
        E=block_diagonal([model.E, np.eye(extra)]),
        A=np.pad(model.A, (0, extra)),
        B=np.pad(model.B, below),
        Bw=np.pad(model.Bw, below),
        C=np.pad(model.C, below[::-1]),
        D=model.D,
        Dv=model.Dv,
        W=model.W,
        V=model.V,
        XA=LineZonotope.preimage([(np.hstack([free.T, np.eye(extra)]), free.T @ XA)]),
    )
    return confined, initial.product(LineZonotope.space(extra))
