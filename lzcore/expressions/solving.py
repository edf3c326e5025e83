"""Equations solved for unknowns that something uncertain multiplies, as in ``m*der(v) = force``.

This is Gaussian elimination in which a coefficient may be any expression. Each division is by a factor that
the plant's own equations need not to be zero.
"""

from collections.abc import Iterable, Sequence
from functools import cache

from lzcore.expressions.affine import ONE, UNIT, Affine, Atom, RawTerm, combined, replaced
from lzcore.expressions.constants import Undefined
from lzcore.expressions.expansion import Expansion
from lzcore.expressions.functions import Product
from lzcore.expressions.syntax import Mistake
from lzcore.interruption import checkpoint


def made_explicit(
    expansion: Expansion, rows: Sequence[Affine], unknowns: Iterable[Atom], constants: Iterable[Atom]
) -> list[Affine] | None:
    """The rows, rewritten so that no unknown depends on itself. None if they are not linear enough."""
    try:
        return _Solver(expansion, set(constants)).solve(list(rows), set(unknowns))
    except (Mistake, Undefined):  # it takes too many terms, or a factor cancels to zero
        return None


class _Solver:
    def __init__(self, expansion: Expansion, constants: set[Atom]) -> None:
        self._expansion, self._constants, self._inside = expansion, constants, cache(self._find_inside)

    def solve(self, rows: list[Affine], unknowns: set[Atom]) -> list[Affine] | None:
        waiting = {i: self._variables([row]) & unknowns for i, row in enumerate(rows)}
        while unknowns:
            checkpoint()
            if (pivot := self._pivot(rows, waiting, unknowns)) is None:
                return None
            i, atom = pivot
            is_alone = waiting.pop(i) == {atom}
            unknowns.remove(atom)
            value = self._value(rows[i], atom)
            rows[i] = combined((1, {atom: UNIT}), (-1, value))
            for j in [j for j, left in waiting.items() if atom in left]:
                rows[j] = rows[j] if is_alone else self._replaced(rows[j], atom, value)
                waiting[j] = self._variables([rows[j]]) & unknowns
        return rows

    def _pivot(
        self, rows: list[Affine], waiting: dict[int, set[Atom]], unknowns: set[Atom]
    ) -> tuple[int, Atom] | None:
        """A row with one unknown, or else the coefficient that is least likely to pass through zero."""
        alone = [i for i, left in waiting.items() if len(left) == 1]
        choices = (
            (bool(factors - self._constants), bool(factors), len(waiting[i]), i, atom)
            for i in alone or waiting
            for atom in waiting[i]
            if (factors := self._multiplying(rows[i], atom)) is not None and not factors & unknowns
        )
        return best[3:] if (best := min(choices, default=None)) else None

    def _multiplying(self, part: Affine, atom: Atom) -> set[Atom] | None:
        """The variables in an unknown's coefficient; None if the sum is not linear in it."""
        found: set[Atom] = set()
        for term in self._holding(part, atom).values():
            if not isinstance(term.function, Product):
                return None
            inner, other = self._sides(term, atom)
            if (deeper := self._multiplying(inner, atom)) is None or atom in self._variables([other]):
                return None
            found |= deeper | {each for each in self._variables([other]) if each.kind != "term"}
        return found

    def _value(self, row: Affine, atom: Atom) -> Affine:
        (factor, rest), terms = self._split(row, atom), [*self._holding(row, atom).values()]
        place = terms[0].position if terms else (0, 0)
        return self._quotient(combined((-1, rest)), factor, place)

    def _quotient(self, top: Affine, bottom: Affine, place: tuple[int, int]) -> Affine:
        """With what they share divided out: (u − m·g)/m is u/m − g, where m is uncertain only once."""
        product = self._expansion.product
        if not self._variables([top]) & self._variables([bottom]):
            return product(top, bottom, place, divide=True)
        atom = min(bottom.keys() - {ONE})
        term = self._expansion.terms[atom.number] if atom.kind == "term" else None
        if term and isinstance(term.function, Product) and len(bottom) == 1:
            a, b = term.arguments
            return self._quotient(self._quotient(combined((1 / bottom[atom], top)), a, place), b, place)
        linear = {each: top[each] for each in top if self._multiplying({each: UNIT}, atom) is not None}
        slope, rest = self._split(linear, atom)
        whole, others = (
            combined((1 / bottom[atom], slope)),
            combined((1, bottom), (-bottom[atom], {atom: UNIT})),
        )
        rest = combined((1, top), (-1, linear), (1, rest), (-1, product(whole, others, place)))
        return combined((1, whole), (1, product(rest, bottom, place, divide=True)))

    def _split(self, part: Affine, atom: Atom) -> tuple[Affine, Affine]:
        """The a and b of ``a*atom + b``."""
        terms = self._holding(part, atom)
        halves = [
            combined((part.get(atom, 0), {ONE: UNIT})),
            {each: value for each, value in part.items() if each != atom and each not in terms},
        ]
        for each, term in terms.items():
            inner, other = self._sides(term, atom)
            for k, half in enumerate(self._split(inner, atom)):
                more = self._expansion.product(half, other, term.position)
                halves[k] = combined((1, halves[k]), (part[each], more))
        return halves[0], halves[1]

    def _replaced(self, part: Affine, atom: Atom, value: Affine) -> Affine:
        values = {atom: value}
        for each, term in self._holding(part, atom).items():
            arguments = tuple(self._replaced(argument, atom, value) for argument in term.arguments)
            values[each] = self._expansion.with_arguments(term, arguments)
        return replaced(part, values)

    def _sides(self, product: RawTerm, atom: Atom) -> tuple[Affine, Affine]:
        """A product's factor that holds an unknown, and the other."""
        a, b = product.arguments
        return (a, b) if atom in self._variables([a]) else (b, a)

    def _holding(self, part: Affine, atom: Atom) -> dict[Atom, RawTerm]:
        """The terms of a sum that depend on a variable."""
        return {
            each: self._expansion.terms[each.number]
            for each in part
            if each != atom and atom in self._inside(each)
        }

    def _variables(self, parts: Iterable[Affine]) -> set[Atom]:
        """All that some sums are made of, terms included."""
        return {found for part in parts for atom in part for found in self._inside(atom)} - {ONE}

    def _find_inside(self, atom: Atom) -> set[Atom]:
        arguments = self._expansion.terms[atom.number].arguments if atom.kind == "term" else ()
        return {atom} | self._variables(arguments)
