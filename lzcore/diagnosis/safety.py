"""Limits on states and outputs, as conditions on the input that hold for all noise.

Where a model's constraints do not depend on the free inputs, a signal's worst case moves with the
input by a fixed amount, and a limit is one linear row. Where they do (XA, or a static equation at a
bounded start), the inputs under which the limit can be broken form a convex set: one more obstacle.
"""

from dataclasses import dataclass

import numpy as np

from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.equations import Equations, Rows, mapped
from lzcore.diagnosis.obstacle import Obstacle
from lzcore.diagnosis.problem import Terms
from lzcore.diagnosis.programs import minimize
from lzcore.diagnosis.space import Space
from lzcore.diagnosis.zone import TOLERANCE
from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF


class Unbounded(Exception):
    """A limited signal can take any value, so no input is safe. The message names it."""


@dataclass(frozen=True, eq=False)
class Guard:
    """``row·u ≤ limit``, which proves that one signal keeps one limit at one step."""

    row: Array
    limit: float


def impose_limits(
    terms: Terms, name: str, space: Space, deadline: Deadline
) -> tuple[list[Guard], list[Obstacle]]:
    """Restrict the space to the inputs that keep a model's limits, except for the obstacles returned."""
    model, limits = terms.family.models[name], terms.ranges[name]
    limited = np.flatnonzero(np.isfinite(limits.lower) | np.isfinite(limits.upper))
    if not len(limited):
        return [], []
    equations = Equations(*space.shape)
    response = equations.respond(model, terms.family.initial[name], beyond=terms.input_set)
    pick, n = np.eye(len(limits.lower))[limited], model.n_states
    steps = range(terms.u0 is not None, space.shape[0])
    signals = [
        mapped(pick[:, :n], response.states[k]) + mapped(pick[:, n:], response.outputs[k]) for k in steps
    ]
    bounded, values, constraints = equations.eliminate(signals)
    for missing in sorted(set(range(len(steps) * len(limited))) - set(bounded.tolist())):
        step, signal = divmod(missing, len(limited))
        raise Unbounded(
            f"{(*model.states, *model.outputs)[limited[signal]]} of {name} is unbounded at step {steps[step]}"
        )

    guards, obstacles, known = [], [], np.append(np.maximum(space.size, np.abs(space.origin)), 1.0)
    moved = np.abs(constraints.H[:, :-1] @ space.basis) @ space.reach > constraints.error @ known
    for i, signal in enumerate(limited[bounded % len(limited)]):
        deadline.check()
        for sign, limit in ((1.0, limits.upper[signal]), (-1.0, -limits.lower[signal])):
            if limit == np.inf:
                continue
            value = Rows(sign * values.G[i : i + 1], sign * values.H[i : i + 1], values.error[i : i + 1])
            if moved.any():
                obstacles += _breaches(space, value, constraints, limit, known)
                continue
            worst, doubt = _worst_noise(space, value, constraints, known)
            guards.append(guard := Guard(value.H[0, :-1], limit - worst))
            inset = TOLERANCE * float(np.abs(value.G).sum()) + 1e-11 * float(np.abs(guard.row) @ space.size)
            space.restrict(
                guard.row[None], np.array([-np.inf]), np.array([guard.limit - inset]), doubt + inset
            )
    return guards, obstacles


def _worst_noise(space: Space, value: Rows, constraints: Rows, known: Array) -> tuple[float, float]:
    """A certified bound on the part of a value that the input does not move, and how loose it may be."""
    g, noise = value.G.shape[1], value.G[0]
    target = -constraints.H @ np.append(space.origin, 1.0)
    slack = 2 * _error(constraints, known)
    xi, least = minimize(-noise, constraints.G, target - slack, target + slack, -np.ones(g), np.ones(g))
    if least == np.inf:  # the model cannot follow any input, which the space already knows
        return -np.inf, 0.0
    least = max(least, -float(np.abs(noise).sum()))
    error = float(_error(value, known)[0])
    attained = -float(np.abs(noise).sum()) if xi is None else float(noise @ xi)
    return float(value.H[0, -1]) - least + error, max(-least - attained, 0.0) + 2 * error


def _breaches(space: Space, value: Rows, constraints: Rows, limit: float, known: Array) -> list[Obstacle]:
    """The inputs under which a value can pass its limit, unless no allowed input comes near."""
    row = value.H[0, :-1]
    top = space.span(row @ space.basis)[1] + row @ space.origin + value.H[0, -1]
    excess = top + np.abs(value.G).sum() + _error(value, known)[0] - limit
    if excess <= 0.0:
        return []
    # value = limit + excess·(1 + ξ) for one more generator ξ.
    shift = np.append(np.zeros(len(row)), limit + excess)
    rows = Rows(
        np.block([[constraints.G, np.zeros((len(constraints), 1))], [value.G, -excess]]),
        np.vstack([constraints.H, value.H - shift]),
        np.vstack([constraints.error, value.error + 4 * ROUNDOFF * (np.abs(shift) + np.abs(value.H))]),
    )
    return [Obstacle(space.zone(rows), 1.0 + TOLERANCE)]


def _error(rows: Rows, known: Array) -> Array:
    """Each row's error, with that of evaluating it."""
    terms = rows.G.shape[1] + len(known) + 4
    error: Array = rows.error @ known + terms * ROUNDOFF * (
        np.abs(rows.G).sum(axis=1) + np.abs(rows.H) @ known
    )
    return error
