"""Growing and shrinking a model's noise sets, each about its centre."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from scipy.optimize import linprog

from lzcore.errors import InvalidInput
from lzcore.expressions.declarations import Declarations, nearest
from lzcore.expressions.syntax import Node, parse
from lzcore.forms import Array, Mask
from lzcore.model import Model
from lzcore.sampling.origin import Continuous
from lzcore.sets.line_zonotope import LineZonotope

Vary = Literal["both", "W", "V"]


def scale_noise(model: Model, factor: float | Mapping[str, float], vary: Vary = "both") -> Model:
    """The model with W, V or both scaled about their centres. A continuous model's own W is scaled.

    ``factor`` may also give a number for some noises by name: "W[0]" or "V[1]", or the name in the equations.
    """
    return Noises(model, vary).scaled(factor)


class Noises:
    """A model's noises, one number each.

    Attributes
    ----------
    names : list of str
    lower, upper : ndarray
        Their bounds.
    of_sensors : ndarray of bool
        Whether it counts as V. In equations, that is a noise which stands only beside outputs.
    varied : ndarray of bool
        Whether it is to be scaled.
    """

    def __init__(self, model: Model, vary: Vary) -> None:
        if vary not in ("both", "W", "V"):
            raise InvalidInput(f"vary is {vary!r}; give 'both', 'W' or 'V'")
        self._model, self._vary = model, vary
        if model.written is None:
            self._sets = varied(model, "both")
            self.names = [f"{name}[{i}]" for name, Z in self._sets.items() for i in range(Z.dim)]
            self.of_sensors = np.array([name.startswith("V") for name in self.names], bool)
        else:
            declared = Declarations(model.written)
            mentioned = [set(_names_in(parse(text))) for text in declared.equations]
            of_plant = set().union(*(names for names in mentioned if names.isdisjoint(model.outputs)))
            self._sets, self.names = declared.noise, list(declared.noise)
            self.of_sensors = np.array([name not in of_plant for name in self.names], bool)
        self.lower, self.upper = np.hstack([np.zeros((2, 0)), *(Z.bounds() for Z in self._sets.values())])
        self.varied: Mask = (self.of_sensors == (vary == "V")) | (vary == "both")

    def scaled(self, factor: float | Mapping[str, float]) -> Model:
        if isinstance(factor, Mapping):
            for name in factor.keys() - set(self.names):
                raise InvalidInput(f"factor has {name!r}, which is no noise{nearest(name, self.names)}")
            factors = np.array([factor.get(name, 1.0) for name in self.names])
        else:
            factors = np.where(self.varied, factor, 1.0)
        if (form := self._model.written) is None:
            parts = zip(self._sets.items(), np.split(factors, [self._sets["W"].dim]), strict=True)
            return self._model.replace(
                **{name: _scaled(Z, part) for (name, Z), part in parts if (part != 1).any()}
            )
        noise = dict(form.get("noise") or {})
        for name, part, low, high in zip(self.names, factors.tolist(), self.lower, self.upper, strict=True):
            if part != 1 and high - low < math.inf:
                noise[name] = _scaled_form(noise[name], part)
        return Model.from_dict({**form, "noise": noise})

    def as_inputs(self) -> Model:
        """The model without noise, but with these as its last inputs. Like any input, they are held."""
        model = self._model
        if model.written is not None:
            return Model.from_dict(
                {**model.written, "inputs": [*model.inputs, *self.names], "noise": {}, "U": None}
            )
        plant = model.continuous or model
        driven = Model(
            E=plant.E,
            A=plant.A,
            B=np.pad(np.hstack([plant.B, plant.Bw]), ((0, 0), (0, model.V.dim))),
            C=model.C,
            D=np.hstack([np.pad(model.D, ((0, 0), (0, plant.W.dim))), model.Dv]),
            W={"radius": 0},
            V={"radius": 0},
            XA=model.domain or model.XA,
        )
        if model.continuous is None:
            return driven
        sampled = Continuous(driven.E, driven.A, driven.B, driven.Bw, driven.W, model.continuous.dt, "held")
        return driven.replace(**sampled.sampled())

    def are_whole_sets(self) -> bool:
        """Whether the varied noises are just the lifted matrices' W, V or both."""
        if self._model.written is None or self._vary == "both":
            return True
        driven = self.as_inputs().lifted
        moves = (driven.continuous or driven).B[:, self._model.n_inputs :].any(axis=0)
        return not (moves & self.of_sensors).any()


def varied(model: Model, vary: Vary) -> dict[str, LineZonotope]:
    """The sets of a matrix model that are to be scaled, as the user gave them."""
    sets = {"W": (model.continuous or model).W, "V": model.V}
    return sets if vary == "both" else {vary: sets[vary]}


def centre_of(Z: LineZonotope) -> Array:
    """A point deep in the set: the middle of its box if that is inside, else that of the least ‖ξ‖∞."""
    if not Z.b.any():
        return Z.c
    lower, upper = Z.bounds()
    if np.isfinite(lower).all() and Z.contains(middle := (lower + upper) / 2):
        return middle
    g, lines = Z.n_generators, Z.n_lines
    sides = np.vstack([np.eye(g), -np.eye(g)])
    solution = linprog(
        np.eye(1, g + lines + 1, g + lines)[0],
        A_ub=np.hstack([sides, np.zeros((2 * g, lines)), -np.ones((2 * g, 1))]),
        b_ub=np.zeros(2 * g),
        A_eq=np.hstack([Z.A, Z.S, np.zeros((len(Z.b), 1))]),
        b_eq=Z.b,
        bounds=[(None, None)] * (g + lines) + [(0, None)],
    )
    if solution.x is None:
        raise InvalidInput("W or V is too thin to find its centre; give it as a box or a zonotope")
    centre: Array = Z.c + np.hstack([Z.G, Z.M]) @ solution.x[:-1]
    return centre


def _scaled(Z: LineZonotope, factors: Array) -> LineZonotope:
    """Each coordinate by its own factor. Lines only turn, so that a factor of 0 leaves them."""
    centre, turn = centre_of(Z), factors / factors.max() if factors.any() else np.ones(Z.dim)
    G, M = factors[:, None] * Z.G, turn[:, None] * Z.M
    return LineZonotope(centre + factors * (Z.c - centre), G=G, M=M, S=Z.S, A=Z.A, b=Z.b)


def _scaled_form(form: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """One noise of some equations, in the form that it was written in. Twelve digits drop the rounding."""
    if form.get("radius") is not None:
        return {**form, "radius": float(f"{factor * np.ravel(form['radius'])[0]:.12g}")}
    low, high = (float(np.ravel(form[side])[0]) for side in ("lower", "upper"))
    reach = float(f"{factor * (high - low) / 2:.12g}")
    return {"lower": (low + high) / 2 - reach, "upper": (low + high) / 2 + reach}


def _names_in(node: Node) -> Iterator[str]:
    if node.kind == "name":
        yield node.text
    for part in node.parts:
        yield from _names_in(part)
