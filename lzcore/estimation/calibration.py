"""The smallest noise bounds under which a model explains a log."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from lzcore.errors import InvalidInput
from lzcore.estimation.least_noise import LEAST, least_scale
from lzcore.estimation.observer import Observer
from lzcore.forms import Array, as_matrix
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope

Vary = Literal["both", "W", "V"]

_LARGEST = 1e6
_DIGITS = 4
_WINDOW_ENTRIES = 4000  # samples × states in one programme; its time grows with their square


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found.

    Attributes
    ----------
    scale : float
        The smallest factor that explains the log, rounded up to four digits, and at least 1e-6.
    model : Model
        The model with its noise sets scaled by ``scale`` times the margin.
    critical : int or None
        The sample whose reading forces the scale up the most: the first place to look for an outlier.
    """

    scale: float
    model: Model
    critical: int | None


def calibrate(
    model: Model,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    initial: SetLike | None = None,
    vary: Vary = "both",
    margin: float = 1.0,
) -> Calibration:
    """Find the smallest scaling of W and V, each about its centre, that explains a healthy log.

    A linear programme finds the scale, and a replay of the whole log with no alarm confirms it. On a long log
    the programme covers the stretches around the replay's alarms, until none is left. The scale is a lower
    bound on the plant's real noise: another log may need more, which is what ``margin`` is for.

    Parameters
    ----------
    model : Model
    u, y : array_like
        One row for each sample, with NaN for what is not known. ``u=None`` is all unknown.
    initial : LineZonotope, optional
        Where the first state lies; anywhere by default.
    vary : {"both", "W", "V"}
        The sets to scale.
    margin : float
        A further factor, at least 1, for the returned model.

    Raises
    ------
    InvalidInput
        If no scale up to 1e6 explains the log.
    """
    if vary not in ("both", "W", "V"):
        raise InvalidInput(f"vary is {vary!r}; give 'both', 'W' or 'V'")
    if not 1 <= margin <= _LARGEST:
        raise InvalidInput(f"margin is {margin:g}; give a factor of at least 1, such as 1.5")
    outputs = as_matrix(y, None, model.n_outputs, "y", missing=True)
    if np.isnan(outputs).all():
        raise InvalidInput("y has no readings, so any noise explains it")
    shape = len(outputs), model.n_inputs
    inputs = np.full(shape, np.nan) if u is None else as_matrix(u, *shape, "u", missing=True)
    start = None if initial is None else as_set(initial, model.n_states, "initial", "the model differs")
    centres = {name: _centre(getattr(model, name)) for name in ("W", "V") if vary in (name, "both")}

    def scaled(factor: float) -> Model:
        sets = {"W": (model.continuous or model).W, "V": model.V}
        return model.replace(**{name: _scaled(sets[name], _centre(sets[name]), factor) for name in centres})

    def solve(first: int, end: int) -> tuple[float, int | None]:
        scale, sample = least_scale(
            model, inputs[first:end], outputs[first:end], None if first else start, centres
        )
        return scale, None if sample is None else first + sample

    window = max(_WINDOW_ENTRIES // model.n_states, 300)
    scale, critical = solve(0, window)
    step, first = 1e-5, 0
    while scale <= _LARGEST:
        tried = _round_up(scale * (1 + step)) if scale > LEAST else scale
        alarm = _first_alarm(scaled(tried), inputs[first:], outputs[first:], None if first else start)
        if alarm is None and not first:
            return Calibration(tried, scaled(tried * margin), critical)
        if alarm is None:  # the last stretch is explained; confirm from the start
            first = 0
            continue
        alarm += first
        first = max(alarm - window // 2, 0) if len(outputs) > window else 0
        needed, sample = solve(first, first + window)
        if needed > tried:
            scale, critical = needed, sample
        else:  # the programme's tolerance, or a contradiction longer than the window
            scale, step, window = max(tried, 1.001 * LEAST), 4 * step, 2 * window
    raise InvalidInput(
        f"no scaling of {' and '.join(centres)} up to {_LARGEST:g} explains the log. A bound of zero stays "
        "zero: look for an equation or a sensor with no noise, for an initial set, U or XA that is too "
        "small, and for wrong columns"
    )


def _round_up(value: float) -> float:
    exponent = math.floor(math.log10(value)) - _DIGITS + 1
    return float(f"{math.ceil(value / 10.0**exponent - 1e-9)}e{exponent}")


def _first_alarm(model: Model, u: Array, y: Array, initial: LineZonotope | None) -> int | None:
    observer = Observer(model)
    state = observer.start(initial)
    for k, (inputs, outputs) in enumerate(zip(u, y, strict=True)):
        state = observer.step(state, inputs, outputs)
        if not state.consistent:
            return k
    return None


def _centre(Z: LineZonotope) -> Array:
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
