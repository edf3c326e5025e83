"""Splitting the unknown parameters' box into parts.

While a parameter is vague, its products have thick strips, and with thick strips the data cannot narrow it:
the vagueness sustains itself. So the same samples are also followed on a few *parts* of the box, where the
strips are thinner. A part that the data rule out is dropped, and another is halved in its place. The true
parameters are in some part, so the whole set's bounds can be cut down to those of all parts together.
"""

from collections.abc import Callable

import numpy as np

from lzcore.estimation.encoding import Contents
from lzcore.estimation.nonlinear.revisiting import excess
from lzcore.expressions.lifting import Lifting
from lzcore.forms import Array

MOST_PARTS = 6
_SPLIT, _MERGE = 10.0, 5.0  # times the thickness that is negligible


class Splitting:
    """The parts of one model's parameters."""

    def __init__(self, lifting: Lifting) -> None:
        self._parameters = slice(len(lifting.states), len(lifting.states) + len(lifting.parameters))
        # Which parameters each term's arguments are made of.
        self._uses = np.zeros((len(lifting.terms), len(lifting.parameters)))
        for j, term in enumerate(lifting.terms):
            made_of = (
                lifting.definitions[i].states if i in lifting.definitions else [(i, 1.0)]
                for i in term.arguments
            )
            for i in {i for pairs in made_of for i, _ in pairs} & {
                *range(self._parameters.start, self._parameters.stop)
            }:
                self._uses[j, i - self._parameters.start] = 1.0

    def step(self, last: Contents, step: Callable[[Contents], Contents | None]) -> Contents | None:
        """Take a ``step`` with the whole set and with each part. None if the sample is proved impossible."""
        parts = [part for each in last.parts if (part := step(each)) is not None]
        if last.parts and not parts:
            return None
        if parts:
            boxes = np.array([part.box for part in parts])
            hull = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
            box = last.box.copy()  # the states move on from theirs, but the parameters stay
            box[:, self._parameters] = hull[:, self._parameters]
            last = last._replace(box=box)
        if (whole := step(last)) is None:
            return None
        if parts:
            whole = whole._replace(box=whole.box.clip(*hull))
        if not self._blame(whole).max() > (_MERGE if parts else _SPLIT):
            return whole
        return whole._replace(parts=self._halved(parts or [whole]))

    def _blame(self, part: Contents) -> Array:
        """For each parameter, how thick the last step's strips were that it has a share in."""
        lower, upper = part.box[:, self._parameters]
        can_halve = np.isfinite(upper - lower) & (upper - lower > 1e-9 * np.abs(lower))
        blame: Array = (excess(part.past, len(self._uses))[:, None] * self._uses).max(axis=0) * can_halve
        return blame

    def _halved(self, parts: list[Contents]) -> tuple[Contents, ...]:
        """The parts, with the vaguest halved while there is room."""
        blames = [self._blame(part) for part in parts]
        while len(parts) < MOST_PARTS and np.max(blames) > _SPLIT:
            i, parameter = np.unravel_index(np.argmax(blames), np.shape(blames))
            part, blame = parts.pop(i), blames.pop(i) / (1.0 + (np.arange(self._uses.shape[1]) == parameter))
            for end in range(2):
                box = part.box.copy()
                box[end, self._parameters.start + parameter] = part.box[:, self._parameters][
                    :, parameter
                ].mean()
                parts.append(part._replace(box=box))
                blames.append(blame)
        return tuple(parts)
