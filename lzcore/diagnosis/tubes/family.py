"""The candidate models of an experiment, and what each one and each pair asks of its inputs."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from lzcore.diagnosis.tubes.admissible import Admissible, AdmissibleEquations, Conditions
from lzcore.diagnosis.tubes.equations import Response
from lzcore.diagnosis.tubes.inclusion import APART_BY, OFF_BY, TOLERANCE
from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_matrix, count, is_given
from lzcore.interruption import checkpoint
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope

Initial = SetLike | Mapping[str, LineZonotope | None] | None
Pair = tuple[str, str]

LEAST_MARGIN = 4 * TOLERANCE
"""Tubes count as disjoint above this margin, at which `diagnose` is sure to tell them apart."""


class Family:
    """Models with the same inputs and outputs, each with its initial set.

    A model written as equations is taken as its lifted model, and its initial set likewise.
    """

    def __init__(self, models: Mapping[str, Model], initial: Initial) -> None:
        if not models:
            raise InvalidInput("models is empty; give the candidate models by name")
        self.models = {name: linear(model, f"models.{name}") for name, model in models.items()}
        first, *others = models
        self.n_inputs, self.n_outputs = models[first].n_inputs, models[first].n_outputs
        for name in others:
            model = models[name]
            if (model.n_inputs, model.n_outputs) != (self.n_inputs, self.n_outputs):
                raise InvalidInput(
                    f"models.{name} has {count(model.n_inputs, 'input')} and "
                    f"{count(model.n_outputs, 'output')}, but models.{first} has {self.n_inputs} and "
                    f"{self.n_outputs}; give every model the same signals"
                )
        self.initial = _initial_sets(models, initial)
        self.pairs: list[Pair] = list(combinations(models, 2))

    def require_pairs(self) -> None:
        if not self.pairs:
            raise InvalidInput("models has 1 model; give two or more to tell apart")

    def read_inputs(self, inputs: Any, field: str = "inputs", steps: int | None = None) -> Array:
        """A sequence u[0..N], one row for each step."""
        why = f"the models have {count(self.n_inputs, 'input')}"
        matrix = as_matrix(inputs, None, self.n_inputs, field, why=why)
        if steps is not None and len(matrix) != steps:
            raise InvalidInput(
                f"{field} has {count(len(matrix), 'row')}, but the horizon needs {steps}, for the steps "
                f"0 to {steps - 1}"
            )
        return matrix


class Experiment:
    """A family under ``steps`` inputs, with its outputs read from step ``first_reading`` on.

    The conditions do not depend on the inputs, and are worked out once.
    """

    def __init__(self, family: Family, steps: int, first_reading: int = 0) -> None:
        self.family, self.steps, self._read = family, steps, slice(first_reading, None)
        self._conditions: dict[tuple[str, ...], Conditions] = {}
        self._admissible: dict[str, Admissible | None] = {}

    def conditions(self, *names: str) -> Conditions:
        """Those under which one model can follow the inputs, or two give the same outputs."""
        if names not in self._conditions:
            self._conditions[names] = self.equations(*names)[0].conditions()
        return self._conditions[names]

    def add(self, equations: AdmissibleEquations, name: str, beyond: LineZonotope | None = None) -> Response:
        """Add one of the models to some equations."""
        checkpoint()
        model = self.family.models[name]
        if name not in self._admissible:
            self._admissible[name] = Admissible.of(model, self.steps)
        return equations.add(model, self.family.initial[name], self._admissible[name], beyond)

    def equations(self, *names: str) -> tuple[AdmissibleEquations, int]:
        """The equations behind `conditions`, and how many of them come before those that equate outputs."""
        equations = AdmissibleEquations(self.steps, self.family.n_inputs)
        first, *others = (self.add(equations, name) for name in names)
        own = equations.height
        for other in others:
            for left, right in zip(first.outputs[self._read], other.outputs[self._read], strict=True):
                equations.equate(left, right)
        return equations, own

    def stranded(self, inputs: Array) -> list[str]:
        """The models whose tube is proved empty."""
        return [name for name in self.family.models if self.strain(name, inputs) > 1.0 + TOLERANCE]

    def strain(self, name: str, inputs: Array) -> float:
        """The least factor on a model's bounded sets under which it can follow the inputs, rounded down."""
        return self.conditions(name).gauge(inputs, OFF_BY)

    def margins(self, inputs: Array) -> dict[Pair, float]:
        """Each pair's κ, rounded down."""
        return {pair: self.conditions(*pair).gauge(inputs, APART_BY) - 1.0 for pair in self.family.pairs}


def linear(model: Model, field: str) -> Model:
    """A model's matrices. Tubes need them, since they must be linear in the input."""
    if model.lifting is None or model.is_linear:
        return model.lifted
    where = f", at {model.lifting.terms[0].place}" if model.lifting.terms else " in its der equations"
    raise InvalidInput(
        f"{field} is nonlinear{where}, and inputs are designed and verified for linear models only; write it "
        "linearly about an operating point, with noise for the error. A bank can follow it as it is"
    )


def _initial_sets(models: Mapping[str, Model], initial: Any) -> dict[str, LineZonotope | None]:
    by_name = isinstance(initial, Mapping) and (
        any(isinstance(value, LineZonotope | Mapping) for value in initial.values())
        or (set(initial) == set(models) and all(value is None for value in initial.values()))
    )
    if by_name and set(initial) != set(models):
        raise InvalidInput(f"initial has sets for {list(initial)}; give one for each of {list(models)}")
    sets: dict[str, LineZonotope | None] = {}
    for name, model in models.items():
        value, field = (initial[name], f"initial.{name}") if by_name else (initial, "initial")
        why = f"models.{name} has {count(model.n_states, 'state')}"
        is_lifted = isinstance(value, LineZonotope) and value.dim == model.lifted.n_states
        size = value.dim if is_lifted else model.n_states
        sets[name] = model.lift(as_set(value, size, field, why)) if is_given(value) else None
    return sets
