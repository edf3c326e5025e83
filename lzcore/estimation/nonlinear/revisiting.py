"""Enclosing earlier steps' terms again.

A term that was enclosed while its arguments were vague got a thick strip, and its sample told little. Later
samples narrow those arguments in hindsight. So the set keeps rows for such a term and its arguments, after
those of x[k+1], and at a few ages the term gets a new strip as a constraint.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lzcore.estimation.joint import Prior
from lzcore.estimation.nonlinear.substitution import as_constraints
from lzcore.expressions.functions import Range, Strip
from lzcore.expressions.lifting import Lifting
from lzcore.forms import Array
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Lifted

AGES = (3, 12)
MOST_ROWS = 96
_THINNER = 0.7  # a new strip is worth a constraint if it is at most this part of the old one


class PastTerm(NamedTuple):
    """A term of ``age`` steps ago. Its strip is not worth thinning below ``negligible``."""

    term: int
    age: int
    thickness: float
    negligible: float
    ranges: Sequence[Range]


def to_array(past: Sequence[PastTerm]) -> Array:
    """One row for each, as a `State` keeps them."""
    return np.array([(*each[:4], *each.ranges[0], *each.ranges[-1]) for each in past]).reshape(-1, 8)


def excess(past: Array, terms: int) -> Array:
    """For each term, how many times thicker than negligible its latest strip was; 0 if it was not."""
    latest, result = past[past[:, 1] == 0], np.zeros(terms)
    result[latest[:, 0].astype(int)] = latest[:, 2] / latest[:, 3]
    return result


class Memory:
    """The past terms of one model. Each has a row for itself, then one for each argument that varies."""

    def __init__(self, lifting: Lifting, most_rows: int) -> None:
        self._terms, self._most_rows = lifting.terms, min(most_rows, MOST_ROWS)
        self._constants = range(len(lifting.states), len(lifting.states) + len(lifting.parameters))
        self.varying = [[i for i in term.arguments if i not in self._constants] for term in self._terms]
        """For each term, the arguments that need a row."""

    def revisit(
        self, prior: Prior, quotient: Quotient, kept: Array, box: Array
    ) -> tuple[Prior, list[PastTerm]] | None:
        """Thin the strips that are due, and drop the terms that are done. None if the set is proved empty.

        ``box`` has the latest bounds of the parameters.
        """
        past, first = [self._older(row) for row in kept.tolist()], len(quotient.pivots)
        starts = np.cumsum([first, *(1 + len(self.varying[each.term]) for each in past)]).tolist()
        if due := [i for i, each in enumerate(past) if each.age in AGES]:
            rows = dict(zip(quotient.pivots[quotient.plain].tolist(), quotient.plain.tolist(), strict=True))
            known = {rows[i]: tuple(box[:, i].tolist()) for i in self._constants if i in rows}
            asked = [row for i in due for row in range(starts[i] + 1, starts[i + 1])]
            if (found := prior.rows.select(np.array(asked, dtype=np.int64)).box(len(asked))) is None:
                return None
            known |= zip(asked, map(tuple, found.T.tolist()), strict=True)

            strips: list[tuple[int, tuple[int, ...], Strip]] = []
            for i in due:
                term = self._terms[past[i].term]
                rows |= {a: starts[i] + 1 + place for place, a in enumerate(self.varying[past[i].term])}
                if all(a in rows for a in term.arguments):
                    arguments = tuple(rows[a] for a in term.arguments)
                    past[i], thinner = self._thinned(past[i], [known[row] for row in arguments])
                    strips += [(starts[i], arguments, strip) for strip in thinner]
            prior = prior.constrained(as_constraints(prior.rows, strips)) if strips else prior

        staying = self._worth_keeping(past)
        if len(staying) < len(past):
            kept_rows = [*range(first), *(row for i in staying for row in range(starts[i], starts[i + 1]))]
            prior = prior._replace(rows=prior.rows.select(np.array(kept_rows, dtype=np.int64)))
        return prior, [past[i] for i in staying]

    def _older(self, row: list[float]) -> PastTerm:
        term, age, thickness, negligible, *ends = row
        ranges = [(ends[0], ends[1]), (ends[2], ends[3])][: len(self._terms[int(term)].arguments)]
        return PastTerm(int(term), int(age) + 1, thickness, negligible, ranges)

    def _thinned(self, past: PastTerm, bounds: Sequence[Range]) -> tuple[PastTerm, list[Strip]]:
        """A term under new bounds of its arguments, and its new strips if they are worth having."""
        function = self._terms[past.term].function
        ranges = [
            (min(max(low, old[0]), old[1]), max(min(high, old[1]), old[0]))
            for old, (low, high) in zip(past.ranges, bounds, strict=True)
        ]
        strip = function.strip(ranges, function.best_slopes(ranges))
        if not strip.thickness < _THINNER * past.thickness:
            return past, []
        edges = function.edges(ranges) if strip.thickness > past.negligible else []
        return past._replace(thickness=strip.thickness, ranges=ranges), [strip, *edges]

    def _worth_keeping(self, past: list[PastTerm]) -> list[int]:
        """The places of those with most to gain, as far as there is room."""
        open_ones = [
            i for i, each in enumerate(past) if each.age < AGES[-1] and each.thickness > each.negligible
        ]
        open_ones.sort(key=lambda i: past[i].negligible / past[i].thickness)
        rows = np.cumsum([1 + len(self.varying[past[i].term]) for i in open_ones])
        return sorted(open_ones[: int((rows <= self._most_rows).sum())])


def with_rows(rows: Lifted, more: Lifted) -> Lifted:
    """A set with more values after its own."""
    n = rows.values
    L, c, e = (np.concatenate([old[:n], new, old[n:]]) for old, new in zip(rows[:3], more[:3], strict=True))
    return Lifted(L, c, e, n + more.values)
