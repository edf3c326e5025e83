"""Growing and shrinking a model's noise sets, each about its centre."""

from typing import Literal

import numpy as np
from scipy.optimize import linprog

from lzcore.errors import InvalidInput
from lzcore.forms import Array
from lzcore.model import Model
from lzcore.sets.line_zonotope import LineZonotope

Vary = Literal["both", "W", "V"]


def scale_noise(model: Model, factor: float, vary: Vary = "both") -> Model:
    """The model with W, V or both scaled about their centres. A continuous model's own W is scaled."""
    return model.replace(
        **{name: _scaled(Z, centre_of(Z), factor) for name, Z in varied(model, vary).items()}
    )


def varied(model: Model, vary: Vary) -> dict[str, LineZonotope]:
    """The sets to scale, as the user gave them."""
    if vary not in ("both", "W", "V"):
        raise InvalidInput(f"vary is {vary!r}; give 'both', 'W' or 'V'")
    if model.lifting is not None:
        raise InvalidInput(
            "model has nonlinear terms, delays or unknown parameters in its equations; calibration needs "
            "matrices, or equations that become matrices"
        )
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


def _scaled(Z: LineZonotope, centre: Array, factor: float) -> LineZonotope:
    return LineZonotope(centre + factor * (Z.c - centre), G=factor * Z.G, M=Z.M, S=Z.S, A=Z.A, b=Z.b)
