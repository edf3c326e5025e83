"""Where each term and its arguments lie, by interval arithmetic."""

import math
from collections.abc import Sequence

import numpy as np

from lzcore.expressions.functions import EVERYTHING, Function, Product, Range, Strip
from lzcore.expressions.lifting import Definition, Lifting, Term
from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF

_THIN = 1e-12  # of its size: a range that is one number but for rounding


def known_factor(function: Function, ranges: Sequence[Range]) -> int | None:
    """In a product, the argument that is a known number, if any: the term is then linear in the other."""
    known = (i for i, (low, high) in enumerate(ranges) if high - low <= _THIN * abs(low) + 1e-100 < math.inf)
    return next(known, None) if isinstance(function, Product) else None


class Ranges:
    """What is known of one step so far. It only ever narrows.

    Attributes
    ----------
    states : list of (lower, upper)
        Of the lifted states.
    levels : list of Strip
        Each term's own range, as its strip with no slope.
    """

    def __init__(self, lifting: Lifting, box: Array, inputs: list[Range]) -> None:
        self._lifting, self._inputs = lifting, inputs + [EVERYTHING] * len(lifting.terms)
        self.states = [EVERYTHING] * box.shape[1]
        self.levels: list[Strip] = []
        self.is_empty = False
        self.narrow(box)

    def narrow(self, box: Array) -> None:
        """Take in more bounds, the rows (lower, upper), and follow them through the terms."""
        for i, ends in enumerate(zip(*box.tolist(), strict=True)):
            self._meet(i, ends)
        lifting, self.levels = self._lifting, []
        for place, term in enumerate(lifting.terms, len(self._inputs) - len(lifting.terms)):
            for i in term.arguments:
                if i in lifting.definitions:
                    self._meet(i, self._sum(lifting.definitions[i]))
            self.levels.append(level := term.function.level(self.of(term)))
            self._inputs[place] = level.low, level.high

    def of(self, term: Term) -> list[Range]:
        return [self.states[i] for i in term.arguments]

    def box(self, size: int) -> Array:
        return np.array(self.states[:size]).T.copy()

    def _meet(self, i: int, ends: Range) -> None:
        low, high = max(self.states[i][0], ends[0]), min(self.states[i][1], ends[1])
        self.is_empty |= low > high
        self.states[i] = min(low, high), max(low, high)

    def _sum(self, definition: Definition) -> Range:
        parts = [definition.rest]
        for pairs, ranges in ((definition.states, self.states), (definition.inputs, self._inputs)):
            parts += [(a * ranges[i][a < 0], a * ranges[i][a > 0]) for i, a in pairs if a]
        lows, highs = zip(*parts, strict=True)
        rounding = (len(parts) + 6) * ROUNDOFF
        return sum(lows) - rounding * sum(map(abs, lows)), sum(highs) + rounding * sum(map(abs, highs))
