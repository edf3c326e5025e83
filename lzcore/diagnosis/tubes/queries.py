"""Reachable tubes under a given input: the tubes themselves, their margins, and diagnosis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lzcore.diagnosis.tubes.admissible import Admissible, AdmissibleEquations
from lzcore.diagnosis.tubes.equations import Response, TubeEquations
from lzcore.diagnosis.tubes.family import LEAST_MARGIN, Experiment, Family, Initial, Pair, linear
from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_matrix, count
from lzcore.model import Model, SetLike
from lzcore.sets.line_zonotope import LineZonotope


@dataclass(frozen=True)
class Verification:
    """Whether an input tells every model from every other.

    Attributes
    ----------
    separating : bool
        True only if every pair of output tubes is proved disjoint.
    margins : dict
        The paper's κ for each pair of names, in the order of the models: the tubes stay disjoint
        until all bounded noise and initial sets grow by the factor 1 + κ. It is infinite where no
        noise could make them meet, and negative where they overlap.
    """

    separating: bool
    margins: dict[Pair, float]


def state_tube(model: Model, inputs: ArrayLike, *, initial: SetLike | None = None) -> LineZonotope:
    """Every trajectory (x[0], …, x[N]), stacked, under the inputs u[0..N].

    The tube is empty if the model cannot follow the inputs. ``initial`` is all of R^n by default.
    """
    equations, response, u = _simulate(model, inputs, initial)
    own = np.arange(model.n_states)
    return equations.as_set([state[own] for state in response.states], u)


def output_tube(model: Model, inputs: ArrayLike, *, initial: SetLike | None = None) -> LineZonotope:
    """Every response (y[0], …, y[N]), stacked, under the inputs u[0..N]. See `state_tube`."""
    equations, response, u = _simulate(model, inputs, initial)
    return equations.as_set(response.outputs, u)


def verify(models: Mapping[str, Model], inputs: ArrayLike, *, initial: Initial = None) -> Verification:
    """Measure how far an input keeps the models' output tubes apart.

    Parameters
    ----------
    models : mapping of str to Model
    inputs : (N + 1, m) array_like
    initial : LineZonotope, or a mapping of each name to one, optional
        All of R^n by default.

    Raises
    ------
    InvalidInput
        If some model cannot follow the inputs: its empty tube would be disjoint from everything.
    """
    family = Family(models, initial)
    family.require_pairs()
    u = _read_inputs(family, inputs)
    experiment = Experiment(family, len(u))
    if stranded := experiment.stranded(u):
        raise InvalidInput(
            f"inputs cannot be followed by {', '.join(f'models.{name}' for name in stranded)}: no "
            "trajectory meets the static equations, the initial set and XA together, and an empty tube "
            "separates nothing; change the inputs or widen those sets"
        )
    margins = experiment.margins(u)
    return Verification(min(margins.values()) > LEAST_MARGIN, margins)


def diagnose(
    models: Mapping[str, Model], inputs: ArrayLike, outputs: ArrayLike, *, initial: Initial = None
) -> tuple[str, ...]:
    """The names of the models that could have given a response. The others are excluded by proof.

    Parameters
    ----------
    models : mapping of str to Model
    inputs : (N + 1, m) array_like
    outputs : (N + 1, p) array_like
        NaN or None marks a missing reading.
    initial : LineZonotope, or a mapping of each name to one, optional
        All of R^n by default.
    """
    family = Family(models, initial)
    why = f"the models have {count(family.n_outputs, 'output')}"
    y = as_matrix(outputs, None, family.n_outputs, "outputs", missing=True, why=why)
    u = _read_inputs(family, inputs) if family.n_inputs or np.size(inputs) else np.zeros((len(y), 0))
    if len(y) != len(u):
        raise InvalidInput(
            f"outputs has {count(len(y), 'row')}, but inputs has {len(u)}; give one for each step, "
            "with null for a missing reading"
        )

    def fits(name: str) -> bool:
        equations = AdmissibleEquations(*u.shape)
        response = Experiment(family, len(u)).add(equations, name)
        for output, reading in zip(response.outputs, y, strict=True):
            seen = ~np.isnan(reading)
            equations.equate(output[seen], equations.constant(reading[seen]))
        return not equations.conditions().excludes(u)

    return tuple(filter(fits, models))


def _read_inputs(family: Family, inputs: ArrayLike) -> Array:
    u = family.read_inputs(inputs)
    if not len(u):
        raise InvalidInput("inputs is empty; give one row for each step, from step 0")
    return u


def _simulate(
    model: Model, inputs: ArrayLike, initial: SetLike | None
) -> tuple[TubeEquations, Response, Array]:
    linear(model, "model")
    family, model = Family({"model": model}, initial), model.lifted
    u = _read_inputs(family, inputs)
    XA, start = Admissible.of(model, len(u)), family.initial["model"]
    equations = AdmissibleEquations(*u.shape)
    response = equations.add(model, start, XA)
    if XA is not None:
        without = AdmissibleEquations(*u.shape)
        without.add(model, start, XA)
        equations.hold(*without.conditions().ranges(u))
    return equations, response, u
