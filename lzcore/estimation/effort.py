"""How much width a step gives up for speed. docs/reduction.md has the rules; none touches the guarantee.

A plant's *memory* is about how many steps of noise go into its widths. A fast plant's set stays small
by itself, so it is reduced at every step and its bounds are searched to the end. A slow plant's set is
large and changes little. So it is reduced every few steps, each search starts where the last step's
ended, and in a large set the searches stop a little short.
"""

import math

import numpy as np

from lzcore.estimation.budget import Budget
from lzcore.estimation.joint import Prior, Warm
from lzcore.forms import Array
from lzcore.kernels import reduction
from lzcore.kernels.reduction import NO_THRIFT, Thrift
from lzcore.sets.lifted import Lifted

_SLOW = 14.0  # steps of memory
_PERIOD = 8  # the most steps from one reduction to the next
_ROOM_PARTS = 4
_DECAY = 0.5  # of a score, each step
_SMALL = 80_000  # states × entries; a smaller set is searched to the end
_COST = 2.5e-3  # the part of a width that haste may cost one bound, on average
_LEAST_HASTE, _FIRST_HASTE, _MOST_HASTE = 1e-7, 2e-3, 2e-2
_LEARNING = 0.1  # how fast the haste follows its cost

# What a step's reduction may lose by its own estimate; see `Thrift`. A loss lasts as long as the memory, so
# the allowance falls with a power of that. These were fitted on random and physical plants.
_GENERATOR_LOSS, _GENERATOR_POWER = 0.05, 1.45
_FAST_LOSS, _FAST_POWER = 0.04, 1.4  # for the constraints of a fast plant
_MANY_STATES = 30  # from which it gets all of that
_SLOW_LOSS, _SLOW_BELIEF = 1e-4, 0.2  # for those of a slow plant, on which least squares is a poor guide
_DENSE = 0.385  # constraints for each generator, from which it gets all of that
_TINY, _LEAST_THRIFT = 10_000, 1 / 8  # states × entries, below which it gets less, down to this part

Size = tuple[int, int]
"""Generators, with the constraints' slacks among them, and constraints."""


def reduced(prior: Prior, view: Array, fresh: int, room: Size, growth: Size, asked: Budget) -> Prior:
    """The prior within the ``room`` that this step leaves. Each step adds ``growth``.

    ``view`` maps its values to the states, and its last ``fresh`` generators are the latest noise.
    """
    rows, scores, warm, _ = prior
    L, c, e, values = rows
    automatic, (g, m) = asked.generators is None and asked.constraints is None, (L.shape[1], len(c) - values)
    if automatic and warm.wait and g + m <= room[0] and m <= room[1]:
        bases, wait = warm.bases, warm.wait - 1
        if reduction.errors_matter(L, e, values):
            # Errors pass through the dynamics as a box, which grows at each step that turns it.
            rows, scores = rows.unboxed(), np.insert(scores, g, np.zeros(values))
    else:
        wait = _wait(warm, room, growth) if automatic and warm.steps else 0
        generators, constraints = room[0] - wait * growth[0], room[1] - wait * growth[1]
        thrifts = (
            _generator_thrift(wait + 1) if asked.generators is None else NO_THRIFT,
            _constraint_thrift(wait + 1, len(view), rows) if asked.constraints is None else NO_THRIFT,
        )
        L, c, e, scores, bases, memory = reduction.reduce(
            L, c, e, scores, warm.bases, view, generators, constraints, fresh, *thrifts
        )
        rows = Lifted(L, c, e, values)
        if memory < _SLOW:
            return Prior(rows, _DECAY * scores, Warm(pivots_before=warm.pivots))
    haste = _haste(warm) if automatic and len(view) * rows.L.size > _SMALL else 0.0
    return Prior(rows, _DECAY * scores, Warm(bases, warm.box, 0.0, haste, warm.steps + 1, wait, warm.pivots))


def _wait(warm: Warm, room: Size, growth: Size) -> int:
    """How many steps may pass without a reduction. They may use one part of the room."""
    fitting = (size // (_ROOM_PARTS * each) for size, each in zip(room, growth, strict=True) if each)
    return min(_PERIOD - 1, warm.steps // 2, *fitting)


def _generator_thrift(steps: int) -> Thrift:
    """For a reduction that serves so many steps."""
    return _GENERATOR_LOSS * steps, _GENERATOR_POWER, 1.0


def _constraint_thrift(steps: int, states: int, rows: Lifted) -> Thrift:
    """A small set has time to spare, and gives up less."""
    if steps == 1:
        return _FAST_LOSS * min(states / _MANY_STATES, 1.0), _FAST_POWER, 1.0
    # Where there are few constraints for each generator, every reading counts a little.
    density = (len(rows.c) - rows.values) / (rows.L.shape[1] or 1)
    size = min(max(states * rows.L.size / _TINY, _LEAST_THRIFT), 1.0)
    return steps * _SLOW_LOSS * min(density / _DENSE, 1.0) * size, 0.0, _SLOW_BELIEF


def _haste(warm: Warm) -> float:
    """More haste than at the last step if that cost little, and less if it cost much.

    The gains that a search has in sight are only estimates, and far too low on some plants.
    """
    if not warm.haste:
        return _FIRST_HASTE
    return min(max(warm.haste * math.exp(_LEARNING * (1.0 - warm.cost / _COST)), _LEAST_HASTE), _MOST_HASTE)
