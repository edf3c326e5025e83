"""Putting the terms' strips in their place.

A transition is applied with every term t at zero, so each new row lacks ``gain @ t``. A strip says that
``t = slopes·a + middle + η·half``, with a new generator η, where the arguments a are rows of the same set.
Solving that for t gives the rows that are missing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lzcore.estimation.joint import Joint
from lzcore.estimation.transition import Transition
from lzcore.expressions.functions import Strip
from lzcore.forms import Array, Indices, Mask
from lzcore.kernels import ROUNDOFF
from lzcore.sets.lifted import Lifted

_MOST_FEEDBACK = 1e6  # beyond it a strip nearly runs along the equation that it is in, and says little


class Wiring(NamedTuple):
    """How the terms enter one transition. The matrices have its rows, and a column for each term.

    Attributes
    ----------
    gain, error : ndarray
        What each unit of a term adds to a row, and each unit of its magnitude to the row's error.
    noise : ndarray
        How much noise each row takes in.
    rows : list of int
        Each lifted state's row in x[k], or -1 if it is unbounded.
    is_present : ndarray
        Which terms bear on x[k] or on a constraint. The others only move x[k+1].
    """

    gain: Array
    error: Array
    noise: Array
    rows: list[int]
    is_present: Mask

    @classmethod
    def of(cls, transition: Transition, terms: int, outputs: int) -> "Wiring":
        step, state = transition.map, transition.state
        width = step.gain.shape[1]
        columns = slice(width - 1 - outputs - terms, width - 1 - outputs)
        # A term's magnitude adds to those of the unknowns, and to the distance along the lines.
        unknowns = np.abs(step.unknowns[:, columns]) * (1 + 1e-8)
        distance = (unknowns * step.unknowns[:, -1:]).max(axis=0, initial=0.0)
        error = step.error[:, columns] + step.error[:, width:] @ np.vstack([unknowns, distance])
        rows = np.full(state.Q.shape[1], -1)
        rows[state.pivots[state.plain]] = state.plain
        is_present = np.delete(error, slice(len(state.pivots), step.values), axis=0).sum(axis=0) > 0.0
        noise = np.abs(step.noise).sum(axis=1) + step.slack
        return cls(step.gain[:, columns], error, noise, rows.tolist(), is_present)


class Enclosed(NamedTuple):
    """A term with its strip. ``arguments`` are rows of the set; ``size`` bounds the term's magnitude."""

    term: int
    arguments: tuple[int, ...]
    strip: Strip
    size: float


def substituted(
    joint: Joint, wiring: Wiring, places: Indices, terms: Sequence[Enclosed]
) -> tuple[Joint, Lifted] | None:
    """The set with these terms in it, and their own rows. None if the strips do not determine them.

    ``places`` says where the transition's rows stand in the set.
    """
    L, c, e, values = joint.rows
    count, g, chosen = len(terms), L.shape[1], [each.term for each in terms]
    sizes, gain, e = np.array([each.size for each in terms]), np.zeros((len(c), count)), e.copy()
    gain[places] = wiring.gain[:, chosen]
    e[places] += wiring.error[:, chosen] @ sizes

    slopes, middle, half = _as_arrays(
        [(each.arguments, each.strip) for each in terms], len(joint.state.pivots)
    )
    t = _values(Lifted(L, c, e, values), slopes.shape[1]).mapped(slopes, 2 * ROUNDOFF * np.abs(middle))
    t = Lifted(np.hstack([t.L, np.diag(half)]), t.c + middle, t.e, count)
    if (reach := np.abs(slopes) @ np.abs(gain[: slopes.shape[1]])).any():
        # Some arguments depend on terms: (I − slopes @ gain) t is what has been found so far.
        loop = np.eye(count) - slopes @ gain[: slopes.shape[1]]
        if not np.linalg.slogdet(loop).logabsdet > -np.log(_MOST_FEEDBACK):
            return None
        inverse = np.linalg.inv(loop).astype(np.float64)
        rounding = (count + slopes.shape[1] + 4) * ROUNDOFF * np.abs(inverse) @ (np.eye(count) + reach)
        t = t.mapped(inverse, (np.abs(np.eye(count) - inverse @ loop) + rounding) @ sizes)

    touched = np.flatnonzero(gain.any(axis=1))
    added = t.mapped(
        gain[touched], 2 * ROUNDOFF * (np.abs(L[touched]).sum(axis=1) + np.abs(c[touched]) + e[touched])
    )
    L, c = np.hstack([L, np.zeros((len(c), count))]), c.copy()
    L[touched] += added.L
    c[touched] += added.c
    e[touched] += added.e
    scores = np.concatenate([joint.scores[:g], np.zeros(count), joint.scores[g:]])
    return joint._replace(rows=Lifted(L, c, e, values), scores=scores), t


def as_constraints(rows: Lifted, strips: Sequence[tuple[int, tuple[int, ...], Strip]]) -> Lifted:
    """The constraints that say of each (term's row, arguments' rows, strip) that the term is in the strip."""
    slopes, middle, half = _as_arrays([each[1:] for each in strips], rows.values)
    slopes[np.arange(len(strips)), [each[0] for each in strips]] -= 1.0
    L, c, e, _ = _values(rows, rows.values).mapped(slopes, half + 2 * ROUNDOFF * np.abs(middle))
    return Lifted(L, c + middle, e, 0)


def _values(rows: Lifted, count: int) -> Lifted:
    return Lifted(rows.L[:count], rows.c[:count], rows.e[:count], count)


def _as_arrays(strips: Sequence[tuple[tuple[int, ...], Strip]], width: int) -> tuple[Array, Array, Array]:
    """Slopes by row of the set, middles and half thicknesses."""
    slopes = np.zeros((len(strips), width))
    for i, (arguments, strip) in enumerate(strips):
        for row, slope in zip(arguments, strip.slopes, strict=True):
            if slope:
                slopes[i, row] += slope
    low, high = np.array([strip[1:] for _, strip in strips]).T
    return slopes, (low + high) / 2, (high - low) / 2 + 2 * ROUNDOFF * np.maximum(-low, high)
