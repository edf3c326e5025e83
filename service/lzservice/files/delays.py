"""A model file's delays, in MATLAB's terms, turned into added states that remember past values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lzcore import InvalidInput, LineZonotope, Model
from lzcore.forms import Array, as_array, as_vector
from lzservice.config.caps import MAX_DIMENSION

FIELDS = ("InputDelay", "OutputDelay", "IODelay", "ioDelay", "InternalDelay")


def with_delays(model: Model, delays: Mapping[str, Any]) -> Model:
    """Return a discrete model whose further states delay its inputs and outputs; or `model`, if none is.

    As in MATLAB, a delay is in seconds for a continuous model, and in samples for a discrete one.
    """
    inputs, outputs = _in_steps(model, delays)
    if not inputs.any() and not outputs.any():
        return model
    n, m = model.n_states, model.n_inputs
    if (size := n + np.ceil(inputs).sum() + outputs.sum()) > MAX_DIMENSION:
        raise InvalidInput(
            f"the delays need a state for each step, {size:,.0f} states in all, but the limit is "
            f"{MAX_DIMENSION:,}; choose a longer dt"
        )
    size, states, units = int(size), list(model.states), dict(model.units)
    # The columns are the states and then the inputs, so that to delay a signal is to move its column.
    dynamics, slack, sensors = (
        np.zeros((size, size + m)),
        np.zeros((size, size + m)),
        np.zeros((len(outputs), size + m)),
    )
    dynamics[:n, :n], slack[:n, :n], sensors[:, :n] = model.A, model.tolerance.get("A", 0), model.C
    unit_rows = np.eye(size + m)

    def remember(name: str, row: Array, steps: int) -> list[Array]:
        """Add a chain of states, and return the signal as it is now, one step ago, and so on."""
        past = [row]
        for step in range(1, steps + 1):
            dynamics[len(states)] = past[-1]
            past.append(unit_rows[len(states)])
            states.append(f"{name}[k-{step}]")
            units.update({states[-1]: units[name]} if name in units else {})
        return past

    for i, (name, steps) in enumerate(zip(model.inputs, inputs, strict=True)):
        past = remember(name, unit_rows[size + i], math.ceil(steps))
        for age, (column, error) in enumerate(_effects(model, i, steps % 1), int(steps)):
            dynamics[:n] += np.outer(column, past[age])
            slack[:n] += np.outer(error, past[age])
        sensors += np.outer(model.D[:, i], past[-1])
    for i, (name, steps) in enumerate(zip(model.outputs, outputs, strict=True)):
        sensors[i] = remember(name, sensors[i].copy(), int(steps))[-1]

    added = size - n
    E = np.eye(size)
    E[:n, :n] = model.E
    tolerance = {"A": slack[:, :size], "B": slack[:, size:]}
    for name, columns in (("E", added), ("Bw", 0)):
        if name in model.tolerance:
            tolerance[name] = np.pad(model.tolerance[name], ((0, added), (0, columns)))
    return model.replace(
        E=E,
        A=dynamics[:, :size],
        B=dynamics[:, size:],
        Bw=np.pad(model.Bw, ((0, added), (0, 0))),
        C=sensors[:, :size],
        D=sensors[:, size:],
        XA=_wider_bounds(model, added),
        states=states,
        units=units,
        tolerance={name: part for name, part in tolerance.items() if part.any()},
    )


def widened(states: LineZonotope, added: int) -> LineZonotope:
    """Return a set of the plant's states as one of the delayed model, with the added states anywhere."""
    return states.product(LineZonotope.space(added))


def _wider_bounds(model: Model, added: int) -> Any:
    if model.domain is None or model.domain.R is not None:
        return None if model.XA is None else widened(model.XA, added)
    sides = {"lower": model.domain.lower, "upper": model.domain.upper}
    return {
        name: [v if math.isfinite(v) else None for v in side] + [None] * added for name, side in sides.items()
    }


def _in_steps(model: Model, delays: Mapping[str, Any]) -> tuple[Array, Array]:
    """Return the delay of each input and of each output. Only an input's may be part of a step."""
    if as_array(delays.get("InternalDelay", 0), "InternalDelay").any():
        raise InvalidInput(
            "InternalDelay is not zero, and only delays of inputs and outputs can be used; in MATLAB, save "
            "the matrices of absorbDelay(c2d(sys, dt))"
        )
    inputs = _each(delays.get("InputDelay", 0), model.inputs, "InputDelay")
    for name in ("IODelay", "ioDelay"):
        pairs = as_array(delays.get(name, 0), name)
        if pairs.any():
            rows = pairs.reshape(model.n_outputs, -1) if pairs.size == model.D.size else np.atleast_2d(pairs)
            if (rows != rows[0]).any():
                raise InvalidInput(
                    f"{name} differs between the outputs; give it as InputDelay and OutputDelay"
                )
            inputs = inputs + _each(rows[0].tolist(), model.inputs, name)
    outputs = _each(delays.get("OutputDelay", 0), model.outputs, "OutputDelay")
    step = model.continuous.dt if model.continuous else 1.0
    inputs, outputs = (_snapped(each / step) for each in (inputs, outputs))
    splits_steps = model.continuous is not None and np.linalg.matrix_rank(model.E) == model.n_states
    for name, steps in (("OutputDelay", outputs), ("InputDelay", inputs[: 0 if splits_steps else None])):
        if (steps % 1).any():
            remedy = (
                "choose a dt that divides it" if model.continuous else "a discrete model's counts samples"
            )
            raise InvalidInput(f"{name} is {steps[steps % 1 > 0][0]:g} steps, not a whole number; {remedy}")
    return inputs, outputs


def _each(given: Any, names: Sequence[str], field: str) -> Array:
    values = as_array(given, field)
    each = np.full(len(names), values.sum()) if values.size <= 1 else as_vector(values, len(names), field)
    if (each < 0).any():
        raise InvalidInput(f"{field} is negative; give delays from 0 up")
    return each


def _snapped(steps: Array) -> Array:
    """0.3 ÷ 0.1 is three steps."""
    return np.where(np.isclose(steps, np.round(steps), rtol=1e-12, atol=0), np.round(steps), steps)


def _effects(model: Model, i: int, fraction: float) -> list[tuple[Array, Array]]:
    """Return input i's column of B with its tolerance; or, if it changes within the step, two columns.

    The newer value then acts over the end of the step only, and the older one makes up the rest.
    """
    whole = model.B[:, i], model.tolerance.get("B", np.zeros_like(model.B))[:, i]
    if not fraction or model.continuous is None:
        return [whole]
    from lzcore.continuous import discretize

    end = discretize(model, (1 - fraction) * model.continuous.dt)
    newer, error = end.B[:, i], end.tolerance.get("B", np.zeros_like(end.B))[:, i]
    error = error + 1e-12 * (np.abs(newer) + np.abs(whole[0]))  # the rounding of the fraction and of the sum
    return [(newer, error), (whole[0] - newer, error + whole[1])]
