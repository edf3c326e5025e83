"""How much a step gives up for speed. docs/reduction.md explains the rules; none touches the guarantee.

A plant's *memory* is about how many steps of noise go into its widths. A fast plant's set stays small
by itself, so it is reduced at every step and its bounds are solved to the end. A slow plant's set is
large and changes little, so it is reduced every few steps, and its searches stop a little short.
"""

import math
from functools import cache

import numpy as np

from lzcore.estimation.budget import Budget
from lzcore.estimation.joint import COLD, Prior, Warm
from lzcore.forms import Array
from lzcore.kernels import reduction
from lzcore.sets.lifted import Lifted

_SLOW = 14.0  # steps of memory
_PERIOD = 8  # the most steps from one reduction to the next
_DECAY = 0.5  # of a score, each step
_SMALL = 10_000  # entries; a smaller set is searched to the end
_COST = 1.5e-3  # the part of a width that haste may cost one bound, on average
_HASTE = 1e-7, 5e-4, 2e-2  # the least, the first and the most
_LARGE = 30  # states; a smaller fast plant has time to spare, and gives up fewer constraints
_CA, _LS, _GA = 4e-5, 0.2, 0.05


Size = tuple[int, int]
"""Generators, with the constraints' slacks among them, and constraints."""


def reduced(prior: Prior, view: Array, fresh: int, room: Size, growth: Size, asked: Budget) -> Prior:
    """The prior within the ``room`` that this step leaves. Each step adds ``growth``.

    ``view`` maps its values to the states, and its last ``fresh`` generators are the latest noise.
    """
    (L, c, e, values), scores, warm, _ = prior
    automatic, m = asked.generators is None and asked.constraints is None, len(c) - values
    if automatic and warm.wait and L.shape[1] + m <= room[0] and m <= room[1]:
        rows, scores = _errors_as_generators(prior.rows, scores)
        bases, wait = warm.bases, warm.wait - 1
    else:
        wait = 0
        if automatic and warm.steps:
            # Waiting may use a quarter of the room, and grows as the plant stays slow.
            wait = min(
                _PERIOD - 1, warm.steps // 2, room[0] // (4 * growth[0] or 1), room[1] // (4 * growth[1] or 1)
            )
            room = room[0] - wait * growth[0], room[1] - wait * growth[1]
        thrift = _thrift(asked.generators is None, asked.constraints is None, wait + 1, len(view))
        L, c, e, scores, bases, memory = reduction.reduce(
            L, c, e, scores, warm.bases, view, *room, fresh, thrift
        )
        rows = Lifted(L, c, e, values)
        if memory < _SLOW:
            return Prior(rows, _DECAY * scores, COLD)
    haste = _haste(warm) if automatic and rows.L.size > _SMALL else 0.0
    return Prior(rows, _DECAY * scores, Warm(bases, warm.box, 0.0, haste, warm.steps + 1, wait))


def _haste(warm: Warm) -> float:
    """More haste than at the last step if that cost little, and less if it cost much.

    The gains that a search has in sight are only estimates, and far too low on some plants.
    """
    least, first, most = _HASTE
    change = math.exp(0.1 * (1.0 - warm.cost / _COST))
    return min(max(warm.haste * change, least), most) if warm.haste else first


@cache
def _thrift(generators: bool, constraints: bool, steps: int, states: int) -> Array:
    """What a reduction may give up unforced, once in so many steps, as `reduction.reduce` takes it.

    A loss lasts as long as the memory, so most allowances shrink with that.
    """
    fast = 0.04 * min(states / _LARGE, 1.0), 1.4, 1.0
    slow = _CA * steps, 0.0, _LS
    return np.array(
        [(_GA * steps * generators, 1.45, 1.0), (slow if steps > 1 else fast) if constraints else (0, 0, 1)]
    )


def _errors_as_generators(rows: Lifted, scores: Array) -> tuple[Lifted, Array]:
    """The same set with its values' errors as columns, as after a reduction, unless they are mere rounding.

    Errors pass through the dynamics as a box, which grows at each step that turns it.
    """
    (L, _, e, n), g = rows, rows.L.shape[1]
    if (e[:n] <= 1e-9 * np.abs(L[:n]).sum(axis=1)).all():
        return rows, scores
    return rows.unboxed(), np.insert(scores, g, np.zeros(n))
