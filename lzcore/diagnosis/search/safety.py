"""Limits on states and outputs, as conditions on the input that hold for all noise.

A signal's worst case is a linear program whose right-hand side moves with the input. Any multipliers
bound it by a linear function of the input, and where one basis is optimal for all inputs that bound is
the worst case itself: the limit is one row. Elsewhere (XA within reach, or a static equation at a
bounded start) the inputs under which the limit can be broken form a convex set: one more failing set.
"""

from dataclasses import dataclass, replace

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs, NothingAllowed
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.diagnosis.search.problem import Terms
from lzcore.diagnosis.tubes.admissible import AdmissibleEquations
from lzcore.diagnosis.tubes.equations import Rows
from lzcore.diagnosis.tubes.family import Experiment
from lzcore.diagnosis.tubes.inclusion import TOLERANCE
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF, tableau


@dataclass(frozen=True, eq=False)
class Guard:
    """``row·u ≤ limit``, which proves that one signal keeps one limit at one step."""

    row: Array
    limit: float


def impose_limits(
    terms: Terms, experiment: Experiment, name: str, allowed: AllowedInputs
) -> tuple[list[Guard], list[FailingSet]]:
    """Allow only the inputs that keep a model's limits, except for the failing sets returned."""
    model, limits = terms.family.models[name], terms.ranges[name]
    limited = np.flatnonzero(np.isfinite(limits.lower) | np.isfinite(limits.upper))
    if not len(limited):
        return [], []
    equations = AdmissibleEquations(*allowed.shape)
    response = experiment.add(equations, name, beyond=terms.input_set)
    pick, n = np.eye(len(limits.lower))[limited], model.n_states
    steps = range(terms.u0 is not None, allowed.shape[0])
    signals = [
        response.states[k].mapped(pick[:, :n]) + response.outputs[k].mapped(pick[:, n:]) for k in steps
    ]
    bounded, values, conditions = equations.with_signals(signals)
    for missing in sorted(set(range(len(steps) * len(limited))) - set(bounded.tolist())):
        step, signal = divmod(missing, len(limited))
        is_proved = not conditions.lines.any() and not conditions.rows.incomplete
        raise NothingAllowed(
            f"{(*model.states, *model.outputs)[limited[signal]]} of {name} is unbounded at step {steps[step]}"
            + (", so no input keeps its limit" if is_proved else ", as far as XA can be used")
            + "; bound it in initial, or drop the limit",
            is_proved=is_proved,
        )
    constraints = conditions.at(1.0, *allowed.box)
    values = replace(values, G=np.pad(values.G, ((0, 0), (0, constraints.G.shape[1] - values.G.shape[1]))))

    guards, failing_sets, known = [], [], np.append(np.maximum(allowed.size, np.abs(allowed.origin)), 1.0)
    for i, signal in enumerate(limited[bounded % len(limited)]):
        checkpoint()
        for sign, limit in ((1.0, limits.upper[signal]), (-1.0, -limits.lower[signal])):
            if limit == np.inf:
                continue
            value = Rows(sign * values.G[i : i + 1], sign * values.H[i : i + 1], values.error[i : i + 1])
            ceiling, doubt = _worst_case(allowed, value, constraints, known)
            guard = Guard(ceiling[:-1], limit - ceiling[-1])
            highest = float(np.abs(guard.row @ allowed.basis) @ allowed.reach + guard.row @ allowed.origin)
            inset = TOLERANCE * float(np.abs(value.G).sum()) + 1e-11 * float(np.abs(guard.row) @ known[:-1])
            if doubt == np.inf and highest + inset > guard.limit:
                failing_sets.append(
                    _breach(allowed, value, constraints, limit, highest + inset - guard.limit)
                )
                continue
            guards.append(guard)
            if doubt < np.inf:
                doubt = np.inf if constraints.incomplete else doubt  # what was left out may allow more
                allowed.restrict(
                    guard.row[None], np.array([-np.inf]), np.array([guard.limit - inset]), doubt + inset
                )
    return guards, failing_sets


def _worst_case(allowed: AllowedInputs, value: Rows, constraints: Rows, known: Array) -> tuple[Array, float]:
    """A row r such that the value is proved to be at most ``r·(u, 1)``, and how loose that may be."""
    noise, G, K, slack = value.G[0], constraints.G, constraints.H, 2 * _error(constraints, known)
    middle, radius = (allowed.lower + allowed.upper) / 2, (allowed.upper - allowed.lower) / 2
    centre = np.append(allowed.origin + allowed.basis @ middle, 1.0)
    ranges, ones = (-K @ centre - slack, -K @ centre + slack), np.ones(len(noise))
    outcome, xi, y = tableau.simplex(-noise, np.ascontiguousarray(G), *ranges, -ones, ones)
    if outcome != tableau.SOLVED:
        y = np.zeros(len(G))
    error = float(_error(value, known)[0] + np.abs(y) @ slack) * 2
    ceiling = value.H[0] + y @ K
    ceiling[-1] += float(np.abs(noise + y @ G).sum()) + error
    if outcome != tableau.SOLVED:
        return ceiling, np.inf

    # The noise that attains it must be able to follow the input, by the generators that have room to move.
    doubt = float((ceiling - value.H[0]) @ centre - noise @ xi) + error
    drift, free = K[:, :-1] @ allowed.basis, np.abs(xi) < 1.0
    drift[np.abs(drift) @ radius <= slack] = 0.0
    if drift.any():
        scale = 1.0 / (np.abs(G).sum(axis=1) + slack)[:, None]
        follow = np.linalg.lstsq(G[:, free] * scale, -drift * scale, rcond=None)[0]
        unmatched = np.abs(G[:, free] @ follow + drift) @ radius > slack + 1e-12 / scale[:, 0]
        if unmatched.any() or (np.abs(xi[free]) + np.abs(follow) @ radius > 1.0).any():
            return ceiling, np.inf
        doubt += float(np.abs(noise[free] @ follow - y @ drift) @ radius)
    return ceiling, max(doubt, 0.0)


def _breach(
    allowed: AllowedInputs, value: Rows, constraints: Rows, limit: float, excess: float
) -> FailingSet:
    """The inputs under which a value can pass its limit, which it does by ``excess`` at most."""
    # value = limit + half·(1 + ξ) for one more generator ξ, whose other end is out of the noise's reach.
    half = excess + float(np.abs(value.G).sum())
    shift = np.append(np.zeros(value.H.shape[1] - 1), limit + half)
    rows = Rows(
        np.block([[constraints.G, np.zeros((len(constraints), 1))], [value.G, -half]]),
        np.vstack([constraints.H, value.H - shift]),
        np.vstack([constraints.error, value.error + 4 * ROUNDOFF * (np.abs(shift) + np.abs(value.H))]),
    )
    return FailingSet(allowed.inclusion(rows), 1.0 + TOLERANCE, solid=not constraints.incomplete)


def _error(rows: Rows, known: Array) -> Array:
    """Each row's error, with that of evaluating it."""
    terms = rows.G.shape[1] + len(known) + 4
    error: Array = rows.error @ known + terms * ROUNDOFF * (
        np.abs(rows.G).sum(axis=1) + np.abs(rows.H) @ known
    )
    return error
